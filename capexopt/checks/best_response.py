"""One producer's best response to reported totals, by the method of endogenous grid points.

The marginal value is split as u(t, x) = b(t) + w(t, x), where b is that of a producer with no capacity.
In a large fleet w is tiny beside b, and the split keeps it from drowning in the errors of b.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from capexopt import progress
from capexopt.checks.valuation import income_along, quadrature, subdivided, worth
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Field, Solution

_POINTS = 500


@dataclass(frozen=True)
class Outlook:
    """What a producer faces in each of many short steps."""

    times: np.ndarray
    capacity: np.ndarray  # X at each time
    entry_value: np.ndarray  # b at each time
    entry_surplus: np.ndarray  # by step: b less the cost of a first MW

    @classmethod
    def of(cls, market: Market, solution: Solution) -> "Outlook":
        edges = solution.capacity.x
        share = 200 / (len(edges) - 1) + 300 * np.diff(edges) / market.horizon
        parts = np.ceil(share).astype(int)
        times = subdivided(edges, parts)
        entrant = income_along(market, solution, lambda t: np.zeros((*t.shape, 1)))
        if (paths := solution.paths) is None:
            surplus = np.repeat(_surplus_by_step(market, solution), parts)
        else:  # measured from the smallest cohort, so that errors common to all producers cancel
            smallest = income_along(market, solution, lambda t: paths.capacity(t)[..., :1])
            ahead = worth(market, times, lambda t: entrant(t) - smallest(t), lumps=False)[0][:, 0]
            surplus = paths.surplus(market, (times[1:] + times[:-1]) / 2)[:, 0] + (ahead[1:] + ahead[:-1]) / 2
        return cls(times, solution.capacity(times), worth(market, times, entrant)[0][:, 0], surplus)


def _surplus_by_step(market: Market, solution: Solution) -> np.ndarray:
    """The entry surplus when prices are those reported at the ends of the solution's own steps.

    Finer prices would let a small producer trade on the steps themselves. What the steps cost in accuracy
    is the business of the discretisation error, which is checked separately.
    """
    edges = solution.capacity.x
    t, weights = quadrature(edges)
    discount, decay = weights * np.exp(-market.discount_rate * t), market.decay or 1e-12
    left = -np.expm1(-decay * np.diff(edges)) / decay
    closing = (discount * -np.expm1(-decay * (t - edges[:-1, None])) / decay).sum(axis=1) / left
    spending, ends = discount.sum(axis=1), np.nextafter(edges[1:], 0)
    opening, support = np.append((spending - closing)[1:], 0), market.support(ends)
    paid = (closing + opening) * (
        market.margin(0.0, solution.capacity(ends), market.conditions(ends)) + support
    )
    late = opening * np.isin(edges[1:], market.dates())  # a payment that may jump is taken at the next time
    paid += support * (np.append(0, late[:-1]) * np.exp(market.decay * np.diff(edges)) - late)
    paid += np.exp(-market.discount_rate * ends) * market.lumps_at(edges)[1:]
    survival = np.exp(-market.decay * ends)
    value = np.cumsum((paid * survival)[::-1])[::-1] / survival
    cost = market.conditions(ends - np.diff(edges) / 2).install_cost - market.paid(ends, "installation")
    return value * left / spending - cost - market.crowding_cost(0, solution.build_rate(ends))


class BestResponse:
    """Row k of `shortfall` is w at time k; row k of `rate` is ν in the step that ends there, by capacity at
    its end."""

    def __init__(self, market: Market, outlook: Outlook) -> None:
        self.market, self.outlook = market, outlook
        times, beta, dt = outlook.times, market.crowding, np.diff(outlook.times)
        mean = (outlook.capacity.max() or 1.0) / market.game.producers
        top = max(1.2 * Cohorts.of(market).sizes[-1], 10 * mean) * min(
            np.exp(3 * market.volatility * times[-1] ** 0.5), 1e4
        )
        small = 0.1 * max(np.median(outlook.capacity) / market.game.producers, 0.01 * mean)
        self.points = x = small * np.sinh(np.linspace(0, np.arcsinh(top / small), _POINTS))
        now, total = market.conditions(times[:, None]), outlook.capacity[:, None]
        income = market.margin(x, total, now) - market.margin(0.0, total, now)
        self.survival = np.exp(-market.decay * dt)
        self.fill = dt * np.sqrt(self.survival)
        wear = np.exp(-(market.discount_rate + market.decay) * dt / 2)
        self.shortfall, self.rate = np.zeros_like(income), np.zeros_like(income)
        self.surplus, self.entrant_value = np.zeros_like(income), np.zeros(len(times))
        w = np.zeros_like(x)
        for k in range(len(dt), 0, -1):
            self.shortfall[k] = w
            w = wear[k - 1] * (w + dt[k - 1] / 2 * income[k])
            self.surplus[k] = outlook.entry_surplus[k - 1] + w
            self.rate[k] = rate = np.maximum(self.surplus[k], 0) / (market.game.own_crowding * beta)
            origin = (x - self.fill[k - 1] * rate) / self.survival[k - 1]
            first = np.interp(0, origin, rate)
            gained = (
                dt[k - 1] * first * max(self.surplus[k, 0], 0) / 2
            )  # the area under the surplus, less the cost
            self.entrant_value[k - 1] = (
                np.exp(-market.discount_rate * dt[k - 1]) * self.entrant_value[k] + gained
            )
            if sigma := market.volatility:  # two shocks, weighted by size, that keep E[x²] exact
                spread = sigma * np.sqrt(dt[k - 1])
                shocks = np.exp(spread**2 + np.array([[-spread], [spread]])) / np.cosh(spread)
                w = _extended(x * shocks, origin, w).mean(axis=0)
            else:
                w = _extended(x, origin, w)
            w = wear[k - 1] * w + dt[k - 1] / 2 * income[k - 1]
            progress.tick()
        self.shortfall[0], self.rate[0], self.surplus[0] = w, self.rate[1], self.surplus[1]

    def field(self) -> Field:
        marginal = self.outlook.entry_value[:, None] + self.shortfall
        value = self.entrant_value[:, None] + cumulative_trapezoid(marginal, self.points, initial=0)
        threshold = np.array([np.interp(0, -row, self.points) for row in self.surplus])
        capacity = np.broadcast_to(self.points, value.shape)
        return Field(self.outlook.times, capacity, value, self.rate, threshold)


def _extended(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Linear interpolation that carries its last slope on."""
    return np.interp(at, x, y) + np.maximum(at - x[-1], 0) * ((y[-1] - y[-2]) / (x[-1] - x[-2]))
