"""The keys that name a series in the hourly files: the load, or a technology's availability."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from capexopt.scenario import units
from capexopt.scenario.file_keys import Filter, listed, read_filter, short_path
from capexopt.scenario.named import Named
from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import YearTable, quantity, text

_share: Any = quantity("", least=0, most=1, hint=" (95% is 0.95), or the name of a column")
_megawatts: Any = quantity("MW", above=0, varying=True)


def _read_columns(raw: Any) -> str | tuple[str, ...]:
    names = listed(raw)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f"is {repr(raw)[:40]}. Give a column's name in quotes, or a list of them to add up.")
    return names[0] if len(names) == 1 else names


def _names_columns(raw: Any, unit: str) -> bool:
    """Text names a column unless it is a quantity, as "95 %" and "86 GW" are."""
    if not isinstance(raw, str):
        return isinstance(raw, list | tuple)
    try:
        units.parse(raw, unit)
    except ValueError:
        return True
    return False


def _read_file(raw: Any) -> str | int:
    if isinstance(raw, bool) or not isinstance(raw, str | PurePath | Integral):
        raise ValueError(f"is {repr(raw)[:40]}. Give the name of one of price.file, or its place from 0.")
    return int(raw) if isinstance(raw, Integral) else short_path(raw)


def _read_capacity(raw: Any, info: ValidationInfo) -> Any:
    """Its years are those of the weather, not of the scenario, so they are kept apart from year tables."""
    if _names_columns(raw, "MW"):
        return _read_columns(raw)
    capacity = _megawatts.func(raw, info)
    if isinstance(capacity, YearTable):
        return Named((f"{year:.15g}", megawatts) for year, megawatts in capacity.items())
    return capacity


class Series(Section):
    """A column, or the sum of several, with options of its own."""

    column: Annotated[str | tuple[str, ...], PlainValidator(_read_columns)]
    unit: Annotated[str | None, text] = None
    file: Annotated[str | int | None, PlainValidator(_read_file)] = None
    where: Annotated[Filter, PlainValidator(read_filter)] = ()


def _unit_has_a_column(series: Any) -> Iterator[Fault]:
    if series.capacity_unit is not None and not isinstance(series.capacity, str | tuple):
        yield "capacity_unit", 'is for a column of capacities. Remove it, and write a number like "86 GW".'


class Availability(Series):
    """With a `capacity`, the column is output, and is divided by it."""

    capacity: Annotated[Any, PlainValidator(_read_capacity)] = None
    capacity_unit: Annotated[str | None, text] = None
    rules = (_unit_has_a_column,)


def read_load(raw: Any, info: ValidationInfo) -> str | tuple[str, ...] | Series:
    if isinstance(raw, Mapping):
        return Series.model_validate(raw, context=info.context)
    return raw if type(raw) is Series else _read_columns(raw)


def read_availability(raw: Any, info: ValidationInfo) -> float | str | tuple[str, ...] | Availability:
    if isinstance(raw, Mapping | Availability):
        return Availability.model_validate(raw, context=info.context)
    return _read_columns(raw) if _names_columns(raw, "") else _share.func(raw, info)
