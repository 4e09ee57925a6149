"""Find the columns that say when each row is, and join what they say."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from capexopt.scenario.file_keys import listed
from capexopt.scenario.hours.request import HourOptions
from capexopt.scenario.hours.stamps import (
    DAY,
    HOUR,
    STAMP,
    TIME_OF_DAY,
    Stamps,
    minute_of_day,
    read_stamps,
    spelt_out,
)
from capexopt.tables import Table, TableError
from capexopt.tables.cells import listing

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_DATE_WORDS = re.compile(r"\w*(?:date|datum|time|stamp|zeit)\w*|fecha|data|dato|mtu|utc|unix|epoch|day|tag")
_PERIOD_WORDS = re.compile(
    r"hours?|hr|he|period[eo]?|sp|interval|time|stunde|heures?|hora|ora|uur|godz(?:ina)?|uhrzeit"
)
_END_WORDS = re.compile(r"(?:hour)?end(?:ing|e)?|he|bis|to|until|fin|hasta")
_START_WORDS = re.compile(r"start(?:ing)?|begin(?:ning)?|from|von")
_OTHER_EVENTS = re.compile(r"publi\w+|creat\w+|updat\w+|modif\w+|issued?|retriev\w+|download\w*")
_PARTS = ("year|yr|jahr|année|año", "month|mo|monat|mois|mes", "day|dy|tag|jour|d[ií]a", "minutes?|min")
_NUMBERED = re.compile(r"(?:HE?\s?)?(\d{1,3})\s*[ABX*]?", re.IGNORECASE)
_LIKE_A_TIME = re.compile(r"\d:\d\d")
_LIKE_A_DATE = re.compile(r"\d:\d\d|\d[-/. ]+\w+[-/. ]+\d")
_MOST = 0.5  # of a column's first cells must look like times; the others may be footnotes in a short file
_STEPS = (60, 30, 15, 10, 5)  # minutes of a numbered period
_IN_ORDER = 'Set time_column to its date and time, or to "none" if the rows are hours in order.'


def _says(heading: str, words: re.Pattern[str]) -> bool:
    return any(words.fullmatch(word.casefold()) for word in _WORD.findall(heading))


def edge_named(heading: str) -> str | None:
    """Whether a heading says that times are the "start" or the "end" of their intervals."""
    if _says(heading, _START_WORDS):
        return "start"
    return "end" if _says(re.sub(r"ed[ _]to(?![a-z])", "", heading), _END_WORDS) else None  # "converted to"


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]  # one column, perhaps with the time of day; or year, month and day
    time: tuple[int, ...] = ()  # a time of day or a period's number; or hour and minute

    @property
    def all(self) -> tuple[int, ...]:
        return self.date + self.time


class _Survey:
    """What the first rows show of the columns that could be times."""

    def __init__(self, table: Table, columns: Sequence[int], are_named: bool) -> None:
        self.are_named = are_named
        self.headings = {column: table.headings[column].full for column in columns}
        self.cells = {
            column: [row[column] for row in table.sample if column < len(row) and row[column]]
            for column in columns
        }

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self.cells[column]
        return sum(bool(test(cell)) for cell in cells) > _MOST * len(cells)

    def holds_dates(self, column: int) -> bool:
        if self.are_named or _says(self.headings[column], _DATE_WORDS):
            return self._mostly(column, lambda cell: STAMP.fullmatch(spelt_out(cell)))
        return self._mostly(column, lambda cell: not cell.isdecimal() and STAMP.fullmatch(cell))

    def _stamps(self, column: int) -> list[re.Match[str]]:
        return [found for cell in self.cells[column] if (found := STAMP.fullmatch(spelt_out(cell)))]

    def holds_whole_times(self, column: int) -> bool:
        return any(minute_of_day(found[2] or "") for found in self._stamps(column))

    def holds_times_of_day(self, column: int) -> bool:
        def is_time(cell: str) -> object:
            return re.search(r"[:h]\d|\d\s*[-–]\s*\d|m$", cell, re.I) and TIME_OF_DAY.fullmatch(cell)

        return self._mostly(column, is_time)

    def holds_periods(self, column: int) -> bool:
        is_named = self.are_named or _says(self.headings[column], _PERIOD_WORDS)
        return is_named and self._mostly(column, lambda c: _NUMBERED.fullmatch(c) or TIME_OF_DAY.fullmatch(c))

    def rank(self, column: int) -> tuple[bool, bool, bool]:
        """Lowest for the best: a time in UTC is never doubled, and starts are more often right than ends."""
        heading = self.headings[column]
        is_absolute = bool(re.search("utc|gmt", heading, re.I)) or any(s[3] for s in self._stamps(column))
        return _says(heading, _OTHER_EVENTS), not is_absolute, edge_named(heading) == "end"

    def part(self, names: str) -> tuple[int, ...]:
        return tuple(c for c, heading in self.headings.items() if re.fullmatch(names, heading, re.I))[:1]

    def choose(self) -> TimeColumns | None:
        dates = sorted(filter(self.holds_dates, self.headings), key=self.rank)
        dates = [c for c in dates if not self.rank(c)[0]] or (dates if self.are_named else [])
        whole = list(filter(self.holds_whole_times, dates))
        if whole:
            return TimeColumns((whole[0],))
        year, month, day, minute = map(self.part, _PARTS)
        date = tuple(dates[:1]) or (year + month + day if year and month and day else ())
        if not date:
            return None
        others = sorted((c for c in self.headings if c not in (*dates, *date, *minute)), key=self.rank)
        if times := list(filter(self.holds_times_of_day, others)):
            return TimeColumns(date, (times[0],))
        periods = list(filter(self.holds_periods, others))
        return TimeColumns(date, (periods[0], *minute) if periods else ())

    def unread(self) -> int | None:
        """A column that seems to give times, and does not show its rows to be hours in order."""
        for column, heading in self.headings.items():
            cells = self.cells[column]
            if self.holds_times_of_day(column):
                minutes = [minute_of_day(re.split(r"\s*[-–]", cell)[0]) or 0 for cell in cells]
                if (np.diff(minutes) % DAY != HOUR).any():
                    return column
            elif self._mostly(column, (_LIKE_A_DATE if _says(heading, _DATE_WORDS) else _LIKE_A_TIME).search):
                return column
        return None


def find_time_columns(table: Table, taken: Collection[int], options: HourOptions) -> TimeColumns | None:
    """None if the rows are hours in order. `taken` are the columns of values. Raises TableError."""
    if options.time_column is None:
        survey = _Survey(table, [c for c in range(len(table.names)) if c not in taken], are_named=False)
        found = survey.choose()
        if found is None and (column := survey.unread()) is not None:
            example = survey.cells[column][0][:60]
            fault = f"has times in {table.names[column]!r}, like {example!r}, that cannot be read as dates."
            raise TableError(f"{fault} {_IN_ORDER}", "time_column")
        return found
    names = listed(options.time_column)
    if names in ((), ("none",)):
        return None
    columns = [table.position(str(name), "time_column") for name in names]
    found = _Survey(table, columns, are_named=True).choose()
    if found is None or set(found.all) != set(columns):
        raise TableError(f"has no date and time in {listing(names)}. {_IN_ORDER}", "time_column")
    return found


def dates_in(cells: Mapping[int, list[str]], columns: TimeColumns) -> list[str]:
    """Each row's date as one text, with its time of day if that stands in the same cell."""
    if len(columns.date) > 1:
        return ["-".join(parts) for parts in zip(*(cells[column] for column in columns.date), strict=True)]
    return list(map(spelt_out, cells[columns.date[0]]))


def _counted(stamps: Stamps, numbers: np.ndarray, name: str, marks: str | None, notes: list[str]) -> Stamps:
    first = min(int(numbers.min()), 1)
    count = int(numbers.max()) - first + 1
    step = next((step for step in _STEPS if count * step <= DAY + HOUR), None)
    if step is None:
        raise TableError(f"has up to {count} periods a day in {name!r}. {_IN_ORDER}", "time_column")
    if first == 0 and (marks or edge_named(name)) == "end":  # no count of periods, but the hour on a clock
        return replace(stamps, minutes=numbers * step)
    notes.append(
        f"{name!r} numbers periods of {step} minutes, of which period {first} starts at midnight. "
        "Set time_column if not."
    )
    return replace(stamps, minutes=(numbers - first) * step, are_counted=True)


def _as_time_of_day(cell: str) -> str:
    if cell.isdecimal():
        return cell.zfill(4)  # 100 is 01:00
    return "24:00" if cell.startswith("1 day") else cell  # as a spreadsheet's 24:00 arrives


def stamps_in(
    cells: Mapping[int, list[str]],
    rows: np.ndarray,
    columns: TimeColumns,
    name: str,
    options: HourOptions,
    notes: list[str],
) -> Stamps:
    """`name` is the heading of the last of the columns. Raises TableError."""
    dates, day_first = dates_in(cells, columns), options.day_first
    if not columns.time:
        return read_stamps(dates, rows, day_first, notes)
    dates = [found[1] if (found := STAMP.fullmatch(cell)) else cell for cell in dates]
    times = cells[columns.time[0]]
    if len(columns.time) > 1:
        times = [f"{hour}:{minute:0>2}" for hour, minute in zip(times, cells[columns.time[1]], strict=True)]
    numbered = list(map(_NUMBERED.fullmatch, times))
    if all(numbered):
        numbers = np.array([int(found[1]) for found in numbered if found])
        return _counted(read_stamps(dates, rows, day_first, notes), numbers, name, options.time_marks, notes)
    odd = [row for row, found in zip(rows.tolist(), numbered, strict=True) if not found]
    if "2300" not in times and len(odd) < _MOST * len(times):  # 2300 is a time without its colon
        raise TableError(f"has no period's number in row {listing(odd, 5)}. Write one.", "time_column")
    joined = [f"{day} {_as_time_of_day(time)}" for day, time in zip(dates, times, strict=True)]
    return read_stamps(joined, rows, day_first, notes)
