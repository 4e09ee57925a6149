"""The fast iteration for the HJB–FP system: Newton's method on the totals and the policies' own unknowns.

Each trial costs one pair of sweeps. A plain fixed point would amplify errors about N/2 times; Newton's
method does not mind, and (·)⁺ is sharpened step by step so that it always starts close.
"""

from typing import NamedTuple

import casadi
import numpy as np

from capexopt import progress
from capexopt.equations.solution import Solution
from capexopt.ipopt.mpcc import NotConverged, follow, smooth
from capexopt.ipopt.symbolic import Symbolic
from capexopt.methods.sweeps import Sweeps
from capexopt.model.hjb_fp import GridState, TotalsModel
from capexopt.model.values import read, write


class _Trial(NamedTuple):
    residual: np.ndarray
    state: GridState
    everything: np.ndarray  # the variables of the model of the totals


class Iteration:
    """The unknowns, all scaled, are K, the policy blocks' variables, and an entrant's margin.

    The margin follows from K. Keeping it apart stops the price curve's bend from reaching the producers
    between iterations, where it would be amplified N times.
    """

    def __init__(self, totals: TotalsModel, sweeps: Sweeps) -> None:
        self.totals, self.sweeps, self.count = totals, sweeps, len(totals.steps.times)
        market, steps, scales = totals.market, totals.steps, totals.scales
        self._left = market.initial_capacity * np.exp(-market.decay * steps.times) / scales.capacity
        self._stock = steps.stock() * scales.build_rate / scales.capacity
        self._now, self._earning = market.conditions(steps.times), steps.earning * scales.income
        self._weight = np.maximum(np.diag(self._stock), 1)  # in a long step, a small error in K moves X far
        nlp = Symbolic(totals.model, [smooth(totals.model).smoothing])
        self._variables = nlp.variables  # X by step, K by step, then the blocks' own
        paid = [totals.policies.subsidy[k] for k in range(self.count)] + list(
            map(totals.income, range(self.count))
        )
        outputs = casadi.densify(casadi.vertcat(casadi.SX(nlp.column(paid)), nlp.g))
        self._policies = casadi.Function("policies", [nlp.x, nlp.p], [outputs])
        self._policy_slopes = casadi.Function("slopes", [nlp.x, nlp.p], [casadi.jacobian(outputs, nlp.x)])
        self.accuracy = 1e-8 * max(1, market.game.producers / 100)  # rounding in ∂V/∂x grows with N
        self.trial: _Trial

    def _capacity(self, rate: np.ndarray) -> np.ndarray:
        return np.maximum(self._left + self._stock @ rate, 0.1 * self._left)

    def _margin(self, capacity: np.ndarray) -> np.ndarray:
        scales = self.totals.scales
        return self.totals.market.margin(0.0, capacity * scales.capacity, self._now) / scales.income

    def _try(self, unknowns: np.ndarray, smoothing: float) -> _Trial:
        progress.tick()
        n, scales = self.count, self.totals.scales
        capacity = self._capacity(unknowns[:n])
        everything, extra = np.concatenate([capacity, unknowns[:-n]]), unknowns[-n:] - self._margin(capacity)
        paid = self._policies(everything, smoothing).full().ravel()
        income = paid[n : 2 * n] + self._earning * extra
        with np.errstate(all="ignore"):
            state = self.sweeps.respond(
                capacity * scales.capacity, unknowns[:n] * scales.build_rate, paid[:n], income, smoothing
            )
        gap = unknowns[:n] - state.total_build_rate / scales.build_rate
        return _Trial(np.concatenate([self._weight * gap, paid[2 * n :], extra]), state, everything)

    def _newton_step(self, trial: _Trial, smoothing: float) -> np.ndarray:
        """From slopes along each unknown but the margins, and along the margins' residual."""
        n, scales, size = self.count, self.totals.scales, len(trial.residual) - self.count
        rate, extra = np.eye(n, size + 1), trial.residual[-n:]
        rate[:, size] = 0
        capacity = self._stock @ rate
        paid = self._policy_slopes(trial.everything, smoothing).sparse() @ np.vstack(
            [capacity, np.eye(size, size + 1)]
        )
        paid[n : 2 * n, size] = self._earning * extra
        answer = self.sweeps.slopes(
            trial.state, capacity * scales.capacity, rate * scales.build_rate, paid[:n], paid[n : 2 * n]
        )
        slopes = np.vstack([self._weight[:, None] * (rate - answer / scales.build_rate), paid[2 * n :]])
        step = np.linalg.solve(slopes[:, :size], trial.residual[:size] - slopes[:, size])
        by_total = self.totals.market.margin_slopes(0.0, trial.state.total_capacity, self._now)[1]
        return np.concatenate(
            [step, extra + by_total * scales.capacity / scales.income * (self._stock @ step[:n])]
        )

    def _newton(self, unknowns: np.ndarray, smoothing: float, tolerance: float) -> np.ndarray | None:
        trial = self._try(unknowns, smoothing)
        sizes = []
        for _ in range(25):
            if np.abs(trial.residual).max() <= tolerance:
                self.trial = trial
                return unknowns
            sizes.append(np.linalg.norm(trial.residual))
            if not np.isfinite(sizes[-1]):
                break
            step = self._newton_step(trial, smoothing)
            for length in 0.4 ** np.arange(8):
                shorter = self._try(unknowns - length * step, smoothing)
                if np.linalg.norm(shorter.residual) <= (1 - 0.01 * length) * max(sizes[-3:]):
                    break
            else:
                break
            unknowns, trial = unknowns - length * step, shorter
        return None

    def solve(self, earlier: Solution | None, smoothing: float, final: float) -> tuple[GridState, float]:
        """The equilibrium and the residual left. The model of the totals then holds it too."""
        totals, steps = self.totals, self.totals.steps
        market, scales = totals.market, totals.scales
        if earlier is None:
            goal = np.maximum(self._left, 1 - (1 - self._left) * np.exp(-scales.first_speed * steps.times))
        else:
            goal = earlier.capacity(steps.times) / scales.capacity
            totals.policies.start_from(earlier.transfers)
        rate = np.maximum(np.linalg.solve(self._stock, goal - self._left), 0)
        start = np.concatenate(
            [rate, read(self._variables[2 * self.count :]), self._margin(self._capacity(rate))]
        )
        accuracy = self.accuracy

        def attempt(unknowns: np.ndarray, smoothing: float, last: bool) -> np.ndarray | None:
            return self._newton(
                unknowns, smoothing, accuracy if last else max(accuracy, min(smoothing, 0.01))
            )

        try:
            follow(
                attempt,
                start,
                smoothing,
                final,
                "the iteration on the grid did not converge",
                ratio=0.2 if market.game.producers > 200 else 0.05,
            )
        except NotConverged:
            if hasattr(self, "trial"):
                write(self._variables, self.trial.everything)
            raise
        write(self._variables, self.trial.everything)
        return self.trial.state, float(np.abs(self.trial.residual).max())
