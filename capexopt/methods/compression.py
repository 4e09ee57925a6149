"""Solves a large fleet as a few cohorts, whose number doubles until the totals settle."""

from collections.abc import Callable
from functools import partial

import numpy as np

from capexopt.checks.hidden_builders import hidden_builders, hidden_orders
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import inside
from capexopt.equations.market import Market
from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Check, Solution
from capexopt.methods.request import EXACT_COHORTS, Request

FEW_COHORTS = 8  # up to so many are solved at once, with no smaller fleet to start from
_PILOT = 6  # cohorts in that smaller fleet
_COUNTS = (12, 24, 48, 96, 192, 384)
_LEFT = 1 / 3  # of the change from half as many cohorts, as the error falls with the square of their width
_FIRST_CAUTION = 10  # the pilot is too rough for that rule, so the first estimate must be this much smaller
_MARGIN = 1.1  # above the first cohort that never builds, as some of its members may

IsLast = Callable[[Solution], bool]
"""Whether an answer has cohorts enough. If not, it only starts the next one, and may be left rough."""


def always(solution: Solution) -> bool:
    return True


def never(solution: Solution) -> bool:
    return False


def over_fleet(request: Request, attempt: Callable[[Cohorts, Solution | None, IsLast], Solution]) -> Solution:
    """`attempt(cohorts, earlier, is_last)` solves for some cohorts, from the answer for fewer."""
    fleet = request.market.cohorts
    if len(fleet) <= FEW_COHORTS:
        return attempt(fleet, None, always)
    groups = len(np.unique(fleet.groups))
    solution = attempt(fleet.compressed(_PILOT * groups), None, never)
    before = solution
    for count in _COUNTS:
        if len(fleet) <= max(count * groups, EXACT_COHORTS):
            return attempt(fleet, solution, always)
        # With owners' own costs the error falls in stairs, so one doubling can change nothing and miss it.
        coarse, before = before if fleet.differ_in_costs else solution, solution
        is_last = partial(_is_last, request, count, coarse)
        cohorts = fleet.compressed(
            count * groups, idle_producers(request.market, before), _unworn(request.market, before)
        )
        solution = attempt(cohorts, before, is_last)
        if is_last(solution):
            break
    error = max(
        _LEFT * change_in_capacity(request.market, solution, coarse), hidden_orders(request.market, solution)
    )
    advice = "The fleet needs more cohorts than are allowed. Allow a larger tolerance."
    return solution.with_checks(Check("cohort error", error, request.tolerance, advice))


def _is_last(request: Request, count: int, coarse: Solution, fine: Solution) -> bool:
    allowed = request.tolerance / (_FIRST_CAUTION if count == _COUNTS[0] else 1)
    if count == _COUNTS[-1]:
        return True
    # If the coarse answer hides an owner, its change to the fine one says too little.
    return _LEFT * change_in_capacity(request.market, fine, coarse) <= allowed and all(
        hidden_orders(request.market, each) <= request.tolerance for each in (fine, coarse)
    )


def change_in_capacity(market: Market, fine: Solution, coarse: Solution) -> float:
    t = inside(fine.capacity.x, np.array([0.5, 1])).ravel()
    change = np.abs(fine.capacity(t) - coarse.capacity(t)) / reference_capacity(fine.capacity(t))
    return float((market.relevance(t) * change).max())


def idle_producers(market: Market, solution: Solution) -> np.ndarray:
    """Which of the fleet's producers seem never to build, by an answer for fewer cohorts."""
    fleet, paths = market.cohorts, solution.paths
    assert paths is not None
    idle = paths.build_rate(paths.nodes).max(axis=0) <= 0
    if not fleet.differ_in_size_alone:
        idle = idle[fleet.nearest(paths.cohorts)]
        idle &= ~hidden_builders(market, solution, idle)
        if market.scenario.technology.economies_of_scale:  # a large plan may pay where a first MW does not
            idle[fleet.keenest(idle, 1)] = False
        return np.asarray(idle)
    sizes = paths.cohorts.sizes  # with economies of scale it can be the small who never build
    above_builders = sizes > sizes[~idle].max(initial=-np.inf)
    idle = fleet.sizes > _MARGIN * sizes[above_builders].min(initial=np.inf)
    if market.scenario.technology.economies_of_scale:
        idle &= fleet.sizes > fleet.sizes[hidden_builders(market, solution, idle)].max(initial=-np.inf)
    return idle


def _unworn(market: Market, solution: Solution) -> np.ndarray | float:
    """The share of each producer's size that is left when it first builds, by an answer for fewer cohorts.

    Until then wear is linear, so merging producers errs only by how much they still differ at that time.
    """
    fleet, paths = market.cohorts, solution.paths
    assert paths is not None
    building = paths.build_rate(paths.nodes) > 0
    builders = building.any(axis=0)
    if not fleet.differ_in_size_alone or not builders.any():
        return 1.0
    starts = paths.nodes[building.argmax(axis=0)]
    first = np.interp(fleet.sizes, paths.cohorts.sizes[builders], starts[builders])
    return np.exp(-market.decay * (first - first.min()))
