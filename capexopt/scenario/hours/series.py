"""One requested series from its columns: their sum, and for a share its capacity and its bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from capexopt.scenario.hours.data import times_from
from capexopt.scenario.hours.period import Period
from capexopt.scenario.hours.points import Column, Points, read_points
from capexopt.scenario.hours.request import HourOptions, PowerSeries, Request, ShareSeries
from capexopt.scenario.hours.resampling import hourly, installed
from capexopt.tables.cells import counted

_ROUNDING = 1e-9
_OWN_USE = 0.02  # of capacity: idle plants draw up to this much, which some publishers book as output
_SPIKE = 5  # times the 99th percentile; no real load or output jumps so far
_UNUSED = 0.05  # a plant that never reaches this share more likely has its capacity in the wrong unit


@dataclass(frozen=True)
class Plan:
    """A request, and where each of its columns is: in one file, or in several that follow each other."""

    key: str
    request: Request
    columns: Mapping[str, Sequence[Column]]
    capacities: Mapping[str, Sequence[Column]]


def _by_year(key: str, table: Mapping[float, float], period: Period, notes: list[str]) -> np.ndarray:
    if not period.has_times:
        raise ValueError("has its capacity by year, but the rows have no times. Give one number of MW.")
    years, megawatts = np.array(sorted((float(year), float(mw)) for year, mw in table.items())).T
    times = times_from(period.starts, period.zone)
    days = times.day_of_year - 1 + times.hour / 24
    dates = np.asarray(times.year + days / (365 + times.is_leap_year))
    if max(years[0] - dates[0], dates[-1] - years[-1]) > 1:
        notes.append(
            f"{key} has its capacity for the years {years[0]:g} to {years[-1]:g}, which is over a year from "
            "some of its hours, so the nearest value holds. Give the fleet that made this output, by "
            "calendar year."
        )
    return np.interp(dates, years, megawatts)


def _capacity(plan: Plan, request: ShareSeries, period: Period, notes: list[str]) -> np.ndarray:
    given = request.capacity
    if plan.capacities:
        parts = [read_points(name, columns, period) for name, columns in plan.capacities.items()]
        capacity = np.sum([installed(part, period, notes) for part in parts], axis=0)
        if (empty := period.starts[capacity <= 0]).size:
            raise ValueError(
                f"{', '.join(parts[0].files)} has no capacity above 0 in {parts[0].name!r} at "
                f"{period.when(empty[0])} ({parts[0].rows_in(empty)}). Correct it, or give a number of MW."
            )
        return capacity
    if isinstance(given, Mapping):
        capacity = _by_year(plan.key, given, period, notes)
    else:
        capacity = np.full(len(period.starts), given, float)
    if not (np.isfinite(capacity) & (capacity > 0)).all():
        raise ValueError(f"has the capacity {repr(given)[:60]}. Give a column, or MW above 0.")
    return capacity


def _refuse(
    shares: np.ndarray, bad: np.ndarray, parts: list[Points], period: Period, fault: str
) -> ValueError:
    worst = shares[bad][np.abs(shares[bad]).argmax()]
    hours = period.starts[bad]
    names = " + ".join(repr(part.name) for part in parts)
    return ValueError(
        f"{', '.join(parts[0].files)} gives for {names} an availability outside 0 to 1 "
        f"(at worst {worst:.6g}) in {counted(len(hours), 'hour')}, first at {period.when(hours[0])} "
        f"({parts[0].rows_in(hours)}). {fault}"
    )


def read_series(plan: Plan, period: Period, options: HourOptions, notes: list[str]) -> np.ndarray:
    """The ValueError reads on from the plan's key."""
    request = plan.request
    parts = [read_points(name, columns, period) for name, columns in plan.columns.items()]
    resampled = [hourly(part, period, options, notes) for part in parts]
    total = np.sum([each.mean for each in resampled], axis=0)
    if isinstance(request, PowerSeries):
        _note_oddities(plan.key, total, parts[0], period, notes)
    if not isinstance(request, ShareSeries):
        return total

    if request.capacity is None:
        shares = total
        highest = np.max([total, *(each.highest for each in resampled)], axis=0)
        remedy = 'Give the capacity if this is output, or set unit = "%".'
    else:
        shares = highest = total / _capacity(plan, request, period, notes)
        remedy = "Check the capacity, which may have grown in the year, and the units."
    if (too_high := highest > 1 + _ROUNDING).any():
        raise _refuse(highest, too_high, parts, period, remedy)
    if (too_low := shares < -_OWN_USE).any():
        raise _refuse(shares, too_low, parts, period, "Correct those rows.")
    if below := int((shares < 0).sum()):
        notes.append(f"{plan.key} is a little below 0 in {counted(below, 'hour')}, which are taken as 0.")
    if shares.max() < _UNUSED:
        notes.append(f"{plan.key} is never above {shares.max():.2g}. Check its unit and its capacity.")
    return np.clip(shares, 0, 1)


def _note_oddities(key: str, megawatts: np.ndarray, points: Points, period: Period, notes: list[str]) -> None:
    """Meters' faults are published too. They are kept, as only the user can tell them from real hours."""
    low, high = np.nanpercentile(megawatts, [1, 99])
    oddities = {
        f"over {_SPIKE} times its usual peak": (megawatts > _SPIKE * high) & (high > 0),
        "0 or less, unlike the rest,": (megawatts <= 0) & (low > high / _SPIKE),
    }
    for what, odd in oddities.items():
        if odd.any():
            where = f"{points.rows_in(period.starts[odd])} of {', '.join(points.files)}"
            notes.append(f"{key} is {what} in {counted(int(odd.sum()), 'hour')} ({where}). Blank any faults.")
