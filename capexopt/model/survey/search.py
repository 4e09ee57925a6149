"""Finds where blocks jump or bend in time.

A block is a Python function, so `if t < 7.3` can be found only by trying it. It is built on ever closer
times in a market that stands still, and wherever its numbers are not smooth the search zooms in.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from capexopt.equations.conditions import Transfer
from capexopt.equations.market import SAME_TIME, as_dates
from capexopt.equations.scales import Scales
from capexopt.errors import ScenarioError
from capexopt.model.blocks import NamedBlock
from capexopt.model.frame import ASIDE
from capexopt.model.survey.pulses import in_pulses
from capexopt.model.survey.roughness import (
    INTERVALS,
    ROUGH,
    SAMPLES,
    ByTime,
    following_steps,
    roughness,
    samples,
    uneven,
    wave_dates,
)
from capexopt.model.survey.trial import Trial
from capexopt.scenario.values import TIME_PLACES

_KINK_DEPTH = 3  # zooms; a wave is smooth again before that
_SAME_KINK = 1e-4  # years
_MOST_ROUGH = 400  # intervals
_INSTANT = 1e-6  # e-folds of capacity's first rush: one point of such an element builds next to nothing
_LEAST_INSTANT = 50 * SAME_TIME  # the points of a shorter element would count as the date itself
_NEAR_POINTS = 4  # a block is taken to single out fewer points than this at either end of a window


@dataclass(frozen=True)
class Survey:
    dates: np.ndarray
    jumps: tuple[float, ...] = ()
    groups: tuple[frozenset[int], ...] = ()
    transfers: tuple[Transfer, ...] = ()  # the payments that are known before solving
    regulated: bool = False  # whether a block has an objective


def survey(market: Any, scales: Scales, blocks: Sequence[NamedBlock]) -> Survey:
    if not blocks:
        return Survey(market.dates())
    first = Trial(market, scales, blocks, market.dates(), uneven(0, market.end, 2 * INTERVALS)[1:])
    times = np.append(uneven(0, market.horizon, INTERVALS), uneven(market.horizon, market.end, INTERVALS))
    second = Trial(market, scales, blocks, market.dates(), times)
    named = np.intersect1d(first.dates, second.dates)  # those that move with the mesh are no dates
    dates = as_dates([*market.dates(), *named], market.end)
    times = np.union1d(times, in_pulses(market, scales, blocks))
    search = _Search(market, scales, blocks, dates, _apart(times, dates, _SAME_KINK), (first, second))
    jumps, kinks, waves = search.zoom_in()

    dates = as_dates([*dates, *_apart(np.unique(jumps), dates, 2 * SAME_TIME)], market.end)
    jumps = sorted({float(dates[np.abs(dates - jump).argmin()]) for jump in jumps} - {0.0})
    for more in (kinks, waves):
        dates = as_dates([*dates, *_apart(np.unique(more), dates, _SAME_KINK)], market.end)
    dates = as_dates([*dates, *search.around_left_out(jumps)], market.end)
    groups = tuple(dict.fromkeys(search.whole.groups))
    return Survey(dates, tuple(jumps), groups, search.whole.transfers, first.regulated)


class _Search:
    def __init__(
        self,
        market: Any,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        times: np.ndarray,
        coarse: tuple[Trial, Trial],
    ) -> None:
        """From the intervals between `dates` and `times`. `coarse` show what moves with the mesh."""
        self.market, self.scales, self.blocks, self.dates = market, scales, blocks, dates
        self.edges = np.union1d(dates, times)
        self.intervals = np.column_stack([self.edges[:-1], self.edges[1:]])
        first, second = coarse
        self.variants = {code for code, each in first.variants.items() if each == second.variants.get(code)}
        self.whole = whole = self._trial(samples(self.intervals))
        counts = first.counts()
        self.moving = {name for name, count in whole.counts().items() if count != counts[name]}
        series = whole.series(self.moving)
        self.stepped: Set[Any] = set()
        if whole.linking:
            self.stepped = following_steps(series, second.series(self.moving), whole.linking)
        self.series = self._of_time_alone(series)
        self.sizes = {key: np.nanmax(np.abs([0, *each.values()])) or 1.0 for key, each in self.series.items()}

    def _trial(self, times: np.ndarray, jumps: Sequence[float] = ()) -> Trial:
        return Trial(self.market, self.scales, self.blocks, self.dates, times, self.variants, jumps)

    def _of_time_alone(self, series: ByTime) -> ByTime:
        return {key: values for key, values in series.items() if key not in self.stepped}

    def zoom_in(self) -> tuple[list[float], list[float], list[float]]:
        """The jumps, the kinks, and dates along fast waves."""
        smooth = roughness(self.series, self.sizes, self.dates, self.intervals) <= ROUGH
        fourth = smooth * roughness(self.series, self.sizes, self.dates, self.intervals, 4)
        jumps, kinks, waves = [], [], wave_dates(self.market, self.edges, fourth)
        rough, depth = self.intervals[~smooth], 1
        while len(rough):
            if len(rough) > _MOST_ROUGH:
                names = " or ".join(block.name for block in self.blocks)
                raise ScenarioError(
                    f"block {names} jumps or turns too often in time for any mesh. Smooth it."
                )
            narrow = rough[:, 1] - rough[:, 0] < SAME_TIME / 20
            jumps += rough[narrow].mean(axis=1).tolist()
            rough = rough[~narrow]
            if not len(rough):
                break
            cuts = samples(rough).reshape(len(rough), SAMPLES + 1)
            parts = np.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1).reshape(-1, 2)
            series = self._of_time_alone(self._trial(samples(parts)).series(self.moving))
            still = (roughness(series, self.sizes, self.dates, parts) > ROUGH).reshape(len(rough), SAMPLES)
            for start, end in rough[~still.any(axis=1)]:
                if depth >= _KINK_DEPTH:
                    kinks.append(_roundest(start, end))
                else:
                    waves += np.linspace(start, end, 3).tolist()
            rough, depth = parts[still.ravel()], depth + 1
        return jumps, kinks, waves

    def around_left_out(self, jumps: Sequence[float]) -> list[float]:
        """A date an instant from each at which a row leaves out the nearest point, as by `t == time.first()`.

        The row would be off for as long as that point lasts, which on any other mesh is another time.
        """
        instant = max(_INSTANT / self.scales.first_speed, _LEAST_INSTANT)
        steps = instant * np.arange(1, _NEAR_POINTS + 1)
        after, before = self.dates[:-1, None] + steps, self.dates[1:, None] - steps
        rows = self._trial(np.append(after, before), jumps).rows(self.moving)
        found = []
        for times in rows.values():
            found += [near[0] for near in after if near[-1] in times and near[0] not in times]
            for date, near in zip(self.dates[1:], before, strict=True):
                if near[-1] in times and not {date, date - ASIDE} & times.keys():
                    found.append(near[0])
        return found


def _apart(times: np.ndarray, dates: np.ndarray, room: float) -> np.ndarray:
    times = times[np.diff(times, prepend=-np.inf) > room]
    return times[np.abs(times[:, None] - dates).min(axis=1) > room]


def _roundest(start: float, end: float) -> float:
    candidates = (round((start + end) / 2, digits) for digits in range(TIME_PLACES + 1))
    return next((time for time in candidates if start <= time <= end), (start + end) / 2)
