"""One file: the columns that are wanted from it, without its footnotes."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from capexopt.errors import ScenarioError
from capexopt.scenario.file_keys import listed
from capexopt.scenario.hours.request import HourFile, Where
from capexopt.scenario.hours.stamps import STAMP
from capexopt.scenario.hours.time_columns import dates_in, find_time_columns
from capexopt.scenario.hours.units import names_a_unit
from capexopt.scenario.register.report import rows_in_words
from capexopt.tables import TableError, Wanted, find_table
from capexopt.tables.cells import fold, has_letters, is_ditto, listing, nearest, text
from capexopt.tables.filling import filled_down
from capexopt.tables.filtering import filter_key, keys_of
from capexopt.tables.grid import Row
from capexopt.tables.numbers import is_number
from capexopt.tables.table import shifted_cells

_AFTER_NAME = re.compile(r"\s*[(\[（]|\s+-\s|(?<=[)\]）])\s")  # where a heading goes on to a unit or a remark
_SUMMARY = re.compile(r"(?:grand )?total|sum(?:me)?|gesamt|mean|average|avg|m(?:in|ax)(?:imum)?", re.I)
_MOST_LABELS = 12  # columns of words that are kept, to say what tells two rows of one time apart


class _WantedByStem(Wanted):
    def spelling(self, name: str) -> str:
        return fold(_AFTER_NAME.split(name)[0] or name)


def _as_table(source: Any) -> Path | pd.DataFrame:
    """The reader of tables passes over an index that has no name, and over rows with nothing in them."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if not isinstance(source, pd.DataFrame):
        return Path(source)
    if isinstance(source.index, pd.PeriodIndex):
        source = source.to_timestamp()
    if source.index.names == [None]:
        return source.rename_axis("(index)")
    return source


class Source:
    """`rows` are numbered as a spreadsheet shows them, and `cells` holds the kept columns by position."""

    def __init__(self, file: HourFile, name: str, wanted: Sequence[str], filters: Sequence[str]) -> None:
        self.name = name
        self.path = PurePath(file.source if isinstance(file.source, str | os.PathLike) else name)
        self.options = file.options
        self.notes: list[str] = []
        self.price_units: set[str] = set()
        try:
            self._read(_as_table(file.source), wanted, filters)
        except TableError as error:
            raise self.error(error) from None

    def error(self, error: TableError) -> ScenarioError:
        return self.options.error(error.key, f"{self.name} {error.message}")

    def _read(self, source: Path | pd.DataFrame, wanted: Sequence[str], filters: Sequence[str]) -> None:
        times = [name for name in listed(self.options.time_column) if isinstance(name, str)]
        sought = _WantedByStem([*wanted, *filters, *times], is_unit=names_a_unit)
        table = self.table = find_table(source, sought, self.options)
        self.matches = {name: self._matching(name) for name in (*wanted, *filters)}
        self.values = sorted({column for name in wanted for column in self.matches[name]})
        if not self.values:
            return
        self.time_columns = find_time_columns(table, self.values, self.options)
        times_at = self.time_columns.all if self.time_columns else ()
        first = table.sample[0] if table.sample else []
        words = [column for column, cell in enumerate(first[: len(table.names)]) if has_letters(cell)]
        self.labels = [c for c in words if c not in (*self.values, *times_at) and not STAMP.match(first[c])]
        del self.labels[_MOST_LABELS:]
        filters_at = [column for name in filters for column in self.matches[name]]
        self._keep({0, *self.values, *times_at, *self.labels, *filters_at})
        self._fill_down(table.columns_to_fill())
        for column in times_at:
            self.cells[column] = list(map(text, self.cells[column]))
        self._leave_out(self._remarks_among_times() if self.time_columns else self._remarks_among_rows())
        if not len(self.rows):
            raise TableError("has no rows of values under its header. Give a row for each hour.")
        self.notes[:0] = table.notes

    def _matching(self, name: str) -> list[int]:
        """The columns of that name, or else those whose heading only adds a unit or a remark to it."""
        headings = list(enumerate(self.table.headings))
        sought = fold(name)

        def stems(heading: str) -> Iterator[str]:
            return (fold(heading[: found.start()]) for found in _AFTER_NAME.finditer(heading))

        return (
            [column for column, heading in headings if heading.name == name.strip() != ""]
            or [column for column, heading in headings if sought in map(fold, heading.spellings)]
            or [c for c, heading in headings if any(sought in stems(each) for each in heading.spellings)]
        )

    def _keep(self, columns: set[int]) -> None:
        self.cells: dict[int, list[Any]] = {column: [] for column in columns}
        numbers, shifted, worded = [], [], []
        for number, row in self.table.rows():
            numbers.append(number)
            for column, cells in self.cells.items():
                cells.append(row[column])
            if self.table.overflows(row) and any(is_number(row[column]) for column in self.values):
                shifted.append(number)
            if isinstance(first := row[self.values[0]], str) and first.lstrip(" ([")[:1].isalpha():
                worded.append((number, row))
            while worded and is_number(first):  # words after the last value are footnotes
                self._require_same_header(*worded.pop(0), columns)
        if shifted:
            raise TableError(shifted_cells(shifted))
        self.rows = np.array(numbers, np.int64)

    def _require_same_header(self, number: int, row: Row, columns: set[int]) -> None:
        headings, times_at = self.table.headings, self.time_columns.all if self.time_columns else ()
        names_times = any(text(row[column]) == headings[column].name != "" for column in times_at)
        has_units = any(headings[each].below and names_a_unit(text(row[each])) for each in self.values)
        self.table.require_same_header(number, row, self.values, sure=names_times or has_units)
        self.table.require_same_header(number, row, columns)

    def _fill_down(self, blanks_in: set[int]) -> None:
        for column, cells in self.cells.items():
            marks = [cell for cell in cells if isinstance(cell, str) and is_ditto(cell)]
            if marks or column in blanks_in:
                self.cells[column] = list(filled_down(list(map(text, cells)), column in blanks_in))
            if marks:
                self.notes.append(
                    f"In {self.table.names[column]!r}, {marks[0]!r} is read as the cell above it."
                )

    def _has_number(self, place: int) -> bool:
        return any(is_number(self.cells[column][place]) for column in self.values)

    def _is_summary(self, place: int) -> bool:
        return any(_SUMMARY.fullmatch(text(cells[place]).rstrip(":")) for cells in self.cells.values())

    def _remarks_among_times(self) -> list[int]:
        """Rows with no date that have no value either, sum the others up, or are a footnote at the end."""
        assert self.time_columns is not None
        dates = dates_in(self.cells, self.time_columns)
        undated = [place for place, cell in enumerate(dates) if not STAMP.fullmatch(cell)]
        ending = {place for count, place in enumerate(undated[::-1], 1) if place == len(dates) - count}
        return [
            place
            for place in undated
            if not self._has_number(place)
            or self._is_summary(place)
            or (place in ending and dates[place][:1].isalpha())
        ]

    def _remarks_among_rows(self) -> list[int]:
        """Repeated headers, and footnotes and sums at the end."""
        column = self.values[0]
        headings = self.table.headings[column].parts
        remarks = {place for place, cell in enumerate(self.cells[column]) if cell in headings}
        for place in reversed(range(len(self.rows))):
            lead = text(self.cells[0][place])
            is_prose = has_letters(lead) and " " in lead and not is_number(lead)
            is_note = is_prose and (0 in self.values or not self._has_number(place))
            if not is_note and not self._is_summary(place):
                break
            remarks.add(place)
        return sorted(remarks)

    def _leave_out(self, places: list[int]) -> None:
        self.left_out = self.rows[places]
        if not places:
            return
        rows = rows_in_words(self.left_out.tolist(), "of headings, footnotes or sums")
        self.notes.append(f"Left out {rows}.")
        kept = np.delete(np.arange(len(self.rows)), places)
        self.rows = self.rows[kept]
        self.cells = {column: [cells[place] for place in kept] for column, cells in self.cells.items()}

    def position(self, name: str, key: str) -> int | None:
        """Where the column is, if this file has it."""
        found = self.matches[name]
        if len(found) > 1:
            full = [self.table.headings[column].full for column in found]
            remedy = f"Use one of: {listing(full)}." if len(set(full)) > 1 else "Rename all but one."
            raise ScenarioError(f"{key}: {self.name} has {len(found)} columns named {name!r}. {remedy}")
        return found[0] if found else None

    def places(self, where: Where, key: str) -> np.ndarray:
        """Of the rows that pass those filters whose column this file has."""
        kept = np.ones(len(self.rows), bool)
        for name, wanted in where.items():
            if (column := self.position(name, key)) is None:
                continue
            known = {cell: filter_key(cell) for cell in dict.fromkeys(map(text, self.cells[column]))}
            values = listed(wanted)
            sought = set().union(*map(keys_of, values))
            kept &= [known[text(cell)] in sought for cell in self.cells[column]]
            if not kept.any():
                remedy = f"Use one of the nearest: {nearest(' '.join(map(text, values)), list(known))}."
                raise ScenarioError(
                    f"{key}: {self.name} has no row left where {name!r} is {listing(values)}. {remedy}"
                )
            if unmatched := [each for each in values if keys_of(each).isdisjoint(known.values())]:
                self.notes.append(f"No row has {name!r} = {listing(unmatched)}.")
        return np.flatnonzero(kept)
