"""A technology of the hourly market, with its fleet: a plant that makes power, or a store."""

from collections.abc import Iterator
from types import MappingProxyType
from typing import Annotated, Any

from pydantic import PlainValidator

from capexopt.scenario.fleet_kinds import any_fleet
from capexopt.scenario.fleets import Fleet
from capexopt.scenario.hourly_columns import Availability, read_availability
from capexopt.scenario.section import Fault
from capexopt.scenario.technology import Technology
from capexopt.scenario.units import HOURS_A_LEAP_YEAR, HOURS_A_YEAR
from capexopt.scenario.values import Varying, quantity


def _makes_or_stores(technology: Any) -> Iterator[Fault]:
    of_a_store = [key for key in ("duration", "efficiency") if getattr(technology, key) is not None]
    if technology.availability is not None:
        for key in of_a_store:
            yield key, "is for a store, and availability for a plant that makes power. Remove one."
    elif not of_a_store:
        yield "availability", "is missing. Give a column or a number; for a store, duration and efficiency."
    elif technology.duration is None:
        yield "duration", "is missing, and a store needs it. Give the hours that it runs at full power."
    elif technology.efficiency is None:
        yield "efficiency", "is missing, and a store needs it. Give that of the round trip, like 0.88."
    elif technology.intensity:
        yield "intensity", "is above 0, but a store emits nothing of its own. Remove it."


class HourlyTechnology(Technology):
    operating_cost: Annotated[Varying, quantity("money/MWh", least=0, varying=True)] = 0.0
    full_load_hours: Varying = float(HOURS_A_YEAR)  # a placeholder: the dispatch decides how much it runs
    availability: Annotated[
        float | str | tuple[str, ...] | Availability | None, PlainValidator(read_availability)
    ] = None
    intensity: Annotated[float, quantity("tonne/MWh", least=0)] = 0.0
    duration: Annotated[float | None, quantity("hour", above=0, most=HOURS_A_LEAP_YEAR)] = None
    efficiency: Annotated[float | None, quantity("", above=0, most=1, hint=" (88% is 0.88)")] = None
    fleet: Annotated[Fleet, any_fleet]
    rules = (*Technology.rules, _makes_or_stores)  # type: ignore[assignment]
    refused = MappingProxyType(
        {
            "full_load_hours": "follows from the hourly dispatch. Remove it, and give availability.",
            "volatility": "is noise, which an hourly market does not have. Remove it.",
        }
    )

    @property
    def is_store(self) -> bool:
        return self.duration is not None
