"""Where a block may hold a pulse so brief that the survey's samples would pass over it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.equations.scales import Scales
from capexopt.errors import ScenarioError
from capexopt.model.blocks import NamedBlock, blaming
from capexopt.model.market_totals import Requests
from capexopt.model.market_view import MarketView
from capexopt.model.survey.roughness import GOLDEN, INTERVALS, SAMPLES, uneven
from capexopt.model.survey.trial import StillMarket, StillTotals
from capexopt.model.survey.watched_time import WatchedTime
from capexopt.model.survey.written_numbers import numbers_in
from capexopt.scenario.values import TIME_PLACES

_WATCHED = 120  # times over the horizon, and as many after it: one in each year, for a pulse that recurs
_MOST_PULSES = 400  # more close times than this are the entries of a fine table, which the samples do see


def in_pulses(market: Any, scales: Scales, blocks: Sequence[NamedBlock]) -> np.ndarray:
    """A time between any two close ones that the blocks name, or test the time against."""
    written = np.array([number for block in blocks for number in numbers_in(block.build)])
    tested = np.round(_tested_times(market, scales, blocks), TIME_PLACES)
    gap = 2 * max(market.horizon, market.end - market.horizon) / (INTERVALS * SAMPLES)
    found = [np.empty(0)]
    for ends in (np.union1d(written, written - market.origin), np.unique(tested)):
        ends = ends[(ends >= 0) & (ends <= market.end)]
        brief = np.diff(ends) < gap
        if brief.sum() <= _MOST_PULSES:
            found.append((ends[:-1] + GOLDEN * np.diff(ends))[brief])
    return np.concatenate(found)


def _tested_times(market: Any, scales: Scales, blocks: Sequence[NamedBlock]) -> list[float]:
    times = np.append(uneven(0, market.horizon, _WATCHED), uneven(market.horizon, market.end, _WATCHED))
    frame, tested = StillMarket(market, scales, market.dates(), times), set[float]()
    totals = _WatchedTotals(frame, tested)
    frame.model.policy = pyo.Block([each.name for each in blocks])
    for each in blocks:
        block = frame.model.policy[each.name]
        with suppress(ScenarioError), blaming(each):  # it has been built on plain floats, and may need them
            each.build(block, MarketView(totals, block, Requests()))
    return list(tested)


class _WatchedTotals(StillTotals):
    def __init__(self, frame: StillMarket, tested: set[float]) -> None:
        super().__init__(frame, set())
        self.moments = {WatchedTime(t, t, 1.0, tested): moment for t, moment in self.moments.items()}
        del self.block.policy_time
        self.block.policy_time = pyo.Set(initialize=list(self.moments))

    def integral(self, flow: Callable[[float], Any], start: float, end: float, rate: float) -> Any:
        for shown, moment in self.moments.items():
            if start < moment.time <= end:
                flow(shown)
        return self.frame.scales.capacity * self.frame.model.level
