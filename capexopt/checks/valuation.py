"""What a MW is worth along reported paths, by direct quadrature, and what a producer could gain from that.

Slopes of profit are taken from profit itself, at the prices and payments that a change of plan would bring.
The formulas for the margin and the marginal cost, which the solvers use, play no part in them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from capexopt.equations.ages import Window
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import ENDS, inside, joined, subdivided
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer
from capexopt.equations.scales import IMAGINARY_STEP
from capexopt.equations.solution import Solution

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_ENOUGH_PARTS = 2000  # in all: each element is cut into seven parts, or fewer if that would be more
_THIN_PROFIT = 20  # a profit below a twentieth of costs and sales is no measure of a gain


def quadrature(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights, one row an element."""
    return inside(edges, (_NODES + 1) / 2), np.outer(np.diff(edges), _WEIGHTS / 2)


def present_values(
    edges: np.ndarray, rate: Any, income: np.ndarray, once: Any = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """∫ₜ e^(−rate·(s−t)) income(s) ds with one-off payments, just after and just before each edge.

    `income` is given at the quadrature's points, with a last axis over cohorts.
    """
    t, weights = quadrature(edges)
    parts = (weights[..., None] * np.exp(-rate * t[..., None]) * income).sum(axis=1)
    factor = np.exp(-rate * edges[:, None])
    before = np.cumsum((np.pad(parts, ((0, 1), (0, 0))) + factor * once)[::-1], axis=0)[::-1] / factor
    return before - once, before


def changed_plan(producer: Producer, base: str | Window, change: Any) -> Producer:
    """The producer with more capacity, orders, experience, or MW of a vintage. Others keep their plans."""
    own, totals = producer.own, producer.totals
    in_totals = change if producer.now.game.name == "nash" else 0
    if base == "capacity":
        own, totals = (
            own._replace(capacity=own.capacity + change),
            totals._replace(capacity=totals.capacity + in_totals),
        )
    elif base == "orders":
        own = own._replace(build_rate=own.build_rate + change)
        totals = totals._replace(build_rate=totals.build_rate + in_totals)
    elif isinstance(base, Window):
        own = own._replace(covered={**own.covered, base: own.covered.get(base, 0.0) + change})
    else:
        totals = totals._replace(ordered=totals.ordered + in_totals)
    return Producer(producer.now, own, totals)


def profit_slope(producer: Producer, base: str | Window) -> np.ndarray:
    return np.imag(changed_plan(producer, base, IMAGINARY_STEP).profit) / np.imag(IMAGINARY_STEP)


def windows_of(market: Market) -> dict[str | Window, Window]:
    """All that an order adds to, and for how long."""
    windows: dict[str | Window, Window] = {"capacity": market.plants}
    windows |= {vintage: vintage for vintage in market.vintages}
    return windows | ({"experience": Window(0.0)} if market.foresees_learning else {})


def order_values(
    market: Market,
    edges: np.ndarray,
    knots: np.ndarray,
    cohorts: Cohorts | None,
    producers: Callable[..., Producer],
) -> np.ndarray:
    """What one more MW ordered at either end of each element would earn.

    Incomes are smooth between `knots`.
    """
    rates = market.discount_rate if cohorts is None else cohorts.discount_rates
    windows = windows_of(market)
    delays = {delay for each in windows.values() for delay in (each.lead_time, each.lead_time + each.life)}
    fine = joined(knots, [edges + delay for delay in delays])
    producer, total = producers(quadrature(fine)[0]), 0.0
    for base, window in windows.items():
        once = market.lumps_at(fine, cohorts) if base == "capacity" else 0.0
        after, before = present_values(fine, rates + window.wear, profit_slope(producer, base), once)

        def remaining(
            times: np.ndarray, after: np.ndarray = after, before: np.ndarray = before
        ) -> np.ndarray:
            places = np.rint(np.interp(times, fine, np.arange(len(fine)))).astype(int)
            values = np.stack([after[places[:-1]], before[places[1:]]], axis=1)
            return values * (times[:-1] < market.end - 1e-9)[:, None, None]

        value = remaining(edges + window.lead_time)
        if window.life < np.inf:
            value = value - np.exp(-(rates + window.wear) * window.life) * remaining(
                edges + window.lead_time + window.life
            )
        ordered = (edges[1:] + edges[:-1])[:, None, None] / 2
        total = total + window.covers(ordered) * np.exp(-rates * window.lead_time) * value
    return np.asarray(total)


def knots_of(market: Market, solution: Solution) -> np.ndarray:
    """The times between which everything in an answer is smooth."""
    flows = [getattr(transfer.flow, "x", []) for transfer in market.transfers]
    echoes = [solution.build_rate.x + each.lead_time + each.life for each in market.vintages]
    return joined(solution.capacity.x, [solution.build_rate.x, market.dates(), *flows, *echoes])


def entrant(market: Market, solution: Solution, t: np.ndarray) -> Producer:
    """A producer with no capacity, who is in no group."""
    column = t[..., None]
    return Producer(market.conditions(column), Holding(np.zeros_like(column)), solution.totals(column))


def entry_stop_time(market: Market, solution: Solution, unbroken_from: float = np.inf) -> float:
    """The last time within the horizon at which a producer with no capacity would build.

    That producer is taken to build nothing afterwards, so its marginal value then is a plain integral.
    Whatever follows its first pause after `unbroken_from` is left out.
    """
    edges = subdivided(solution.build_rate.x, max(1, _ENOUGH_PARTS // len(solution.build_rate.x)))
    edges = joined(np.array([0, min(market.horizon, edges[-1])]), [edges])
    t = inside(edges, ENDS)
    value = order_values(
        market, edges, knots_of(market, solution), None, lambda t: entrant(market, solution, t)
    )
    surplus, t = (value - entrant(market, solution, t).marginal_cost).ravel(), t.ravel()
    surplus[market.is_banned(t)] = -1  # the permit's price is only what keeps the others from building
    has_paused = np.logical_or.accumulate((surplus <= 0) & (t >= unbroken_from))
    surplus[has_paused & (surplus > 0)] = -1
    if not (surplus > 0).any():
        return 0.0
    last = int(np.flatnonzero(surplus > 0)[-1])
    if last == len(t) - 1:
        return market.horizon
    return float(np.interp(0, -surplus[last : last + 2], t[last : last + 2]))


def profit_scale(market: Market, solution: Solution) -> float:
    """All producers' discounted profit, or a twentieth of their costs and sales if that is more."""
    t, weights = quadrature(solution.capacity.x)
    producer, counts = solution.as_reported(market, t)
    discount = (weights * np.exp(-market.discount_rate * t))[..., None] * counts
    sales = np.sum(discount * producer.now.hours * producer.price * producer.own.capacity)
    building = np.sum(discount * (producer.install_cost - producer.paid("orders")) * producer.own.build_rate)
    profit = np.sum(discount * producer.profit)
    turnover = abs(sales) + abs(building) + abs(sales - building - profit)
    return float(max(abs(profit), turnover / _THIN_PROFIT)) or 1.0


def exploitability(market: Market, solution: Solution, paths: Paths) -> float:
    """An upper bound on what producers gain, each by its own best response, relative to their profit."""
    return float(gains(market, solution, paths)[1].sum()) / profit_scale(market, solution)


def gains(market: Market, solution: Solution, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """The middles of short spans of time, and that bound in money for the orders in each.

    Where profit is concave, no change of plan gains more than it would if each MW kept the value û that it
    has along the reported path. That gain is maximised moment by moment, in closed form.
    """
    edges = joined(paths.build_rate.x, [paths.marginal_value.x])
    edges = subdivided(edges, max(1, min(7, _ENOUGH_PARTS // len(edges))))
    value = order_values(
        market, edges, knots_of(market, solution), paths.cohorts, lambda t: paths.producers(market, t)
    )
    t = inside(edges, ENDS)
    producer = paths.producers(market, t)
    slope, rate = value + profit_slope(producer, "orders"), np.maximum(producer.own.build_rate, 0)
    bend = paths.reach(market, t)[1] * (2 if market.game.market_power else 1)
    change = np.maximum(slope / bend, -rate)
    gain = slope * change - bend * change**2 / 2
    if market.game.market_power and market.scenario.price.kind == "custom":
        gain += _gain_beyond_tangent(market, paths, producer, t)
    discount = np.exp(-paths.cohorts.discount_rates * t[..., None]) * market.relevance(t)[..., None]
    return t.mean(axis=1), ((gain * discount) @ paths.cohorts.weights).mean(axis=1) * np.diff(edges)


def _gain_beyond_tangent(market: Market, paths: Paths, producer: Producer, t: np.ndarray) -> np.ndarray:
    """How far profit at other sizes, up to twice the market's peak, rises above its tangent."""
    least = market.first_fleet(t[..., None], paths.cohorts.sizes)
    slope, gain = profit_slope(producer, "capacity"), np.zeros_like(producer.own.capacity)
    for more in producer.totals.capacity.max() * np.geomspace(1e-4, 2, 40):
        change = least + more - producer.own.capacity
        gain = np.fmax(
            gain, changed_plan(producer, "capacity", change).profit - producer.profit - slope * change
        )
    return gain
