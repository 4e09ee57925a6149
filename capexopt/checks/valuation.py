"""What a MW is worth along reported paths, by direct quadrature, and what a producer could gain from that."""

from collections.abc import Callable

import numpy as np

from capexopt.equations.market import Market
from capexopt.equations.solution import Paths, Solution, inside

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def subdivided(edges: np.ndarray, parts: int | np.ndarray) -> np.ndarray:
    """Edges that cut each element into equal parts."""
    counts = np.broadcast_to(parts, len(edges) - 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


def quadrature(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights, one row an element."""
    return inside(edges, (_NODES + 1) / 2), np.outer(np.diff(edges), _WEIGHTS / 2)


def worth(
    market: Market, edges: np.ndarray, income: Callable[[np.ndarray], np.ndarray], lumps: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """∫ₜᵀ e^(−(r+δ)(s−t)) income(s) ds with one-off payments, just after and just before each edge."""
    wear = market.discount_rate + market.decay
    t, weights = quadrature(edges)
    parts = np.einsum("eg,egc->ec", weights * np.exp(-wear * t), income(t))
    factor = np.exp(-wear * edges)[:, None]
    once = market.lumps_at(edges)[:, None] * lumps
    before = np.cumsum((np.pad(parts, ((0, 1), (0, 0))) + factor * once)[::-1], axis=0)[::-1] / factor
    return before - once, before


def income_along(
    market: Market, solution: Solution, own: Callable[[np.ndarray], np.ndarray]
) -> Callable[..., np.ndarray]:
    def income(t: np.ndarray) -> np.ndarray:
        column = t[..., None]
        return market.margin(own(t), solution.capacity(column), market.conditions(column)) + market.support(
            column
        )

    return income


def entry_stop_time(market: Market, solution: Solution) -> float:
    """The last time at which a producer with no capacity would build.

    That producer builds nothing afterwards, so its marginal value then is a plain integral.
    """
    edges = subdivided(solution.capacity.x, max(1, 1500 // len(solution.capacity.x)))
    after, before = worth(market, edges, income_along(market, solution, lambda t: np.zeros((*t.shape, 1))))
    t = inside(edges, np.array([0.0, 1.0]))
    cost = market.net_install_cost(t) + market.crowding_cost(0, np.maximum(solution.build_rate(t), 0))
    surplus, t = (np.column_stack([after[:-1], before[1:]]) - cost).ravel(), t.ravel()
    if not (surplus > 0).any():
        return 0.0
    last = int(np.flatnonzero(surplus > 0)[-1])
    return (
        market.horizon
        if last == len(t) - 1
        else float(np.interp(0, -surplus[last : last + 2], t[last : last + 2]))
    )


def profit_scale(market: Market, solution: Solution) -> float:
    """All producers' discounted profit, or a twentieth of their costs and sales if that is more."""
    t, weights = quadrature(solution.capacity.x)
    x, rate = solution.capacity(t), solution.build_rate(t)
    now, discount = market.conditions(t), weights * np.exp(-market.discount_rate * t)
    sales = np.sum(discount * market.hours * market.price(x, now) * x)
    running = np.sum(discount * (market.hours * now.operating_cost - market.support(t)) * x)
    building = np.sum(discount * (market.net_install_cost(t) + market.crowding * rate) * rate)
    return (
        float(max(abs(sales - running - building), (abs(sales) + abs(running) + abs(building)) / 20)) or 1.0
    )


def exploitability(market: Market, solution: Solution, paths: Paths) -> float:
    """An upper bound on what producers gain, each by its own best response, relative to their profit.

    Where earnings are concave in capacity, no change of plan gains more than it would if each MW kept the
    worth û that it has along the reported path. That gain is maximised moment by moment, in closed form.
    """
    edges = subdivided(paths.capacity.x, max(1, min(7, 2000 // len(paths.capacity.x))))
    after, before = worth(market, edges, income_along(market, solution, paths.capacity))
    t = inside(edges, np.array([0.0, 1.0]))
    rate = np.maximum(paths.build_rate(t), 0)
    cost = market.net_install_cost(t)[..., None] + market.crowding_cost(
        rate, solution.build_rate(t)[..., None]
    )
    slope = np.stack([after[:-1], before[1:]], axis=1) - cost
    bend = market.crowding * (1 if market.game.name == "competitive" else 2)
    change = np.maximum(slope / bend, -rate)
    gain = (slope * change - bend * change**2 / 2) @ paths.cohorts.weights
    if market.game.price_impact and market.scenario.price.kind == "custom":
        gain += _gain_beyond_tangent(market, paths, t)
    return float(
        np.sum(gain * np.exp(-market.discount_rate * t) * np.diff(edges)[:, None] / 2)
    ) / profit_scale(market, solution)


def _gain_beyond_tangent(market: Market, paths: Paths, t: np.ndarray) -> np.ndarray:
    """How far earnings at other sizes, up to twice the market's peak, rise above their tangent."""
    x, now = paths.capacity(t), market.conditions(t[..., None])
    total = (x @ paths.cohorts.weights)[..., None]
    earned, margin = market.earnings(x, total, now), market.margin(x, total, now)
    least, gain = paths.cohorts.sizes * np.exp(-market.decay * t[..., None]), np.zeros_like(x)
    for more in total.max() * np.geomspace(1e-4, 2, 40):
        change = least + more - x
        other = market.earnings(x + change, total + change * (market.game.name == "nash"), now)
        gain = np.fmax(gain, other - earned - margin * change)
    return gain @ paths.cohorts.weights
