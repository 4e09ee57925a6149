"""Choose among a file's members, sheets and separators the table that has the columns wanted."""

from itertools import groupby
from pathlib import Path

import pandas as pd

from capexopt.tables.cells import fold, listing, nearest
from capexopt.tables.formats import open_grids
from capexopt.tables.grid import Grid
from capexopt.tables.headers import Wanted
from capexopt.tables.options import Options, TableError
from capexopt.tables.table import Table


def _require_options_apply(grids: list[Grid], options: Options) -> None:
    kinds = {
        "sheet": ("is not a workbook, so it has no sheets", any(grid.sheet is not None for grid in grids)),
        "member": ("is not a zip archive", any(grid.member for grid in grids)),
    }
    for key, (fault, applies) in kinds.items():
        if getattr(options, key) is not None and not applies:
            raise TableError(f"{fault}. Remove {options.spelled(key)}.", key)


def _named_sheet(grids: list[Grid], sheet: str) -> list[Grid]:
    found = [grid for grid in grids if grid.sheet == sheet]
    found = found or [grid for grid in grids if grid.sheet is not None and fold(grid.sheet) == fold(sheet)]
    if not found:
        sheets = [grid.sheet for grid in grids if grid.sheet is not None]
        raise TableError(f"has no sheet {sheet!r}. Use one of: {nearest(sheet, sheets)}.", "sheet")
    return found


def _best_split(tables: list[Table]) -> Table:
    """Of one text split at several separators, the table."""
    best = max(tables, key=lambda table: table.fit)
    if best.matches or len(best.names) > 1:
        return best
    # Too many columns at one separator would otherwise pass as one long cell at another.
    return next((table for table in tables if table.failure), best)


def _rivalry(tables: list[Table], options: Options) -> tuple[str, str, str]:
    """What the tables are, the option that chooses one, and their names."""
    members = dict.fromkeys(table.grid.member for table in tables)
    if len(members) > 1:
        return "files", options.spelled("member"), listing(members)
    return "sheets", options.spelled("sheet"), listing(table.grid.sheet for table in tables)


def find_table(source: Path | pd.DataFrame, wanted: Wanted, options: Options) -> Table:
    """The table that has most of the columns wanted. Raises TableError if there is none, or several."""
    grids = open_grids(source, options, [*wanted.columns, *wanted.values])
    _require_options_apply(grids, options)
    if options.sheet is not None:
        grids = _named_sheet(grids, options.sheet)
    tables = [
        _best_split([Table(grid, wanted, options) for grid in splits])
        for _, splits in groupby(grids, key=lambda grid: (grid.member, grid.sheet))
    ]

    def rank(table: Table) -> tuple[int, bool, bool]:
        matches = min(table.matches, 1) if wanted.any_column else table.matches
        return matches, bool(table.sample), not table.grid.hidden

    top = max(map(rank, tables), default=None)
    best = [table for table in tables if rank(table) == top]
    failures = [table.failure for table in tables if table.failure]
    if best and failures and (best[0].failure or not best[0].matches):
        raise best[0].failure or failures[0]
    if not best or not any(best[0].names):
        raise TableError("is empty. Give a table with a header and rows under it.")
    table = best[0]
    if len(best) > 1:
        kind, option, names = _rivalry(best, options)
        if kind == "files" or not wanted.any_column:
            key = "member" if kind == "files" else "sheet"
            raise TableError(f"has several {kind} that could be meant. Set {option} to one of: {names}.", key)
    if len(tables) > 1:
        kind, option, names = _rivalry([table, *(other for other in tables if other is not table)], options)
        table.notes.append(f"Of the {kind} {names}, only the first named is read. Set {option} for another.")
    return table
