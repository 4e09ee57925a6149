"""What it costs to build and run the plant, and how it ages."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from capexopt import limits
from capexopt.scenario.section import Fault, Section
from capexopt.scenario.units import CROWDING, HOURS_A_LEAP_YEAR
from capexopt.scenario.values import Varying, quantity, value_in

_crowding: Any = quantity(CROWDING, above=0)


class CrowdingPremium(Section):
    """Building `at` this rate makes a MW dearer by `premium` of the installation cost at the start."""

    premium: Annotated[float, quantity("", above=0, most=5, hint=' (10% is 0.1, or "10 %")')]
    at: Annotated[float, quantity("MW/year", above=0)]


def _read_crowding(raw: Any, info: ValidationInfo) -> float | CrowdingPremium:
    if isinstance(raw, Mapping | CrowdingPremium):
        return CrowdingPremium.model_validate(raw, context=info.context)
    return _crowding.func(raw, info)


class EconomiesOfScale(Section):
    """α and β are multiplied by (1 + x/size) to the powers −`install_cost` and −`crowding`."""

    size: Annotated[float, quantity("MW", above=0)]
    install_cost: Annotated[float, quantity("", least=0, most=1, hint=": an elasticity")] = 0.0
    crowding: Annotated[float, quantity("", least=0, most=1, hint=": an elasticity")] = 0.0


def _one_rate_of_wear(technology: Any) -> Iterator[Fault]:
    given = [technology.half_life is not None, technology.depreciation is not None]
    if not any(given) and technology.lifetime is None:
        yield "half_life", "is missing. Give it, depreciation (0 for no wear) or lifetime."
    if all(given):
        yield "half_life", "and depreciation say the same thing. Remove one."


def _learning_has_a_start(technology: Any) -> Iterator[Fault]:
    if technology.learning_rate is not None and technology.experience is None:
        yield "experience", "is missing, and learning_rate needs it. Give the MW built before the start."
    if technology.learning_rate is None and technology.experience is not None:
        yield "learning_rate", "is missing, and experience does nothing without it. Give it, or remove both."


class Technology(Section):
    install_cost: Annotated[Varying, quantity("money/MW", above=0, varying=True, unit_in_files=True)]
    crowding: Annotated[float | CrowdingPremium, PlainValidator(_read_crowding)]
    operating_cost: Annotated[Varying, quantity("money/MWh", least=0, varying=True)]
    fixed_cost: Annotated[Varying, quantity("money/MW/year", least=0, varying=True)] = 0.0
    full_load_hours: Annotated[Varying, quantity("hour/year", above=0, most=HOURS_A_LEAP_YEAR, varying=True)]
    half_life: Annotated[float | None, quantity("year", least=0.1)] = None
    depreciation: Annotated[float | None, quantity("1/year", least=0, most=1, hint=" (7% is 0.07)")] = None
    lifetime: Annotated[float | None, quantity("year", least=1, most=limits.HORIZON_YEARS)] = None
    lead_time: Annotated[float, quantity("year", least=0, most=limits.HORIZON_YEARS)] = 0.0
    volatility: Annotated[float, quantity("", least=0, most=2, hint=" (40% is 0.4)")] = 0.0
    economies_of_scale: EconomiesOfScale | None = None
    learning_rate: Annotated[float | None, quantity("", least=0, most=0.5, hint=" (20% is 0.2)")] = None
    experience: Annotated[float | None, quantity("MW", above=0)] = None
    rules = (_one_rate_of_wear, _learning_has_a_start)

    @property
    def decay(self) -> float:
        """δ, from whichever of `half_life` and `depreciation` was given."""
        return math.log(2) / self.half_life if self.half_life else float(self.depreciation or 0.0)

    def crowding_in(self, first_year: float) -> float:
        """β, however it was given."""
        if isinstance(self.crowding, CrowdingPremium):
            return float(self.crowding.premium * value_in(self.install_cost, first_year) / self.crowding.at)
        return float(self.crowding)
