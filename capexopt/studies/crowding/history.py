"""Read a table of yearly building, costs and support."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt.errors import ScenarioError
from capexopt.scenario import units
from capexopt.scenario.values import Amount
from capexopt.studies.crowding.columns import NAMES, Quantity, is_unit, meaning, says_no_unit
from capexopt.tables import Options, Table, TableError, Wanted, find_table
from capexopt.tables.by_year import YearRows
from capexopt.tables.cells import fold, listing, text

MEASURES = ("added", "ordered", "capacity")
"""The columns that say how much was built. Of several, the first is fitted."""


@dataclass(frozen=True)
class History:
    source: str
    years: list[int]  # of all its rows, in order
    columns: dict[str, dict[int, Amount]]  # by quantity and year, without the blanks
    measure: str
    notes: list[str]


def read_history(source: Any, options: Options, technology: str, currency: str) -> History:
    """`technology` chooses the rows of a table that lists several. Messages are worded in `currency`."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise ScenarioError(f"history is a {type(source).__name__}. Give the path of a file, or a DataFrame.")
    name = "history" if isinstance(source, pd.DataFrame) else str(source)
    wanted = Wanted([*NAMES, *(f"{measure}_mw" for measure in MEASURES)], any_column=True, is_unit=is_unit)
    try:
        table = find_table(source if isinstance(source, pd.DataFrame) else Path(source), wanted, options)
        return _Reader(table).history(name, technology)
    except TableError as error:
        raise ScenarioError(error.message.replace(units.CURRENCY, currency), name) from None


class _Reader(YearRows):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.known: dict[str, tuple[int, Quantity, str]] = {}  # each with its place and its heading's unit
        for place, heading in enumerate(table.headings):
            below = [cell for cell in heading.below if not says_no_unit(cell)]
            self._recognise(place, " ".join([heading.name, *below]), heading.full)
        self.measure = self._measure()

    def _recognise(self, place: int, *spellings: str) -> None:
        found = next(filter(None, map(meaning, spellings)), None)
        if found is None:
            return
        name = found[0].name
        if name in self.known:
            both = listing([self.headings[self.known[name][0]], self.headings[place]])
            raise TableError(f"has two columns for {name}: {both}. Keep one.")
        quantity, unit = found
        if not unit and quantity.unit not in ("", "year"):
            unit = self.unit_above(place, quantity.fits)
        currency = next(filter(units.is_currency, self.table.headings[place].below), None)
        if not unit and currency and quantity.unit == "money/MWh":
            unit = f"{currency}/MWh"
            self.table.notes.append(
                f"{self.table.names[place]!r} names only a currency, and is read in {unit}."
            )
        self.known[name] = place, quantity, unit

    def _measure(self) -> str:
        has = f"Its columns are {listing(filter(None, self.headings))}."
        if "year" not in self.known:
            raise TableError(f"has no column year. {has} Give that name to the one with the years.")
        measures = [measure for measure in MEASURES if measure in self.known]
        if not measures:
            raise TableError(f"has no column added_mw, ordered_mw or capacity_mw. {has} Give one of those.")
        for spare in measures[1:]:
            del self.known[spare]
        return measures[0]

    def history(self, source: str, technology: str) -> History:
        if others := self.other_columns({place for place, _, _ in self.known.values()}):
            self.table.notes.append(f"These columns of the history are not used: {listing(others, 30)}.")
        if "technology" in self.known:
            self._keep_rows_of(technology)
        years = self._years()
        columns = {
            name: {years[row]: amount for row, amount in self._amounts(*column).items()}
            for name, column in self.known.items()
            if name not in ("year", "technology")
        }
        if not columns[self.measure]:
            heading = self.headings[self.known[self.measure][0]]
            raise TableError(f"has no numbers in {heading!r}. Give one for each year.")
        return History(source, sorted(years.values()), columns, self.measure, self.table.notes)

    def _keep_rows_of(self, technology: str) -> None:
        place = self.known["technology"][0]
        names = list(dict.fromkeys(text(cell) for _, cell in self.cells(place)))
        if not technology:
            if len(names) > 1:
                raise TableError(f"lists the technologies {listing(names)}. Keep the rows of one.")
            return
        self.rows = {number: row for number, row in self.rows.items() if fold(row[place]) == fold(technology)}
        if not self.rows:
            raise TableError(f"lists the technologies {listing(names)}. Name its rows {technology!r}.")
        if len(names) > 1:
            self.table.notes.append(f"Only the history's rows for {technology} are read.")

    def _years(self) -> dict[int, int]:
        place = self.known["year"][0]
        for row, cell in self.cells(place):
            if self.measure == "capacity" and "-01-01" in text(cell):
                raise self.fault(place, row, "is the start of a year. Name the year that each capacity ends.")
        return self.years(place)

    def _amounts(self, place: int, quantity: Quantity, column_unit: str) -> dict[int, Amount]:
        """A column's numbers by row, in the standard unit."""
        table, heading = self.table, self.headings[place]
        readings, decimals = self.readings(place)
        has_units = any(reading.currency or reading.unit for reading in readings.values())
        amounts = {}
        for row, reading in readings.items():
            try:
                amounts[row] = quantity.amount(decimals.value(reading), reading, column_unit, has_units)
            except ValueError as fault:
                raise self.fault(place, row, str(fault)) from None
        if amounts and quantity.unit in ("MW", "money/MWh") and not column_unit and not has_units:
            table.notes.append(f"{heading!r} has no unit, and is read in {quantity.unit}.")
        return amounts
