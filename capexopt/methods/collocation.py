"""The default for deterministic games: solve the collocation MPCC, refine the mesh, and solve again."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from capexopt import limits, progress
from capexopt.checks.residuals import policy_violations, residuals
from capexopt.checks.valuation import exploitability
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Paths, Solution, crossings
from capexopt.errors import SolveError
from capexopt.ipopt.mpcc import COLD, SHARP, Mpcc, NotConverged
from capexopt.mesh.radau import Mesh
from capexopt.methods.compression import over_fleet
from capexopt.methods.request import EXACT_COHORTS, Request
from capexopt.methods.status import solve_mpcc
from capexopt.model.collocation import CollocationModel, Reuse

_ROUNDS = 25
_KEPT_SIZES = [round(40 * 1.4**k) for k in range(14)]  # elements; the last is past the limit on a mesh
Prepared = tuple[CollocationModel, Mpcc]
_kept: dict[Any, Prepared] = {}


def first_model(request: Request) -> CollocationModel:
    market, scales = request.market, request.scales
    mesh = Mesh.first(market, scales, dates_of(request), request.tolerance)
    return CollocationModel(
        market, Cohorts.of(market).compressed(EXACT_COHORTS), mesh, scales, request.blocks
    )


def dates_of(request: Request) -> np.ndarray:
    """The scenario's dates and those of the user's blocks, which are found by building them once."""
    market = request.market
    if len(request.blocks) == len(market.policies):
        return market.dates()
    edges = market.horizon * np.array([0, 1 / np.pi, 2 / np.e, 1])
    trial = CollocationModel(
        market,
        Cohorts.of(market).compressed(3),
        Mesh(4, edges[[0, -1]], edges),
        request.scales,
        request.blocks,
    )
    return market.as_dates([*market.dates(), *trial.policies.asked_dates])


def solve(request: Request) -> Solution:
    mesh = Mesh.first(request.market, request.scales, dates_of(request), request.tolerance)
    neighbour, fleet = request.neighbour, Cohorts.of(request.market)
    near = neighbour.mesh if neighbour and len(fleet) <= 8 else None
    # A mesh handed on from run to run only gains elements, so a sweep starts afresh now and then.
    lean = near and len(near.edges) <= max(3 * len(mesh.edges), 57)
    if neighbour and near and lean and near.degree == mesh.degree and np.array_equal(near.dates, mesh.dates):
        with suppress(NotConverged):  # too far from its neighbour after all: start cold
            return _with_drift(request, _refine(request, fleet, near.drifted(), neighbour, 1), neighbour)
    return over_fleet(
        request,
        lambda cohorts, earlier, slack: _refine(
            request, cohorts, earlier.mesh if earlier else mesh, earlier, slack
        ),
    )


def _with_drift(request: Request, solution: Solution, neighbour: Solution) -> Solution:
    """The solution, with its mesh told where building now starts and stops, and how far those times moved."""
    now, before = np.ravel(solution.spells), np.ravel(neighbour.spells)
    if len(now) != len(before) or not len(now) or not len(switches := solution.mesh.switches):
        return solution
    nearest = np.abs(switches[:, None] - now).argmin(axis=1)
    same = np.abs(switches - now[nearest]) < 1e-3 * request.market.horizon
    return replace(
        solution, mesh=replace(solution.mesh, drift=same * ((2 * now - before)[nearest] - switches))
    )


def _refine(
    request: Request, cohorts: Cohorts, mesh: Mesh, earlier: Solution | None, slack: float
) -> Solution:
    """Solve and refine until the residuals are within `slack` times the tolerance."""
    market, scales, tolerance = request.market, request.scales, slack * request.tolerance
    prepared = None
    for attempt in range(_ROUNDS):
        elements = len(mesh.edges) - 1
        if elements > limits.MESH_ELEMENTS or len(mesh.times) * len(cohorts) > limits.COLLOCATION_POINTS:
            raise SolveError(
                f"the mesh would need {elements:,} elements for {len(cohorts)} cohorts, past the limit. "
                "Allow a larger tolerance, or use year tables with fewer entries."
            )
        progress.tick(f"collocation: {len(cohorts)} cohorts, {elements} elements")
        model, mpcc = prepared = _prepared(request, cohorts, mesh, prepared)
        model.start_from(earlier)
        model.policies.start_from(earlier.transfers if earlier else ())
        smoothing = COLD if earlier is None else 1e-3 if attempt == 0 and len(cohorts) > 1 else SHARP
        status = solve_mpcc(mpcc, model.policies, smoothing if _suits_ipopt_alone(model) else None)
        mesh, earlier = model.mesh, model.solution()
        paths = earlier.paths
        assert paths is not None

        priced = Market(market.scenario, earlier.transfers)
        error = np.maximum(residuals(priced, paths, scales), policy_violations(market, earlier, scales))
        if error.max() <= tolerance and slack == 1 and market.game.producers > 20:
            # Small producers can profit from errors in u that are too small to move the total.
            excess = exploitability(priced, earlier, paths) / request.tolerance
            tolerance = tolerance if excess <= 1 else float(error.max() / (2 * np.sqrt(excess)))
        if error.max() <= tolerance or np.diff(mesh.edges).min() < 1e-11 * market.horizon:
            break
        junctions = np.concatenate([np.empty((0, 2)), *(c.junctions() for c in model.policies.constraints)])
        apart = 0.3 * tolerance**0.5 / scales.speed
        mesh = mesh.refined(
            error / (0.7 * tolerance),
            _switches(priced, paths, mesh),
            junctions,
            apart,
            thin=attempt < (4 if len(cohorts) <= 8 else 1),
        )
    assert earlier is not None
    return replace(earlier, checks=tuple(status), mesh=model.mesh)


def _switches(market: Market, paths: Paths, mesh: Mesh) -> np.ndarray:
    """When a cohort starts or stops building. Under a ban u rests at the cost, which is no switch."""
    times, _ = crossings(lambda t: paths.keenness(market, t), mesh.edges)
    busy = paths.build_rate(paths.nodes).reshape(len(mesh.edges) - 1, -1).max(axis=1) > 0
    near = np.convolve(busy, np.ones(3))[1:-1] > 0
    return times[near[np.clip(np.searchsorted(mesh.edges, times) - 1, 0, len(busy) - 1)]]


def _suits_ipopt_alone(model: CollocationModel) -> bool:
    """Constraints stall its line search, and in a large or stiff fleet one step can take minutes."""
    stiffness, points = model.scales.speed * model.market.horizon, len(model.points) * len(model.cohorts)
    return not model.policies.constraints and (points <= 600 or (stiffness <= 300 and points <= 4000))


def _prepared(request: Request, cohorts: Cohorts, mesh: Mesh, last: Prepared | None) -> Prepared:
    """A model and its derivatives, which cost more to build than to solve.

    So a model without policies is given spare elements and serves the meshes that follow. One with a single
    cohort, or with a few in a sweep, is kept for later markets too.
    """
    market, scales, needed = request.market, request.scales.for_newton(), len(mesh.edges) - 1
    if request.blocks:
        model = CollocationModel(market, cohorts, mesh, scales, request.blocks)
        return model, Mpcc(model.model, request.route)
    if last is None or needed > len(last[0].mesh.edges) - 1:
        if len(cohorts) <= (8 if request.neighbour else 1) and market.scenario.price.kind != "custom":
            last = _kept_model(request, cohorts, mesh.padded(next(n for n in _KEPT_SIZES if n >= needed)))
        else:
            fresh = last is None and len(cohorts) <= 8 and not len(mesh.switches)
            spare = 1.25 if last else 1.35 if request.tolerance < 2e-4 else 1.08
            by_cohort = 6 if request.tolerance < 0.01 else 1  # a loose tolerance needs no edges on switches
            size = needed + by_cohort * len(cohorts) if fresh else math.ceil(spare * needed)
            last = _reusable(request, cohorts, mesh.padded(size), "other meshes")
    last[0].aim(market, cohorts, mesh.padded(len(last[0].mesh.edges) - 1), scales)
    return last


def _reusable(request: Request, cohorts: Cohorts, mesh: Mesh, reuse: Reuse) -> Prepared:
    model = CollocationModel(request.market, cohorts, mesh, request.scales.for_newton(), reuse=reuse)
    return model, Mpcc(model.model, request.route, list(chain(*model.parameters.values())))


def _kept_model(request: Request, cohorts: Cohorts, mesh: Mesh) -> Prepared:
    market = request.market
    shape = (
        market.game,
        market.scenario.price.kind,
        len(cohorts),
        mesh.degree,
        len(mesh.edges),
        request.route,
    )
    _kept[shape] = kept = _kept.pop(shape, None) or _reusable(request, cohorts, mesh, "other markets")
    if len(_kept) > 8:
        del _kept[next(iter(_kept))]
    kept[1].stalled = False
    return kept
