"""An hourly model in the user's hands. It holds rents that are linear around the last dispatches."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import progress
from capexopt.checks.hourly import change_between, hourly_errors
from capexopt.equations.curves import joined
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.market import as_dates
from capexopt.equations.rents import Rents
from capexopt.equations.solution import Check
from capexopt.errors import CapexoptError, SolveError
from capexopt.ipopt.mpcc import Mpcc
from capexopt.mesh.radau import Mesh
from capexopt.methods import hourly
from capexopt.methods.status import price_checks
from capexopt.model.blocks import NamedBlock
from capexopt.model.survey import Survey
from capexopt.scenario.scenario import Scenario
from capexopt.solving.hourly import prepare_hourly, survey_of
from capexopt.solving.workshop import Workshop, carried_over

_ALLOWANCE = 5  # tolerances by which new dispatches and a finer mesh may move the model's answer
_ROOM = 0.01  # years: an edge that is closer to a whole year gives way to it
_STALE = (
    'New dispatches give another answer than the model holds. Solve it with SolverFactory("capexopt"), which '
    "dispatches again, and change only mutable Params, fixed Vars and bounds."
)


class HourlyWorkshop(Workshop):
    def _laid_out(self, scenario: Scenario) -> Any:
        """Each whole year is an edge, so that a block that is added later can name it."""
        request = prepare_hourly(scenario, self.settings)
        self._search = search = hourly.started(request)
        self.start = solution = search.confirmed()
        self._fleet_checks = [check for check in solution.checks if check.name == "cohort error"]
        dates = as_dates([*request.survey.dates, *np.arange(request.market.horizon)], request.market.end)
        self.request = replace(request, survey=replace(request.survey, dates=dates))
        fixed, edges = joined(dates, [solution.mesh.dates]), solution.mesh.edges
        free = edges[np.abs(edges[:, None] - fixed).min(axis=1) > _ROOM]
        mesh = Mesh(solution.mesh.degree, fixed, np.union1d(fixed, free))
        return hourly.model_on(self.request, search.cohorts(), mesh, solution.rents, solution, self.model)

    def _survey(self, block: NamedBlock) -> Survey:
        return survey_of(self.request.market, [block])

    def _count_cohorts(self, market: Any) -> int:
        return sum(len(each.cohorts) for each in market.markets)

    def _sectors(self) -> list[Any]:
        return list(self.inner.sectors)

    def solve(self, route: str) -> Mpcc:
        """IPOPT and the dispatch in turn, until no state moves."""
        self.update()
        first, iterations = self.inner.solution(), 0
        values = {each.name: each.extract_values() for each in self.model.component_objects(pyo.Var)}
        try:
            for _ in range(hourly.MOST_ROUNDS):
                mpcc = super().solve(route)
                solution, leeway = self.inner.solution(), self.request.tolerance
                iterations = self.iterations = iterations + self.iterations
                held, dispatcher = solution.rents, self._search.dispatcher
                if dispatcher.moved(held, solution.bid_state) <= leeway:
                    self.inner.standards.require_met()
                    return mpcc
                self._follow(
                    dispatcher.rents(held.edges, held.fractions, solution.bid_state, leeway), solution
                )
            raise SolveError(hourly.UNSETTLED)
        except CapexoptError:
            if self.inner.rents is not first.rents:
                self._follow(first.rents, first)
            for name, held_before in values.items():
                self.model.find_component(name).set_values(held_before, skip_validation=True)
            raise

    def _follow(self, rents: Rents, solution: HourlySolution) -> None:
        with progress.unlimited():  # or time could run out on half a model
            self.inner.follow(rents, solution)
            self._finish()
        self.changes.accept()

    def _solution_in(self, mpcc: Mpcc) -> tuple[Any, float]:
        solution = self.inner.solution().with_checks(*price_checks(self.inner.policies))
        return solution, hourly_errors(solution, hourly.scales_of(self.request, solution.rents)).largest

    def confirmed(self) -> tuple[hourly.HourlyRequest, HourlySolution]:
        """The model's answer, after the hours have been dispatched along it."""
        held, error = self.held_solution()
        self.changes.require_all_carried()
        request = prepare_hourly(self.request.market.scenario, self.present_settings())
        search = hourly.Search(replace(request, neighbour=held), self._search.dispatcher)
        search.lay_fine_times()
        found = search.confirmed()
        change = change_between(found, held)
        check = Check("change from the model", change, _ALLOWANCE * max(error, request.tolerance), _STALE)
        note = (
            "The hours were dispatched again along the model's values, and the result was solved from them. "
            f"Their capacities differ by at most {change:.1e} of themselves."
        )
        return request, carried_over(held, found, check, note)
