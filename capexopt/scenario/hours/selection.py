"""The rows of one file that pass one filter: their numbers, and when they start."""

import math
import re
from collections.abc import Iterator
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from capexopt.scenario.hours.clocks import Timing
from capexopt.scenario.hours.source import Source
from capexopt.scenario.hours.stamps import HOUR
from capexopt.scenario.hours.time_columns import stamps_in
from capexopt.scenario.hours.units import MIXED, in_titles, names_a_unit
from capexopt.scenario.register.report import rows_in_words
from capexopt.tables import Table, TableError
from capexopt.tables.cells import counted, fold, listing, text
from capexopt.tables.decimals import Decimals, decide_decimals
from capexopt.tables.numbers import Reading, read_number
from capexopt.tables.unit_columns import is_unit_heading, unit_columns

_NO_VALUE = {"n/e", "nd", "n.d.", "n.v.", "k.a.", "n. def.", "missing", "empty", "?", "#nv", "<na>"}
_HOURS_A_DAY = 24


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where there is none
    unit: str  # that the cells themselves give
    currencies: set[str]  # that stand beside their digits


def _is_blank(cell: Any) -> bool:
    written = text(cell)
    return not written[-1:].isdigit() and (written.casefold() in _NO_VALUE or read_number(written) is None)


def _read_cell(cell: Any) -> Reading | None:
    reading = read_number(cell)
    if reading is None or reading.is_number:
        return reading
    return None if _is_blank(cell) else reading


def _as_thousands(readings: list[Reading], name: str, table: Table) -> Decimals | None:
    """Where every mark in a long column has three digits after it, as in 38,927.

    It marks thousands if smaller numbers have none, or if it is a comma in a file that is split at commas.
    """
    marked = [reading for reading in readings if reading.is_ambiguous]
    marks = {"," if "," in reading.digits else "." for reading in marked}
    if len(marked) < _HOURS_A_DAY or len(marks) > 1:
        return None
    has_small = any(reading.point and not reading.is_ambiguous for reading in readings)
    if not has_small and not (marks == {","} and table.grid.separator == ","):
        return None
    mark = "." if marks == {","} else ","
    example = f"{marked[0].digits!r} in {name!r} is read as {marked[0].under(mark):g}"
    return Decimals(mark, notes=[f"{example}, with a mark of thousands. Set decimal if that is wrong."])


class Selection:
    """`places` index the source's rows, oldest first. Without times, `timing` is None."""

    def __init__(self, source: Source, places: np.ndarray) -> None:
        self.source = source
        self.places = places
        self.timing: Timing | None = None
        self.starts = np.empty(0)  # in minutes, once `place_in_time` has run
        self.stated_lengths = np.zeros(len(source.rows), np.int64)  # in minutes, by place; 0 if not stated
        try:
            self._read_times()
        except TableError as error:
            raise source.error(error) from None

    @property
    def rows(self) -> np.ndarray:
        return self.source.rows[self.places]

    def cells(self, column: int) -> list[Any]:
        cells = self.source.cells[column]
        return [cells[place] for place in self.places.tolist()]

    def _read_times(self) -> None:
        source, columns = self.source, self.source.time_columns
        if columns is None:
            return
        headings = [source.table.headings[column].full for column in columns.all]
        if source.options.time_column is None:
            names = " and ".join(map(repr, headings))
            source.notes.append(f"Times are read from {names}. Set time_column for others.")
        cells = {column: self.cells(column) for column in columns.all}
        stamps = stamps_in(cells, self.rows, columns, headings[-1], source.options, source.notes)
        if stamps.lengths is not None:
            self.stated_lengths[self.places] = stamps.lengths
        if np.sign(np.diff(stamps.wall)).sum() < 0:
            source.notes.append("The newest row is first, so the rows are turned round.")
            stamps = stamps.reversed()
            self.places = self.places[::-1]
        by_row = zip(*(self.cells(column) for column in source.values), strict=True)
        filled = np.array([not all(map(_is_blank, row)) for row in by_row])
        zone_in_cells = re.findall(r"\([A-Z/]+\)$", cells[columns.date[0]][0])  # after a range's end
        heading = " ".join(headings + zone_in_cells)
        self.timing = Timing(stamps, filled, heading, source.table.titles, source.options, source.notes)

    def place_in_time(self) -> None:
        """Set `starts`, once the files have agreed on their clocks."""
        if self.timing is None:
            self.starts = self._hours_in_order() * HOUR
            return
        starts = self.timing.starts()
        skipped = np.isnan(starts)
        if lost := self.rows[skipped & self.timing.filled].tolist():
            self.source.notes.append(
                f"Left out {rows_in_words(lost, f'at a time that {self.timing.clock.zone} skips')}. "
                'If the clock has no summer time, set time_zone to an offset like "UTC+1".'
            )
        if skipped.all():
            raise self.source.error(TableError("has no time that its clock shows. Correct it.", "time_zone"))
        self.starts = starts[~skipped].astype(np.int64)
        self.places = self.places[~skipped]

    def between(self, first: int, last: int) -> "Selection":
        """The rows that start from one time to another."""
        part = copy(self)
        inside = (first <= self.starts) & (self.starts <= last)
        part.places, part.starts = self.places[inside], self.starts[inside]
        return part

    def _hours_in_order(self) -> np.ndarray:
        """An empty row is an hour with no values, unless the rows make whole days without it."""
        source = self.source
        source.notes.append(
            "There is no time column, so the rows are hours in order. Set time_column if not."
        )
        in_order = np.arange(len(self.places))
        if len(self.places) < len(source.rows):
            return in_order
        is_frame = source.table.grid.first_row == 0
        first = source.table.header_rows[-1] + 1 if is_frame else source.rows[0]
        with_empty = (
            source.rows - first - np.searchsorted(source.left_out[source.left_out >= first], source.rows)
        )
        empty = int(with_empty[-1] - in_order[-1])
        if is_frame or (empty and len(in_order) % _HOURS_A_DAY):
            return with_empty
        if empty:
            source.notes.append(f"Left out {counted(empty, 'empty row')}, as the others make whole days.")
        return in_order

    def _other_columns(self, but: int) -> Iterator[list[tuple[int, Any]]]:
        table, times = self.source.table, self.source.time_columns
        first = table.header_rows[-1] + 1
        for column in range(len(table.names)):
            if column != but and not (times and column in times.all):
                yield [(n, row[column]) for n, row in enumerate(table.sample, first) if column < len(row)]

    def numbers(self, column: int) -> Numbers:
        """The ValueError reads on from the file's name."""
        table, cells, rows = self.source.table, self.cells(column), self.rows.tolist()
        name = table.names[column]
        read_text = cache(_read_cell)
        readings = [read_text(cell) if isinstance(cell, str) else _read_cell(cell) for cell in cells]
        given = [(row, reading) for row, reading in zip(rows, readings, strict=True) if reading]
        decimals = decide_decimals(given, name, table, self._other_columns(column))
        if decimals.mark is None and not decimals.shown:
            decimals = _as_thousands([reading for _, reading in given], name, table) or decimals
        self.source.notes += decimals.notes
        unit = given[0][1].unit if given else ""
        is_unit = not unit or names_a_unit(unit) or unit in ("€", "$", "£")
        faults = dict(decimals.faults)
        for row, reading in given:
            if not reading.is_number or not math.isfinite(reading.point or reading.comma or 0):
                faults[row] = "is not a number. Write a number there, or leave the cell blank."
            elif reading.unit != unit and not (reading.point or reading.comma):
                continue  # zero is zero in any unit
            elif reading.unit != unit or not is_unit:
                faults[row] = "has a unit or a mark that does not fit the column. Write all its cells alike."
        if faults:
            first = min(faults)
            cell = text(cells[rows.index(first)])[:60]
            raise ValueError(
                f"has {cell!r} in row {listing(sorted(faults), 5)} of {name!r}, which {faults[first]}"
            )
        values = [decimals.value(reading) if reading else None for reading in readings]
        currencies = {reading.currency for _, reading in given} | ({unit} & set("€$£"))
        return Numbers(np.array(values, float), unit, currencies - {""})

    def in_currency_column(self) -> set[str]:
        names = self.source.table.names
        columns = [each for each in self.source.labels if fold(names[each]) == "currency"]
        return {text(cell) for each in columns for cell in self.cells(each)}

    def unit_clues(self, column: int) -> list[str]:
        """What may name a column's unit, besides its cells. The surest is first."""
        table = self.source.table
        heading = table.headings[column]
        clues = [*heading.below, heading.name, heading.full]
        beside = unit_columns(
            table, column, (each for each in self.source.labels if is_unit_heading(table.names[each]))
        )
        units = {text(cell) for each in beside for cell in self.cells(each)} - {""}
        return [*clues, MIXED.join(sorted(units)), *in_titles(heading.name, table.titles)]

    def telling_apart(self, first: int, second: int) -> str | None:
        """A filter, as a user would write it, that keeps one of two rows and not the other."""
        source = self.source
        places = np.searchsorted(source.rows, [first, second])
        for column in source.labels:
            one, other = (text(source.cells[column][place]) for place in places)
            if one != other:
                return f'{{ "{source.table.names[column]}" = "{one}" }}'
        return None
