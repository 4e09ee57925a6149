"""From values at any whole part of an hour, with gaps, to one value an hour."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capexopt.scenario.hours.period import Period
from capexopt.scenario.hours.points import Points
from capexopt.scenario.hours.request import SHORT_GAP, HourOptions
from capexopt.scenario.hours.stamps import DAY, HOUR
from capexopt.tables.cells import counted

_MOST_FILLED = 0.05  # of all hours, or a day if that is more; beyond it, short gaps add up to a long one
_YEAR = 366 * DAY


class Hourly(NamedTuple):
    mean: np.ndarray
    highest: np.ndarray  # of the values within each hour


class _Gap(NamedTuple):
    start: int
    hours: float


def _at_steps(points: Points, times: np.ndarray) -> np.ndarray:
    """NaN where no value holds."""
    starts, lengths, values = (points.table[name].to_numpy() for name in ("start", "length", "value"))
    latest = np.searchsorted(starts, times, "right") - 1
    holds = (latest >= 0) & (times < starts[latest] + lengths[latest])
    return np.where(holds, values[latest], np.nan)


def _runs(missing: np.ndarray) -> list[list[int]]:
    """The first and the end of each run."""
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).tolist()


def in_long_gaps(values: Any, longer_than: float) -> np.ndarray:
    """Which values lie in a run of more than so many missing ones."""
    long = np.zeros(len(values), bool)
    for first, end in _runs(np.isnan(np.asarray(values))):
        long[first:end] = end - first > longer_than
    return long


def filled(values: np.ndarray, step: int) -> np.ndarray:
    """Short gaps by a straight line, and longer ones from the same time of the days around them."""
    series = pd.Series(values)
    whole = series.interpolate(limit_direction="both").to_numpy(copy=True)
    if (long := in_long_gaps(values, SHORT_GAP * HOUR / step)).any():
        time_of_day = series.groupby(series.index % (DAY // step))
        by_day = time_of_day.transform(lambda each: each.interpolate(limit_direction="both")).to_numpy()
        whole = np.where(long & ~np.isnan(by_day), by_day, whole)
    return whole


def _refuse_gaps(gaps: list[_Gap], points: Points, period: Period, remedy: str) -> ValueError:
    first = gaps[0]
    more = f", and {counted(len(gaps) - 1, 'more gap')} of up to {max(gap.hours for gap in gaps):,g} hours"
    return ValueError(
        f"{', '.join(points.files)} has no value of {points.name!r} for {first.hours:,g} h from "
        f"{period.when(first.start)} ({points.rows_around(first.start)}){more * (len(gaps) > 1)}. {remedy}"
    )


def hourly(points: Points, period: Period, options: HourOptions, notes: list[str]) -> Hourly:
    """The ValueError starts with the files' names."""
    step = int(np.gcd.reduce(points.table["length"].to_numpy()))
    gaps: list[_Gap] = []
    stretches = []
    for hours in period.stretches():
        times = np.arange(hours[0], hours[-1] + HOUR, step)
        values = _at_steps(points, times)
        gaps += [_Gap(times[first], (end - first) * step / HOUR) for first, end in _runs(np.isnan(values))]
        stretches.append(values)
    if options.keeps_gaps:
        values = np.concatenate(stretches).reshape(-1, HOUR // step)
        return Hourly(values.mean(axis=1), values.max(axis=1))
    if long := [gap for gap in gaps if gap.hours > options.gap_hours]:
        remedy = (
            f"Give the values, or raise longest_gap from {options.gap_hours:g} hours to have them filled."
        )
        if period.has_times:
            remedy += " Or pick another year, or set sampled = true if the days are left out on purpose."
        raise _refuse_gaps(long, points, period, remedy)
    total = sum(gap.hours for gap in gaps)
    if options.longest_gap is None and total > max(_MOST_FILLED * len(period.starts), DAY / HOUR):
        remedy = f"That is {total:,g} hours in all. Give the values, or set longest_gap to have them filled."
        raise _refuse_gaps(gaps, points, period, remedy)
    values = np.concatenate([filled(values, step) for values in stretches]).reshape(-1, HOUR // step)
    if np.isnan(values).any():
        raise _refuse_gaps(
            gaps, points, period, "There is nothing to fill a whole run from. Give the values."
        )
    if gaps:
        longest = max(gaps, key=lambda gap: gap.hours)
        notes.append(
            f"{', '.join(points.files)}: Filled {total:,g} h of {points.name!r} from the values around, in "
            f"{counted(len(gaps), 'gap')}. The longest is {longest.hours:,g} h from "
            f"{period.when(longest.start)} ({points.rows_around(longest.start)}). "
            "Set longest_gap = 0 to fill none."
        )
    return Hourly(values.mean(axis=1), values.max(axis=1))


def installed(points: Points, period: Period, notes: list[str]) -> np.ndarray:
    """A capacity changes slowly, so it may be given seldom: straight lines join its values."""
    starts, values = points.table["start"].to_numpy(), points.table["value"].to_numpy()
    files = ", ".join(points.files)
    if max(starts[0] - period.starts[0], period.starts[-1] - starts[-1]) > _YEAR:
        raise ValueError(
            f"{files} has {points.name!r} only from {period.when(starts[0])} to {period.when(starts[-1])}, "
            "over a year from some hours. Give the capacity for those, or as a number."
        )
    if not np.isin(period.starts, starts).all():
        notes.append(
            f"{files}: {points.name!r} is not given for every hour, so straight lines join its values, "
            "and the first and the last hold beyond them."
        )
    if len(starts) > 1 and np.diff(starts).min() < HOUR:  # the mean over an hour's parts
        parts = np.arange(0, HOUR, np.diff(starts).min())
        return np.interp(period.starts[:, None] + parts, starts, values).mean(axis=1)
    return np.interp(period.starts, starts, values)
