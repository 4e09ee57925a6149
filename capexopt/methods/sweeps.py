"""Producers' answer to given totals on the grid: a sweep back for V and one forward for the density."""

import numpy as np
from scipy.linalg.lapack import dgtsv

from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.mesh.grid import Grid
from capexopt.model.hjb_fp import GridState


class Sweeps:
    """The equations of `capexopt.model.hjb_fp`, with (·)⁺ smoothed by a logarithmic barrier."""

    def __init__(self, market: Market, grid: Grid, scales: Scales) -> None:
        self.market, self.grid, self.steps = market, grid, grid.steps
        self._now = market.conditions(grid.steps.times[:, None])
        self._alpha = market.conditions(grid.steps.middles).install_cost
        self._reach = grid.push / grid.steps.spending[:, None]
        self._pace = scales.build_rate / market.game.producers
        self._step_pace = np.minimum(self._pace, scales.capacity / market.game.producers / grid.steps.weights)
        self._rate = np.zeros_like(grid.push)

    def _bands(self, k: int, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """I − L, as its bands below, on and above the diagonal."""
        up, down = self.grid.up[k, :-1] + self.grid.push[k] * rate, self.grid.down[k]
        middle = 1 + down
        middle[:-1] += up
        return -down[1:], middle, -up

    def respond(
        self,
        capacity: np.ndarray,
        rate: np.ndarray,
        subsidy: np.ndarray,
        income: np.ndarray,
        smoothing: float,
    ) -> GridState:
        """The state that the totals X and K, and the policies' payments, lead to."""
        market, grid, steps, beta = self.market, self.grid, self.steps, self.market.crowding
        x, barrier = grid.capacity[1:], (smoothing * self._pace) ** 2 * market.game.producers / 2
        cost = self._alpha - subsidy + market.crowding_cost(0, rate)
        earned = (
            steps.earning[:, None] * market.earnings(x, capacity[:, None], self._now) + income[:, None] * x
        )
        earned += grid.correction
        value, surplus, rates = np.zeros_like(x), np.zeros_like(grid.push), np.zeros_like(x)
        for k in reversed(range(len(x))):
            known = earned[k] + (steps.discount[k + 1] * value[k + 1] if k + 1 < len(x) else 0)
            nu, spending = self._rate[k], steps.spending[k]
            for _ in range(100):  # policy iteration
                right = known.copy()
                right[:-1] -= spending * (
                    nu * (cost[k] + beta * nu) - 2 * beta * barrier * np.log(nu / self._pace + 1e-300)
                )
                v = dgtsv(*self._bands(k, nu), right, 1, 1, 1, 1)[3]
                surplus[k] = self._reach[k] * (v[1:] - v[:-1]) - cost[k]
                z = surplus[k] / (2 * beta)
                larger = (np.abs(z) + np.sqrt(z * z + 4 * barrier)) / 2
                before, nu = nu, np.where(z > 0, larger, barrier / larger)
                if np.abs(nu - before).max() <= 1e-6 * (self._step_pace[k] + nu[0]):
                    break
            value[k], rates[k, :-1] = v, nu
        if np.isfinite(rates).all():
            self._rate = rates[:, :-1]
        mass, before = np.zeros_like(x), grid.initial_mass
        for k in range(len(x)):
            before = mass[k] = dgtsv(*self._bands(k, rates[k, :-1])[::-1], before)[3]
        return GridState(
            value, rates, mass, capacity, market.game.producers * (mass * rates).sum(axis=1), surplus
        )

    def slopes(
        self,
        state: GridState,
        capacity: np.ndarray,
        rate: np.ndarray,
        subsidy: np.ndarray,
        income: np.ndarray,
    ) -> np.ndarray:
        """How the answering K moves along given changes of the inputs, each of steps × directions."""
        market, grid, steps = self.market, self.grid, self.steps
        x, nu, count = grid.capacity[1:], state.build_rate[:, :-1], len(steps.times)
        supply = market.supply(x, state.total_capacity[:, None])
        by_total = steps.earning[:, None] * market.hours * x * market.price(supply, self._now, 1)
        by_total *= market.game.total_supply
        cost = market.crowding_cost(0, rate) - subsidy
        keenness = nu / (4 * market.crowding * nu - state.surplus)  # ∂ν/∂surplus
        bands = [self._bands(k, nu[k]) for k in range(count)]
        changes, value = [np.empty(0)] * count, np.zeros((capacity.shape[1], x.shape[1]))
        for k in reversed(range(count)):
            right = np.column_stack([capacity[k], income[k], cost[k]]) @ np.stack(
                [by_total[k], x[k], -steps.spending[k] * state.build_rate[k]]
            )
            right += steps.discount[min(k + 1, count - 1)] * value
            value = dgtsv(*bands[k], right.T, overwrite_b=1)[3].T
            changes[k] = keenness[k] * (self._reach[k] * (value[:, 1:] - value[:, :-1]) - cost[k][:, None])
        mass, answer = np.zeros_like(value), np.zeros_like(capacity)
        for k in range(count):
            moved = changes[k] * (grid.push[k] * state.mass[k, :-1])
            mass[:, 1:] += moved
            mass[:, :-1] -= moved
            mass = dgtsv(*bands[k][::-1], mass.T, overwrite_b=1)[3].T
            answer[k] = mass @ state.build_rate[k] + changes[k] @ state.mass[k, :-1]
        return market.game.producers * answer
