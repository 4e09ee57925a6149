"""A grid from its header down: named columns and numbered rows."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any

from capexopt import limits
from capexopt.tables.cells import fold, has_letters, listing, nearest, split_heading, text
from capexopt.tables.grid import Grid, Layout, Row, Span, reporting_damage, require_at_most
from capexopt.tables.headers import HeaderFinder, Wanted
from capexopt.tables.numbers import is_number
from capexopt.tables.options import HEADER_WITHIN, Options, TableError

_CONTINUED = re.compile(r"\(cont[^)]*\)", re.IGNORECASE)  # after a heading on a later page
_USUAL = 0.25  # of the first rows: so many show what each column holds


def shifted_cells(rows: Iterable[int]) -> str:
    return (
        f"has more cells in row {listing(rows, 5)} than in its header. Quote cells that hold the separator."
    )


def _stem(heading: str) -> str:
    return fold(split_heading(heading)[0])


class Table:
    """`sample` holds the first rows under the header as text, and `notes` what was inferred."""

    def __init__(self, grid: Grid, wanted: Wanted, options: Options) -> None:
        self.grid = grid
        self.options = options
        self.notes = list(grid.notes)
        self.failure: TableError | None = None  # matters only if this grid is the one chosen
        self.copies: dict[tuple[int, int], int] = {}  # (row, column) in a merged cell: the row of its value
        self._head: list[Row] = []
        self.layout = Layout()
        try:
            self._read_head()
        except TableError as error:
            self.failure = error
        rows = [[text(cell) for cell in row] for row in self._head] or [[]]
        finder = HeaderFinder(rows, self._spans_by_place(), wanted)
        places = tuple(number - grid.first_row for number in options.header or ())
        if places and not 0 <= places[0] <= places[-1] < len(rows):
            remedy = f"Correct {options.spelled('header')}."
            self.failure = self.failure or TableError(
                f"has no row {listing(options.header or ())}. {remedy}", "header"
            )
            places = ()
        header = finder.at(places) if places else finder.find()
        self._body = header.places[-1] + 1
        self.headings = header.headings
        self.header_row = header.main + grid.first_row
        self.header_rows = [place + grid.first_row for place in header.places]
        self.titles = [cell for row in rows[: header.places[0]] for cell in row if cell]
        self.names = [heading.name or heading.full for heading in self.headings]
        self.sample = [row for row in rows[self._body :] if any(row)]
        self.matches = finder.matches([name for heading in self.headings for name in heading.spellings])
        self._note_header()

    def _read_head(self) -> None:
        for row in islice(self.grid.rows, HEADER_WITHIN):
            self._head.append(row)
        with reporting_damage():
            self.layout = self.grid.layout()
        if rows := sorted({row for row, _ in self.layout.uncalculated}):
            self.notes.append(f"Formulas that were saved without a value are blank (row {listing(rows, 5)}).")

    def _spans_by_place(self) -> list[Span]:
        first = self.grid.first_row
        return [
            Span(range(span.rows.start - first, span.rows.stop - first), span.columns)
            for span in self.layout.merged
            if 0 <= span.rows.start - first < len(self._head)
        ]

    def _note_header(self) -> None:
        if self.options.header is None and self.header_rows != [self.grid.first_row]:
            rows = f"row{'s' * (len(self.header_rows) > 1)} {listing(self.header_rows)}"
            self.notes.append(
                f"The header is taken to be {rows}. Set {self.options.spelled('header')} if not."
            )

    @property
    def form(self) -> str:
        """How the file was read, in a few words."""
        member = f"{self.grid.member}, " if self.grid.member else ""
        header = f", header in row {self.header_row}" * (self.header_row > self.grid.first_row)
        return f"{member}{self.grid.form}{header}"

    @property
    def fit(self) -> tuple[Any, ...]:
        """How much this looks like a table, to choose between separators."""
        named = sum(map(bool, self.names))
        even = sum(len(row) == len(self.names) for row in self.sample) / max(1, len(self.sample))
        return self.matches, any(map(has_letters, self.names)), named > 1, even, named

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row under the header that is not empty, with its number as a spreadsheet shows it.

        The rows can be read once. A merged cell holds for all that it covers, which `copies` records.
        """
        width, cells = len(self.names), 0
        first = self._body + self.grid.first_row
        starting = defaultdict(list)
        for span in self.layout.merged:
            starting[span.rows.start].append(span)
        covering: list[tuple[Span, Any]] = []
        hidden, unseen = set(self.layout.hidden_rows), []
        for number, row in enumerate(chain(self._head[self._body :], self.grid.rows), first):
            require_at_most(number - first + 1, limits.TABLE_ROWS, "rows")
            if len(row) < width:
                row = [*row, *[None] * (width - len(row))] if row else ()
            if starting:
                covering = [(span, value) for span, value in covering if number in span.rows]
                begun = [span for span in starting.get(number, ()) if span.columns.start < len(row)]
                covering += [(span, row[span.columns.start]) for span in begun]
            if not any(map(text, row)):
                continue
            if number in hidden:
                unseen.append(number)
            cells += len(row)
            require_at_most(cells, limits.TABLE_CELLS, "cells")
            yield number, self._unmerged(number, row, covering) if covering else row
        if unseen:
            self.notes.append(
                f"Rows that the sheet hides or filters out are read too (row {listing(unseen, 5)})."
            )
        if self.copies:
            rows = sorted({number for number, _ in self.copies})
            self.notes.append(f"Merged cells hold for all that they cover (row {listing(rows, 5)}).")

    def _unmerged(self, number: int, row: Row, covering: list[tuple[Span, Any]]) -> Row:
        if sum(map(bool, map(text, row))) == 1 and all(len(span.rows) == 1 for span, _ in covering):
            return row  # a heading or a footnote, spread across the table
        filled = list(row)
        for span, value in covering:
            for column in range(span.columns.start, min(span.columns.stop, len(row))):
                is_copy = (number, column) != (span.rows.start, span.columns.start)
                if is_copy and text(value):
                    filled[column] = value
                    self.copies[number, column] = span.rows.start
        return filled

    def overflows(self, row: Row) -> bool:
        """Whether a line of text has more cells than the header, so that its cells may have shifted.

        A spreadsheet pads some lines with empty cells. Those count only if a number has moved among words.
        """
        width = len(self.names)
        if len(row) <= width or not self.grid.separator:
            return False
        return any(map(text, row[width:])) or any(is_number(row[each]) for each in self._without_numbers)

    @cached_property
    def _without_numbers(self) -> list[int]:
        """The columns that hold no number in the lines of the header's length, if those are many."""
        usual = [row for row in self.sample if len(row) == len(self.names) and any(map(is_number, row))]
        if len(usual) < _USUAL * len(self.sample):
            return []
        return [
            place for place, cells in enumerate(zip(*usual, strict=True)) if not any(map(is_number, cells))
        ]

    def require_no_overflow(self, number: int, row: Row) -> None:
        if self.overflows(row):
            raise TableError(shifted_cells([number]))

    def require_same_header(self, number: int, row: Row, columns: Iterable[int], sure: bool = False) -> None:
        """Downloads that were pasted together repeat their header, perhaps with other columns or units.

        Unless the row is `sure` to be a header, only the names of columns show that.
        """
        if not sure and sum(_stem(text(cell)) in self._stems for cell in row) < min(2, len(self.names)):
            return
        for column in columns:
            cell, heading = _CONTINUED.sub("", text(row[column])), self.headings[column]
            if (
                cell
                and (sure or _stem(cell) in self._stems)
                and fold(cell) not in map(fold, heading.spellings)
            ):
                raise TableError(
                    f"has another header in row {number}, with {listing([cell])} in place of "
                    f"{listing([heading.full])}. Give its parts the same columns and units."
                )

    @cached_property
    def _stems(self) -> set[str]:
        return set(map(_stem, self.names)) - {""}

    def columns_to_fill(self) -> set[int]:
        """Where the columns that `fill_down` names are."""
        return {self.position(name, "fill_down") for name in self.options.fill_down or ()}

    def position(self, name: str, key: str = "file") -> int:
        """Where a column is. In a header of several rows, any row's name serves, and so do all joined."""
        columns = list(enumerate(self.headings))
        found = (
            [i for i, heading in columns if heading.name == name.strip() != ""]
            or [i for i, heading in columns if heading.name and fold(heading.name) == fold(name)]
            or [i for i, heading in columns if fold(name) in map(fold, heading.spellings)]
        )
        if len(found) == 1:
            return found[0]
        if not found:
            known = [*self.names, *(heading.full for heading in self.headings)]
            remedy = f"Use one of the nearest: {nearest(name, known)}."
            raise TableError(f"({self.grid.form}) has no column {name!r}. {remedy}", key)
        full = [self.headings[i].full for i in found]
        remedy = f"Use one of: {listing(full)}." if len(set(full)) == len(full) else "Rename all but one."
        raise TableError(f"({self.grid.form}) has {len(found)} columns named {name!r}. {remedy}", key)
