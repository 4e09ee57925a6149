"""The fast iteration for the HJB–FP system: a primal-dual interior-point method, condensed to the totals.

A plain fixed point would amplify errors about N/2 times, and producers' exact answer to given totals is
nearly a staircase, on which Newton's method crawls. So ν and its gap z = marginal cost − ∂V/∂x are both
kept positive, and their product falls to zero along with the policies' price × slack. Two passes eliminate V,
the density and ν from each step, which leaves a small dense system in K and the policies' own unknowns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capexopt import progress
from capexopt.equations.solution import Solution
from capexopt.ipopt.mpcc import LIKELY_CAUSE, NotConverged
from capexopt.mesh.grid import Grid
from capexopt.methods.grid_passes import Passes
from capexopt.methods.grid_policies import PolicySystem
from capexopt.model.hjb_fp import GridModel, GridState

_MOST_STEPS = 100
_WARM_DISTANCE = 0.005  # of both sides of each pair from zero
_GIVE, _MOST_GIVE = 0.01, 1e-6
"""A step is taken as if each constraint gave way to a change in its price, by this share of the residual.

Where many prices would hold a constraint, they then stay put while the rest converges. With more than the
most, the price of one that cannot be met would be slow to run away.
"""
_COLD_STARTS = ((0.3, 0.0), (3.0, 3.0), (30.0, 30.0))
"""That distance and a damping; each start is tried if the last failed.

With strong learning each producer would rather build after the others, and Newton's steps swing. A damped
step is taken as if a change of ν had a cost of its own, which fades with the residual.
"""


class _Point(NamedTuple):
    """Everything is scaled. `left` and `right` are ν and z on the grid, then the prices and their slacks."""

    totals: np.ndarray  # K, then the policy blocks' variables
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class _StepRule:
    """Mehrotra's choice of product, with steps that may be clipped at points that few producers reach."""

    least_fall: float  # of the mean product in one step
    kept: float  # the least share of itself that a side keeps
    most_fall: float = 0.9
    clipped: float = 0.3  # the share of producers whose step may be clipped rather than shorten everyone's
    to_boundary: float = 0.95
    centred: float = 0.03  # no product may fall below this share of the mean
    waiting: float = 1e-3  # of the residual squared: with a smaller product, pairs freeze on the wrong side
    empty_point: float = 1e-6  # the weight of a point that nobody reaches

    @classmethod
    def at(cls, mean_product: float) -> "_StepRule":
        """Bolder near the answer, where Newton's method is nearly exact."""
        return cls(0.05, 0.15) if mean_product > 1e-7 else cls(0.01, 0.03)


class Iteration:
    """`state` and the model hold the last point reached, and `residual` what that point leaves."""

    def __init__(self, model: GridModel, grid: Grid, earlier: Solution | None) -> None:
        self.model, self.grid = model, grid
        market, steps, scales = model.market, model.steps, model.scales
        self._steps, self._cells = len(steps.times), grid.push.size
        self._policies = PolicySystem(model)
        stock = self._policies.stock
        self._length = np.maximum(np.diag(stock), 1)  # in a long step, a small K moves X far
        self._rate_unit = scales.build_rate / market.game.producers / self._length[:, None]
        self._gap_unit = scales.value * self._length[:, None]

        worn = self._policies.worn
        if earlier is None:
            goal = np.maximum(worn, 1 - (1 - worn) * np.exp(-scales.first_speed * steps.times))
        else:
            goal = earlier.capacity(steps.times) / scales.capacity
        rate = np.maximum(np.linalg.solve(stock, goal - worn), 0)
        self._guess = np.append(rate, self._policies.own_values())
        evenly = np.broadcast_to((self._length * rate)[:, None], grid.push.shape)
        self._starts = [(evenly, *each) for each in _COLD_STARTS]
        if earlier is not None and earlier.field is not None:
            field = earlier.field
            rows, points = np.searchsorted(field.times, steps.middles), grid.capacity[1:, :-1]
            policy = [
                np.interp(x, field.capacity[k], field.build_rate[k])
                for k, x in zip(rows, points, strict=True)
            ]
            self._starts.insert(0, (policy / self._rate_unit, _WARM_DISTANCE, 0.0))
        self._point: _Point | None = None
        self.state: GridState
        self.residual, self._damping = np.inf, 0.0

    def run(self, goal: float, enough: float) -> None:
        """Go on until the residual is below `goal`, or below `enough` and no longer falling."""
        # One array serves every step's slopes: getting fresh memory takes ten times as long as filling it.
        room = np.empty(self._cells * (len(self._guess) + 2))
        with np.errstate(all="ignore"):
            while self._point is not None or self._starts:
                point, least = self._point or self._start(*self._starts.pop(0)), np.inf
                for _ in range(_MOST_STEPS):
                    progress.tick()
                    passes, gaps, rows = self._evaluate(point)
                    if not np.isfinite(self.residual):
                        break
                    self._point, self.state = point, passes.state
                    self._policies.write(point.totals)
                    if self.residual <= goal or least / 2 < self.residual <= enough:
                        return
                    least = min(least, self.residual)
                    point = self._step(point, passes, self._directions(point, passes, gaps, rows, room))
                self._point = None
        raise NotConverged(f"the iteration on the grid did not converge. {LIKELY_CAUSE}")

    def _start(self, rate: np.ndarray, distance: float, damping: float) -> _Point:
        """The guess with the given ν, and both sides of every pair moved `distance` from zero.

        Strong noise makes the gaps of the largest sizes vast. Their ν is cut to match, or their products
        would set the pace for all.
        """
        self._damping = damping
        totals, prices, slacks = self._guess.copy(), self._policies.prices, self._policies.slacks
        totals[prices] = np.maximum(totals[prices], 0) + distance
        totals[slacks] = np.maximum(self._policies.slack_values(totals), 0) + distance
        left = np.append(rate + distance, totals[prices])
        gaps = self._evaluate(_Point(totals, left, left))[1]
        right = np.append(np.maximum(gaps, 0) + distance, totals[slacks])
        left[: self._cells] /= np.maximum(gaps, 1)
        return _Point(totals, left, right)

    def _evaluate(self, point: _Point) -> tuple[Passes, np.ndarray, np.ndarray]:
        """The passes, the value that each z should have, and the equations of the totals and the policies."""
        scales, policies = self.model.scales, self._policies
        drivers, rows = policies.values(point.totals)
        nu = point.left[: self._cells].reshape(self._steps, -1)
        passes = Passes(self.model, self.grid, self._rate_unit * nu, drivers)
        state = passes.state
        rows = np.append(
            self._length * (point.totals[: self._steps] - state.total_build_rate / scales.build_rate), rows
        )
        unpaired = np.minimum(nu, state.gap / (scales.value + np.abs(state.surplus)))
        unpriced = np.minimum(point.totals[policies.prices], point.totals[policies.slacks])
        self.residual = float(np.abs(np.concatenate([unpaired.ravel(), unpriced, rows])).max())
        return passes, (state.gap / self._gap_unit).ravel(), rows

    def _directions(
        self, point: _Point, passes: Passes, gaps: np.ndarray, rows: np.ndarray, room: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Newton's step toward left·right = 0, and what each unit of a larger product adds to it."""
        policies, steps, cells, size = self._policies, self._steps, self._cells, len(point.totals)
        changes, row_slopes = policies.slopes(point.totals, min(_GIVE * self.residual, _MOST_GIVE))
        felt = np.flatnonzero(changes.any(axis=(0, 2)))  # by producers, as a slack is not
        surplus = passes.surplus_slopes(changes[:, felt], room)
        nu, z = (side[:cells].reshape(steps, -1) for side in (point.left, point.right))
        own = passes.steepness() * self._rate_unit / self._gap_unit + self._damping * min(self.residual, 1)
        response = nu / (z + own * nu) / self._gap_unit
        surplus[..., -2], surplus[..., -1] = -self._gap_unit * gaps.reshape(steps, -1), self._gap_unit / nu
        answer = passes.total_slopes(self._rate_unit * response, surplus)
        answer *= self._length[:, None] / self.model.scales.build_rate

        price, slack, pairs = point.left[cells:], point.right[cells:], np.arange(len(policies.prices))
        products = np.zeros((len(pairs), size))
        products[pairs, policies.prices], products[pairs, policies.slacks] = (
            slack / (price + slack),
            price / (price + slack),
        )
        matrix = np.vstack([self._length[:, None] * np.eye(steps, size), row_slopes, products])
        matrix[:steps, felt] -= answer[:, :-2]
        known = np.pad(answer[:, -2:], ((0, len(row_slopes)), (0, 0)))
        known[:, 0] -= rows
        of_pairs = np.column_stack([-price * slack, np.ones_like(price)]) / (price + slack)[:, None]
        totals = np.linalg.solve(matrix, np.vstack([known, of_pairs]))

        moved = surplus[..., :-2] @ totals[felt]
        built = response[..., None] * (moved + surplus[..., -2:])
        widened = (own[..., None] * built - moved / self._gap_unit[..., None]).reshape(-1, 2)
        widened[:, 0] += gaps - point.right[:cells]
        left = np.vstack([built.reshape(-1, 2), totals[policies.prices]])
        right = np.vstack([widened, totals[policies.slacks]])
        # Where the right side is the tiny one, the product gives its change more exactly.
        exact = (
            np.column_stack([-point.left * point.right, np.ones_like(point.left)])
            - point.right[:, None] * left
        )
        return totals, left, np.where((point.left > point.right)[:, None], exact / point.left[:, None], right)

    def _step(self, point: _Point, passes: Passes, directions: tuple[np.ndarray, ...]) -> _Point:
        """The step's length keeps every policy's pair positive."""
        totals, left, right = directions
        cells = self._cells
        weight = np.append(
            passes.state.mass[:, :-1] + _StepRule.empty_point, np.ones(len(self._policies.prices))
        )
        weight /= weight.sum()
        mean = weight @ (point.left * point.right)
        rule = _StepRule.at(mean)

        def longest(product: float) -> float:
            loss = np.maximum(-left @ [1, product] / point.left, -right @ [1, product] / point.right)
            harmed = np.flatnonzero(loss[:cells] > rule.most_fall)
            harmed = harmed[np.argsort(-loss[harmed])]
            blocking = harmed[np.cumsum(weight[harmed]) > rule.clipped * weight[:cells].sum()][:1]
            return 1 / max(rule.most_fall, *loss[blocking], loss[cells:].max(initial=0))

        reach = min(longest(0.0), 1)
        hoped = np.maximum(point.left + reach * left[:, 0], 0) * np.maximum(
            point.right + reach * right[:, 0], 0
        )
        fall = max((weight @ hoped / mean) ** 2, rule.waiting * self.residual**2 / mean)
        product = max(mean * np.clip(fall, rule.least_fall, rule.most_fall), 1e-24)
        length = min(rule.to_boundary * longest(product), 1)
        length *= self._policies.safe_share(point.totals, length * totals @ [1, product])
        step = length * np.array([1, product])
        a = np.maximum(point.left + left @ step, rule.kept * point.left)
        b = np.maximum(point.right + right @ step, rule.kept * point.right)
        lift = np.maximum(rule.centred * (length * product + (1 - length) * mean) / (a * b), 1)
        a, b = np.where(a < b, a * lift, a), np.where(a < b, b, b * lift)
        reached = point.totals + totals @ step
        reached[self._policies.prices], reached[self._policies.slacks] = a[cells:], b[cells:]
        return _Point(reached, a, b)
