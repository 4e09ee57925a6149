"""Blank cells that may mean "as above", and capacities that are merged over several rows."""

import json

from capexopt.scenario.register.entries import Columns, Entry
from capexopt.scenario.register.report import Keys, Report, rows_in_words
from capexopt.tables import Table
from capexopt.tables.cells import listing
from capexopt.tables.filling import filled_down, written_once
from capexopt.tables.filtering import filter_key, keys_of

_MANY = 0.25  # of a column's cells; fewer blanks are more likely gaps in the data
_SOME = 0.05  # and fewer than these are not worth a note in the owners' column


def _is_indented(blank: list[Entry], column: int) -> bool:
    """Whether the rows are blank to the left too, as in an outline. A running number does not count."""
    return all(
        not entry.cell(left) or entry.cell(left).isdecimal() for entry in blank for left in range(column)
    )


def check_blanks(entries: list[Entry], table: Table, columns: Columns, keys: Keys, report: Report) -> None:
    """Stop, or leave a note, where filling a column down would change the fleet."""
    if table.options.fill_down == ():
        return
    wanted = {
        column: set().union(*map(keys_of, values))
        for column, values in zip(columns.filters, keys.where.values(), strict=True)
    }
    doubtful: dict[int, list[int]] = {}
    for column in dict.fromkeys([*columns.filters, columns.owner]):
        if column is None or column in columns.filled_down:
            continue
        cells = [entry.cell(column) for entry in entries]
        if not written_once(cells):
            continue
        blank = [entry for entry, cell in zip(entries, cells, strict=True) if not cell and entry.reading]
        if column in wanted:
            above = dict(zip((entry.row for entry in entries), filled_down(cells, True), strict=True))
            kept = {value for value in set(cells) if filter_key(value) in wanted[column]}
            changed = [entry.row for entry in blank if above[entry.row] in kept and "" not in kept]
        else:
            changed = [entry.row for entry in blank if entry.selected or doubtful]
        if not changed:
            continue
        many, indented = len(blank) >= _MANY * len(entries), _is_indented(blank, column)
        if column in wanted:
            is_likely = many or (indented and len(blank) > 1)
        else:
            is_likely = bool(doubtful) or (many and indented and len(blank) > 1)
        if is_likely:
            doubtful[column] = changed
        elif column in wanted or len(blank) >= _SOME * len(entries):
            report.inferences.append(
                f"{table.names[column]!r} is taken as unknown in {rows_in_words(changed, 'left blank')}. "
                "If a blank means the cell above it, set fill_down."
            )
    if doubtful:
        places = " and ".join(f"{table.names[c]!r} in row {listing(rows, 5)}" for c, rows in doubtful.items())
        names = json.dumps([table.names[c] for c in (*columns.filled_down, *doubtful)], ensure_ascii=False)
        remedy = f"Set fill_down = {names} if they do, or fill_down = [] if they are unknown."
        report.problem(
            "fill_down", f"leaves blank {places}, and the blanks may mean the cell above. {remedy}"
        )


def count_merged_once(entries: list[Entry], table: Table, columns: Columns, report: Report) -> list[Entry]:
    """The entries without those that only repeat a capacity which is merged over several rows."""
    if not table.copies:
        return entries
    first: dict[int, Entry] = {}
    kept, repeats, unshared = [], [], []
    for entry in entries:
        source = table.copies.get((entry.row, columns.capacity), entry.row)
        lead = first.setdefault(source, entry)
        has_own_share = columns.share is not None and (entry.row, columns.share) not in table.copies
        if lead is entry or has_own_share:
            kept.append(entry)
            continue
        repeats.append(entry.row)
        other_owner = entry.owner not in ("", lead.owner) and (entry.selected or lead.selected)
        differs = any(entry.cell(column) not in ("", lead.cell(column)) for column in columns.filters)
        if other_owner or (differs and entry.selected != lead.selected):
            unshared.append(entry.row)
    if unshared:
        report.problem(
            "capacity_column",
            f"has one merged capacity for rows that differ in owner or filter (row {listing(unshared, 5)}). "
            "Give each row its own capacity, or set share_column.",
        )
    if repeats:
        report.inferences.append(
            f"Counted once the capacity of {rows_in_words(repeats, 'merged with the row above')}."
        )
    return kept
