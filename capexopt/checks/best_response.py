"""One producer's best response to reported totals, by the method of endogenous grid points.

This is for markets in which capacity alone tells producers apart. The marginal value is split as
u(t, x) = b(t) + w(t, x), where b is that of a producer with no capacity. In a large fleet w is tiny beside b,
and the split keeps it from drowning in the errors of b.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from capexopt import progress
from capexopt.checks.valuation import entrant, present_values, quadrature
from capexopt.equations.curves import subdivided
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.solution import Field, Solution

_POINTS = 500
# Shared among a solution's elements equally, and by their lengths.
_STEPS_BY_ELEMENT, _STEPS_BY_TIME = 200, 300
# Times those steps, for all the years after a short horizon. Each step blurs w a little by interpolating it,
# and ten thousand of them show a gain that is not there.
_MOST_AFTER_HORIZON = 4
_WIDENING = 30  # of the sizes, to find a threshold far above everyone. Under a contract there may be none
_SECANT_STEPS = 4  # for the build rate, where its cost is not linear in it


def has_one_state(market: Market) -> bool:
    """Whether a producer's best response depends on nothing but the time and its capacity."""
    technology = market.scenario.technology
    more = market.vintages or market.foresees_learning or technology.economies_of_scale
    own_terms = (
        market.scenario.fleet.own_cost_factors() is not None
        or market.scenario.fleet.own_discount_rates() is not None
    )
    by_group = any(transfer.owners is not None for transfer in market.transfers)
    return market.ageless and not (more or own_terms or by_group)


@dataclass(frozen=True)
class Outlook:
    """What a producer faces in each of many short steps."""

    times: np.ndarray
    totals: Totals  # at each time
    in_steps: Totals  # at each step's middle
    entry_value: np.ndarray  # b at each time
    entry_surplus: np.ndarray  # by step: b less the cost of a first MW

    @classmethod
    def of(cls, market: Market, solution: Solution) -> "Outlook":
        edges, rate = solution.capacity.x, market.discount_rate + market.decay
        years = np.diff(edges) * np.sqrt(market.relevance(edges[:-1]))
        after = edges[:-1] >= market.horizon
        span = np.maximum(market.horizon, after * years[after].sum() / _MOST_AFTER_HORIZON)
        parts = np.ceil(_STEPS_BY_ELEMENT / len(years) + _STEPS_BY_TIME * years / span).astype(int)
        times = subdivided(edges, parts)
        middles, t = (times[1:] + times[:-1]) / 2, quadrature(times)[0]
        margin = entrant(market, solution, t).margin
        if solution.paths is None:
            surplus = np.repeat(_surplus_by_step(market, solution), parts)
        else:  # measured from the smallest cohort, so that errors common to all producers cancel
            ahead = present_values(times, rate, margin - solution.paths.producers(market, t).margin[..., :1])[
                0
            ][:, 0]
            surplus = solution.paths.surplus(market, middles)[:, 0] + (ahead[1:] + ahead[:-1]) / 2
        value = present_values(times, rate, margin, market.lumps_at(times))[0][:, 0]
        return cls(times, solution.totals(times), solution.totals(middles), value, surplus)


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
    spending, ends, middles = discount.sum(axis=1), np.nextafter(edges[1:], 0), (edges[1:] + edges[:-1]) / 2
    now = market.conditions(ends)._replace(install_cost=market.inputs(middles).install_cost)
    newcomer = Producer(
        now, Holding(0 * ends), solution.totals(ends)._replace(ordered=solution.ordered(middles))
    )
    opening = np.append((spending - closing)[1:], 0)
    paid = (closing + opening) * newcomer.margin
    support = newcomer.margin if market.offsets_price else newcomer.paid("capacity") + now.hours * now.carbon
    late = opening * np.isin(edges[1:], market.dates())  # a payment that may jump is taken at the next time
    paid += support * (np.append(0, late[:-1]) * np.exp(market.decay * np.diff(edges)) - late)
    paid += np.exp(-market.discount_rate * ends) * market.lumps_at(edges)[1:, 0]
    survival = np.exp(-market.decay * ends)
    value = np.cumsum((paid * survival)[::-1])[::-1] / survival
    return value * left / spending - newcomer.marginal_cost


class BestResponse:
    """Row k of `shortfall` is w at time k. Row k of `rate` is ν in the step that ends there.

    It goes by capacity at the step's end. `steepness` is how fast the marginal cost rises with ν.
    """

    def __init__(self, market: Market, outlook: Outlook, widening: float = 1.0) -> None:
        self.market, self.outlook = market, outlook
        times, dt = outlook.times, np.diff(outlook.times)
        self.points = x = _capacities(market, outlook, widening)
        now, totals = market.conditions(times[:, None]), Totals(*(each[:, None] for each in outlook.totals))
        income = Producer(now, Holding(x), totals).margin - Producer(now, Holding(0.0), totals).margin
        self._straight = _straightness(x, income.sum(axis=0))
        self.survival = np.exp(-market.decay * dt)
        self.fill = dt * np.sqrt(self.survival)
        half_step = np.exp(-(market.discount_rate + market.decay) * dt / 2)
        self.shortfall, self.rate, self.surplus = (np.zeros_like(income) for _ in range(3))
        self.entrant_value = np.zeros(len(times))
        self._middles = times[1:] - dt / 2
        in_steps = Producer(market.conditions(self._middles), Holding(0.0), outlook.in_steps)
        self.steepness = np.ones_like(income)
        self.steepness[1:] *= (
            market.game.own_crowding * np.broadcast_to(in_steps.net_crowding, len(dt))[:, None]
        )
        w = np.zeros_like(x)
        for k in range(len(dt), 0, -1):
            self.shortfall[k] = w
            w = half_step[k - 1] * (w + dt[k - 1] / 2 * income[k])
            self.surplus[k] = outlook.entry_surplus[k - 1] + w
            if not market.has_plain_costs:
                w = w + dt[k - 1] * self._allow_for_own_orders(k)
            self.rate[k] = rate = np.maximum(self.surplus[k], 0) / self.steepness[k]
            origin = (x - self.fill[k - 1] * rate) / self.survival[k - 1]
            # An entrant gains the area under its surplus, less the cost.
            gained = dt[k - 1] * np.interp(0, origin, rate) * max(self.surplus[k, 0], 0) / 2
            self.entrant_value[k - 1] = (
                np.exp(-market.discount_rate * dt[k - 1]) * self.entrant_value[k] + gained
            )
            w = half_step[k - 1] * self._expected(origin, w, dt[k - 1]) + dt[k - 1] / 2 * income[k - 1]
            progress.tick()
        self.shortfall[0], self.rate[0], self.surplus[0] = w, self.rate[1], self.surplus[1]

    def _allow_for_own_orders(self, k: int) -> np.ndarray:
        """Correct a step's surplus and steepness where capacity moves costs. Gives ν's part of the margin."""
        now = self.market.conditions(self._middles[k - 1 : k])
        totals = Totals(*(each[k - 1] for each in self.outlook.in_steps))
        idle = Producer(now, Holding(self.points), totals)
        first_cost = idle.marginal_cost + 0 * self.points
        self.surplus[k] -= first_cost - first_cost[0]
        for _ in range(_SECANT_STEPS):
            rate = np.maximum(self.surplus[k], 0) / self.steepness[k]
            building = Producer(now, Holding(self.points, rate), totals)
            rise = building.marginal_cost - first_cost
            np.divide(rise, rate, out=self.steepness[k], where=(rate > 0) & (rise > 0))
        return building.margin - idle.margin

    def _expected(self, origin: np.ndarray, w: np.ndarray, dt: float) -> np.ndarray:
        """w at each point before a step, over two shocks that are weighted by size and keep E[x²] exact."""
        if not self.market.volatility:
            return _extended(self.points, origin, w, self._straight)
        spread = self.market.volatility * np.sqrt(dt)
        shocks = np.exp(spread**2 + np.array([[-spread], [spread]])) / np.cosh(spread)
        return _extended(self.points * shocks, origin, w, self._straight).mean(axis=0)

    def field(self) -> Field:
        marginal = self.outlook.entry_value[:, None] + self.shortfall
        value = self.entrant_value[:, None] + cumulative_trapezoid(marginal, self.points, initial=0)
        threshold = self._thresholds()
        if (beyond := threshold == self.points[-1]).any() and not self.market.offsets_price:
            threshold[beyond] = BestResponse(self.market, self.outlook, _WIDENING)._thresholds()[beyond]
        # The price of a ban holds back only the sizes that exist.
        allowed = ~self.market.is_banned(np.append(self._middles[0], self._middles))
        capacity = np.broadcast_to(self.points, value.shape)
        return Field(self.outlook.times, capacity, value, self.rate * allowed[:, None], threshold * allowed)

    def _thresholds(self) -> np.ndarray:
        return np.array([np.interp(0, -row, self.points) for row in self.surplus])


def _capacities(market: Market, outlook: Outlook, widening: float) -> np.ndarray:
    """Even up to a tenth of the usual size, and then in proportion, to three deviations above the largest."""
    sizes = outlook.totals.capacity / market.game.producers
    largest = sizes.max() or 1.0
    top = max(1.2 * market.cohorts.sizes[-1], 10 * largest) * min(
        np.exp(3 * market.volatility * market.end**0.5), 1e4
    )
    small = 0.1 * max(np.median(sizes), 0.01 * largest)
    return small * np.sinh(np.linspace(0, np.arcsinh(widening * top / small), _POINTS))


def _straightness(x: np.ndarray, income: np.ndarray) -> float:
    """Its last slope over its mean slope: 1 under a linear price, and near 0 once it has levelled off.

    Strong noise makes a slope that is carried on grow without bound, so it must be one that income has too.
    """
    if not income[-1]:
        return 1.0
    return float(np.clip((income[-1] - income[-2]) / (x[-1] - x[-2]) * x[-1] / income[-1], 0, 1))


def _extended(at: np.ndarray, x: np.ndarray, y: np.ndarray, share: float) -> np.ndarray:
    """Linear interpolation that carries a share of its last slope on."""
    return np.interp(at, x, y) + share * np.maximum(at - x[-1], 0) * ((y[-1] - y[-2]) / (x[-1] - x[-2]))
