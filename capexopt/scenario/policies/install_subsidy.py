from typing import Annotated

from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.values import Varying, quantity


class InstallSubsidy(Incentive):
    """α becomes α − amount."""

    kind: str = "install-subsidy"
    amount: Annotated[Varying, quantity("money/MW", varying=True)]
    paid_on = "installation"
