"""A constraint and its price: 0 ≤ price ⊥ slack ≥ 0, with the price in the producers' conditions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.equations.conditions import Transfer
from capexopt.equations.market import SAME_TIME
from capexopt.equations.scales import CREEP, Scales
from capexopt.errors import ScenarioError
from capexopt.mesh.radau import Mesh
from capexopt.mesh.timeline import Timeline
from capexopt.model.arrays import read, write
from capexopt.model.frame import timeline_of
from capexopt.model.market_totals import Enforcement, MarketTotals, Reading, Span
from capexopt.model.row_times import RowTimes

_NO_PRICE = 1e-9  # scaled; below it a price is what IPOPT leaves of zero
_CREEP_SOFTNESS = CREEP / 1000  # a creeping cap's price then ends in a short ramp, which a mesh can follow
_HUGE_PRICE = 10.0  # scaled; from here on that softness fades, so that no price bends the cap
_NO_LUMP = 1e-6  # of the value of a MW; below it a one-off price is the error of the polynomial before it


@dataclass(frozen=True)
class _Row:
    """Where one row's price falls: on `points`, in money per unit of its channel, or once at one point."""

    constraint: Any
    points: np.ndarray
    amounts: np.ndarray
    once: bool = False
    pointwise: bool = False


def slack_of(row: Any) -> Any:
    if row.has_lb() == row.has_ub():
        raise ScenarioError(
            f"{row.local_name} has a price, so it must be one inequality (<= or >=). "
            "Write an equality or a range as two constraints, one charged and one rewarded."
        )
    return row.upper - row.body if row.has_ub() else row.body - row.lower


class PricedConstraint:
    """Each row of the user's constraint becomes the definition of its slack."""

    def __init__(
        self,
        name: str,
        request: Enforcement,
        rows: list[tuple[Any, float]],
        totals: MarketTotals,
        times_in: Callable[[Any], set[Span | Reading]],
    ) -> None:
        """`rows` are the constraint's rows with their sizes."""
        self.name, self.on, self.sign, self.owners = name, request.on, request.sign, request.owners
        self.is_weighted = request.weight is not None
        self._totals, frame = totals, totals.frame
        self.timeline = timeline_of(frame, self.on)
        parts = [times_in(row.body) for row, _ in rows]
        self._times = RowTimes(totals, request.constraint, parts)
        self.rows: list[_Row] = []
        self.rooms: list[Any] = []  # of each row, scaled
        for (row, size), held in zip(rows, parts, strict=True):
            placed = self._placed(row, held, request)
            if placed is None:  # under a lead time, only the points of its own channel can hold a price
                row.deactivate()
                continue
            self.rows.append(placed)
            self.rooms.append(slack_of(row) / size + self._creep(placed))
        if not self.rows:
            raise ScenarioError(
                f"{request.constraint.local_name} holds at no time that {self.on} is priced. Widen it."
            )
        block, label = request.constraint.parent_block(), request.constraint.local_name
        price = pyo.Var(range(len(self.rows)), bounds=(0, None), initialize=0.0, doc="scaled")
        slack = pyo.Var(range(len(self.rows)), bounds=(0, None), initialize=1.0, doc="scaled")
        block.add_component(f"{label}_price", price)
        block.add_component(f"{label}_slack", slack)
        self.prices, self.slacks = list(price.values()), list(slack.values())
        for k, placed in enumerate(self.rows):
            softness = frame.model.softness
            if self._creep(placed):
                softness = softness + _CREEP_SOFTNESS / (1 + (price[k] / _HUGE_PRICE) ** 2) ** 0.5
            placed.constraint.set_value(slack[k] == self.rooms[k] + softness * price[k])

    @property
    def _per_mw(self) -> np.ndarray:
        inputs = self._totals.frame.inputs
        return np.array(
            [pyo.value(inputs(t, self.owners).per_mw(self.on)) for t in self.timeline.times.tolist()]
        )

    def _creep(self, row: _Row) -> float:
        market = self._totals.frame.market.of(self.owners)
        fleet = market.scenario.fleet  # one of unknown ages closes steadily, and is steadily replaced
        lasts = not market.decay and (market.plants.life == np.inf or fleet.knows_its_ages or not fleet.total)
        if row.pointwise and self.on != "installation" and lasts and isinstance(self.timeline, Mesh):
            return CREEP * float(self.timeline.times[row.points[0]]) / market.horizon
        return 0.0

    def _placed(self, row: Any, parts: set[Span | Reading], request: Enforcement) -> _Row | None:
        frame, times = self._totals.frame, self.timeline.times
        spans = [part for part in parts if isinstance(part, Span)]
        if moment := self._times.of(row, parts):
            time, after_jump = moment
            if after_jump and self.on == "installation":
                return None
            points = np.flatnonzero(times == time)
            return (
                _Row(row, points, np.full(1, frame.scales.payment(self.on)), pointwise=True)
                if len(points)
                else None
            )
        if not spans:
            raise ScenarioError(
                f"{row.local_name} does not say when it holds. Index it by market.time, or state it with "
                "market.capacity_at(...) or market.integral(...)."
            )
        if windows := [span for span in spans if span.end > span.start]:
            return self._over_windows(row, windows, request.weight)
        dates = {span.end for span in spans} - {0} or {0}  # no price moves the capacity at the start
        if self.on == "installation" or len(dates) > 1:
            raise ScenarioError(
                f"{row.local_name} holds values at single times, by capacity_at or a whole year as an int. "
                'Name one time, and price it on="capacity". Or index it by market.time or market.during.'
            )
        (date,) = dates
        points = np.flatnonzero(times == date)
        if date not in self.timeline.edges and len(points):  # inside an element a price is a flow
            return _Row(row, points, np.full(1, frame.scales.payment(self.on)), pointwise=True)
        return _Row(row, points, np.full(1, frame.scales.value), once=True) if len(points) else None

    def _over_windows(self, row: Any, windows: list[Span], weight: Callable[[float], float] | None) -> _Row:
        """The price falls within any of the integrals' windows, and not between them."""
        frame, times = self._totals.frame, self.timeline.times
        covered, discounted = np.zeros((2, len(times)), bool)
        for window in windows:
            within = (times > window.start + SAME_TIME) & (times <= window.end + SAME_TIME)
            covered |= within
            discounted |= within & window.discounted
        points = np.flatnonzero(covered)
        centres = (self.timeline.middles if self.on == "installation" else times)[points]
        # A limit on an undiscounted sum is a stock to be shared between years: its price rises at r.
        growth = np.where(discounted[points], 0.0, frame.market.discount_rate * centres)
        shape = np.exp(growth - growth.max(initial=0))
        if weight is not None:
            shown = {moment.time: t for t, moment in self._totals.moments.items() if not moment.after_jump}
            shape *= [_as_weight(weight(shown.get(t, t))) for t in centres.tolist()]
        years = max(window.end for window in windows) - min(window.start for window in windows)
        unit = (
            frame.scales.value
            / (frame.scales.hours if self.on == "production" else 1)
            / (1 if self.on == "installation" else years)
        )
        return _Row(row, points, unit * shape / (np.abs(shape).max(initial=0) or 1))

    def payments(self) -> Iterator[tuple[int, bool, Any]]:
        """Each point, whether the payment there is one-off, and the payment to producers."""
        for row, price in zip(self.rows, self.prices, strict=True):
            amounts = self.sign * row.amounts
            for point, amount in zip(row.points.tolist(), amounts.tolist(), strict=True):
                yield point, row.once, amount * price

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The scaled prices, exactly zero where the constraint is slack, and the scaled slacks."""
        prices = read(self.prices)
        slacks = read(self.slacks) - self._totals.frame.model.softness.value * prices
        return np.where(prices > np.maximum(slacks, _NO_PRICE), prices, 0.0), slacks

    def junctions(self) -> np.ndarray:
        """Pairs of neighbouring times between which the constraint starts or stops binding, as plants run."""
        if not all(row.pointwise for row in self.rows):
            return np.empty((0, 2))
        times = self.timeline.times[[row.points[0] for row in self.rows]]
        times = times + self._totals.frame.market.of(self.owners).order_delay * (self.on == "installation")
        change = np.flatnonzero(np.diff(self.levels()[0] > 0) & (np.diff(times) > 0))
        return np.column_stack([times[change], times[change + 1]])

    def transfer(self) -> Transfer:
        frame, times = self._totals.frame, self.timeline.times
        flow, in_force, lumps = np.zeros(len(times)), np.zeros(len(times), bool), dict[float, float]()
        for row, level in zip(self.rows, self.levels()[0], strict=True):
            if row.once:
                time = float(times[row.points[0]])
                lumps[time] = lumps.get(time, 0.0) + float(level * row.amounts[0])
            else:
                flow[row.points] += level * row.amounts
                in_force[row.points] = True
        if any(row.pointwise for row in self.rows) and self.on != "installation":
            dates = getattr(self.timeline, "dates", frame.dates)
            for time, amount in take_lumps(flow, self._per_mw, self.timeline, dates, frame.scales).items():
                lumps[time] = lumps.get(time, 0.0) + amount
        curve, window = self.timeline.curve(flow, self.on), window_of(times[in_force], frame.dates)
        return Transfer(self.name, self.on, curve, self.sign, lumps, True, window, owners=self.owners)

    def start_from(self, earlier: Transfer) -> None:
        times = self.timeline.times
        flow = np.maximum(earlier.flow(np.minimum(np.nextafter(times, 0), earlier.flow.x[-1])), 0)  # type: ignore[attr-defined]
        once = np.zeros(len(times))
        for time, amount in earlier.lumps.items():
            once[np.abs(times - time).argmin()] = amount
        flow += once / self._per_mw / self.timeline.weights
        levels = [
            (once if row.once else flow)[row.points].sum() / (row.amounts.sum() or 1.0) for row in self.rows
        ]
        write(self.prices, np.array(levels))


def _as_weight(value: Any) -> Any:
    if hasattr(value, "is_expression_type"):
        raise ScenarioError(
            "weight is read only once, so it must give plain numbers. Keep Params and Vars out of it."
        )
    return value


def take_lumps(
    flow: np.ndarray, per_mw: np.ndarray, timeline: Timeline, dates: np.ndarray, scales: Scales
) -> dict[float, float]:
    """Take out of `flow` what falls due at once, where a limit on capacity starts, ends or bends."""
    lumps = {}
    for point in np.flatnonzero(np.isin(timeline.times, dates) & (flow > 0)):
        rest, lump = timeline.split(flow, int(point))
        if lump * per_mw[point] > _NO_LUMP * scales.value or not rest:
            flow[point], lumps[float(timeline.times[point])] = rest, float(lump * per_mw[point])
    return lumps


def window_of(times: np.ndarray, dates: np.ndarray) -> tuple[float, float] | None:
    """When a price that is set at `times` is in force."""
    return (float(dates[dates <= times[0]].max()), float(times[-1])) if len(times) else None
