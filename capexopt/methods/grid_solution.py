"""A state of the grid as a `Solution`."""

import numpy as np

from capexopt.equations.curves import spells_of
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.solution import Field, Solution
from capexopt.mesh.grid import Grid
from capexopt.model.block_notes import block_notes
from capexopt.model.hjb_fp import GridModel, GridState

_ROUNDING, _UNDER_LIMITS = 1e-9, 1e-5  # of one producer's usual build rate; a ban holds only so exactly


def solution_on_grid(model: GridModel, grid: Grid, state: GridState) -> Solution:
    transfers, steps = model.policies.transfers(), grid.steps
    market = model.market.paying(transfers)
    rate = np.pad(np.where(state.surplus > 0, state.build_rate[:, :-1], 0), ((0, 0), (0, 1)), "edge")
    total_rate = np.where(rate.any(axis=1), np.maximum(state.total_build_rate, 0), 0)
    # In a market that stays empty, what rounding leaves would be all that errors are measured against.
    standing = state.total_capacity if total_rate.any() else market.unavoidable(steps.times)
    capacity, build_rate = steps.totals(market.initial_capacity, standing, total_rate)

    starts = steps.edges[:-1, None]
    idle = Producer(
        market.conditions(starts), Holding(grid.capacity[:-1]), Totals(capacity(starts), total_rate[:, None])
    )
    value = steps.discount[:, None] * state.value + steps.opening[:, None] * idle.profit
    between = (grid.capacity[1:, 1:] + grid.capacity[1:, :-1]) / 2
    threshold = [_root(*row) for row in zip(between, state.surplus, strict=True)]
    field = Field(
        steps.edges,
        grid.capacity,
        np.vstack([value, 0 * value[:1]]),
        np.vstack([np.interp(grid.capacity[0], grid.capacity[1], rate[0]), rate]),
        np.array([threshold[0], *threshold]),
        np.vstack([grid.initial_mass, state.mass]),
        state.surplus.max(axis=1),
    )
    trickle = _trickle(model, total_rate)
    spells = spells_of(lambda t: build_rate(t) - trickle, steps.edges)
    notes, variables = tuple(block_notes(model.policies)), model.policies.own.values()
    return Solution(capacity, build_rate, spells, transfers, field=field, notes=notes, variables=variables)


def _trickle(model: GridModel, total_rate: np.ndarray) -> float:
    """A build rate that counts as none: rounding or, without noise, what numerical diffusion keeps going."""
    if model.market.volatility:
        share = _UNDER_LIMITS if model.policies.pairs else _ROUNDING
        return share * model.scales.build_rate / model.market.game.producers
    building = total_rate[total_rate > 0]
    return 0.01 * building.sum() / max(1, len(building)) ** 1.5


def _root(x: np.ndarray, surplus: np.ndarray) -> float:
    """The capacity at which the surplus, which falls in x, reaches zero."""
    if surplus[0] <= 0 or surplus[-1] > 0:
        return 0.0 if surplus[0] <= 0 else float(x[-1])
    j = int(np.argmax(surplus <= 0))
    return float(np.interp(0, [surplus[j], surplus[j - 1]], [x[j], x[j - 1]]))
