"""A register's rows, without those that are only text."""

import re
from dataclasses import dataclass
from typing import Any

from capexopt.scenario.register.power import plain_unit
from capexopt.scenario.register.report import Keys, Report
from capexopt.tables import Table, TableError
from capexopt.tables.cells import is_ditto, text
from capexopt.tables.filling import filled_down
from capexopt.tables.grid import Row
from capexopt.tables.numbers import NO_NUMBER, Reading, read_number

_CREDIT = re.compile(r"(?:(?:data )?sources?|(?:foot)?notes?|quelle|fuente|stand)\b[ \d]*:|#\s|©", re.I)
_MARKED = re.compile(r"[*†‡#¹²³]|[(\[]\w[)\]]|\d[).] ")


@dataclass(frozen=True)
class Columns:
    """Where the columns that the keys name are."""

    capacity: int
    owner: int | None
    share: int | None
    filters: tuple[int, ...]
    filled_down: tuple[int, ...]
    year: int | None
    cost_factor: int | None
    discount_rate: int | None


@dataclass(slots=True)
class Entry:
    """One row of the register."""

    row: int
    cells: Row  # as written
    reading: Reading | None  # of its capacity; None if that is blank
    owner: str  # as written, so blank where `fill_down` gives it one
    filled: dict[int, str] | None = None  # by column, what a blank or a ditto mark stands for
    megawatts: float = 0.0
    selected: bool = True

    def written(self, column: int) -> Any:
        """The cell that holds for this row in a column."""
        if self.filled and column in self.filled:
            return self.filled[column]
        return self.cells[column]

    def cell(self, column: int) -> str:
        return text(self.written(column))

    def fill(self, column: int, value: str) -> None:
        self.filled = (self.filled or {}) | {column: value}


def find_columns(table: Table, keys: Keys, report: Report) -> Columns:
    """Raises ScenarioError with every column that is missing."""

    def position(key: str, name: str) -> int:
        try:
            return table.position(name, key)
        except TableError as error:
            report.problem(key, error.message)
            return 0

    def optional(key: str) -> int | None:
        name = getattr(keys, key)
        return None if name is None else position(key, name)

    columns = Columns(
        capacity=position("capacity_column", keys.capacity_column),
        filters=tuple(position("where", name) for name in keys.where),
        owner=optional("owner_column"),
        share=optional("share_column"),
        year=optional("year_column"),
        cost_factor=optional("cost_factor_column"),
        discount_rate=optional("discount_rate_column"),
        filled_down=tuple(position("fill_down", name) for name in table.options.fill_down or ()),
    )
    if not report.problems and columns.capacity in columns.filled_down and columns.share is None:
        remedy = "Take it out of fill_down, or set share_column."
        report.problem("fill_down", f"would count a plant again for each blank capacity under it. {remedy}")
    report.stop_if_faulty()
    return columns


def _capacity_reading(cell: Any) -> Reading | None:
    """The number in a capacity's cell, with its unit of power if it has one."""
    reading = read_number(cell)
    if reading is None or not (reading.unit or reading.currency):
        return reading
    unit = None if reading.currency else plain_unit(reading.unit)
    return reading._replace(unit=unit) if unit else NO_NUMBER


def _all_entries(table: Table, columns: Columns) -> list[Entry]:
    entries = []
    readings: dict[str, Reading | None] = {}
    for number, row in table.rows():
        cell = row[columns.capacity]
        if not isinstance(cell, str):
            reading = _capacity_reading(cell)
        elif (reading := readings.get(cell)) is None:
            reading = readings[cell] = _capacity_reading(cell)
        if table.copies.get((number, columns.capacity)) == number:  # merged from a column to its left
            reading = None
        entries.append(Entry(number, row, reading, "" if columns.owner is None else text(row[columns.owner])))
    return entries


def _remarks(entries: list[Entry], table: Table, capacity: int) -> set[int]:
    """The rows of footnotes, headings and repeated headers."""
    remarks: set[int] = set()
    trailing: set[int] = set()  # footnotes, unless a plant follows
    headings = set(table.headings[capacity].parts)
    last = table.header_row
    for entry in entries:
        start = text(next(filter(None, entry.cells), ""))
        if entry.reading is None or not entry.reading.is_number:
            alone = sum(map(bool, map(text, entry.cells))) == 1
            if text(entry.cells[capacity]) in headings or (
                alone and entry.reading is None and not entry.owner
            ):
                remarks.add(entry.row)
                continue
            apart = entry.row > last + 1 or last in trailing
            prose = (alone or apart) and " " in start and not start[0].isdigit()
            if prose or _MARKED.match(start) or _CREDIT.match(start):
                trailing.add(entry.row)
        elif _CREDIT.match(start):  # "Source: EIA, 2021" splits into a name and a number
            trailing.add(entry.row)
        elif trailing:
            trailing.clear()
        last = entry.row
    return remarks | trailing


def _fill(entries: list[Entry], column: int, blanks_too: bool, table: Table, report: Report) -> None:
    cells = [text(entry.cells[column]) for entry in entries]
    marks = {cell for cell in set(cells) if is_ditto(cell)}
    if not marks and not blanks_too:
        return
    for entry, cell, value in zip(entries, cells, filled_down(cells, blanks_too), strict=True):
        if value != cell:
            entry.fill(column, value)
    if marks:
        report.inferences.append(f"In {table.names[column]!r}, {min(marks)!r} is read as the cell above it.")


def _fill_capacities(entries: list[Entry], capacity: int) -> None:
    above = None
    for entry in entries:
        if text(entry.cells[capacity]):
            above = entry.reading
        entry.reading = above


def read_entries(table: Table, columns: Columns, report: Report) -> tuple[list[Entry], list[int]]:
    """The rows that may be plants, and the numbers of those that are only text."""
    entries = _all_entries(table, columns)
    named = [columns.owner, columns.share, columns.year, columns.cost_factor, columns.discount_rate]
    used = [
        each for each in dict.fromkeys([*columns.filters, *named, *columns.filled_down]) if each is not None
    ]
    for entry in entries:
        if entry.reading and not entry.reading.is_number:
            table.require_same_header(entry.row, entry.cells, [columns.capacity, *used])
    remarks = _remarks(entries, table, columns.capacity)
    headings = set(table.headings[columns.capacity].parts)
    # A region's name in a row of its own holds for the rows under it. A repeated header does not.
    filling = [e for e in entries if e.row not in remarks or text(e.cells[columns.capacity]) not in headings]
    for column in used:
        if column != columns.capacity:
            _fill(filling, column, column in columns.filled_down, table, report)
    entries = [entry for entry in entries if entry.row not in remarks]
    if columns.capacity in columns.filled_down:
        _fill_capacities(entries, columns.capacity)
    subheadings = [number for number in table.header_rows if number > table.header_row]
    return entries, sorted([*subheadings, *remarks])
