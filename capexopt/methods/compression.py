"""Solves a large fleet as a few cohorts, whose number doubles until the totals settle."""

from collections.abc import Callable

import numpy as np

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.scales import yardstick
from capexopt.equations.solution import Check, Solution, inside
from capexopt.methods.request import EXACT_COHORTS, Request

_COUNTS = (12, 24, 48, 96, 192)


def over_fleet(request: Request, attempt: Callable[[Cohorts, Solution | None, float], Solution]) -> Solution:
    """`attempt(cohorts, earlier, slack)` solves to `slack` times the tolerance."""
    fleet = Cohorts.of(request.market)
    if len(fleet) <= 8:
        return attempt(fleet, None, 1)
    solution = attempt(fleet.compressed(6), None, 3)
    for count in _COUNTS:
        if len(fleet) <= max(count, EXACT_COHORTS):
            return attempt(fleet, solution, 1)
        coarse, solution = solution, attempt(fleet.compressed(count, _largest_builder(solution)), solution, 1)
        # The error falls with the square of the cohorts' width, so a third of the change is left.
        error = change_in_capacity(solution, coarse) / 3
        if error <= request.tolerance / (10 if count == _COUNTS[0] else 1):
            break
    advice = "The fleet needs more cohorts than are allowed. Allow a larger tolerance."
    return solution.with_checks(Check("cohort error", error, request.tolerance, advice))


def change_in_capacity(fine: Solution, coarse: Solution) -> float:
    t = inside(fine.capacity.x, np.array([0.5, 1])).ravel()
    return float(np.abs((fine.capacity(t) - coarse.capacity(t)) / yardstick(fine.capacity(t))).max())


def _largest_builder(solution: Solution) -> float:
    """A bound on the initial capacity of anyone who builds, from the first cohort that never does."""
    paths = solution.paths
    assert paths is not None
    idle = paths.build_rate(paths.nodes).max(axis=0) <= 0
    return 1.1 * float(paths.cohorts.sizes[idle].min()) if idle.any() else np.inf
