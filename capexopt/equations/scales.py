"""The one module that knows scaling: the sizes that are typical of a market."""

from dataclasses import dataclass, replace

import numpy as np

from capexopt.equations.market import Market
from capexopt.errors import ScenarioError
from capexopt.scenario.policies.capacity_target import CapacityTarget

CREEP = 1e-7
"""Without wear nobody builds under a binding cap, and many levies would hold it. So the collocation model
lets the cap rise by this share over the horizon, which picks the levy that slight wear would give."""


@dataclass(frozen=True)
class Scales:
    """`value` is β × a typical build rate, not α: on a plateau u − α can be 0.04% of α."""

    capacity: float  # MW, all producers together
    build_rate: float  # MW/year
    value: float  # money/MW
    speed: float  # 1/year, at which capacity closes in on its goal
    first_speed: float  # the same at the start, where the price curve may be steeper
    slow_rate: float  # MW/year, once capacity has reached its goal
    cost: float  # money/MW, the size of u itself
    income: float  # money/MW a year, that would move capacity by its own size

    @classmethod
    def of(cls, market: Market) -> "Scales":
        t = np.linspace(0, market.horizon, 9)[:-1]
        goals, surplus = _goals(market, t)
        targets = [p.capacity for p in market.constraints.values() if isinstance(p, CapacityTarget)]
        left = market.initial_capacity * np.exp(-market.decay * t)
        capacity = max([np.median(np.maximum(goals, left)), goals.max() / 3, *targets]) or 1.0
        speed = _speed(market, capacity)
        forced = market.crowding * max([0, *targets]) / market.horizon
        value = min(market.crowding * speed * capacity, max(surplus, forced))
        first = _speed(market, max(market.initial_capacity, 0.1 * capacity))
        slow = min(value / market.crowding, capacity * (market.decay + 1 / market.horizon))
        return cls(
            float(capacity),
            value / market.crowding,
            value,
            speed,
            max(first, speed),
            slow,
            max(surplus, value),
            value * speed,
        )

    def for_newton(self) -> "Scales":
        """Units between those of the fast and the slow motion, in which Newton's method converges best."""
        return replace(
            self, build_rate=(self.build_rate * self.slow_rate) ** 0.5, value=(self.value * self.cost) ** 0.5
        )


def yardstick(capacity: np.ndarray) -> np.ndarray:
    """What errors in capacity are measured against: capacity itself, or a tenth of its peak if larger."""
    return np.maximum(capacity, 0.1 * capacity.max() or 1.0)


def _speed(market: Market, capacity: float) -> float:
    own = capacity / market.game.producers
    now = market.conditions(np.linspace(0, market.horizon, 3))
    stiffness = np.median(-market.hours * market.price(np.full(3, capacity), now, 1)) if own else 0.0
    wear = market.decay * (market.discount_rate + market.decay)
    return max(float(np.sqrt(max(stiffness, 0) / market.crowding + wear)), 1 / market.horizon)


def _goals(market: Market, t: np.ndarray) -> tuple[np.ndarray, float]:
    """The capacity at which building would stop paying if each time's conditions lasted, and a typical u."""
    now, rate = market.conditions(t[:, None]), market.discount_rate + market.decay
    remaining = market.horizon - t[:, None]
    annuity = -np.expm1(-rate * remaining) / rate if rate else remaining
    trial = np.geomspace(1e-12, 1e15, 271)
    with np.errstate(all="ignore"):
        price = market.price(trial, now) + 0 * annuity
    worth = annuity * (market.hours * (price - now.operating_cost) + market.support(t)[:, None])
    pace = (market.decay + 1 / market.horizon) * trial
    pays = worth > market.net_install_cost(t)[:, None] + market.crowding * pace
    last = np.maximum(np.cumprod(pays, axis=1).sum(axis=1) - 1, 0)
    goals = np.where(pays[:, 0], trial[last], 0.0)
    size = max(goals.max(), market.initial_capacity)
    _require_falling(price[0], trial, 0.5 * market.initial_capacity or 1e-3 * size, 2 * size)
    return goals, float(max(now.install_cost.mean(), market.crowding * pace[last].max()))


def _require_falling(price: np.ndarray, trial: np.ndarray, low: float, high: float) -> None:
    span = (trial >= low) & (trial <= high)
    rises = ~(np.diff(price[span]) <= 0)
    if rises.any():
        raise ScenarioError(
            f"price does not fall near {trial[span][rises.argmax()]:.4g} MW. "
            "Give a curve that is finite and falls as capacity rises."
        )
