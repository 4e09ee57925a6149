"""Where the collocation model's unknowns start: an earlier solution, or a rough guess.

Arrays are by time and cohort.
"""

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.ages import Window
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution

_OVERSHOOT = 1.3  # a MW that earns evenly until the end is guessed to be worth this multiple of its cost
_SLOW_BUILDING = 0.03  # of the typical build rate


class RoughGuess:
    """Producers share the way to the typical capacity, and stop when building ceases to pay."""

    def __init__(self, market: Market, cohorts: Cohorts, scales: Scales) -> None:
        self.market, self.cohorts, self.scales = market, cohorts, scales

    def capacity(self, t: np.ndarray) -> np.ndarray:
        return self.market.first_fleet(t[:, None], self.cohorts.sizes) + self._new(t)

    def _new(self, t: np.ndarray) -> np.ndarray:
        """The MW of each producer that stand beside its first fleet."""
        left, weights = self.market.first_fleet(t[:, None], self.cohorts.sizes), self.cohorts.weights
        shortfall = np.maximum(self.scales.capacity - left @ weights, 0) / weights.sum()
        running = np.maximum(t - self.market.plants.lead_time, 0)
        return (shortfall * -np.expm1(-self.scales.first_speed * running))[:, None]

    def ageless(self, t: np.ndarray) -> np.ndarray:
        """The y that gives `capacity`. Any other could mean fewer than no plants between the mesh points."""
        plants, decay = self.market.plants, self.market.decay
        ageless = np.exp(-decay * t)[:, None] * self.cohorts.sizes
        for age in np.arange(0, t.max(), min(plants.life, t.max())):
            ageless += np.exp(-decay * age) * self._new(np.maximum(t - age, 0) + plants.lead_time)
        return ageless

    def _cost_and_value(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        market, column = self.market, t[:, None]
        own = Holding(self.cohorts.sizes, cost_factor=self.cohorts.cost_factors)
        cost = Producer(market.conditions(column), own, Totals(self.scales.capacity)).marginal_cost
        rate = market.discount_rate + market.decay + 1e-9
        share = np.expm1(-rate * (market.end - column)) / np.expm1(-rate * market.end)
        return cost, np.minimum(cost, _OVERSHOOT * np.abs(cost) * share)

    def marginal_value(self, t: np.ndarray) -> np.ndarray:
        return self._cost_and_value(t)[1]

    def build_rate(self, t: np.ndarray) -> np.ndarray:
        cost, value = self._cost_and_value(t)
        return np.where(value < cost, 0, _SLOW_BUILDING * self.scales.build_rate / self.cohorts.weights.sum())

    def perpetual(self, base: str | Window, t: np.ndarray) -> np.ndarray:
        return self.marginal_value(t) * (base == "capacity")


class FromEarlier:
    """Each cohort follows the earlier ones that are most like it."""

    def __init__(self, market: Market, cohorts: Cohorts, paths: Paths) -> None:
        self.market, self.cohorts, self.paths = market, cohorts, paths
        self._blend = cohorts.blend(paths.cohorts)
        self._own_part = (
            cohorts.sizes - paths.cohorts.sizes @ self._blend if len(paths.cohorts) > 1 else 0 * cohorts.sizes
        )

    def _blended(self, curve: PPoly, t: np.ndarray) -> np.ndarray:
        return curve(np.minimum(t, curve.x[-1])) @ self._blend

    def capacity(self, t: np.ndarray) -> np.ndarray:
        own = self.market.first_fleet(t[:, None], self.cohorts.sizes)
        others = self.market.first_fleet(t[:, None], self.cohorts.sizes - self._own_part)
        return np.maximum(self._blended(self.paths.capacity, t) + own - others, own)

    def ageless(self, t: np.ndarray) -> np.ndarray:
        return self._blended(self.paths.ageless, t) + np.exp(-self.market.decay * t)[:, None] * self._own_part

    def build_rate(self, t: np.ndarray) -> np.ndarray:
        return np.maximum(self._blended(self.paths.build_rate, t), 0)

    def marginal_value(self, t: np.ndarray) -> np.ndarray:
        return self._blended(self.paths.marginal_value, t)

    def perpetual(self, base: str | Window, t: np.ndarray) -> np.ndarray:
        if base not in self.paths.perpetual:
            return np.zeros((len(t), len(self.cohorts)))
        return self._blended(self.paths.perpetual[base], t)


def first_guess(
    market: Market, cohorts: Cohorts, scales: Scales, earlier: Solution | None
) -> RoughGuess | FromEarlier:
    if earlier is None or earlier.paths is None:
        return RoughGuess(market, cohorts, scales)
    return FromEarlier(market, cohorts, earlier.paths)
