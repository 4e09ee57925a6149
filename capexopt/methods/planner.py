"""The competitive game as one concave problem: maximise ∫ e^(−rt) [h(∫₀^X P − cX) − αK − βK²/2] dt.

It has no complementarity pairs and no u. The marginal value and the policies' prices are its multipliers,
so it is a second route to both.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import progress
from capexopt.checks.valuation import exploitability
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import spells_of
from capexopt.equations.market import SAME_TIME
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.solution import Check, Solution
from capexopt.errors import SolveError
from capexopt.ipopt.derivatives import Translations
from capexopt.ipopt.problem import Problem
from capexopt.ipopt.routes import ROUTES
from capexopt.mesh.spacing import StepSpacing
from capexopt.mesh.steps import Steps
from capexopt.methods.compression import change_in_capacity
from capexopt.methods.request import Request
from capexopt.methods.status import ipopt_status
from capexopt.model.arrays import read
from capexopt.model.pricing import take_lumps, window_of
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_STEP_COUNTS = (250, 500, 1000, 2000, 4000, 8000, 16000)
_OPTIONS = {"tol": 1e-10, "constr_viol_tol": 1e-10, "mu_strategy": "adaptive", "max_iter": 500}
_NO_BUILDING = 1e-6  # of the largest build rate, and
_NO_PRICE = 1e-7  # of the value of a MW: what IPOPT's barrier leaves of zero
_BOUNDLESS = 1e4  # times the cost of a MW


def solve(request: Request) -> Solution:
    coarse = None
    for count in _STEP_COUNTS:
        progress.tick(f"planner: {count} steps")
        steps = StepSpacing().laid(request.market, request.scales, request.market.dates(), count, coarse)
        solution = _Planner(request, steps).solve()
        error = np.inf if coarse is None else change_in_capacity(request.market, solution, coarse)
        priced = request.market.paying(solution.transfers)
        assert solution.paths is not None
        if max(error, exploitability(priced, solution, solution.paths)) <= request.tolerance:
            break
        coarse = solution
    advice = "The planner's steps are too long for this tolerance. Allow a larger one."
    return solution.with_checks(Check("discretisation error", float(error), request.tolerance, advice))


class _Planner:
    def __init__(self, request: Request, steps: Steps) -> None:
        self.request, self.steps = request, steps
        market, scales, count = request.market, request.scales, len(steps.times)
        self.money = scales.value * scales.capacity / count
        self.present = np.exp(-market.discount_rate * steps.times)
        self.model = m = pyo.ConcreteModel("planner")
        m.step = pyo.RangeSet(0, count - 1)
        m.capacity = pyo.Var(m.step, initialize=1.0, bounds=(0 if market.initial_capacity else None, None))
        m.build_rate = pyo.Var(m.step, initialize=0.01, bounds=(0, None))
        self.x = x = [scales.capacity * each for each in m.capacity.values()]
        self.rate = rate = [scales.build_rate * each for each in m.build_rate.values()]
        survival, fill, before = steps.survival.tolist(), steps.fill.tolist(), [market.initial_capacity, *x]
        m.stock = pyo.Constraint(
            m.step,
            rule=lambda _, k: (x[k] - survival[k] * before[k] - fill[k] * rate[k]) / scales.capacity == 0,
        )
        self.rows = {name: list(self._rows(policy)) for name, policy in market.constraints.items()}
        m.policy = pyo.ConstraintList()
        self.constraints = {
            name: [m.policy.add(excess <= 0) for _, excess in rows] for name, rows in self.rows.items()
        }

        ends = np.nextafter(steps.times, 0)
        now = market.conditions(ends)
        earning = (self.present * steps.earning / self.money).tolist()
        spending = (self.present * steps.spending / self.money).tolist()
        support = Producer(now, Holding(0.0), Totals(1.0)).paid("capacity") + now.hours * now.carbon
        running = (
            now.hours * now.operating_cost + now.fixed_cost - support * steps.paying / steps.earning
        ).tolist()
        cost = Producer(market.conditions(steps.middles), Holding(0.0), Totals(1.0)).marginal_cost.tolist()
        welfare = 0
        inputs = np.column_stack([now.hours, now.demand, *now.coefficients]).tolist()
        for k, (hours, demand, *coefficients) in enumerate(inputs):
            area = demand * market.scenario.price.area(x[k] / demand, pyo.log, *coefficients)
            welfare += earning[k] * (hours * area - running[k] * x[k])
            welfare -= spending[k] * (cost[k] * rate[k] + market.crowding / 2 * rate[k] ** 2)
        m.welfare = pyo.Objective(expr=-welfare)

    def _rows(self, policy: Any) -> Iterator[tuple[int, Any]]:
        """Each step at which a policy applies, with the scaled amount by which it is broken."""
        market, scales, times = self.request.market, self.request.scales, self.steps.times
        if isinstance(policy, CapacityTarget):
            k = int(np.abs(times + market.origin - policy.year).argmin())
            yield k, (float(policy.capacity) - self.x[k]) / scales.capacity
        elif isinstance(policy, Limit):
            on_capacity = policy.bounds == "capacity"
            limit = value_in(
                policy.limit, market.origin + (times if on_capacity else self.steps.middles)
            ).tolist()
            start, end = policy.window(market.origin)
            in_force = (times > start + (-SAME_TIME if on_capacity else SAME_TIME)) & (
                times <= end + SAME_TIME
            )
            for k in np.flatnonzero(in_force).tolist():
                yield k, ((self.x if on_capacity else self.rate)[k] - limit[k]) / scales.capacity

    def solve(self) -> Solution:
        market, scales, steps, m = self.request.market, self.request.scales, self.steps, self.model
        variables, rows = (list(m.component_data_objects(kind)) for kind in (pyo.Var, pyo.Constraint))
        program = ROUTES[self.request.route](
            Problem(variables, rows, m.welfare.expr, variables), Translations()
        )
        outcome = program.solve(read(variables), _OPTIONS)
        if outcome.code:
            raise SolveError(
                f"IPOPT did not solve the planner's problem ({outcome.message}). Use the default method."
            )
        found = dict(
            zip(
                map(id, variables + rows),
                [*outcome.values, *outcome.multipliers],
                strict=True,
            )
        )

        def values(components: Any) -> np.ndarray:
            return np.array([found[id(each)] for each in components])

        per_mw = self.money / scales.capacity / self.present
        rate = scales.build_rate * values(m.build_rate.values())
        rate[rate < _NO_BUILDING * max(rate.max(), 0.01 * scales.build_rate)] = 0
        u = values(m.stock.values()) * per_mw * steps.fill / steps.spending
        transfers = []
        for name, policy in market.constraints.items():
            points = np.array([k for k, _ in self.rows[name]], dtype=int)
            paid = np.zeros(len(rate))
            paid[points] = values(self.constraints[name]) * per_mw[points]
            paid[paid < _NO_PRICE * scales.value] = 0
            if paid.max() > _BOUNDLESS * max(scales.cost, scales.value * scales.speed * market.horizon):
                raise SolveError(
                    f"the planner's multipliers for {name} grow without bound, as the policies leave no "
                    "room. Use the default method, which reports the least price that will do."
                )
            transfers.append(self._transfer(name, policy, points, paid))
        capacity, build_rate = steps.totals(
            market.initial_capacity, scales.capacity * values(m.capacity.values()), rate
        )
        x, nu, value = (
            each.construct_fast(each.c[..., None], each.x)
            for each in (capacity, build_rate, steps.curve(u, "installation"))
        )
        paths = Paths.of(market, market.cohorts, x, nu, {"capacity": value}, steps.middles)
        spells = spells_of(build_rate, steps.edges)
        return Solution(
            capacity, build_rate, spells, tuple(transfers), paths, checks=(ipopt_status(outcome),)
        )

    def _transfer(self, name: str, policy: Any, points: np.ndarray, paid: np.ndarray) -> Transfer:
        market, steps = self.request.market, self.steps
        if isinstance(policy, CapacityTarget):
            lump = {float(steps.times[points[0]]): float(paid[points[0]])}
            return Transfer(name, "capacity", steps.curve(0 * paid, "capacity"), 1.0, lump, True)
        years = steps.paying if policy.bounds == "capacity" else steps.spending
        per_mw = market.inputs(steps.times).per_mw(policy.paid_on)
        flow, lumps = paid / years / per_mw, {}
        if policy.bounds == "capacity":
            lumps = take_lumps(flow, per_mw, steps, market.dates(), self.request.scales)
        window = window_of(steps.times[points], market.dates())
        return Transfer(name, policy.paid_on, steps.curve(flow, policy.paid_on), -1.0, lumps, True, window)
