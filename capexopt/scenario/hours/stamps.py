"""What cells say of dates and times of day, before anything is known of their clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from capexopt import limits
from capexopt.tables import TableError
from capexopt.tables.cells import listing

HOUR, DAY = 60, 1440  # in minutes, in which all times are counted, from the start of 1970
FARTHEST_ZONE = 14 * HOUR  # from UTC
OFFSETS = {  # hours ahead of UTC
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9},
}
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_MOST_OFFSETS = 3  # a clock has two. With more, "00:00-01:00" is a range

_DATE = (
    r"\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?[-/. ]*[a-z]{3,9}[-/., ]*(?:\d{4}|\d\d)|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_TIME = r"\d{4}(?:\d\d)?|\d\d?[ab]?(?:[:.h]\d\d(?::\d\d(?:[.,]\d+)?)?)?(?:\s*[ap]\.?m\.?)?"
_OFFSET = r"(?:UTC|GMT)?[-+](?:[01]?\d|2[0-3])(?::?[0-5]\d)?"
_ZONE = rf"(?:\s*\(?({_OFFSET}|{'|'.join(OFFSETS)})\)?)?"
_TAIL = r"(?:\s*(?:DST|[ABX*]|Uhr|h))?(\s*(?:[-–/]|to|bis)\s*\w.*)?"  # a doubled hour's mark; a range's end
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
STAMP = re.compile(rf"'?{_WEEKDAY}({_DATE})(?:[T\s_,:]*({_TIME}){_ZONE}{_TAIL})?", re.IGNORECASE)
TIME_OF_DAY = re.compile(rf"(?:{_TIME}){_ZONE}{_TAIL}", re.IGNORECASE)
_TIME_PARTS = re.compile(r"(\d\d?)[ab]?[:.h]?(\d\d)?:?(\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?", re.I)
_NUMERIC_DATE = re.compile(r"(\d+)\D+(\d+)\D+(\d+)日?")
_DATE_CELL = re.compile(r"(\d{4})-(\d\d)-(\d\d)")  # a spreadsheet's date as text
_UNIX = re.compile(r"(1\d{9}|[3-9]\d{8})(?:000){0,3}")  # seconds to nanoseconds
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")


@dataclass(frozen=True)
class Stamps:
    """A time for each row, as written."""

    days: np.ndarray  # each date's midnight
    minutes: np.ndarray  # since then
    offsets: np.ndarray | None = None  # from UTC, if every cell gives one
    are_ranges: bool = False
    are_counted: bool = False  # from numbered periods, which may count on through a change of the clock
    lengths: np.ndarray | None = None  # of ranges; 0 where one is no whole part of an hour

    @property
    def wall(self) -> np.ndarray:
        return self.days + self.minutes

    def reversed(self) -> "Stamps":
        offsets, lengths = (None if each is None else each[::-1] for each in (self.offsets, self.lengths))
        return replace(
            self, days=self.days[::-1], minutes=self.minutes[::-1], offsets=offsets, lengths=lengths
        )


class Day(NamedTuple):
    """A date's midnight, by the order of its numbers. None where it cannot be read so."""

    day_first: int | None
    month_first: int | None


def spelt_out(cell: str) -> str:
    """A Unix time or a spreadsheet's count of days as a date and time. Any other cell as it is."""
    if cell[4:5] == "-" or cell[2:3] in (".", "/"):  # most cells, which need none of the rest
        return cell
    if unix := _UNIX.fullmatch(cell):
        is_compact = cell.startswith("19") and STAMP.fullmatch(cell)  # 1999010100 is no time in 2033
        return cell if is_compact else f"{_EPOCH + timedelta(seconds=int(unix[1]))}Z"
    if _SERIAL.fullmatch(cell):
        return str(_SPREADSHEET_EPOCH + timedelta(minutes=round(float(cell.replace(",", ".")) * DAY)))
    return cell


def _midnight(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year, month, day) - _EPOCH.date()).days * DAY if year in limits.CALENDAR_YEARS else None
    except ValueError:
        return None


def _read_day(written: str) -> Day:
    numeric = _NUMERIC_DATE.fullmatch(written)
    if numeric and not re.search("[a-zA-Z]", written):
        first, second, last = map(int, numeric.groups())
        if len(numeric[1]) == 4:
            return Day(_midnight(first, second, last), _midnight(first, second, last))
        year = last if len(numeric[3]) == 4 else datetime.strptime(numeric[3], "%y").year
        return Day(_midnight(year, second, first), _midnight(year, first, second))
    try:
        day = parser.parse(written, dayfirst=not written.isdecimal())
    except (ValueError, OverflowError):
        return Day(None, None)
    midnight = _midnight(day.year, day.month, day.day)
    return Day(midnight, midnight)


def minute_of_day(written: str) -> int | None:
    """To the nearest minute, as spreadsheets turn 01:00 into 00:59:59.999."""
    found = _TIME_PARTS.fullmatch(written or "0")
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4].casefold() == "p")
    total = hour * HOUR + minute + round(second / 60)
    return total if minute < HOUR and total <= DAY else None


def offset_of(written: str) -> int:
    """Minutes ahead of UTC, from "+01:00", "UTC-5" or "CET"."""
    found = re.search(r"([-+])(\d\d?)(?::?(\d\d))?$", written)
    if not found:
        return OFFSETS[written.upper()] * HOUR
    return (int(found[2]) * HOUR + int(found[3] or 0)) * (-1 if found[1] == "-" else 1)


def _bad_cells(
    cells: Sequence[str], rows: np.ndarray, bad: Sequence[int], fault: str, key: str
) -> TableError:
    return TableError(f"has {cells[bad[0]][:60]!r} in row {listing(rows[bad].tolist(), 5)}, {fault}", key)


def _midnights(dates: list[str], rows: np.ndarray, day_first: bool | None, notes: list[str]) -> np.ndarray:
    known = {written: _read_day(written) for written in dict.fromkeys(dates)}
    if day_first is None:
        unreadable = [sum(day[order] is None for day in known.values()) for order in (0, 1)]
        day_first = unreadable[0] <= unreadable[1]
        differing = {written: day for written, day in known.items() if day.day_first != day.month_first}
        if differing and unreadable == [0, 0]:
            bad = [place for place, written in enumerate(dates) if written in differing]
            fault = "which reads both day first and month first. Set day_first to true or false."
            raise _bad_cells(dates, rows, bad, fault, "day_first")
        if shown_by := next((written for written, day in differing.items() if None in day), None):
            order = "day" if day_first else "month"
            notes.append(f"Dates are read {order} first, as {shown_by!r} shows. Set day_first if not.")
    midnights = {written: day.day_first if day_first else day.month_first for written, day in known.items()}
    if bad := [place for place, written in enumerate(dates) if midnights[written] is None]:
        swapped = known[dates[bad[0]]] != (None, None)
        fault = "which is no date. Correct it."
        if swapped:
            order = "day" if day_first else "month"
            fault = f"which is no date with the {order} first. Correct it, or day_first."
        raise _bad_cells(dates, rows, bad, fault, "day_first" if swapped else "time_column")
    return _unswapped(dates, {written: each or 0 for written, each in midnights.items()}, notes)


def _unswapped(dates: list[str], midnights: dict[str, int], notes: list[str]) -> np.ndarray:
    """A spreadsheet set to the other order takes 01/02 the wrong way round, and leaves 13/02 as text."""
    days = np.array([midnights[written] for written in dates], np.int64)
    cells = {written: found for written in midnights if (found := _DATE_CELL.fullmatch(written))}
    swapped = {written: _midnight(*map(int, found.group(1, 3, 2))) for written, found in cells.items()}
    texts = [_EPOCH + timedelta(minutes=day) for written, day in midnights.items() if written not in cells]
    only_late_days = min((each.day for each in texts), default=0) > 12
    if not cells or not only_late_days or None in swapped.values() or _in_order(days):
        return days
    mended = np.array([swapped.get(written) or midnights[written] for written in dates], np.int64)
    if not _in_order(mended):
        raise TableError(
            f"mixes dates like {next(iter(cells))!r} with text, out of order, so a spreadsheet may have "
            "swapped days and months. Use the file as it was published.",
            "time_column",
        )
    notes.append(
        "A spreadsheet swapped day and month on days 1 to 12, as the rows' order shows. That is undone."
    )
    return mended


def _in_order(days: np.ndarray) -> bool:
    return bool((np.diff(days) >= 0).all() or (np.diff(days) <= 0).all())


def _offsets(zones: list[str], cells: Sequence[str], rows: np.ndarray) -> np.ndarray | None:
    known = {zone: offset_of(zone) for zone in set(zones) - {""}}
    if "" not in zones:
        return np.array([known[zone] for zone in zones], np.int64)
    if any(zone.upper() == "Z" or not zone.isalpha() for zone in known):
        bad = [place for place, zone in enumerate(zones) if not zone]
        fault = "which has no offset from UTC, as other rows have. Write all times alike."
        raise _bad_cells(cells, rows, bad, fault, "time_column")
    return None  # names such as CEST mark only the rows around a change, whose order says as much


def _range_lengths(starts: np.ndarray, ends: list[str]) -> np.ndarray:
    """A range across a change of the clock, or with an end that cannot be read, gets 0."""
    found = (re.search(r"\d\d?:\d\d(?::00)?(?:\s*[ap]\.?m)?", end, re.I) for end in ends)
    read = cache(minute_of_day)
    lengths = (np.array([read(each[0]) if each else None for each in found], float) - starts) % DAY
    return np.where(HOUR % np.where(lengths > 0, lengths, np.nan) == 0, lengths, 0).astype(np.int64)


def read_stamps(cells: Sequence[str], rows: np.ndarray, day_first: bool | None, notes: list[str]) -> Stamps:
    """Of a range, the start. Raises TableError."""
    fault = "which is no date and time. Correct it, or set time_column."
    matches = list(map(STAMP.fullmatch, cells))
    if bad := [place for place, found in enumerate(matches) if not found]:
        raise _bad_cells(cells, rows, bad, fault, "time_column")
    parts = [found.groups("") for found in matches if found]
    dates, times, zones, ends = map(list, zip(*parts, strict=True))
    minutes = list(map(cache(minute_of_day), times))
    if bad := [place for place, minute in enumerate(minutes) if minute is None]:
        raise _bad_cells(cells, rows, bad, fault, "time_column")
    dashes_are_ranges = len({zone for zone in zones if zone.startswith("-")}) > _MOST_OFFSETS
    return Stamps(
        days=_midnights(dates, rows, day_first, notes),
        minutes=np.array(minutes, np.int64),
        offsets=None if dashes_are_ranges else _offsets(zones, cells, rows),
        are_ranges=dashes_are_ranges or all(ends),
        lengths=_range_lengths(np.array(minutes, np.int64), ends) if all(ends) else None,
    )
