"""Producers who follow a reported policy ν*(t, x), with seeded shocks if there is noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from capexopt import progress
from capexopt.checks.best_response import BestResponse
from capexopt.equations.market import Market
from capexopt.equations.solution import Field

_SEED = 2025
_PRODUCERS = 8000
_VALUED = 8  # every eighth producer is enough for the gain, which needs no more than a digit or two


class Step(NamedTuple):
    end: int  # the index of the time at its end
    before: np.ndarray  # capacity after the shock and wear, without this step's building
    rate: np.ndarray


def follow(market: Market, field: Field, times: np.ndarray, start: np.ndarray) -> Iterator[Step]:
    """Step through `times`. Shocks vary along the last axis of `start`, in antithetic pairs."""
    random, x, dates = np.random.default_rng(_SEED), start, market.dates()
    for k in range(1, len(times)):
        dt = times[k] - times[k - 1]
        if sigma := market.volatility:
            shocks = random.standard_normal(start.shape[-1] // 2)
            x = x * np.exp(
                sigma * np.sqrt(dt) * np.column_stack([shocks, -shocks]).ravel() - sigma**2 * dt / 2
            )
        row = min(int(np.searchsorted(field.times, times[k] - 1e-12)), len(field.times) - 1)
        late = (field.times[row] - times[k]) / (field.times[row] - field.times[row - 1])
        late = 0.0 if np.abs(dates - field.times[row - 1]).min() < 1e-9 else late
        points = (1 - late) * field.capacity[row] + late * field.capacity[row - 1]
        rates = (1 - late) * field.build_rate[row] + late * field.build_rate[row - 1]
        rates *= field.build_rate[row] > 0  # a trace of an earlier, steep policy would keep its barrier up
        # Most producers are too large to build, and past the end of a table they need no search.
        needed = np.flatnonzero(rates).max(initial=0) + 2
        points, rates = points[:needed], rates[:needed]
        points = points * _continuity_correction(points, rates, market.volatility * np.sqrt(dt), dt)
        before, fill = x * np.exp(-market.decay * dt), dt * np.exp(-market.decay * dt / 2)
        # The step is implicit, as ν is steep.
        rate = np.interp(before, np.maximum.accumulate(points - fill * rates), rates)
        x = before + fill * rate
        progress.tick()
        yield Step(k, before, rate)


def _continuity_correction(points: np.ndarray, rates: np.ndarray, spread: float, dt: float) -> float:
    """By what factor to raise a policy's sizes, of which the last is where building ends.

    A steep policy is a barrier, and one applied only once a step acts as if it were lower by 0.5826·σ·√dt. A
    gentle one lets producers sink in by √(π/4)·σ/√|ν'| anyway, and the two depths add about in quadrature.
    """
    if not spread or not rates.any():
        return 1.0
    below = points[-1] * np.exp(-spread)
    steepness = dt * np.interp(below, points, rates) / (points[-1] - below) + 1e-12
    sunk = np.pi / 4 / steepness
    return float(np.exp(spread * (np.sqrt(sunk + 0.5826**2) - np.sqrt(sunk))))


class Simulation(NamedTuple):
    capacity: np.ndarray  # X at each time
    standard_error: np.ndarray
    gain: float  # what all producers would gain by best responses, in money


def simulate(market: Market, field: Field, best: BestResponse) -> Simulation:
    """Simulate the fleet under the reported policy, and add up what each step loses against the best one.

    Capacity is estimated from what is built, as shocks leave the mean unchanged. Averaging it directly
    would be swamped by the few producers that grow very large.
    """
    fleet, count, times = market.cohorts, market.game.producers, best.outlook.times
    pairs = _PRODUCERS // 2
    places = np.searchsorted(np.cumsum(fleet.weights) / count, (np.arange(pairs) + 0.5) / pairs)
    start = np.repeat(fleet.sizes[np.minimum(places, len(fleet) - 1)], 2)
    built, gain = np.zeros(pairs), 0.0
    capacity, error = market.initial_capacity * np.exp(-market.decay * times), np.zeros(len(times))
    for k, before, rate in follow(market, field, times, start):
        fill, dt = best.fill[k - 1], times[k] - times[k - 1]
        built = best.survival[k - 1] * built + fill * (rate[::2] + rate[1::2]) / 2
        capacity[k] += count * built.mean()
        error[k] = count * np.diff(built).std() / np.sqrt(2 * pairs)  # neighbours start at like sizes
        valued = _VALUED * np.argsort(before[::_VALUED])  # in order of size, as they are looked up faster
        before, rate = before[valued], rate[valued]
        ideal = np.interp(before, best.points - fill * best.rate[k], best.rate[k])
        halfway = (ideal + rate) / 2
        surplus, steepness = (
            np.interp(before + fill * halfway, best.points, each[k])
            for each in (best.surplus, best.steepness)
        )
        lost = np.maximum((surplus - steepness * halfway) * (ideal - rate), 0).mean()
        gain += np.exp(-market.discount_rate * times[k]) * market.relevance(times[k]) * dt * lost
    return Simulation(capacity, error, float(count * gain))
