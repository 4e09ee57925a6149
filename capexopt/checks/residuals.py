"""How well reported paths satisfy the continuous equations, away from the points that the solver used."""

import numpy as np

from capexopt.equations.market import Market
from capexopt.equations.scales import CREEP, Scales, yardstick
from capexopt.equations.solution import Paths, Solution, inside
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_PARTS = 7
_MARKS = np.linspace(0, 1, _PARTS + 1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_FRACTIONS = ((np.arange(_PARTS)[:, None] + (_NODES + 1) / 2) / _PARTS).ravel()
_ONE_PRODUCER = 30  # one producer's capacity may be this many times less accurate than the total


def residuals(market: Market, paths: Paths, scales: Scales) -> np.ndarray:
    """Each element's largest error in the integrated equations for x and u, relative to their scales.

    Capacity is tested against both the reported build rate and the one that u calls for.
    """
    edges, weights = paths.capacity.x, paths.cohorts.weights
    t, marks = inside(edges, _FRACTIONS), inside(edges, _MARKS)
    steps = np.diff(edges)[:, None, None] / (2 * _PARTS)

    def running_integral(values: np.ndarray) -> np.ndarray:
        parts = np.einsum("epgc,g->epc", values.reshape(len(t), _PARTS, 3, -1), _WEIGHTS) * steps
        return np.concatenate([np.zeros_like(parts[:, :1]), np.cumsum(parts, axis=1)], axis=1)

    x, u, x_marks, u_marks = (
        curve(at) for at in (t, marks) for curve in (paths.capacity, paths.marginal_value)
    )
    x_starts = np.concatenate([paths.cohorts.sizes[None], x_marks[:-1, -1]])[:, None]
    total = yardstick(x_marks @ weights)
    own = _ONE_PRODUCER * np.maximum(x_marks, total[..., None] / weights.sum())
    wanted = market.build_rates(u - market.net_install_cost(t)[..., None], weights)
    worst = np.zeros(len(t))
    # Building that u calls for would soon remove its own cause, so in a long element only some of it counts.
    lasting = np.minimum(2 / (scales.speed * np.diff(edges)), 1)[:, None, None]
    for rate, part in ((paths.build_rate(t), 1), (wanted, lasting)):
        error = part * (x_marks - x_starts - running_integral(rate - market.decay * x))
        worst = np.maximum(worst, np.abs(error @ weights / total).max(axis=1))
        worst = np.maximum(worst, np.abs(error / own).max(axis=(1, 2)))

    worst = np.maximum(worst, _missed_at_ends(market, paths, t, marks) * lasting[:, 0, 0] / total.min(axis=1))

    income = market.margin(x, (x @ weights)[..., None], market.conditions(t[..., None]))
    drift = running_integral(
        (market.discount_rate + market.decay) * u - income - market.support(t)[..., None]
    )
    u_ends = np.concatenate([u_marks[1:, 0], 0 * u_marks[:1, 0]]) + market.lumps_at(edges)[1:, None]
    error = u_ends[:, None] - u_marks - (drift[:, -1:] - drift)
    net = (np.abs(error[:, 0]) / (scales.value + 1e-3 * np.abs(u_marks[:, 0]))).max(axis=1)
    # An error in u that comes and goes within an element moves capacity only if the element is long enough,
    # and the cohort is near building.
    margin = 0.1 * np.maximum(market.net_install_cost(marks)[..., None] - u_marks, 0)
    error = (np.abs(error) / (scales.value + margin + 1e-3 * np.abs(u_marks))).max(axis=2)
    length = scales.speed * np.diff(edges)
    passing = error.max(axis=1) * np.minimum(np.maximum(4 * length**2, length / 20), 1)
    return np.maximum.reduce([worst, net, passing])


def _missed_at_ends(market: Market, paths: Paths, t: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The MW at stake where building starts or stops between an element's end and its nearest Gauss point."""
    ends, nearest = marks[:, [0, -1]], t[:, [0, -1]]
    outer, inner = (
        paths.marginal_value(at) - market.net_install_cost(at)[..., None] for at in (ends, nearest)
    )
    weights, keenest, next_keenest = paths.cohorts.weights, outer.max(axis=2), inner.max(axis=2)
    switches = (keenest > 0) != (next_keenest > 0)
    duration = np.abs(ends - nearest) * switches * keenest / np.where(switches, keenest - next_keenest, 1)
    return (np.abs((market.build_rates(outer, weights) - paths.build_rate(ends)) @ weights) * duration).max(
        axis=1
    )


def complementarity(market: Market, paths: Paths, scales: Scales) -> float:
    """The largest |min(ν, cost − u)| at the solver's points, each side relative to its scale."""
    t, weights = paths.nodes, paths.cohorts.weights
    rate = paths.build_rate(t)
    cost = market.net_install_cost(t)[:, None] + market.crowding_cost(rate, (rate @ weights)[:, None])
    gap = (cost - paths.marginal_value(t)) / scales.value
    return float(np.abs(np.minimum(rate * weights.sum() / scales.build_rate, gap)).max())


def policy_violations(
    market: Market, solution: Solution, scales: Scales, at_ends: bool = False
) -> np.ndarray:
    """In each element, how far the scenario's constraints are broken, or priced while slack.

    With `at_ends`, only at the end of each element, which is where a grid imposes them.
    """
    edges = solution.capacity.x
    t = inside(edges, np.ones(1) if at_ends else _MARKS)
    capacity = solution.capacity(t)
    size, worst = yardstick(capacity), np.zeros(len(t))
    prices = {transfer.policy: transfer for transfer in solution.transfers}
    for name, policy in market.constraints.items():
        if isinstance(policy, CapacityTarget):
            time = policy.year - market.origin
            slack = (solution.capacity(time) - policy.capacity) / max(policy.capacity, size.min())
            price = sum(prices[name].lumps.values()) / scales.value if name in prices else 0.0
            element = np.abs(edges[1:] - time).argmin()
            worst[element] = max(worst[element], abs(min(slack, price)))
        elif isinstance(policy, Limit):
            limit = value_in(policy.limit, market.origin + t)
            price = (
                prices[name].flow(t) * market.per_mw(policy.paid_on) / scales.value
                if name in prices
                else 0 * t
            )
            in_force = policy.in_force(t, market.origin)
            steps = np.minimum(np.diff(edges)[:, None], 1 / scales.speed)
            if policy.bounds == "capacity":
                slack, price = (limit - capacity) / size, price * steps
                slack = np.where(slack < 0, np.minimum(slack + CREEP * (not market.decay), 0), slack)
                in_force |= policy.in_force(np.nextafter(t, np.inf), market.origin)
            else:
                slack = (limit - solution.build_rate(t)) * steps / size
            fault = np.maximum(-slack, np.minimum(slack, np.abs(price)))
            worst = np.maximum(worst, np.where(in_force, fault, 0).max(axis=1))
    return worst
