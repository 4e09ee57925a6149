"""The slopes of the slopes, which Newton's method needs under market power where rents bend sharply.

An owner's margin holds the slopes of rents and yields. Where an hour that counts for much changes its
marginal plant, those change far faster than the rents do. Like the safeguards, the bends lead away from a
dispatch, and change no margin at its own state.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capexopt.dispatch import SLOPES, Clearing, clear
from capexopt.equations.hourly import HourlyMarket, auction_at
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents, Sample

_WIDEST = 0.15  # of a capacity: differences are taken over its last move, but no further
_CHOICE_WIDTH = 0.05  # of a capacity: over less, a regulator would see single hours and not the trend
_MOST_RISE = 0.8  # of the fall of a rent: a bend may undo so much, so that the margin still falls


class _Around(NamedTuple):
    """How a dispatch's slopes change with each capacity (first axis), upward and downward (second axis)."""

    state: np.ndarray
    slopes: np.ndarray
    yield_slopes: np.ndarray


class Bends:
    """It keeps the differences at each time until the dispatch there is made again.

    They are taken over at least the share `narrowest` of each capacity. A path can rest on a bend that is
    sharper than the tolerance, and wider differences would never lead onto it.
    """

    def __init__(self, market: HourlyMarket, hours: np.ndarray | slice) -> None:
        self.market, self._hours, self._count = market, hours, len(market.markets)
        self._known: dict[float, _Around] = {}
        self._start: Clearing | None = None

    def to_approach(self, rents: Rents, solution: HourlySolution, narrowest: float) -> Rents:
        """The rents with the bends of the steeper side, so that a step does not overshoot."""
        sides = self._sides(rents, solution, narrowest)
        upward = np.einsum("tkks->tks", sides).argmin(axis=-1) == 0
        return _with_bends(rents, np.where(upward[:, None], sides[..., 0], sides[..., 1]))

    def to_judge(self, rents: Rents, solution: HourlySolution, narrowest: float) -> Rents:
        """With the mean of both sides, as the steeper would understate how far an answer is off."""
        return _with_bends(rents, self._sides(rents, solution, narrowest).mean(axis=-1))

    def to_choose(self, rents: Rents, solution: HourlySolution) -> Rents:
        """For a regulator, whose choice rests on how margins move, so bends of either sign count."""
        bends = self._sides(rents, solution, _CHOICE_WIDTH).mean(axis=-1)
        most = -_MOST_RISE * np.array([np.diag(each.steepened)[: self._count] for each in rents.samples])
        own = np.einsum("tkk->tk", bends)
        too_steep = own > np.maximum(most, 0)
        bends[too_steep] *= (np.maximum(most, 0)[too_steep] / own[too_steep])[:, None]
        return _holding(rents, bends)

    def _sides(self, rents: Rents, solution: HourlySolution, narrowest: float) -> np.ndarray:
        """By time, technology, capacity and side: how what market power adds to a margin changes."""
        t = rents.times
        found = [self._around(*at, narrowest) for at in zip(t.tolist(), rents.samples, strict=True)]
        slopes = np.stack([each.slopes for each in found], axis=-1)[..., None]
        yield_slopes = np.stack([each.yield_slopes for each in found], axis=-1)[..., None]
        local, sides = rents.at(t[:, None]), np.empty((len(t), self._count, self._count, 2))
        for k in range(self._count):
            power = solution.market_power(k, rents, t)
            for j, side in np.ndindex(self._count, 2):
                changes = local._replace(slopes=slopes[j, side], yield_slopes=yield_slopes[j, side])
                sides[:, k, j, side] = power(changes)
        return sides

    def _around(self, t: float, sample: Sample, narrowest: float) -> _Around:
        last, state, count = self._known.get(t), sample.state, self._count
        if last is not None and last.state is state:
            return last
        auction = auction_at(self.market.scenario, t, state[count:-1].tolist(), float(state[-1]), self._hours)
        capacities = state[:count]
        sizes = np.maximum(capacities, self.market.least_capacity)
        moves = np.abs(capacities - last.state[:count]) if last else 0 * sizes
        steps = np.clip(moves, narrowest * sizes, _WIDEST * sizes)
        steps = np.column_stack([steps, np.where(steps <= capacities, -steps, steps)])
        slopes, yield_slopes = (
            np.empty((count, 2, *each.shape)) for each in (sample.slopes, sample.yield_slopes)
        )
        for (j, side), step in np.ndenumerate(steps):
            self._start = clear(auction, capacities + step * np.eye(count)[j], self._start, SLOPES)
            slopes[j, side] = (self._start.slopes - sample.slopes) / step
            yield_slopes[j, side] = (self._start.yield_slopes - sample.yield_slopes) / step
        self._known[t] = _Around(state, slopes, yield_slopes)
        return self._known[t]


Way = Callable[[Bends, Rents, HourlySolution, float], Rents]


def _with_bends(rents: Rents, bends: np.ndarray) -> Rents:
    """A margin that the bend would make rise with its own capacity gets none, or it would lead away."""
    return _holding(rents, bends * (np.einsum("tkk->tk", bends) < 0)[..., None])


def _holding(rents: Rents, bends: np.ndarray) -> Rents:
    samples = [each._replace(bends=own) for each, own in zip(rents.samples, bends, strict=True)]
    return replace(rents, samples=samples)


def has_cross_bends(rents: Rents) -> bool:
    return any((each.bends != np.diag(np.diag(each.bends))).any() for each in rents.samples)


def own_bends_only(rents: Rents) -> Rents:
    """Those of one technology with another's capacity can leave the linear game without an equilibrium."""
    return _with_bends(rents, np.array([np.diag(np.diag(each.bends)) for each in rents.samples]))
