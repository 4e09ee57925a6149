from typing import Annotated, Any

from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.values import Varying, quantity, value_in


class CarbonPrice(Incentive):
    """P becomes P + amount × intensity, the emissions of the plant that sets the price."""

    kind: str = "carbon-price"
    amount: Annotated[Varying, quantity("money/tonne", least=0, varying=True)]
    intensity: Annotated[Varying, quantity("tonne/MWh", least=0, varying=True)]
    paid_on = "price"

    def payment(self, year: Any) -> Any:
        return value_in(self.amount, year) * value_in(self.intensity, year)
