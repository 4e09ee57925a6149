"""Free entry: an equilibrium for a market whose economies of scale leave room for only some owners.

From its usual guess IPOPT lets all small owners grow together, each too little to save much. Any one of them
would then gain by staying out, or by growing far larger. So only the cheapest owners, the leaders, get a
start in which they build. Many numbers of leaders can leave nobody a gain. A fixed share of the largest
is taken, so that two similar markets get similar equilibria.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from capexopt import progress
from capexopt.checks.deviations import best_deviations
from capexopt.checks.valuation import profit_scale
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.solution import Solution
from capexopt.errors import InfeasibleError
from capexopt.ipopt.mpcc import NotConverged
from capexopt.methods.collocation import explaining_time_outs, refine, rough
from capexopt.methods.compression import FEW_COHORTS
from capexopt.methods.request import Request
from capexopt.methods.status import Ways

_COHORTS = 6  # of the rough answers, unless the whole fleet has few
_HANDICAP = 3.0  # times their cost: what keeps the others out until the leaders have their start
_NEAR = 0.1  # of the number of leaders: knowing it better would hardly move the totals
_ROOM = 2 / 3  # of the most leaders that a rough answer allows; near that limit the exact one often fails
_GROWING = 0.25  # of what the busiest owner builds: one that builds less is left behind
_LEAST_TOLERANCE = 3e-4  # a smaller gain in a rough answer may be its mesh's error, so the answer is refined
_SPARE = 0.5  # of the tolerance: a rough answer may gain so much, which leaves room for the exact one


class _Trial(NamedTuple):
    request: Request
    gain_of_leaders: float = np.inf  # in tolerances; without an answer they count as too many
    gain_of_others: float = 0.0
    ahead: int | None = None  # how many owners grow, if they leave the smallest behind

    @property
    def holds(self) -> bool:
        return self.gain_of_leaders + self.gain_of_others <= _SPARE


def starts_of(request: Request) -> Iterator[Request]:
    """The request with each start from which nobody gains, the best first. Or else as it is.

    A start has few cohorts, and can hide a gain that the whole fleet shows. The next one is then needed.
    """
    market = request.market
    is_continuum = len(market.cohorts) > 1 and not len(market.cohorts.of_owner)
    if not market.scenario.technology.economies_of_scale or market.game.producers < 2 or is_continuum:
        yield request
        return
    ranked = _cheapest_first(_in_groups(market, request.survey.groups)).tolist()

    @cache
    def tried(count: int) -> _Trial:
        with explaining_time_outs(request):
            return _tried(request, frozenset(ranked[:count]))

    given = set[int]()
    for most in _numbers_of_leaders(tried, len(ranked)):
        if not tried(most).holds:
            continue
        for count in (_all_growing(tried, most), most):
            if count not in given:
                given.add(count)
                yield tried(count).request
    if not given:
        yield request


def _numbers_of_leaders(tried: Callable[[int], _Trial], owners: int) -> Iterator[int]:
    """All owners; a share of the most that hold; and those that held in the search for that, falling."""
    yield owners
    held, low, high = list[int](), 0, owners
    while high - low > max(1, _NEAR * low):
        count = (low + high) // 2
        trial = tried(count)
        if trial.holds:
            held, low = [count, *held], count
        elif trial.gain_of_leaders > _SPARE / 2:
            high = count
        else:
            low = count
    if held:
        yield from (round(_ROOM * low), *held)


def _all_growing(tried: Callable[[int], _Trial], most: int) -> int:
    """So few leaders that they and no others grow, if that holds. Or else `most`.

    Finer cohorts would straddle a line between leaders who grow and leaders who are left behind.
    """
    count = most
    while (ahead := tried(count).ahead) and ahead < count:
        count = round(_ROOM * ahead)
    return count if tried(count).holds and ahead == count else most


def _in_groups(market: Market, groups: Sequence[frozenset[int]]) -> Market:
    twin = copy(market)
    twin.cohorts = Cohorts.told_apart(market.scenario, groups)
    return twin


def _cheapest_first(market: Market) -> np.ndarray:
    """The owners' places, by what a MW costs them a year at the start, with interest, and then by size."""
    fleet = market.cohorts
    own = Holding(fleet.sizes, cost_factor=fleet.cost_factors)
    yearly = fleet.discount_rates + market.decay + 1 / min(market.plants.life, market.end)
    cost = yearly * Producer(market.inputs(0.0), own, Totals(0.0)).alpha
    return np.lexsort([-fleet.sizes[fleet.of_owner], cost[fleet.of_owner]])


def _tried(request: Request, leaders: frozenset[int]) -> _Trial:
    progress.tick(f"free entry: {len(leaders):,} owners lead")
    market = _in_groups(request.market, [*request.survey.groups, leaders])
    request, fleet = replace(request, market=market, neighbour=None, ways=Ways()), market.cohorts
    count = max(_COHORTS, 2 * len(np.unique(fleet.groups)))
    cohorts = fleet if len(fleet) <= FEW_COHORTS else fleet.compressed(count, fleet.among(leaders) == 0)
    lead = cohorts.among(leaders) > 0
    try:
        start = _led(request, cohorts, lead)
        gains = _gains(request, start) / max(request.tolerance, _LEAST_TOLERANCE)
        if _SPARE * request.tolerance / _LEAST_TOLERANCE < gains.sum() <= _SPARE:
            start = refine(request, cohorts, start.mesh, start).with_notes(*start.notes)
            gains = _gains(request, start) / request.tolerance
    except (NotConverged, InfeasibleError):
        return _Trial(request)
    if not lead.all():
        take = "takes" if len(leaders) == 1 else "take"
        start = start.with_notes(
            f"With these economies of scale, no equilibrium was found in which all {market.game.producers:,} "
            f"owners can grow. In this one {len(leaders):,} {take} the lead, and no other starts with lower "
            "costs. With somewhat more or fewer leaders there may be other equilibria, with other totals."
        )
    ahead = _ahead(start) if len(cohorts) < len(fleet) and not fleet.differ_in_costs else None
    return _Trial(replace(request, start=start), gains[lead].sum(), gains[~lead].sum(), ahead)


def _ahead(solution: Solution) -> int | None:
    """How many owners grow, if smaller ones do not. But for scale, the smallest would build the most."""
    paths = solution.paths
    assert paths is not None
    grows = (built := paths.ordered(paths.build_rate.x[-1])) > _GROWING * built.max()
    return round(paths.cohorts.weights @ grows) if grows.any() and not grows[0] else None


def _gains(request: Request, solution: Solution) -> np.ndarray:
    """By cohort, as shares of all profit."""
    assert solution.paths is not None
    market = request.market.paying(solution.transfers)
    gains = best_deviations(market, solution.paths, request.scales, solution.limits)
    return gains / profit_scale(market, solution)


def _led(request: Request, cohorts: Cohorts, lead: np.ndarray) -> Solution:
    """A rough answer, reached from one in which only the cohorts that `lead` can afford to build."""
    handicapped = replace(cohorts, cost_factors=cohorts.cost_factors * np.where(lead, 1, _HANDICAP))
    first = rough(handicapped, request, None)
    if lead.all():
        return first
    assert first.paths is not None
    return rough(cohorts, request, replace(first, paths=replace(first.paths, cohorts=cohorts)))
