from typing import Annotated, Any

from capexopt.scenario.policies.base import Incentive, Term
from capexopt.scenario.values import Varying, quantity


class ContractForDifference(Incentive):
    """Output earns strike − price, which may be negative. Without a `term` that is a feed-in tariff."""

    kind: str = "contract-for-difference"
    strike: Annotated[Varying, quantity("money/MWh", least=0, varying=True)]
    term: Term = None
    paid_on = "production"
    level_key = "strike"

    def paid(self, level: Any, price: Any, install_cost: Any) -> Any:
        return level - price
