"""Find the table in a file: its sheet or separator, its header and its columns."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from statistics import median_low

import pandas as pd

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.register.cells import fold, has_letters, listing, text
from capexopt.scenario.register.files import Grid, Row, UnreadableError, open_grids

_SAMPLE_ROWS = 200


class Table:
    """A grid from its header down. `sample` holds the first rows, as text."""

    def __init__(self, grid: Grid, columns: Sequence[str]) -> None:
        self.grid = grid
        self.failure: UnreadableError | None = None  # matters only if this grid is the one chosen
        self._head: list[Row] = []
        try:
            for row in islice(grid.rows, _SAMPLE_ROWS):
                self._head.append(row)
        except UnreadableError as error:
            self.failure = error
        rows = [[text(cell) for cell in row] for row in self._head] or [[]]
        wanted = {fold(name) for name in columns}
        filled = [sum(map(bool, row)) for row in rows]
        usual = median_low([count for count in filled if count > 1] or [1])

        def likeness(i: int) -> tuple[int, bool, bool]:
            matches = len(wanted.intersection(map(fold, filter(None, rows[i]))))
            return matches, any(map(has_letters, rows[i])), filled[i] > usual / 2

        self._start = max(range(len(rows)), key=likeness)
        self.header_row = self._start + grid.first_row
        self.header = rows[self._start]
        self.matches, is_named, _ = likeness(self._start)
        self.sample = [row for row in rows[self._start + 1 :] if any(row)]
        even = sum(len(row) == len(self.header) for row in self.sample) / max(1, len(self.sample))
        self.fit = (self.matches, is_named, filled[self._start] > 1, even, filled[self._start])

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row under the header that is not empty, with its number as a spreadsheet shows it."""
        width = len(self.header)
        rows = chain(self._head[self._start + 1 :], self.grid.rows)
        for number, row in enumerate(rows, self.header_row + 1):
            if number - self.header_row > limits.REGISTER_ROWS:
                raise UnreadableError(f"has more than {limits.REGISTER_ROWS:,} rows. Keep only those needed.")
            if any(map(text, row)):
                yield number, row if len(row) >= width else [*row, *[None] * (width - len(row))]

    def overflows(self, row: Row) -> bool:
        """Whether a line of text has more cells than the header, so that its cells may have shifted."""
        width = len(self.header)
        return len(row) > width and bool(self.grid.separator) and any(map(text, row[width:]))

    def position(self, name: str) -> int:
        """Where a column is. The LookupError reads on from the file's name."""
        found = [i for i, cell in enumerate(self.header) if cell and fold(cell) == fold(name)]
        found = [i for i in found if self.header[i] == name.strip()] or found
        if len(found) > 1:
            raise LookupError(f"has {len(found)} columns named {name!r}. Rename all but one.")
        if not found:
            raise LookupError(
                f"has no column {name!r}. Use one of the nearest: {nearest(name, self.header)}."
            )
        return found[0]


def nearest(name: str, known: Sequence[str], most: int = 10) -> str:
    """The known names, those most like `name` first."""
    names = {fold(each)[:100]: each for each in known[:5000] if each}
    close = get_close_matches(part := fold(name)[:100], names, n=most + 1, cutoff=0)
    ranked = dict.fromkeys([*(each for each in names if part in each), *close])
    return listing((names[each] for each in ranked), most)


def find_tables(source: Path | pd.DataFrame, columns: Sequence[str], sheet: str | None = None) -> list[Table]:
    """The table that has most of `columns`, or several if sheets tie. LookupError for an unknown sheet."""
    grids = open_grids(source)
    sheets = [grid.sheet for grid in grids if grid.sheet is not None]
    if sheet is not None:
        if not sheets:
            raise LookupError("is not an Excel workbook, so it has no sheets. Remove sheet.")
        grids = [g for g in grids if g.sheet == sheet] or [g for g in grids if fold(g.sheet) == fold(sheet)]
        if not grids:
            raise LookupError(f"has no sheet {sheet!r}. Use one of: {nearest(sheet, sheets)}.")
    tables = [Table(grid, columns) for grid in grids]
    if not sheets:
        # Too many columns at one separator would otherwise pass as one long cell at another.
        best = max(tables, key=lambda table: table.fit, default=None)
        unsplit = best is not None and not best.matches and len(best.header) < 2
        tables = [table for table in tables if unsplit and table.failure] or ([best] if best else [])
    ranks = [(table.matches, bool(table.sample), not table.grid.hidden) for table in tables]
    top = max(ranks, default=None)
    tables = [table for table, rank in zip(tables, ranks, strict=True) if rank == top]
    if tables and tables[0].failure:
        raise tables[0].failure
    if not tables or not any(tables[0].header):
        raise UnreadableError("is empty. Give a table with a header and rows under it.")
    return tables


def read_table(path: Path, columns: Sequence[str] = (), *, key: str = "file") -> pd.DataFrame:
    """Any table, however it was saved: trimmed text or native cells, None for blanks, no empty rows.

    `columns` are names to look for, which need not all be there; those found take the spelling given.
    Of several sheets that fit equally, the first is read. Problems start with `key`.
    """
    try:
        table = find_tables(Path(path), columns)[0]
        spelling = {fold(name): name for name in columns}
        kept = {i: spelling.get(fold(name), name) for i, name in enumerate(table.header) if name}
        names = list(kept.values())
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise UnreadableError(f"has several columns named {listing(repeated)}. Rename all but one.")
        rows = []
        for number, row in table.rows():
            if table.overflows(row):
                raise UnreadableError(
                    f"has more cells in row {number} than in its header. Quote cells that hold the separator."
                )
            cells = [(text(row[i]) or None) if isinstance(row[i], str) else row[i] for i in kept]
            if any(cell is not None for cell in cells):
                rows.append(cells)
    except UnreadableError as error:
        raise ScenarioError(f"{key}: {Path(path).name} {error}") from None
    return pd.DataFrame(rows, columns=names, dtype=object)
