"""The fast iteration for the HJB–FP system: a primal-dual interior-point method, condensed to the totals.

A plain fixed point would amplify errors about N/2 times, and producers' exact answer to given totals is
nearly a staircase, on which Newton's method crawls. So ν and its gap z = α + β(2ν + Nν̄) − ∂V/∂x are both
kept positive, and their product falls to zero along with the policies' price × slack. Sweeps eliminate V,
the density and ν from each step, which leaves a small dense system in K and the policies' own unknowns.
"""

from typing import NamedTuple

import casadi
import numpy as np

from capexopt import progress
from capexopt.equations.solution import Solution
from capexopt.ipopt.mpcc import LIKELY_CAUSE, SHARP, NotConverged, smooth
from capexopt.ipopt.symbolic import Symbolic
from capexopt.mesh.grid import Grid
from capexopt.methods.sweeps import Sweeps
from capexopt.model.hjb_fp import GridState, TotalsModel
from capexopt.model.values import read, write

_MOST_STEPS = 100
_CLIPPED = 0.3  # the share of producers whose step may be clipped rather than shorten everyone's


class _Point(NamedTuple):
    """Everything is scaled. `left` and `right` are ν and z on the grid, then the prices and their slacks."""

    totals: np.ndarray  # K, then the policy blocks' variables
    left: np.ndarray
    right: np.ndarray


class Iteration:
    """`state` and the model of the totals hold the last point reached, and `residual` what it leaves."""

    def __init__(self, totals: TotalsModel, grid: Grid, earlier: Solution | None) -> None:
        self.totals, self.grid = totals, grid
        market, steps, scales, n = totals.market, totals.steps, totals.scales, len(grid.steps.times)
        self._worn = market.initial_capacity * np.exp(-market.decay * steps.times) / scales.capacity
        self._stock = steps.stock() * scales.build_rate / scales.capacity
        self._length = np.maximum(np.diag(self._stock), 1)  # in a long step, a small K moves X far
        self._pace = scales.build_rate / market.game.producers / self._length[:, None]
        self._worth = scales.value * self._length[:, None]

        smoothed = smooth(totals.model)
        smoothed.smoothing.fix(SHARP)
        smoothed.root.fix(0.0)  # each pair's row then holds price + slack
        nlp = Symbolic(totals.model, [])
        self._variables = nlp.variables  # X by step, K by step, then the blocks' own
        self._rows, columns = smoothed.places(nlp.constraints, nlp.variables)
        self._prices = columns - n
        paid = [totals.policies.subsidy[k] for k in range(n)] + list(map(totals.income, range(n)))
        outputs = casadi.densify(casadi.vertcat(casadi.SX(nlp.column(paid)), nlp.g))
        self._policies = casadi.Function("policies", [nlp.x], [outputs])
        self._policy_slopes = casadi.Function("slopes", [nlp.x], [casadi.jacobian(outputs, nlp.x)])

        if earlier is None:
            goal = np.maximum(self._worn, 1 - (1 - self._worn) * np.exp(-scales.first_speed * steps.times))
        else:
            goal = earlier.capacity(steps.times) / scales.capacity
            totals.policies.start_from(earlier.transfers)
        rate = np.maximum(np.linalg.solve(self._stock, goal - self._worn), 0)
        self._guess = np.append(rate, read(self._variables[2 * n :]))
        evenly = np.broadcast_to((self._length * rate)[:, None], grid.push.shape)
        self._starts = [
            (evenly, distance) for distance in (0.3, 3.0, 30.0)
        ]  # each is tried if the last failed
        if earlier is not None and (field := earlier.field) is not None:
            rows, points = np.searchsorted(field.times, steps.middles), grid.capacity[1:, :-1]
            policy = [
                np.interp(x, field.capacity[k], field.build_rate[k])
                for k, x in zip(rows, points, strict=True)
            ]
            self._starts.insert(0, (policy / self._pace, 0.005))
        self._point: _Point | None = None
        self.state: GridState
        self.residual = np.inf

    def run(self, goal: float, enough: float) -> None:
        """Go on until the residual is below `goal`, or below `enough` and no longer falling."""
        with np.errstate(all="ignore"):
            while self._point is not None or self._starts:
                point, least = self._point or self._start(*self._starts.pop(0)), np.inf
                for _ in range(_MOST_STEPS):
                    progress.tick()
                    sweeps, gaps, rows = self._evaluate(point)
                    if not np.isfinite(self.residual):
                        break
                    self._point, self.state = point, sweeps.state
                    write(self._variables, self._everything(point))
                    if self.residual <= goal or least / 2 < self.residual <= enough:
                        return
                    least = min(least, self.residual)
                    point = self._step(point, sweeps, gaps, rows)
                self._point = None
        raise NotConverged(f"the iteration on the grid did not converge. {LIKELY_CAUSE}")

    def _start(self, rate: np.ndarray, distance: float) -> _Point:
        """The guess with the given ν, and both sides of every pair at least `distance` from zero."""
        totals = self._guess.copy()
        totals[self._prices] = np.maximum(totals[self._prices], 0) + distance
        left = np.append(rate + distance, totals[self._prices])
        return _Point(totals, left, np.maximum(self._evaluate(_Point(totals, left, left))[1], 0) + distance)

    def _everything(self, point: _Point) -> np.ndarray:
        capacity = self._worn + self._stock @ point.totals[: len(self._worn)]
        return np.append(np.maximum(capacity, 0.1 * self._worn), point.totals)

    def _evaluate(self, point: _Point) -> tuple[Sweeps, np.ndarray, np.ndarray]:
        """The sweeps, the value that each pair's right side should have, and the totals' equations."""
        market, scales, n, cells = (
            self.totals.market,
            self.totals.scales,
            len(self._worn),
            self.grid.push.size,
        )
        everything = self._everything(point)
        subsidy, income, rows = np.split(self._policies(everything).full().ravel(), [n, 2 * n])
        nu, rate = self._pace * point.left[:cells].reshape(n, -1), scales.build_rate * point.totals[:n]
        sweeps = Sweeps(market, self.grid, nu, (scales.capacity * everything[:n], rate, subsidy, income))
        surplus = sweeps.state.surplus
        gap, slack = market.crowding_cost(nu, 0) - surplus, rows[self._rows] - point.left[cells:]
        rows = np.append(self._length * (rate - sweeps.state.total_build_rate) / scales.build_rate, rows)
        unpaired = np.minimum(point.left[:cells], (gap / (scales.value + np.abs(surplus))).ravel())
        faults = [unpaired, np.minimum(point.left[cells:], slack), np.delete(rows, n + self._rows)]
        self.residual = float(np.abs(np.concatenate(faults)).max())
        return sweeps, np.append(gap / self._worth, slack), rows

    def _directions(
        self, point: _Point, sweeps: Sweeps, gaps: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Newton's step toward left·right = 0, and what each unit of a larger product adds to it."""
        market, scales, n, cells = (
            self.totals.market,
            self.totals.scales,
            len(self._worn),
            self.grid.push.size,
        )
        size, paired = len(point.totals), n + self._rows
        rate = np.eye(n, size)
        capacity = self._stock @ rate
        subsidy, income, policies = np.split(
            self._policy_slopes(self._everything(point)).sparse() @ np.vstack([capacity, np.eye(size)]),
            [n, 2 * n],
        )
        surplus = sweeps.surplus_slopes(
            (scales.capacity * capacity, scales.build_rate * rate, subsidy, income), spare=2
        )
        nu, z = (side[:cells].reshape(n, -1) for side in (point.left, point.right))
        own = market.crowding_cost(self._pace, 0) / self._worth
        keenness = nu / (z + own * nu) / self._worth
        surplus[:, size], surplus[:, size + 1] = -self._worth * gaps[:cells].reshape(n, -1), self._worth / nu
        answer = sweeps.total_slopes(self._pace * keenness, surplus)
        answer *= self._length[:, None] / scales.build_rate

        matrix = np.vstack([self._length[:, None] * rate - answer[:, :size], policies])
        known = np.pad(answer[:, size:], ((0, size - n), (0, 0)))
        known[:, 0] -= rows
        price, slack = point.left[cells:], point.right[cells:]
        matrix[paired, self._prices] -= 1
        slack_slopes = matrix[paired]
        matrix[paired] *= (price / (price + slack))[:, None]
        matrix[paired, self._prices] += slack / (price + slack)
        known[paired] = (
            np.column_stack([-price * gaps[cells:], np.ones_like(price)]) / (price + slack)[:, None]
        )
        totals = np.linalg.solve(matrix, known)

        moved = surplus[:, :size].swapaxes(1, 2) @ totals
        built = keenness[..., None] * (moved + surplus[:, size:].swapaxes(1, 2))
        left = np.vstack([built.reshape(-1, 2), totals[self._prices]])
        widened = own[..., None] * built - moved / self._worth[..., None]
        right = np.vstack([widened.reshape(-1, 2), slack_slopes @ totals])
        right[:, 0] += gaps - point.right
        # Where the right side is the tiny one, the product gives its change more exactly.
        exact = np.column_stack([-point.left * point.right, np.ones_like(gaps)]) - point.right[:, None] * left
        return totals, left, np.where((point.left > point.right)[:, None], exact / point.left[:, None], right)

    def _step(self, point: _Point, sweeps: Sweeps, gaps: np.ndarray, rows: np.ndarray) -> _Point:
        """Mehrotra's choice of product. The step's length keeps every policy's pair positive."""
        totals, left, right = self._directions(point, sweeps, gaps, rows)
        cells = self.grid.push.size
        weight = np.append(sweeps.state.mass[:, :-1] + 1e-6, np.ones(len(self._rows)))
        weight /= weight.sum()

        def longest(product: float) -> float:
            loss = np.maximum(-left @ [1, product] / point.left, -right @ [1, product] / point.right)
            harmed = np.flatnonzero(loss[:cells] > 0.9)
            harmed = harmed[np.argsort(-loss[harmed])]
            blocking = harmed[np.cumsum(weight[harmed]) > _CLIPPED * weight[:cells].sum()][:1]
            return 1 / max(0.9, *loss[blocking], loss[cells:].max(initial=0))

        mean, reach = weight @ (point.left * point.right), min(longest(0.0), 1)
        hoped = np.maximum(point.left + reach * left[:, 0], 0) * np.maximum(
            point.right + reach * right[:, 0], 0
        )
        fall, kept = (0.05, 0.15) if mean > 1e-7 else (0.01, 0.03)
        product = max(mean * np.clip((weight @ hoped / mean) ** 2, fall, 0.9), 1e-24)
        length = min(0.95 * longest(product), 1)
        step = length * np.array([1, product])
        a = np.maximum(point.left + left @ step, kept * point.left)
        b = np.maximum(point.right + right @ step, kept * point.right)
        lift = np.maximum(0.03 * (length * product + (1 - length) * mean) / (a * b), 1)
        a, b = np.where(a < b, a * lift, a), np.where(a < b, b, b * lift)
        reached = point.totals + totals @ step
        reached[self._prices] = a[cells:]
        return _Point(reached, a, b)
