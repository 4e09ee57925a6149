"""Policy design as one MPEC: the cheapest levels of some incentives, with the equilibrium as constraints."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import progress
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.market import Market
from capexopt.errors import InfeasibleError, SolveError
from capexopt.ipopt.mpcc import Mpcc, NotConverged
from capexopt.methods import hourly
from capexopt.methods.collocation import model_on
from capexopt.methods.status import solve_mpcc
from capexopt.model.blocks import NamedBlock
from capexopt.model.nlp import Nlp
from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.scenario import Scenario, changed, named_policies
from capexopt.scenario.values import TIME_PLACES
from capexopt.solving.hourly import checked_hourly, prepare_hourly
from capexopt.solving.settings import Settings
from capexopt.solving.stages import equilibrium, prepare

_ROUNDS = 12
_SETTLED = 0.01  # of its range: if no level moves more, the mesh of the last answer was right for this one
_SWING = 0.5  # a move that undoes so much of the last has crossed the optimum, so the next is shorter
_LAVISH = 2  # times the goal: from so large a capacity, IPOPT can lose its way to the optimum
_HALVINGS = 5  # of lavish levels, as each costs a solve
_NARROWER = "Narrow the bounds, or use fewer instruments."


def level_key_of(scenario: Scenario, name: str) -> str:
    policy: Any = named_policies(scenario)[name]
    return policy.level_key


class DesignProblem:
    def __init__(
        self,
        scenario: Scenario,
        bounds: dict[str, tuple[float, float]],
        goal: CapacityTarget,
        settings: Settings,
    ) -> None:
        self.scenario, self.bounds, self.capacity = scenario, bounds, float(goal.capacity)
        self.time = round(goal.year - (scenario.start_year or 0), TIME_PLACES)
        self.names = goal.applies_to(scenario)
        self.settings = replace(settings, blocks=(*settings.blocks, self.goal))
        asked = goal.model_copy(update={"name": "the goal"})
        self.require_feasible(changed(scenario, {"policies": [*scenario.policies, asked]}))
        self.tolerance = self.prepared(scenario).tolerance

    def require_feasible(self, with_goal: Scenario) -> None:
        require_feasible(Market(with_goal))

    def prepared(self, scenario: Scenario) -> Any:
        return prepare(scenario, self.settings)[1]

    def goal(self, block: Any, market: Any) -> None:
        """A block that only names the goal's date, so that every mesh has an edge there."""
        block.capacity = pyo.Expression(expr=market.capacity_at(self.time))

    def reached(self, solution: Any) -> float:
        return float(solution.capacity(self.time))

    def model(self, request: Any, start: Any) -> tuple[Any, Any]:
        """The model on the mesh of an answer, and the capacity that the goal counts."""
        model = model_on(request, start.paths.cohorts, start.mesh, start)
        return model, model.totals(self.time).capacity

    def at(self, levels: Mapping[str, float]) -> Scenario:
        return self.scenario.replace(
            {f"policies.{name}.{level_key_of(self.scenario, name)}": level for name, level in levels.items()}
        )

    def equilibrium(self, levels: Mapping[str, float]) -> tuple[Any, Any]:
        method, request = prepare(self.at(levels), self.settings)
        return equilibrium(method, request)

    def optimum(self) -> dict[str, float]:
        """Solve the MPEC on the mesh of an ordinary solve at its last answer, until the two agree."""
        levels, (request, solution) = self._thriftier(*self._most_generous())
        lows, highs = np.transpose(list(self.bounds.values()))
        reach, before = highs - lows, np.zeros(len(levels))
        for _ in range(_ROUNDS):
            progress.tick("designing")
            now = np.array(list(levels.values()))
            near = np.column_stack([np.maximum(now - reach, lows), np.minimum(now + reach, highs)])
            bounds = dict(zip(levels, map(tuple, near.tolist()), strict=True))
            found, promised = self._solve_mpec(request, solution, levels, bounds)
            move = np.array(list(found.values())) - now
            levels, (request, solution) = found, self.equilibrium(found)
            kept = abs(self.reached(solution) - promised) <= self.tolerance * promised
            if kept and (np.abs(move) < _SETTLED * (highs - lows)).all():
                return levels
            swings = (move * before < -_SWING * before**2) & (self.reached(solution) >= self.capacity)
            reach, before = np.where(swings, np.abs(move) / 2, reach), move
        raise SolveError(f"the design did not settle on one set of levels. {_NARROWER}")

    def _most_generous(self) -> tuple[dict[str, float], tuple[Any, Any]]:
        """Bounds that meet the goal. A late subsidy can delay building, so highest is not always best."""
        levels = {name: high for name, (_, high) in self.bounds.items()}
        best = self.equilibrium(levels)
        for name, (low, _) in self.bounds.items():
            if self.reached(best[1]) < self.capacity:
                other = self.equilibrium(levels | {name: low})
                if self.reached(other[1]) > self.reached(best[1]):
                    levels, best = levels | {name: low}, other
        if (reached := self.reached(best[1])) < self.capacity * (1 - self.tolerance):
            raise InfeasibleError(
                f"at their most generous bounds, {' and '.join(levels)} bring capacity to "
                f"{reached:,.6g} MW, short of "
                f"{self.capacity:,.6g} MW. Widen the bounds (bare numbers are per MW or MWh), "
                f"or lower the goal to {reached:,.6g} MW."
            )
        return levels, best

    def _thriftier(self, levels: dict[str, float], best: Any) -> tuple[dict[str, float], tuple[Any, Any]]:
        """Levels nearer to their lower bounds, if those given bring far more than the goal."""
        for _ in range(_HALVINGS):
            if self.reached(best[1]) <= _LAVISH * self.capacity:
                break
            halved = {name: (level + self.bounds[name][0]) / 2 for name, level in levels.items()}
            if halved == levels or self.reached((other := self.equilibrium(halved))[1]) < self.capacity:
                break
            levels, best = halved, other
        return levels, best

    def _solve_mpec(
        self, request: Any, start: Any, levels: dict[str, float], bounds: dict[str, tuple[float, float]]
    ) -> tuple[dict[str, float], float]:
        policies: Any = request.market.policies
        blocks = [
            self._free(block.name, policies[block.name], levels[block.name])
            if block.name in levels
            else block
            for block in request.blocks
        ]
        model, reached = self.model(replace(request, blocks=blocks), start)
        m = model.model
        for name in levels:
            m.policy[name].level.unfix()
            m.policy[name].level.bounds = bounds[name]
        m.regulator = pyo.Block()
        m.regulator.public_cost = pyo.Objective(expr=model.net_public_spending())
        m.regulator.goal = pyo.Constraint(expr=reached >= self.capacity)
        model.policies.adopt([m.regulator])
        try:
            solve_mpcc(Mpcc(Nlp.of(m, model.pairs, model.policies), request.route), model.policies, warm=True)
        except NotConverged:
            raise NotConverged(f"IPOPT found no cheapest levels. {_NARROWER}") from None
        return {name: float(m.policy[name].level.value) for name in levels}, pyo.value(reached)

    def _free(self, name: str, policy: Incentive, level: float) -> NamedBlock:
        def build(block: Any, market: Any) -> None:
            block.level = pyo.Var(bounds=self.bounds[name])
            block.level.fix(level)
            for view in [market[each] for each in policy.applies_to(self.scenario)] or [market]:
                policy.build(block, view, block.level)

        return NamedBlock(name, build)


class HourlyDesignProblem(DesignProblem):
    """Each MPEC has the rents that are linear around the last answer, so the rounds are Newton's method."""

    _last: Any = None

    def require_feasible(self, with_goal: Scenario) -> None:
        self.prepared(with_goal)

    def prepared(self, scenario: Scenario) -> Any:
        return prepare_hourly(scenario, self.settings)

    def equilibrium(self, levels: Mapping[str, float]) -> tuple[Any, Any]:
        request = self.prepared(self.at(levels))
        self._last = checked_hourly(request, hourly.solve(replace(request, neighbour=self._last)))
        return request, self._last

    def reached(self, solution: Any) -> float:
        parts = dict(zip(solution.market.technologies, solution.parts, strict=True))
        return sum(float(parts[name].capacity(self.time)) for name in self.names)

    def model(self, request: Any, start: Any) -> tuple[Any, Any]:
        cohorts = [part.paths.cohorts for part in start.parts]
        request = replace(request, market=request.market.for_regulator())
        model = hourly.model_on(request, cohorts, start.mesh, start.rents, start)
        groups = (request.market.technologies[name] for name in self.names)
        return model, sum(model.totals(self.time, owners).capacity for owners in groups)
