"""From a register's file to its producers, step by step."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt.scenario.register import capacities, owner_costs, owners, power, years
from capexopt.scenario.register.blanks import check_blanks, count_merged_once
from capexopt.scenario.register.double_counts import compare_with_totals
from capexopt.scenario.register.entries import Columns, Entry, find_columns, read_entries
from capexopt.scenario.register.filters import of_selected_owners, select
from capexopt.scenario.register.parts import without_parts
from capexopt.scenario.register.report import Keys, Report, rows_in_words
from capexopt.scenario.register.share_columns import find_share_column, holdings_by_column
from capexopt.scenario.register.shares import Holding, holdings_by_cell
from capexopt.scenario.register.totals import find_totals, statistics_at_end
from capexopt.tables import Options, Table, TableError, Wanted, find_table
from capexopt.tables.cells import counted, text
from capexopt.tables.table import shifted_cells

_NOT_THE_SUM = "is labelled as a total but is not the sum. Delete the row, or rename its owner."


@dataclass(frozen=True)
class Register:
    """The producers of a register and their capacities in MW.

    `notes` say what was read and left out. They are part of the fingerprint of a sweep's folder, so rewording
    one orphans such folders. `inferences` say what was assumed and which key overrides it, and are free.
    The last four are empty unless their column was named.
    """

    owners: tuple[str, ...]
    capacities: tuple[float, ...]
    notes: tuple[str, ...]
    inferences: tuple[str, ...] = field(default=(), compare=False)
    first_years: tuple[float, ...] = ()  # each once, in order
    first_year_capacities: tuple[float, ...] = ()  # the MW that first ran in each of them
    cost_factors: tuple[float, ...] = ()  # by owner
    discount_rates: tuple[float, ...] = ()  # by owner


def _measured(
    table: Table, columns: Columns, keys: Keys, report: Report
) -> tuple[list[Entry], capacities.Faults]:
    """Every row that may be a plant, with its MW."""
    entries, remarks = read_entries(table, columns, report)
    under_header = None
    if entries and power.plain_unit(text(entries[0].cells[columns.capacity])):
        first = entries.pop(0)
        under_header = text(first.cells[columns.capacity])
        remarks = sorted([first.row, *remarks])
    factors = capacities.column_factors(entries, table, columns.capacity, keys.unit, under_header, report)
    report.rows("Left out", remarks, "of footnotes or headings")
    return entries, capacities.measure(entries, factors, table, columns.capacity, report)


def _holdings(table: Table, columns: Columns, keys: Keys, report: Report) -> list[Holding]:
    """Each owner's part of each row that counts."""
    entries, faults = _measured(table, columns, keys, report)
    if not entries:
        return []
    if shifted := [entry.row for entry in entries if table.overflows(entry.cells)]:
        report.problem("file", shifted_cells(shifted))
    if columns.share is None and columns.owner is not None and keys.shares is not False:
        sized = [entry for entry in entries if entry.megawatts]
        columns = replace(columns, share=find_share_column(sized, table, columns, report))
    select(entries, keys, columns, report)
    rows = count_merged_once(entries, table, columns, report)

    if statistics := statistics_at_end(rows, columns):
        report.inferences.append(f"Left out {rows_in_words(statistics, 'of means and the like')}.")
        rows = [entry for entry in rows if entry.row not in statistics]
    verdicts = find_totals(rows, table, columns)
    faults.by_row |= {row: _NOT_THE_SUM for row, verdict in verdicts.items() if verdict is None}
    report.rows(
        "Left out", [entry.row for entry in rows if entry.selected and verdicts.get(entry.row)], "of totals"
    )
    totals = [entry for entry in rows if verdicts.get(entry.row)]
    rows = [entry for entry in rows if not verdicts.get(entry.row)]
    counting = [entry for entry in rows if entry.selected and not table.overflows(entry.cells)]
    faults.report(counting, entries, columns.capacity, report)
    report.stop_if_faulty()

    rows = without_parts(rows, table, columns, keys.parts, report)
    report.stop_if_faulty()
    check_blanks(rows, table, columns, keys, report)
    kept = [entry for entry in rows if entry.selected]
    report.rows("Left out", [entry.row for entry in kept if not entry.reading], "with no capacity")
    report.rows("Counted", [e.row for e in kept if e.row in verdicts], "where a total's label is a name")

    # The rows that a filter leaves out also show how shares are written.
    plants = [entry for entry in rows if entry.reading]
    names = ["" if columns.owner is None else plant.cell(columns.owner) for plant in plants]
    if columns.share is not None:
        holdings = holdings_by_column(plants, names, columns.share, table, report)
    else:
        holdings = holdings_by_cell(plants, names, keys.shares is not False, report)
    holdings = [holding for holding in holdings if holding.entry.selected]
    compare_with_totals(holdings, totals, report)
    return of_selected_owners(holdings, keys, columns)


def _find(source: Path | pd.DataFrame, keys: Keys, options: Options) -> Table:
    names = [keys.capacity_column, *keys.where, keys.owner_column, keys.share_column]
    names += [keys.year_column, keys.cost_factor_column, keys.discount_rate_column]
    wanted = Wanted(
        columns=[name for name in names if name is not None],
        values=[value for values in keys.where.values() for value in values if isinstance(value, str)],
        is_unit=lambda cell: power.power_unit(cell) is not None,
    )
    return find_table(source, wanted, options)


def read_register(source: Path | pd.DataFrame, **given: Any) -> Register:
    """Read a register of plants and add up the capacity of each owner. Bad input raises ScenarioError.

    The keywords are the fields of `Keys` and of `Options`.
    """
    source = source if isinstance(source, pd.DataFrame) else Path(source)
    given = {name: value for name, value in given.items() if value is not None}
    options = Options(**{each.name: given.pop(each.name) for each in fields(Options) if each.name in given})
    keys = Keys(**given)
    report = Report(source.name if isinstance(source, Path) else "the DataFrame")
    if keys.unit is not None:
        capacities.given_factor(keys.unit, report)
    try:
        table = _find(source, keys, options)
        columns = find_columns(table, keys, report)
        holdings = _holdings(table, columns, keys, report)
    except TableError as error:
        report.problem(error.key, error.message)
    report.stop_if_faulty()
    owners.clear_placeholders(holdings, keys.no_owner, report)
    fleet = owners.add_up(holdings, keys.owner_column is not None, report)
    report.stop_if_faulty()
    by_year = {} if columns.year is None else years.capacity_by_year(holdings, columns.year, report)
    factors = owner_costs.owners_values(holdings, columns.cost_factor, owner_costs.COST_FACTOR, table, report)
    rates = owner_costs.owners_values(
        holdings, columns.discount_rate, owner_costs.DISCOUNT_RATE, table, report
    )
    report.stop_if_faulty()
    rows = len({holding.entry.row for holding in holdings})
    summary = (
        f"Read {report.name} ({table.form}): {counted(rows, 'row')}, "
        f"{round(sum(fleet.values()), 3):,} MW, {counted(len(fleet), 'producer')}."
    )
    return Register(
        owners=tuple(fleet),
        capacities=tuple(fleet.values()),
        notes=(summary, *report.notes),
        inferences=(*table.notes, *report.inferences),
        first_years=tuple(by_year),
        first_year_capacities=tuple(by_year.values()),
        cost_factors=factors,
        discount_rates=rates,
    )
