from typing import Annotated

from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.values import Varying, quantity


class CapacityPayment(Incentive):
    """Each MW standing earns the amount every year."""

    kind: str = "capacity-payment"
    amount: Annotated[Varying, quantity("money/MW/year", varying=True)]
    paid_on = "capacity"
