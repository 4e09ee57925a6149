"""The HJB–FP equilibrium on ever finer grids, by the fast iteration alone or finished by IPOPT."""

from collections.abc import Iterable
from itertools import count

import numpy as np

from capexopt import limits, progress
from capexopt.checks.battery import simulation_checks
from capexopt.equations.market import Market, Transfer
from capexopt.equations.scales import yardstick
from capexopt.equations.solution import Check, Field, Solution, spells_of
from capexopt.ipopt.mpcc import SHARP, Mpcc
from capexopt.mesh.grid import Grid
from capexopt.mesh.steps import Steps
from capexopt.methods.collocation import dates_of
from capexopt.methods.iteration import Iteration
from capexopt.methods.request import Request
from capexopt.methods.status import ipopt_status, price_checks, refuse_unmet
from capexopt.model.hjb_fp import GridState, HjbFpModel, TotalsModel
from capexopt.model.values import read, write

_FIRST = (28, 20)  # steps and points


class _Level:
    """The iteration's answer on one grid."""

    def __init__(
        self, request: Request, dates: np.ndarray, shape: Iterable[float], pilot: Solution | None
    ) -> None:
        length, size = map(round, shape)
        market, scales = request.market, request.scales
        self.request, self.dates = request, dates
        steps = Steps.laid(market, scales, dates, length, pilot)
        progress.tick(f"iteration: {len(steps.times)} × {size} points")
        self.grid = Grid(market, scales, steps, size, pilot)
        self.totals = TotalsModel(market, steps, scales, request.blocks, dates)
        self.iteration = Iteration(self.totals, self.grid, pilot)
        self.accuracy = 1e-8 * max(1, market.game.producers / 100)  # rounding in ∂V/∂x grows with N
        rough = 1e-4 / np.sqrt(market.game.producers)
        self.iterate(rough, max(rough, self.accuracy))

    def iterate(self, goal: float, enough: float) -> None:
        try:
            self.iteration.run(goal, enough)
        finally:
            refuse_unmet(self.totals.policies)
        self.state = self.iteration.state
        self.solution = _solution(self.request, self.grid, self.state, self.totals.policies.transfers())

    def model(self) -> HjbFpModel:
        request = self.request
        model = HjbFpModel(request.market, self.grid, request.scales, request.blocks, self.dates, self.state)
        if request.blocks:
            ours, theirs = (each.policies.unknowns for each in (self.totals, model))
            write(theirs, read(ours))
        return model


def _finest(request: Request) -> tuple[_Level, Check]:
    """The first grid whose totals are within the tolerance of those on a grid half as fine.

    Where they are not, a grid with only its steps halved shows whether steps or points are lacking.
    """
    dates, tolerance = dates_of(request), request.tolerance
    shape = np.array([80 + 4 * len(dates), 56]) * np.clip(np.sqrt(5e-3 / tolerance), 0.5, 1)
    # Without noise the error falls only like the root of the spacing, so it is larger than the change.
    excess = 1 if request.market.volatility else 1 / (np.sqrt(2) - 1)
    pilot = _Level(request, dates, _FIRST, None).solution
    for attempt in count():
        coarse = _Level(request, dates, shape / 2, pilot).solution
        pilot = pilot if attempt else coarse
        level = _Level(request, dates, shape, pilot)
        between = _between_steps(level.solution, dates)
        error = max(excess * _change(level.solution, coarse), between)
        if error > tolerance:
            mixed = _Level(request, dates, shape / [2, 1], pilot).solution
            errors = np.array([max(_change(level.solution, mixed), between), excess * _change(mixed, coarse)])
            wanted = np.maximum(errors / (0.8 * tolerance) * (errors.sum() / errors) ** 0.5, 1) ** 0.6
        elif _policy_is_fine_enough(request, level.solution):
            break
        else:
            wanted = np.array([1.7, 1.3])
        larger = _within_limits(shape * np.minimum(wanted * max(1.15 / wanted.max(), 1), 2.3))
        hopeless = attempt > 1 and (wanted * shape).prod() > 4 * limits.GRID_POINTS
        if hopeless or (larger / shape).max() < 1.1:
            break
        shape, pilot = larger, level.solution
    advice = f"No grid within the limits is fine enough. Try a tolerance of {2 * error:.2g} or more."
    return level, Check("discretisation error", error, tolerance, advice)


def _within_limits(shape: np.ndarray) -> np.ndarray:
    shape = np.minimum(shape, limits.GRID_STEPS)
    return shape * min(np.sqrt(limits.GRID_POINTS / shape.prod()), 1)


def _policy_is_fine_enough(request: Request, solution: Solution) -> bool:
    """Among many producers the price holds the total in place, even where their policy is still coarse."""
    assert solution.field is not None
    priced = Market(request.market.scenario, solution.transfers)
    return all(
        c.value <= 0.98 * c.tolerance
        for c in simulation_checks(priced, solution, solution.field, request.tolerance)
    )


def _change(fine: Solution, coarse: Solution) -> float:
    """At the coarse grid's own times."""
    t = coarse.capacity.x
    return float((np.abs(fine.capacity(t) - coarse.capacity(t)) / yardstick(fine.capacity(t))).max()) + 1e-12


def _between_steps(fine: Solution, dates: np.ndarray) -> float:
    """The error in capacity within a step, from the build rate being held constant."""
    edges = fine.capacity.x
    dt, rate = np.diff(edges), fine.build_rate(edges[:-1])
    bend = (
        np.abs(np.diff(rate))
        / (dt[1:] + dt[:-1])
        * np.minimum(dt[1:], dt[:-1])
        * np.maximum(dt[1:], dt[:-1])
        / 4
    )
    between = (bend / yardstick(fine.capacity(edges))[1:-1]) * ~np.isin(edges[1:-1], dates)
    return float(between.max())


def first_model(request: Request) -> HjbFpModel:
    return _Level(request, dates_of(request), _FIRST, None).model()


def iterate(request: Request) -> Solution:
    level, accuracy = _finest(request)
    if not accuracy.passed:
        return level.solution.with_checks(accuracy)
    level.iterate(1e-9, level.accuracy)
    advice = "The iteration stopped short. Use the method hjb-fp."
    fixed_point = Check(
        "fixed point", level.iteration.residual, 1e-6 * max(1, request.market.game.producers / 1e4), advice
    )
    return level.solution.with_checks(fixed_point, *price_checks(level.totals.policies), accuracy)


def solve(request: Request) -> Solution:
    level, accuracy = _finest(request)
    if not accuracy.passed:
        return level.solution.with_checks(accuracy)
    # On a large grid one IPOPT step takes minutes and gigabytes, so the iteration leaves it none.
    if (
        level.totals.policies.constraints
        or level.grid.capacity.size > 12_000
        or request.market.game.producers > 200
    ):
        level.iterate(1e-9, level.accuracy)
    progress.tick(f"IPOPT: {' × '.join(map(str, level.state.mass.shape))} points")
    model = level.model()
    outcome = Mpcc(model.model, request.route).solve(SHARP, retries=0, accuracy=2 * level.accuracy)
    status = [ipopt_status(outcome), *price_checks(model.policies)]
    state, scales, market = model.state(), request.scales, request.market
    rate = state.build_rate[:, :-1]
    gap = (market.crowding_cost(rate, 0) - state.surplus) / scales.value
    worst = np.abs(np.minimum(rate * market.game.producers / scales.build_rate, gap)).max()
    paired = Check("complementarity", float(worst), 1e-6, "IPOPT stopped short. Try another solver route.")
    return _solution(request, level.grid, state, model.policies.transfers()).with_checks(
        *status, paired, accuracy
    )


def _solution(request: Request, grid: Grid, state: GridState, transfers: tuple[Transfer, ...]) -> Solution:
    market, steps = Market(request.market.scenario, transfers), grid.steps
    rate = np.where(state.surplus > 0, state.build_rate[:, :-1], 0)
    rate = np.pad(rate, ((0, 0), (0, 1)))
    total_rate = np.where(rate.any(axis=1), np.maximum(state.total_build_rate, 0), 0)
    capacity, build_rate = steps.totals(market.initial_capacity, state.total_capacity, total_rate)

    starts, x = steps.edges[:-1, None], grid.capacity[:-1]
    income = market.earnings(x, capacity(starts), market.conditions(starts)) + market.support(starts) * x
    value = steps.discount[:, None] * state.value + steps.opening[:, None] * income
    between = (grid.capacity[1:, 1:] + grid.capacity[1:, :-1]) / 2
    threshold = [_root(*row) for row in zip(between, state.surplus, strict=True)]
    field = Field(
        steps.edges,
        grid.capacity,
        np.vstack([value, 0 * value[:1]]),
        np.vstack([np.interp(grid.capacity[0], grid.capacity[1], rate[0]), rate]),
        np.array([threshold[0], *threshold]),
        np.vstack([grid.initial_mass, state.mass]),
    )
    # Without noise, only numerical diffusion keeps a trickle of building going.
    trickle = (
        1e-9 * request.scales.build_rate / market.game.producers
        if market.volatility
        else 0.01 * total_rate[total_rate > 0].sum() / max(1, (total_rate > 0).sum()) ** 1.5
    )
    return Solution(
        capacity,
        build_rate,
        spells_of(lambda t: build_rate(t) - trickle, steps.edges),
        transfers,
        field=field,
    )


def _root(x: np.ndarray, surplus: np.ndarray) -> float:
    """The capacity at which the surplus, which falls in x, reaches zero."""
    if surplus[0] <= 0 or surplus[-1] > 0:
        return 0.0 if surplus[0] <= 0 else float(x[-1])
    j = int(np.argmax(surplus <= 0))
    return float(np.interp(0, [surplus[j], surplus[j - 1]], [x[j], x[j - 1]]))
