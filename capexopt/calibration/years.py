"""Read the table of each year's capacities, fuel prices and carbon price."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt import limits
from capexopt.calibration.plants import CARBON_PRICE, FUELS, MUST_RUN, capacity_column, price_column
from capexopt.errors import ScenarioError
from capexopt.scenario import units
from capexopt.tables import Options, TableError, Wanted, find_table
from capexopt.tables.by_year import YearRows
from capexopt.tables.cells import fold, listing, split_heading, text
from capexopt.tables.headers import Heading

_UNIT_ALONE = re.compile(r"[(\[].*[)\]]|[kMG]W|\S+/\S+|[-–$€£]")  # a cell under a heading


@dataclass(frozen=True)
class Years:
    """`table` is indexed by year, in MW, money/MWh of fuel and money/t. Blanks are NaN."""

    source: str
    table: pd.DataFrame
    currencies: frozenset[str]
    notes: tuple[str, ...]


def _standard_units(technologies: Iterable[str]) -> dict[str, str]:
    """By the name of each column that is understood."""
    capacities = {capacity_column(name): "MW" for name in (*technologies, *MUST_RUN, *FUELS)}
    return capacities | {price_column(fuel): "money/MWh" for fuel in FUELS} | {CARBON_PRICE: "money/tonne"}


def _meaning(heading: Heading, columns: dict[str, str]) -> tuple[str, str] | None:
    """The column that a heading names, and any unit: `gas_mw`, `Gas GW` and `gas (GW)` are one column."""
    name, own = split_heading(heading.name)
    written = [own or "", *(cell.strip("()[] ") for cell in heading.below)]
    stated = [each for each in written if each.strip("-–")]
    if fold(name) == "year":
        return "year", ""
    for column, standard in columns.items():
        if fold(name) == fold(column):
            return column, _one_unit(heading, stated, standard)
        if column.endswith("_mw"):
            plant = column.removesuffix("_mw")
            if fold(name) == fold(f"{plant}_gw"):
                return column, _one_unit(heading, stated, standard) or "GW"
            if fold(name) == fold(plant) and any(each.casefold().endswith(("w", "wp")) for each in stated):
                return column, _one_unit(heading, stated, standard)
    return None


def _one_unit(heading: Heading, stated: list[str], standard: str) -> str:
    """A row of units may repeat the heading's unit, or one of the two may give the currency alone."""
    fullest = max(stated, key=lambda each: not units.is_currency(each), default="")
    currencies = {currency for each in stated for currency in units.currencies_in(f"1 {each}")}
    full = {each for each in stated if not units.is_currency(each)}
    sizes = {units.conversion(each, standard)[0] if units.fits(each, standard) else each for each in full}
    if len(units.distinct_currencies(currencies)) > 1 or len(sizes) > 1:
        raise TableError(f"has the units {listing(stated)} for {heading.name!r}. Keep the one that is right.")
    return fullest


def read_years(source: Any, technologies: Iterable[str], options: Options) -> Years:
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise ScenarioError(f"years is a {type(source).__name__}. Give the path of a file, or a DataFrame.")
    is_frame = isinstance(source, pd.DataFrame)
    name, standard = "years" if is_frame else str(source), _standard_units(technologies)
    wanted = Wanted(
        ["year", *standard], any_column=True, is_unit=lambda cell: bool(_UNIT_ALONE.fullmatch(cell))
    )
    try:
        rows = YearRows(find_table(_with_years(source) if is_frame else Path(source), wanted, options))
        table, currencies = _read(rows, standard)
    except TableError as error:
        raise ScenarioError(error.message.replace(units.CURRENCY, "EUR"), name) from None
    label = Path(name).name
    return Years(name, table, frozenset(currencies), tuple(f"{label}: {note}" for note in rows.table.notes))


def _with_years(frame: pd.DataFrame) -> pd.DataFrame:
    """Without a column of years, the index holds them, unless it only counts the rows."""
    if "year" in map(fold, frame.columns) or frame.index.equals(pd.RangeIndex(len(frame))):
        return frame
    return frame.rename_axis("year").reset_index()


def _currency_columns(rows: YearRows) -> dict[int, set[str]]:
    """By place, the currencies in each column of that name that has any, as in "EUR" or "real 2020 USD"."""
    found = {
        place: {code for _, cell in rows.cells(place) for code in units.currencies_in(f"1 {text(cell)}")}
        for place, name in enumerate(rows.table.names)
        if fold(name) == "currency"
    }
    return {place: codes for place, codes in found.items() if codes}


def _read(rows: YearRows, standard: dict[str, str]) -> tuple[pd.DataFrame, set[str]]:
    found: dict[str, tuple[int, str]] = {}
    for place, heading in enumerate(rows.table.headings):
        if meaning := _meaning(heading, standard):
            column, unit = meaning
            if column in found:
                both = listing([rows.headings[found[column][0]], rows.headings[place]])
                raise TableError(f"has two columns for {column}: {both}. Keep one.")
            if not unit and column != "year" and not column.endswith("_mw"):
                unit = rows.unit_above(place, partial(units.fits, target=standard[column]))
            found[column] = place, unit
    if "year" not in found:
        has = listing(filter(None, rows.headings))
        raise TableError(
            f"has no column year. Its columns are {has}. Give that name to the one with the years."
        )
    of_currency = _currency_columns(rows)
    if others := rows.other_columns({place for place, _ in found.values()} | set(of_currency)):
        rows.table.notes.append(
            f"These columns are not used: {listing(others, 30)}. Those that can be are {', '.join(standard)}."
        )
    years = rows.years(year_place := found.pop("year")[0])
    for row, year in years.items():
        if year not in limits.CALENDAR_YEARS:
            raise rows.fault(year_place, row, "is no calendar year of a power market. Write it like 2038.")
    columns: dict[str, dict[int, float]] = {}
    currencies = set[str]().union(*of_currency.values())
    for column, (place, column_unit) in found.items():
        readings, decimals = rows.readings(place)
        factors: dict[int, float] = {}
        for row, reading in readings.items():
            value = decimals.value(reading)
            if value is None or not math.isfinite(value):
                raise rows.fault(place, row, "is no number. Correct it, or leave it blank.")
            unit = f"{reading.currency} {reading.unit}".strip() or column_unit
            if sign := unit if units.is_currency(unit) else None:  # it does not say per what
                unit = column_unit if "/" in column_unit else standard[column].replace("money", sign)
            try:
                factor, currency = units.conversion(unit, standard[column]) if unit else (1.0, None)
                units.require_one_currency(sign, currency)
            except ValueError as fault:
                raise rows.fault(place, row, str(fault)) from None
            if value < 0:
                raise rows.fault(place, row, "is below 0. Correct it.")
            columns.setdefault(column, {})[years[row]] = value * factor
            currencies |= {currency} if currency else set()
            factors[row] = factor if unit else math.nan
        bare = [row for row, factor in factors.items() if math.isnan(factor)]
        if bare and not column.endswith("_mw") and any(abs(factor - 1) > 0 for factor in factors.values()):
            raise rows.fault(place, bare[0], "has no unit, as others have. Put the unit in the heading.")
        if column not in columns:
            rows.table.notes.append(f"{rows.headings[place]!r} is blank, and is taken as absent.")
    index = pd.Index(sorted(years.values()), name="year", dtype=int)
    return pd.DataFrame(columns, index=index, dtype=float), currencies or rows.titles_currencies()
