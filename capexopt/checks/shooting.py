"""Shooting for the deterministic games: integrate x and u forward, and correct the guess by Newton's method.

One shot over a long horizon cannot work in double precision, as errors grow like e^(12t) at the paper's
parameters. So the shot restarts at many times (multiple shooting). It starts from no other method's
answer: first with so much crowding that the problem is mild, then with less and less.
"""

from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.linalg import solve_banded

from capexopt import progress
from capexopt.checks.residuals import OF_ITSELF, ONE_PRODUCER
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import ENDS, inside, joined, polynomials, subdivided
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import Scales, reference_capacity, speed_at
from capexopt.errors import SolveError

_STEPS = 4  # Runge–Kutta steps in a segment
_E_FOLDS = 2.5  # by which an error may grow within a segment
_MOST_SEGMENTS, _MOST_ENTRIES = 40_000, 1.5e7
_MOST_ROUNDS = 40  # of Newton's method, of lowering the crowding, and of splitting segments
_LEAST_SUPPLY = 0.2  # of the capacity that stands anyway: a trial must not cross the pole of 1/X
_NUDGE = 1e-7  # of capacity, for the slopes of the margin
_MILD = 5  # e-folds over the whole time, at which a shot from a rough guess still lands
_SAFETY = 0.2  # of the tolerance, for each segment
_TOO_STIFF = "capacity moves so fast against the horizon that shooting would need too many restarts"


def beyond_shooting(market: Market) -> list[str]:
    """What a market has that a shot forward in x and u alone cannot follow."""
    features = {
        "a lead time": market.plants.lead_time,
        "a lifetime": market.plants.life < np.inf,
        "support for a term": market.vintages,
        "learning": market.scenario.technology.learning_rate,
        "costs that depend on capacity": not market.has_plain_costs,
    }
    return [name for name, there in features.items() if there]


class CannotShoot(SolveError):
    """Shooting found no answer, which says nothing against any other."""

    @property
    def cause(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.cause}. Use the default method."


class _Segments:
    """Fourth-order Runge–Kutta on all segments at once. States have the axes (segment, x or u, cohort)."""

    def __init__(self, market: Market, cohorts: Cohorts, edges: np.ndarray, steps: int = _STEPS) -> None:
        self.market, self.cohorts, self.edges, self.steps = market, cohorts, edges, steps
        t = inside(edges, np.linspace(0, 1, 2 * steps + 1)).T[..., None]
        self._now = [market.conditions(times, cohorts) for times in t]
        self._alpha, self._beta = zip(*(_costs(cohorts, now) for now in self._now), strict=True)
        self._closed = np.exp(-market.decay * t) * cohorts.sizes - market.first_fleet(t, cohorts.sizes)
        self._least = np.maximum(_LEAST_SUPPLY * market.unavoidable(t), 1e-12 * market.initial_capacity)
        self._rates = np.array([np.full(len(cohorts), -market.decay), cohorts.discount_rates + market.decay])

    def change(self, stage: int, state: np.ndarray) -> np.ndarray:
        """(x', u'). Any further entries on the last axis are tangents, and get their own derivatives."""
        game, weights, now = self.market.game, self.cohorts.weights, self._now[stage]
        x, u = np.maximum(state[:, 0, :, 0] - self._closed[stage], 0), state[:, 1, :, 0]
        total = np.maximum(x @ weights[:, None], self._least[stage])
        rate = game.build_rates((u - self._alpha[stage]) / self._beta[stage], weights)
        margin = Producer(now, Holding(x), Totals(total)).margin
        change = state * self._rates[..., None]
        change[:, 0, :, 0] += rate
        change[:, 1, :, 0] -= margin
        if state.shape[-1] == 1:
            return change
        dx, building = state[:, 0, :, 1:], (rate > 0)[..., None]
        d_reach = building * state[:, 1, :, 1:] / self._beta[stage][..., None]
        crowd = game.own_crowding + game.total_weight * (weights @ building)
        d_total = (weights @ d_reach / np.maximum(crowd, 1e-300))[:, None]
        if game.own_crowding:
            change[:, 0, :, 1:] += (d_reach - game.total_weight * building * d_total) / game.own_crowding
        else:
            change[:, 0, :, 1:] += d_total
        nudge = _NUDGE * (total + 1e-6)
        by_total = (Producer(now, Holding(x), Totals(total + nudge)).margin - margin) / nudge
        change[:, 1, :, 1:] -= by_total[..., None] * (weights @ dx)[:, None]
        if game.market_power:
            by_own = (Producer(now, Holding(x + nudge), Totals(total)).margin - margin) / nudge
            change[:, 1, :, 1:] -= by_own[..., None] * dx
        return change

    def shoot(self, state: np.ndarray, keep: bool = False) -> list[np.ndarray]:
        h, states = (np.diff(self.edges) / self.steps)[:, None, None, None], [state]
        for step in range(self.steps):
            a = self.change(2 * step, state)
            b = self.change(2 * step + 1, state + h / 2 * a)
            c = self.change(2 * step + 1, state + h / 2 * b)
            state = state + h / 6 * (a + 2 * (b + c) + self.change(2 * step + 2, state + h * c))
            states = [*states, state] if keep else [state]
        return states

    def curve(self, starts: np.ndarray) -> PPoly:
        """The shots from `starts`, as cubics between the Runge–Kutta steps."""
        states = self.shoot(starts[:-1, ..., None], keep=True)
        slopes = [self.change(2 * step, state) for step, state in enumerate(states)]
        h = (np.diff(self.edges) / self.steps)[:, None, None]
        values, slopes = np.array(states)[..., 0], np.array(slopes)[..., 0] * h
        unit = CubicHermiteSpline(np.arange(self.steps + 1), values, slopes).c
        unit = (unit / h ** np.arange(3, -1, -1)[:, None, None, None, None]).swapaxes(1, 2)
        knots = np.append(inside(self.edges, np.arange(self.steps) / self.steps), self.edges[-1])
        return PPoly.construct_fast(np.ascontiguousarray(unit.reshape(4, -1, *starts.shape[1:])), knots)


def _join(segments: _Segments, starts: np.ndarray, unit: np.ndarray, goal: float) -> np.ndarray | None:
    """Newton's method on the gaps between each shot's end and the next one's start."""
    sizes = segments.cohorts.sizes
    count, width = len(sizes), 2 * len(sizes)
    if len(starts) * width**2 > _MOST_ENTRIES:
        raise CannotShoot(_TOO_STIFF)
    lumps = segments.market.lumps_at(segments.edges, segments.cohorts)[1:, None] * np.array([0, 1])[:, None]
    starts = starts.copy()
    starts[0, 0], starts[-1, 1] = sizes, 0

    def gaps(starts: np.ndarray) -> np.ndarray:
        return (segments.shoot(starts[:-1, ..., None])[0][..., 0] - starts[1:] - lumps) / unit

    seeds = np.broadcast_to(
        (np.eye(width) * unit.ravel()).reshape(2, count, width), (len(starts) - 1, 2, count, width)
    )
    row, column = np.indices((width, width))
    gap, history = gaps(starts), []
    for _ in range(_MOST_ROUNDS):
        progress.tick()
        if (np.abs(gap) <= goal * (1 + OF_ITSELF * np.abs(starts[1:] / unit))).all():
            return starts
        history.append(np.linalg.norm(gap))
        slopes = (
            segments.shoot(np.concatenate([starts[:-1, ..., None], seeds], axis=-1))[0][..., 1:]
            / unit[..., None]
        )
        if not np.isfinite(slopes).all() or not np.isfinite(history[-1]):
            break
        bands = np.zeros((2 * width, len(starts), width))
        bands[width + row - column, :-1, column] = slopes.reshape(-1, width, width).transpose(1, 2, 0)
        bands[0, 1:], bands[count, 0, :count], bands[count, -1, count:] = -1, 1, 1
        right = np.pad(gap.ravel(), count)
        step = solve_banded((3 * count - 1, count), bands.reshape(2 * width, -1), right, check_finite=False)
        for length in 0.4 ** np.arange(7):
            trial = starts - length * step.reshape(starts.shape) * unit
            gap = gaps(trial)
            if np.linalg.norm(gap) < max(history[-3:]) * (1 - 0.01 * length):
                break
        starts = trial
    return None


def _costs(cohorts: Cohorts, now: Any) -> tuple[np.ndarray, np.ndarray]:
    """α and β, after payments on orders."""
    idle = Producer(now, Holding(0.0, cost_factor=cohorts.cost_factors), Totals(1.0))
    return idle.marginal_cost, idle.net_crowding + 0 * now.hours


def _edges(market: Market, weights: np.ndarray, dates: np.ndarray, guess: PPoly) -> np.ndarray:
    """Segments over which an error grows by about e² along the guess."""
    t = np.union1d(np.union1d(dates, guess.x), np.linspace(0, market.end, 50))
    x = np.maximum(
        guess(t)[:, 0] @ weights, np.maximum(market.unavoidable(t), 1e-9 * market.initial_capacity)
    )
    rate = market.cohorts.discount_rates.max() + market.decay
    speed = np.sqrt(2) * speed_at(market, t, x) + 2 * rate + 8 / market.end
    growth = np.append(0, np.cumsum(np.diff(t) * np.maximum(speed[1:], speed[:-1]))) / _E_FOLDS
    marks = np.interp(dates, t, growth)
    if not marks[-1] < _MOST_SEGMENTS:
        raise CannotShoot(_TOO_STIFF)
    parts = [np.linspace(a, b, int(b - a) + 2)[1:-1] for a, b in pairwise(marks)]
    return np.union1d(dates, np.interp(np.concatenate(parts), growth, t))


def shoot(market: Market, cohorts: Cohorts, scales: Scales, tolerance: float) -> Paths:
    """Solve with the market's transfers as plain taxes and payments, and no constraints."""
    if features := beyond_shooting(market):
        raise CannotShoot(f"shooting cannot follow {' or '.join(features)}")
    segments_needed = scales.speed * market.end / _E_FOLDS
    if segments_needed > _MOST_SEGMENTS or segments_needed * (2 * len(cohorts)) ** 2 > _MOST_ENTRIES:
        raise CannotShoot(_TOO_STIFF)
    with np.errstate(all="ignore"):
        # A price that was reported piece by piece may jump between the pieces.
        dates = joined(market.dates(), [getattr(transfer.flow, "x", []) for transfer in market.transfers])
        unit = np.outer([scales.capacity / cohorts.weights.sum(), scales.value], np.ones(len(cohorts)))
        segments, starts = _from_mild_to_stiff(market, cohorts, scales, dates, unit)
        curve = _accurate(segments, starts, scales, unit, tolerance)
    x, u = (PPoly.construct_fast(np.ascontiguousarray(curve.c[:, :, k]), curve.x) for k in range(2))
    nodes = np.array([0.04, 0.31, 0.69, 0.96])  # Chebyshev's
    t = inside(curve.x, nodes)
    alpha, beta = _costs(cohorts, market.conditions(t[..., None], cohorts))
    rates = market.game.build_rates((u(t) - alpha) / beta, cohorts.weights)
    return Paths.of(market, cohorts, x, polynomials(curve.x, nodes, rates), {"capacity": u}, t.ravel())


def _from_mild_to_stiff(
    market: Market, cohorts: Cohorts, scales: Scales, dates: np.ndarray, unit: np.ndarray
) -> tuple[_Segments, np.ndarray]:
    t = np.linspace(0, market.end, 21)
    left = np.exp(-market.decay * t)[:, None] * cohorts.sizes
    topped_up = left + np.maximum(scales.capacity - market.unavoidable(t), 0)[:, None] / cohorts.weights.sum()
    topped_up[0] = left[0]
    cost = _costs(cohorts, market.conditions(t[:, None], cohorts))[0]
    values = np.stack([topped_up, cost * np.minimum(1, 2 * (1 - t[:, None] / market.end))], axis=1)
    guess = polynomials(t, ENDS, np.stack([values[:-1], values[1:]], axis=1))
    factor, solved, ratio = max((scales.speed * market.end / _MILD) ** 2, 1.0), None, 10.0
    for _ in range(_MOST_ROUNDS):
        milder = copy(market)
        milder.crowding = market.crowding * factor
        segments = _Segments(milder, cohorts, _edges(milder, cohorts.weights, dates, guess))
        stretched = unit * np.array([[1], [np.sqrt(factor)]])
        starts = _join(segments, guess(segments.edges), stretched, 1e-3)
        if starts is None and solved is None:
            factor *= 10
        elif starts is None:
            assert solved is not None
            ratio = (solved / factor) ** 0.5
            factor = solved / ratio
            if ratio < 1.05:
                break
        elif factor == 1:
            return segments, starts
        else:
            guess, solved, factor = segments.curve(starts), factor, max(factor / ratio, 1.0)
    raise CannotShoot("shooting did not converge")


def _accurate(
    segments: _Segments, starts: np.ndarray, scales: Scales, unit: np.ndarray, tolerance: float
) -> PPoly:
    """Split the segments in which shorter Runge–Kutta steps change the shot, until none does."""
    market, cohorts, weights = segments.market, segments.cohorts, segments.cohorts.weights
    for _ in range(_MOST_ROUNDS):
        met = _join(segments, starts, unit, min(1e-3 * tolerance, 1e-8))
        if met is None:
            break
        curve, edges = segments.curve(met), segments.edges
        t = inside(edges, np.linspace(0, 1, 3 * _STEPS + 1))
        finer = np.array(_Segments(market, cohorts, edges, 3 * _STEPS).shoot(met[:-1, ..., None], keep=True))
        states = curve(t)
        miss = np.abs(states - finer[..., 0].swapaxes(0, 1))
        total = reference_capacity(states[:, :, 0] @ weights)
        own = ONE_PRODUCER * np.maximum(states[:, :, 0], total[..., None] / weights.sum())
        in_total = np.abs((states - finer[..., 0].swapaxes(0, 1))[:, :, 0] @ weights / total).max(axis=1)
        in_own = (miss[:, :, 0] / own).max(axis=(1, 2))
        in_value = (miss[:, :, 1] / (scales.value + OF_ITSELF * np.abs(states[:, :, 1]))).max(axis=(1, 2))
        error = (
            np.maximum.reduce([in_total, in_own, in_value])
            * market.relevance(edges[:-1])
            / (_SAFETY * tolerance)
        )
        if error.max() <= 1:
            return curve
        parts = np.where(error > 0.5, np.clip(np.ceil((3 * error) ** 0.3), 2, 6), 1).astype(int)
        segments = _Segments(market, cohorts, subdivided(edges, parts))
        starts = curve(segments.edges)
    raise CannotShoot("shooting did not reach the tolerance")
