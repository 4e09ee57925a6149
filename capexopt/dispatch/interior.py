"""A primal-dual interior-point method that can halt on the central path.

Each variable has two gaps, x − lower and upper − x, and each gap a multiplier z. At the barrier μ:

    Aᵀy − cost − curvature·x + z_lower − z_upper = 0,    every balance holds,    gap·z = μ

The usual method shortens the whole Newton step to keep every gap and multiplier positive, so the worst of
8,760 hours holds back all others. Here each one is cut short by itself, and the next step repairs the
balances. That can cycle, so the usual step takes over where it has not soon converged.
"""

from typing import NamedTuple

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
SLOWEST_CUT = 0.5
PROXIMAL = 1e-10  # least stiffness of a variable: it keeps ties between flat costs from swamping the pivots
SEPARATE_STEPS = 100  # to one halt, before steps get a common length; most years need under 20
MOST_STEPS = 500  # to one halt


class Pace(NamedTuple):
    cut: float  # each step aims at this share of the present barrier
    to_boundary: float  # the share of a gap or a multiplier that one step may take
    overshoot_weight: float  # while steps overshoot, the barrier stays near this share of the mean overshoot


# Nearer to the boundary, long stores cycle. Heeding the overshoot saves seasonal stores a third of the steps.
WARY = Pace(cut=0.05, to_boundary=0.9, overshoot_weight=0.1)
# From the central path few hours change their marginal plant any more.
BOLD = Pace(cut=0.01, to_boundary=0.99, overshoot_weight=0.0)


class Precision(NamedTuple):
    """When the method halts. Residuals are relative to the hour's quantities and prices."""

    off_centre: float  # on the central path: the largest relative miss of gap·z = μ
    centre_residual: float
    mean_product: float  # at the optimum: the mean of gap·z
    largest_product: float
    residual: float
    bold_steps: int = 0  # from the central path on, before they turn wary


# As far as rounding allows. Half of its steps go to a few hours that lie at a kink.
EXACT = Precision(1e-3, 1e-7, mean_product=1e-12, largest_product=1e-12, residual=1e-11)
# Rents to six digits or more, and slopes to three.
WORKING = Precision(0.5, 1e-3, mean_product=3e-11, largest_product=np.inf, residual=3e-8, bold_steps=15)
# It halts where the slopes are read.
SLOPES = WORKING._replace(mean_product=np.inf, residual=np.inf)
# It stays on the central path, where rents are within a percent or two. That serves a first guess.
SMOOTHED = Precision(0.9, 1e-2, mean_product=np.inf, largest_product=np.inf, residual=np.inf)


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
            self.prices = start.prices.astype(float)
        self.gap = np.stack([self.x - lower, upper - self.x])
        self._pull = np.empty_like(self.gap)
        self._step_in_x, self._stiffness, self._spare = np.empty((3, *self.x.shape))
        if start is None:
            self.z = FIRST_BARRIER / self.gap
        else:
            margin = self._margin(self._step_in_x)
            self.z = WARM_BARRIER / self.gap
            self.z[0] -= np.minimum(margin, 0) / np.maximum(self.gap[0], 1)
            self.z[1] += np.maximum(margin, 0) / np.maximum(self.gap[1], 1)
        self._least_stiffness = program.curvature + PROXIMAL

    def centre(self, barrier: float, precision: Precision) -> Centre:
        """Go to the point of the central path at this barrier."""
        for count in range(MOST_STEPS):
            present = self._barrier()
            if abs(present / barrier - 1) < precision.off_centre:
                products = np.multiply(self.gap, self.z, out=self._pull)
                miss = max(products.max() / barrier - 1, 1 - products.min() / barrier)
                if miss < precision.off_centre and self._holds(precision.centre_residual):
                    return Centre(self.x.astype(np.float32), self.prices.astype(np.float32))
            self._step(present, barrier, WARY, separately=count < SEPARATE_STEPS)
        raise _not_converged()

    def converge(self, precision: Precision) -> None:
        if precision is SMOOTHED:
            return
        least = max(LAST_BARRIER, BOLD.cut * precision.mean_product)
        for count in range(MOST_STEPS):
            present = self._barrier()
            if present < precision.mean_product:
                largest = np.multiply(self.gap, self.z, out=self._pull).max()
                if largest < precision.largest_product and self._holds(precision.residual):
                    return
            pace = BOLD if count < precision.bold_steps else WARY
            self._step(present, least, pace, separately=count < SEPARATE_STEPS)
        raise _not_converged()

    def _barrier(self) -> float:
        barrier = float(np.einsum("ijk,ijk->", self.gap, self.z)) / self.gap.size
        if not np.isfinite(barrier):
            raise _not_converged()
        return barrier

    def _holds(self, residual: float) -> bool:
        """Whether no balance, and no variable's stationarity, misses by more than this."""
        program, rows = self.program, self.program.rows
        amounts = np.multiply(program.unit, self.x, out=self._spare)
        imbalance = self._imbalance(amounts)
        volume = np.abs(amounts, out=amounts)
        volume += program.unit
        volumes = np.vstack([volume[rows.flows].sum(axis=0), volume[rows.discharging] + volume[rows.energy]])
        if not np.abs(imbalance / volumes).max() < residual:
            return False
        miss = self._margin(self._step_in_x)
        miss += self.z[0]
        miss -= self.z[1]
        miss /= np.add(1 + np.abs(self.prices).max(axis=0), np.abs(program.cost), out=self._spare)
        return bool(max(miss.max(), -miss.min()) < residual)

    def _margin(self, out: np.ndarray) -> np.ndarray:
        program, curved = self.program, slice(self.program.rows.supplies.stop)
        margin = program.earnings(self.prices, out)
        margin -= program.cost
        margin[curved] -= np.multiply(program.curvature[curved], self.x[curved], out=self._spare[curved])
        return margin

    def _imbalance(self, amounts: np.ndarray) -> np.ndarray:
        imbalance = self.program.balances(amounts)
        imbalance[0] += self.program.forced
        return imbalance

    def _newton(self, barrier: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps in x and in the prices, and the multipliers after a full step."""
        program, spare = self.program, self._spare
        inverse_gap = np.reciprocal(self.gap, out=self._pull)
        stiffness = np.einsum("ijk,ijk->jk", self.z, inverse_gap, out=self._stiffness)
        stiffness += self._least_stiffness

        # First the step at fixed prices, then the change in prices that restores the balances.
        step = self._margin(self._step_in_x)
        np.subtract(inverse_gap[0], inverse_gap[1], out=spare)
        spare *= barrier
        step += spare
        step /= stiffness
        np.add(self.x, step, out=spare)
        spare *= program.unit
        imbalance = self._imbalance(spare)
        equations = NormalEquations(program, self.ring, np.divide(program.unit, stiffness, out=spare))
        price_step = equations.solve(-imbalance)
        step += np.divide(program.earnings(price_step, spare), stiffness, out=spare)

        next_z = inverse_gap
        next_z[0] *= np.subtract(barrier, np.multiply(self.z[0], step, out=spare), out=spare)
        next_z[1] *= np.add(barrier, np.multiply(self.z[1], step, out=spare), out=spare)
        return step, price_step, next_z

    def _step(self, present: float, least: float, pace: Pace, separately: bool) -> None:
        """From the `present` barrier toward the `least`."""
        progress.tick()
        self.iterations += 1
        held = min(pace.overshoot_weight * self._overshoot, SLOWEST_CUT * present)
        step, price_step, next_z = self._newton(max(pace.cut * present, held, least))
        self._overshoot = 0.0
        if separately:
            full_step, step, room = step, self._spare, self._stiffness
            np.maximum(full_step, np.multiply(self.gap[0], -pace.to_boundary, out=room), out=step)
            np.minimum(step, np.multiply(self.gap[1], pace.to_boundary, out=room), out=step)
            if pace.overshoot_weight and present > 2 * least:
                full_step -= step
                self._overshoot = float(np.abs(full_step, out=full_step).mean())
            self.z *= 1 - pace.to_boundary
            np.maximum(self.z, next_z, out=self.z)
        else:
            shares = (-step / self.gap[0], step / self.gap[1], 1 - next_z / self.z)
            length = pace.to_boundary / max(pace.to_boundary, *(share.max() for share in shares))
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
