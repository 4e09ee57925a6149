"""`design`: the cheapest levels of some incentives that reach a goal."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from capexopt.equations.market import SAME_TIME
from capexopt.errors import ScenarioError, SolveError, suggest
from capexopt.presentation.result import Result
from capexopt.readable import number
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.policies import KINDS
from capexopt.scenario.policies.base import CHANNELS, Incentive
from capexopt.scenario.scenario import Scenario, changed, named_policies, require_scenario
from capexopt.scenario.values import YearTable
from capexopt.solving.cut_off import UNTIMED
from capexopt.solving.run import run
from capexopt.solving.settings import Settings
from capexopt.solving.stages import working
from capexopt.studies.design_problem import DesignProblem, HourlyDesignProblem, level_key_of

_GOAL_ALLOWANCE = 10  # tolerances by which the confirming solve, on its own mesh, may miss the goal
_PAID_BY_THE_PUBLIC = {kind: cls.level_key for kind, cls in KINDS.items() if issubclass(cls, Incentive)}


@dataclass(frozen=True, repr=False)
class Design:
    """A local optimum, confirmed by an ordinary solve."""

    levels: dict[str, float]
    """By instrument, in money/MW, money/MWh or money/MW a year, or as a share, as `units` says."""
    units: dict[str, str]
    public_cost: float
    """Discounted spending less receipts, over all the scenario's policies, with what they pay later."""
    result: Result
    """The ordinary solve at these levels. Its notes repeat the cost and `notes`, so that they are saved."""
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
    scenario: Scenario,
    instruments: Mapping[str, Any],
    *,
    capacity: float | str,
    year: float,
    technology: str | list[str] | None = None,
    **settings: Any,
) -> Design:
    """The constant levels of `instruments` that reach `capacity` in `year` at the least public cost.

    `instruments` maps the name of an incentive in the scenario, or a kind of incentive to add, to its
    bounds (lowest, highest). `settings` are the keywords of `solve`, but for `method`.
    In an hourly market the goal, and any incentive that is added, are for `technology`.
    """
    require_scenario(scenario)
    options = Settings.of(settings)
    if options.method is not None or (not scenario.is_hourly and scenario.technology.volatility):
        raise ScenarioError(
            "design works on the collocation model. Give no method, and set technology.volatility to 0."
        )
    scope = {} if technology is None else {"technology": technology}
    goal = _goal(scenario, {"capacity": capacity, "year": year, **scope})
    scenario, bounds = _with_instruments(scenario, instruments, scope, goal.applies_to(scenario))
    problem = (HourlyDesignProblem if scenario.is_hourly else DesignProblem)(scenario, bounds, goal, options)
    with working(options.time_limit):
        levels = problem.optimum()
        result = run(problem.at(levels), options)[0]
    reached = sum(result.at(problem.time, name)["capacity_mw"].iloc[0] for name in problem.names or [None])
    if reached < problem.capacity * (1 - _GOAL_ALLOWANCE * problem.tolerance):
        raise SolveError(f"the confirming solve reaches only {reached:,.6g} MW. Ask for a smaller tolerance.")
    policies: Any = named_policies(scenario)
    units = {name: _unit(policies[name]).replace("money", scenario.currency) for name in levels}
    summary = result.summary
    later = summary.get("support_owed", 0.0) + summary.get("payments_after_horizon", 0.0)
    cost = summary["public_spending"] - summary["public_receipts"] + later
    notes = (
        *_horizon_warning(result, problem.time),
        *_outlasting(scenario),
        *_taking(result, levels, later),
        *_carbon_left_out(result),
    )
    origin = (
        f"A design chose the levels of {' and '.join(levels)} for {number(problem.capacity)} MW in year "
        f"{(scenario.start_year or 0) + problem.time:g}. They are a local optimum, at a public cost of "
        f"{number(cost)} {summary['currency']}."
    )
    return Design(levels, units, cost, result._with_notes(origin, *notes), notes)


def _unit(policy: Incentive) -> str:
    return "of the cost" if policy.level_key == "share" else CHANNELS[policy.paid_on]


def _horizon_warning(result: Result, goal_time: float) -> Iterator[str]:
    yield from (note for note in result.notes if UNTIMED in note)
    since, origin = result.summary["horizon_effect_time"], result.scenario.start_year or 0
    if since is None:
        return
    effect = "the levels that reach the goal" if since < goal_time else "the public cost of the later years"
    yield (
        f"The horizon distorts building from about year {origin + since:.1f}, and with it {effect}. "
        'Set after_horizon = "continue".'
    )


def _taking(result: Result, instruments: Iterable[str], later: float) -> Iterator[str]:
    """`later` is what all policies pay after the horizon, which may make up for it."""
    spent, received = (result.summary[f"public_{side}_by_policy"] for side in ("spending", "receipts"))
    for name in instruments:
        if received.get(name, 0) > spent.get(name, 0) + max(later, 0):
            yield (
                f"{name} takes more from producers than it pays them, so it may hold building back. "
                "Solve without it, to see whether the goal needs it."
            )


def _carbon_left_out(result: Result) -> Iterator[str]:
    if receipts := result.summary.get("supply_carbon_receipts"):
        yield (
            f"The public cost leaves out the {number(receipts)} {result.summary['currency']} that supply "
            "steps pay for carbon, which the scheme changes too. To count that, compare "
            "supply_carbon_receipts with a solve without the scheme."
        )


def _outlasting(scenario: Scenario) -> Iterator[str]:
    origin, last = scenario.start_year or 0, scenario.horizon + SAME_TIME
    names = [
        name
        for name, policy in named_policies(scenario).items()
        if isinstance(policy, Incentive) and policy.window(origin)[1] > last
    ]
    if names and scenario.after_horizon == "continue":
        yield (
            "The public cost leaves out what plants ordered after the horizon get from "
            f"{' and '.join(names)}. To count it all, give the scheme an end within the horizon."
        )


def _goal(scenario: Scenario, keys: dict[str, Any]) -> Any:
    try:
        return scenario.replace({"policies": [{"kind": "capacity-target", **keys}]}).policies[0]
    except ScenarioError as error:
        raise ScenarioError(problem.removeprefix("policies.0.") for problem in error.problems) from None


def _with_instruments(
    scenario: Scenario, instruments: Mapping[str, Any], scope: dict[str, Any], technologies: Iterable[str]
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
                        {"kind": name, "name": name, _PAID_BY_THE_PUBLIC[name]: 0, **scope},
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
        _require_meant(scenario, name, technologies)
        if not isinstance(as_builtin(pair), list | tuple) or len(pair) != 2:
            raise ScenarioError(
                f"instrument {name} needs two bounds. Give the lowest, a comma, and the highest."
            )
        key = level_key_of(scenario, name)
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


def _require_meant(scenario: Scenario, name: str, technologies: Iterable[str]) -> None:
    """A policy without a name goes by its kind, so it would be taken for an incentive to add."""
    policy = named_policies(scenario)[name]
    reached = policy.applies_to(scenario)
    if policy.name is None and reached and set(reached).isdisjoint(technologies):
        raise ScenarioError(
            f"instrument {name} could be a new incentive, or the scenario's for {' and '.join(reached)}. "
            "Give that policy a name. Its kind then adds a new one, and its name chooses it."
        )
