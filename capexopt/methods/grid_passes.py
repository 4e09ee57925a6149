"""What given build rates lead to on the grid: a pass back for V and one forward for the density."""

import numpy as np

from capexopt.equations.scales import IMAGINARY_STEP
from capexopt.mesh.grid import Grid
from capexopt.methods.grid_chain import Chain, Columns
from capexopt.model.hjb_fp import GridModel, GridState, reward


class Passes:
    """The HJB and FP equations of `capexopt.model.hjb_fp`, which are linear once ν is given."""

    def __init__(self, model: GridModel, grid: Grid, build_rate: np.ndarray, drivers: np.ndarray) -> None:
        self.model, self.grid, self.drivers, steps = model, grid, drivers, grid.steps
        self._to_slope = grid.push / steps.spending[:, None]
        self._carried = np.append(steps.discount[1:], 0).tolist()
        up = np.pad(grid.up[:, :-1] + grid.push * build_rate, ((0, 0), (0, 1)))
        self._chain = chain = Chain(up, grid.down)

        nu = np.pad(build_rate, ((0, 0), (0, 1)))
        rewards, cost = self._rewards_and_costs(drivers, nu)
        value, mass = rewards + grid.correction, np.empty_like(nu)
        later, before = np.zeros(nu.shape[1]), grid.initial_mass
        for k in reversed(range(len(nu))):
            later = value[k] = chain.back(k, value[k] + self._carried[k] * later)
        for k in range(len(nu)):
            before = mass[k] = chain.forward(k, before)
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

    def surplus_slopes(self, changes: np.ndarray, room: np.ndarray) -> np.ndarray:
        """How ∂V/∂x less the marginal cost moves along `changes`, by step, direction and driver.

        The axes are step, point and direction. Two more directions are left for the caller to fill. The
        answer is written into `room`, which is flat.
        """
        moving = np.flatnonzero(changes.any(axis=(0, 1)))
        nudged = [
            self.drivers + IMAGINARY_STEP * (np.arange(self.drivers.shape[1]) == each) for each in moving
        ]
        effects = [self._rewards_and_costs(drivers, self.state.build_rate) for drivers in nudged]
        rewards, costs = (
            np.imag(np.stack(part, axis=2)) / np.imag(IMAGINARY_STEP) for part in zip(*effects, strict=True)
        )
        causes = np.pad(changes[..., moving].swapaxes(1, 2), ((0, 0), (0, 0), (0, 2)))
        steps, points, directions = len(changes), rewards.shape[1], causes.shape[2]
        slopes = room[: steps * (points - 1) * directions].reshape(steps, points - 1, directions)
        values = Columns(points, directions)
        value = values.table
        for k in reversed(range(steps)):
            value *= self._carried[k]
            value += rewards[k] @ causes[k]
            self._chain.all_back(k, values)
            slope = np.subtract(value[1:], value[:-1], out=slopes[k])
            slope *= self._to_slope[k, :, None]
            slope -= costs[k] @ causes[k]
        return slopes

    def total_slopes(self, response: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """How K moves, by step and direction, if ν moves by `response` times the changes in `surplus`."""
        state, (steps, _, directions) = self.state, surplus.shape
        builders = response * state.mass[:, :-1]
        movers = (builders * self.grid.push)[..., None]
        masses, total = Columns(state.mass.shape[1], directions), np.empty((steps, directions))
        mass = masses.table
        for k in range(steps):
            moved = surplus[k] * movers[k]
            mass[1:] += moved
            mass[:-1] -= moved
            self._chain.all_forward(k, masses)
            total[k] = state.build_rate[k] @ mass + builders[k] @ surplus[k]
        return self.model.market.game.producers * total
