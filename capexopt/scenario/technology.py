"""What it costs to build and run the plant, and how it wears."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import Varying, quantity


def _one_rate_of_wear(technology: Any) -> Iterator[Fault]:
    if technology.half_life is None and technology.depreciation is None:
        yield "half_life", "is missing. Give it or depreciation (depreciation = 0 for no wear)."
    if technology.half_life is not None and technology.depreciation is not None:
        yield "half_life", "and depreciation say the same thing. Remove one."


class Technology(Section):
    install_cost: Annotated[Varying, quantity("money/MW", above=0, varying=True, unit_in_files=True)]
    crowding: Annotated[float, quantity("money*year/MW^2", above=0)]
    operating_cost: Annotated[Varying, quantity("money/MWh", least=0, varying=True)]
    full_load_hours: Annotated[float, quantity("hour/year", above=0, most=8784)]
    half_life: Annotated[float | None, quantity("year", least=0.1)] = None
    depreciation: Annotated[float | None, quantity("1/year", least=0, most=1, hint=" (7% is 0.07)")] = None
    volatility: Annotated[float, quantity("", least=0, most=2, hint=" (40% is 0.4)")] = 0.0
    rules = (_one_rate_of_wear,)

    @property
    def decay(self) -> float:
        """δ, from whichever of `half_life` and `depreciation` was given."""
        return math.log(2) / self.half_life if self.half_life else float(self.depreciation or 0.0)
