"""Blocks built on given times in a market that stands still, and their numbers by time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from functools import cache, partial
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt import progress
from capexopt.equations.conditions import Conditions, Transfer
from capexopt.equations.market import Market
from capexopt.equations.producer import Totals
from capexopt.equations.scales import Scales
from capexopt.mesh.steps import Steps
from capexopt.model.blocks import NamedBlock, blaming
from capexopt.model.contents import active_parts, entries, leaves_of, require_understood
from capexopt.model.frame import by_time
from capexopt.model.market_totals import MarketTotals, Owners, Requests
from capexopt.model.market_view import MarketView, unwrapped
from capexopt.model.pairs import sides_of
from capexopt.model.payments import Splitter
from capexopt.model.survey.roughness import GOLDEN, ByTime
from capexopt.scenario.values import TIME_PLACES


class StillMarket:
    """A frame in which nothing changes in time, so that whatever does comes from a block."""

    def __init__(self, market: Any, scales: Scales, dates: np.ndarray, times: np.ndarray) -> None:
        self.market, self.scales, self.dates = market, scales, dates
        self.running = self.ordering = Steps(market, np.union1d(dates, times))
        self.model = pyo.ConcreteModel()
        self.model.level = pyo.Var(initialize=GOLDEN)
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


class StillTotals(MarketTotals):
    """An integral is some number here, and its integrand is noted by time."""

    def __init__(self, frame: StillMarket, apart: Set[Any], jumps: Sequence[float] = ()) -> None:
        """The functions whose code is in `apart` are told apart by the values that they have captured."""
        super().__init__(frame, jumps)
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


class Trial:
    """The blocks, built on some times."""

    def __init__(
        self,
        market: Market,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        times: np.ndarray,
        variants: Set[Any] = frozenset(),
        jumps: Sequence[float] = (),
    ) -> None:
        progress.tick()
        frame = StillMarket(market, scales, dates, times)
        self._totals = totals = StillTotals(frame, variants, jumps)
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
        self.regulated = any(part.ctype is pyo.Objective for part in active_parts(policies))
        self.variants = totals.variants
        self.dates = np.round(
            [t for requests in self._requests.values() for t in requests.dates], TIME_PLACES
        )
        self.groups = [group for requests in self._requests.values() for group in requests.groups]

    def series(self, moving: Set[str]) -> ByTime:
        """`moving` names the components that no time indexes, but that grow with the mesh."""
        self._vary(moving)
        parts = self._payments | self.rows(moving) | self._totals.integrands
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
            share = (places.setdefault(key, len(places)) + 1) * GOLDEN % 1
            if entry.ctype is pyo.Param:
                with suppress(TypeError, ValueError):  # it has no value yet, or none outside its domain
                    entry.set_value(entry.value * (1 + share / 100) + share / 100)
                continue
            low, high = entry.bounds
            low = (0.0 if high is None else high - 1) if low is None else low
            level = entry.value if entry.fixed else low
            entry.set_value(level + share * (1.0 if high is None else high - low), skip_validation=True)

    def rows(self, moving: Set[str]) -> dict[Any, dict[float, Any]]:
        """Their sides by time. A row without a time in its index has that of the values in it."""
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
        """By id, the times of market values and variables. Then the variables that time does not index.

        Such a one has the time at which it is first paid.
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
