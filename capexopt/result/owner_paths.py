"""The paths of individual producers, however the solver compressed the fleet, and how unequal they are."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from capexopt.checks.simulation import follow
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Field, Solution
from capexopt.mesh.grid import spread

_MOST_SIZES, _MOST_NOISY_SIZES = 1500, 40  # that are followed; the others lie between them
_DRAWS = 400  # for an expected path, good to a few percent
_LEAST_STEPS = 200


class OwnerPaths(NamedTuple):
    """Paths for a list of initial sizes. A producer between two sizes lies between their paths.

    Where owners differ in more than size, `of_owner` gives each one's column.
    """

    sizes: np.ndarray
    weights: np.ndarray
    capacity: np.ndarray  # (times, sizes); with noise, the expected capacity
    build_rate: np.ndarray
    of_owner: np.ndarray | None = None


def is_exact(market: Market, solution: Solution) -> bool:
    """Whether the solver followed every producer itself."""
    return solution.paths is not None and len(solution.paths.cohorts) == len(market.cohorts)


def owner_paths(market: Market, solution: Solution, policy: Field | None, times: np.ndarray) -> OwnerPaths:
    """Producers that the solver did not follow are simulated under `policy`, or else build like their cohort.

    What they build is then scaled, by one factor at each time, to add up to the reported totals.
    """
    t, paths, fleet, of_owner = times[:, None], solution.paths, market.cohorts, None
    within = np.minimum(times, np.nextafter(market.horizon, 0))  # building may jump at the horizon
    if not market.game.market_power:  # the game fixes only the total, so all build alike
        sizes, counts = np.unique(market.scenario.fleet.sizes(), return_counts=True)
        weights = counts.astype(float)
        built = rate = np.ones((len(times), len(sizes)))
    elif paths is not None and (policy is None or is_exact(market, solution)):
        sizes, weights = fleet.sizes, fleet.weights
        if fleet.differ_in_size_alone:
            sizes, weights = _representatives(market)
        else:
            of_owner = fleet.of_owner
        followed = fleet if of_owner is not None else Cohorts.alike(sizes, weights, market.discount_rate)
        blend = followed.blend(paths.cohorts)
        built = (paths.capacity(times) - market.first_fleet(t, paths.cohorts.sizes)) @ blend
        rate = paths.wanted(market, within) @ blend
    else:
        assert policy is not None
        sizes, weights = _representatives(market)
        built, rate = _simulated(market, policy, sizes, times)
    first_fleet = market.first_fleet(t, sizes)
    if market.game.market_power or market.initial_capacity:
        total_built = solution.capacity(times) - market.unavoidable(times)
    else:  # the one producer of the competitive game holds the whole pipeline
        first_fleet, total_built = 0 * first_fleet, solution.capacity(times)
    built = _scaled(built, weights, np.maximum(total_built, 0))
    rate = _scaled(rate, weights, build_rate_at(solution, within))
    capacity = _scaled(first_fleet + built, weights, np.maximum(solution.capacity(times), 0))
    return OwnerPaths(sizes, weights, capacity, rate, of_owner)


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
    fleet, most = market.cohorts, _MOST_NOISY_SIZES if market.volatility else _MOST_SIZES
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
    steps = np.union1d(policy.times, np.linspace(0, market.horizon, _LEAST_STEPS))
    steps = steps[steps <= market.horizon + 1e-9]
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
    """The Gini coefficient of each row of sizes."""
    order = np.argsort(sizes, axis=1, kind="stable")
    sizes, shares = (
        np.take_along_axis(np.broadcast_to(each, order.shape), order, 1) for each in (sizes, shares)
    )
    held = sizes * shares
    below = np.cumsum(held, axis=1) - held / 2
    total = held.sum(axis=1)
    return np.where(
        total > 0, np.maximum(1 - 2 * (shares * below).sum(axis=1) / np.maximum(total, 1e-300), 0), 0
    )
