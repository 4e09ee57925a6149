"""The paths of individual producers, however the solver compressed the fleet, and how unequal they are."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from capexopt.checks.simulation import follow
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Field, Solution
from capexopt.mesh.grid import spread

_MOST_SIZES, _MOST_NOISY_SIZES, _DRAWS = 1500, 40, 400


class Members(NamedTuple):
    """Paths for a list of initial sizes; a producer between two sizes lies between their paths."""

    sizes: np.ndarray
    weights: np.ndarray
    capacity: np.ndarray  # (times, sizes); with noise, the expected capacity
    build_rate: np.ndarray


def is_exact(market: Market, solution: Solution) -> bool:
    """Whether the solver followed every producer itself."""
    return solution.paths is not None and len(solution.paths.cohorts) == len(Cohorts.of(market))


def members(market: Market, solution: Solution, policy: Field | None, times: np.ndarray) -> Members:
    """Producers that the solver did not follow are simulated under `policy`.

    What they build is then scaled, by one factor at each time, to add up to the reported totals.
    """
    survival = np.exp(-market.decay * times)[:, None]
    total_built = solution.capacity(times) - market.initial_capacity * survival[:, 0]
    total_rate = build_rate_at(solution, times)
    if market.game.name == "competitive":  # the game fixes only the total, so all build alike
        sizes, counts = np.unique(market.scenario.fleet.sizes(), return_counts=True)
        weights = counts.astype(float)
        built = rate = np.ones((len(times), len(sizes)))
    elif (paths := solution.paths) is not None and is_exact(market, solution):
        sizes, weights = paths.cohorts.sizes, paths.cohorts.weights
        rate = market.build_rates(
            paths.marginal_value(times) - market.net_install_cost(times)[:, None], weights
        )
        return Members(sizes, weights, paths.capacity(times), _scaled(rate, weights, total_rate))
    else:
        assert policy is not None
        sizes, weights = _representatives(market)
        built, rate = _simulated(market, policy, sizes, times)
    built = _scaled(built, weights, np.maximum(total_built, 0))
    return Members(sizes, weights, sizes * survival + built, _scaled(rate, weights, total_rate))


def build_rate_at(solution: Solution, times: np.ndarray) -> np.ndarray:
    building = np.zeros(len(times), bool)
    for start, end in solution.spells:
        building |= (times >= start) & (times <= end)
    rate = np.maximum(solution.build_rate(times), 0)
    return rate if solution.paths is None else np.where(building, rate, 0)


def _scaled(parts: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
    parts = np.maximum(parts, 0)
    parts[parts @ weights <= 0, 0] = 1  # the smallest producer is the first to build
    return parts * (totals / (parts @ weights))[:, None]


def _representatives(market: Market) -> tuple[np.ndarray, np.ndarray]:
    fleet, most = Cohorts.of(market), _MOST_NOISY_SIZES if market.volatility else _MOST_SIZES
    if len(fleet) <= most:
        return fleet.sizes, fleet.weights
    ranks = np.linspace(0, len(fleet) - 1, most // 2)
    by_size = np.searchsorted(
        fleet.sizes, np.geomspace(fleet.sizes[len(fleet) // 2], fleet.sizes[-1], most // 2)
    )
    sizes = fleet.sizes[np.union1d(ranks.astype(int), np.minimum(by_size, len(fleet) - 1))]
    return sizes, spread(fleet.sizes, fleet.weights, sizes)


def _simulated(
    market: Market, policy: Field, sizes: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = np.union1d(policy.times, np.linspace(0, market.horizon, 200))
    steps = steps[np.append(np.diff(steps) > 1e-9, True)]
    start = np.repeat(sizes[:, None], _DRAWS if market.volatility else 1, axis=1)
    built, rates = np.zeros((len(steps), len(sizes))), np.zeros((len(steps), len(sizes)))
    for k, _, rate in follow(market, policy, steps, start):
        survival = np.exp(-market.decay * (dt := steps[k] - steps[k - 1]))
        rates[k] = rate.mean(axis=1)
        built[k] = survival * built[k - 1] + dt * np.sqrt(survival) * rates[k]
    in_step = np.clip(np.searchsorted(steps, times, "right"), 1, len(steps) - 1)
    return make_interp_spline(steps, built, k=1)(times), rates[in_step]


def gini(sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The Gini coefficient of each row of sizes, which rise along the row."""
    held = sizes * shares
    below = np.cumsum(held, axis=1) - held / 2
    total = held.sum(axis=1)
    return np.where(
        total > 0, np.maximum(1 - 2 * (shares * below).sum(axis=1) / np.maximum(total, 1e-300), 0), 0
    )
