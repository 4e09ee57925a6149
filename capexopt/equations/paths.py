"""Each cohort's capacity, build rate and marginal value in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.ages import Window
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import fitted, joined
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals

_LEAST_CROWDING = 1e-3  # of β, where payments on orders take nearly all of it away


@dataclass(frozen=True)
class Paths:
    """Piecewise polynomials with a last axis over cohorts."""

    cohorts: Cohorts
    capacity: PPoly  # x
    build_rate: PPoly  # ν
    marginal_value: PPoly  # u, of a MW ordered
    nodes: np.ndarray  # times at which the method imposed complementarity
    ageless: PPoly  # y: capacity if plants ran at once and never closed
    perpetual: Mapping[str | Window, PPoly]  # v of such a plant, of its support by vintage, and of experience

    @classmethod
    def of(
        cls,
        market: Market,
        cohorts: Cohorts,
        ageless: PPoly,
        build_rate: PPoly,
        perpetual: Mapping[str | Window, PPoly],
        nodes: np.ndarray,
    ) -> "Paths":
        """The paths of real plants, from those of the paper's."""
        if not cohorts.sizes.any() and not build_rate.c.any():  # rounding is all that there is to measure
            ageless = PPoly.construct_fast(0 * ageless.c, ageless.x)
        capacity, value = ageless, perpetual["capacity"]
        if not market.ageless:
            capacity = _capacity(market, cohorts, ageless, value.x)
        if market.plants.has_delays or len(perpetual) > 1:
            value = _marginal_value(market, cohorts, perpetual, build_rate.x)
        return cls(cohorts, capacity, build_rate, value, nodes, ageless, perpetual)

    @cached_property
    def ordered(self) -> PPoly:
        return self.build_rate.antiderivative()

    def covered(self, market: Market, t: np.ndarray) -> dict[Window, np.ndarray]:
        """The MW of each vintage that has support for a term."""
        ageless, column = partial(_by_column, self.ageless), t[..., None]
        return {each: each.standing(ageless, column) + 0 * self.cohorts.sizes for each in market.vintages}

    def producers(self, market: Market, t: np.ndarray) -> Producer:
        """One producer of each cohort at the times `t`."""
        weights, column = self.cohorts.weights[:, None], t[..., None]
        x, rate = self.capacity(t), self.build_rate(t)
        ordered = self.ordered(t) @ weights if market.scenario.technology.learning_rate else 0.0
        own = Holding(x, rate, self.covered(market, t), self.cohorts.cost_factors)
        return Producer(
            market.conditions(column, self.cohorts), own, Totals(x @ weights, rate @ weights, ordered)
        )

    def reach(self, market: Market, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(u − α)/β and β, with α and β as they stand after payments at the reported build rates."""
        producer = self.producers(market, t)
        beta = np.maximum(producer.net_crowding, _LEAST_CROWDING * market.crowding)
        crowding = market.game.crowding(producer.own.build_rate, producer.totals.build_rate)
        return (self.marginal_value(t) - producer.marginal_cost) / beta + crowding, beta

    def wanted(self, market: Market, t: np.ndarray) -> np.ndarray:
        """The build rates that u calls for."""
        return market.game.build_rates(self.reach(market, t)[0], self.cohorts.weights)

    def surplus(self, market: Market, t: np.ndarray) -> np.ndarray:
        """u less the cost of a first MW, given what the others want to build."""
        reach, beta = self.reach(market, t)
        total = market.game.build_rates(reach, self.cohorts.weights) @ self.cohorts.weights
        return beta * (reach - market.game.crowding(0, total)[..., None])

    def incentive(self, market: Market, t: np.ndarray) -> np.ndarray:
        """Positive just where a cohort builds. For a lone cohort that is its reach, which has no kink."""
        return self.reach(market, t)[0] if len(self.cohorts) == 1 else self.surplus(market, t)


def _by_column(curve: PPoly, t: np.ndarray) -> np.ndarray:
    """A curve at times that carry an axis for the cohorts. It is 0 after its end."""
    return np.where(t > curve.x[-1], 0.0, curve(np.minimum(t[..., 0], curve.x[-1])))


def _capacity(market: Market, cohorts: Cohorts, ageless: PPoly, edges: np.ndarray) -> PPoly:
    def capacity(times: np.ndarray) -> np.ndarray:
        t = times[..., None]
        return market.first_fleet(t, cohorts.sizes) + market.plants.standing(partial(_by_column, ageless), t)

    arrivals = ageless.x + market.plants.lead_time
    return fitted(joined(edges, [arrivals, arrivals + market.plants.life]), capacity)


def _marginal_value(
    market: Market, cohorts: Cohorts, perpetual: Mapping[str | Window, PPoly], edges: np.ndarray
) -> PPoly:
    windows = {base: base if isinstance(base, Window) else market.plants for base in perpetual}
    windows.pop("experience", None)

    def value(times: np.ndarray) -> np.ndarray:
        t = times[..., None]
        total = perpetual["experience"](times) if "experience" in perpetual else 0.0
        for base, window in windows.items():
            worth = window.worth(partial(_by_column, perpetual[base]), t, cohorts.discount_rates)
            total = total + window.covers(t) * worth
        return np.asarray(total)

    orders = perpetual["capacity"].x - market.plants.lead_time
    return fitted(joined(edges, [orders, *(orders - window.life for window in windows.values())]), value)
