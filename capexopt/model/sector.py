"""The forward-backward system of all three games, collocated over cohorts.

    x' = ν − δx,    u' = (r+δ)u − margin,    0 ≤ ν ⊥ marginal cost − u ≥ 0

`capexopt.equations.producer` has the margin and the marginal cost. Where plants age, the same two
differential equations hold for the paper's plant, and `capexopt.equations.ages` turns that into the real one.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from math import exp
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt import progress
from capexopt.equations.ages import Window
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Conditions
from capexopt.equations.curves import inside
from capexopt.equations.game import PRICE_TAKING
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.mesh.radau import Mesh, rule
from capexopt.model.arrays import read, write
from capexopt.model.market_totals import Owners
from capexopt.model.pairs import Pair
from capexopt.model.policies import PolicyLayer
from capexopt.model.starts import first_guess
from capexopt.model.unknowns import Costate, Points, State, Unknown

_NO_BUILDING = 1e-9  # scaled; below it a build rate is what IPOPT leaves of zero


class Sector:
    """One technology's producers: their unknowns and equations, on a Pyomo block."""

    policies: PolicyLayer  # set once the totals exist that blocks are built on

    def __init__(
        self,
        block: Any,
        market: Market,
        cohorts: Cohorts,
        running: Mesh,
        ordering: Mesh,
        scales: Scales,
        earlier: Solution | None,
    ) -> None:
        """The unknowns start from `earlier`, a solution on any mesh and cohorts, or from a rough guess."""
        self.market, self.cohorts, self.scales = market, cohorts, scales
        self.running, self.ordering = running, ordering
        self.model = m = block
        self._runs, self._orders = Points(running), Points(ordering)
        m.cohort = pyo.RangeSet(0, len(cohorts) - 1)
        m.time = pyo.Set(initialize=self._runs.times, doc="years at which plants run")
        m.order_time = pyo.Set(initialize=self._orders.times, doc="years at which they are ordered")
        self._producers_parts: list[Any] = []
        self.perpetual: dict[str | Window, list[Costate]] = {}
        self._market_totals: dict[float, Totals] = {}  # between points each is a sum over all cohorts
        self._terms = cache(Window.terms)
        self._first_fleet = cache(lambda t: market.first_fleet(t, cohorts.sizes).tolist())
        self._add_capacity()
        self._start_capacity(earlier)

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        raise NotImplementedError

    @property
    def vintages(self) -> list[Window]:
        return self.policies.vintages(self.cohorts.examples.tolist())

    def _add_capacity(self) -> None:
        """x' = ν − δx, and the totals."""
        m, market, scales, sizes = self.model, self.market, self.scales, self.cohorts.sizes.tolist()
        size, rate = scales.capacity / market.game.producers, scales.build_rate / market.game.producers
        m.build_rate = pyo.Var(m.cohort, m.order_time, bounds=(0, None), doc=f"ν, in {rate:.6g} MW/year")
        m.capacity = pyo.Var(m.cohort, m.time, doc=f"x, in {size:.6g} MW")
        if not market.ageless:
            m.ageless_capacity = pyo.Var(m.cohort, m.order_time, doc=f"y, in {size:.6g} MW")
        ageless = m.capacity if market.ageless else m.ageless_capacity
        self.nu = nu = [Unknown(self._orders, each, rate) for each in self._by_cohort(m.build_rate)]
        self.y = y = [
            State(self._orders, each, size, x0)
            for each, x0 in zip(self._by_cohort(ageless), sizes, strict=True)
        ]
        self.x = x = [Unknown(self._runs, each, size) for each in self._by_cohort(m.capacity)]

        @m.Constraint(m.cohort, m.order_time)
        def capacity_equation(m: Any, i: int, t: float) -> Any:
            return y[i].changes_by(t, nu[i](t) - market.decay * y[i](t))

        if not market.ageless:

            @m.Constraint(m.cohort, m.time)
            def capacity_of_running_age(m: Any, i: int, t: float) -> Any:
                return x[i].equals(t, self._standing(i, t))

        self._total_capacity = self._total("capacity", x, m.time, scales.capacity)
        self._total_rate = self._total("build_rate", nu, m.order_time, scales.build_rate)
        self._ordered: Any = None
        if market.scenario.technology.learning_rate:
            m.ordered = pyo.Var(m.order_time, doc=f"B, in {scales.capacity:.6g} MW")
            self._ordered = State(self._orders, list(m.ordered.values()), scales.capacity, 0.0)
            m.ordered_equation = pyo.Constraint(
                m.order_time, rule=lambda _, t: self._ordered.changes_by(t, self._total_rate(t))
            )

    def state_producers(self, earlier: Solution | None) -> None:
        """u' = (r+δ)u − margin and 0 ≤ ν ⊥ marginal cost − u ≥ 0, with what the blocks now pay."""
        m, market, unit = self.model, self.market, self.scales.value
        for part in self._producers_parts:
            m.del_component(part)
        before = set(map(id, m.component_objects(descend_into=False)))
        producer, rates = cache(self._reckoning), self.cohorts.discount_rates.tolist()
        drops = [self.policies.drops(owner) for owner in self.cohorts.examples.tolist()]
        plain = not (market.plants.has_delays or self.vintages or market.foresees_learning)
        m.marginal_value = pyo.Var(m.cohort, m.order_time, doc=f"u, in {unit:.6g} money/MW")
        self.u = u = [Unknown(self._orders, each, unit) for each in self._by_cohort(m.marginal_value)]
        v = self._costates(m.marginal_value if plain else self._value("perpetual_value", m.time), self._runs)
        self.perpetual = {"capacity": v}
        progress.tick()  # with many cohorts each family of rows takes seconds

        @m.Constraint(m.cohort, m.time)
        def marginal_value_equation(m: Any, i: int, t: float) -> Any:
            margin = producer(i, t).margin - self._gain_by_jumps(i, t, producer(i, t))
            return v[i].changes_by(t, (rates[i] + market.decay) * v[i](t) - margin, drops[i])

        progress.tick()
        for number, vintage in enumerate(self.vintages):
            self._add_support_value(f"support_value_{number}", vintage, producer)
        if market.foresees_learning:
            self._add_experience_value(producer)
        if not plain:

            @m.Constraint(m.cohort, m.order_time)
            def value_of_an_order(m: Any, i: int, t: float) -> Any:
                return u[i].equals(t, self._value_of_order(i, t))

        m.cost_gap = pyo.Var(
            m.cohort, m.order_time, bounds=(0, None), initialize=0.0, doc="marginal cost − u, scaled"
        )

        @m.Constraint(m.cohort, m.order_time)
        def cost_gap_equation(m: Any, i: int, t: float) -> Any:
            return m.cost_gap[i, t] == (producer(i, t).marginal_cost - u[i](t)) / unit

        self.pairs = [Pair(*sides) for sides in zip(m.build_rate.values(), m.cost_gap.values(), strict=True)]
        self._producers_parts = [
            part for part in m.component_objects(descend_into=False) if id(part) not in before
        ]
        self._start_values(earlier)

    def _gain_by_jumps(self, i: int, t: float, producer: Producer) -> Any:
        """What the margin owes to the scheme alone, and so vanishes as the mesh is refined.

        Radau's sum of x·x' exceeds the integral by half the squared jumps between elements. Where capacity or
        experience lowers the install cost, producers would be paid for building in zigzags. For learning,
        twice that pay is taken, since the zigzags at the end of building would else never die out.
        """
        market, own, gain = self.market, partial(self.x[i].roughness, t, float(self.cohorts.sizes[i])), 0
        if market.scenario.technology.economies_of_scale:
            gain += producer.saving_by_size * own()
        if market.scenario.technology.learning_rate:
            wait = market.plants.lead_time
            when_ordered = Producer(producer.now, producer.own, Totals(0.0, ordered=self._ordered(t - wait)))
            saving = exp(self.cohorts.discount_rates[i] * wait) * when_ordered.saving_by_experience
            gain += saving * self._total_capacity.roughness(t, market.initial_capacity)
            if market.foresees_learning:
                gain += saving / 2 * own()
        return gain

    def state_pairs(self) -> None:
        """For a reader: the pairs that the bounds and the objective impose."""
        m = self.model
        m.del_component("build_or_wait")
        m.build_or_wait = mpec.Complementarity(
            m.cohort,
            m.order_time,
            rule=lambda m, i, t: mpec.complements(m.build_rate[i, t] >= 0, m.cost_gap[i, t] >= 0),
        )
        m.build_or_wait.deactivate()

    def _add_support_value(self, name: str, vintage: Window, producer: Any) -> None:
        m, rates = self.model, (self.cohorts.discount_rates + self.market.decay).tolist()
        self.perpetual[vintage] = v = self._costates(self._value(name, m.time), self._runs)

        def equation(m: Any, i: int, t: float) -> Any:
            return v[i].changes_by(t, rates[i] * v[i](t) - producer(i, t).paid(vintage))

        m.add_component(f"{name}_equation", pyo.Constraint(m.cohort, m.time, rule=equation))

    def _add_experience_value(self, producer: Any) -> None:
        m, rates = self.model, self.cohorts.discount_rates.tolist()
        self.perpetual["experience"] = v = self._costates(
            self._value("experience_value", m.order_time), self._orders
        )

        @m.Constraint(m.cohort, m.order_time)
        def experience_value_equation(m: Any, i: int, t: float) -> Any:
            return v[i].changes_by(t, rates[i] * v[i](t) - producer(i, t).learning_margin)

    def _value_of_order(self, i: int, t: float) -> Any:
        rate, value = float(self.cohorts.discount_rates[i]), 0
        for base, v in self.perpetual.items():
            window = base if isinstance(base, Window) else self.market.plants
            if base == "experience":
                value += v[i](t)
            elif window.covers(np.nextafter(t, 0)):
                value += window.worth(v[i], t, rate)
        return value

    def _standing(self, i: int, t: float) -> Any:
        return self._first_fleet(t)[i] + self._in_window(self.market.plants, i, t)

    def _in_window(self, window: Window, i: int, t: float) -> Any:
        return sum(factor * self.y[i](time) for factor, time in self._terms(window, t))

    def _capacity(self, i: int, t: float) -> Any:
        if t in self._runs.places:
            return self.x[i](t)
        return self.y[i](t) if self.market.ageless else self._standing(i, t)

    def producer(self, i: int, t: float) -> Producer:
        now, owner = self.inputs(t), int(self.cohorts.examples[i])
        paid = self.policies.payments(now, t, self._runs.places.get(t), self._orders.places.get(t), owner)
        now = now._replace(payments=(*now.payments, *paid))
        covered = {
            each.base: self._in_window(each.base, i, t)
            for each in now.payments
            if each.reacts and isinstance(each.base, Window)
        }
        own = Holding(self._capacity(i, t), self.nu[i](t), covered, float(self.cohorts.cost_factors[i]))
        return Producer(now, own, self.totals(t))

    def _reckoning(self, i: int, t: float) -> Producer:
        """A producer as it decides."""
        return self.producer(i, t)

    def totals(self, t: float, owners: Owners = None) -> Totals:
        """X, K and B in MW and years, of all producers or of some owners."""
        if owners is not None:
            return self._summed(t, owners)
        if t not in self._market_totals:
            self._market_totals[t] = self._summed(t, None)
        return self._market_totals[t]

    def _summed(self, t: float, owners: Owners) -> Totals:
        ordered = self._ordered(t) if self._ordered else 0.0
        if owners is None and t in self._runs.places:
            return Totals(self._total_capacity(t), self._total_rate(t), ordered)
        weights = self.cohorts.weights * (1 if owners is None else self.cohorts.among(owners))
        members = [(i, weight) for i, weight in enumerate(weights.tolist()) if weight]
        capacity = pyo.quicksum(weight * self._capacity(i, t) for i, weight in members)
        if owners is None:
            return Totals(capacity, self._total_rate(t), ordered)
        return Totals(capacity, pyo.quicksum(weight * self.nu[i](t) for i, weight in members), ordered)

    def _total(self, name: str, parts: list[Unknown], times: Any, unit: float) -> Unknown:
        if len(parts) == 1:
            return Unknown(parts[0].points, parts[0].variables, unit)
        self.model.add_component(
            f"total_{name}", variable := pyo.Var(times, doc=f"in {unit:.6g} MW or MW/year")
        )
        total, weights = (
            Unknown(parts[0].points, list(variable.values()), unit),
            self.cohorts.weights.tolist(),
        )

        def definition(m: Any, t: float) -> Any:
            return total.equals(t, pyo.quicksum(w * part(t) for w, part in zip(weights, parts, strict=True)))

        self.model.add_component(f"total_{name}_definition", pyo.Constraint(times, rule=definition))
        return total

    def _value(self, name: str, times: Any) -> Any:
        self.model.add_component(
            name, pyo.Var(self.model.cohort, times, doc=f"in {self.scales.value:.6g} money/MW")
        )
        return self.model.component(name)

    def _costates(self, variable: Any, points: Points) -> list[Costate]:
        return [Costate(points, each, self.scales.value) for each in self._by_cohort(variable)]

    def _by_cohort(self, variable: Any) -> list[list[Any]]:
        entries, count = list(variable.values()), len(self.cohorts)
        length = len(entries) // count
        return [entries[i * length : (i + 1) * length] for i in range(count)]

    def _start_capacity(self, earlier: Solution | None) -> None:
        guess = first_guess(self.market, self.cohorts, self.scales, earlier)
        runs, orders, weights = _nodes(self.running), _nodes(self.ordering), self.cohorts.weights
        capacity, rate = guess.capacity(runs), guess.build_rate(orders)
        _write([self._total_capacity], capacity @ weights)
        _write([self._total_rate], rate @ weights)
        _write(self.y, guess.ageless(orders))
        _write(self.x, capacity)
        _write(self.nu, rate)
        if self._ordered:
            _write([self._ordered], np.cumsum(self.ordering.weights * (rate @ weights)))

    def _start_values(self, earlier: Solution | None) -> None:
        guess = first_guess(self.market, self.cohorts, self.scales, earlier)
        for base, unknowns in self.perpetual.items():
            _write(unknowns, guess.perpetual(base, _nodes(unknowns[0].points.mesh)))
        _write(self.u, guess.marginal_value(_nodes(self.ordering)))

    def net_public_spending(self) -> Any:
        """Discounted, on the first fleet and the plants ordered by the horizon, for as long as they run."""
        market, terms = self.market, []
        for i, count in enumerate(self.cohorts.weights.tolist()):
            for mesh, bases in (
                (self.ordering, ["orders"]),
                (self.running, ["capacity", *self.vintages]),
            ):
                for t, weight in zip(mesh.times.tolist(), mesh.weights.tolist(), strict=True):
                    present = count * weight * exp(-market.discount_rate * t)
                    terms += [present * self._paid_out(i, t, base) for base in bases]
            for t, amount in self.policies.drops(int(self.cohorts.examples[i])).items():
                terms.append(count * exp(-market.discount_rate * t) * amount * self._ordered_in_time(i, t))
        return pyo.quicksum(terms)

    def _paid_out(self, i: int, t: float, base: Any) -> Any:
        if isinstance(base, Window):
            quantity = self._in_window(base.ordered_by(self.market.horizon), i, t)
        elif base == "capacity":
            quantity = self._ordered_in_time(i, t)
        elif t <= self.market.horizon:
            quantity = self.nu[i](t)
        else:
            return 0
        seen = self.producer(i, t)
        return quantity * Producer(seen.now._replace(game=PRICE_TAKING), seen.own, seen.totals).paid(base)

    def _ordered_in_time(self, i: int, t: float) -> Any:
        """The MW standing, less those that were ordered after the horizon."""
        market = self.market
        if t <= market.horizon:
            return self.x[i](t)
        return self._first_fleet(t)[i] + self._in_window(market.plants.ordered_by(market.horizon), i, t)

    def plan_parts(self) -> Iterator[tuple[Window | None, int | None, Unknown]]:
        """The unknowns that a producer's plan moves, each with its window and cohort as in `LimitSlopes`."""
        plants = self.market.plants
        for i in range(len(self.cohorts)):
            yield from ((None, i, self.nu[i]), (plants, i, self.x[i]))
            if not self.market.ageless:
                yield Window(self.market.decay), i, self.y[i]
        if len(self.cohorts) > 1:
            yield from ((None, None, self._total_rate), (plants, None, self._total_capacity))
        if self._ordered:
            yield Window(0.0), None, self._ordered

    def paths(self) -> Paths:
        """At the model's present values."""
        rate = _read(self.nu)
        rate[rate < _NO_BUILDING * self.nu[0].unit] = 0
        return Paths.of(
            self.market,
            self.cohorts,
            self.ordering.continuous_curve(self.cohorts.sizes, _read(self.y)),
            self.ordering.curve(rate),
            {base: each[0].points.mesh.curve(_read(each)) for base, each in self.perpetual.items()},
            _nodes(self.ordering),
        )


def _nodes(mesh: Mesh) -> np.ndarray:
    return inside(mesh.edges, rule(mesh.degree).nodes).ravel()


def _write(unknowns: Sequence[Unknown], values: np.ndarray) -> None:
    """`values` are by point and cohort."""
    for unknown, column in zip(unknowns, values.reshape(len(values), -1).T, strict=True):
        write(unknown.variables, column / unknown.unit)


def _read(unknowns: Sequence[Unknown]) -> np.ndarray:
    return np.column_stack([unknown.unit * read(unknown.variables) for unknown in unknowns])
