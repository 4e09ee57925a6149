"""How well reported paths satisfy the continuous equations, away from the points that the solver used."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.ages import Window
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import before_knots, inside
from capexopt.equations.market import Market, as_date
from capexopt.equations.paths import Paths
from capexopt.equations.scales import CREEP, Scales, drag_at, reference_capacity, speed_at
from capexopt.equations.solution import Solution
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_PARTS = 7  # of each element, none of whose ends is a Radau point
_MARKS = np.linspace(0, 1, _PARTS + 1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_FRACTIONS = ((np.arange(_PARTS)[:, None] + (_NODES + 1) / 2) / _PARTS).ravel()
ONE_PRODUCER = 30  # one producer's capacity may be this many times less accurate than the total
OF_ITSELF = 1e-3  # an error in u is also measured against this share of u, which may be far above its scale
_FAR_FROM_BUILDING = 0.1  # and against this share of its distance from the cost
_ROUNDING = 1e-9  # of the size of u: what a polynomial leaves of a price of zero at its nodes


class Errors(NamedTuple):
    """Relative errors, each with the time at which the plants that it concerns run."""

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def by_element(cls, market: Market, edges: np.ndarray, values: np.ndarray, of_orders: bool) -> "Errors":
        delay = market.order_delay * of_orders
        return cls((edges[1:] + edges[:-1]) / 2 + delay, values * market.relevance(edges[:-1] + delay))

    @classmethod
    def together(cls, parts: list["Errors"]) -> "Errors":
        return cls(*(np.concatenate([np.empty(0), *(part[k] for part in parts)]) for k in range(2)))

    @property
    def largest(self) -> float:
        return float(self.values.max(initial=0))

    def on(self, edges: np.ndarray) -> np.ndarray:
        """The largest in each element."""
        worst = np.zeros(len(edges) - 1)
        np.maximum.at(worst, np.clip(np.searchsorted(edges, self.times) - 1, 0, len(worst) - 1), self.values)
        return worst


def residuals(market: Market, paths: Paths, scales: Scales, least_capacity: float = 0.0) -> Errors:
    """The errors in the integrated equations for capacity and for each value, relative to their scales."""
    errors = [_capacity_errors(market, paths, scales, least_capacity)]
    errors += [_value_errors(market, paths, scales, base, value) for base, value in paths.perpetual.items()]
    return Errors.together(errors)


def _running_integral(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From each element's start to its marks, of values at its fractions."""
    parts = np.einsum("epgc,g->epc", values.reshape(len(values), _PARTS, len(_NODES), -1), _WEIGHTS)
    parts = parts * np.diff(edges)[:, None, None] / (2 * _PARTS)
    return np.concatenate([np.zeros_like(parts[:, :1]), np.cumsum(parts, axis=1)], axis=1)


def _speeds(market: Market, paths: Paths, scales: Scales, edges: np.ndarray) -> np.ndarray:
    """The response in each element. A payment that offsets the price, like a tariff, slows it."""
    t, weights, speeds = (edges[1:] + edges[:-1]) / 2, paths.cohorts.weights, scales.bare_speed
    if any(transfer.reacts_to for transfer in market.transfers):
        speeds = np.minimum(speed_at(market, t, paths.capacity(t) @ weights), speeds)
    return np.asarray(np.hypot(speeds, drag_at(market, t, paths.ordered(t) @ weights)))


def _capacity_errors(market: Market, paths: Paths, scales: Scales, least: float) -> Errors:
    """Capacity is tested against both the reported build rate and the one that u calls for."""
    edges, weights = paths.ageless.x, paths.cohorts.weights
    t, marks = inside(edges, _FRACTIONS), inside(edges, _MARKS)
    y, y_marks = paths.ageless(t), paths.ageless(marks)
    starts = np.concatenate([paths.cohorts.sizes[None], y_marks[:-1, -1]])[:, None]
    standing = paths.capacity(np.minimum(marks + market.plants.lead_time, market.end))
    total = np.maximum(reference_capacity(standing @ weights), least)
    own = ONE_PRODUCER * np.maximum(standing, total[..., None] / weights.sum())
    reported, wanted = paths.build_rate(t), paths.wanted(market, t)
    # Building that u calls for would soon remove its own cause,
    # so where it lasts long only some of it counts.
    busy = np.maximum(np.maximum(reported, wanted).any(axis=2).mean(axis=1), 1 / t.shape[1]) * np.diff(edges)
    speeds = _speeds(market, paths, scales, edges)
    lasting = np.minimum(2 / (speeds * busy), 1)
    worst = _missed_on_steps(market, paths, t, marks) * lasting / total.min(axis=1)
    if len(weights) == 1 and not any(transfer.enforces for transfer in market.transfers):
        # Here every kink has an edge, so the build rate itself can be held to what it would add meanwhile.
        missed = np.abs(paths.wanted(market, marks) - paths.build_rate(marks)) @ weights / total
        worst = np.maximum(worst, missed.max(axis=1) * np.minimum(np.diff(edges), 1 / speeds))
    for rate, share in ((reported, 1.0), (wanted, lasting[:, None, None])):
        error = share * (y_marks - starts - _running_integral(edges, rate - market.decay * y))
        worst = np.maximum(worst, np.abs(error @ weights / total).max(axis=1))
        worst = np.maximum(worst, np.abs(error / own).max(axis=(1, 2)))
    return Errors.by_element(market, edges, worst, of_orders=True)


def _missed_on_steps(market: Market, paths: Paths, t: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The MW at stake where building starts or stops between an element's end and its nearest Gauss point."""
    ends, nearest, weights = marks[:, [0, -1]], t[:, [0, -1]], paths.cohorts.weights
    reach = paths.reach(market, ends)[0]
    outer, inner = reach.max(axis=2), paths.reach(market, nearest)[0].max(axis=2)
    switches = (outer > 0) != (inner > 0)
    duration = np.abs(ends - nearest) * switches * outer / np.where(switches, outer - inner, 1)
    missed = (market.game.build_rates(reach, weights) - paths.build_rate(ends)) @ weights
    return (np.abs(missed) * duration).max(axis=1)


def _value_errors(market: Market, paths: Paths, scales: Scales, base: str | Window, value: PPoly) -> Errors:
    edges, rates = value.x, paths.cohorts.discount_rates
    t, marks = inside(edges, _FRACTIONS), inside(edges, _MARKS)
    producer, v_marks = paths.producers(market, t), value(marks)
    ends = np.concatenate([v_marks[1:, 0], 0 * v_marks[:1, 0]])
    if base == "capacity":
        change = (rates + market.decay) * value(t) - producer.margin
        ends = ends + market.lumps_at(edges, paths.cohorts)[1:]
    elif base == "experience":
        change = rates * value(t) - producer.learning_margin
    else:
        change = (rates + market.decay) * value(t) - producer.paid(base)
    drift = _running_integral(edges, change)
    error = np.abs(ends[:, None] - v_marks - (drift[:, -1:] - drift))
    speeds = _speeds(market, paths, scales, edges)
    scale = scales.value * (speeds / scales.response)[:, None, None] + OF_ITSELF * np.abs(v_marks)
    net = (error / scale)[:, 0].max(axis=1)
    # An error that comes and goes within an element moves capacity only if the element is long enough,
    # and the cohort is near building.
    if value is paths.marginal_value:
        reach, beta = paths.reach(market, marks)
        scale = scale + _FAR_FROM_BUILDING * np.maximum(-reach * beta, 0)
    length = speeds * np.diff(edges)
    passing = (error / scale).max(axis=(1, 2)) * np.minimum(np.maximum(4 * length**2, length / 20), 1)
    return Errors.by_element(market, edges, np.maximum(net, passing), of_orders=base == "experience")


def complementarity(market: Market, paths: Paths, scales: Scales) -> float:
    """The largest |min(ν, marginal cost − u)| at the solver's points, each side relative to its scale."""
    producer, value = paths.producers(market, paths.nodes), paths.marginal_value
    gap = (producer.marginal_cost - value(before_knots(paths.nodes, value.x))) / scales.value
    rate = producer.own.build_rate * paths.cohorts.weights.sum() / scales.build_rate
    return float(np.abs(np.minimum(rate, gap)).max())


def policy_violations(market: Market, solution: Solution, scales: Scales, on_steps: bool = False) -> Errors:
    """How far the scenario's constraints are broken, or priced while slack, and blocks' limits on orders.

    With `on_steps`, only where a grid imposes them: capacity at each step's end, and orders over the step.
    """
    prices = {transfer.policy: transfer for transfer in solution.transfers}
    errors = [] if on_steps else order_limit_errors(market, solution, scales)
    for name, policy in market.constraints.items():
        if isinstance(policy, CapacityTarget):
            time = as_date(policy.year - market.origin)  # in a rush, even that rounding counts
            size = max(policy.capacity, reference_capacity(solution.capacity(solution.capacity.x)).min())
            slack = (solution.capacity(time) - policy.capacity) / size
            price = sum(prices[name].lumps.values()) / scales.value if name in prices else 0.0
            errors.append(Errors(np.array([time]), np.array([abs(min(slack, price))])))
        else:
            errors.append(_limit_errors(market, solution, scales, policy, prices.get(name), on_steps))
    return Errors.together(errors)


def order_limit_errors(market: Market, solution: Solution, scales: Scales) -> list[Errors]:
    """For each block that limits orders, the error in the elements where its limit starts or stops binding.

    Its rows are known only at the nodes. But there its price rings below zero between them, by β times as
    much as the build rate rings around the limit.
    """
    if solution.paths is None:
        return []
    errors = []
    for levy in solution.transfers:
        if not levy.enforces or levy.on != "installation" or levy.policy in market.policies:
            continue
        if levy.flow(solution.paths.nodes).min() < -_ROUNDING * scales.cost:  # its weight changes sign
            continue
        edges = solution.build_rate.x
        t = inside(edges, _MARKS)
        rate = np.maximum(-levy.flow(t), 0) / market.crowding / reference_capacity(solution.capacity(t))
        years = np.minimum(np.diff(edges), 1 / scales.speed)
        errors.append(Errors.by_element(market, edges, rate.max(axis=1) * years, of_orders=True))
    return errors


def _limit_errors(
    market: Market, solution: Solution, scales: Scales, policy: Limit, levy: Transfer | None, on_steps: bool
) -> Errors:
    on_capacity = policy.bounds == "capacity"
    limited = solution.capacity if on_capacity else solution.build_rate
    t = inside(limited.x, np.array([1.0 if on_capacity else 0.5]) if on_steps else _MARKS)
    if on_capacity and not on_steps:
        t = np.column_stack([t, _at_lowest(t, value_in(policy.limit, market.year(t)) - limited(t))])
    room = (value_in(policy.limit, market.year(t)) - limited(t)) / reference_capacity(solution.capacity(t))
    price = levy.flow(t) * market.inputs(t).per_mw(levy.on) / scales.value if levy else 0 * t
    in_force = policy.in_force(t, market.origin)
    years = np.minimum(np.diff(limited.x)[:, None], 1 / scales.speed)
    if on_capacity:
        creep = CREEP * (not market.decay) * np.maximum(t / market.horizon, 1)
        room, price = np.where(room < 0, np.minimum(room + creep, 0), room), price * years
        in_force |= policy.in_force(np.nextafter(t, np.inf), market.origin)
    else:
        room = room * years
    fault = np.where(in_force, np.maximum(-room, np.minimum(room, np.abs(price))), 0)
    return Errors.by_element(market, limited.x, fault.max(axis=1), of_orders=not on_capacity)


def _at_lowest(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In each element, the vertex of a parabola through its lowest marks. A peak can pass a cap there."""
    rows, middle = np.arange(len(t)), np.clip(values.argmin(axis=1), 1, _PARTS - 1)
    before, at, after = (values[rows, middle + step] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    steps = np.divide(before - after, 2 * bend, out=np.zeros(len(t)), where=bend > 0)
    return np.asarray(np.clip(t[rows, middle] + steps * (t[:, 1] - t[:, 0]), t[:, 0], t[:, -1]))
