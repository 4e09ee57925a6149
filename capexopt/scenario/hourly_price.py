"""The price that clears a year of hours: the load, its response to prices, and the other plants."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import PlainValidator

from capexopt import limits
from capexopt.scenario.file_keys import listed, read_switch
from capexopt.scenario.hourly_columns import Series, read_load
from capexopt.scenario.hourly_files import SYNTHETIC, FileOptions, read_files
from capexopt.scenario.named import Named, by_name
from capexopt.scenario.prices import Price
from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import Varying, YearTable, quantity, whole_number

OPTIONS = (*FileOptions.model_fields, "longest_gap", "sampled")
"""The keys that `HourOptions` has too."""

SOURCE_KEYS = ("file", "seed", "year", *OPTIONS)
"""The keys on which every series depends."""

_calendar_year: Any = whole_number(limits.CALENDAR_YEARS[0], limits.CALENDAR_YEARS[-1])


def _room_to_run(step: Any) -> Iterator[Fault]:
    capacity, when = step.capacity, ""
    if isinstance(capacity, YearTable):
        year, capacity = min(capacity.items(), key=lambda entry: entry[1])
        when = f" in {year:g}"
    if capacity < step.minimum:
        yield (
            "capacity",
            f"is {capacity:g} MW{when}, below the minimum of {step.minimum:g} MW. "
            "Raise it, or lower minimum, which is negative for exports.",
        )


class SupplyStep(Section):
    """Plants that do not invest. From `minimum` to `capacity`, their cost rises from `cost` by `spread`."""

    capacity: Annotated[Varying, quantity("MW", varying=True)]
    cost: Annotated[Varying, quantity("money/MWh", varying=True)]
    minimum: Annotated[float, quantity("MW")] = 0.0
    spread: Annotated[Varying, quantity("money/MWh", least=0, varying=True)] = 0.0
    intensity: Annotated[Varying, quantity("tonne/MWh", least=0, varying=True)] = 0.0
    rules = (_room_to_run,)


def _read_years(raw: Any) -> int | tuple[int, ...] | str:
    if isinstance(raw, str) and raw.strip().casefold() == "all":
        return "all"
    try:
        years = sorted({_calendar_year.func(year) for year in listed(raw)})
    except ValueError:
        years = []
    if not years:
        raise ValueError(f'is {repr(raw)[:40]}. Give a year like 2024, a list of years, or "all".')
    return years[0] if len(years) == 1 else tuple(years)


def _keys_fit_the_source(price: Any) -> Iterator[Fault]:
    if price.is_synthetic:
        for key in ("year", *OPTIONS):
            if getattr(price, key) not in (None, ()):
                yield key, f'says how to read a file, but file is "{SYNTHETIC}". Remove it.'
    elif price.seed is not None:
        yield "seed", f'is only for file = "{SYNTHETIC}". Remove it.'


class HourlyPrice(FileOptions, Price):
    """Two are equal if their markets are. The scenario holds the hours, and compares those."""

    kind: str = "hourly"
    file: Annotated[Any, PlainValidator(read_files)]
    seed: Annotated[int | None, whole_number(0, 2**32 - 1)] = None
    demand_column: Annotated[str | tuple[str, ...] | Series, PlainValidator(read_load)]
    year: Annotated[int | tuple[int, ...] | str | None, PlainValidator(_read_years)] = None
    longest_gap: Annotated[float | None, quantity("hour", least=0)] = None
    sampled: Annotated[bool | None, PlainValidator(read_switch)] = None
    elasticity: Annotated[float, quantity("", above=0, hint=": the fall in demand, as a size (3% is 0.03)")]
    reference_price: Annotated[float, quantity("money/MWh", above=0)]
    supply: Annotated[Named[SupplyStep], by_name(SupplyStep, limits.SUPPLY_STEPS, "price.supply.gas")] = (
        Named()
    )
    rules = (_keys_fit_the_source,)

    @property
    def is_synthetic(self) -> bool:
        return bool(self.file == SYNTHETIC)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HourlyPrice) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self.demand_growth, self.elasticity, self.reference_price, self.supply
