"""The one module that knows scaling: the sizes that are typical of a market."""

from dataclasses import dataclass, replace
from math import hypot
from typing import Any

import numpy as np

from capexopt.equations.game import PRICE_TAKING
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.errors import ScenarioError
from capexopt.scenario.policies.capacity_target import CapacityTarget

CREEP = 1e-7
"""Without wear nobody builds under a binding cap, and many levies would hold it. So the collocation model
lets the cap rise by this share over the horizon, which picks the levy that slight wear would give."""

IMAGINARY_STEP = 1e-20j
"""For a smooth f, Im f(x + ih)/h is its slope, with no rounding error however small h is."""

_SMALL_SHARE = 0.1  # of the peak: capacity below it is measured against that share, not against itself
_SAMPLE_TIMES = 8
_TRIAL_CAPACITIES = np.geomspace(1e-12, 1e15, 271)  # MW, ten to each power of ten


@dataclass(frozen=True)
class Scales:
    """`value` is β × a typical build rate, not α: on a plateau u − α can be 0.04% of α."""

    capacity: float  # MW, all producers together
    build_rate: float  # MW/year
    value: float  # money/MW
    speed: float  # 1/year, at which capacity closes in on its goal
    first_speed: float  # the same at the start, where the price curve may be steeper
    bare_speed: float  # `speed` as it would be without learning
    response: float  # 1/year, at which building undoes its own incentive; see `drag_at`
    slow_rate: float  # MW/year, once capacity has reached its goal
    cost: float  # money/MW, the size of u itself
    income: float  # money/MW a year, that would move capacity by its own size
    hours: float  # of output a year

    @classmethod
    def of(cls, market: Market, least_capacity: float = 0.0) -> "Scales":
        t = np.linspace(0, market.horizon, _SAMPLE_TIMES, endpoint=False)
        goals, surplus = _goals(market, t)
        targets = [p.capacity for p in market.constraints.values() if isinstance(p, CapacityTarget)]
        usual = np.median(np.maximum(goals, market.unavoidable(t)))
        capacity = float(max([usual, goals.max() / 3, least_capacity, *targets])) or 1.0
        drag = float(drag_at(market, t, capacity * (1 + _turnover(market) * market.horizon)).min())
        bare_speed = _typical_speed(market, capacity)
        speed, response = _slowed(market, bare_speed, drag), hypot(bare_speed, drag)
        forced = market.crowding * max([0, *targets]) / market.horizon
        value = min(market.crowding * response * capacity, max(surplus, forced))
        first_speed = _typical_speed(market, max(market.initial_capacity, _SMALL_SHARE * capacity))
        rate = value / market.crowding * (speed / response)
        return cls(
            capacity=capacity,
            build_rate=rate,
            value=value,
            speed=speed,
            first_speed=max(_slowed(market, first_speed, drag), speed),
            bare_speed=bare_speed,
            response=response,
            slow_rate=min(rate, capacity * _turnover(market)),
            cost=max(surplus, value),
            income=value * speed,
            hours=float(market.inputs(t).hours.mean()),
        )

    def for_newton(self) -> "Scales":
        """Units between those of the fast and the slow motion, in which Newton's method converges best."""
        build_rate = (self.build_rate * self.slow_rate) ** 0.5
        return replace(self, build_rate=build_rate, value=(self.value * self.cost) ** 0.5)

    def payment(self, on: str) -> float:
        """A payment on a channel that would move capacity by its own size."""
        return {"installation": self.value, "capacity": self.income, "production": self.income / self.hours}[
            on
        ]


def reference_capacity(capacity: np.ndarray) -> np.ndarray:
    """What errors in capacity are measured against: capacity itself, or a tenth of its peak if larger."""
    return np.maximum(capacity, _SMALL_SHARE * capacity.max() or 1.0)


def speed_at(market: Market, t: Any, capacity: Any) -> Any:
    """The rate at which a market of this capacity would close a gap to its goal."""
    step = IMAGINARY_STEP * (capacity + 1)
    stiffness = -np.imag(_price_taker(market, t, capacity + step, 0.0).margin) / np.imag(step)
    wear = market.decay * (market.discount_rate + market.decay)
    return np.maximum(np.sqrt(np.fmax(stiffness, 0) / market.crowding + wear), 1 / market.horizon)


def drag_at(market: Market, t: np.ndarray, ordered: Any) -> np.ndarray:
    """In 1/year: how far learning holds producers back, as each would rather build after the others.

    If a MW ordered saves s on all later ones, a gap to the goal obeys x″ − 2d·x′ − ω²x = 0, with the drag
    d = s/2β and the bare speed ω. So it closes at √(ω² + d²) − d, and an error e in u moves capacity by
    about e/β over the response √(ω² + d²).
    """
    if not market.scenario.technology.learning_rate:
        return np.zeros_like(t)
    saving = Producer(market.inputs(t), Holding(0.0), Totals(0.0, 0.0, ordered)).saving_by_experience
    unforeseen = 1 - market.foresees_learning / market.game.producers
    return np.broadcast_to(unforeseen * saving / (2 * market.crowding), t.shape)


def _slowed(market: Market, speed: float, drag: float) -> float:
    return max(speed * (speed / (hypot(speed, drag) + drag)), 1 / market.horizon)


def _typical_speed(market: Market, capacity: float) -> float:
    t = np.linspace(0, market.horizon, _SAMPLE_TIMES, endpoint=False)
    return float(np.sort(speed_at(market, t, np.full_like(t, capacity)))[_SAMPLE_TIMES // 2])


def _turnover(market: Market) -> float:
    """The share of capacity that is built anew each year, once it has reached its goal."""
    return market.decay + 1 / min(market.horizon, market.plants.life)


def _price_taker(market: Market, t: Any, capacity: Any, rate: Any) -> Producer:
    count, now = market.game.producers, market.conditions(t)._replace(game=PRICE_TAKING)
    return Producer(now, Holding(capacity / count, rate / count), Totals(capacity, rate))


def _goals(market: Market, times: np.ndarray) -> tuple[np.ndarray, float]:
    """The capacity at which building would stop paying if each time's conditions lasted, and a typical u."""
    t, trial, rate = times[:, None], _TRIAL_CAPACITIES, market.discount_rate + market.decay

    def annuity(life: float) -> np.ndarray:
        years = np.clip(market.end - t - market.plants.lead_time, 0, life)
        waiting = np.exp(-market.discount_rate * market.plants.lead_time)
        return waiting * (-np.expm1(-rate * years) / rate if rate else years)

    building = _turnover(market) * trial
    with np.errstate(all="ignore"):
        producer = _price_taker(market, t, trial, building)
        # What scale saves on building is left out: a short horizon's pace does not last a plant's life.
        value = annuity(market.plants.life) * producer.paid_rent
        for vintage in market.vintages:
            value = value + vintage.covers(t) * annuity(vintage.life) * producer.paid(vintage)
        pays = value > producer.marginal_cost
        first_prices = (producer.price + 0 * t)[0]
    last = np.maximum(np.cumprod(pays, axis=1).sum(axis=1) - 1, 0)
    goals = np.where(pays[:, 0], trial[last], 0.0)
    size = max(goals.max(), market.initial_capacity)
    if market.scenario.price.kind == "custom":
        _require_falling(first_prices, 0.5 * market.initial_capacity or 1e-3 * size, 2 * size)
    return goals, float(max(producer.now.install_cost.mean(), market.crowding * building[last].max()))


def _require_falling(prices: np.ndarray, low: float, high: float) -> None:
    span = (low <= _TRIAL_CAPACITIES) & (high >= _TRIAL_CAPACITIES)
    rises = ~(np.diff(prices[span]) <= 0)
    if rises.any():
        raise ScenarioError(
            f"price does not fall near {_TRIAL_CAPACITIES[span][rises.argmax()]:.4g} MW. "
            "Give a curve that is finite and falls as capacity rises."
        )
