"""Read a table of yearly building, costs and support."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario import units
from capexopt.scenario.values import Amount
from capexopt.studies.crowding.columns import NAMES, Quantity, is_unit, meaning, says_no_unit
from capexopt.tables import Options, Table, TableError, Wanted, find_table
from capexopt.tables.cells import fold, is_ditto, listing, text
from capexopt.tables.decimals import decide_decimals
from capexopt.tables.grid import require_at_most
from capexopt.tables.numbers import read_number

MEASURES = ("added", "ordered", "capacity")
"""The columns that say how much was built. Of several, the first is fitted."""

_YEAR = re.compile(r"'?(\d{1,4})(?:[.,]0+|(-12-31|-01-01))?\s*(?:[*†]+|\(\w+\.?\))?")
_MOST_ROWS = limits.TABLE_YEARS * limits.TECHNOLOGIES
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)

Cells = list[tuple[int, Any]]
"""A column's cells, each with its row."""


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


class _Reader:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.headings = [heading.full for heading in table.headings]
        self.known: dict[str, tuple[int, Quantity, str]] = {}  # each with its place and its heading's unit
        for place, heading in enumerate(table.headings):
            below = [cell for cell in heading.below if not says_no_unit(cell)]
            self._recognise(place, " ".join([heading.name, *below]), heading.full)
        self.measure = self._measure()
        self.rows = self._rows()

    def _recognise(self, place: int, *spellings: str) -> None:
        found = next(filter(None, map(meaning, spellings)), None)
        if found is None:
            return
        name = found[0].name
        if name in self.known:
            both = listing([self.headings[self.known[name][0]], self.headings[place]])
            raise TableError(f"has two columns for {name}: {both}. Keep one.")
        self.known[name] = place, *found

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

    def _rows(self) -> dict[int, list[Any]]:
        table, width = self.table, len(self.headings)
        filled = {table.position(name, "fill_down") for name in table.options.fill_down or ()}
        rows: dict[int, list[Any]] = {}
        above: list[Any] = [None] * width
        for number, row in table.rows():
            if table.overflows(row):
                raise TableError(
                    f"has more cells in row {number} than in its header. Quote cells that hold the separator."
                )
            written = [text(cell) for cell in row[:width]]
            if written == table.names or not any(written):  # the header again, or a remark beside the table
                continue
            is_footnote = not any(written[1:]) and not written[0][:1].isdigit()
            if is_footnote or any(map(_SUMMARY.fullmatch, written)):
                table.notes.append(
                    f"Left out row {number}, which is no year: {listing(filter(None, written), 1)}."
                )
                continue
            require_at_most(len(rows) + 1, _MOST_ROWS, "rows")
            rows[number] = above = [
                above[place] if is_ditto(cell) or (not cell and place in filled) else row[place]
                for place, cell in enumerate(written)
            ]
        return rows

    def _cells(self, place: int) -> Cells:
        return [(number, row[place]) for number, row in self.rows.items()]

    def _fault(self, place: int, row: int, fault: str) -> TableError:
        cell = text(self.rows[row][place])[:60]
        return TableError(f"has {cell!r} in row {row} of {self.headings[place]!r}, which {fault}")

    def history(self, source: str, technology: str) -> History:
        self._note_other_columns()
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

    def _note_other_columns(self) -> None:
        used = {place for place, _, _ in self.known.values()}
        others = [
            heading or place + 1
            for place, heading in enumerate(self.headings)
            if place not in used and (heading or any(text(cell) for _, cell in self._cells(place)))
        ]
        if others:
            self.table.notes.append(f"These columns of the history are not used: {listing(others, 30)}.")

    def _keep_rows_of(self, technology: str) -> None:
        place = self.known["technology"][0]
        names = list(dict.fromkeys(text(cell) for _, cell in self._cells(place)))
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
        """The year of each row."""
        place, rows = self.known["year"][0], dict[int, int]()
        for row, cell in self._cells(place):
            found = _YEAR.fullmatch(text(cell))
            if found is None:
                raise self._fault(place, row, "is no year. Write a whole number, like 2015.")
            if found[2] == "-01-01" and self.measure == "capacity":
                raise self._fault(
                    place, row, "is the start of a year. Name the year that each capacity ends."
                )
            year = int(found[1])
            if year in rows:
                raise self._fault(place, row, f"is also in row {rows[year]}. Give each year one row.")
            rows[year] = row
        return {row: year for year, row in rows.items()}

    def _amounts(self, place: int, quantity: Quantity, column_unit: str) -> dict[int, Amount]:
        """A column's numbers by row, in the standard unit."""
        table, heading = self.table, self.headings[place]
        if rows := [row for row, column in table.layout.uncalculated if column == place and row in self.rows]:
            raise TableError(
                f"has a formula without a value in row {rows[0]} of {heading!r}. Save it from a spreadsheet."
            )
        readings = {row: reading for row, cell in self._cells(place) if (reading := read_number(cell))}
        others = (self._cells(other) for other in range(len(self.headings)) if other != place)
        decimals = decide_decimals(readings.items(), heading, table, others)
        for row, fault in decimals.faults.items():
            raise self._fault(place, row, fault)
        table.notes += decimals.notes
        has_units = any(reading.currency or reading.unit for reading in readings.values())
        amounts = {}
        for row, reading in readings.items():
            try:
                amounts[row] = quantity.amount(decimals.value(reading), reading, column_unit, has_units)
            except ValueError as fault:
                raise self._fault(place, row, str(fault)) from None
        if amounts and quantity.unit in ("MW", "money/MWh") and not column_unit and not has_units:
            table.notes.append(f"{heading!r} has no unit, and is read in {quantity.unit}.")
        return amounts
