"""A constraint and its price: 0 ≤ price ⊥ slack ≥ 0, with the price in the producers' conditions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from capexopt.equations.market import Market, Transfer
from capexopt.equations.scales import CREEP, Scales
from capexopt.errors import ScenarioError
from capexopt.mesh.radau import Mesh
from capexopt.mesh.timeline import Timeline
from capexopt.model.blocks import Enforcement, Span, within
from capexopt.model.values import read, write


@dataclass(frozen=True)
class _Row:
    """Where one row's price falls: on `points`, in money per unit of its channel, or once at one point."""

    points: np.ndarray
    amounts: np.ndarray
    once: bool


class PricedConstraint:
    def __init__(
        self,
        name: str,
        request: Enforcement,
        spans_in: Callable[[Any], set[Span | None]],
        market: Market,
        timeline: Timeline,
        scales: Scales,
    ) -> None:
        self.name, self.on, self.sign = name, request.on, request.sign
        self.market, self.timeline, self.scales = market, timeline, scales
        constraint = request.constraint
        rows = list(constraint.values())
        self._points = {t: k for k, t in enumerate(timeline.times.tolist())}
        self.rows = [self._place(row, spans_in(row.body), request) for row in rows]
        self._pointwise = all(len(row.points) == 1 and not row.once for row in self.rows)
        keys = [row.index() if constraint.is_indexed() else 0 for row in rows]
        self._slacks = dict(zip(keys, map(_scaled_slack, rows), strict=True))
        if self._pointwise and self.on != "installation" and not market.decay and isinstance(timeline, Mesh):
            for key, row in zip(keys, self.rows, strict=True):
                self._slacks[key] += CREEP * float(timeline.times[row.points[0]]) / market.horizon
        constraint.deactivate()

        block, label = constraint.parent_block(), constraint.local_name
        block.add_component(f"{label}_price", price := pyo.Var(keys, initialize=0.0, doc="scaled"))
        pairs = mpec.Complementarity(
            keys, rule=lambda _, *key: _pair(price, self._slacks, key if len(key) > 1 else key[0])
        )
        block.add_component(f"{label}_binds_or_is_free", pairs)
        self.prices = list(price.values())

    def _place(self, row: Any, parts: set[Span | None], request: Enforcement) -> _Row:
        market, times = self.market, self.timeline.times
        found = {part for part in parts if part is not None}
        standing = self.on != "installation"
        unit = self.scales.value / market.per_mw(self.on)
        if row.index() in self._points and (None in parts or not found):
            point = self._points[row.index()]
            amount = self.scales.income / market.per_mw(self.on) if standing else unit
            return _Row(np.array([point]), np.array([amount]), False)
        if not found:
            raise ScenarioError(
                f"{row.local_name} does not say when it holds. Index it by market.time, or state it with "
                "market.capacity_at(...) or market.integral(...)."
            )
        start, end = min(span.start for span in found), max(span.end for span in found)
        if all(span.start == span.end for span in found):
            if not standing or start != end:
                raise ScenarioError(
                    f'{row.local_name} uses capacity_at. Name one time, and price it on="capacity".'
                )
            return _Row(np.array([self._points[end]]), np.array([self.scales.value]), True)
        points = np.flatnonzero(within(times, start, end))
        # A limit on an undiscounted sum is a stock to be shared between years: its price rises at r.
        growth = 0.0 if any(span.discounted for span in found) else market.discount_rate
        times = times if standing else self.timeline.middles
        shape = np.exp(growth * (times[points] - start))
        if request.weight is not None:
            shape *= [request.weight(t) for t in times[points].tolist()]
        return _Row(
            points,
            unit * shape / (np.abs(shape).max(initial=0) or 1) / (end - start if standing else 1),
            False,
        )

    def payments(self) -> Iterator[tuple[int, bool, Any]]:
        """Each point, whether the payment there is one-off, and the payment to producers per MW."""
        for row, price in zip(self.rows, self.prices, strict=True):
            per_mw = 1.0 if row.once else self.market.per_mw(self.on)
            for point, amount in zip(row.points.tolist(), row.amounts.tolist(), strict=True):
                yield point, row.once, self.sign * per_mw * amount * price

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The scaled prices, exactly zero where the constraint is slack, and the scaled slacks."""
        prices, slacks = read(self.prices), np.array([pyo.value(slack) for slack in self._slacks.values()])
        return np.where(prices > np.maximum(slacks, 1e-9), prices, 0.0), slacks

    def junctions(self) -> np.ndarray:
        """Pairs of neighbouring times between which the constraint starts or stops binding."""
        if not self._pointwise:
            return np.empty((0, 2))
        times = self.timeline.times[[row.points[0] for row in self.rows]]
        change = np.flatnonzero(np.diff(self.levels()[0] > 0))
        return np.column_stack([times[change], times[change + 1]])

    def transfer(self, dates: np.ndarray) -> Transfer:
        times = self.timeline.times
        flow, in_force, lumps = np.zeros(len(times)), np.zeros(len(times), bool), {}
        for row, level in zip(self.rows, self.levels()[0], strict=True):
            if row.once:
                lumps[float(times[row.points[0]])] = float(level * row.amounts[0])
            else:
                flow[row.points] += level * row.amounts
                in_force[row.points] = True
        if self._pointwise and self.on != "installation":
            lumps = take_lumps(flow, self.market.per_mw(self.on), self.timeline, dates, self.scales)
        window = window_of(times[in_force], dates)
        return Transfer(
            self.name, self.on, self.timeline.curve(flow, self.on), self.sign, lumps, True, window
        )

    def start_from(self, earlier: Transfer) -> None:
        times, per_mw = self.timeline.times, self.market.per_mw(self.on)
        flow = np.maximum(earlier.flow(np.nextafter(times, 0)), 0)
        once = np.zeros(len(times))
        for time, amount in earlier.lumps.items():
            once[np.abs(times - time).argmin()] = amount
        flow += once / per_mw / self.timeline.weights
        levels = [
            (once if row.once else flow)[row.points].sum() / (row.amounts.sum() or 1.0) for row in self.rows
        ]
        write(self.prices, np.array(levels))


def take_lumps(
    flow: np.ndarray, per_mw: float, timeline: Timeline, dates: np.ndarray, scales: Scales
) -> dict[float, float]:
    """Take out of `flow` what falls due at once, where a limit on capacity starts, ends or bends."""
    lumps = {}
    for point in np.flatnonzero(np.isin(timeline.times, dates) & (flow > 0)):
        rest, lump = timeline.split(flow, int(point))
        if lump * per_mw > 1e-6 * scales.value or not rest:
            flow[point], lumps[float(timeline.times[point])] = rest, lump * per_mw
    return lumps


def window_of(times: np.ndarray, dates: np.ndarray) -> tuple[float, float] | None:
    """When a price that is set at `times` is in force."""
    return (float(dates[dates <= times[0]].max()), float(times[-1])) if len(times) else None


def _pair(price: Any, slacks: dict[Any, Any], key: Any) -> Any:
    return mpec.complements(price[key] >= 0, slacks[key] >= 0)


def size_of(row: Any) -> float:
    """How much a row changes when each scaled unknown in it changes by 1, or its bound if that is more."""
    unknowns = list(identify_variables(row.body, include_fixed=False))
    slopes = differentiate(row.body, wrt_list=unknowns) if unknowns else []
    return float(max(sum(map(abs, slopes)) / 10, abs(row.lb or 0), abs(row.ub or 0))) or 1.0


def _scaled_slack(row: Any) -> Any:
    if row.has_lb() == row.has_ub():
        raise ScenarioError(
            f"{row.local_name} has a price, so it must be one inequality (<= or >=). "
            "Write an equality or a range as two constraints, one charged and one rewarded."
        )
    return (row.ub - row.body if row.has_ub() else row.body - row.lb) / size_of(row)
