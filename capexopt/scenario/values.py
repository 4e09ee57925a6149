"""The kinds of value that a scenario key can hold: numbers with units, year tables, counts and names."""

import math
from calendar import isleap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from capexopt import limits
from capexopt.errors import suggest
from capexopt.readable import encodable
from capexopt.scenario import units
from capexopt.scenario.builtin import as_builtin_scalar

TIME_PLACES = 9  # dates are rounded to these once the start is taken off, so that 2035.1 − 2030 is 5.1
_LARGEST, _SMALLEST = 1e30, 1e-30  # a product of several inputs must still be a float
_LATEST_YEAR = 1e5  # above it, a key is a timestamp or a value in the wrong place


class Amount(float):
    """A number in the standard unit that remembers that unit, and the currency it was given in."""

    unit: str
    currency: str | None

    def __new__(cls, value: float, unit: str = "", currency: str | None = None) -> "Amount":
        amount = super().__new__(cls, value)
        amount.unit, amount.currency = unit, currency
        return amount

    def as_text(self) -> str | float:
        """What a file would say; reading it gives this amount again."""
        if self.currency is None:
            return float(self)
        return f"{float(self)!r} {self.unit.replace('money', self.currency)}"


@dataclass(frozen=True)
class YearTable:
    """A value that varies in time: straight lines between the years, flat outside them."""

    years: tuple[float, ...]
    values: tuple[Amount, ...]

    def items(self) -> Iterator[tuple[float, Amount]]:
        return zip(self.years, self.values, strict=True)


Varying = float | YearTable


def value_in(value: Varying, year: Any) -> Any:
    """A constant or a year table at the given years."""
    if isinstance(value, YearTable):
        return np.interp(year, value.years, value.values)
    return np.full(np.shape(year), float(value))


def integral_of(value: Varying, first: float, year: Any) -> Any:
    """The integral of a constant or a year table, from the year `first` to the given years."""
    if not isinstance(value, YearTable):
        return float(value) * (year - first)
    knots = np.array([first, *(each for each in value.years if each > first)])
    levels = value_in(value, knots)
    areas = np.append(0, np.cumsum(np.diff(knots) * (levels[1:] + levels[:-1]) / 2))
    before = np.maximum(np.searchsorted(knots, year, "right") - 1, 0)
    return areas[before] + (year - knots[before]) * (levels[before] + value_in(value, year)) / 2


def largest(value: Varying) -> float:
    """The largest size that a constant or a year table reaches."""
    return max(map(abs, value.values)) if isinstance(value, YearTable) else abs(value)


@dataclass(frozen=True)
class _Quantity:
    unit: str
    above: float | None
    least: float | None
    most: float | None
    hint: str
    unit_in_files: bool

    def read(self, raw: Any, info: ValidationInfo) -> Amount:
        if isinstance(raw, Amount) and raw.unit == self.unit:
            return raw
        raw = as_builtin_scalar(raw)
        if isinstance(raw, str):
            value, currency, has_unit = units.parse(raw, self.unit)
        elif isinstance(raw, Real) and not isinstance(raw, bool):
            value, currency, has_unit = _as_float(raw), None, False
        else:
            example = units.example(self.unit)
            raise ValueError(f"is {repr(raw)[:40]}, which is not a number. Write it like {example}.")
        if not abs(value) <= _LARGEST or 0 < abs(value) < _SMALLEST:
            raise ValueError(f"is {value}. Give a finite number, 0 or between 1e-30 and 1e30 in size.")
        if self.unit_in_files and not has_unit and (info.context or {}).get("from_file"):
            money = f"{value:g} {units.CURRENCY}"
            raise ValueError(f'needs its unit. Write "{money}/kW" or "{money}/MW".')
        for broken, rule in (
            (self.above is not None and value <= self.above, f"above {self.above}"),
            (self.least is not None and value < self.least, f"of at least {self.least}"),
            (self.most is not None and value > self.most, f"of at most {self.most}"),
        ):
            if broken:
                shown = f"{value:g} {units.in_words(self.unit, currency)}".strip()
                raise ValueError(f"is {shown}. Give a value {rule}{self.hint}.")
        return Amount(value, self.unit, currency)

    def read_varying(self, raw: Any, info: ValidationInfo) -> Varying:
        if not hasattr(raw, "items"):
            return self.read(raw, info)
        entries = list(_entries(raw))
        if not 0 < len(entries) <= limits.TABLE_YEARS:
            raise ValueError(f"has {len(entries)} years. Give from 1 to {limits.TABLE_YEARS:,}.")
        table, faults = {}, []
        for (key, value), year in zip(entries, _as_years([key for key, _ in entries]), strict=True):
            try:
                if not abs(year) < _LATEST_YEAR or year in table:
                    raise ValueError("is not a year, or is there twice. Write each year once, as a number.")
                table[year] = self.read(value, info)
            except ValueError as fault:
                faults.append(f"at {encodable(str(key))} {fault}")
        if faults:
            raise ValueError("\n".join(faults))
        return YearTable(tuple(sorted(table)), tuple(table[year] for year in sorted(table)))


def _as_years(keys: list[Any]) -> list[float]:
    """Dates that are all 31 December stand for their years, as that is how pandas labels a yearly mean."""
    keys = [getattr(key, "start_time", as_builtin_scalar(key)) for key in keys]  # a period has one
    if all(isinstance(key, date) and (key.month, key.day) == (12, 31) for key in keys):
        return [float(key.year) for key in keys]
    return list(map(_as_year, keys))


def _as_year(key: Any) -> float:
    try:
        if isinstance(key, date):
            return key.year + (key.timetuple().tm_yday - 1) / (365 + isleap(key.year))
        return float(key)
    except (TypeError, ValueError):
        return math.nan


def _as_float(number: Any) -> float:
    return math.inf if abs(number) > 1e300 else float(number)


def _entries(table: Any) -> Iterator[tuple[Any, Any]]:
    for year, value in table.items():
        if isinstance(value, Mapping):  # TOML reads the bare key 2.5 as the key 5 inside the key 2
            yield from ((f"{year}.{decimals}", inner) for decimals, inner in value.items())
        else:
            yield year, value


def quantity(
    unit: str,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
    hint: str = "",
    varying: bool = False,
    unit_in_files: bool = False,
) -> PlainValidator:
    """Validator for a number of `unit` within bounds; with `varying`, also for a year table of them."""
    reader = _Quantity(unit, above, least, most, hint, unit_in_files)
    return PlainValidator(reader.read_varying if varying else reader.read)


def whole_number(least: int, most: int) -> PlainValidator:
    def read(raw: Any) -> int:
        if isinstance(raw, str) and raw.strip().isdecimal() and len(raw) < 20:
            raw = int(raw)
        if isinstance(raw, bool) or not isinstance(raw, Real) or not least <= raw <= most or raw % 1:  # type: ignore[operator]
            raise ValueError(f"is {repr(raw)[:40]}. Give a whole number from {least} to {most:,}.")
        return int(float(raw))

    return PlainValidator(read)


def as_option(raw: Any) -> str:
    return str(raw).strip().casefold().replace("_", "-").replace(" ", "-")


def choose(raw: Any, options: Any) -> str:
    """The option that `raw` spells, whatever its letter case."""
    word = as_option(raw)
    if word not in options:
        raise ValueError(f"is {repr(raw)[:40]}, which is not known. {suggest(word, options)}")
    return word


def _read_text(raw: Any) -> str:
    if isinstance(raw, bool) or not isinstance(raw, str | int) or not 0 < len(str(raw).strip()) <= 1000:
        raise ValueError(f"is {repr(raw)[:40]}. Give text in quotes, of 1 to 1,000 characters.")
    return encodable(str(raw))


text = PlainValidator(_read_text)
