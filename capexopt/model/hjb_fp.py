"""The HJB–FP system of the mean-field game, as a Pyomo MPCC on a time × capacity grid.

With L the chain's generator under the build rate ν (see `capexopt.mesh.grid`), in each step:

    HJB   V = earnings + discount·V_next + L·V − ν(α + β(ν + Nν̄))
    FP    m = m_before + Lᵀ·m
          0 ≤ ν ⊥ α + β(2ν + Nν̄) − ∂V/∂x ≥ 0,   ν̄ = Σ mν,   x̄' = ν̄ − δx̄
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.mesh.grid import Grid
from capexopt.mesh.steps import Steps
from capexopt.model.policies import NamedBlock, PolicyLayer
from capexopt.model.values import read, write


class GridState(NamedTuple):
    """The unknowns in physical units, one row a step."""

    value: np.ndarray
    build_rate: np.ndarray
    mass: np.ndarray
    total_capacity: np.ndarray
    total_build_rate: np.ndarray
    surplus: np.ndarray  # ∂V/∂x less the cost of a first MW, between neighbouring points


class TotalsModel:
    """The totals X and K by step, and the policies that act on them."""

    def __init__(
        self, market: Market, steps: Steps, scales: Scales, blocks: Sequence[NamedBlock], dates: np.ndarray
    ) -> None:
        self.market, self.steps, self.scales = market, steps, scales
        self.model = m = pyo.ConcreteModel("equilibrium")
        m.step = pyo.RangeSet(0, len(steps.times) - 1)
        m.mean_capacity = pyo.Var(m.step, initialize=1.0, doc="x̄, scaled")
        m.mean_build_rate = pyo.Var(m.step, initialize=0.1, doc="ν̄, scaled")
        self.policies = PolicyLayer(m, market, steps, scales, blocks, self.totals, dates)

    def totals(self, k: int) -> tuple[Any, Any]:
        m, scales = self.model, self.scales
        return scales.capacity * m.mean_capacity[k], scales.build_rate * m.mean_build_rate[k]

    def income(self, k: int) -> Any:
        """What policies pay on each MW standing at the end of a step."""
        return float(self.steps.paying[k]) * self.policies.support[k] + self.policies.lump.get(k, 0)

    def set_totals(self, capacity: np.ndarray, build_rate: np.ndarray) -> None:
        write(self.model.mean_capacity.values(), capacity / self.scales.capacity)
        write(self.model.mean_build_rate.values(), build_rate / self.scales.build_rate)


class HjbFpModel(TotalsModel):
    def __init__(
        self,
        market: Market,
        grid: Grid,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        start: GridState,
    ) -> None:
        """`start` gives the first values, and the scale of V, which spans many powers of ten."""
        super().__init__(market, grid.steps, scales, blocks, dates)
        self.grid, m, count = grid, self.model, market.game.producers
        m.point = pyo.RangeSet(0, grid.capacity.shape[1] - 1)
        m.below_top = pyo.RangeSet(0, grid.capacity.shape[1] - 2)
        m.value_function = pyo.Var(m.step, m.point, doc="V, scaled")
        m.build_rate = pyo.Var(m.step, m.below_top, doc="ν, scaled")
        m.mass = pyo.Var(m.step, m.point, doc="the share of producers")
        self._pace = scales.build_rate / count
        self._worth = np.abs(start.value) + scales.value * (scales.capacity / count + grid.capacity[1:])
        self._unknowns = [list(v.values()) for v in (m.value_function, m.build_rate, m.mass)]
        for variables, values in zip(
            self._unknowns,
            (start.value / self._worth, start.build_rate[:, :-1] / self._pace, start.mass),
            strict=True,
        ):
            write(variables, values)
        self.set_totals(start.total_capacity, start.total_build_rate)
        self._add_totals()
        self._add_producers(scales.value + np.abs(start.surplus))

    def _rows(self, which: int) -> list[list[Any]]:
        variables, steps = self._unknowns[which], len(self.model.step)
        width = len(variables) // steps
        return [variables[k * width : (k + 1) * width] for k in range(steps)]

    def _add_totals(self) -> None:
        m, steps, scales = self.model, self.steps, self.scales
        rate, mass = self._rows(1), self._rows(2)
        survival, fill = steps.survival.tolist(), (steps.fill * scales.build_rate / scales.capacity).tolist()

        @m.Constraint(m.step)
        def mean_capacity_equation(m: Any, k: int) -> Any:
            before = m.mean_capacity[k - 1] if k else self.market.initial_capacity / scales.capacity
            return m.mean_capacity[k] == survival[k] * before + fill[k] * m.mean_build_rate[k]

        @m.Constraint(m.step)
        def mean_build_rate_definition(m: Any, k: int) -> Any:
            return m.mean_build_rate[k] == sum(
                share * nu for share, nu in zip(mass[k], rate[k], strict=False)
            )

    def _add_producers(self, gap_scale: np.ndarray) -> None:
        m, market, grid, steps, pace = self.model, self.market, self.grid, self.steps, self._pace
        x, up, down, push, worth, gap_scales = (
            array.tolist()
            for array in (grid.capacity[1:], grid.up, grid.down, grid.push, self._worth, gap_scale)
        )
        spending, earning, discount = steps.spending.tolist(), steps.earning.tolist(), steps.discount.tolist()
        scaled, rate, mass = map(self._rows, range(3))
        value = [[w * v for w, v in zip(*rows, strict=True)] for rows in zip(worth, scaled, strict=True)]
        correction = grid.correction.tolist()
        top, last = len(m.point) - 1, len(m.step) - 1
        now_at = market.conditions(steps.times).by_time()
        alpha = market.conditions(steps.middles).install_cost.tolist()
        totals, income = [self.totals(k) for k in m.step], [self.income(k) for k in m.step]
        first_cost = [
            alpha[k] - self.policies.subsidy[k] + market.crowding_cost(0, totals[k][1]) for k in m.step
        ]

        @m.Expression(m.step, m.below_top)
        def surplus(m: Any, k: int, j: int) -> Any:
            return push[k][j] / spending[k] * (value[k][j + 1] - value[k][j]) - first_cost[k]

        @m.Constraint(m.step, m.point)
        def hjb(m: Any, k: int, j: int) -> Any:
            v, total = (
                value[k],
                earning[k] * market.earnings(x[k][j], totals[k][0], now_at[k]) + income[k] * x[k][j],
            )
            total += correction[k][j]
            if k < last:
                total += discount[k + 1] * value[k + 1][j]
            if j:
                total += down[k][j] * (v[j - 1] - v[j])
            if j < top:
                nu = pace * rate[k][j]
                total += up[k][j] * (v[j + 1] - v[j]) + spending[k] * nu * (
                    m.surplus[k, j] - market.crowding * nu
                )
            return scaled[k][j] == total / worth[k][j]

        def flow_up(k: int, j: int) -> Any:
            """The net share of producers that passes from point j to the one above."""
            if not 0 <= j < top:
                return 0
            return (up[k][j] + push[k][j] * pace * rate[k][j]) * mass[k][j] - down[k][j + 1] * mass[k][j + 1]

        @m.Constraint(m.step, m.point)
        def fokker_planck(m: Any, k: int, j: int) -> Any:
            before = mass[k - 1][j] if k else float(grid.initial_mass[j])
            return mass[k][j] == before + flow_up(k, j - 1) - flow_up(k, j)

        def build_or_wait(m: Any, k: int, j: int) -> Any:
            gap = market.crowding_cost(pace * rate[k][j], 0) - m.surplus[k, j]
            return mpec.complements(rate[k][j] >= 0, gap / gap_scales[k][j] >= 0)

        m.build_or_wait = mpec.Complementarity(m.step, m.below_top, rule=build_or_wait)

    def state(self) -> GridState:
        m, scales, steps = self.model, self.scales, self.steps
        value, rate, mass = (read(variables).reshape(len(m.step), -1) for variables in self._unknowns)
        value = value * self._worth
        total_rate = read(m.mean_build_rate.values()) * scales.build_rate
        subsidy = np.array([pyo.value(self.policies.subsidy[k]) for k in m.step])
        cost = (
            self.market.conditions(steps.middles).install_cost
            - subsidy
            + self.market.crowding_cost(0, total_rate)
        )
        surplus = self.grid.push / steps.spending[:, None] * np.diff(value) - cost[:, None]
        rate = np.pad(rate * self._pace, ((0, 0), (0, 1)))
        return GridState(
            value, rate, mass, read(m.mean_capacity.values()) * scales.capacity, total_rate, surplus
        )
