"""The HJB–FP system of the mean-field game, as a Pyomo MPCC on a time × capacity grid.

With L the chain's generator under the build rate ν (see `capexopt.mesh.grid`), in each step:

    HJB   V = reward + discount·V_next + L·V
    FP    m = m_before + Lᵀ·m
          0 ≤ ν ⊥ marginal cost − ∂V/∂x ≥ 0,   ν̄ = Σ mν,   x̄' = ν̄ − δx̄
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec
from pyomo.core.expr.visitor import sizeof_expression

from capexopt.equations.conditions import Conditions, Payment
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import Scales
from capexopt.mesh.grid import Grid
from capexopt.mesh.steps import Steps
from capexopt.model.arrays import read, write
from capexopt.model.blocks import NamedBlock
from capexopt.model.frame import by_time, varying, with_varying
from capexopt.model.market_totals import Owners
from capexopt.model.pairs import Pair
from capexopt.model.payments import Applied
from capexopt.model.policies import PolicyLayer
from capexopt.model.templates import Table, add_equations, objects


class GridState(NamedTuple):
    """The unknowns in physical units, one row a step."""

    value: np.ndarray
    build_rate: np.ndarray
    mass: np.ndarray
    total_capacity: np.ndarray
    total_build_rate: np.ndarray
    gap: np.ndarray  # marginal cost less ∂V/∂x, between neighbouring points
    surplus: np.ndarray  # ∂V/∂x less the cost of a first MW


def reward(producer: Producer, earning: Any, paying: Any, spending: Any, one_off: Any) -> Any:
    """A step's profit, valued at its end. The weights are those of `Steps`.

    Sales and payments are netted in `paid_rent`, as under a contract both can be vast at the top of the grid.
    """
    x, now = producer.own.capacity, producer.now
    reweighted = (paying - earning) * (producer.paid("capacity") + now.hours * now.carbon)
    outlay = (producer.install_cost - producer.paid("orders")) * producer.own.build_rate
    return (earning * producer.paid_rent + reweighted + one_off) * x - spending * outlay


class GridModel:
    """At first it holds only the totals X and K by step and the policies; `state_producers` adds the rest.

    All that producers face in a step is a row of `drivers`: X, K, B, the payments on orders, on capacity
    and one-off, and then what each payment that depends on the market takes as given.
    """

    def __init__(
        self,
        market: Market,
        steps: Steps,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        jumps: Iterable[float] = (),
        model: Any = None,
    ) -> None:
        self.market, self.steps, self.scales, self.dates = market, steps, scales, dates
        self.running = self.ordering = steps
        self._handed_out = model is not None  # other solvers may read it, and need each row written out
        self.model = m = pyo.ConcreteModel("equilibrium") if model is None else model
        m.step = pyo.RangeSet(0, len(steps.times) - 1)
        m.total_capacity = pyo.Var(m.step, initialize=1.0, doc=f"X, in {scales.capacity:.6g} MW")
        m.total_build_rate = pyo.Var(m.step, initialize=0.1, doc=f"K, in {scales.build_rate:.6g} MW/year")
        self._capacity = [
            market.initial_capacity,
            *(scales.capacity * each for each in m.total_capacity.values()),
        ]
        self._rate = [scales.build_rate * each for each in m.total_build_rate.values()]
        self._inputs = by_time(steps.inputs(market), len(steps.times))
        self.producers_parts: list[Any] = []
        self.policies = PolicyLayer(self, jumps)
        self.policies.add(blocks)

    def _step_of(self, t: float) -> int:
        return min(int(np.searchsorted(self.steps.times, t)), len(self._rate) - 1)

    def totals(self, t: float, owners: Owners = None) -> Totals:
        """Between the ends of a step, X lies on a straight line. B is that of the step's middle."""
        k, weights = self._step_of(t), self.steps.weights.tolist()
        capacity, ordered = self._capacity[k + 1], 0.0
        if early := float(self.steps.times[k] - t) / weights[k]:
            capacity = early * self._capacity[k] + (1 - early) * capacity
        if self.market.scenario.technology.learning_rate:
            ordered = (
                pyo.quicksum(weights[j] * self._rate[j] for j in range(k)) + weights[k] / 2 * self._rate[k]
            )
        return Totals(capacity, self._rate[k], ordered)

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        if t == self.steps.times[k := self._step_of(t)]:
            return self._inputs[k]
        return by_time(self.market.inputs(np.nextafter([t], 0)), 1)[0]

    def set_totals(self, capacity: np.ndarray, build_rate: np.ndarray) -> None:
        write(self.model.total_capacity.values(), capacity / self.scales.capacity)
        write(self.model.total_build_rate.values(), build_rate / self.scales.build_rate)

    def drivers(self) -> list[list[Any]]:
        def paid(on: str, k: int) -> Any:
            return sum(
                flows[k] for route, flows in self.policies.plain.items() if route.on == on and k in flows
            )

        lumps = self.policies.lumps[None]
        givens = [stream.filled(self.steps) for stream in self.policies.streams if stream.rule]
        return [
            [
                *self.totals(t),
                paid("installation", k),
                paid("capacity", k) + self._inputs[k].hours * paid("production", k),
                lumps.get(k, 0.0),
                *(given for each in givens for given in each[k]),
            ]
            for k, t in enumerate(self.steps.times.tolist())
        ]

    def _in_force(self) -> list[np.ndarray]:
        """For each payment that depends on the market, by step: 1 where it is made, and else 0."""
        steps = np.arange(len(self.steps.times))
        return [np.isin(steps, list(each.givens)).astype(int) for each in self.policies.streams if each.rule]

    def producer(
        self, now: Conditions, in_force: Sequence[Any], drivers: Sequence[Any], own: Holding
    ) -> tuple[Producer, Any]:
        """A producer in a step, or in an array of steps, and the one-off payment there."""
        capacity, rate, ordered, on_orders, on_capacity, one_off, *givens = drivers
        payments = [Payment("orders", 1, on_orders), Payment("capacity", 1, on_capacity)]
        for stream, made in zip((each for each in self.policies.streams if each.rule), in_force, strict=True):
            assert stream.rule is not None
            count = len(next(iter(stream.givens.values())))
            amount, givens = Applied(stream.rule, tuple(givens[:count])), givens[count:]
            base = "orders" if stream.pay.on == "installation" else "capacity"
            payments.append(Payment(base, made * now.per_mw(stream.pay.on), amount))
        return Producer(now._replace(payments=tuple(payments)), own, Totals(capacity, rate, ordered)), one_off

    def state_producers(self, grid: Grid, start: GridState) -> None:
        """`start` gives the first values, and the scale of V, which spans many powers of ten."""
        m, scales, count = self.model, self.scales, self.market.game.producers
        for part in self.producers_parts:
            m.del_component(part)
        before = set(map(id, m.component_objects(descend_into=False)))
        self.grid, self._rate_unit = grid, scales.build_rate / count
        self._value_unit = np.abs(start.value) + scales.value * (scales.capacity / count + grid.capacity[1:])
        self._gap_unit = scales.value + np.abs(start.surplus)
        m.point = pyo.RangeSet(0, grid.capacity.shape[1] - 1)
        m.below_top = pyo.RangeSet(0, grid.capacity.shape[1] - 2)
        m.value_function = pyo.Var(m.step, m.point, doc="V, scaled")
        m.build_rate = pyo.Var(
            m.step, m.below_top, bounds=(0, None), doc=f"ν, in {self._rate_unit:.6g} MW/year"
        )
        m.cost_gap = pyo.Var(m.step, m.below_top, bounds=(0, None), doc="marginal cost − ∂V/∂x, scaled")
        m.mass = pyo.Var(m.step, m.point, doc="the share of producers")
        self.start_from(start)
        self._add_totals()
        self._add_hjb()
        self._add_fokker_planck()
        if self._handed_out:
            self._add_readings()
        self.pairs = [Pair(*sides) for sides in zip(m.build_rate.values(), m.cost_gap.values(), strict=True)]
        self.producers_parts = [
            part for part in m.component_objects(descend_into=False) if id(part) not in before
        ]

    def _add_readings(self) -> None:
        """What a reader looks up, and no row needs."""
        m, x = self.model, self.grid.capacity[1:].tolist()
        values = self._value_unit * self._array(m.value_function)
        slopes = self.grid.push / self.steps.spending[:, None] * np.diff(values)
        m.capacity = pyo.Param(m.step, m.point, initialize=lambda _, k, j: x[k][j], doc="x, in MW")
        m.marginal_value = pyo.Expression(
            m.step, m.below_top, rule=lambda _, k, j: slopes[k, j], doc="∂V/∂x, in money/MW"
        )

    def state_pairs(self) -> None:
        """For a reader: the pairs that the bounds and the objective impose."""
        m = self.model
        m.del_component("build_or_wait")
        m.build_or_wait = mpec.Complementarity(
            m.step,
            m.below_top,
            rule=lambda m, k, j: mpec.complements(m.build_rate[k, j] >= 0, m.cost_gap[k, j] >= 0),
        )
        m.build_or_wait.deactivate()

    def start_from(self, state: GridState) -> None:
        m = self.model
        write(m.value_function.values(), state.value / self._value_unit)
        write(m.build_rate.values(), state.build_rate[:, :-1] / self._rate_unit)
        write(m.cost_gap.values(), state.gap / self._gap_unit)
        write(m.mass.values(), state.mass)
        self.set_totals(state.total_capacity, state.total_build_rate)

    def _array(self, variable: Any) -> np.ndarray:
        return objects(list(variable.values())).reshape(len(self.model.step), -1)

    def _add_totals(self) -> None:
        m, rate, mass = self.model, self._array(self.model.build_rate), self._array(self.model.mass)
        survival, fill = self.steps.survival.tolist(), self.steps.fill.tolist()

        @m.Constraint(m.step)
        def capacity_equation(m: Any, k: int) -> Any:
            return (
                m.total_capacity[k]
                == (survival[k] * self._capacity[k] + fill[k] * self._rate[k]) / self.scales.capacity
            )

        @m.Constraint(m.step)
        def total_build_rate_definition(m: Any, k: int) -> Any:
            return m.total_build_rate[k] == sum(
                share * nu for share, nu in zip(mass[k], rate[k], strict=False)
            )

    def _short_drivers(self) -> list[list[Any]]:
        """The drivers, with a variable in place of each long sum, which would stand in every point's row."""
        m, rows = self.model, self.drivers()
        self.shorthands: list[tuple[Any, Any]] = []
        m.shorthand, m.shorthand_definition = pyo.VarList(), pyo.ConstraintList()
        for row in rows:
            for place, driver in enumerate(row[2:], 2):
                if getattr(driver, "is_expression_type", bool)() and _is_long(driver):
                    unit, variable = abs(pyo.value(driver)) or 1.0, m.shorthand.add()
                    m.shorthand_definition.add(variable == driver / unit)
                    self.shorthands.append((variable, driver / unit))
                    row[place] = unit * variable
        self.update_shorthands()
        return rows

    def update_shorthands(self) -> None:
        for variable, expression in self.shorthands:
            variable.set_value(pyo.value(expression))

    def _producers(self, drivers: list[list[Any]]) -> Callable[[Any, Any], tuple[Producer, Any]]:
        """`producer` by step and point, for a template."""
        now, count = self.steps.inputs(self.market), len(drivers)
        inputs, in_force = list(map(Table, varying(now, count))), list(map(Table, self._in_force()))
        by_driver = [Table(objects(column)) for column in zip(*drivers, strict=True)]
        x, nu = Table(self.grid.capacity[1:]), _to_top(self._rate_unit * self._array(self.model.build_rate))

        def producer(k: int, j: int) -> tuple[Producer, Any]:
            row, made, faced = ([table[k] for table in tables] for tables in (inputs, in_force, by_driver))
            return self.producer(with_varying(now, row), made, faced, Holding(x[k, j], nu[k, j]))

        return producer

    def _add_hjb(self) -> None:
        """At an edge of the grid a point is its own neighbour, with a weight of 0."""
        m, grid, steps, producer = self.model, self.grid, self.steps, self._producers(self._short_drivers())
        earning, paying, spending = map(Table, (steps.earning, steps.paying, steps.spending))
        up, down, correction = map(Table, (grid.up, grid.down, grid.correction))
        push, discount = _to_top(grid.push), Table(np.append(steps.discount[1:], 0))
        unit, gap_unit = Table(self._value_unit), Table(self._gap_unit)
        values = self._value_unit * self._array(m.value_function)
        value, below, above, later = (_moved(values, *by) for by in ((0, 0), (0, -1), (0, 1), (1, 0)))
        scaled, gap = Table(self._array(m.value_function)), Table(self._array(m.cost_gap))

        def hjb(k: int, j: int) -> Any:
            v, (one, one_off) = value[k, j], producer(k, j)
            total = reward(one, earning[k], paying[k], spending[k], one_off) + correction[k, j]
            total += discount[k] * later[k, j] + down[k, j] * (below[k, j] - v)
            total += (up[k, j] + push[k, j] * one.own.build_rate) * (above[k, j] - v)
            return scaled[k, j] == total / unit[k, j]

        def cost_gap_equation(k: int, j: int) -> Any:
            marginal_value = push[k, j] / spending[k] * (above[k, j] - value[k, j])
            return gap[k, j] == (producer(k, j)[0].marginal_cost - marginal_value) / gap_unit[k, j]

        add_equations(m, hjb, (m.step, m.point), as_template=not self._handed_out)
        add_equations(m, cost_gap_equation, (m.step, m.below_top), as_template=not self._handed_out)

    def _add_fokker_planck(self) -> None:
        m, grid, masses = self.model, self.grid, self._array(self.model.mass)
        mass, below, above = (_moved(masses, 0, by) for by in (0, -1, 1))
        before = Table(np.vstack([grid.initial_mass, masses[:-1]]))
        crossing = (grid.up[:, :-1], self._rate_unit * grid.push, self._array(m.build_rate), grid.down[:, 1:])
        over, under = ([pad(each) for each in crossing] for pad in (_to_top, _from_bottom))

        def flow_up(tables: list[Table], k: int, j: int, lower: Table, upper: Table) -> Any:
            """The net share of producers that passes from one point to the one above."""
            up, push, rate, down = (table[k, j] for table in tables)
            return (up + push * rate) * lower[k, j] - down * upper[k, j]

        def fokker_planck(k: int, j: int) -> Any:
            arriving, leaving = flow_up(under, k, j, below, mass), flow_up(over, k, j, mass, above)
            return mass[k, j] == before[k, j] + arriving - leaving

        add_equations(m, fokker_planck, (m.step, m.point), as_template=not self._handed_out)

    def state(self) -> GridState:
        """At the model's present values."""
        m, steps, scales = self.model, self.steps, self.scales
        value, rate, mass = (
            read(each.values()).reshape(len(m.step), -1) for each in (m.value_function, m.build_rate, m.mass)
        )
        value, rate = value * self._value_unit, rate * self._rate_unit
        drivers = np.array([[pyo.value(driver) for driver in row] for row in self.drivers()], float)
        slope = self.grid.push / steps.spending[:, None] * np.diff(value)
        at_rate, at_rest = (
            self.on_grid(drivers, self.grid.capacity[1:, :-1], nu)[0].marginal_cost for nu in (rate, 0.0)
        )
        capacity, total_rate = read(m.total_capacity.values()), read(m.total_build_rate.values())
        rate = np.pad(rate, ((0, 0), (0, 1)))
        return GridState(
            value,
            rate,
            mass,
            capacity * scales.capacity,
            total_rate * scales.build_rate,
            at_rate - slope,
            slope - at_rest,
        )

    def on_grid(self, drivers: np.ndarray, x: np.ndarray, nu: Any) -> tuple[Producer, Any]:
        """`producer` for all steps and points at once."""
        now, in_force = (
            self.steps.inputs(self.market, column=True),
            [each[:, None] for each in self._in_force()],
        )
        return self.producer(now, in_force, list(drivers.T[..., None]), Holding(x, nu))


def _moved(array: np.ndarray, steps: int, points: int) -> Table:
    """What stands so many steps later and points higher, as far as the grid goes."""
    later, higher = np.arange(array.shape[0]) + steps, np.arange(array.shape[1]) + points
    return Table(array.take(later, 0, mode="clip").take(higher, 1, mode="clip"))


def _to_top(between: np.ndarray) -> Table:
    """What lies between each point and the one above, which is 0 at the top."""
    return Table(np.pad(between, ((0, 0), (0, 1))))


def _from_bottom(between: np.ndarray) -> Table:
    return Table(np.pad(between, ((0, 0), (1, 0))))


def _is_long(expression: Any) -> bool:
    """Whether it has more nodes than a price times its unit, summed over a few policies."""
    return sizeof_expression(expression) > 20
