"""Find a header among a grid's first rows, and name the columns from its one or several rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median_low

from capexopt.tables.cells import fold, has_letters, split_heading
from capexopt.tables.grid import Span
from capexopt.tables.numbers import read_number

_MOST_ROWS = 2  # that a header takes in above, and below, the row that has its names
_ROWS_COMPARED = 20  # under a header, to see which columns hold numbers
_VALUE = re.compile(r"[^\w(\[]{0,3}\d")  # it starts like a number or a date
_YEAR = re.compile(r"\b(?:19|20)\d\d\b")
_AMOUNT = re.compile(r"\d(?<!000) ?[kMG]W")  # as in "approx. 300 MW"; "1000 kW" can be a unit
_BRACKETED = re.compile(r"[(\[].+[)\]]", re.DOTALL)


@dataclass(frozen=True)
class Wanted:
    """What the caller looks for in a table."""

    columns: Sequence[str] = ()
    values: Sequence[str] = ()  # text that it expects among the cells
    any_column: bool = False  # whether one of `columns` is enough, with or without a unit in brackets
    is_unit: Callable[[str], bool] = lambda cell: False  # whether a cell under a heading is just a unit

    def spelling(self, name: str) -> str:
        return fold(split_heading(name)[0] if self.any_column else name)


@dataclass(frozen=True)
class Heading:
    """What the rows of a header say of one column."""

    name: str  # in the row that has the names
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (*self.above, self.name, *self.below))))

    @property
    def full(self) -> str:
        return " ".join(self.parts)

    @property
    def spellings(self) -> list[str]:
        """Each row's part, and those of neighbouring rows joined."""
        parts = self.parts
        return [" ".join(parts[i:j]) for i in range(len(parts)) for j in range(i + 1, len(parts) + 1)]


@dataclass(frozen=True)
class Header:
    places: range | tuple[int, ...]  # of its rows, among the grid's first rows
    main: int  # the place of the row that has the names
    headings: list[Heading]


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _words(cell: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]{2,}", cell.casefold()))


def _holds_numbers(body: list[list[str]], column: int) -> bool:
    cells = [cell for row in body if (cell := _cell(row, column))]
    return sum(bool(_VALUE.match(cell)) for cell in cells) > len(cells) / 2


def _splits_a_heading(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether one heading stands over several words or years, as "Capacity" over "AC" and "DC"."""
    if any(_VALUE.match(cell) and not _YEAR.search(cell) for cell in lower):
        return False
    return any(
        _cell(upper, column - 1) and not _cell(upper, column) and lower[column - 1] and lower[column]
        for column in range(1, len(lower))
    )


class HeaderFinder:
    """`rows` are a grid's first rows as text, and `spans` the merged cells among them, by place."""

    def __init__(self, rows: list[list[str]], spans: Sequence[Span], wanted: Wanted) -> None:
        self.rows = rows
        self.spans = spans
        self.wanted = wanted
        self.names = {wanted.spelling(name) for name in wanted.columns}

    def matches(self, names: Sequence[str]) -> int:
        return len(self.names.intersection(map(self.wanted.spelling, filter(None, names))))

    def find(self) -> Header:
        main = self._likeliest(range(len(self.rows)))
        first = last = main
        while last - main < _MOST_ROWS and self._continues(main, last + 1):
            last += 1
        while main - first < _MOST_ROWS and self._leads(first - 1, main):
            first -= 1
        return self._header(range(first, last + 1), main)

    def at(self, places: tuple[int, ...]) -> Header:
        return self._header(places, self._likeliest(places))

    def _likeliest(self, places: Sequence[int]) -> int:
        filled = [sum(map(bool, row)) for row in self.rows]
        usual = median_low([count for count in filled if count > 1] or [1])

        def likeness(place: int) -> tuple[int, bool, bool]:
            row = self.rows[place]
            return self.matches(row), any(map(has_letters, row)), filled[place] > usual / 2

        return max(places, key=likeness)

    def _joined(self, upper: int) -> bool:
        """Whether a merged cell ties a row to the next. A taller one is a remark beside the table."""
        low = (span.rows for span in self.spans if len(span.rows) <= _MOST_ROWS + 1)
        return any(upper in rows and upper + 1 in rows for rows in low)

    def _continues(self, main: int, place: int) -> bool:
        """Whether a row under the names is more of the header: units, a second language or subheadings."""
        if place >= len(self.rows) or not any(self.rows[place]):
            return False
        names, row = self.rows[main], self.rows[place]
        body = [each for each in self.rows[place + 1 : place + 1 + _ROWS_COMPARED] if any(each)]
        has_values = any(map(_VALUE.match, row))
        lead = next((column for column, name in enumerate(names) if name), 0)
        indented = not _cell(row, lead) and any(_cell(each, lead) for each in body)
        if self._joined(place - 1) and (indented or not has_values):
            return True
        if indented and (_splits_a_heading(names, row) or self._holds_only_units(row, body[0])):
            return True
        return not has_values and self._names_numbers(names, row, body)

    def _holds_only_units(self, row: list[str], next_row: list[str]) -> bool:
        """As "1000 kW" does, unless the next row is "500 kW"."""
        filled = [cell for cell in row if cell]
        like_next = any(_VALUE.match(cell) and _words(cell) & _words(" ".join(next_row)) for cell in filled)
        return all(map(self.wanted.is_unit, filled)) and not like_next

    def _names_numbers(self, names: list[str], row: list[str], body: list[list[str]]) -> bool:
        """Whether the row's words over columns of numbers are headings, and not remarks such as "tbd"."""
        words = {
            column: cell
            for column, cell in enumerate(row)
            if (has_letters(cell) or "%" in cell) and read_number(cell) and _holds_numbers(body, column)
        }
        if not words or any(map(_AMOUNT.search, words.values())):
            return False
        for column, cell in words.items():
            name = _cell(names, column)
            both_have_units = split_heading(name)[1] and split_heading(cell)[1]
            if (
                both_have_units
                or self.wanted.is_unit(cell)
                or _words(cell) & _words(name)
                or self.matches([cell])
            ):
                return True
        repeats_a_name = any(cell and cell == name for cell, name in zip(row, names, strict=False))
        names_every_column = all(row) and len(set(words.values())) == len(words) > 1
        return repeats_a_name or names_every_column or all(map(_BRACKETED.fullmatch, filter(None, row)))

    def _leads(self, place: int, main: int) -> bool:
        """Whether a row over the names is more of the header, and not a title."""
        if place < 0 or not any(self.rows[place]):
            return False
        row = self.rows[place]
        if self._joined(place):
            return True
        filled = [column for column, cell in enumerate(row) if cell]
        if not all(has_letters(row[column]) for column in filled):
            return False
        lead = next((column for column, name in enumerate(self.rows[main]) if name), 0)
        return filled[-1] > lead and (len(filled) > 1 or filled[0] > lead)

    def _spread(self, place: int, lower: Sequence[str]) -> list[str]:
        """A header row, with each heading repeated over the subheadings in `lower` that it stands for."""
        row = self.rows[place] + [""] * (len(lower) - len(self.rows[place]))
        spans = [span for span in self.spans if place in span.rows]
        for span in spans:
            for column in span.columns[: max(0, len(row) - span.columns.start)]:
                row[column] = _cell(self.rows[span.rows.start], span.columns.start)
        if not spans:  # a CSV file keeps a merged cell only in its first column
            for column in range(1, len(lower)):
                if not row[column] and lower[column - 1] and lower[column]:
                    row[column] = row[column - 1]
        return row

    def _header(self, places: range | tuple[int, ...], main: int) -> Header:
        if len(places) == 1:
            return Header(places, main, [Heading(name) for name in self.rows[main]])
        lowest = self.rows[places[-1]]
        rows = {place: self._spread(place, lowest) for place in places}
        headings = []
        for column in range(max(len(rows[place]) for place in places if place >= main)):
            above = tuple(_cell(rows[place], column) for place in places if place < main)
            below = tuple(_cell(rows[place], column) for place in places if place > main)
            headings.append(Heading(_cell(rows[main], column), above, below))
        return Header(places, main, headings)
