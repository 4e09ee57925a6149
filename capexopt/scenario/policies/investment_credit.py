from typing import Annotated, Any

from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.values import Varying, quantity


class InvestmentCredit(Incentive):
    """The public pays a share of the whole cost of an order, crowding included."""

    kind: str = "investment-credit"
    share: Annotated[Varying, quantity("", least=0, most=1, varying=True, hint=" (30% is 0.3)")]
    paid_on = "installation"
    level_key = "share"

    def paid(self, level: Any, price: Any, install_cost: Any) -> Any:
        return level * install_cost
