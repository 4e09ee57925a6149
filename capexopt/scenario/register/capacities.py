"""Each row's capacity in MW: the column's unit, its decimal mark, and the cells that are at fault."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from capexopt.scenario.register import power
from capexopt.scenario.register.entries import Entry
from capexopt.scenario.register.report import Report
from capexopt.tables import Table
from capexopt.tables.cells import listing
from capexopt.tables.decimals import decide_decimals
from capexopt.tables.numbers import read_number
from capexopt.tables.unit_columns import unit_columns

# How a title gives the unit of all its table: "Unit: kW", "(in thousands)", "All figures in kW".
_UNIT_IN_TITLE = re.compile(
    r"(?:\bin |\ben |\bunits?\s*:|einheit\s*:|[单單][位]\s*[:：]|単位\s*[:：]|[(\[（])([^()\[\]（）]+)", re.I
)
_SET_UNIT = 'Set unit, such as "MW" or "1000 kW".'


def given_factor(unit: str, report: Report) -> float:
    """MW per unit, where the key `unit` gives it."""
    try:
        return power.megawatts(unit if "mW" in unit else power.power_unit(unit) or unit)
    except ValueError as error:
        report.problem("unit", f"is given a unit that is not one of power: it {error}")
        return 1.0


def _stated_units(table: Table, capacity: int, under_header: str | None) -> set[str]:
    """What the header says. A row that holds only the unit overrules the names."""
    heading = table.headings[capacity]
    for cell in filter(None, (under_header, *heading.below)):
        if unit := power.power_unit(cell):
            return {unit} if power.scale_in(heading.name) == 1 else power.units_in(f"{heading.name} {cell}")
    own = " ".join([heading.name, *heading.below])
    return power.units_in(own) or power.units_in(heading.full)


def _title_phrases(table: Table) -> list[str]:
    return [phrase.strip(" .") for title in table.titles for phrase in _UNIT_IN_TITLE.findall(title)]


def _holds_units(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.sample if column < len(row) and read_number(row[column])]
    return sum(len(cell) > 1 and bool(power.power_unit(cell)) for cell in cells) > len(cells) / 2


def _unit_columns(table: Table, capacity: int) -> list[int]:
    return unit_columns(table, capacity, filter(partial(_holds_units, table), range(len(table.names))))


def column_factors(
    entries: list[Entry],
    table: Table,
    capacity: int,
    unit: str | None,
    under_header: str | None,
    report: Report,
) -> list[float]:
    """MW per unit of the capacity column, for each entry."""
    name, full = table.names[capacity], table.headings[capacity].full
    stated = _stated_units(table, capacity, under_header)
    in_cells = {entry.reading.unit for entry in entries if entry.reading and entry.reading.is_number}
    if unit is not None:
        factor = given_factor(unit, report)
        if any(not math.isclose(power.megawatts(each), factor) for each in stated):
            report.notes.append(f"Capacities are in {unit}, as unit says, although the column is {name!r}.")
        if own := sorted(each for each in in_cells if each and power.megawatts(each) != factor):
            report.inferences.append(f"Cells that name {own[0]} keep that unit, although unit says {unit}.")
        return [factor] * len(entries)
    phrases = _title_phrases(table)
    scaling = [
        phrase for phrase in phrases if power.scale_in(phrase) != 1 and not re.search(r"\w{4} \w", phrase)
    ]
    if power.is_unclear(full) or len(stated) > 1:
        report.problem("unit", f"names no single unit of power in {full!r}. {_SET_UNIT}")
    elif stated:
        (unit,) = stated
        if scaling and power.scale_in(unit) == 1:
            report.problem("unit", f"says {scaling[0]!r} in its title and {unit} in {name!r}. {_SET_UNIT}")
        if power.megawatts(unit) != 1:
            report.notes.append(f"Capacities are converted from {unit}, as the header of {name!r} says.")
        if power.scale_in(unit) != 1:
            report.inferences.append(f"{full!r} is read as counting in {unit}. Set unit if it does not.")
        return [power.megawatts(unit)] * len(entries)
    elif len(beside := _unit_columns(table, capacity)) > 1:
        both = listing(table.names[column] for column in beside)
        remedy = f"Rename the one for the capacities to {f'{name} unit'!r}, or set unit."
        report.problem("unit", f"has several columns of units: {both}. {remedy}")
    elif beside:
        return _factors_by_row(entries, table, beside[0], report)
    elif not in_cells or "" in in_cells:
        return [_title_factor(phrases, scaling, name, report)] * len(entries)
    return [1.0] * len(entries)


def _title_factor(phrases: list[str], scaling: list[str], name: str, report: Report) -> float:
    units = {unit for phrase in phrases if (unit := power.power_unit(phrase))}
    if len(units) > 1 or (scaling and not units):
        report.problem("unit", f"names no unit in {name!r}, and no single one in its title. {_SET_UNIT}")
    elif units - {"MW"}:
        report.inferences.append(
            f"Capacities are in {min(units)}, as the title says. Set unit if they are not."
        )
        return power.megawatts(min(units))
    report.notes.append(f"The column {name!r} names no unit, so it is taken as MW. Set unit if it is not.")
    return 1.0


def _factors_by_row(entries: list[Entry], table: Table, column: int, report: Report) -> list[float]:
    """The factor is NaN where a row's unit is missing."""
    report.inferences.append(
        f"Each capacity has the unit in {table.names[column]!r}. Set unit if it has not."
    )
    cells = [entry.cell(column) for entry in entries]
    units = {cell: power.power_unit(cell) for cell in set(cells)}
    factors = {cell: power.megawatts(unit) if unit else math.nan for cell, unit in units.items()}
    return [factors[cell] for cell in cells]


def other_columns(entries: list[Entry], table: Table, but: int) -> Iterator[list[tuple[int, Any]]]:
    for column in range(len(table.names)):
        if column != but:
            yield [(entry.row, entry.cells[column]) for entry in entries]


@dataclass
class Faults:
    """What is wrong with capacities, by row. A fault matters if its row counts, or others depend on it."""

    by_row: dict[int, str]
    blamed: list[int]
    undecided: set[int]

    def report(self, counting: list[Entry], entries: list[Entry], capacity: int, report: Report) -> None:
        rows = {entry.row for entry in counting}
        if rows & self.undecided:
            rows.update(self.blamed)
        bad = [entry for entry in entries if entry.row in rows and entry.row in self.by_row]
        faults = {entry.row: (entry.cells[capacity], self.by_row[entry.row]) for entry in bad}
        report.bad_cells("capacity_column", faults, "a bad capacity")


def measure(
    entries: list[Entry], factors: list[float], table: Table, capacity: int, report: Report
) -> Faults:
    """Set each entry's MW."""
    readings = ((entry.row, entry.reading) for entry in entries if entry.reading)
    decimals = decide_decimals(
        readings, table.names[capacity], table, other_columns(entries, table, capacity)
    )
    if "," in decimals.shown:
        report.notes.append(
            f"Capacities have decimal commas{' and decimal points' * ('.' in decimals.shown)}."
        )
    report.inferences += decimals.notes
    faults = Faults(decimals.faults, decimals.blamed, set())
    for entry, factor in zip(entries, factors, strict=True):
        if entry.reading is None:
            continue
        value = decimals.value(entry.reading)
        if not entry.reading.is_number:
            faults.by_row[entry.row] = "is not a number. Write a number there, or leave the cell blank."
            if entry.row == table.header_rows[-1] + 1:
                rows = [*table.header_rows, entry.row]
                faults.by_row[entry.row] += f" If the row is part of the header, set header = {rows}."
            continue
        if value is None:
            faults.undecided.add(entry.row)
            continue
        factor = power.megawatts(entry.reading.unit) if entry.reading.unit else factor
        if math.isnan(factor):
            faults.by_row[entry.row] = "has no unit of power beside it. Write one there, or set unit."
        elif 0 <= value * factor < math.inf:
            entry.megawatts = value * factor
        else:
            faults.by_row[entry.row] = "is negative or infinite. Write a capacity of zero or more."
    return faults
