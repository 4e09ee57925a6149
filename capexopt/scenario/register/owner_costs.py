"""Each owner's cost factor or discount rate, from a column that gives one for each row."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from capexopt.scenario.fleets import COST_FACTORS, DISCOUNT_RATES
from capexopt.scenario.register.capacities import other_columns
from capexopt.scenario.register.entries import Entry
from capexopt.scenario.register.report import Report, rows_in_words
from capexopt.scenario.register.shares import Holding
from capexopt.tables import Table
from capexopt.tables.cells import counted, listing
from capexopt.tables.decimals import decide_decimals
from capexopt.tables.numbers import read_number

_PERCENT = {"%", "percent", "pct", "%/year", "%/a", "%p.a."}


class Trait(NamedTuple):
    """Something in which owners differ."""

    key: str
    noun: str
    bounds: tuple[float, float]
    example: str
    default: float | None  # for an owner that has none
    least_percentage: float  # under a heading in %, a smaller number may be a fraction


COST_FACTOR = Trait("cost_factor_column", "cost factor", COST_FACTORS, '1.1 or "110 %"', 1.0, 10.0)
DISCOUNT_RATE = Trait("discount_rate_column", "discount rate", DISCOUNT_RATES, '0.07 or "7 %"', None, 0.5)


def _values_by_row(
    entries: list[Entry], column: int, trait: Trait, table: Table, report: Report
) -> dict[int, float]:
    """The value of each row that has one."""
    cells = {entry.row: entry.written(column) for entry in entries}
    readings = {row: reading for row, cell in cells.items() if (reading := read_number(cell))}
    name = table.names[column]
    decimals = decide_decimals(readings.items(), name, table, other_columns(entries, table, column))
    report.inferences += decimals.notes
    bare = [decimals.value(reading) or 0.0 for reading in readings.values() if not reading.unit]
    heading = table.headings[column].full.casefold()
    in_percent = bool(bare) and ("%" in heading or "percent" in heading)
    if in_percent and (small := [value for value in bare if 0 < value < trait.least_percentage]):
        remedy = "Write % in the cells if they are percentages, or else take it out of the heading."
        report.problem(trait.key, f"has {small[0]:g} in {name!r}, which may be a fraction. {remedy}")
        return {}
    if in_percent:
        report.inferences.append(f"The numbers in {name!r} are read as percentages, as its heading says.")

    least, most = trait.bounds
    values, faults = {}, dict(decimals.faults)
    for row, reading in readings.items():
        unit = reading.unit.replace(" ", "").casefold()
        value = decimals.value(reading)
        if not reading.is_number or reading.currency or (unit and unit not in _PERCENT):
            faults[row] = f"is no {trait.noun}. Write it like {trait.example}."
        elif value is not None:
            values[row] = value / 100 if unit or in_percent else value
            if not least <= values[row] <= most:
                faults[row] = f"is not from {least:g} to {most:g}. Write it like {trait.example}."
    report.bad_cells(trait.key, {row: (cells[row], fault) for row, fault in sorted(faults.items())})
    return values


def _mean(values: list[float], megawatts: list[float]) -> float:
    if min(values) == max(values):
        return values[0]
    return float(np.average(values, weights=megawatts if sum(megawatts) else None))


def owners_values(
    holdings: list[Holding], column: int | None, trait: Trait, table: Table, report: Report
) -> tuple[float, ...]:
    """One value for each producer, in the fleet's order. Empty if there is no such column, or a fault."""
    if column is None:
        return ()
    entries = list({holding.entry.row: holding.entry for holding in holdings}.values())
    problems_before = len(report.problems)
    by_row = _values_by_row(entries, column, trait, table, report)
    if len(report.problems) > problems_before:
        return ()
    if not by_row:
        report.problem(trait.key, f"has no {trait.noun} for any plant that is kept. Name another column.")
        return ()
    by_owner: dict[str, list[Holding]] = defaultdict(list)
    for holding in holdings:
        by_owner[holding.producer].append(holding)

    values, mixed, lacking, blank_rows = [], [], [], set()
    for owner, held in by_owner.items():
        given = [holding for holding in held if holding.entry.row in by_row]
        own = [by_row[holding.entry.row] for holding in given]
        if not own:
            lacking.append(owner)
            values.append(trait.default or 0.0)
            continue
        values.append(_mean(own, [holding.megawatts for holding in given]))
        blank_rows |= {holding.entry.row for holding in held} - by_row.keys()
        if len(set(own)) > 1:
            mixed.append(owner)

    if mixed:
        report.inferences.append(
            f"The {trait.noun} is the mean of its rows, weighted by capacity, for "
            f"{counted(len(mixed), 'owner')} whose rows differ: {listing(mixed, 5)}."
        )
    if blank_rows:
        where = rows_in_words(sorted(blank_rows), f"with no {trait.noun}")
        report.inferences.append(f"The owner's other rows stand in for {where}.")
    if lacking and trait.default is None:
        rows = listing([by_owner[owner][0].entry.row for owner in lacking], 5)
        remedy = "Write one in a row of each owner."
        report.problem(trait.key, f"has no {trait.noun} for {listing(lacking, 5)} (row {rows}). {remedy}")
    elif lacking:
        report.inferences.append(
            f"The {trait.noun} is taken as {trait.default:g} for {counted(len(lacking), 'owner')} "
            f"with none: {listing(lacking, 5)}."
        )
    return tuple(values)
