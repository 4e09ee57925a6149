"""From a register's rows to its producers: units, decimal marks, filters and owners."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.register import cells
from capexopt.scenario.register.cells import filter_key, listing, text
from capexopt.scenario.register.entries import Entry, read_entries
from capexopt.scenario.register.files import UnreadableError
from capexopt.scenario.register.table import Table, find_tables, nearest
from capexopt.scenario.register.totals import find_totals

Where = Mapping[str, Sequence[str | float | bool]]
_TRUTH = {True: ("true", "yes", "y", 1), False: ("false", "no", "n", 0)}
_MOST_BAD_ROWS = 10


@dataclass(frozen=True)
class Register:
    """The producers of a register, their capacities in MW, and what was read and left out."""

    owners: tuple[str, ...]
    capacities: tuple[float, ...]
    notes: tuple[str, ...]


@dataclass
class _Report:
    name: str
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def problem(self, key: str, message: object) -> None:
        self.problems.append(f"fleet.{key}: {self.name} {message}")

    def rows(self, verb: str, rows: Sequence[int], why: str) -> None:
        if rows:
            self.notes.append(f"{verb} {_count(len(rows), 'row')} {why} (row {listing(rows, 5)}).")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _column_factor(unit: str | None, column: str, under_header: str | None, report: _Report) -> float:
    """MW per unit of the capacity column."""
    stated = {under_header} if under_header else cells.units_in(column)
    if unit is not None:
        try:
            factor = cells.megawatts(unit if "mW" in unit else cells.power_unit(unit.strip()) or unit)
        except ValueError as error:
            report.problem("unit", f"is given a unit that is not one of power: it {error}")
            return 1.0
        if any(cells.megawatts(each) != factor for each in stated):
            report.notes.append(f"Capacities are in {unit}, as unit says, although the column is {column!r}.")
        return factor
    if len(stated) == 1:
        if (factor := cells.megawatts(unit := stated.pop())) != 1:
            report.notes.append(f"Capacities are converted from {unit}, as the header of {column!r} says.")
        return factor
    if stated or re.search(r"(?<![a-z])[kmgt]wh", column.casefold()):
        report.problem("unit", f'names no single unit of power in {column!r}. Set unit, such as "MW".')
    report.notes.append(f"The column {column!r} names no unit, so it is taken as MW. Set unit if it is not.")
    return 1.0


def _measure(entries: list[Entry], factor: float, decimal_point: bool, report: _Report) -> dict[int, str]:
    """Set each entry's MW, with the decimal mark that the column shows. Gives the faults, by row."""
    readings = [entry.reading for entry in entries if entry.reading]
    points = any(r.comma is None and r.point is not None for r in readings)
    commas = any(r.point is None and r.comma is not None for r in readings)
    if commas:
        report.notes.append(f"Capacities have decimal commas{' and decimal points' * points}.")
    faults = {}
    for entry in entries:
        if entry.reading is None:
            continue
        point, comma, unit = entry.reading
        value = comma if point is None or (commas and not points and comma is not None) else point
        if value is None:
            faults[entry.row] = "is not a number. Write a number there, or leave the cell blank."
            continue
        value *= cells.megawatts(unit) if unit else factor
        if not 0 <= value < math.inf:
            faults[entry.row] = "is negative or infinite. Write a capacity of zero or more."
            continue
        entry.megawatts = value
        if point is None or comma is None or point == comma or points != commas:
            continue
        if commas or not (decimal_point and point < comma):
            small, large = sorted([point, comma])
            group, mark = ".," if point < comma else ",."
            faults[entry.row] = (
                f"could be {large:g} or {small:g}. Write {large:.0f}{mark}0 for the first or "
                f"{f'{small:.4f}'.replace('.', group)} for the second, and keep to one decimal mark."
            )
    return faults


def _select(entries: list[Entry], where: Where, report: _Report) -> None:
    """Mark the entries that fail a filter. Each filter sees the rows that pass those before it."""
    for i, (column, values) in enumerate(where.items()):
        values = [values] if isinstance(values, str | int | float) else values
        present = Counter(entry.filtered[i] for entry in entries if entry.selected)
        keys = {cell: filter_key(cell) for cell in present}
        matching: set[str] = set()
        unmatched = []
        for value in values:
            wanted = {filter_key(each) for each in (_TRUTH[value] if isinstance(value, bool) else [value])}
            found = {cell for cell, key in keys.items() if key in wanted}
            matching |= found
            unmatched += [] if found else [value]
        if not matching:
            among = " among the rows that the other filters keep" * (present.total() < len(entries))
            known = nearest(text(values[0]) if values else "", [c for c, _ in present.most_common()], 25)
            remedy = (
                f"Use one of the values present: {known}." if known else "It is blank; remove the filter."
            )
            report.problem(
                "where", f"has no row with {column!r} = {listing(values) or '[]'}{among}. {remedy}"
            )
            continue
        if unmatched:
            report.notes.append(f"No row that is kept has {column!r} = {listing(unmatched)}.")
        for entry in entries:
            entry.selected &= entry.filtered[i] in matching
        if dropped := sum(count for cell, count in present.items() if cell not in matching):
            report.notes.append(
                f"Left out {_count(dropped, 'row')} where {column!r} is not {listing(values)}."
            )


def _plants(table: Table, columns: list[int], unit: str | None, where: Where, report: _Report) -> list[Entry]:
    """The rows that count. `columns` are those of capacity, of the filters and, if any, of the owner."""
    capacity, filtered, owner = columns[0], columns[1 : 1 + len(where)], columns[1 + len(where) :]
    entries, remarks = read_entries(table, capacity, owner[0] if owner else None, filtered)
    under_header = cells.power_unit(text(entries[0].cell)) if entries else None
    if under_header:
        remarks.insert(0, entries.pop(0).row)
    factor = _column_factor(unit, table.header[capacity], under_header, report)
    report.rows("Left out", remarks, "of footnotes or headings")
    if not entries:
        return []
    faults = _measure(entries, factor, table.grid.decimal_point, report)
    _select(entries, where, report)
    verdicts = find_totals(entries, table, capacity)
    doubt = "is labelled as a total but is not the sum. Delete the row, or rename its owner."
    faults |= {row: doubt for row, verdict in verdicts.items() if verdict is None}
    if shifted := [entry.row for entry in entries if entry.overflows]:
        remedy = "Put quotes around cells that hold the separator."
        report.problem("file", f"has more cells than its header in row {listing(shifted)}. {remedy}")
    totals = [entry.row for entry in entries if entry.selected and verdicts.get(entry.row)]
    entries = [entry for entry in entries if entry.selected and not verdicts.get(entry.row)]
    bad = [entry for entry in entries if entry.row in faults and not entry.overflows]
    for entry in bad[:_MOST_BAD_ROWS]:
        cell = listing([text(entry.cell)])
        report.problem("capacity_column", f"has {cell} in row {entry.row}, which {faults[entry.row]}")
    if more := [entry.row for entry in bad[_MOST_BAD_ROWS:]]:
        where_else = f"{_count(len(more), 'more row')} (row {listing(more)})"
        report.problem(
            "capacity_column", f"has a bad capacity in {where_else}. Correct them in the same way."
        )
    report.rows("Left out", totals, "of totals")
    report.rows("Left out", [entry.row for entry in entries if not entry.reading], "with no capacity")
    report.rows("Counted", [e.row for e in entries if e.row in verdicts], "where a total's label is a name")
    return [entry for entry in entries if entry.reading]


def _group(plants: list[Entry], has_owners: bool, report: _Report) -> dict[str, float]:
    names = {plant.owner for plant in plants} - {""}
    unowned = [plant.row for plant in plants if not plant.owner]
    if len(names) + len(unowned) > limits.PRODUCERS:
        remedy = "Group the rows with owner_column, or keep fewer with where."
        report.problem("file", f"has more than {limits.PRODUCERS:,} producers. {remedy}")
        return {}
    fleet: dict[str, float] = {}
    for plant in plants:
        label = plant.owner or f"row {plant.row}"
        while not plant.owner and label in names:
            label += "'"
        fleet[label] = fleet.get(label, 0.0) + plant.megawatts
    if has_owners:
        report.rows("Counted", unowned, "with no owner, as one producer a row")
    spellings = Counter(map(cells.fold, names))
    if len(spellings) < len(names):
        alike = sorted((n for n in names if spellings[cells.fold(n)] > 1), key=lambda n: (cells.fold(n), n))
        report.notes.append(
            f"Owners that differ only in case or spacing are kept apart: {listing(alike, 4)}."
        )
    if damaged := sorted(name for name in names if "\ufffd" in name):
        report.notes.append(f"Unreadable characters may split an owner in two: {listing(damaged, 4)}.")
    if not plants and not report.problems:
        report.problem("capacity_column", "has no plant with a capacity. Check the column and any filters.")
    if sum(fleet.values()) == math.inf:
        report.problem("capacity_column", "has capacities too large to add up. Check their unit.")
    return fleet


def read_register(
    source: Path | pd.DataFrame,
    *,
    capacity_column: str,
    owner_column: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
) -> Register:
    """Read a register of plants and add up the capacity of each owner. Bad input raises ScenarioError."""
    source = source if isinstance(source, pd.DataFrame) else Path(source)
    report = _Report(source.name if isinstance(source, Path) else "the DataFrame")
    where = where or {}
    wanted = [("capacity_column", capacity_column), *(("where", column) for column in where)]
    wanted += [] if owner_column is None else [("owner_column", owner_column)]
    columns, table = [], None
    try:
        table, *rivals = find_tables(source, [name for _, name in wanted], sheet)
        for key, name in wanted:
            try:
                columns.append(table.position(name))
            except LookupError as error:
                report.problem(key, f"({table.grid.form}) {error}")
        if rivals:
            sheets = listing(each.grid.sheet for each in [table, *rivals])
            report.problem("sheet", f"has several sheets that could be meant. Set sheet to one of: {sheets}.")
        if not report.problems:
            plants = _plants(table, columns, unit, where, report)
            fleet = _group(plants, owner_column is not None, report)
        elif unit is not None:
            _column_factor(unit, capacity_column, None, report)
    except UnreadableError as error:
        report.problem("file", error)
    except LookupError as error:
        report.problem("sheet", error)
    if report.problems or table is None:
        raise ScenarioError(report.problems)
    header = f", header in row {table.header_row}" * (table.header_row > table.grid.first_row)
    summary = (
        f"Read {report.name} ({table.grid.form}{header}): {_count(len(plants), 'row')}, "
        f"{round(sum(fleet.values()), 3):,} MW, {_count(len(fleet), 'producer')}."
    )
    return Register(tuple(fleet), tuple(fleet.values()), (summary, *report.notes))
