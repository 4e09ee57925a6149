"""What a result holds on individual producers: their paths, their concentration, and the value function."""

import numpy as np
from scipy.interpolate import make_interp_spline

from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Field, Solution
from capexopt.mesh.grid import spread
from capexopt.result.owner_paths import OwnerPaths, gini, owner_paths
from capexopt.scenario.values import TIME_PLACES

Arrays = dict[str, np.ndarray]
_FIELD_TIMES, _FIELD_POINTS = 100, 150  # of a value function that is handed out
_ROUNDING = 1e-9  # of the largest capacity


def round_times(horizon: float, most: int) -> np.ndarray:
    """Times at a round step, such as 0.1 years, and the horizon."""
    steps = np.outer(10.0 ** np.arange(-5, 3), [1, 2.5, 5]).ravel()
    step = steps[steps >= horizon / most * (1 - 1e-9)][0]
    return np.append(np.round(np.arange(0, horizon - step / 1000, step), TIME_PLACES), horizon)


def is_empty(capacity: np.ndarray) -> np.ndarray:
    """When all that is left of a fleet is rounding."""
    return capacity <= _ROUNDING * capacity.max()


def fleet_arrays(market: Market, solution: Solution, field: Field | None, times: np.ndarray) -> Arrays:
    """The arrays keep the names that format 1 gave them."""
    arrays: Arrays = {}
    has_owners, grid = market.scenario.fleet.owners is not None, solution.field
    owners = owner_paths(market, solution, field, times) if has_owners or grid is None else None
    if grid is not None and grid.mass is not None and (market.volatility or owners is None):
        arrays["concentration.gini"] = np.interp(times, grid.times, gini(grid.capacity, grid.mass))
        squares = market.game.producers * np.interp(
            times, grid.times, (grid.mass * grid.capacity**2).sum(axis=1)
        )
    else:
        assert owners is not None
        arrays["concentration.gini"] = gini(owners.capacity, owners.weights / owners.weights.sum())
        squares = owners.capacity**2 @ owners.weights
    if has_owners and owners is not None:
        arrays |= {f"members.{name}": getattr(owners, name) for name in ("sizes", "capacity", "build_rate")}
        if owners.of_owner is not None:
            arrays["members.of_owner"] = owners.of_owner
        total = np.maximum(solution.capacity(times), 1e-150)
        variance = np.maximum(squares - owners.capacity**2 @ owners.weights, 0)  # of the total, under noise
        arrays["concentration.hhi"] = np.minimum(squares / (total**2 + variance * bool(market.volatility)), 1)
        arrays["concentration.largest_share"] = owners.capacity.max(axis=1) / total
    empty = is_empty(solution.capacity(times))
    arrays |= {
        n: np.where(empty, np.nan, each) for n, each in arrays.items() if n.startswith("concentration")
    }
    if field is not None and market.game.name == "mean-field":
        if field.mass is None:
            assert owners is not None
            field = _thinned(market, field, owners, times)
        rows = field.times <= market.horizon + SAME_TIME
        names = ("times", "capacity", "value", "build_rate", "mass")
        arrays |= {f"field.{name}": np.ascontiguousarray(getattr(field, name)[rows]) for name in names}
    return arrays


def _thinned(market: Market, field: Field, owners: OwnerPaths, times: np.ndarray) -> Field:
    """A best response on a grid of a size to hand out, with the producers' distribution on it."""
    shown, sizes = round_times(market.horizon, _FIELD_TIMES), field.capacity[0]
    largest = max(owners.capacity.max(), field.threshold[field.times <= market.horizon].max())
    last = min(int(np.searchsorted(sizes, 1.1 * largest)) + 8, len(sizes) - 1)  # a little room above everyone
    columns = np.unique(np.linspace(0, last, _FIELD_POINTS).round().astype(int))
    value, rate = (
        make_interp_spline(field.times, each[:, columns], k=1)(shown)
        for each in (field.value, field.build_rate)
    )
    on_date = np.abs(shown[:-1, None] - market.dates()).min(axis=1) < SAME_TIME
    after = np.searchsorted(field.times, shown[:-1][on_date] + SAME_TIME)
    rate[:-1][on_date] = field.build_rate[after][:, columns]  # a result holds the value just after a jump
    held = make_interp_spline(times, owners.capacity, k=1)(shown)
    mass = np.array([spread(row, owners.weights / owners.weights.sum(), sizes[columns]) for row in held])
    return Field(shown, np.broadcast_to(sizes[columns], value.shape), value, rate, field.threshold, mass)
