"""The hourly equilibrium: Newton's method around the dispatch.

IPOPT solves the game with rents that are linear in the state, the hours are dispatched again along its
answer, and so on until the state hardly moves. Then dispatches at other times, made at the answer's own
state, must give the same answer.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from capexopt import progress
from capexopt.checks.hidden_builders import hidden_orders
from capexopt.checks.hourly import (
    against_fresh_rents,
    best_response,
    change_between,
    gains_by_element,
    hourly_errors,
    misvalued_closings,
    unseen_rents,
    where_caps_turn,
)
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import ENDS, inside, joined, subdivided
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.market import as_dates
from capexopt.equations.rents import Rents, Sample
from capexopt.equations.solution import Check
from capexopt.errors import SolveError
from capexopt.ipopt.mpcc import Mpcc, NotConverged
from capexopt.mesh.radau import Mesh
from capexopt.mesh.refinement import Refinement
from capexopt.methods.bends import Bends, Way, has_cross_bends, own_bends_only
from capexopt.methods.collocation import switches_of
from capexopt.methods.compression import idle_producers
from capexopt.methods.dispatch_times import (
    RADAU,
    cut_where_at_fault,
    halved_where_shares_bind,
    other_fractions,
    rent_edges,
    sample_of_hours,
)
from capexopt.methods.dispatching import Dispatcher
from capexopt.methods.hourly_request import HourlyRequest, model_on, scales_of
from capexopt.methods.safeguards import State
from capexopt.methods.status import ipopt_status, price_checks, solve_mpcc
from capexopt.methods.switches import through_switches
from capexopt.model.block_notes import block_notes
from capexopt.model.hourly import HourlyModel
from capexopt.model.nlp import Nlp
from capexopt.scenario.policies.renewable_share import RenewableShare

TOLERANCE = 2e-3
_log = logging.getLogger("capexopt")
_DEGREE = 3
_COARSE_YEARS, _FINE_YEARS = 7.0, 2.5  # the longest elements of dispatches: for a first guess, and then
_SAMPLE_LEEWAY, _GUESS_LEEWAY = 0.2, 0.15  # the moves at which some days, and then few times, have served
# In tolerances, how far the state may lie from its dispatches, after each failed check. Linear rents err by
# the square of that, so it can start wide, but beside a sharp bend even a tolerance is too far. Market power
# rests on slopes, which err by the distance itself.
_LEEWAYS, _LEEWAYS_WITH_POWER = (10, 2, 1, 0.3, 0.1), (3, 1, 1, 0.3, 0.1)
_SHOWN_LEEWAY = 0.1  # tolerances: reported prices are not corrected for a move, and can fall in stairs
_BEND_WIDTH = 0.01  # of a capacity: most slopes are smoothed over so much, so a rough answer needs no finer
_STALE = 3  # tolerances: if the state lay further from its dispatches, a failed check is put down to that
_EAGER = 3  # a round costs as much as many dispatches, so it renews all that moved a third of the leeway
MOST_ROUNDS = 40  # of Newton's method on one set of times
_QUICK = 6  # rounds in which most markets settle. Any other is worth more dispatches at each time
_PATIENCE = 5  # rounds that bring the state no nearer to its dispatches, before the fresh ones are asked
_STILL = 0.1  # tolerances: if a round moves capacity by less, only prices are left to move
_UNRESOLVED = 0.1  # no kink explains so large an error: the mesh misses a whole boom
_MOST_REFINEMENTS = 10
_MUCH_GAIN = 0.1  # of all that producers could gain: an element with more is cut
_SPIKE_YEARS = 0.25  # the longest element that holds such a spike
_GROWN = 2  # the times handed on in a sweep only grow in number, so past this multiple they are laid anew
_FIRST_COHORTS, _MOST_COHORTS = 6, 96  # in each fleet, beside its groups
_LEFT = 1 / 4  # of the error after doubling the cohorts: each is a mean, so it errs by its width squared
_FEW_HOURS = (
    "The likely cause is a rent that is earned in very few hours. "
    "Raise price.elasticity, use more hours, or give flat supplies a spread."
)
_FLAT_OPTIMUM = (
    " A regulator's choice also keeps moving if its objective is nearly flat. Allow a tolerance such as "
    "0.02, or fix its variables and compare a few values."
)
UNSETTLED = f"the equilibrium and the dispatch did not settle. {_FEW_HOURS} Or allow a larger tolerance."


class Unsettled(SolveError):
    """The rounds of dispatch and IPOPT ran out."""


class Search:
    """One solve. It owns the dispatches, the mesh and the cohorts, and improves each in turn."""

    def __init__(self, request: HourlyRequest, dispatcher: Dispatcher) -> None:
        self.request, self.market, self.dispatcher = request, request.market, dispatcher
        self.solution, self.cohort_count = request.neighbour, _FIRST_COHORTS
        self.first_state: State = self.market.first_state
        self.edges, self.fractions = rent_edges(self.market, request.survey.dates, _COARSE_YEARS), RADAU
        self.mesh: Mesh | None = None
        self._idle: list[np.ndarray | None] = [None] * len(self.market.markets)  # by technology and producer
        self.notes: list[str] = []
        self._bends = Bends(self.market, dispatcher.hours)

    def _bent(self, rents: Rents, near: HourlySolution | None, way: Way, narrowest: float) -> Rents:
        """Market power needs bends under a regulator, or once it is slow to settle. They cost dispatches."""
        if near is None or not self.market.game.market_power:
            return rents
        if self.request.survey.regulated:
            return self._bends.to_choose(rents, near)
        return way(self._bends, rents, near, narrowest) if self.dispatcher.careful else rents

    def cohorts(self) -> list[Cohorts]:
        fleets = [each.cohorts for each in self.market.markets]
        return [
            fleet.compressed(len(np.unique(fleet.groups)) - 1 + self.cohort_count, idle)
            for fleet, idle in zip(fleets, self._idle, strict=True)
        ]

    def rough(self, leeway: float) -> HourlySolution:
        """On few times, with smoothed dispatches and no regard to the mesh."""
        self.dispatcher.smoothed = True
        try:
            return self.settle(leeway, mesh_tolerance=np.inf)
        finally:
            self.dispatcher.smoothed = False

    def lay_fine_times(self) -> None:
        """Those of a neighbour's last dispatches, and its mesh, if they have the edges that are needed."""
        edges = rent_edges(self.market, self.request.survey.dates, _FINE_YEARS)
        self.edges, self.mesh = halved_where_shares_bind(self.market, edges, self.solution), None
        fresh = self.solution.fresh if self.solution else None
        if fresh and np.isin(edges, fresh.edges).all() and len(fresh.edges) <= _GROWN * len(self.edges):
            assert self.solution is not None
            self.edges, self.fractions = np.union1d(self.edges, fresh.edges), fresh.fractions
            if len(self.solution.mesh.edges) <= _GROWN**3 * len(self.edges):
                self.mesh = self.solution.mesh

    def settle(self, leeway: float, mesh_tolerance: float) -> HourlySolution:
        """Dispatch and solve in turn, until the mesh is fine enough and no state moves by `leeway`.

        It also ends where more rounds on these times would not help. The fresh dispatches judge either way.
        """
        self.mesh, moves = self._mesh_through(self.edges), list[float]()
        tolerance = self.request.tolerance
        renewed = max(leeway / _EAGER, min(leeway, tolerance))
        for _ in range(MOST_ROUNDS):
            self.dispatcher.careful |= len(moves) >= _QUICK
            last = self.solution
            rents = self.dispatcher.rents(
                self.edges, self.fractions, last.bid_state if last else self.first_state, renewed
            )
            rents = self._bent(rents, last, Bends.to_approach, min(leeway, _BEND_WIDTH))
            self.model, self.solution = self.solved_with(rents)
            fine_enough = mesh_tolerance == np.inf or self._refine_mesh(self.solution, mesh_tolerance)
            moves.append(self.dispatcher.moved(rents, self.solution.bid_state))
            _log.debug("%d dispatches so far: the state moved by %.2g", self.dispatcher.count, moves[-1])
            stalled = len(moves) > 2 * _PATIENCE and min(moves[-_PATIENCE:]) > 0.8 * min(moves[:-_PATIENCE])
            still = (
                len(moves) > 2
                and last is not None
                and change_between(self.solution, last) < _STILL * tolerance
            )
            if fine_enough and (moves[-1] <= leeway or stalled or still):
                return self.solution
        self.model.standards.require_met()
        raise Unsettled(UNSETTLED)

    def solved_with(self, rents: Rents) -> tuple[HourlyModel, HourlySolution]:
        if has_cross_bends(rents):
            with suppress(NotConverged):
                return self._solved_with(rents)
            rents = own_bends_only(rents)
        return self._solved_with(rents)

    def _solved_with(self, rents: Rents) -> tuple[HourlyModel, HourlySolution]:
        assert self.mesh is not None
        progress.tick(f"IPOPT: {len(self.mesh.edges) - 1} elements")
        model = model_on(self.request, self.cohorts(), self.mesh, rents, self.solution)
        mpcc = Mpcc(
            Nlp.of(model.model, model.pairs, model.policies, sectors=model.sectors), self.request.route
        )
        self.notes += solve_mpcc(mpcc, model.policies, self.solution is not None, self.request.ways)
        self.status = ipopt_status(mpcc.last)
        return model, model.solution()

    def _mesh_through(self, edges: np.ndarray) -> Mesh:
        """Each element of the dispatches is halved, and earlier refinement is kept.

        The bends that a date leaves one lifetime later get edges only where refinement asks for them:
        with several technologies they are many, and IPOPT's time grows with the cube of their number.
        """
        dates = as_dates([*edges, *self.market.order_deadlines()], self.market.end)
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
        self.mesh = Refinement(trusts_kinks=errors.largest < _UNRESOLVED).next(
            mesh,
            2 * errors.on(mesh.edges) / tolerance,
            np.concatenate(switches),
            self.model.policies.junctions(),
            apart=np.sqrt(tolerance) / max(each.speed for each in scales),
            thin=False,
        )
        return False

    def _refine_where_producers_gain(self, solution: HourlySolution) -> None:
        """With little crowding, an error in u that hardly moves capacity can still be worth much.

        An order's u is read where it arrives, so under a lead time the error may lie there.
        """
        assert self.mesh is not None
        gain, edges = gains_by_element(solution, solution.rents), solution.mesh.edges
        much = gain.max(axis=0) > _MUCH_GAIN * gain[0].sum()
        cuts = subdivided(edges, np.where(much, Refinement.most_parts, 1))
        self.mesh = replace(self.mesh, edges=joined(self.mesh.edges, [cuts]))

    def _refine_where_plants_close(self, solution: HourlySolution) -> None:
        """A plant that closes within the spike of a share's price is valued wrongly, unless on an edge."""
        assert self.mesh is not None
        if self.market.of_kind(RenewableShare):
            closings = misvalued_closings(solution, self.request.tolerance)
            brief = np.diff(self.mesh.edges)[np.searchsorted(self.mesh.edges, closings) - 1] < _SPIKE_YEARS
            self.mesh = replace(self.mesh, edges=joined(self.mesh.edges, [closings[brief]]))

    def confirmed(self) -> HourlySolution:
        """The answer with its checks against other dispatches and more cohorts, which may have failed."""
        tolerance = self.request.tolerance
        leeways = _LEEWAYS_WITH_POWER if self.market.game.market_power else _LEEWAYS
        for attempt in range(_MOST_REFINEMENTS):
            leeway = tolerance * leeways[min(attempt, len(leeways) - 1)]
            settled = self._with_enough_cohorts(leeway)
            solution, self.solution = self._against_fresh_dispatch(settled, min(leeway, tolerance))
            checks = solution.checks[len(settled.checks) :]
            _log.debug("with fresh dispatches: %s", {each.name: f"{each.value:.2g}" for each in checks})
            if all(each.passed for each in checks):
                break
            self.dispatcher.careful |= attempt > 0
            if not checks[-1].passed:
                self._refine_where_producers_gain(solution)
            self._refine_where_plants_close(solution)
            if not attempt and self.dispatcher.moved(solution.rents, solution.bid_state) > _STALE * tolerance:
                self.fractions = other_fractions(self.fractions)  # the fresh dispatches are the better ones
            else:
                self.edges = cut_where_at_fault(solution, self.solution, tolerance)
            self.edges = as_dates([*self.edges, *unseen_rents(solution, tolerance)], self.market.end)
        assert solution.fresh is not None
        dispatches = self.dispatcher.kept([*solution.rents.times, *solution.fresh.times])
        solution = replace(solution, shown=self._to_show(solution), dispatches=dispatches)
        reported = through_switches(solution, self.dispatcher, tolerance)
        return replace(solution, reported=reported).with_notes(*self.notes)

    def _with_enough_cohorts(self, leeway: float) -> HourlySolution:
        fleets = [each.cohorts for each in self.market.markets]
        while True:
            solution, model = self.settle(leeway, self.request.tolerance), self.model
            model.standards.require_met()
            solution = solution.with_checks(self.status, *price_checks(model.policies))
            solution = solution.with_notes(*block_notes(model.policies))
            if all(len(few) == len(fleet) for few, fleet in zip(self.cohorts(), fleets, strict=True)):
                return solution
            check = self._cohort_check(solution)
            if check.passed or self.cohort_count >= _MOST_COHORTS:
                return solution.with_checks(check)
            self.cohort_count *= 2

    def _to_show(self, solution: HourlySolution) -> dict[float, Sample]:
        """Dispatches within the horizon at the answer's own state: the fresh ones, and around each date."""
        assert solution.fresh is not None
        dates = as_dates(self.request.survey.dates, self.market.horizon)
        t = np.union1d(solution.fresh.times, inside(dates, ENDS))
        return self._dispatched(solution, t[t < self.market.horizon])

    def _dispatched(self, solution: HourlySolution, t: np.ndarray) -> dict[float, Sample]:
        samples = self.dispatcher.along(t, solution.bid_state(t), _SHOWN_LEEWAY * self.request.tolerance)
        return dict(zip(t.tolist(), samples, strict=True))

    def _cohort_check(self, solution: HourlySolution) -> Check:
        count = self.cohort_count
        in_stairs = any(each.cohorts.differ_in_costs for each in self.market.markets)  # see `over_fleet`
        self.cohort_count = min(count * (4 if in_stairs else 2), 2 * _MOST_COHORTS)
        self._idle = [
            idle_producers(solution.accounts_of(k), part) if each.cohorts.differ_in_costs else None
            for k, (each, part) in enumerate(zip(self.market.markets, solution.parts, strict=True))
        ]
        error = change_between(self.solved_with(solution.rents)[1], solution) / (1 - _LEFT)
        for k, part in enumerate(solution.parts):
            error = max(error, hidden_orders(solution.accounts_of(k), part, self.market.least_capacity))
        self.cohort_count = count
        advice = "The fleets need more cohorts than are allowed. Allow a larger tolerance."
        return Check("cohort error", error, self.request.tolerance, advice)

    def _against_fresh_dispatch(
        self, solution: HourlySolution, leeway: float
    ) -> tuple[HourlySolution, HourlySolution]:
        """The solution with their checks, and the one that rents from dispatches at other times give."""
        fractions, tolerance = other_fractions(self.fractions), self.request.tolerance
        fresh = self.dispatcher.afresh(self.edges, fractions, solution.bid_state, leeway)
        judged = self._bent(fresh, solution, Bends.to_judge, tolerance)
        with_fresh = self.solved_with(judged)[1]
        change = change_between(with_fresh, solution)
        advice = "Rents change too sharply in time for the dispatches made. Allow a larger tolerance."
        check = Check("change by a fresh dispatch", change, tolerance, advice)
        dates = as_dates(self.request.survey.dates, self.market.horizon)[:-1]
        probed = self._dispatched(solution, np.union1d(dates, where_caps_turn(solution)))
        solution = replace(solution, fresh=fresh, shown=probed)
        checks = [check, *against_fresh_rents(solution, tolerance)]
        if self.market.game.market_power and all(each.passed for each in checks):  # the search is slow
            checks.append(best_response(solution, scales_of(self.request, solution.rents), tolerance))
        return solution.with_checks(*checks), with_fresh


def solve(request: HourlyRequest) -> HourlySolution:
    search = started(request)
    try:
        return search.confirmed()
    except progress.OutOfTime as error:
        if not search.dispatcher.careful:
            raise
        cause = _FEW_HOURS + _FLAT_OPTIMUM * request.survey.regulated
        raise progress.OutOfTime(f"{error}\nThe dispatch was slow to settle. {cause}") from None


def started(request: HourlyRequest) -> Search:
    """A search that stands near the answer: at a neighbour's, or else at a rough one."""
    market, neighbour = request.market, request.neighbour
    if neighbour is None and len(sample := sample_of_hours(market)) < len(market.scenario.load_mw):
        with suppress(NotConverged, Unsettled):  # the sample only saves time
            guess = Search(request, Dispatcher(market, sample)).rough(_SAMPLE_LEEWAY)
            request = replace(request, neighbour=guess)
    search = Search(request, Dispatcher(market, earlier=neighbour.dispatches if neighbour else None))
    if neighbour is None:
        search.rough(_GUESS_LEEWAY)
    search.lay_fine_times()
    return search
