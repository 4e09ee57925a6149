"""What the mesh must know of the users' blocks:
their dates, their groups, and where they jump or bend in time.

A block is a Python function, so `if t < 7.3` can be found only by trying it. It is built on ever closer
times in a market that stands still, and wherever its numbers are not smooth the search zooms in.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from types import CodeType, FunctionType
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
from capexopt.model.contents import active_parts, entries, leaves_of, require_understood
from capexopt.model.frame import by_time
from capexopt.model.market_totals import MarketTotals, Owners, Requests
from capexopt.model.market_view import MarketView, unwrapped
from capexopt.model.pairs import sides_of
from capexopt.model.payments import Splitter
from capexopt.model.written_numbers import numbers_in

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
    edges = np.union1d(
        dates, _apart(np.union1d(np.concatenate(spans), _in_pulses(market, blocks)), dates, _SAME_KINK)
    )

    intervals = np.column_stack([edges[:-1], edges[1:]])
    variants = {code for code, each in first.variants.items() if each == second.variants.get(code)}
    whole = _Trial(market, scales, blocks, dates, _samples(intervals), variants)
    counts = first.counts()
    moving = {name for name, count in whole.counts().items() if count != counts[name]}
    series = whole.series(moving)
    stepped = _following_steps(series, second.series(moving), whole.linking) if whole.linking else set()
    series = {key: values for key, values in series.items() if key not in stepped}
    sizes = {key: np.nanmax(np.abs([0, *values.values()])) or 1.0 for key, values in series.items()}
    smooth = _roughness(series, sizes, dates, intervals) <= _ROUGH
    fourth = smooth * _roughness(series, sizes, dates, intervals, 4)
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
        series = (
            _Trial(market, scales, blocks, dates, _samples(parts), variants).series(moving)
            if len(parts)
            else {}
        )
        series = {key: values for key, values in series.items() if key not in stepped}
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


def _in_pulses(market: Any, blocks: Sequence[NamedBlock]) -> np.ndarray:
    """A time between any two that the blocks' code names, if the samples could pass over both."""
    written = np.array([number for block in blocks for number in numbers_in(block.build)])
    times = np.union1d(written, written - market.origin)
    times = times[(times >= 0) & (times <= market.end)]
    brief = np.diff(times) < 2 * max(market.horizon, market.end - market.horizon) / (_INTERVALS * _SAMPLES)
    return (times[:-1] + _GOLDEN * np.diff(times))[brief]


def _following_steps(fine: _Series, coarse: _Series, linking: Set[str]) -> set[Any]:
    """The rows, such as those of a running sum, whose numbers at one time differ from mesh to mesh."""
    return {
        key
        for key, values in fine.items()
        if key[0] in linking
        and any(
            abs(values[t] - value) > _ROUGH * abs(value)
            for t, value in coarse.get(key, {}).items()
            if t in values
        )
    }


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


def _captured(value: Any, depth: int = 4) -> Any:
    """The numbers and texts in a value, or in a function's closure and defaults, as a key."""
    if isinstance(value, Real | str):
        return repr(value)
    if isinstance(value, FunctionType):
        parts: list[Any] = [value.__code__, value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it has no value yet
                parts.append(cell.cell_contents)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, np.ndarray):
        parts = value.ravel().tolist()
    elif isinstance(value, tuple | list | dict):
        parts = list(value.items() if isinstance(value, dict) else value)
    else:
        return value if isinstance(value, CodeType) else None
    return tuple(_captured(part, depth - 1) for part in parts) if depth else None


class _StillTotals(MarketTotals):
    """An integral is some number here, and its integrand is noted by time."""

    def __init__(self, frame: _StillMarket, apart: Set[Any]) -> None:
        """The functions whose code is in `apart` are told apart by the values that they have captured."""
        super().__init__(frame, ())
        self._apart = apart
        self.variants: dict[Any, set[Any]] = defaultdict(set)  # by code
        self.integrands: dict[Any, dict[float, Any]] = defaultdict(dict)
        self._times_in_order = frame.running.times

    def integral(self, flow: Callable[[float], Any], start: float, end: float, rate: float) -> Any:
        code, captured = getattr(flow, "__code__", type(flow)), _captured(flow)
        self.variants[code].add(captured)
        noted = self.integrands[code, captured if code in self._apart else None]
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
        variants: Set[Any] = frozenset(),
    ) -> None:
        progress.tick()
        frame = _StillMarket(market, scales, dates, times)
        self._totals = totals = _StillTotals(frame, variants)
        self._requests = {each: Requests() for each in blocks}
        frame.model.policy = pyo.Block([each.name for each in blocks])
        self._dates = set(dates.tolist())
        self.linking: set[str] = set()  # the constraints whose rows hold values at other times too
        self._payments: dict[Any, dict[float, Any]] = {}
        self._rows = pyo.ComponentMap()  # the sides of each, and the ids of what they hold
        for each, requests in self._requests.items():
            block = frame.model.policy[each.name]
            with blaming(each):
                each.build(block, MarketView(totals, block, requests))
                components = list(block.component_objects(descend_into=False))
                require_understood(block, components)
                for row in (*entries(components, pyo.Constraint), *entries(components, mpec.Complementarity)):
                    sides = _sides(row)
                    self._rows[row] = sides, self._leaves(sides)
            for place, pay in enumerate(requests.payments):
                if len(pay.amounts) > 1:  # one payment for each point is the mesh's, not a function of time
                    self._payments[each.name, place] = pay.amounts
        self.transfers = self._known_payments()
        policies = [frame.model.policy]
        parameters = [part for part in active_parts(policies) if part.ctype is pyo.Param and part.mutable]
        self._settable = [*entries(policies, pyo.Var), *entries(parameters, pyo.Param)]
        self.variants = totals.variants
        self.dates = np.round(
            [t for requests in self._requests.values() for t in requests.dates], DATE_DIGITS
        )
        self.groups = [group for requests in self._requests.values() for group in requests.groups]

    def series(self, moving: Set[str]) -> _Series:
        """`moving` names the components that have more entries on a finer mesh,
        though no time indexes them.
        """
        self._vary(moving)
        parts = self._payments | self._rows_by_time(moving) | self._totals.integrands
        return {key: {t: _number(part) for t, part in each.items()} for key, each in parts.items()}

    def counts(self) -> Counter[str]:
        """How many entries each component has, apart from time."""
        places = {self._totals.place_of(entry)[1:] for entry in (*self._settable, *self._rows)}
        return Counter(name for name, _ in places)

    def _vary(self, moving: Set[str]) -> None:
        """Whatever can change later differs from one index to the next, so that `subsidy[int(t)]` jumps."""
        places: dict[Any, int] = {}
        for entry in self._settable:
            _, name, rest = self._totals.place_of(entry)
            key = name, () if name in moving else rest
            share = (places.setdefault(key, len(places)) + 1) * _GOLDEN % 1
            if entry.ctype is pyo.Param:
                with suppress(TypeError, ValueError):  # it has no value yet, or none outside its domain
                    entry.set_value(entry.value * (1 + share / 100) + share / 100)
                continue
            low, high = entry.bounds
            low = (0.0 if high is None else high - 1) if low is None else low
            level = entry.value if entry.fixed else low
            entry.set_value(level + share * (1.0 if high is None else high - low), skip_validation=True)

    def _rows_by_time(self, moving: Set[str]) -> dict[Any, dict[float, Any]]:
        """A row without a time in its index has that of its market values or variables."""
        times, listed = self._times_of_leaves(moving)
        found: dict[Any, dict[float, Any]] = defaultdict(dict)
        earlier = Counter[Any]()
        waiting: list[Any] = [(self._totals.place_of(row), *each) for row, each in self._rows.items()]
        while waiting:
            left = []
            for (t, name, rest), sides, leaves in waiting:
                held = {times[leaf] for leaf in leaves if leaf in times}
                if t is None and name in moving and held:
                    t = max(held - self._dates or held)
                    earlier[name, t] += 1
                    rest = (earlier[name, t],)
                if t is None:
                    left.append(((t, name, rest), sides, leaves))
                    continue
                if held - self._dates - {t}:
                    self.linking.add(name)
                times |= {leaf: t for leaf in leaves if leaf in listed and leaf not in times}
                for place, side in enumerate(sides):
                    found[name, rest, place][t] = side
            waiting = left if len(left) < len(waiting) else []
        return found

    def _times_of_leaves(self, moving: Set[str]) -> tuple[dict[int, float], set[int]]:
        """By id, the times of market values and variables. Then the variables that are listed in place of
        being indexed by time: such a one has the time at which it is first paid.
        """
        totals, listed = self._totals, set()
        times = {key: each.time for key, each in totals.readings.items()}
        for entry in self._settable:
            t, name, _ = totals.place_of(entry)
            if t is not None:
                times[id(entry)] = t
            elif name in moving:
                listed.add(id(entry))
        for amounts in self._payments.values() if listed else ():
            for t, amount in amounts.items():
                for leaf in listed.intersection(self._leaves([amount])):
                    times.setdefault(leaf, t)
        return times, listed

    def _leaves(self, expressions: list[Any]) -> list[int]:
        return [id(leaf) for each in expressions for leaf in leaves_of(each, self._totals.readings)]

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


def _sides(row: Any) -> list[Any]:
    if row.ctype is pyo.Constraint:
        return [row.body - bound for bound in (row.lower, row.upper) if bound is not None]
    return [side for pair in sides_of(row) for side in pair if side is not None]


def _number(part: Any) -> float:
    with suppress(ArithmeticError, TypeError, ValueError):
        return float(pyo.value(unwrapped(part), exception=False))
    return np.nan
