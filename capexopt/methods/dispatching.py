"""The dispatches behind an hourly equilibrium, and when one is made again."""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from capexopt import progress
from capexopt.checks.dispatch import DISPATCH_ERROR, dispatch_errors
from capexopt.dispatch import SMOOTHED, WORKING, Auction, Centre, Clearing, clear, emitting
from capexopt.equations.curves import inside
from capexopt.equations.hourly import HourlyMarket, auction_at
from capexopt.equations.rents import Dispatch, Dispatches, Rents, Sample
from capexopt.equations.scales import reference_capacity
from capexopt.methods.safeguards import (
    State,
    emissions_cap,
    steepened,
    with_prices_held,
    without_spikes,
)
from capexopt.methods.threads import side_by_side, usable_threads

_SUBSIDY_ROOM = 5  # rents are nearly linear in a subsidy, so it may move so much further than a capacity
_SWING, _LEAST_STEP = 0.4, 0.1  # a move that undoes so much of the last is shortened, down to this share
_SPARE = 5  # a dispatch whose errors are not this far within their checks is taken as far as rounding allows
_CAP_MISSED = 0.005  # of a cap: if emissions are further off, the price that meets it is sought
_CAP_REACH = 1.0  # of the carbon and reference prices together: how far that search goes in a round
_CAP_TOLERANCES = 10  # of the reference price: how far it goes for a check, which allows so much error
_SHARPEST_CAP = 0.2  # of both prices together: no smaller rise is expected to end all emissions
_THREADED_HOURS = 4000  # with fewer, threads mostly wait for the interpreter's lock
_UNDERFLOW = 1e-100  # a store with so few MW has a schedule that floats cannot hold
_PIONEERS = 4  # so many dispatches start from nothing, and give the others their start
_STRETCHES = 32  # of time, half of them within the horizon. Each keeps one start, which is as large as a year


class _Job(NamedTuple):
    time: float
    terms: Hashable
    state: np.ndarray
    units: np.ndarray  # what a move in each entry of the state is measured against
    overshot: Sample | None = None  # the last dispatch at this time, if the state now turns back from it
    reach: float = 0.0  # how far the carbon price may be moved to meet a cap


class Dispatcher:
    """It keeps the last dispatch at each time, and makes another only if the state there has moved.

    A dispatch also serves other times with the same auction and nearly its state, as after the horizon.
    """

    def __init__(
        self, market: HourlyMarket, hours: np.ndarray | slice = slice(None), earlier: Dispatches | None = None
    ) -> None:
        """`hours` are those of the year that are cleared. `earlier` dispatches may be of another market."""
        self.market, self.hours = market, hours
        done, starts = earlier or Dispatches()
        self._done, self._starts = {each.time: each for each in done}, dict(starts)
        self._moves: dict[tuple[float, Hashable], tuple[np.ndarray, float]] = {}
        self._known_terms: dict[float, Hashable] = {}
        self._threads = usable_threads() if len(market.scenario.load_mw[hours]) >= _THREADED_HOURS else 1
        self.smoothed = False  # whether dispatches halt early, as they may for a first guess
        self.careful = False  # whether each seeks the carbon price that meets a cap
        self.count = 0

    def kept(self, times: Iterable[float]) -> Dispatches:
        return Dispatches(tuple(self._done[t]._replace(time=t) for t in times), tuple(self._starts.items()))

    def rents(self, edges: np.ndarray, fractions: np.ndarray, state: State, leeway: float) -> Rents:
        """The next round of Newton's method: dispatches that follow a path where it moved by `leeway`."""
        jobs = self._wanted(edges, fractions, state)
        jobs = [
            job._replace(reach=_CAP_REACH * (job.state[-1] + self.market.reference_price)) for job in jobs
        ]
        samples = zip(jobs, self._samples(jobs, leeway, damped=True), strict=True)
        held = [with_prices_held(self.market, job.time, sample) for job, sample in samples]
        return Rents(edges, fractions, held)

    def moved(self, rents: Rents, state: State) -> float:
        """How far a path lies from the dispatches behind some rents, as far as it matters."""
        jobs = self._wanted(rents.edges, rents.fractions, state)
        return max(map(_distance, jobs, rents.samples))

    def afresh(self, edges: np.ndarray, fractions: np.ndarray, state: State, leeway: float) -> Rents:
        times = inside(edges, fractions).ravel()
        return Rents(edges, fractions, self.along(times, state(times), leeway))

    def along(self, times: np.ndarray, states: np.ndarray, leeway: float) -> list[Sample]:
        """A dispatch within `leeway` of each state."""
        reach = _CAP_TOLERANCES * self.market.tolerance * self.market.reference_price
        jobs = [job._replace(reach=reach) for job in self._jobs(times, states, self.market.relevance(times))]
        return self._samples(jobs, leeway, damped=False)

    def _wanted(self, edges: np.ndarray, fractions: np.ndarray, state: State) -> list[_Job]:
        """Linear rents err by the square of a move, so it counts by the root of its time's relevance.

        Market power rests on slopes, which err by the move itself.
        """
        times, subsidies = inside(edges, fractions).ravel(), slice(len(self.market.markets), -1)
        states = state(times)
        states[:, subsidies] = without_spikes(edges, state, states)[:, subsidies]
        return self._jobs(
            times, states, self.market.relevance(times) ** (1 if self.market.game.market_power else 0.5)
        )

    def _jobs(self, times: np.ndarray, states: np.ndarray, weights: np.ndarray) -> list[_Job]:
        count = len(self.market.markets)
        never_negative = [*range(count), -1]
        states[:, never_negative] = np.maximum(states[:, never_negative], 0)
        states[np.abs(states) < _UNDERFLOW] = 0
        least = self.market.least_capacity
        sizes = [np.maximum(reference_capacity(column), least) for column in states[:, :count].T]
        prices = np.maximum(np.abs(states[:, count:]), self.market.reference_price)
        prices[:, :-1] *= _SUBSIDY_ROOM
        units = np.column_stack([*sizes, prices]) / weights[:, None]
        return [_Job(t, self._terms(t), *row) for t, *row in zip(times.tolist(), states, units, strict=True)]

    def _samples(self, wanted: list[_Job], leeway: float, damped: bool) -> list[Sample]:
        jobs: list[_Job] = []
        served_by: dict[float, float] = {}
        for job in wanted:
            last = self._done.get(job.time)
            if last is not None and last.terms == job.terms:
                if _distance(job, last.sample) > leeway:
                    jobs.append(self._damped(job, last.sample) if damped else job)
                continue
            others: list[Dispatch | _Job] = [*self._done.values(), *jobs]
            alike = (each for each in others if each.terms == job.terms)
            twin = min(alike, key=partial(_distance, job), default=None)
            if twin is None or _distance(job, twin) > leeway:
                jobs.append(job)
            elif isinstance(twin, _Job):
                served_by[job.time] = twin.time
            else:
                self._done[job.time] = twin
        self._carry_out(jobs)
        self._done |= {t: self._done[other] for t, other in served_by.items()}
        return [self._done[job.time].sample for job in wanted]

    def _terms(self, t: float) -> Hashable:
        """It is equal for two dispatches that differ in nothing but their state."""
        cap, t = self._cap_to_meet(t), min(t, self.market.horizon)
        if t not in self._known_terms:
            auction = auction_at(self.market.scenario, t, [0.0] * len(self.market.markets), 0.0, self.hours)
            self._known_terms[t] = _digest(auction)
        return self._known_terms[t], self.smoothed, cap

    def _damped(self, job: _Job, last: Sample) -> _Job:
        """Part of the way, and ever less while the state swings back and forth across a bend."""
        move = (job.state - last.state) / job.units
        before, share = self._moves.get((job.time, job.terms), (0 * move, 1.0))
        swings = move @ before < -_SWING * (before @ before)
        share = max(share / 2, _LEAST_STEP) if swings else min(1.5 * share, 1.0)
        self._moves[job.time, job.terms] = move, share
        overshot = last if move @ before < 0 or share < 1 else None
        return job._replace(state=(1 - share) * last.state + share * job.state, overshot=overshot)

    def _stretch(self, job: _Job) -> int:
        return int(_STRETCHES * job.time / (job.time + self.market.horizon))

    def _carry_out(self, jobs: list[_Job]) -> None:
        """No dispatch starts from another of its batch, so the number of threads changes no result."""
        if len(jobs) > _PIONEERS and not self._starts:
            pioneers = np.linspace(0, len(jobs) - 1, _PIONEERS).astype(int)
            self._carry_out([jobs[k] for k in pioneers])
            jobs = [job for k, job in enumerate(jobs) if k not in pioneers]
        leaving_starts = set({self._stretch(job): job.time for job in jobs}.values())
        outcomes = side_by_side(partial(self._dispatch, leaving_starts), jobs, self._threads)
        for job, (sample, centre) in zip(jobs, outcomes, strict=True):
            self._done[job.time] = Dispatch(job.time, job.terms, sample)
            if centre is not None:
                self._starts[self._stretch(job)] = centre
        self.count += len(jobs)

    def _dispatch(self, leaving_starts: set[float], job: _Job) -> tuple[Sample, Centre | None]:
        progress.tick(f"dispatching hours: year {self.market.origin + job.time:.0f}, {self.count} so far")
        count, state = len(self.market.markets), job.state
        capacities, subsidies = state[:count], state[count:-1].tolist()
        auction = auction_at(self.market.scenario, job.time, subsidies, float(state[-1]), self.hours)
        nearest = min(self._starts, key=lambda stretch: abs(stretch - self._stretch(job)), default=None)
        start = None if nearest is None else self._starts[nearest]
        errors: dict[str, float] = {}
        cleared = partial(self._cleared, capacities, errors)
        clearing = cleared(auction, start)
        if met := self._meeting_cap(job, auction, clearing, cleared):
            state, clearing = np.append(state[:-1], met[0]), met[1]
            steepest = clearing.emissions / (_SHARPEST_CAP * (state[-1] + self.market.reference_price))
            clearing.slopes[-1, -1] = min(clearing.slopes[-1, -1], abs(steepest))
        gradient = np.concatenate([clearing.rents, clearing.yields * capacities, [-clearing.emissions]])
        sample = Sample(
            state,
            gradient,
            clearing.slopes,
            clearing.slopes,
            np.zeros((count, count)),
            clearing.yields,
            clearing.yield_slopes,
            clearing.available,
            auction.repeats * np.minimum(clearing.output, clearing.charging).sum(axis=1),
            float(clearing.price.mean()),
            _consumer_surplus(auction, clearing),
            errors,
        )
        if job.overshot is not None and not met:
            sample = steepened(self.market, sample, job.overshot, job.units)
        return sample, clearing.centre if job.time in leaving_starts else None

    def _cleared(
        self,
        capacities: np.ndarray,
        worst: dict[str, float],
        auction: Auction,
        start: Clearing | Centre | None,
    ) -> Clearing:
        """A dispatch, whose errors are entered among the `worst`."""
        if self.smoothed:
            return clear(auction, capacities, start, SMOOTHED)
        clearing = clear(auction, capacities, start, WORKING)
        errors = dispatch_errors(auction, capacities, clearing)
        if _SPARE * max(errors.values()) > DISPATCH_ERROR:
            clearing = clear(auction, capacities, clearing)
            errors = dispatch_errors(auction, capacities, clearing)
        worst |= {name: float(np.maximum(error, worst.get(name, 0))) for name, error in errors.items()}
        return clearing

    def _meeting_cap(
        self, job: _Job, auction: Auction, first: Clearing, cleared: Callable[[Auction, Clearing], Clearing]
    ) -> tuple[float, Clearing] | None:
        """Emissions can jump at the price that meets a cap, and Newton's method would never land on it."""
        if not np.isfinite(cap := self._cap_to_meet(job.time)):
            return None
        tax = float(self.market.first_state(np.array([job.time]))[0, -1])
        return emitting(cap, _CAP_MISSED, auction, first, job.reach, tax, cleared)

    def _cap_to_meet(self, t: float) -> float:
        return emissions_cap(self.market, t) if self.careful else np.inf


def _distance(job: _Job, other: _Job | Dispatch | Sample) -> float:
    state = other.sample.state if isinstance(other, Dispatch) else other.state
    return float(np.abs((job.state - state) / job.units).max())


def _digest(auction: Auction) -> bytes:
    digest = hashlib.sha256(auction.load.tobytes())
    digest.update(repr((auction.elasticity, auction.reference_price, auction.supplies)).encode())
    for plant in auction.plants:
        digest.update(repr((plant.bid, plant.intensity, plant.duration, plant.efficiency)).encode())
        digest.update(np.asarray(plant.availability, dtype=float).tobytes())
    return digest.digest()


def _consumer_surplus(auction: Auction, clearing: Clearing) -> float:
    """The triangle between the demand curve and the price, summed over the year."""
    slope = auction.load * auction.elasticity / auction.reference_price
    triangles = np.divide(clearing.demand**2, 2 * slope, out=np.zeros(len(slope)), where=slope > 0)
    return float(auction.repeats * triangles.sum())
