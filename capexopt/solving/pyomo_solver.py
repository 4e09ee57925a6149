"""`SolverFactory("capexopt")`: IPOPT by capexopt's routes, with Pyomo's usual interface."""

import time
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from capexopt.errors import InfeasibleError, ScenarioError, SolveError, suggest
from capexopt.ipopt.routes import choose_route
from capexopt.progress import OutOfTime
from capexopt.solving.open_model import workshop_of
from capexopt.solving.settings import Settings
from capexopt.solving.stages import working
from capexopt.version import __version__

_OPTIONS = ("solver", "time_limit")


class CapexoptSolver:
    """Its `options` are `solver`, the route to IPOPT, and `time_limit` in seconds."""

    name = "capexopt"

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}) | more)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split("."))

    def __enter__(self) -> "CapexoptSolver":
        return self

    def __exit__(self, *_: Any) -> None:
        """Nothing is held between solves."""

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        **more: Any,
    ) -> Any:
        """Solve a model from `capexopt.build`. A failure leaves its values, and the results say why."""
        workshop, settings = workshop_of(model), self._settings(timelimit, (options or {}) | more)
        if any(suffix.import_enabled() for suffix in model.component_objects(pyo.Suffix)):
            raise ScenarioError(
                "the model has a Suffix to import, but multipliers of an MPCC are no prices. "
                "Remove it, and read capexopt.result_of(model).policy_prices."
            )
        if not load_solutions:
            raise ScenarioError(
                "load_solutions=False is not offered. Leave it out: a solve that fails raises nothing, and "
                "leaves the model's values as they were."
            )
        results, started = SolverResults(), time.perf_counter()
        report = results.solver
        report.name = self.name
        try:
            with working(settings.time_limit, log=tee):
                workshop.changes.require_same_statements(with_objective=True)
                nlp = workshop.nlp()
                outcome = workshop.solve(choose_route(settings.solver)).last
        except (InfeasibleError, SolveError) as error:
            report.status, report.message = SolverStatus.warning, str(error)
            report.termination_condition = _condition(error)
            return results
        assert outcome is not None
        report.status, report.termination_condition = SolverStatus.ok, TerminationCondition.optimal
        report.message, report.iterations = outcome.message, workshop.iterations
        report.time = time.perf_counter() - started
        results.problem.name = model.name
        results.problem.number_of_variables = len(nlp.variables) + len(nlp.decisions)
        results.problem.number_of_constraints = len(nlp.equations) + len(nlp.conditions)
        results.problem.number_of_objectives = 1
        return results

    def _settings(self, timelimit: float | None, options: dict[str, Any]) -> Settings:
        given = {**self.options, **({"time_limit": timelimit} if timelimit else {}), **options}
        if unknown := [key for key in given if key not in _OPTIONS]:
            raise ScenarioError(
                f"{key} is no option of the solver capexopt. {suggest(key, _OPTIONS)}" for key in unknown
            )
        return Settings(**given)


def _condition(error: Exception) -> Any:
    if isinstance(error, InfeasibleError):
        return TerminationCondition.infeasible
    return (
        TerminationCondition.maxTimeLimit
        if isinstance(error, OutOfTime)
        else TerminationCondition.solverFailure
    )
