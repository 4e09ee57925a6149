"""`solve`: a method, then the checks, then a result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from capexopt import limits, progress
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.solution import Solution
from capexopt.methods import hourly
from capexopt.methods.catalogue import Method
from capexopt.methods.request import Request
from capexopt.model.blocks import Block
from capexopt.presentation.result import Result
from capexopt.result.accounts import accounts
from capexopt.result.assembly import arrays_of, outcomes, report_times
from capexopt.result.hourly import HourlyAssembly
from capexopt.result.ledger import Ledger
from capexopt.result.prices import price_rows
from capexopt.result.remarks import held_inputs, remarks
from capexopt.result.yearly import yearly_arrays
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.cautions import cautions
from capexopt.scenario.scenario import Scenario, require_scenario
from capexopt.solving.baseline import Baseline, baseline_of
from capexopt.solving.horizon import horizon_effect
from capexopt.solving.hourly import METHOD, checked_hourly, hourly_horizon_effect, prepare_hourly
from capexopt.solving.settings import Settings
from capexopt.solving.stages import equilibrium, prepare, working


def solve(
    scenario: Scenario,
    *,
    method: str | None = None,
    solver: str | None = None,
    blocks: Iterable[Block] = (),
    tolerance: float | None = None,
    cross_check: bool = False,
    time_limit: float = limits.SECONDS,
) -> Result:
    """Find the scenario's equilibrium, and raise `SolveError` unless every check passes.

    `method` defaults to Pyomo and IPOPT: "collocation", or "hjb-fp" with noise. `solver` is the route to
    IPOPT. `blocks` are your own policies, each a function `(block, market)`. `tolerance` is the relative
    error allowed in capacity. `cross_check` also solves by shooting and compares. `time_limit` is in seconds.
    """
    return run(scenario, Settings(method, solver, blocks, tolerance, cross_check, time_limit))[0]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Earlier:
    """What one run of a sweep hands on to the next."""

    solution: Solution | HourlySolution
    baseline: Baseline | None
    continuing: Solution | None = None  # the rough answer for the market that goes on after its horizon


def run(
    scenario: Scenario, settings: Settings, earlier: Earlier | None = None, show: bool = True
) -> tuple[Result, Earlier]:
    """`solve`, which can also start from an earlier run with the same settings."""
    require_scenario(scenario)
    with working(settings.time_limit, show):
        before = progress.count_iterations()
        neighbour = earlier.solution if earlier else None
        if scenario.is_hourly:
            asked = prepare_hourly(scenario, settings)
            found = checked_hourly(
                asked,
                hourly.solve(replace(asked, neighbour=_fitting(neighbour, scenario))),
                settings.cross_check,
            )
            return assembled_hourly(
                asked, settings, found, (asked.route, progress.count_iterations() - before)
            )
        method, request = prepare(scenario, settings)
        request = replace(request, neighbour=neighbour if isinstance(neighbour, Solution) else None)
        request, solution = equilibrium(method, request, settings.cross_check)
        route = request.route if method.uses_ipopt else None
        return assembled(
            method, request, settings, solution, (route, progress.count_iterations() - before), earlier
        )


def assembled(
    method: Method,
    request: Request,
    settings: Settings,
    solution: Solution,
    ipopt: tuple[str | None, int],
    earlier: Earlier | None = None,
) -> tuple[Result, Earlier]:
    """A checked solution as a result. `ipopt` is the route that ran, and the iterations that it took."""
    market, scenario = request.market.paying(solution.transfers), request.market.scenario
    times = report_times(market, solution)
    arrays = arrays_of(market, solution, times)  # first, as a result can do without the two solves below
    horizon = horizon_effect(request, settings, solution, earlier.continuing if earlier else None)
    baseline, without_policies = None, None
    if request.blocks:
        baseline = baseline_of(method, scenario, settings, earlier.baseline if earlier else None)
        without_policies = baseline.capacity
    ledger = Ledger(market, solution, () if without_policies is None else without_policies.x)
    arrays |= yearly_arrays(ledger)
    notes = [*_on_inputs(scenario), *solution.notes, *remarks(ledger)]
    if method.approximation:
        notes.append(
            f"The method {method.name} is an approximation from the paper, not the equilibrium itself."
        )
    summary = (
        outcomes(market, solution)
        | {"horizon_effect_time": horizon.since}
        | accounts(ledger, without_policies)
    )
    if baseline is not None and baseline.note:
        summary["consumer_surplus_change"] = None
        notes.append(baseline.note)
    facts = _facts(scenario, solution, (method.name, method.approximation, *ipopt), summary)
    facts |= {
        "notes": [*notes, *filter(None, [horizon.note])],
        "policy_prices": price_rows(market, solution, times),
    }
    return Result(scenario, facts, arrays), Earlier(solution, baseline, horizon.continuing)


def assembled_hourly(
    request: hourly.HourlyRequest, settings: Settings, solution: HourlySolution, ipopt: tuple[str | None, int]
) -> tuple[Result, Earlier]:
    scenario, assembly = request.market.scenario, HourlyAssembly(solution)
    horizon = hourly_horizon_effect(request, settings, solution)
    notes = [*_on_inputs(scenario), *solution.notes, *assembly.notes()]
    facts = _facts(
        scenario,
        solution,
        (METHOD, False, *ipopt),
        {"horizon_effect_time": horizon.since} | assembly.summary(),
    )
    facts |= {"notes": [*notes, *filter(None, [horizon.note])], "policy_prices": assembly.price_rows()}
    return Result(scenario, facts, assembly.arrays()), Earlier(solution, None)


def _on_inputs(scenario: Scenario) -> list[str]:
    return [*scenario.input_notes, *cautions(scenario), *held_inputs(scenario)]


def _facts(
    scenario: Scenario, solution: Solution | HourlySolution, how: tuple[Any, ...], summary: dict[str, Any]
) -> dict[str, Any]:
    provenance = dict(zip(("method", "approximation", "solver", "ipopt_iterations"), how, strict=True))
    return {
        "summary": {
            "name": scenario.name,
            "game": scenario.game,
            **provenance,
            "currency": scenario.currency,
            **summary,
        },
        "checks": [[check.name, float(check.value), float(check.tolerance)] for check in solution.checks],
        "variables": [
            [block, name, _as_data(index), value] for block, name, index, value in solution.variables
        ],
    }


def _fitting(neighbour: Solution | HourlySolution | None, scenario: Scenario) -> HourlySolution | None:
    """An earlier answer is a start only for a market of the same technologies, game and span of time."""
    if not isinstance(neighbour, HourlySolution):
        return None
    other = neighbour.market.scenario
    same = all(
        getattr(other, key) == getattr(scenario, key)
        for key in ("game", "horizon", "after_horizon", "discount_rate")
    )
    return neighbour if same and list(other.technologies) == list(scenario.technologies) else None


def _as_data(index: Any) -> Any:
    """A variable's index in JSON."""
    if isinstance(index, tuple):
        return [_as_data(part) for part in index]
    index = as_builtin(index)
    return index if index is None or isinstance(index, str | int | float) else str(index)
