"""What given build rates lead to on the grid: a sweep back for V and one forward for the density."""

import numpy as np
from scipy.linalg.lapack import dgtsv

from capexopt.equations.market import Market
from capexopt.mesh.grid import Grid
from capexopt.model.hjb_fp import GridState


class Sweeps:
    """The HJB and FP equations of `capexopt.model.hjb_fp`, which are linear once ν is given.

    `subsidy` and `income` are what policies pay in each step, on each MW built and each MW standing.
    """

    def __init__(
        self, market: Market, grid: Grid, build_rate: np.ndarray, inputs: tuple[np.ndarray, ...]
    ) -> None:
        """`inputs` are X, K, subsidy and income by step."""
        self.market, self.grid, steps = market, grid, grid.steps
        capacity, rate, subsidy, income = (column[:, None] for column in inputs)
        self._now = market.conditions(steps.times[:, None])
        self._reach = grid.push / steps.spending[:, None]
        self._carried = np.append(steps.discount[1:], 0).tolist()
        up = grid.up[:, :-1] + grid.push * build_rate
        diagonal = 1 + grid.down + np.pad(up, ((0, 0), (0, 1)))
        self._bands = list(zip(-grid.down[:, 1:], diagonal, -up, strict=True))  # of I − L

        x, nu = grid.capacity[1:], np.pad(build_rate, ((0, 0), (0, 1)))
        cost = (
            market.conditions(steps.middles[:, None]).install_cost - subsidy + market.crowding_cost(0, rate)
        )
        value = (
            steps.earning[:, None] * market.earnings(x, capacity, self._now) + income * x + grid.correction
        )
        value -= steps.spending[:, None] * nu * (cost + market.crowding * nu)
        mass, later, before = np.empty_like(x), 0.0, grid.initial_mass
        for k in reversed(range(len(x))):
            later = value[k] = dgtsv(*self._bands[k], value[k] + self._carried[k] * later)[3]
        for k, bands in enumerate(self._bands):
            before = mass[k] = dgtsv(*bands[::-1], before)[3]
        built = market.game.producers * (mass * nu).sum(axis=1)
        self.state = GridState(value, nu, mass, inputs[0], built, self._reach * np.diff(value) - cost)

    def surplus_slopes(self, inputs: tuple[np.ndarray, ...], spare: int) -> np.ndarray:
        """How the surplus moves along changes of the inputs, each of steps × directions.

        The axes are step, direction and point. `spare` more directions are left for the caller to fill.
        """
        market, steps, state, x = self.market, self.grid.steps, self.state, self.grid.capacity[1:]
        capacity, rate, subsidy, income = inputs
        supply = market.supply(x, state.total_capacity[:, None])
        by_total = steps.earning[:, None] * market.hours * x * market.price(supply, self._now, 1)
        effects = np.stack(
            [market.game.total_supply * by_total, x, -steps.spending[:, None] * state.build_rate], axis=1
        )
        cost = market.crowding_cost(0, rate) - subsidy
        causes = np.stack([capacity, income, cost], axis=2)
        slopes = np.empty((len(x), cost.shape[1] + spare, x.shape[1] - 1))
        value = np.zeros((cost.shape[1], x.shape[1]))
        for k in reversed(range(len(x))):
            value *= self._carried[k]
            value += causes[k] @ effects[k]
            value = dgtsv(*self._bands[k], value.T, overwrite_b=1)[3].T
            slope = np.subtract(value[:, 1:], value[:, :-1], out=slopes[k, : len(value)])
            slope *= self._reach[k]
            slope -= cost[k][:, None]
        return slopes

    def total_slopes(self, keenness: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """How K moves, by step and direction, if ν moves by `keenness` times the changes in `surplus`."""
        state = self.state
        builders = keenness * state.mass[:, :-1]
        movers = builders * self.grid.push
        mass, total = np.zeros((surplus.shape[1], state.mass.shape[1])), np.empty(surplus.shape[:2])
        for k, bands in enumerate(self._bands):
            moved = surplus[k] * movers[k]
            mass[:, 1:] += moved
            mass[:, :-1] -= moved
            mass = dgtsv(*bands[::-1], mass.T, overwrite_b=1)[3].T
            total[k] = mass @ state.build_rate[k] + surplus[k] @ builders[k]
        return self.market.game.producers * total
