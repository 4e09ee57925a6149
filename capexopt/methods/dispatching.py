"""The dispatches behind an hourly equilibrium: where they are made, and when one is made again."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from capexopt import progress
from capexopt.checks.dispatch import dispatch_errors
from capexopt.dispatch import Auction, Clearing, clear
from capexopt.equations.curves import inside
from capexopt.equations.hourly import LEAST_CAPACITY, HourlyMarket, auction_at
from capexopt.equations.rents import Rents, Sample
from capexopt.equations.scales import reference_capacity
from capexopt.mesh.radau import rule

SOLVER_TIMES = rule(3).nodes
FRESH_TIMES = (np.polynomial.legendre.leggauss(3)[0] + 1) / 2
_TAIL_GROWTH = 1.8  # of each element after the horizon over the one before
_FADING = 0.5  # of a secant's steepening, in each later round
_ALIGNED = 0.1  # a mismatch that points less along the move than this says nothing of the slope
_OWN_MOVE = 0.3  # of the whole move: if a part moved less, its mismatch comes from the other part
_SAMPLES, _SAMPLE_HOURS = 18, 48  # enough days for a first guess, and for when a horizon distorts building
_SUBSIDY_ROOM = 5  # rents are nearly linear in a subsidy, so it may move so much further than a capacity
_SWING, _LEAST_STEP = 0.4, 0.1  # a move that undoes so much of the last is shortened, down to this share
State = Callable[[np.ndarray], np.ndarray]


def rent_edges(market: HourlyMarket, dates: np.ndarray, longest: float) -> np.ndarray:
    """Elements of at most `longest` years between the dates, and ever longer ones after the horizon."""
    edges = [dates]
    for start, end in pairwise(dates):
        if start < market.horizon:
            edges.append(np.linspace(start, end, int(np.ceil((end - start) / longest - 0.2)) + 1)[1:-1])
    step, time = longest, market.horizon
    while time + 2 * step < market.end:
        step, time = _TAIL_GROWTH * step, time + step
        if np.abs(dates - time).min() > step / 4:
            edges.append(np.array([time]))
    return np.unique(np.round(np.concatenate(edges), 9))


def sample_of_hours(market: HourlyMarket) -> np.ndarray:
    """Runs of days spread over the year, or all hours if they are few."""
    hour = np.arange(len(market.scenario.load_mw))
    return hour[(hour // _SAMPLE_HOURS) % max(len(hour) // (_SAMPLE_HOURS * _SAMPLES), 1) == 0]


@dataclass(frozen=True)
class _Dispatch:
    sample: Sample
    start: Any  # for the next dispatch nearby
    steepening: np.ndarray


class Dispatcher:
    """It keeps the last dispatch at each time, and makes another only if the state there has moved."""

    def __init__(self, market: HourlyMarket, hours: np.ndarray | slice = slice(None)) -> None:
        """`hours` are those of the year that are cleared."""
        self.market, self._hours = market, hours
        self._done: dict[float, _Dispatch] = {}
        self._moves: dict[float, tuple[np.ndarray, float]] = {}
        self.count = 0

    def units(self, states: np.ndarray) -> np.ndarray:
        """What each entry of θ is measured against, along a path of states."""
        count = len(self.market.markets)
        sizes = [
            np.maximum(reference_capacity(column), LEAST_CAPACITY * self.market.mean_load)
            for column in states[:, :count].T
        ]
        prices = np.maximum(np.abs(states[:, count:]), self.market.reference_price)
        prices[:, :-1] *= _SUBSIDY_ROOM
        return np.column_stack([*sizes, prices])

    def rents(
        self, edges: np.ndarray, fractions: np.ndarray, state: State, leeway: float
    ) -> tuple[Rents, float]:
        """Rents along a path, and the largest move of a state since its last dispatch,
        as far as it matters.
        """
        times, count = inside(edges, fractions).ravel(), len(self.market.markets)
        states = state(times)
        if fractions is SOLVER_TIMES:
            states[:, count:-1] = _without_spikes(edges, state, states)[:, count:-1]
        samples, moved = self.along(times, states, leeway, damped=fractions is SOLVER_TIMES)
        return Rents(edges, fractions, samples), moved

    def along(
        self, times: np.ndarray, states: np.ndarray, leeway: float, damped: bool = False
    ) -> tuple[list[Sample], float]:
        never_negative = [*range(len(self.market.markets)), -1]
        states[:, never_negative] = np.maximum(states[:, never_negative], 0)
        units, relevance, largest = self.units(states), self.market.relevance(times), 0.0
        for k, t in enumerate(times.tolist()):
            last = self._done.get(t)
            moved = (
                np.inf
                if last is None
                else relevance[k] * np.abs((states[k] - last.sample.state) / units[k]).max()
            )
            largest = max(largest, moved)
            if moved > leeway:
                progress.tick(f"dispatching hours: {progress.bar(k / len(times))} {self.count} so far")
                state = (
                    self._damped(t, last.sample.state, states[k], units[k]) if last and damped else states[k]
                )
                self._done[t] = self._dispatch(t, state, units[k], last)
        return [self._done[t].sample for t in times.tolist()], largest

    def _damped(self, t: float, last: np.ndarray, wanted: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Part of the way, and ever less while the state swings back and forth across a bend."""
        move = (wanted - last) / units
        before, share = self._moves.get(t, (0 * move, 1.0))
        swings = move @ before < -_SWING * (before @ before)
        share = max(share / 2, _LEAST_STEP) if swings else min(1.5 * share, 1.0)
        self._moves[t] = move, share
        return last + share * move * units

    def _start_near(self, t: float) -> Any:
        return self._done[min(self._done, key=lambda done: abs(done - t))].start if self._done else None

    def _dispatch(self, t: float, state: np.ndarray, units: np.ndarray, last: _Dispatch | None) -> _Dispatch:
        count = len(self.market.markets)
        auction = auction_at(self.market.scenario, t, state[count:-1].tolist(), float(state[-1]), self._hours)
        clearing = clear(auction, state[:count], self._start_near(t))
        self.count += 1
        gradient = np.concatenate([clearing.rents, clearing.yields * state[:count], [-clearing.emissions]])
        steepening = np.zeros_like(clearing.slopes)
        if last is not None:
            steepening = _FADING * last.steepening + _secant(
                last.sample, state, gradient, clearing.slopes, units
            )
        sample = Sample(
            state,
            gradient,
            clearing.slopes,
            clearing.slopes + steepening,
            clearing.yields,
            clearing.yield_slopes,
            clearing.available,
            float(clearing.price.mean()),
            _consumer_surplus(auction, clearing),
            dispatch_errors(auction, state[:count], clearing),
        )
        return _Dispatch(sample, clearing, steepening)


def _without_spikes(edges: np.ndarray, state: State, states: np.ndarray) -> np.ndarray:
    """The states, each held near the range that most of its element has.

    The price of a share spikes where the share starts or ends, and a dispatch there would misstate the rest.
    """
    low, high = np.quantile(
        state(inside(edges, np.linspace(0.02, 0.98, 16))), [0.2, 0.8], axis=1, keepdims=True
    )
    held = np.clip(states.reshape(len(low), -1, states.shape[1]), 2 * low - high, 2 * high - low)
    return held.reshape(states.shape)


def _secant(
    last: Sample, state: np.ndarray, gradient: np.ndarray, slopes: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """What to add to the slopes where the last move showed them too flat.

    Backup earns its rent in a few hours, so rents have sharp bends, across which Newton's method would swing.
    Surplus is concave in the capacities and convex in the prices, and each part is steepened by itself.
    """
    move, count = state - last.state, len(state) // 2
    missed, added = gradient - last.gradient - slopes @ move, np.zeros_like(slopes)
    for part, sign in ((slice(None, count), -1), (slice(count, None), 1)):
        if np.abs(move / units)[part].max() < _OWN_MOVE * np.abs(move / units).max():
            continue
        along = sign * missed[part] @ move[part]
        if along > _ALIGNED * np.linalg.norm(missed[part] * units[part]) * np.linalg.norm(
            move[part] / units[part]
        ):
            added[part, part] = sign * np.outer(missed[part], missed[part]) / along
    return added


def _consumer_surplus(auction: Auction, clearing: Clearing) -> float:
    """The triangle between the demand curve and the price, summed over the year."""
    slope = auction.load * auction.elasticity / auction.reference_price
    triangles = np.divide(clearing.demand**2, 2 * slope, out=np.zeros(len(slope)), where=slope > 0)
    return float(auction.repeats * triangles.sum())
