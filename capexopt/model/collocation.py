"""The forward-backward system of all three games, as a Pyomo collocation MPCC over cohorts.

    x' = ν − δx,   u' = (r+δ)u − margin − support,   0 ≤ ν ⊥ α − subsidy + crowding cost − u ≥ 0

The model runs on a clock τ that gives every element the length 1, and its numbers are fixed variables
under `model.data`. One model therefore serves every mesh and scenario of the same shape.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo import dae, mpec

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Conditions, Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Paths, Solution, inside
from capexopt.mesh.radau import Mesh, rule
from capexopt.model.policies import NamedBlock, PolicyLayer
from capexopt.model.values import read, write

Reuse = Literal["never", "other meshes", "other markets"]


class CollocationModel:
    def __init__(
        self,
        market: Market,
        cohorts: Cohorts,
        mesh: Mesh,
        scales: Scales,
        blocks: Sequence[NamedBlock] = (),
        reuse: Reuse = "never",
    ) -> None:
        """`reuse` says what `aim` may change later. The fewer numbers that may, the faster the build."""
        self.market, self.cohorts, self.mesh, self.scales = market, cohorts, mesh, scales
        self.model = m = pyo.ConcreteModel("equilibrium")
        elements = len(mesh.edges) - 1
        m.cohort = pyo.RangeSet(0, len(cohorts) - 1)
        m.clock = dae.ContinuousSet(initialize=range(elements + 1))
        m.capacity = pyo.Var(m.cohort, m.clock, doc="x, scaled")
        m.capacity_change = dae.DerivativeVar(m.capacity, wrt=m.clock)
        dae.plugins.colloc.Collocation_Discretization_Transformation().apply_to(
            m, nfe=elements, ncp=mesh.degree, scheme="LAGRANGE-RADAU"
        )
        self.points = list(m.clock)[1:]  # Radau has no equation at time 0
        for i in m.cohort:
            m.capacity_change[i, 0].fix(0.0)
        m.point = pyo.Set(initialize=self.points)
        m.build_rate = pyo.Var(m.cohort, m.point, doc="ν, scaled")
        m.marginal_value = pyo.Var(m.cohort, m.point, doc="u, scaled")
        self._unknowns = [
            [variable[i, p] for p in self.points for i in m.cohort]
            for variable in (m.capacity, m.capacity_change, m.build_rate, m.marginal_value)
        ]
        self.parameters: dict[str, list[Any]] = {}
        self._numbers = self._declare(reuse)
        self._add_totals()
        self.start_from(None)
        self.policies = PolicyLayer(m, market, mesh, scales, blocks, self._totals, mesh.dates)
        self._add_equations()

    def _data(self) -> dict[str, np.ndarray]:
        market, scales, count = self.market, self.scales, self.market.game.producers
        now = market.conditions(self.mesh.times)
        return {
            "discount_rate": np.array([market.discount_rate]),
            "decay": np.array([market.decay]),
            "crowding": np.array([market.crowding]),
            "hours": np.array([market.hours]),
            "capacity_unit": np.array([scales.capacity / count]),
            "build_rate_unit": np.array([scales.build_rate / count]),
            "value_unit": np.array([scales.value]),
            "initial_capacity": self.cohorts.sizes,
            "share": self.cohorts.weights / count,
            "step": np.diff(self.mesh.edges),
            "least_capacity": np.array(
                [0.1 * market.initial_capacity * np.exp(-market.decay * market.horizon)]
            ),
            "install_cost": now.install_cost,
            "operating_cost": now.operating_cost,
            "shrink": now.shrink,
            **dict(zip(market.scenario.price.coefficients, now.coefficients, strict=True)),
        }

    def _declare(self, reuse: str) -> dict[str, list[Any]]:
        """The numbers of the model: fixed variables for those that may change, and constants for the rest."""
        data = self._data()
        changing = {
            "never": [],
            "other meshes": ["step", *self.market.varying()],
            "other markets": list(data),
        }
        self.model.data = pyo.Block()
        for name in changing[reuse]:
            self.model.data.add_component(name, variable := pyo.Var(range(len(data[name]))))
            variable.fix(0.0)
            self.parameters[name] = list(variable.values())
            write(self.parameters[name], data[name])
        return {name: values.tolist() for name, values in data.items()} | self.parameters

    def aim(self, market: Market, cohorts: Cohorts, mesh: Mesh, scales: Scales) -> None:
        """Point the model at other numbers of the same shape."""
        self.market, self.cohorts, self.mesh, self.scales = market, cohorts, mesh, scales
        data = self._data()
        for name, variables in self.parameters.items():
            write(variables, data[name])

    def _add_totals(self) -> None:
        m, share = self.model, self._numbers["share"]
        for name, variable in (("mean_capacity", m.capacity), ("mean_build_rate", m.build_rate)):
            mean = {p: sum(share[i] * variable[i, p] for i in m.cohort) for p in self.points}
            if len(m.cohort) == 1:
                m.add_component(name, pyo.Expression(m.point, rule=lambda _, p, v=variable: v[0, p]))
                continue
            m.add_component(name, total := pyo.Var(m.point))
            definition = pyo.Constraint(m.point, rule={p: total[p] == mean[p] for p in self.points})
            m.add_component(f"{name}_definition", definition)

    def _totals(self, point: int) -> tuple[Any, Any]:
        """X and K at a point, in MW and MW/year."""
        m, p, count = self.model, self.points[point], self.market.game.producers
        return (
            count * self._numbers["capacity_unit"][0] * m.mean_capacity[p],
            count * self._numbers["build_rate_unit"][0] * m.mean_build_rate[p],
        )

    def _add_equations(self) -> None:
        m, numbers, degree = self.model, self._numbers, self.mesh.degree
        r, delta, size, pace, worth = (
            numbers[name][0]
            for name in ("discount_rate", "decay", "capacity_unit", "build_rate_unit", "value_unit")
        )
        market = self.market.with_symbols(numbers["crowding"][0], numbers["hours"][0])
        coefficients = tuple(numbers[name] for name in market.scenario.price.coefficients)
        place = {p: k for k, p in enumerate(self.points)}
        totals = [self._totals(k) for k in range(len(self.points))]
        now = Conditions(
            numbers["install_cost"], numbers["operating_cost"], numbers["shrink"], coefficients
        ).by_time()

        @m.Constraint(m.cohort)
        def initial_capacity(m: Any, i: int) -> Any:
            return m.capacity[i, 0] == numbers["initial_capacity"][i] / size

        @m.Constraint(m.cohort, m.point)
        def capacity_equation(m: Any, i: int, p: float) -> Any:
            growth = pace / size * m.build_rate[i, p] - delta * m.capacity[i, p]
            return m.capacity_change[i, p] == numbers["step"][place[p] // degree] * growth

        @m.Constraint(m.cohort, m.point)
        def marginal_value_equation(m: Any, i: int, p: float) -> Any:
            k = place[p]
            own = size * m.capacity[i, p]
            supply = market.supply(own, totals[k][0])
            if market.scenario.price.kind != "linear":
                # Never binds at a solution. It keeps iterates off the false branch of 1/X below zero.
                supply = (supply + (least := numbers["least_capacity"][0]) + abs(supply - least)) / 2
            income = market.margin_at(own, supply, now[k]) + self.policies.support[k]
            drift = (r + delta) * m.marginal_value[i, p] - income / worth
            return self._value_change(i, k, worth) == numbers["step"][k // degree] * drift

        def build_or_wait(m: Any, i: int, p: float) -> Any:
            k = place[p]
            crowding = market.crowding_cost(pace * m.build_rate[i, p], totals[k][1])
            cost = now[k].install_cost - self.policies.subsidy[k] + crowding
            return mpec.complements(m.build_rate[i, p] >= 0, cost / worth - m.marginal_value[i, p] >= 0)

        m.build_or_wait = mpec.Complementarity(m.cohort, m.point, rule=build_or_wait)

    def _value_change(self, i: int, k: int, worth: Any) -> Any:
        """du/dτ by the adjoint of Radau collocation, which runs backward from u(T) = 0.

        In each element u is the polynomial through its points; its step to the next element, with any
        one-off payment, enters at the last point. Collocating u forward like x would make the system
        singular wherever a cap binds.
        """
        radau, degree, u = rule(self.mesh.degree), self.mesh.degree, self.model.marginal_value
        first, node = k - k % degree, k % degree
        weights, lump = radau.slope[node].tolist(), 0
        if node == degree - 1:
            weights[-1] -= 1 / radau.weights[-1]
            weights += (radau.at_start / radau.weights[-1]).tolist()
            lump = self.policies.lump[k] / float(radau.weights[-1]) / worth if k in self.policies.lump else 0
        points = self.points[first : first + len(weights)]
        return pyo.quicksum(float(w) * u[i, p] for w, p in zip(weights, points, strict=False)) + lump

    def start_from(self, earlier: Solution | None) -> None:
        """Set the unknowns from a solution on any mesh and cohorts, or to a rough guess."""
        m, market, scales, mesh = self.model, self.market, self.scales, self.mesh
        count, sizes = market.game.producers, self.cohorts.sizes
        t = inside(mesh.edges, rule(mesh.degree).nodes).ravel()
        if earlier is None or earlier.paths is None:
            x, rate, u = _rough_guess(market, self.cohorts, scales, t)
        else:
            paths = earlier.paths
            blend = np.array(
                [np.interp(sizes, paths.cohorts.sizes, row) for row in np.eye(len(paths.cohorts))]
            )
            x, rate, u = (
                curve(t) @ blend for curve in (paths.capacity, paths.build_rate, paths.marginal_value)
            )
            if len(paths.cohorts) > 1:
                x += np.exp(-market.decay * t)[:, None] * (sizes - paths.cohorts.sizes @ blend)
            x = np.maximum(x, np.exp(-market.decay * t)[:, None] * sizes)
        change = np.repeat(np.diff(mesh.edges), mesh.degree)[:, None] * (rate - market.decay * x)
        size, pace = scales.capacity / count, scales.build_rate / count
        for variables, values in zip(
            self._unknowns, (x / size, change / size, rate / pace, u / scales.value), strict=True
        ):
            write(variables, values)
        write([m.capacity[i, 0] for i in m.cohort], sizes / size)
        if len(sizes) > 1:
            write(m.mean_capacity.values(), x @ self.cohorts.weights / scales.capacity)
            write(m.mean_build_rate.values(), rate @ self.cohorts.weights / scales.build_rate)

    def solution(self) -> Solution:
        count, scales, mesh = self.market.game.producers, self.scales, self.mesh
        x, _, rate, u = (read(variables).reshape(-1, len(self.cohorts)) for variables in self._unknowns)
        paths = Paths(
            self.cohorts,
            mesh.continuous_curve(self.cohorts.sizes, x * scales.capacity / count),
            mesh.curve(np.where(rate < 1e-9, 0, rate) * scales.build_rate / count),
            mesh.curve(u * scales.value),
            inside(mesh.edges, rule(mesh.degree).nodes).ravel(),
        )
        return Solution.from_paths(self.market, paths, self.policies.transfers())


def _rough_guess(market: Market, cohorts: Cohorts, scales: Scales, t: np.ndarray) -> tuple[np.ndarray, ...]:
    """x, ν and u if producers shared the way to the typical capacity, and stopped when it ceased to pay."""
    left = np.exp(-market.decay * t)[:, None] * cohorts.sizes
    shortfall = np.maximum(scales.capacity - left @ cohorts.weights, 0) / cohorts.weights.sum()
    x = left + (shortfall * -np.expm1(-scales.first_speed * t))[:, None]
    cost, remaining = market.net_install_cost(t), market.horizon - t
    wear = market.discount_rate + market.decay + 1e-9
    u = np.minimum(
        cost, 1.3 * np.abs(cost) * -np.expm1(-wear * remaining) / -np.expm1(-wear * market.horizon)
    )
    rate = np.where(u < cost, 0, 0.03 * scales.build_rate / cohorts.weights.sum())
    return x, rate[:, None] + 0 * x, u[:, None] + 0 * x
