"""From times as written to the instants at which rows start: offsets, summer time, and ends of intervals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from capexopt.scenario.hours.data import minutes_of, times_from
from capexopt.scenario.hours.request import HourOptions, for_one_file
from capexopt.scenario.hours.stamps import DAY, FARTHEST_ZONE, HOUR, OFFSETS, Stamps, offset_of
from capexopt.scenario.hours.time_columns import edge_named
from capexopt.tables import TableError

# One zone for each set of dates and hours at which clocks change. Europe changes at one instant, so the hour
# tells the zone. Elsewhere neighbouring zones change at the same local hour.
_EUROPEAN = ("Europe/Berlin", "Europe/London", "Europe/Athens")
_RULES = {
    **dict.fromkeys(_EUROPEAN, "Europe"),
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
}
_NAMED_CLOCKS = {  # as headings name them. "CET" alone may or may not have summer time
    "Europe/Berlin": "CES?T|MES?Z",
    "Europe/London": "WES?T|BST",
    "Europe/Athens": "EES?T",
    "America/New_York": "E[SDP]T",
    "America/Chicago": "C[DP]T",
    "America/Denver": "M[DP]T",
    "America/Los_Angeles": "P[SDP]T",
}
_ALSO_EASTERN = re.compile("[BEP]ST")  # as in Bangladesh, eastern Australia and the Philippines
_FIXED = r"(?:UTC|GMT)\s?[-+]\d\d?(?::?\d\d)?"
_SPELT_OFFSET = re.compile(r"(?<!Etc/)(?:UTC|GMT)[\s_]?([-+−]|plus|minus)[\s_]?(\d\d?(?::?\d\d)?)", re.I)
_PLACE = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific)/[\w/+-]+")
_SURE_SIGNS = 2  # changes of the clock that rows must show; one may be a gap at just that hour


@dataclass(frozen=True)
class Clock:
    zone: tzinfo | None = None  # None for a clock that never changes and whose offset is unknown
    is_placed: bool = False  # whether its offset from UTC is known, and not just the dates of its changes


def read_zone(name: str) -> tzinfo:
    """Raises TableError."""
    name = str(name).strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return ZoneInfo("UTC")
    if re.fullmatch(rf"{_FIXED}|[-+]\d\d?(?::?\d\d)?", name, re.I) and abs(offset_of(name)) <= FARTHEST_ZONE:
        return timezone(timedelta(minutes=offset_of(name)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        remedy = 'Give one like "Europe/Berlin", "UTC" or "UTC+1".'
        raise TableError(
            f"is given the zone {name[:40]!r}, which is unknown. {remedy}", "time_zone"
        ) from None


def _is_fixed(zone: tzinfo | None) -> bool:
    return zone is not None and zone.utcoffset(None) is not None


def usual_step(times: np.ndarray) -> int:
    """The commonest time between rows; an hour if there is one row."""
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def _change_at(minute: int, zone: tzinfo) -> int:
    """1 if the zone's clock shows this time twice, −1 if it skips it, and otherwise 0."""
    wall = datetime(1970, 1, 1, tzinfo=zone) + timedelta(minutes=minute)
    first, second = (wall.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return (first > second) - (first < second)


def _odd_hours(wall: np.ndarray) -> dict[int, int]:
    """1 for each lone hour whose rows come twice, and −1 for each lone hour that has none."""
    hours = np.unique(wall // HOUR)
    doubled = np.unique(wall[pd.Index(wall).duplicated()] // HOUR)
    doubled = doubled[~np.isin(doubled - 1, doubled) & ~np.isin(doubled + 1, doubled)]
    missing = hours[:-1][np.diff(hours) == 2] + 1
    return dict.fromkeys((doubled * HOUR).tolist(), 1) | dict.fromkeys((missing * HOUR).tolist(), -1)


def _to_utc(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    """NaN where the clock skips the time. Of a time that it shows twice, the first row is in summer time."""
    is_first = pd.Series(wall).groupby(wall).cumcount().to_numpy() % 2 == 0
    local = times_from(wall, None).tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    return np.where(local.isna(), np.nan, minutes_of(local))


def _with_late_midnights(stamps: Stamps) -> Stamps:
    """Where 00:00 follows 23:45 under the same date, and the next day follows it, it stands for 24:00."""
    days, minutes = stamps.days, stamps.minutes
    next_days = np.append(days[2:], days[-1] + DAY)[: len(days) - 1]
    is_late = (minutes[1:] == 0) & (minutes[:-1] >= DAY - HOUR) & (days[1:] == days[:-1])
    is_late &= next_days == days[1:] + DAY
    return replace(stamps, minutes=np.where(np.append(False, is_late), DAY, minutes))


class Timing:
    """The times of some rows of one file, oldest first. `filled` marks the rows that have a value."""

    def __init__(
        self,
        stamps: Stamps,
        filled: np.ndarray,
        heading: str,
        titles: Sequence[str],
        options: HourOptions,
        notes: list[str],
    ) -> None:
        self.stamps = stamps if stamps.are_counted else _with_late_midnights(stamps)
        self.filled = filled
        self.heading = heading
        self.options = options
        self.notes = notes
        self.step = usual_step(stamps.wall)
        in_titles = (re.search(rf"(?<!\w){re.escape(heading)} in ([\w/+:-]+)", title) for title in titles)
        self.label = " ".join([heading, *(found[1] for found in in_titles if found)])
        self.named = self._named_zone()
        self.marks_ends = self._marks_ends()
        self.clock = self._find_clock()
        self._require_changes_followed()

    @property
    def is_coarse(self) -> bool:
        """Whether rows are days apart, as in a table of installed capacity."""
        return self.step >= DAY or not self.stamps.minutes.any()

    def _named_zone(self) -> tzinfo | None:
        """The zone that the heading, or a title's remark on it, names."""
        if fixed := _SPELT_OFFSET.search(self.label):
            return read_zone(f"{'-' if fixed[1].casefold() in ('-', '−', 'minus') else '+'}{fixed[2]}")
        if place := _PLACE.search(self.label):
            return read_zone(place[0])
        for zone, names in _NAMED_CLOCKS.items():
            if re.search(rf"(?<![a-z])(?:{names})(?![a-z])", self.label, re.I):
                return ZoneInfo(zone)
        return ZoneInfo("UTC") if re.search("utc|gmt", self.label, re.I) else None

    def _marks_ends(self) -> bool:
        stamps = self.stamps
        if stamps.are_counted or stamps.are_ranges or self.is_coarse:
            if self.options.time_marks is not None and not self.is_coarse:
                self.notes.append("time_marks is not used, as numbered periods and ranges have both edges.")
            return False
        edge = edge_named(self.heading)
        if self.options.time_marks is not None:
            if edge not in (None, self.options.time_marks):
                self.options.overrule("time_marks", f"gives each {edge} in {self.heading!r}", self.notes)
            return self.options.time_marks == "end"
        # On a named clock, an hour after midnight may be another clock's midnight.
        is_local = self.step < HOUR or (self.named is None and stamps.offsets is None)
        if edge == "end":
            reason = "as its heading says"
        elif stamps.minutes.max() == DAY and stamps.minutes.min() > 0:
            reason = "as days run to 24:00"
        elif is_local and stamps.wall.min() % DAY == self.step and stamps.wall.max() % DAY == 0:
            reason = "as the rows start one step after midnight and end at midnight"
        else:
            return False
        self.notes.append(
            f'Times are the ends of their intervals, {reason}. Set time_marks = "start" if not.'
        )
        return True

    def _shifts(self) -> tuple[int, ...]:
        """What to take off a time before the clock applies. An end may be on the clock before or after it."""
        return (self.step, 0) if self.marks_ends else (0,)

    def _signs(self, zone: tzinfo, shift: int) -> int:
        """How many of the zone's changes show as a missing or a doubled hour."""
        odd = _odd_hours(self.stamps.wall[self.filled] - shift)
        return sum(_change_at(minute, zone) == change for minute, change in odd.items())

    def _counted_signs(self, zone: tzinfo) -> int:
        """How many days have the 23 or 25 hours of periods that the zone gives them."""
        if not self.stamps.are_counted or not self.filled.any():
            return 0
        last = pd.Series(self.stamps.minutes[self.filled]).groupby(self.stamps.days[self.filled]).max()
        days = last.index.to_numpy()
        lengths = _to_utc(days + DAY, zone) - _to_utc(days, zone)
        if (last >= lengths).any():
            return 0
        return int(((lengths != DAY) & (last + self.step == lengths)).sum())

    def signs(self, zone: tzinfo) -> int:
        return max(self._counted_signs(zone), *(self._signs(zone, shift) for shift in self._shifts()))

    def allows(self, zone: tzinfo) -> bool:
        """Whether the rows could be on the zone's clock: they show each change that they cover, if any."""
        if self.signs(zone):
            return not np.isnan(self._utc(zone)[self.filled]).any()
        return not any(_change_at(hour * HOUR, zone) for hour in np.unique(self.stamps.wall // HOUR).tolist())

    def _find_clock(self) -> Clock:
        offsets = self.stamps.offsets
        if self.options.time_zone is not None and (offsets is None or not np.ptp(offsets)):
            given = read_zone(self.options.time_zone)
            if offsets is None and not _is_fixed(self.named):
                self._compare_with_heading(given)
                return Clock(given, is_placed=True)
            if self.signs(given) and self.allows(given):
                return Clock(given, is_placed=True)
        if offsets is not None:
            return Clock(None, is_placed=True)
        if self.named is not None:
            named = self._named_clock(self.named)
            remedy = "Correct its heading" if _is_fixed(self.named) else "Set time_zone"
            self.notes.append(f"Times are in {named}, as the file says. {remedy} if not.")
            return Clock(named, is_placed=True)
        zones = [ZoneInfo(name) for name in _RULES]
        if self.stamps.are_counted and re.search("settlement.?period", self.heading, re.I):
            british = ZoneInfo("Europe/London")
            if self.step == HOUR // 2 and self.allows(british):
                self.notes.append("Settlement periods are taken to be Britain's. Set time_zone if not.")
                return Clock(british, is_placed=True)
        zone = max(zones, key=self.signs)
        if self.is_coarse or not self.signs(zone) or not self.allows(zone):
            return Clock()
        is_placed = zone.key in _EUROPEAN and not self.marks_ends and not self.stamps.are_counted
        whose = zone.key if is_placed else _RULES[zone.key]
        self.notes.append(
            f"The clock changes for summer time as in {whose}, so it is read as that. Set time_zone if not."
        )
        return Clock(zone, is_placed)

    def _named_clock(self, zone: tzinfo) -> tzinfo:
        """A heading that names only winter time means it, unless the rows show summer time."""
        names = [word for word in re.findall("[A-Z]+", self.label.upper()) if word in OFFSETS]
        if not _is_fixed(zone) and len(names) == 1 and not self.allows(zone):
            return timezone(timedelta(hours=OFFSETS[names[0]]))
        return zone

    def _compare_with_heading(self, given: tzinfo) -> None:
        is_homonym = str(given).startswith(("Asia/", "Australia/")) and _ALSO_EASTERN.search(self.label)
        if self.named is None or self.is_coarse or is_homonym:
            return
        named = self._named_clock(self.named)
        if not np.array_equal(self._utc(named), self._utc(given), equal_nan=True):
            self.options.overrule("time_zone", f"says that its times are in {named}", self.notes)

    def _require_changes_followed(self) -> None:
        """Solar output is alike in the hour that comes twice, so nothing else would show an hour's slip."""
        offsets = self.stamps.offsets
        has_one_offset = self.clock.zone is None and offsets is not None and not np.ptp(offsets)
        if not has_one_offset and not _is_fixed(self.clock.zone):
            return
        zone = max(map(ZoneInfo, _RULES), key=self.signs)
        if self.signs(zone) >= _SURE_SIGNS and self.allows(zone):
            raise TableError(
                "would be read on a clock that never changes, but its rows show summer time as in "
                f"{zone.key}. Give it its zone, as in {for_one_file('time_zone', zone.key)}.",
                "time_zone",
            )

    def _utc(self, zone: tzinfo) -> np.ndarray:
        stamps = self.stamps
        if self._counted_signs(zone):
            days, places = np.unique(stamps.days, return_inverse=True)
            starts = _to_utc(days, zone)[places] + stamps.minutes
            return np.where(starts < _to_utc(days + DAY, zone)[places], starts, np.nan)
        shift = max(self._shifts(), key=lambda shift: self._signs(zone, shift))
        return _to_utc(stamps.wall - shift, zone) + shift - self.step * self.marks_ends

    def starts(self) -> np.ndarray:
        """When each row starts: in UTC if the clock is placed, and otherwise in its winter time.

        NaN for a time that the clock skips.
        """
        stamps, zone = self.stamps, self.clock.zone
        if zone is None:
            offsets = 0 if stamps.offsets is None else stamps.offsets
            return (stamps.wall - offsets - self.step * self.marks_ends).astype(float)
        if self.clock.is_placed:
            return self._utc(zone)
        winter = min(datetime(2020, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))
        return self._utc(zone) + winter // timedelta(minutes=1)
