"""What given build rates lead to on the grid: a pass back for V and one forward for the density."""

import numpy as np
from scipy.linalg.lapack import dgtsv

from capexopt.equations.scales import IMAGINARY_STEP
from capexopt.mesh.grid import Grid
from capexopt.model.hjb_fp import GridModel, GridState, reward


class Passes:
    """The HJB and FP equations of `capexopt.model.hjb_fp`, which are linear once ν is given."""

    def __init__(self, model: GridModel, grid: Grid, build_rate: np.ndarray, drivers: np.ndarray) -> None:
        self.model, self.grid, self.drivers, steps = model, grid, drivers, grid.steps
        self._to_slope = grid.push / steps.spending[:, None]
        self._carried = np.append(steps.discount[1:], 0).tolist()
        up = grid.up[:, :-1] + grid.push * build_rate
        diagonal = 1 + grid.down + np.pad(up, ((0, 0), (0, 1)))
        self._bands = list(zip(-grid.down[:, 1:], diagonal, -up, strict=True))  # of I − L

        nu = np.pad(build_rate, ((0, 0), (0, 1)))
        rewards, cost = self._rewards_and_costs(drivers, nu)
        value, mass, later, before = rewards + grid.correction, np.empty_like(nu), 0.0, grid.initial_mass
        for k in reversed(range(len(nu))):
            later = value[k] = dgtsv(*self._bands[k], value[k] + self._carried[k] * later)[3]
        for k, bands in enumerate(self._bands):
            before = mass[k] = dgtsv(*bands[::-1], before)[3]
        built = model.market.game.producers * (mass * nu).sum(axis=1)
        slope = self._to_slope * np.diff(value)
        first_cost = model.on_grid(drivers, grid.capacity[1:, :-1], 0.0)[0].marginal_cost
        self.state = GridState(value, nu, mass, drivers[:, 0], built, cost - slope, slope - first_cost)

    def _rewards_and_costs(self, drivers: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = self.grid.steps
        producer, one_off = self.model.on_grid(drivers, self.grid.capacity[1:], nu)
        rewards = reward(
            producer, steps.earning[:, None], steps.paying[:, None], steps.spending[:, None], one_off
        )
        return rewards, (producer.marginal_cost + 0 * nu)[:, :-1]

    def steepness(self) -> np.ndarray:
        """How fast the marginal cost rises with ν."""
        nu = self.state.build_rate[:, :-1] + IMAGINARY_STEP
        cost = self.model.on_grid(self.drivers, self.grid.capacity[1:, :-1], nu)[0].marginal_cost
        return np.imag(cost) / np.imag(IMAGINARY_STEP)

    def surplus_slopes(self, changes: np.ndarray) -> np.ndarray:
        """How ∂V/∂x less the marginal cost moves along `changes`, by step, direction and driver.

        The axes are step, direction and point. Two more directions are left for the caller to fill.
        """
        moving = np.flatnonzero(changes.any(axis=(0, 1)))
        nudged = [
            self.drivers + IMAGINARY_STEP * (np.arange(self.drivers.shape[1]) == each) for each in moving
        ]
        effects = [self._rewards_and_costs(drivers, self.state.build_rate) for drivers in nudged]
        rewards, costs = (
            np.imag(np.stack(part, axis=1)) / np.imag(IMAGINARY_STEP) for part in zip(*effects, strict=True)
        )
        steps, directions, points = len(changes), changes.shape[1], rewards.shape[2]
        slopes, value = np.empty((steps, directions + 2, points - 1)), np.zeros((directions, points))
        for k in reversed(range(steps)):
            causes = changes[k][:, moving]
            value *= self._carried[k]
            value += causes @ rewards[k]
            value = dgtsv(*self._bands[k], value.T, overwrite_b=1)[3].T
            slope = np.subtract(value[:, 1:], value[:, :-1], out=slopes[k, :directions])
            slope *= self._to_slope[k]
            slope -= causes @ costs[k]
        return slopes

    def total_slopes(self, response: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """How K moves, by step and direction, if ν moves by `response` times the changes in `surplus`."""
        state = self.state
        builders = response * state.mass[:, :-1]
        movers = builders * self.grid.push
        mass, total = np.zeros((surplus.shape[1], state.mass.shape[1])), np.empty(surplus.shape[:2])
        for k, bands in enumerate(self._bands):
            moved = surplus[k] * movers[k]
            mass[:, 1:] += moved
            mass[:, :-1] -= moved
            mass = dgtsv(*bands[::-1], mass.T, overwrite_b=1)[3].T
            total[k] = mass @ state.build_rate[k] + surplus[k] @ builders[k]
        return self.model.market.game.producers * total
