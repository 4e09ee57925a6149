"""Which hours are read: calendar years, all that the files cover, or a sample of days."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from capexopt import limits
from capexopt.scenario.hours.clocks import Timing, read_zone
from capexopt.scenario.hours.data import times_from
from capexopt.scenario.hours.request import SHORT_GAP, HourOptions
from capexopt.scenario.hours.selection import Selection
from capexopt.scenario.hours.stamps import DAY, FARTHEST_ZONE, HOUR
from capexopt.scenario.units import HOURS_A_LEAP_YEAR
from capexopt.tables.cells import counted, listing

_OVERHANG = 2 * DAY  # a download of one year may take in the day before or after it
_LEAST_SAMPLES = 3  # two stretches of one length may be chance
_UNEVEN_MONTHS = 7 * DAY  # the first Mondays of the months are 28 or 35 days apart


@dataclass(frozen=True)
class Period:
    starts: np.ndarray  # of the hours, in minutes
    zone: str | None  # in which to show them; None if the offset from UTC is unknown
    has_times: bool = True

    def stretches(self) -> list[np.ndarray]:
        """The runs of hours that follow each other."""
        return np.split(self.starts, np.flatnonzero(np.diff(self.starts) != HOUR) + 1)

    def when(self, minute: int) -> str:
        if not self.has_times:
            return f"hour {minute // HOUR + 1:,}"
        return times_from([minute], self.zone)[0].strftime("%Y-%m-%d %H:%M %Z").strip()


def _require_few(count: int, names: str, options: HourOptions) -> None:
    if count > limits.HOURS:
        raise options.error("year", f"{names} would give more than {limits.HOURS:,} hours. Pick fewer years.")


def rows_in_order(
    selections: Sequence[Selection], years: tuple[int, ...] | str | None, options: HourOptions
) -> Period:
    """The period of files that have no times."""
    lengths = {each.source.name: int(each.starts[-1]) // HOUR + 1 for each in selections}
    names, count = ", ".join(lengths), max(lengths.values())
    if any(each.starts[-1] // HOUR + 1 != count for each in selections):
        sizes = ", ".join(f"{each.source.name} has {each.starts[-1] // HOUR + 1:,}" for each in selections)
        raise options.error(
            "file", f"without times, rows are joined in order, but {sizes}. Give equally many."
        )
    if isinstance(years, tuple):
        raise options.error(
            "year", f"{names} has no times to pick a year by. Remove year, or set time_column."
        )
    if years is None and count > HOURS_A_LEAP_YEAR:
        raise options.error(
            "year",
            f"{names} has no times, and {count:,} rows, which is more than a year has hours. "
            'Set year = "all" if they are the hours of several years, or add a time column.',
        )
    _require_few(count, names, options)
    return Period(np.arange(count) * HOUR, None, has_times=False)


def _new_year(year: int, zone: tzinfo) -> int:
    return int(datetime(year, 1, 1, tzinfo=zone).timestamp()) // 60


def _year_at(minute: int, zone: tzinfo) -> int:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=int(minute))).astimezone(zone).year


def _local_zone(timings: Sequence[Timing], options: HourOptions) -> tzinfo | None:
    """The zone whose calendar counts, if it is given or the times are local."""
    if not timings[0].clock.is_placed:
        return None
    for name in (options.time_zone, *(timing.options.time_zone for timing in timings)):
        if name is not None:
            return read_zone(name)
    for timing in timings:
        zone, offsets = timing.clock.zone, timing.stamps.offsets
        if zone is not None and str(zone) != "UTC":
            return zone
        if offsets is not None and offsets.any():
            months = timing.stamps.days.astype("M8[m]").astype("M8[M]").astype(int) % 12
            nearest_new_year = np.minimum(months, 11 - months).argmin()
            return timezone(timedelta(minutes=int(offsets[nearest_new_year])))
    return None


def _zone_by_edges(first: int, end: int) -> tzinfo:
    """A file in UTC that starts an hour before New Year was cut to the years of a clock an hour ahead."""
    ahead = _new_year(_year_at(first + FARTHEST_ZONE, UTC), UTC) - first
    ends_alike = (end - first) % DAY == 0 or (end - first + HOUR) % DAY == 0
    if 0 < ahead <= FARTHEST_ZONE or (-FARTHEST_ZONE <= ahead < -HOUR and ends_alike):
        return timezone(timedelta(minutes=ahead))
    return UTC


class _Calendar:
    """The hours that have rows, and the years that they fall in."""

    def __init__(self, selections: Sequence[Selection], options: HourOptions, notes: list[str]) -> None:
        self.options = options
        self.notes = notes
        self.names = ", ".join(dict.fromkeys(each.source.name for each in selections))
        timings = [each.timing for each in selections if each.timing]
        starts = np.concatenate([each.starts for each in selections])
        local = _local_zone(timings, options)
        self.is_local = local is not None
        self.zone = local or _zone_by_edges(
            int(starts.min()) // HOUR * HOUR, starts.max() // HOUR * HOUR + HOUR
        )
        phase = _new_year(_year_at(starts[0], UTC), self.zone) % HOUR  # India's hours start at half past
        self.present = np.unique((starts - phase) // HOUR) * HOUR + phase
        self.first, self.end = int(self.present[0]), int(self.present[-1]) + HOUR
        self.shown_in = None
        if timings[0].clock.is_placed:
            self.shown_in = self.zone.key if isinstance(self.zone, ZoneInfo) else "UTC"
        spanned = range(_year_at(self.first, self.zone), _year_at(self.end - HOUR, self.zone) + 1)
        self.years = [year for year in spanned if self._rows_in(year)]

    def _bounds(self, year: int) -> tuple[int, int]:
        """Rows that make exactly one year on some other clock are that year."""
        first, end = _new_year(year, self.zone), _new_year(year + 1, self.zone)
        if self.end - self.first == end - first and abs(self.first - first) <= FARTHEST_ZONE:
            return self.first, self.end
        return first, end

    def _rows_in(self, year: int) -> int:
        return int(np.diff(np.searchsorted(self.present, self._bounds(year)))[0])

    def _is_spanned(self, year: int) -> bool:
        first, end = self._bounds(year)
        missing = (end - first) // 2 if self.options.keeps_gaps else SHORT_GAP * HOUR
        return max(self.first - first, end - self.end) <= missing

    def _hours_of(self, years: Sequence[int]) -> np.ndarray:
        _require_few(
            sum(end - first for first, end in map(self._bounds, years)) // HOUR, self.names, self.options
        )
        hours = np.concatenate([np.arange(*self._bounds(year), HOUR) for year in years])
        if self.first < hours[0] or hours[-1] + HOUR < self.end or len(hours) < len(self.present):
            self.notes.append(f"Only {listing(years)} of the rows' times is read. Set year for others.")
            if not self.is_local and self.shown_in:
                self.notes.append(f"Years start at midnight in {self.zone}. Set time_zone if not.")
        return hours

    def hours(self, years: tuple[int, ...] | str | None) -> np.ndarray:
        """Every hour of the years asked for, whether or not it has a row."""
        choice = f"has rows in {listing(self.years, 50)}"
        if isinstance(years, tuple):
            if absent := [year for year in years if year not in self.years]:
                raise self.options.error(
                    "year", f"{self.names} {choice}, not in {absent[0]}. Pick from those."
                )
            return self._hours_of(years)
        whole = list(filter(self._is_spanned, self.years))
        if years == "all" and whole and self.sample(self.present) is None:
            return self._hours_of(whole)
        if len(whole) == 1:
            first, end = self._bounds(whole[0])
            if max(first - self.first, self.end - end) <= _OVERHANG:
                return self._hours_of(whole)
        if years is None and self.end - self.first > HOURS_A_LEAP_YEAR * HOUR:
            remedy = 'Set year to one of them, to a list of them, or to "all".'
            raise self.options.error("year", f"{self.names} {choice}. {remedy}")
        _require_few((self.end - self.first) // HOUR, self.names, self.options)
        return np.arange(self.first, self.end, HOUR)

    def sample(self, present: np.ndarray) -> list[np.ndarray] | None:
        """The stretches of hours, if they were picked on purpose: whole days, equally long, evenly spread."""
        runs = np.split(present, np.flatnonzero(np.diff(present) > (SHORT_GAP + 1) * HOUR) + 1)
        firsts = np.array([run[0] for run in runs])
        lengths = np.array([run[-1] + HOUR for run in runs]) - firsts
        length = round(float(np.median(lengths)) / DAY) * DAY
        is_regular = (
            len(runs) >= _LEAST_SAMPLES
            and length > 0
            and np.abs(lengths - length).max() <= HOUR
            and np.diff(firsts).min() >= 2 * length - HOUR
            and np.ptp(np.diff(firsts)) <= min(_UNEVEN_MONTHS, np.diff(firsts).min() / 4) + 2 * HOUR
        )
        if not (is_regular if self.options.sampled is None else self.options.sampled):
            return None
        return [np.arange(run[0], run[-1] + HOUR, HOUR) for run in runs]

    def without_leap_days(self, hours: np.ndarray) -> np.ndarray:
        """Some publishers drop 29 February, so that every year has 8,760 hours."""
        for year in self.years:
            first = _new_year(year, self.zone) + (31 + 28) * DAY
            is_leap = _new_year(year + 1, self.zone) - _new_year(year, self.zone) == HOURS_A_LEAP_YEAR * HOUR
            after = np.searchsorted(self.present, first)
            around = self.present[max(after - 1, 0) : after + 1].tolist()
            if is_leap and around == [first - HOUR, first + DAY] and first in hours:
                hours = hours[(hours < first) | (hours >= first + DAY)]
                self.notes.append(
                    f"29 February {year} has no rows and is left out. Set sampled = false if not."
                )
        return hours


def find_period(
    selections: Sequence[Selection],
    years: tuple[int, ...] | str | None,
    options: HourOptions,
    notes: list[str],
) -> Period:
    """The period of files that have times."""
    calendar = _Calendar(selections, options, notes)
    hours = calendar.hours(years)
    stretches = calendar.sample(np.intersect1d(calendar.present, hours))
    if stretches is not None:
        hours = np.concatenate(stretches)
        notes.append(
            f"The rows are a sample: {counted(len(stretches), 'run')} of hours, which are read one after "
            "another. Set sampled = false if the days between are missing by mistake."
        )
    elif options.sampled is None:
        hours = calendar.without_leap_days(hours)
    return Period(hours, calendar.shown_in)
