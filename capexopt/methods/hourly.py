"""The hourly equilibrium: Newton's method around the dispatch.

IPOPT solves the game with rents that are linear in the state,
the hours are dispatched again along its answer,
and so on until no state moves. Then dispatches at other times must give the same answer.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from capexopt import limits, progress
from capexopt.checks.hourly import change_between, hourly_errors
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import inside, joined, subdivided
from capexopt.equations.hourly import LEAST_CAPACITY, HourlyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents, Sample
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Check
from capexopt.errors import SolveError
from capexopt.ipopt.mpcc import Mpcc, NotConverged
from capexopt.mesh.radau import Mesh
from capexopt.mesh.refinement import Refinement, echoed
from capexopt.methods.collocation import switches_of
from capexopt.methods.dispatching import (
    FRESH_TIMES,
    SOLVER_TIMES,
    Dispatcher,
    rent_edges,
    sample_of_hours,
)
from capexopt.methods.status import ipopt_status, price_checks, solve_mpcc
from capexopt.model.blocks import NamedBlock
from capexopt.model.hourly import HourlyModel
from capexopt.model.nlp import Nlp
from capexopt.model.survey import Survey
from capexopt.scenario.policies.renewable_share import RenewableShare

TOLERANCE = 2e-3
_log = logging.getLogger("capexopt")
_DEGREE = 3
_COARSE_YEARS, _ROUGH_LEEWAY = 7.0, 0.03  # of the first elements, and the move at which they have served
_FINE_YEARS = 2.5
MOST_ROUNDS = 40  # of Newton's method on one set of times
_MOST_REFINEMENTS = 5
_AT_FAULT = 0.2  # of the largest: an element whose fresh rents differ by more is halved
_FIRST_COHORTS, _MOST_COHORTS = 6, 96  # in each fleet, beside its groups
_LEFT = 1 / 3  # of the change from half as many cohorts
UNSETTLED = (
    "the equilibrium and the dispatch did not settle. The likely cause is a rent that is earned in very few "
    "hours. Raise price.elasticity, use more hours, or allow a larger tolerance."
)


class Unsettled(SolveError):
    """The rounds of dispatch and IPOPT ran out."""


@dataclass(frozen=True)
class HourlyRequest:
    market: HourlyMarket
    tolerance: float
    blocks: list[NamedBlock]
    survey: Survey
    route: str
    neighbour: HourlySolution | None = None


def scales_of(request: HourlyRequest, rents: Rents) -> list[Scales]:
    least, state = LEAST_CAPACITY * request.market.mean_load, rents.curve("state")
    markets = (
        each.facing(rents, state).paying(each.own_part(request.survey.transfers))
        for each in request.market.markets
    )
    return [Scales.of(market, least) for market in markets]


def model_on(
    request: HourlyRequest,
    cohorts: list[Cohorts],
    mesh: Mesh,
    rents: Rents,
    earlier: HourlySolution | None,
    model: Any = None,
) -> HourlyModel:
    if len(mesh.times) * sum(map(len, cohorts)) > limits.COLLOCATION_POINTS:
        raise SolveError("the mesh would be past the limit for so many producers. Allow a larger tolerance.")
    scales, survey = [each.for_newton() for each in scales_of(request, rents)], request.survey
    return HourlyModel(
        request.market,
        cohorts,
        mesh,
        scales,
        rents,
        request.blocks,
        survey.dates,
        survey.jumps,
        earlier,
        model,
    )


class Search:
    """One solve. It owns the dispatches, the mesh and the cohorts, and improves each in turn."""

    def __init__(self, request: HourlyRequest, hours: Any = slice(None)) -> None:
        self.request, self.market = request, request.market
        self.dispatcher = Dispatcher(request.market, hours)
        self.solution, self.cohort_count = request.neighbour, _FIRST_COHORTS
        self.mesh: Mesh | None = None
        self.notes: list[str] = []

    def cohorts(self) -> list[Cohorts]:
        fleets = [each.cohorts for each in self.market.markets]
        return [fleet.compressed(len(np.unique(fleet.groups)) - 1 + self.cohort_count) for fleet in fleets]

    def rough(self) -> HourlySolution:
        """On few times, and with no regard to the mesh."""
        edges = rent_edges(self.market, self.request.survey.dates, _COARSE_YEARS)
        solution = self.settle(edges, _ROUGH_LEEWAY, mesh_tolerance=np.inf)
        self.mesh = None
        return solution

    def settle(self, edges: np.ndarray, leeway: float, mesh_tolerance: float) -> HourlySolution:
        """Dispatch and solve in turn, until no state moves by `leeway` and the mesh is fine enough."""
        self.mesh, fine_enough = self._mesh_through(edges), False
        for _ in range(MOST_ROUNDS):
            state = self.solution.bid_state if self.solution else self.market.first_state
            rents, moved = self.dispatcher.rents(edges, SOLVER_TIMES, state, leeway)
            _log.debug("%d dispatches so far: the state moved by %.2g", self.dispatcher.count, moved)
            if moved <= leeway and fine_enough and self.solution is not None:
                return self.solution
            self.model, self.solution = self.solved_with(rents)
            fine_enough = mesh_tolerance == np.inf or self._refine_mesh(self.solution, mesh_tolerance)
        self.model.standards.require_met()
        raise Unsettled(UNSETTLED)

    def solved_with(self, rents: Rents) -> tuple[HourlyModel, HourlySolution]:
        assert self.mesh is not None
        progress.tick(f"IPOPT: {len(self.mesh.edges) - 1} elements")
        model = model_on(self.request, self.cohorts(), self.mesh, rents, self.solution)
        mpcc = Mpcc(Nlp.of(model.model, model.pairs, model.policies), self.request.route)
        self.notes += solve_mpcc(mpcc, model.policies, warm=self.solution is not None)
        self.status = ipopt_status(mpcc.last)
        return model, model.solution()

    def _mesh_through(self, edges: np.ndarray) -> Mesh:
        """Each element of the dispatches is halved, and earlier refinement is kept."""
        paid = (each.paying(each.own_part(self.request.survey.transfers)) for each in self.market.markets)
        dates = joined(edges, [echoed(each, self.request.survey.dates) for each in paid])
        inner = subdivided(edges, 2) if self.mesh is None else self.mesh.edges
        room = 1e-3 * np.diff(edges).min()
        return Mesh(
            _DEGREE, dates, np.union1d(dates, inner[np.abs(inner[:, None] - dates).min(axis=1) > room])
        )

    def _refine_mesh(self, solution: HourlySolution, tolerance: float) -> bool:
        """Whether the mesh was fine enough. If not, the next round has a finer one."""
        mesh, scales = solution.mesh, scales_of(self.request, solution.rents)
        errors = hourly_errors(solution, scales)
        _log.debug("%d elements: error %.2g", len(mesh.edges) - 1, errors.largest)
        if errors.largest <= tolerance:
            return True
        switches = [
            switches_of(solution.seen_by(k), part.paths)
            for k, part in enumerate(solution.parts)
            if part.paths
        ]
        junctions = [self.model.policies.junctions()]
        self.mesh = Refinement().next(
            mesh,
            2 * errors.on(mesh.edges) / tolerance,
            np.concatenate(switches),
            np.concatenate([np.empty((0, 2)), *junctions]),
            apart=np.sqrt(tolerance) / max(each.speed for each in scales),
            thin=False,
        )
        return False

    def confirmed(self) -> HourlySolution:
        tolerance, fleets = self.request.tolerance, [each.cohorts for each in self.market.markets]
        edges = self._halved_where_shares_bind(
            rent_edges(self.market, self.request.survey.dates, _FINE_YEARS)
        )
        for _ in range(_MOST_REFINEMENTS):
            solution, model = self.settle(edges, tolerance, tolerance), self.model
            model.standards.require_met()
            checks = [self.status, *price_checks(model.policies)]
            if any(len(few) < len(fleet) for few, fleet in zip(self.cohorts(), fleets, strict=True)):
                checks.append(self._cohort_check(solution))
                if not checks[-1].passed and self.cohort_count < _MOST_COHORTS:
                    self.cohort_count *= 2
                    continue
            solution = self.against_fresh_dispatch(solution)
            if solution.checks[-1].passed:
                break
            edges = _halved_where_at_fault(solution)
        solution = replace(solution, shown=self._to_show(solution))
        return solution.with_checks(*checks).with_notes(*self.notes, *model.policies.notes())

    def _halved_where_shares_bind(self, edges: np.ndarray) -> np.ndarray:
        """A share fixes capacity, so its price follows the curvature of yields in time,
        and needs more of them.
        """
        t, binds = inside(edges, np.linspace(0, 1, 9)), np.zeros(len(edges) - 1, int)
        for transfer in self.solution.transfers if self.solution else ():
            if transfer.policy in self.market.of_kind(RenewableShare):
                binds |= (transfer.flow(t) > 0).any(axis=1) & (edges[:-1] < self.market.horizon)
        return np.unique(np.round(subdivided(edges, 1 + binds), 9))

    def _to_show(self, solution: HourlySolution) -> dict[float, Sample]:
        """The dispatches within the horizon at the answer's own state, with one more just after each date."""
        edges = solution.rents.edges
        made = [inside(edges, fractions).ravel() for fractions in (SOLVER_TIMES, FRESH_TIMES)]
        t = np.union1d(np.concatenate(made), self.request.survey.dates)
        t = t[t < self.market.horizon]
        samples, _ = self.dispatcher.along(t, solution.bid_state(t), self.request.tolerance)
        return dict(zip(t.tolist(), samples, strict=True))

    def _cohort_check(self, solution: HourlySolution) -> Check:
        self.cohort_count *= 2
        error = change_between(self.solved_with(solution.rents)[1], solution) / (1 - _LEFT * 3 / 4)
        self.cohort_count //= 2
        advice = "The fleets need more cohorts than are allowed. Allow a larger tolerance."
        return Check("cohort error", error, self.request.tolerance, advice)

    def against_fresh_dispatch(self, solution: HourlySolution) -> HourlySolution:
        """With how far capacity moves if the rents are taken from dispatches at other times."""
        leeway = self.request.tolerance
        fresh, _ = self.dispatcher.rents(solution.rents.edges, FRESH_TIMES, solution.bid_state, leeway)
        self.solution, self.mesh = solution, solution.mesh
        change = change_between(self.solved_with(fresh)[1], solution)
        _log.debug("with a fresh dispatch capacity changes by %.2g", change)
        advice = "Rents change too sharply in time for the dispatches made. Allow a larger tolerance."
        check = Check("change by a fresh dispatch", change, self.request.tolerance, advice)
        return replace(solution, fresh=fresh).with_checks(check)


def _halved_where_at_fault(solution: HourlySolution) -> np.ndarray:
    rents, fresh, count = solution.rents, solution.fresh, len(solution.parts)
    assert fresh is not None
    t = rents.edges[:-1, None] + np.diff(rents.edges)[:, None] * fresh.fractions
    local, state = rents.at(t), list(np.moveaxis(solution.state(t), -1, 0))
    missed = [
        np.abs(fresh.values("gradient")[..., k] - local.at_state(k, state)) / market.costs(t).install_cost
        * (solution.parts[k].capacity(solution.parts[k].capacity.x).max() > 0)
        for k, market in enumerate(solution.market.markets[:count])
    ]  # fmt: skip
    fault = np.max(missed, axis=0).mean(axis=1) * np.diff(rents.edges) * solution.market.relevance(t[:, -1])
    return np.unique(np.round(subdivided(rents.edges, 1 + (fault > _AT_FAULT * fault.max())), 9))


def solve(request: HourlyRequest) -> HourlySolution:
    return started(request).confirmed()


def started(request: HourlyRequest) -> Search:
    """A search that stands near the answer: roughly solved on a sample of the days, and then on all."""
    sample = sample_of_hours(request.market)
    if request.neighbour is None and len(sample) < len(request.market.scenario.load_mw):
        with suppress(NotConverged, Unsettled):  # the sample only saves time
            request = replace(request, neighbour=Search(request, sample).rough())
    search = Search(request)
    search.rough()
    return search
