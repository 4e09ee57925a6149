from types import MappingProxyType
from typing import Annotated, Any

import numpy as np

from capexopt.scenario.policies.base import LastingPolicy
from capexopt.scenario.values import Varying, quantity, value_in


class CarbonPrice(LastingPolicy):
    """P becomes P + amount × intensity, the emissions of the plant that sets the price.

    In an hourly market it has no `intensity`: each plant pays the amount on its own.
    """

    kind: str = "carbon-price"
    amount: Annotated[Varying, quantity("money/tonne", least=0, varying=True)]
    intensity: Annotated[Varying, quantity("tonne/MWh", least=0, varying=True)] = None  # type: ignore[assignment]
    refused = MappingProxyType(
        {"technology": "cannot be chosen: a carbon price is on all plants. Remove it."}
    )

    def at(self, t: Any, origin: float, horizon: float) -> Any:
        """Money per tonne, `t` years after the year `origin`. A table holds its value at the horizon."""
        return self.in_force(t, origin) * value_in(self.amount, origin + np.minimum(t, horizon))

    def added_to_price(self, year: Any) -> Any:
        return value_in(self.amount, year) * value_in(self.intensity, year)

    def build(self, block: Any, market: Any) -> None:
        """It is part of the market's price, so its block stays empty."""
