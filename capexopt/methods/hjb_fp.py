"""The HJB–FP equilibrium on ever finer grids, by the fast iteration alone or finished by IPOPT."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from capexopt import limits, progress
from capexopt.checks.verdict import with_simulation
from capexopt.equations.market import Market
from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Check, Solution
from capexopt.errors import InfeasibleError
from capexopt.ipopt.mpcc import LIKELY_CAUSE, Mpcc, NotConverged
from capexopt.mesh.grid import Grid
from capexopt.mesh.grid_points import GridPoints
from capexopt.mesh.spacing import GridErrors, StepSpacing
from capexopt.methods.grid_solution import solution_on_grid
from capexopt.methods.iteration import Iteration
from capexopt.methods.request import Request
from capexopt.methods.status import ipopt_status, price_checks, refuse_unmet
from capexopt.model.hjb_fp import GridModel
from capexopt.model.nlp import Nlp

STARTED = "IPOPT started from the answer of capexopt's own iteration on the grid."
_MET_BEFORE = (
    "the iteration met the constraints on a coarse grid, but found no price for them on a finer one. They "
    "may still be feasible. Relax them or, with strong noise, lower technology.volatility."
)
_ROUGH = 1e-4  # over √N: the residual at which a grid's totals can be compared with another's
_EXACT = 1e-9
_COMPLEMENTARITY = 1e-6
# On a larger grid, or among more producers, one IPOPT step takes minutes and gigabytes, so it is left none.
_LARGE_GRID, _MANY_PRODUCERS = 12_000, 200


@dataclass(frozen=True)
class _Growth:
    """How the numbers of steps and points are chosen."""

    pilot: tuple[int, int] = (28, 20)
    first: tuple[int, int] = (80, 56)  # at the default tolerance, and down to half of it at looser ones
    steps_a_date: int = 4
    default_tolerance: float = 5e-3
    aim: float = 0.8  # of the tolerance, so that the next grid does not just miss it
    order: tuple[float, float] = (0.7, 0.5)  # each grows by this power of its error; points are second-order
    for_policy: tuple[float, float] = (1.7, 1.3)  # where the totals are right, but producers could still gain
    room: float = 0.98  # of what the simulation allows: a model that is handed out is solved once more
    least: float = 1.15  # any less tells nothing new
    most: float = 2.3
    hopeless: float = 4.0  # times the largest grid allowed
    progress: float = 0.85  # the largest grid is laid anew while its error falls to this share

    def wanted(self, errors: np.ndarray) -> np.ndarray:
        """By what factors steps and points should grow, given the error of each in tolerances."""
        return np.maximum(errors / self.aim * np.sqrt(errors.sum() / errors), 1) ** self.order

    def grown(self, shape: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """At the limit on its size, a grid trades what it lacks less for what it lacks more."""
        factors = np.minimum(wanted, self.most)
        factors[wanted.argmax()] = max(factors.max(), self.least)
        shape = np.minimum(shape * factors, limits.GRID_STEPS)
        return shape * min(np.sqrt(limits.GRID_POINTS / shape.prod()), 1)


class Pilot(NamedTuple):
    """What earlier grids have shown, by which the next is laid out."""

    solution: Solution | None = None
    step_errors: tuple[GridErrors, ...] = ()
    point_errors: GridErrors | None = None


class Level:
    """The iteration's answer on one grid."""

    def __init__(self, request: Request, shape: Iterable[float], pilot: Pilot, model: Any = None) -> None:
        self.request, self.shape, self.pilot = request, np.array(shape), pilot
        length, size = map(round, self.shape)
        market, scales, survey = request.market, request.scales, request.survey
        steps = StepSpacing().laid(market, scales, survey.dates, length, pilot.solution, pilot.step_errors)
        progress.tick(f"iteration: {len(steps.times)} × {size} points")
        self.model = GridModel(market, steps, scales, request.blocks, survey.dates, survey.jumps, model)
        if (earlier := pilot.solution) is not None:
            self.model.set_totals(earlier.capacity(steps.times), earlier.build_rate(steps.middles))
            self.model.policies.start_from(earlier.transfers, earlier.variables)
        reacting = [transfer for transfer in self.model.policies.transfers() if transfer.reacts_to]
        market = market.paying(reacting)
        if market.offsets_price:
            steps.weigh_sales_like_payments()
        points = GridPoints().laid(market, scales, steps, size, earlier, pilot.point_errors)
        self.grid = Grid(market, steps, *points)
        self.accuracy = 1e-8 * max(1, market.game.producers / 100)  # rounding in ∂V/∂x grows with N
        self.restart(earlier)

    def restart(self, earlier: Solution | None) -> None:
        """Solve roughly, with the blocks as they are now."""
        self.iteration = Iteration(self.model, self.grid, earlier)
        rough = _ROUGH / np.sqrt(self.request.market.game.producers)
        self.iterate(rough, max(rough, self.accuracy))

    def iterate(self, goal: float, enough: float) -> None:
        try:
            self.iteration.run(goal, enough)
        finally:
            refuse_unmet(self.model.policies)
        self.solution = solution_on_grid(self.model, self.grid, self.iteration.state)

    def prepare_for_ipopt(self) -> None:
        large = self.grid.capacity.size > _LARGE_GRID or self.request.market.game.producers > _MANY_PRODUCERS
        if large or self.model.policies.pairs:
            self.iterate(_EXACT, self.accuracy)

    def finish_by_ipopt(self) -> Mpcc:
        """The model must state its producers, and hold the iteration's answer."""
        model = self.model
        progress.tick(f"IPOPT: {len(model.steps.times)} × {self.grid.capacity.shape[1]} points")
        mpcc = Mpcc(Nlp.of(model.model, model.pairs, model.policies), self.request.route)
        if not mpcc.newton(accuracy=2 * self.accuracy):
            assert mpcc.last is not None
            raise NotConverged(
                f"IPOPT did not converge. {LIKELY_CAUSE} IPOPT's last message: {mpcc.last.message}"
            )
        return mpcc

    def solution_in_model(self) -> Solution:
        """At the Pyomo model's present values."""
        model, scales, state = self.model, self.request.scales, self.model.state()
        rate = state.build_rate[:, :-1] * model.market.game.producers / scales.build_rate
        worst = float(np.abs(np.minimum(rate, state.gap / scales.value)).max())
        paired = Check(
            "complementarity", worst, _COMPLEMENTARITY, "IPOPT stopped short. Try another solver route."
        )
        return solution_on_grid(model, self.grid, state).with_checks(*price_checks(model.policies), paired)


def finest(request: Request, finish: Callable[[Level], Solution]) -> tuple[Level, Solution]:
    """The first grid that is fine enough, and its answer. Only the pilot may refuse a constraint."""
    pilot = Pilot(Level(request, _Growth.pilot, Pilot()).solution)
    try:
        return _refined(request, pilot, finish)
    except InfeasibleError:  # prices also run away in an iteration that is merely lost
        raise NotConverged(_MET_BEFORE) from None


def _refined(request: Request, pilot: Pilot, finish: Callable[[Level], Solution]) -> tuple[Level, Solution]:
    """The first grid whose totals are within the tolerance of those on a grid half as fine, and its answer.

    Where they are not, a grid with only its steps halved shows whether steps or points are lacking. Where
    they are, producers follow the answer that `finish` gives, and must confirm it: among many, the price
    holds the total in place even while their policy is coarse.
    """
    rule, market, tolerance = _Growth(), request.market, request.tolerance
    shape = np.add(rule.first, [rule.steps_a_date * len(request.survey.dates), 0])
    shape = shape * np.clip(np.sqrt(rule.default_tolerance / tolerance), 0.5, 1)
    before = np.inf
    for attempt in count():
        coarse = Level(request, shape / 2, pilot).solution
        pilot = pilot if attempt else Pilot(coarse)
        level = Level(request, shape, pilot)
        accuracy = discretisation_error(request, level.solution, coarse)
        step_errors, point_errors, solution = pilot.step_errors, pilot.point_errors, level.solution
        if not accuracy.passed:
            mixed = Level(request, shape / [2, 1], pilot).solution
            in_time = max(_change(market, level.solution, mixed), _between_steps(request, level.solution))
            errors = np.array([in_time, _excess(market) * _change(market, mixed, coarse)])
            wanted = rule.wanted(errors / tolerance)
            haste = max(attempt - 1, 1)  # so many misses show that errors fall more slowly than assumed
            larger = rule.grown(shape, wanted**haste)
            if wanted[0] > 1:
                step_errors += (GridErrors(mixed.capacity.x, _changes(market, level.solution, mixed)),)
            if wanted[1] > 1:
                point_errors = GridErrors(coarse.capacity.x, _changes(market, mixed, coarse))
        else:
            solution = with_simulation(market, finish(level), tolerance)
            if all(check.value <= rule.room * check.tolerance for check in solution.checks[-2:]):
                break
            wanted = np.array(rule.for_policy)
            larger = rule.grown(shape, wanted)
        hopeless = attempt > 1 and (wanted * shape).prod() > rule.hopeless * limits.GRID_POINTS
        improving, before = accuracy.value < rule.progress * before, accuracy.value
        if hopeless or ((larger / shape).max() < 1.1 and not improving):
            break
        shape, pilot = larger, Pilot(level.solution, step_errors, point_errors)
    return level, solution.with_checks(accuracy)


def discretisation_error(request: Request, fine: Solution, coarse: Solution) -> Check:
    error = max(
        _excess(request.market) * _change(request.market, fine, coarse), _between_steps(request, fine)
    )
    advice = f"No grid within the limits is fine enough. Try a tolerance of {2 * error:.2g} or more."
    return Check("discretisation error", error, request.tolerance, advice)


def _excess(market: Market) -> float:
    """Without noise the error falls only like the root of the spacing, so it is larger than the change."""
    return 1 if market.volatility else 1 / (np.sqrt(2) - 1)


def _change(market: Market, fine: Solution, coarse: Solution) -> float:
    return float(_changes(market, fine, coarse).max())


def _changes(market: Market, fine: Solution, coarse: Solution) -> np.ndarray:
    """At the coarse grid's own times."""
    t = coarse.capacity.x
    change = np.abs(fine.capacity(t) - coarse.capacity(t)) / reference_capacity(fine.capacity(t))
    return market.relevance(t) * change + 1e-12


def _between_steps(request: Request, fine: Solution) -> float:
    """The error in capacity within a step, from the build rate being held constant."""
    edges = fine.capacity.x
    dt, rate, inner = np.diff(edges), fine.build_rate(edges[:-1]), edges[1:-1]
    bend = np.abs(np.diff(rate)) / (dt[1:] + dt[:-1]) * dt[1:] * dt[:-1] / 4
    between = bend / reference_capacity(fine.capacity(edges))[1:-1] * ~np.isin(inner, request.survey.dates)
    return float((request.market.relevance(inner) * between).max())


def iterate(request: Request) -> Solution:
    return finest(request, _by_iteration)[1]


def solve(request: Request) -> Solution:
    return finest(request, _by_ipopt)[1]


def _by_iteration(level: Level) -> Solution:
    level.iterate(_EXACT, level.accuracy)
    allowed = _COMPLEMENTARITY * max(1, level.request.market.game.producers / 1e4)
    advice = "The iteration stopped short. Use the method hjb-fp."
    fixed_point = Check("fixed point", level.iteration.residual, allowed, advice)
    return level.solution.with_checks(fixed_point, *price_checks(level.model.policies))


def _by_ipopt(level: Level) -> Solution:
    level.prepare_for_ipopt()
    level.model.state_producers(level.grid, level.iteration.state)
    try:
        mpcc = level.finish_by_ipopt()
    except NotConverged:  # from a rough start its line search can stall at a kink
        level.iterate(_EXACT, level.accuracy)
        level.model.state_producers(level.grid, level.iteration.state)
        mpcc = level.finish_by_ipopt()
    return level.solution_in_model().with_checks(ipopt_status(mpcc.last)).with_notes(STARTED)
