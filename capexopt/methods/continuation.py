"""A start where IPOPT finds no way from its own, as contracts, learning and economies of scale can cause.

With more crowding a market answers them less sharply. So the equilibrium of a slow market is followed, on
meshes that are refined as it sharpens, while crowding falls to its true value.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.ipopt.mpcc import NotConverged
from capexopt.methods.request import Request

FOLLOWED = (
    "IPOPT found no way from its first guess, so the equilibrium was followed from a market with more "
    "crowding. A market that needs this may have other equilibria too."
)
_SLOW = 0.3  # e-folds a year: a market that settles at this rate hardly notices the end of a contract
_LONGEST_STEP, _SHORTEST_STEP = 4.0, 1.1  # the factors by which crowding falls at once
_LENGTHENING = 1.3  # a step that worked is followed by this power of itself
_SLOWER = (1, 16, 256)  # times the first crowding, each tried if the last found no start


def followed(request: Request, solve: Callable[[Request, Solution | None], Solution]) -> Solution:
    """`solve(request, earlier)` gives a rough answer, or raises NotConverged."""

    def at(factor: float, earlier: Solution | None) -> Solution:
        market = copy(request.market)
        market.crowding *= factor
        scales = Scales.of(market.paying(request.survey.transfers))
        return solve(replace(request, market=market, scales=scales), earlier)

    for slower in _SLOWER:
        factor = slower * max((request.scales.bare_speed / _SLOW) ** 2, _LONGEST_STEP**2)
        try:
            solution = at(factor, None)
            break
        except NotConverged:
            if slower == _SLOWER[-1]:
                raise
    step = _LONGEST_STEP
    while factor > 1:
        step = min(step, factor)
        try:
            solution = at(factor / step, solution).with_notes(*solution.notes)
            factor, step = factor / step, min(step**_LENGTHENING, _LONGEST_STEP)
        except NotConverged:
            if (step := step**0.5) < _SHORTEST_STEP:
                raise
    return solution.with_notes(FOLLOWED)
