"""Shooting for the deterministic games: integrate x and u forward, and correct the guess by Newton's method.

One shot over a long horizon cannot work in double precision, as errors grow like e^(12t) at the paper's
parameters. So the shot restarts at many times (multiple shooting). It starts from no other method's
answer: first with so much crowding that the problem is mild, then with less and less.
"""

from copy import copy
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.linalg import solve_banded

from capexopt import progress
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales, yardstick
from capexopt.equations.solution import Paths, inside, polynomials
from capexopt.errors import SolveError

_STEPS = 4  # Runge–Kutta steps in a segment
_MOST_SEGMENTS, _MOST_ENTRIES = 40_000, 1.5e7
_TOO_STIFF = "capacity moves so fast against the horizon that shooting would need too many restarts"


class CannotShoot(SolveError):
    """Shooting found no answer, which says nothing against any other."""

    @property
    def cause(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.cause}. Use the default method."


class _Segments:
    """Fourth-order Runge–Kutta on all segments at once. States have the axes (segment, x or u, cohort)."""

    def __init__(self, market: Market, weights: np.ndarray, edges: np.ndarray, steps: int = _STEPS) -> None:
        self.market, self.weights, self.edges, self.steps = market, weights, edges, steps
        t = inside(edges, np.linspace(0, 1, 2 * steps + 1)).T[..., None]
        self._now = market.conditions(t).by_time()
        self._cost, self._support = market.net_install_cost(t), market.support(t)
        self._least = 0.2 * market.initial_capacity * np.exp(-market.decay * t)

    def change(self, stage: int, state: np.ndarray) -> np.ndarray:
        """(x', u'). Any further entries on the last axis are tangents, and get their own derivatives."""
        market, game, weights, now = self.market, self.market.game, self.weights, self._now[stage]
        x, u = np.maximum(state[:, 0, :, 0], 0), state[:, 1, :, 0]
        total = np.maximum(x @ weights[:, None], self._least[stage])  # a trial must not cross 1/X's pole
        rate = market.build_rates(u - self._cost[stage], weights)
        change = state * np.array([-market.decay, market.discount_rate + market.decay])[:, None, None]
        change[:, 0, :, 0] += rate
        change[:, 1, :, 0] -= market.margin(x, total, now) + self._support[stage]
        if state.shape[-1] > 1:
            dx, building = state[:, 0, :, 1:], (rate > 0)[..., None]
            keener = building * state[:, 1, :, 1:] / market.crowding
            crowd = game.own_crowding + game.total_crowding * (weights @ building)
            d_total = (weights @ keener / np.maximum(crowd, 1e-300))[:, None]
            if game.own_crowding:
                change[:, 0, :, 1:] += (keener - game.total_crowding * building * d_total) / game.own_crowding
            else:
                change[:, 0, :, 1:] += d_total
            by_own, by_total = market.margin_slopes(x, total, now)
            change[:, 1, :, 1:] -= by_own[..., None] * dx + by_total[..., None] * (weights @ dx)[:, None]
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


def _join(
    segments: _Segments, starts: np.ndarray, sizes: np.ndarray, unit: np.ndarray, goal: float
) -> np.ndarray | None:
    """Newton's method on the gaps between each shot's end and the next one's start."""
    count, width = len(sizes), 2 * len(sizes)
    if len(starts) * width**2 > _MOST_ENTRIES:
        raise CannotShoot(_TOO_STIFF)
    lumps = segments.market.lumps_at(segments.edges)[1:, None, None] * np.array([0, 1])[:, None]
    starts = starts.copy()
    starts[0, 0], starts[-1, 1] = sizes, 0

    def gaps(starts: np.ndarray) -> np.ndarray:
        return (segments.shoot(starts[:-1, ..., None])[0][..., 0] - starts[1:] - lumps) / unit

    seeds = np.broadcast_to(
        (np.eye(width) * unit.ravel()).reshape(2, count, width), (len(starts) - 1, 2, count, width)
    )
    row, column = np.indices((width, width))
    gap, history = gaps(starts), []
    for _ in range(40):
        progress.tick()
        if (np.abs(gap) <= goal * (1 + 1e-3 * np.abs(starts[1:] / unit))).all():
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
            if np.linalg.norm(gap := gaps(trial)) < max(history[-3:]) * (1 - 0.01 * length):
                break
        starts = trial
    return None


def _edges(market: Market, weights: np.ndarray, dates: np.ndarray, guess: PPoly) -> np.ndarray:
    """Segments over which an error grows by about e² along the guess."""
    t = np.union1d(np.union1d(dates, guess.x), np.linspace(0, market.horizon, 50))
    x = np.maximum(guess(t)[:, 0] @ weights, market.initial_capacity * np.exp(-market.decay * t))
    stiffness = np.abs(market.hours * market.price(x, market.conditions(t), 1)) + 0 * t
    speed = (
        np.sqrt(2 * stiffness / market.crowding)
        + 2 * (market.discount_rate + market.decay)
        + 8 / market.horizon
    )
    growth = np.append(0, np.cumsum(np.diff(t) * np.maximum(speed[1:], speed[:-1]))) / 2.5
    marks = np.interp(dates, t, growth)
    if not marks[-1] < _MOST_SEGMENTS:
        raise CannotShoot(_TOO_STIFF)
    parts = [np.linspace(a, b, int(b - a) + 2)[1:-1] for a, b in pairwise(marks)]
    return np.union1d(dates, np.interp(np.concatenate(parts), growth, t))


def shoot(market: Market, cohorts: Cohorts, scales: Scales, tolerance: float) -> Paths:
    """Solve with the market's transfers as plain taxes and payments, and no constraints."""
    segments_needed = scales.speed * market.horizon / 3
    if segments_needed > _MOST_SEGMENTS or segments_needed * (2 * len(cohorts)) ** 2 > _MOST_ENTRIES:
        raise CannotShoot(_TOO_STIFF)
    with np.errstate(all="ignore"):
        weights, dates = cohorts.weights, market.dates()
        for transfer in market.transfers:  # a price that was reported piece by piece may jump between pieces
            dates = np.union1d(dates, getattr(transfer.flow, "x", []))
        dates = dates[np.append(np.diff(dates) > 1e-8, True)]
        unit = np.outer([scales.capacity / weights.sum(), scales.value], np.ones(len(cohorts)))
        segments, starts = _from_mild_to_stiff(market, cohorts, scales, dates, unit)
        curve = _accurate(segments, starts, cohorts, scales, unit, tolerance)
    x, u = (PPoly.construct_fast(np.ascontiguousarray(curve.c[:, :, k]), curve.x) for k in range(2))
    nodes = np.array([0.04, 0.31, 0.69, 0.96])
    t = inside(curve.x, nodes)
    rates = market.build_rates(u(t) - market.net_install_cost(t)[..., None], weights)
    return Paths(cohorts, x, polynomials(curve.x, nodes, rates), u, t.ravel())


def _from_mild_to_stiff(
    market: Market, cohorts: Cohorts, scales: Scales, dates: np.ndarray, unit: np.ndarray
) -> tuple[_Segments, np.ndarray]:
    t = np.linspace(0, market.horizon, 21)
    left = np.exp(-market.decay * t)[:, None] * cohorts.sizes
    topped_up = (
        left + np.maximum(scales.capacity - left @ cohorts.weights, 0)[:, None] / cohorts.weights.sum()
    )
    topped_up[0] = left[0]
    falling = (market.net_install_cost(t) * np.minimum(1, 2 * (1 - t / market.horizon)))[:, None] + 0 * left
    values = np.stack([topped_up, falling], axis=1)
    guess = polynomials(t, np.array([0.0, 1.0]), np.stack([values[:-1], values[1:]], axis=1))
    factor, solved, ratio = max((scales.speed * market.horizon / 5) ** 2, 1.0), None, 10.0
    for _ in range(40):
        milder = copy(market)
        milder.crowding = market.crowding * factor
        segments = _Segments(milder, cohorts.weights, _edges(milder, cohorts.weights, dates, guess))
        stretched = unit * np.array([[1], [np.sqrt(factor)]])
        starts = _join(segments, guess(segments.edges), cohorts.sizes, stretched, 1e-3)
        if starts is None:
            ratio = ratio if solved is None else (solved / factor) ** 0.5
            factor = 10 * factor if solved is None else solved / ratio
            if ratio < 1.05:
                break
        elif factor == 1:
            return segments, starts
        else:
            guess, solved, factor = segments.curve(starts), factor, max(factor / ratio, 1.0)
    raise CannotShoot("shooting did not converge")


def _accurate(
    segments: _Segments,
    starts: np.ndarray,
    cohorts: Cohorts,
    scales: Scales,
    unit: np.ndarray,
    tolerance: float,
) -> PPoly:
    """Split the segments in which halving the Runge–Kutta steps changes the shot, until none does."""
    market, weights = segments.market, cohorts.weights
    for _ in range(30):
        if (joined := _join(segments, starts, cohorts.sizes, unit, min(1e-3 * tolerance, 1e-8))) is None:
            break
        curve, edges = segments.curve(joined), segments.edges
        t = inside(edges, np.linspace(0, 1, 3 * _STEPS + 1))
        finer = np.array(
            _Segments(market, weights, edges, 3 * _STEPS).shoot(joined[:-1, ..., None], keep=True)
        )
        states = curve(t)
        miss = states - finer[..., 0].swapaxes(0, 1)
        total = yardstick(states[:, :, 0] @ weights)
        own = np.maximum(states[:, :, 0], total[..., None] / weights.sum())
        error = np.maximum.reduce([
            np.abs(miss[:, :, 0] @ weights / total).max(axis=1),
            np.abs(miss[:, :, 0] / own).max(axis=(1, 2)) / 30,
            (np.abs(miss[:, :, 1]) / (scales.value + 1e-3 * np.abs(states[:, :, 1]))).max(axis=(1, 2)),
        ]) / (0.2 * tolerance)  # fmt: skip
        if error.max() <= 1:
            return curve
        parts = np.where(error > 0.5, np.clip(np.ceil((3 * error) ** 0.3), 2, 6), 1).astype(int)
        cuts = [np.linspace(edges[k], edges[k + 1], parts[k] + 1)[1:-1] for k in np.flatnonzero(parts > 1)]
        segments = _Segments(market, weights, np.union1d(edges, np.concatenate(cuts)))
        starts = curve(segments.edges)
    raise CannotShoot("shooting did not reach the tolerance")
