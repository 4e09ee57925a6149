"""Policy design as one MPEC: the cheapest levels of some incentives, with the equilibrium as constraints."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from capexopt import progress
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.market import Market
from capexopt.equations.solution import Solution
from capexopt.errors import InfeasibleError, ScenarioError, SolveError, suggest
from capexopt.ipopt.mpcc import Mpcc
from capexopt.methods.collocation import model_on
from capexopt.methods.request import Request
from capexopt.methods.status import solve_mpcc
from capexopt.model.blocks import NamedBlock
from capexopt.model.nlp import Nlp
from capexopt.presentation.result import Result
from capexopt.readable import number
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.policies import KINDS
from capexopt.scenario.policies.base import CHANNELS, Incentive
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.scenario import Scenario, changed, named_policies, require_scenario
from capexopt.scenario.values import YearTable
from capexopt.solving.run import run
from capexopt.solving.settings import Settings
from capexopt.solving.stages import checked, prepare, working

_ROUNDS = 8
_SETTLED = 0.01  # of its range: if no level moves more, the mesh of the last answer was right for this one
_GOAL_ALLOWANCE = 10  # tolerances by which the confirming solve, on its own mesh, may miss the goal
_PAID_BY_THE_PUBLIC = {kind: cls.level_key for kind, cls in KINDS.items() if issubclass(cls, Incentive)}


@dataclass(frozen=True, repr=False)
class Design:
    """A local optimum, confirmed by an ordinary solve."""

    levels: dict[str, float]
    """By instrument, in money/MW, money/MWh or money/MW a year, or as a share, as `units` says."""
    units: dict[str, str]
    public_cost: float
    """Discounted spending less receipts, over all the scenario's policies, and support still owed."""
    result: Result
    """The ordinary solve at these levels."""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        cost = f"{number(self.public_cost)} {self.result.summary['currency']}"
        lines = [f"A local optimum, confirmed by an ordinary solve, at a public cost of {cost}:"]
        for name, unit in self.units.items():
            size, shown = (
                (1e3, unit.replace("/MW", "/kW")) if unit.endswith(("/MW", "/MW/year")) else (1, unit)
            )
            lines.append(f"  {name}: {self.levels[name] / size:.5g} {shown}")
        return "\n".join([*lines, *self.notes])


def design(
    scenario: Scenario, instruments: Mapping[str, Any], *, capacity: float | str, year: float, **settings: Any
) -> Design:
    """The constant levels of `instruments` that reach `capacity` in `year` at the least public cost.

    `instruments` maps the name of an incentive in the scenario, or a kind of incentive to add, to its
    bounds (lowest, highest). `settings` are the keywords of `solve`, but for `method`.
    """
    require_scenario(scenario)
    options = Settings.of(settings)
    if options.method is not None or scenario.technology.volatility:
        raise ScenarioError(
            "design works on the collocation model. Give no method, and set technology.volatility to 0."
        )
    scenario, bounds = _with_instruments(scenario, instruments)
    problem = _Problem(scenario, bounds, _goal(scenario, capacity, year), options)
    with working(options.time_limit):
        levels = problem.optimum()
        result = run(problem.at(levels), options)[0]
    reached = float(result.at(problem.time)["capacity_mw"].iloc[0])
    if reached < problem.capacity * (1 - _GOAL_ALLOWANCE * problem.tolerance):
        raise SolveError(f"the confirming solve reaches only {reached:,.6g} MW. Ask for a smaller tolerance.")
    policies: Any = named_policies(scenario)
    units = {name: _unit(policies[name]).replace("money", scenario.currency) for name in levels}
    summary = result.summary
    cost = summary["public_spending"] - summary["public_receipts"] + summary.get("support_owed", 0.0)
    return Design(levels, units, cost, result, tuple(_horizon_warning(result, problem.time)))


def _unit(policy: Incentive) -> str:
    return "of the cost" if policy.level_key == "share" else CHANNELS[policy.paid_on]


def _horizon_warning(result: Result, goal_time: float) -> Iterator[str]:
    since, origin = result.summary["horizon_effect_time"], result.scenario.start_year or 0
    if since is None:
        return
    effect = "the levels that reach the goal" if since < goal_time else "the public cost of the later years"
    yield (
        f"The horizon distorts building from about year {origin + since:.1f}, and with it {effect}. "
        'Set after_horizon = "continue".'
    )


def _goal(scenario: Scenario, capacity: Any, year: Any) -> Any:
    try:
        return scenario.replace(
            {"policies": [{"kind": "capacity-target", "capacity": capacity, "year": year}]}
        ).policies[0]
    except ScenarioError as error:
        raise ScenarioError(problem.removeprefix("policies.0.") for problem in error.problems) from None


def _with_instruments(
    scenario: Scenario, instruments: Mapping[str, Any]
) -> tuple[Scenario, dict[str, tuple[float, float]]]:
    if not isinstance(instruments, Mapping) or not instruments:
        example = {"install-subsidy": (0, f"800 {scenario.currency}/kW")}
        raise ScenarioError(f"instruments must be a dict like {example}.")
    bounds = {}
    for name, pair in instruments.items():
        if name not in named_policies(scenario) and name in _PAID_BY_THE_PUBLIC:
            scenario = changed(
                scenario,
                {
                    "policies": [
                        *scenario.policies,
                        {"kind": name, "name": name, _PAID_BY_THE_PUBLIC[name]: 0},
                    ]
                },
            )
        known = [
            name for name, policy in named_policies(scenario).items() if policy.kind in _PAID_BY_THE_PUBLIC
        ]
        if name not in known:
            raise ScenarioError(
                f"instrument {name!r} is no incentive that the public pays. "
                f"{suggest(str(name), [*known, *_PAID_BY_THE_PUBLIC])}"
            )
        if not isinstance(as_builtin(pair), list | tuple) or len(pair) != 2:
            raise ScenarioError(
                f"instrument {name} needs two bounds. Give the lowest, a comma, and the highest."
            )
        key = _level_key(scenario, name)
        ends = [
            getattr(named_policies(scenario.replace({f"policies.{name}.{key}": end}))[name], key)
            for end in pair
        ]
        if any(isinstance(end, YearTable) for end in ends) or not ends[0] < ends[1]:
            raise ScenarioError(
                f"instrument {name} has the bounds {pair!r}. Give two numbers, the lower one first."
            )
        bounds[name] = float(ends[0]), float(ends[1])
    return scenario, bounds


def _level_key(scenario: Scenario, name: str) -> str:
    policy: Any = named_policies(scenario)[name]
    return policy.level_key


class _Problem:
    def __init__(
        self,
        scenario: Scenario,
        bounds: dict[str, tuple[float, float]],
        goal: CapacityTarget,
        settings: Settings,
    ) -> None:
        self.scenario, self.bounds, self.capacity = scenario, bounds, float(goal.capacity)
        self.time = round(goal.year - (scenario.start_year or 0), 9)
        asked = {"kind": goal.kind, "name": "the goal", "capacity": self.capacity, "year": goal.year}
        require_feasible(Market(changed(scenario, {"policies": [*scenario.policies, asked]})))
        self.settings = replace(settings, blocks=(*settings.blocks, self.goal))
        self.tolerance = prepare(scenario, settings)[1].tolerance

    def goal(self, block: Any, market: Any) -> None:
        """A block that only names the goal's date, so that every mesh has an edge there."""
        block.capacity = pyo.Expression(expr=market.capacity_at(self.time))

    def at(self, levels: Mapping[str, float]) -> Scenario:
        return self.scenario.replace(
            {f"policies.{name}.{_level_key(self.scenario, name)}": level for name, level in levels.items()}
        )

    def equilibrium(self, levels: Mapping[str, float]) -> tuple[Request, Solution]:
        method, request = prepare(self.at(levels), self.settings)
        return request, checked(method, request, method.solve(request))

    def optimum(self) -> dict[str, float]:
        """Solve the MPEC on the mesh of an ordinary solve at its last answer, until the two agree."""
        levels, (request, solution) = self._most_generous()
        for _ in range(_ROUNDS):
            progress.tick("designing")
            found, promised = self._solve_mpec(request, solution, levels)
            moved = max(
                abs(found[name] - levels[name]) / (high - low) for name, (low, high) in self.bounds.items()
            )
            levels, (request, solution) = found, self.equilibrium(found)
            if moved < _SETTLED and abs(solution.capacity(self.time) - promised) <= self.tolerance * promised:
                return levels
        raise SolveError(
            "the design did not settle on one set of levels. Narrow the bounds, or use fewer instruments."
        )

    def _most_generous(self) -> tuple[dict[str, float], tuple[Request, Solution]]:
        """Bounds that meet the goal. A late subsidy can delay building, so highest is not always best."""
        levels = {name: high for name, (_, high) in self.bounds.items()}
        best = self.equilibrium(levels)
        for name, (low, _) in self.bounds.items():
            if best[1].capacity(self.time) < self.capacity:
                other = self.equilibrium(levels | {name: low})
                if other[1].capacity(self.time) > best[1].capacity(self.time):
                    levels, best = levels | {name: low}, other
        if (reached := float(best[1].capacity(self.time))) < self.capacity * (1 - self.tolerance):
            raise InfeasibleError(
                f"at their most generous bounds, {' and '.join(levels)} bring capacity to "
                f"{reached:,.6g} MW, short of "
                f"{self.capacity:,.6g} MW. Widen the bounds (bare numbers are per MW or MWh), "
                f"or lower the goal to {reached:,.6g} MW."
            )
        return levels, best

    def _solve_mpec(
        self, request: Request, start: Solution, levels: dict[str, float]
    ) -> tuple[dict[str, float], float]:
        assert start.paths is not None
        policies: Any = request.market.policies
        blocks = [
            self._free(block.name, policies[block.name], levels[block.name])
            if block.name in levels
            else block
            for block in request.blocks
        ]
        model = model_on(replace(request, blocks=blocks), start.paths.cohorts, start.mesh, start)
        m, reached = model.model, model.totals(self.time).capacity
        for name in levels:
            m.policy[name].level.unfix()
        m.regulator = pyo.Block()
        m.regulator.public_cost = pyo.Objective(expr=model.net_public_spending())
        m.regulator.goal = pyo.Constraint(expr=reached >= self.capacity)
        model.policies.adopt([m.regulator])
        solve_mpcc(Mpcc(Nlp.of(m, model.pairs, model.policies), request.route), model.policies, warm=True)
        return {name: float(m.policy[name].level.value) for name in levels}, pyo.value(reached)

    def _free(self, name: str, policy: Incentive, level: float) -> NamedBlock:
        def build(block: Any, market: Any) -> None:
            block.level = pyo.Var(bounds=self.bounds[name])
            block.level.fix(level)
            policy.build(block, market, block.level)

        return NamedBlock(name, build)
