"""`build` and `result_of`: the Pyomo model in the user's hands."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from capexopt import limits, progress
from capexopt.equations.solution import Check, Solution
from capexopt.errors import ScenarioError, SolveError
from capexopt.methods.compression import change_in_capacity
from capexopt.model.blocks import Block
from capexopt.presentation.result import Result
from capexopt.scenario.scenario import Scenario, require_scenario
from capexopt.solving.hourly import checked_hourly
from capexopt.solving.hourly_workshop import HourlyWorkshop
from capexopt.solving.run import assembled, assembled_hourly
from capexopt.solving.settings import Settings
from capexopt.solving.stages import checked, prepare, working
from capexopt.solving.workshop import Workshop, carried_over

_ESTIMATE_ALLOWANCE = 30  # a residual bounds one element's error, and a mesh that is too coarse has many
_NOT_CARRIED = (
    "A finer mesh gives another answer, so the model holds a change that building its blocks again does not "
    "bring. Change only mutable Params, fixed Vars and bounds, or state the change in a block."
)


class EquilibriumModel(pyo.ConcreteModel):
    """A `ConcreteModel` that can take further blocks."""

    def add_block(self, block: Block) -> None:
        """Add a function `(block, market)`, as if it had been among the `blocks` of `build`."""
        with working(limits.SECONDS):
            workshop_of(self).add(block)

    def write(self, *arguments: Any, **keywords: Any) -> Any:
        if self._workshop is not None:
            with working(limits.SECONDS):
                self._workshop.update()
        return super().write(*arguments, **keywords)


def build(
    scenario: Scenario,
    *,
    blocks: Iterable[Block] = (),
    tolerance: float | None = None,
    time_limit: float = limits.SECONDS,
) -> Any:
    """The equilibrium as one Pyomo NLP, on a mesh that is fine enough for the tolerance.

    Laying that mesh takes a solve. The variables are left near its answer, but not at it.
    """
    settings = Settings(blocks=blocks, tolerance=tolerance, time_limit=time_limit)  # type: ignore[arg-type]
    with working(settings.time_limit):
        model = EquilibriumModel("equilibrium")
        require_scenario(scenario)
        kind = HourlyWorkshop if scenario.is_hourly else Workshop
        model._workshop = kind(scenario, settings, model)
        return model


def workshop_of(model: Any) -> Workshop:
    workshop = getattr(model, "_workshop", None)
    if not isinstance(workshop, Workshop):
        raise ScenarioError(
            "this is no model from capexopt.build, or it is a copy of one. Build the model again."
        )
    return workshop


def result_of(model: Any, *, cross_check: bool = False, time_limit: float = limits.SECONDS) -> Result:
    """Run every check on the values in a model from `build`, and raise `SolveError` unless all pass.

    The values must solve the model. If a change since `build` has left its mesh too coarse, the result is
    refined from them, and says so. The model itself stays as it is.
    """
    workshop = workshop_of(model)
    Settings(cross_check=cross_check, time_limit=time_limit)
    with working(time_limit):
        before = progress.count_iterations()
        if isinstance(workshop, HourlyWorkshop):
            asked, found = workshop.confirmed()
            found, settings = checked_hourly(asked, found, cross_check), workshop.present_settings()
            iterations = workshop.iterations + progress.count_iterations() - before
            return assembled_hourly(asked, settings, found, (workshop.route, iterations))[0]
        method, request, settings = workshop.method, workshop.request, workshop.present_settings()
        solution, error = workshop.held_solution()
        if error > request.tolerance or workshop.has_stale_checks():
            workshop.changes.require_all_carried()
            method, request = prepare(request.market.scenario, settings)
            solution = _refined(solution, method.solve(replace(request, neighbour=solution)), error, request)
        solution = checked(method, request, solution, cross_check)
        iterations = workshop.iterations + progress.count_iterations() - before
        return assembled(method, request, settings, solution, (workshop.route, iterations))[0]


def _refined(held: Solution, finer: Solution, error: float, request: Any) -> Solution:
    change = change_in_capacity(request.market, finer, held)
    check = Check(
        "change by refining", change, _ESTIMATE_ALLOWANCE * max(error, request.tolerance), _NOT_CARRIED
    )
    if not check.passed:
        raise SolveError(f"capacity changes by {change:.2g} of itself. {_NOT_CARRIED}")
    note = (
        "The model's mesh was laid for other values, so this result was refined from the model's. "
        f"Their capacities differ by at most {change:.1e} of themselves."
    )
    return carried_over(held, finer, check, note)
