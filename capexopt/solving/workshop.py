"""What capexopt keeps beside a model that it has handed out, to solve and check it after changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import progress
from capexopt.equations.market import SAME_TIME, as_dates
from capexopt.equations.solution import Check, Solution
from capexopt.errors import InfeasibleError, ScenarioError, SolveError
from capexopt.ipopt.mpcc import ACCURACY, Mpcc, NotConverged
from capexopt.methods import collocation, hjb_fp
from capexopt.methods.compression import FEW_COHORTS
from capexopt.methods.status import ipopt_status, price_checks, solve_mpcc
from capexopt.model import unimposed
from capexopt.model.arrays import read, write
from capexopt.model.block_notes import block_notes
from capexopt.model.blocks import Block, NamedBlock, named
from capexopt.model.changes import Changes
from capexopt.model.nlp import Nlp, state_objective
from capexopt.model.survey import Survey, survey
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

_INSIDE = 0.01  # scaled: how far the pairs start from zero, which is where IPOPT would push them anyway
_SOLVED = 1e-5  # scaled: what a solver at its default settings may leave of the equations and products
_EXACT = 1e-7  # a side of a pair that is farther from zero than this is sharpened before the checks
_SOLVE_FIRST = 'Run pyomo.environ.SolverFactory("capexopt").solve(model) first.'


class Workshop:
    request: Any
    start: Any  # the answer by which the mesh was laid, if there was one

    def __init__(self, scenario: Scenario, settings: Settings, model: Any) -> None:
        self.settings, self.model = settings, model
        self.route: str | None = None  # by which capexopt's solver last solved it
        self.iterations = 0
        self._notes: list[str] = []
        self._solved_values = np.empty(0)
        self._solved_for: Any = None
        self.level: hjb_fp.Level | None = None
        self.inner = self._laid_out(scenario)
        self.inner.policies.totals  # noqa: B018  it adds model.market
        self._finish()
        self.changes = Changes(model, self.inner.policies.own)
        self._move_inside()

    def __deepcopy__(self, memo: Any) -> None:
        """It knows the model's parts by their identity, so a copy of the model is a plain NLP."""

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return type(None), ()

    def _laid_out(self, scenario: Scenario) -> Any:
        self.method, self.request = prepare(scenario, self.settings)
        return self._on_grid() if self.method.name == "hjb-fp" else self._collocated()

    def _survey(self, block: NamedBlock) -> Survey:
        return survey(self.request.market, self.request.scales, [block])

    def _count_cohorts(self, market: Any) -> int:
        return len(market.cohorts)

    def _collocated(self) -> Any:
        """Each whole year is an edge, so that a block that is added later can name it."""
        request, market = self.request, self.request.market
        dates = as_dates([*request.survey.dates, *np.arange(market.horizon)], market.end)
        self.request = request = replace(request, survey=replace(request.survey, dates=dates))
        try:
            self.start = solution = collocation.solve(request)
        except (InfeasibleError, NotConverged):
            if len(market.cohorts) > FEW_COHORTS:
                raise
            self.start, self._fleet_checks = None, []  # such blocks are the ones that most need a look
            return collocation.model_on(
                request, market.cohorts, collocation.first_mesh(request), None, self.model
            )
        assert solution.paths is not None
        self._fleet_checks = [check for check in solution.checks if check.name == "cohort error"]
        return collocation.model_on(request, solution.paths.cohorts, solution.mesh, solution, self.model)

    def _on_grid(self) -> Any:
        found, solution = hjb_fp.finest(self.request, lambda level: level.solution)
        if not (accuracy := solution.checks[-1]).passed:
            raise SolveError(accuracy.advice)
        self.level = hjb_fp.Level(self.request, found.shape, found.pilot, self.model)
        self.level.model.state_producers(self.level.grid, self.level.iteration.state)
        self._fleet_checks = []
        return self.level.model

    def _finish(self) -> None:
        self.inner.state_pairs()
        state_objective(self.model, self.inner.pairs, self.inner.policies)

    def _move_inside(self) -> None:
        sides = [side for pair in (*self.inner.pairs, *self.inner.policies.pairs) for side in pair]
        write(sides, np.maximum(read(sides), 0) + _INSIDE)
        self.model.softness.set_value(self.inner.policies.usual_softness)

    def add(self, build: Block) -> None:
        self.update()
        policies, request = self.inner.policies, self.request
        block = named(build, [each.name for each in policies.blocks], "the block")
        found = self._survey(block)
        unknown = found.dates[np.abs(found.dates[:, None] - request.survey.dates).min(axis=1) > SAME_TIME]
        needs = [f"the date {date:g}" for date in unknown[:3]]
        needs += [f"a jump at {date:g}" for date in sorted(set(found.jumps) - set(request.survey.jumps))[:3]]
        market = request.market.with_groups((*request.survey.groups, *found.groups))
        has_more_cohorts = self._count_cohorts(market) > self._count_cohorts(request.market)
        if has_more_cohorts or (found.groups and self._fleet_checks):
            needs.append("a group of its own")
        if needs:
            raise ScenarioError(
                f"block {block.name} needs {' and '.join(needs)}, which this model was not laid out for. "
                "Pass it to capexopt.build among the blocks."
            )
        with policies.all_or_nothing(block.name):
            policies.add([block])
        self.request = replace(request, blocks=list(policies.blocks), market=market)
        if self.level is None:
            self.inner.state_producers(self.start)
        else:
            self.level.restart(self.level.solution)
            self.inner.state_producers(self.level.grid, self.level.iteration.state)
        self._finish()
        self.changes.accept()
        self._move_inside()

    def update(self) -> None:
        """Take in what the user has put on the model since, and refuse what cannot be honoured."""
        self.changes.require_same_structure()
        if added := self.changes.new_components():
            with self.inner.policies.all_or_nothing(None):
                self.inner.policies.adopt(added)
            self._finish()
            self.changes.accept()

    def nlp(self) -> Nlp:
        self.update()
        return Nlp.of(self.model, self.inner.pairs, self.inner.policies, sectors=self._sectors())

    def _sectors(self) -> list[Any]:
        return [self.inner] if self.level is None else []

    def solve(self, route: str) -> Mpcc:
        """By IPOPT, from the model's values. After a failure they are as they were."""
        before, nlp = progress.count_iterations(), self.nlp()
        with _restoring(nlp, always=False):
            if self.level is None:
                mpcc = Mpcc(nlp, route)
                self._notes = solve_mpcc(mpcc, self.inner.policies, warm=True)
            else:
                self.level.request = replace(self.request, route=route)
                self.level.restart(self.level.solution)
                self.level.prepare_for_ipopt()
                self.inner.start_from(self.level.iteration.state)
                self.inner.update_shorthands()
                mpcc, self._notes = self.level.finish_by_ipopt(), [hjb_fp.STARTED]
            unimposed.require_constants(self.inner.policies.own)
            unimposed.require_bounds(self.inner.policies.own)
            _require_bounds(nlp)
        self.route, self.iterations = route, progress.count_iterations() - before
        self._solved_values, self._solved_for = read(nlp.variables), self.changes.present()
        return mpcc

    def held_solution(self) -> tuple[Any, float]:
        """The solution in the model, with the checks that only it can make, and the error of its mesh."""
        self.changes.require_same_statements(with_objective=False)
        nlp = self.nlp()
        mpcc = Mpcc(nlp, self.request.route)
        violation = max(mpcc.violation(), _unmet_conditions(nlp))
        if not violation <= _SOLVED:
            raise SolveError(
                f"the model is not solved: its values miss its scaled equations by {violation:.2g}. "
                + _SOLVE_FIRST
            )
        _require_bounds(nlp)
        if not np.array_equal(read(nlp.variables), self._solved_values):  # another solver has been at work
            self.route, self.iterations, self._notes = None, 0, []
        elif nlp.goal is not None and self.changes.present() != self._solved_for:  # no equation shows that
            raise SolveError(f"the regulator chose before the model was changed. {_SOLVE_FIRST}")
        checks, notes = [Check("model equations", violation, _SOLVED, "")], list(self._notes)
        with _restoring(nlp, always=True):
            if mpcc.unpaired() > _EXACT / 10 or (self.route is None and violation > _EXACT / 100):
                notes += self._sharpen(mpcc)
                checks.append(ipopt_status(mpcc.last))
            solution, error = self._solution_in(mpcc)
        return solution.with_checks(*checks).with_notes(*notes, *block_notes(self.inner.policies)), error

    def _solution_in(self, mpcc: Mpcc) -> tuple[Any, float]:
        if self.level is not None:
            return self._grid_solution(self.level)
        solution = collocation.sharp_solution(self.request, self.inner, mpcc)
        solution = solution.with_checks(*price_checks(self.inner.policies), *self._fleet_checks)
        return solution, collocation.errors_of(self.request, solution).largest

    def _sharpen(self, mpcc: Mpcc) -> list[str]:
        accuracy = ACCURACY if self.level is None else 2 * self.level.accuracy
        if not (mpcc.newton(accuracy=accuracy) or (self.level is None and mpcc.sharpen())):
            raise SolveError(
                "the model's values are near a solution, but its pairs could not be made exact from them. "
                'Solve it more accurately, or with SolverFactory("capexopt").'
            )
        return [
            "The solver left both sides of some pairs just above zero, "
            "so IPOPT made them exact before the checks."
        ]

    def _grid_solution(self, level: hjb_fp.Level) -> tuple[Solution, float]:
        solution = level.solution_in_model()
        request = prepare(self.request.market.scenario, self.present_settings())[1]
        coarse = hjb_fp.Level(request, level.shape / 2, level.pilot).solution
        accuracy = hjb_fp.discretisation_error(request, solution, coarse)
        return solution.with_checks(accuracy), accuracy.value

    def has_stale_checks(self) -> bool:
        """Whether cohorts or a grid were chosen for a model that has changed since."""
        return bool(self._fleet_checks or self.level) and self.changes.any()

    def present_settings(self) -> Settings:
        """With blocks that bring the user's changes along when they are built again."""
        self.update()
        own = self.inner.policies.blocks[len(self.request.market.policies) :]
        return replace(self.settings, blocks=tuple(self.changes.applied_to(block) for block in own))


def carried_over(held: Any, found: Any, check: Check, note: str) -> Any:
    """An answer that was solved again from the one `held` in a model, with what only that one has."""
    added = tuple(row for row in held.variables if row[0] == "added")
    own = [each for each in held.checks if each.name == "model equations"]
    found = replace(found, variables=(*found.variables, *added))
    return found.with_checks(*own, check).with_notes(*held.notes, note)


@contextmanager
def _restoring(nlp: Nlp, always: bool) -> Iterator[None]:
    variables = [*nlp.variables, *nlp.decisions, nlp.softness]
    values, restore = read(variables), True
    try:
        yield
        restore = always
    finally:
        if restore:
            write(variables, values)


def _unmet_conditions(nlp: Nlp) -> float:
    gaps = [0.0]
    for row in nlp.conditions:
        value = pyo.value(row.body)
        gaps += [row.lb - value if row.has_lb() else 0.0, value - row.ub if row.has_ub() else 0.0]
    return max(gaps)


def _require_bounds(nlp: Nlp) -> None:
    """The model's own variables have no bounds but zero. One that the user adds has no price."""
    for variable in nlp.variables:
        low, high = variable.bounds
        broken = (low is not None and variable.value < low - _SOLVED) or (
            high is not None and variable.value > high + _SOLVED
        )
        if broken and id(variable) not in nlp.scales:
            raise ScenarioError(
                f"the bound on {variable.name} binds and has no price, "
                "so it would overdetermine the equilibrium. "
                "State it in a block with market.charge or market.reward, and pass that to model.add_block."
            )
