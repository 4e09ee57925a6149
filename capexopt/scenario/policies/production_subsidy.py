from typing import Annotated

from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.values import Varying, quantity


class ProductionSubsidy(Incentive):
    """c becomes c − amount."""

    kind: str = "production-subsidy"
    amount: Annotated[Varying, quantity("money/MWh", varying=True)]
    paid_on = "production"
