"""What the mesh must know of the users' blocks:
their dates, their groups, and where they jump or bend in time.

A block is a Python function, so `if t < 7.3` can be found only by trying it. It is built on ever closer
times in a market that stands still, and wherever its numbers are not smooth the search zooms in.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt import progress
from capexopt.equations.conditions import Conditions, Transfer
from capexopt.equations.market import DATE_DIGITS, SAME_TIME, Market, as_dates
from capexopt.equations.producer import Totals
from capexopt.equations.scales import Scales
from capexopt.errors import ScenarioError
from capexopt.mesh.steps import Steps
from capexopt.model.blocks import NamedBlock, blaming
from capexopt.model.contents import active_parts, entries, require_understood
from capexopt.model.frame import by_time
from capexopt.model.market_totals import MarketTotals, Owners, Requests
from capexopt.model.market_view import MarketView
from capexopt.model.pairs import sides_of
from capexopt.model.payments import Splitter

_GOLDEN = (5**0.5 - 1) / 2  # multiples of it never fall on a round number, where a kink could hide
_INTERVALS = 40  # over the horizon, and as many after it
_SAMPLES = 8  # steps in an interval; the difference of that order is next to nothing for a smooth function
_ROUGH = 1e-7  # of the function's size: a difference above this is a jump or a kink, or a fast wave
_KINK_DEPTH = 3  # zooms; a wave is smooth again before that
_SLOW_WAVE = 3  # radians over the whole time, which any mesh follows
_SAME_KINK = 1e-4  # years
_MOST_ROUGH = 400  # intervals
_Series = dict[Any, dict[float, float]]  # each payment, integrand and constraint, by time


@dataclass(frozen=True)
class Survey:
    dates: np.ndarray
    jumps: tuple[float, ...] = ()
    groups: tuple[frozenset[int], ...] = ()
    transfers: tuple[Transfer, ...] = ()  # the payments that are known before solving


def survey(market: Any, scales: Scales, blocks: Sequence[NamedBlock]) -> Survey:
    if not blocks:
        return Survey(market.dates())
    first = _Trial(market, scales, blocks, market.dates(), _uneven(0, market.end, 2 * _INTERVALS)[1:])
    spans = [_uneven(0, market.horizon, _INTERVALS), _uneven(market.horizon, market.end, _INTERVALS)]
    second = _Trial(market, scales, blocks, market.dates(), np.concatenate(spans))
    named = np.intersect1d(first.dates, second.dates)  # those that move with the mesh are no dates
    dates = as_dates([*market.dates(), *named], market.end)
    edges = np.union1d(dates, _apart(np.concatenate(spans), dates, _SAME_KINK))

    intervals = np.column_stack([edges[:-1], edges[1:]])
    whole = _Trial(market, scales, blocks, dates, _samples(intervals))
    sizes = {key: np.nanmax(np.abs([0, *values.values()])) or 1.0 for key, values in whole.series.items()}
    smooth = _roughness(whole.series, sizes, dates, intervals) <= _ROUGH
    fourth = smooth * _roughness(whole.series, sizes, dates, intervals, 4)
    jumps, kinks, waves, rough = [], [], _wave_dates(market, edges, fourth), intervals[~smooth]
    depth = 1
    while len(rough):
        if len(rough) > _MOST_ROUGH:
            names = " or ".join(block.name for block in blocks)
            raise ScenarioError(f"block {names} jumps or turns too often in time for any mesh. Smooth it.")
        narrow = rough[:, 1] - rough[:, 0] < SAME_TIME / 20
        jumps += rough[narrow].mean(axis=1).tolist()
        rough = rough[~narrow]
        cuts = _samples(rough).reshape(len(rough), _SAMPLES + 1)
        parts = np.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1).reshape(-1, 2)
        series = _Trial(market, scales, blocks, dates, _samples(parts)).series if len(parts) else {}
        still = (_roughness(series, sizes, dates, parts) > _ROUGH).reshape(len(rough), _SAMPLES)
        for start, end in rough[~still.any(axis=1)]:
            if depth >= _KINK_DEPTH:
                kinks.append(_roundest(start, end))
            else:
                waves += np.linspace(start, end, 3).tolist()
        rough, depth = parts[still.ravel()], depth + 1

    dates = as_dates([*dates, *_apart(np.unique(jumps), dates, 2 * SAME_TIME)], market.end)
    jumps = [float(dates[np.abs(dates - jump).argmin()]) for jump in jumps]
    for more in (kinks, waves):
        dates = as_dates([*dates, *_apart(np.unique(more), dates, _SAME_KINK)], market.end)
    return Survey(
        dates, tuple(sorted(set(jumps) - {0.0})), tuple(dict.fromkeys(whole.groups)), whole.transfers
    )


def _uneven(start: float, end: float, count: int) -> np.ndarray:
    return start + (end - start) * np.append((np.arange(count) + _GOLDEN) / (count + 0.5), 1)


def _apart(times: np.ndarray, dates: np.ndarray, room: float) -> np.ndarray:
    times = times[np.diff(times, prepend=-np.inf) > room]
    return times[np.abs(times[:, None] - dates).min(axis=1) > room]


def _samples(intervals: np.ndarray) -> np.ndarray:
    return np.linspace(intervals[:, 0], intervals[:, 1], _SAMPLES + 1, axis=1).ravel()


def _roundest(start: float, end: float) -> float:
    candidates = (round((start + end) / 2, digits) for digits in range(DATE_DIGITS + 1))
    return next((time for time in candidates if start <= time <= end), (start + end) / 2)


def _roughness(
    series: _Series, sizes: dict[Any, float], dates: np.ndarray, intervals: np.ndarray, order: int = _SAMPLES
) -> np.ndarray:
    """In each interval, the largest difference of an order in any series.

    A row that comes or goes is a jump.
    """
    times, worst = _samples(intervals).tolist(), np.zeros(len(intervals))
    for key, known in series.items():
        values = np.array([known.get(t, np.nan) for t in times]).reshape(len(intervals), _SAMPLES + 1)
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


def _wave_dates(market: Market, edges: np.ndarray, fourth_differences: np.ndarray) -> list[float]:
    """Dates about one radian apart where a block is smooth but turns faster than the first mesh would
    follow.
    """
    radians = np.append(0, np.cumsum(_SAMPLES * (fourth_differences * market.relevance(edges[:-1])) ** 0.25))
    if radians[-1] < _SLOW_WAVE:
        return []
    return np.round(np.interp(np.arange(1, radians[-1]), radians, edges), 3).tolist()


class _StillMarket:
    """A frame in which nothing changes in time, so that whatever does comes from a block."""

    def __init__(self, market: Any, scales: Scales, dates: np.ndarray, times: np.ndarray) -> None:
        self.market, self.scales, self.dates = market, scales, dates
        self.running = self.ordering = Steps(market, np.union1d(dates, times))
        self.model = pyo.ConcreteModel()
        self.model.level = pyo.Var(initialize=_GOLDEN)
        self._now = cache(lambda owners: by_time(market.of(owners).inputs(np.zeros(1)), 1)[0])

    def totals(self, t: float, owners: Owners = None) -> Totals:
        level = self.model.level
        return Totals(
            self.scales.capacity * level, self.scales.slow_rate * level, self.scales.capacity * level
        )

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        return self._now(owners)


class _StillTotals(MarketTotals):
    """An integral is some number here, and its integrand is noted by time."""

    def __init__(self, frame: _StillMarket) -> None:
        super().__init__(frame, ())
        self.integrands: dict[Any, dict[float, Any]] = defaultdict(dict)
        self._times_in_order = frame.running.times

    def integral(self, flow: Callable[[float], Any], start: float, end: float, rate: float) -> Any:
        noted = self.integrands[getattr(flow, "__code__", type(flow))]
        first, last = np.searchsorted(self._times_in_order, [start, end], "right")
        for t in self._times_in_order[first:last].tolist():
            if t not in noted:
                noted[t] = flow(t)
        return self.frame.scales.capacity * self.frame.model.level


class _Trial:
    """The blocks, built on some times."""

    def __init__(
        self,
        market: Market,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        times: np.ndarray,
    ) -> None:
        progress.tick()
        frame = _StillMarket(market, scales, dates, times)
        self._totals = totals = _StillTotals(frame)
        self._requests = {each: Requests() for each in blocks}
        frame.model.policy = pyo.Block([each.name for each in blocks])
        parts: dict[Any, dict[float, Any]] = {}
        for each, requests in self._requests.items():
            block = frame.model.policy[each.name]
            with blaming(each):
                each.build(block, MarketView(totals, block, requests))
                components = list(block.component_objects(descend_into=False))
                require_understood(block, components)
                parts |= self._rows_by_time(components)
            for place, pay in enumerate(requests.payments):
                if len(pay.amounts) > 1:  # one payment for each point is the mesh's, not a function of time
                    parts[each.name, place] = pay.amounts
        self.transfers = self._known_payments()
        self._vary([frame.model.policy])
        parts |= {(code,): noted for code, noted in totals.integrands.items()}
        self.series = {key: {t: _number(part) for t, part in each.items()} for key, each in parts.items()}
        self.dates = np.round(
            [t for requests in self._requests.values() for t in requests.dates], DATE_DIGITS
        )
        self.groups = [group for requests in self._requests.values() for group in requests.groups]

    def _time_in(self, index: Any) -> tuple[float | None, tuple[Any, ...]]:
        """The time in an index, and the rest of it."""
        parts = index if isinstance(index, tuple) else (index,)
        for place, part in enumerate(parts):
            if isinstance(part, float) and part in self._totals.moments:
                return part, parts[:place] + parts[place + 1 :]
        return None, parts

    def _vary(self, components: list[Any]) -> None:
        """Whatever can change later differs from one index to the next, so that `subsidy[int(t)]` jumps."""
        places: dict[Any, int] = {}
        parameters = [part for part in active_parts(components) if part.ctype is pyo.Param and part.mutable]
        for entry in (*entries(components, pyo.Var), *entries(parameters, pyo.Param)):
            key = id(entry.parent_component()), self._time_in(entry.index())[1]
            share = (places.setdefault(key, len(places)) + 1) * _GOLDEN % 1
            if entry.ctype is pyo.Param:
                with suppress(TypeError, ValueError):  # it has no value yet, or none outside its domain
                    entry.set_value(entry.value * (1 + share / 100) + share / 100)
                continue
            low, high = entry.bounds
            low = (0.0 if high is None else high - 1) if low is None else low
            level = entry.value if entry.fixed else low
            entry.set_value(level + share * (1.0 if high is None else high - low), skip_validation=True)

    def _rows_by_time(self, components: list[Any]) -> dict[Any, dict[float, Any]]:
        found: dict[Any, dict[float, Any]] = defaultdict(dict)
        for part in (*entries(components, pyo.Constraint), *entries(components, mpec.Complementarity)):
            t, rest = self._time_in(part.index())
            if t is None:
                continue
            if part.ctype is pyo.Constraint:
                sides = [part.body - bound for bound in (part.lower, part.upper) if bound is not None]
            else:
                sides = [side for pair in sides_of(part) for side in pair if side is not None]
            for place, side in enumerate(sides):
                found[part.parent_component().name, rest, place][t] = side
        return found

    def _known_payments(self) -> tuple[Transfer, ...]:
        """A payment that holds an unknown counts as nothing, but still shows its vintage."""
        splitter, found = Splitter(self._totals, {}), []
        for each, requests in self._requests.items():
            with blaming(each):
                streams = [stream for pay in requests.payments for stream in splitter.streams(each.name, pay)]
            for stream in streams:
                if all(pyo.is_fixed(given) for givens in stream.givens.values() for given in givens):
                    found.append(stream.transfer(self._totals))
                else:
                    found.append(
                        Transfer(
                            each.name,
                            stream.pay.on,
                            np.zeros_like,
                            vintage=stream.pay.vintage,
                            owners=stream.pay.owners,
                        )
                    )
        return tuple(found)


def _number(part: Any) -> float:
    with suppress(ArithmeticError, TypeError, ValueError):
        return float(pyo.value(part, exception=False))
    return np.nan
