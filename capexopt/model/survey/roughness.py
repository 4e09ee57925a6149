"""Where sampled functions of time are not smooth."""

from collections.abc import Set
from typing import Any

import numpy as np

from capexopt.equations.market import Market

GOLDEN = (5**0.5 - 1) / 2  # multiples of it never fall on a round number, where a kink could hide
INTERVALS = 40  # over the horizon, and as many after it
SAMPLES = 8  # steps in an interval; the difference of that order is next to nothing for a smooth function
ROUGH = 1e-7  # of the function's size: a difference above this is a jump or a kink, or a fast wave
_SLOW_WAVE = 3  # radians over the whole time, which any mesh follows
ByTime = dict[Any, dict[float, float]]  # each payment, integrand and constraint


def uneven(start: float, end: float, count: int) -> np.ndarray:
    return start + (end - start) * np.append((np.arange(count) + GOLDEN) / (count + 0.5), 1)


def samples(intervals: np.ndarray) -> np.ndarray:
    return np.linspace(intervals[:, 0], intervals[:, 1], SAMPLES + 1, axis=1).ravel()


def following_steps(fine: ByTime, coarse: ByTime, linking: Set[str]) -> set[Any]:
    """The rows, such as those of a running sum, whose numbers at one time differ from mesh to mesh."""
    return {
        key
        for key, values in fine.items()
        if key[0] in linking
        and any(
            abs(values[t] - value) > ROUGH * abs(value)
            for t, value in coarse.get(key, {}).items()
            if t in values
        )
    }


def roughness(
    series: ByTime, sizes: dict[Any, float], dates: np.ndarray, intervals: np.ndarray, order: int = SAMPLES
) -> np.ndarray:
    """In each interval, the largest difference of an order in any series.

    A row that comes or goes is a jump.
    """
    times, worst = samples(intervals).tolist(), np.zeros(len(intervals))
    for key, known in series.items():
        values = np.array([known.get(t, np.nan) for t in times]).reshape(len(intervals), SAMPLES + 1)
        missing = np.isnan(values)
        # A window that a block names needs no search, whether it holds its start or not.
        named = (missing[:, 0] != missing[:, 1]) & (missing[:, 1:] == missing[:, 1:2]).all(axis=1)
        named &= np.isin(intervals[:, 0], dates)
        missing[named, 0] = missing[named, 1]
        with_start = missing[:, :-1].all(axis=1) & np.isin(intervals[:, 1], dates)
        missing[with_start, -1] = True
        differences = np.nan_to_num(np.abs(np.diff(values, order))).max(axis=1) / sizes.get(key, 1.0)
        worst = np.maximum.reduce([worst, differences, missing.any(axis=1) & ~missing.all(axis=1)])
    return worst


def wave_dates(market: Market, edges: np.ndarray, fourth_differences: np.ndarray) -> list[float]:
    """Dates about a radian apart, where a block is smooth but turns too fast for the first mesh."""
    radians = np.append(0, np.cumsum(SAMPLES * (fourth_differences * market.relevance(edges[:-1])) ** 0.25))
    if radians[-1] < _SLOW_WAVE:
        return []
    return np.round(np.interp(np.arange(1, radians[-1]), radians, edges), 3).tolist()
