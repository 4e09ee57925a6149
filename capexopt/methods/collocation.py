"""The default for deterministic games: solve the collocation MPCC, refine the mesh, and solve again."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from capexopt import limits, progress
from capexopt.checks.residuals import Errors, complementarity, policy_violations, residuals
from capexopt.checks.valuation import exploitability
from capexopt.checks.verdict import COMPLEMENTARITY
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import crossings
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.scales import CREEP
from capexopt.equations.solution import Solution
from capexopt.errors import InfeasibleError, SolveError
from capexopt.ipopt.mpcc import Mpcc, NotConverged
from capexopt.mesh.radau import Mesh
from capexopt.mesh.refinement import FirstMesh, Refinement
from capexopt.methods.compression import FEW_COHORTS, IsLast, always, never, over_fleet
from capexopt.methods.continuation import FOLLOWED, followed
from capexopt.methods.request import Request
from capexopt.methods.status import BY_COHORT, RESCUED, ipopt_status, price_checks, solve_mpcc
from capexopt.model.block_notes import block_notes
from capexopt.model.collocation import CollocationModel
from capexopt.model.nlp import Nlp
from capexopt.tables.cells import counted

_log = logging.getLogger("capexopt")
_ROUNDS = 25
_THINNING_ROUNDS = 4  # after these, elements are no longer joined, so that refinement cannot go in circles
_MOVING_ROUNDS = 7  # and after these, edges stay where they are and switches get new ones
_LEAST_ROOM = 0.01  # of an element: even then an edge gives way to a switch this near
_SLOW_FALL = 0.3  # of the error in a round: if more is left, the switches that got edges were not its cause
_NO_FALL = 0.9  # and if this much is left, the elements that were cut were not its cause either
_AIM = 0.4  # of the tolerance: once a mesh is refined, room to spare costs less than another round
_ROUGH = 3  # tolerances: an answer within this is start enough for one with more cohorts
_SHORTEST_ELEMENT = 1e-11  # of the whole time; any shorter is lost in rounding
_SMALL_PRODUCERS = 20  # with more, one can profit from errors in u that are too small to move the total
_SHARED_EDGE = 0.3  # switches closer than this·√tolerance, in e-folds, err by less than that on one edge
_CREEPING = 100 * CREEP  # of capacity over the horizon: slower building is the creep of a cap
_ON_THE_WAY = 2e-3  # the tolerance of answers that only lead to the next
_GROWN = 3  # a mesh handed on in a sweep only gains elements, so past this multiple it is laid anew
_MET_BEFORE = (
    "IPOPT met the constraints on a coarse mesh, but found no price for them on a finer one. They may still "
    "be feasible. Allow a larger tolerance, or relax them. For a cap, it also helps if plants wear."
)
_NOT_CONCAVE = (
    "\nLearning, economies of scale and contracts for a term can also leave a market with little crowding "
    "without an equilibrium. Weaken them, or raise technology.crowding."
)
_IN_TURNS = (
    " With a lead time or a lifetime, economies of scale can pay owners to build in turns. Leave out the "
    "economies of scale, or else the lead time and the lifetime."
)


def first_mesh(request: Request) -> Mesh:
    market, tolerance = request.market.paying(request.survey.transfers), request.tolerance
    return FirstMesh.suited_to(tolerance).laid(market, request.scales, request.survey.dates, tolerance)


def model_on(
    request: Request, cohorts: Cohorts, mesh: Mesh, earlier: Solution | None, model: Any = None
) -> CollocationModel:
    elements = len(mesh.edges) - 1
    if elements > limits.MESH_ELEMENTS or len(mesh.times) * len(cohorts) > limits.COLLOCATION_POINTS:
        other = ", or use year tables with fewer entries" * bool(request.market.tables)
        raise SolveError(
            f"the mesh would need {elements:,} elements for {counted(len(cohorts), 'cohort')}, past the "
            f"limit. Allow a larger tolerance{other}."
        )
    progress.tick(f"collocation: {len(cohorts)} cohorts, {elements} elements")
    survey, scales = request.survey, request.scales.for_newton()
    return CollocationModel(
        request.market, cohorts, mesh, scales, request.blocks, survey.dates, survey.jumps, earlier, model
    )


def solve(request: Request) -> Solution:
    mesh, neighbour, fleet = first_mesh(request), request.neighbour, request.market.cohorts
    if neighbour is not None and len(fleet) <= FEW_COHORTS and _can_serve(neighbour.mesh, mesh):
        with suppress(NotConverged):  # too far from its neighbour after all: start cold
            return refine(request, fleet, neighbour.mesh, neighbour)

    def attempt(cohorts: Cohorts, earlier: Solution | None, is_last: IsLast) -> Solution:
        earlier = earlier or request.start
        notes = earlier.notes if earlier else ()
        try:
            solution = refine(request, cohorts, earlier.mesh if earlier else mesh, earlier, is_last)
        except NotConverged as error:
            try:
                start = followed(request, partial(rough, cohorts))
                solution = refine(request, cohorts, start.mesh, start, is_last)
                notes += tuple(note for note in start.notes if note in (RESCUED, BY_COHORT, FOLLOWED))
            except (NotConverged, InfeasibleError):
                raise NotConverged(_explained(error, request)) from None
        return solution.with_notes(*notes)

    with explaining_time_outs(request):
        return over_fleet(request, attempt)


@contextmanager
def explaining_time_outs(request: Request) -> Iterator[None]:
    try:
        yield
    except progress.OutOfTime as error:
        raise progress.OutOfTime(_explained(error, request)) from None


def _explained(error: SolveError, request: Request) -> str:
    market = request.market.paying(request.survey.transfers)
    in_turns = bool(market.plants.has_delays and market.scenario.technology.economies_of_scale)
    return str(error) + _NOT_CONCAVE * market.may_be_non_concave + _IN_TURNS * in_turns


def rough(cohorts: Cohorts, request: Request, earlier: Solution | None) -> Solution:
    mesh = earlier.mesh if earlier else first_mesh(request)
    return refine(replace(request, tolerance=_ON_THE_WAY), cohorts, mesh, earlier, never)


def _can_serve(handed_on: Mesh | None, first: Mesh) -> bool:
    if handed_on is None or len(handed_on.edges) > _GROWN * len(first.edges):
        return False
    return handed_on.degree == first.degree and np.array_equal(handed_on.dates, first.dates)


def refine(
    request: Request, cohorts: Cohorts, mesh: Mesh, earlier: Solution | None, is_last: IsLast = always
) -> Solution:
    """Solve and refine until the residuals are within the tolerance.

    An answer that is not the last may miss it a little, and then holds the mesh that would have come next.
    """
    market, tolerance, notes = request.market, request.tolerance, list[str]()
    history: list[Errors] = []
    for _ in range(_ROUNDS):
        model = model_on(request, cohorts, mesh, earlier)
        mpcc = Mpcc(Nlp.of(model.model, model.pairs, model.policies, sectors=[model]), request.route)
        try:
            notes += solve_mpcc(mpcc, model.policies, earlier is not None, request.ways)
        except InfeasibleError:
            if not history:
                raise
            raise NotConverged(_MET_BEFORE) from None
        earlier = sharp_solution(request, model, mpcc)
        paths, errors = earlier.paths, errors_of(request, earlier)
        assert paths is not None
        _log.debug("%d cohorts on %d elements: error %.2g", len(cohorts), len(mesh.edges) - 1, errors.largest)
        if errors.largest <= tolerance and market.game.producers > _SMALL_PRODUCERS and is_last(earlier):
            excess = exploitability(market.paying(earlier.transfers), earlier, paths) / request.tolerance
            if excess > 1:  # the gain falls with the square of the error
                tolerance = errors.largest / (2 * np.sqrt(excess))
        if errors.largest <= tolerance or np.diff(mesh.edges).min() < _SHORTEST_ELEMENT * market.end:
            break
        history.append(errors)
        mesh = _next_mesh(request, earlier, history, model.policies.junctions(), tolerance)
        if errors.largest <= _ROUGH * request.tolerance and not is_last(earlier):
            earlier = replace(earlier, mesh=mesh)
            break
    assert earlier is not None
    checks = ipopt_status(mpcc.last), *price_checks(model.policies)
    return earlier.with_checks(*checks).with_notes(*notes, *block_notes(model.policies))


def _next_mesh(
    request: Request, solution: Solution, history: list[Errors], junctions: np.ndarray, tolerance: float
) -> Mesh:
    """`history` holds the errors on each mesh so far, of which the solution's own is the last."""
    market, mesh, speed = request.market.paying(solution.transfers), solution.mesh, request.scales.speed
    paths, errors, rounds = solution.paths, history[-1], len(history) - 1
    refinement = Refinement(trusts_kinks=not rounds or errors.largest < _SLOW_FALL * history[-2].largest)
    assert paths is not None
    if rounds >= _MOVING_ROUNDS:
        mesh, refinement = replace(mesh, switches=np.empty(0)), replace(refinement, room=_LEAST_ROOM)
    thin = rounds < (_THINNING_ROUNDS if len(paths.cohorts) <= FEW_COHORTS else 1)
    excess, apart = errors.on(mesh.edges) / (_AIM * tolerance), _SHARED_EDGE * np.sqrt(tolerance) / speed
    if market.may_be_non_concave and rounds and errors.largest > _NO_FALL * history[-2].largest:
        excess = refinement.passed_on(mesh, excess)
    finer = refinement.next(mesh, excess, switches_of(market, paths), junctions, apart, thin)
    turns = np.ravel(solution.spells) + market.order_delay
    elements = np.clip(np.searchsorted(mesh.edges, turns) - 1, 0, len(excess) - 1)
    alone = (np.abs(elements[:, None] - elements) <= 1).sum(axis=1) == 1  # or else a polynomial rings there
    wanted = alone & (excess[elements] > 1) & (np.abs(turns[:, None] - mesh.dates).min(axis=1) > apart)
    starts, stops = turns[::2][wanted[::2]], turns[1::2][wanted[1::2]]
    return FirstMesh.suited_to(request.tolerance).graded_towards(finer, starts, stops, speed, tolerance)


def sharp_solution(request: Request, model: CollocationModel, mpcc: Mpcc) -> Solution:
    """The model's solution. With very little crowding, IPOPT's usual accuracy can miss the pairs' check."""
    solution = model.solution()
    assert solution.paths is not None
    missed = complementarity(request.market.paying(solution.transfers), solution.paths, request.scales)
    if missed > COMPLEMENTARITY / 2 and mpcc.polish():
        return model.solution()
    return solution


def errors_of(request: Request, solution: Solution) -> Errors:
    priced, paths = request.market.paying(solution.transfers), solution.paths
    assert paths is not None
    return Errors.together(
        [residuals(priced, paths, request.scales), policy_violations(priced, solution, request.scales)]
    )


def switches_of(market: Market, paths: Paths) -> np.ndarray:
    """When plants start or stop arriving for a cohort.

    Under a ban, or a cap that only creeps, u rests at the cost, which is no switch.
    """
    edges = paths.build_rate.x
    times, _ = crossings(lambda t: paths.incentive(market, t), edges)
    creeping = 0.0 if market.decay else _CREEPING * paths.ageless(edges[-1]).max() / market.horizon
    busy = paths.build_rate(paths.nodes).reshape(len(edges) - 1, -1).max(axis=1) > creeping
    near = np.convolve(busy, np.ones(3))[1:-1] > 0
    return times[near[np.clip(np.searchsorted(edges, times) - 1, 0, len(busy) - 1)]] + market.order_delay
