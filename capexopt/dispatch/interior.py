"""A primal-dual interior-point method that can halt on the central path.

Each variable has two gaps, x − lower and upper − x, and each gap a multiplier z. At the barrier μ:

    Aᵀy − cost − curvature·x + z_lower − z_upper = 0,    every balance holds,    gap·z = μ

The usual method shortens the whole Newton step to keep every gap and multiplier positive, so the worst of
8,760 hours holds back all others. Here each one is cut short by itself, and the next step repairs the
balances. That can cycle, so the usual step takes over where it has not soon converged.
"""

import numpy as np

from capexopt import progress
from capexopt.dispatch.auction import Centre
from capexopt.dispatch.banded import NormalEquations, Ring
from capexopt.dispatch.program import Program
from capexopt.errors import SolveError

FIRST_BARRIER = 0.5  # as if the first guess at prices were wrong by the reference price
WARM_BARRIER = 2e-4  # likewise, for prices from a similar auction
WARM_GAP = 0.01  # how far such a start keeps from the bounds, so that hours can change their marginal plant
LAST_BARRIER = 1e-14  # a price at a kink errs by about its square root, and any other by about itself
LAGGARD = 100  # at the end, no single gap·z is more than this multiple of it
BARRIER_CUT = 0.05  # each step aims at this share of the present barrier
# While steps overshoot their bounds the barrier stays near the mean overshoot, though it still falls. With a
# seasonal store this saves a third of the steps.
OVERSHOOT_WEIGHT = 0.1
SLOWEST_CUT = 0.5
TO_BOUNDARY = 0.9  # share of a gap or a multiplier that one step may take; nearer to 1, long stores cycle
TOLERANCE = 1e-11  # on the balances and on stationarity, relative to the hour's quantities and prices
CENTRED = 1e-3  # largest relative miss of gap·z = μ at a halt
PROXIMAL = 1e-10  # least stiffness of a variable: it keeps ties between flat costs from swamping the pivots
SEPARATE_STEPS = 100  # to one halt, before steps get a common length; most years need under 20
MOST_STEPS = 500  # to one halt


class InteriorPoint:
    """An iterate, which moves in place, because allocating a year's arrays takes much of the time."""

    def __init__(self, program: Program, start: Centre | None = None) -> None:
        self.program = program
        self.ring = Ring(program.unit.shape[1])
        self.iterations = 0
        self._overshoot = 0.0
        lower, upper = program.bounds
        if start is None:
            self.x = np.clip(0.0, lower + 0.5, upper - 0.5)
            self.x[0] = np.maximum(-1.0, lower[0] / 2)
            self.x[program.rows.energy] = upper[program.rows.energy] / 2
            self.prices = np.ones((1 + len(program.efficiency), program.unit.shape[1]))
        else:
            self.x = np.clip(start.x, lower + WARM_GAP, upper - WARM_GAP)
            self.prices = start.prices.copy()
        self.gap = np.stack([self.x - lower, upper - self.x])
        if start is None:
            self.z = FIRST_BARRIER / self.gap
        else:
            margin = self._margin()
            self.z = WARM_BARRIER / self.gap + np.maximum([-margin, margin], 0) / np.maximum(self.gap, 1)
        self._inverse_gap, self._next_z = np.empty((2, *self.gap.shape))
        self._least_stiffness = program.curvature + PROXIMAL

    def centre(self, barrier: float) -> Centre:
        """Go to the point of the central path at this barrier."""
        for count in range(MOST_STEPS):
            present = self._barrier()
            if abs(present / barrier - 1) < CENTRED:
                miss = np.abs(self.gap * self.z / barrier - 1).max()
                if miss < CENTRED and self._residual() < CENTRED * barrier:
                    return Centre(self.x.copy(), self.prices.copy())
            self._step(self._target(present, barrier), separately=count < SEPARATE_STEPS)
        raise _not_converged()

    def converge(self) -> None:
        for count in range(MOST_STEPS):
            present = self._barrier()
            if present < LAGGARD * LAST_BARRIER:
                largest = (self.gap * self.z).max()
                if largest < LAGGARD * LAST_BARRIER and self._residual() < TOLERANCE:
                    return
            self._step(self._target(present, LAST_BARRIER), separately=count < SEPARATE_STEPS)
        raise _not_converged()

    def _target(self, present: float, least: float) -> float:
        held = min(OVERSHOOT_WEIGHT * self._overshoot, SLOWEST_CUT * present)
        return max(BARRIER_CUT * present, held, least)

    def _barrier(self) -> float:
        barrier = float(np.einsum("ijk,ijk->", self.gap, self.z)) / self.gap.size
        if not np.isfinite(barrier):
            raise _not_converged()
        return barrier

    def _residual(self) -> float:
        """The largest relative miss in a balance or in stationarity."""
        program, rows = self.program, self.program.rows
        volume = program.unit * (1 + np.abs(self.x))
        volumes = np.vstack([volume[rows.flows].sum(axis=0), volume[rows.discharging] + volume[rows.energy]])
        price_level = 1 + np.abs(self.prices).max(axis=0) + np.abs(program.cost)
        stationarity = np.abs(self._margin() + self.z[0] - self.z[1]) / price_level
        imbalance = self._imbalance(program.unit * self.x)
        return float(np.maximum(stationarity.max(), np.abs(imbalance / volumes).max()))

    def _margin(self) -> np.ndarray:
        margin = self.program.earnings(self.prices)
        margin -= self.program.cost
        margin -= self.program.curvature * self.x
        return margin

    def _imbalance(self, amounts: np.ndarray) -> np.ndarray:
        imbalance = self.program.balances(amounts)
        imbalance[0] += self.program.forced
        return imbalance

    def _newton(self, barrier: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps in x and in the prices, and the multipliers after a full step."""
        program, z, next_z = self.program, self.z, self._next_z
        inverse_gap = np.reciprocal(self.gap, out=self._inverse_gap)
        stiffness = np.einsum("ijk,ijk->jk", z, inverse_gap)
        stiffness += self._least_stiffness

        # First the step at fixed prices, then the change in prices that restores the balances.
        step = self._margin()
        step += barrier * (inverse_gap[0] - inverse_gap[1])
        step /= stiffness
        equations = NormalEquations(program, self.ring, program.unit / stiffness)
        price_step = equations.solve(-self._imbalance(program.unit * (self.x + step)))
        step += program.earnings(price_step) / stiffness

        np.multiply(z, step, out=next_z)
        np.subtract(barrier, next_z[0], out=next_z[0])
        next_z[1] += barrier
        next_z *= inverse_gap
        return step, price_step, next_z

    def _step(self, barrier: float, separately: bool) -> None:
        progress.tick()
        self.iterations += 1
        step, price_step, next_z = self._newton(barrier)
        if separately:
            full_step = step
            step = np.maximum(full_step, -TO_BOUNDARY * self.gap[0])
            np.minimum(step, TO_BOUNDARY * self.gap[1], out=step)
            full_step -= step
            self._overshoot = float(np.abs(full_step, out=full_step).mean())
            self.z *= 1 - TO_BOUNDARY
            np.maximum(self.z, next_z, out=self.z)
        else:
            shares = (-step / self.gap[0], step / self.gap[1], 1 - next_z / self.z)
            length = TO_BOUNDARY / max(TO_BOUNDARY, *(share.max() for share in shares))
            self._overshoot = 0.0
            step *= length
            price_step *= length
            self.z += length * (next_z - self.z)
        self.x += step
        self.gap[0] += step
        self.gap[1] -= step
        self.prices += price_step


def _not_converged() -> SolveError:
    return SolveError(
        "the hourly dispatch did not converge. "
        "Look for a cost, a capacity or an elasticity that is far out of scale with the others."
    )
