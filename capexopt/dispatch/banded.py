"""The normal equations AΘAᵀ·y = r, in time proportional to the number of hours.

Θ is how many MW each variable moves for a unit of price. An hour's price meets only that hour's storage
values, so it is eliminated. What remains links each hour to the next, in a ring. Taking the hours in the
order first, last, second, last but one, ... puts neighbours at most two places apart, which is a band.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from capexopt.dispatch.program import Program
from capexopt.errors import SolveError

# Where a store's value is not unique, rounding can leave a pivot below zero. The diagonal is raised by the
# first of these shares that prevents it. The next Newton step makes up for the error.
DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-10)


class Ring:
    """The folded order of the hours."""

    def __init__(self, hours: int) -> None:
        hour = np.arange(hours)
        self.place = np.minimum(2 * hour, 2 * (hours - hour) - 1)
        self.hour = np.argsort(self.place)
        following = np.roll(self.place, -1)
        self.link_start = np.minimum(self.place, following)
        self.link_length = np.abs(self.place - following)


class NormalEquations:
    def __init__(self, program: Program, ring: Ring, response: np.ndarray) -> None:
        rows, efficiency = program.rows, program.efficiency
        self.ring = ring
        self.market = response[rows.flows].sum(axis=0)
        self.coupling = response[rows.discharging] + efficiency * response[rows.charging]
        self.share = self.coupling / self.market
        if len(efficiency):
            own = response[rows.discharging] + efficiency**2 * response[rows.charging]
            self.factor = self._factorise(own, response[rows.energy])

    def _factorise(self, own: np.ndarray, links: np.ndarray) -> np.ndarray:
        ring, (stores, hours) = self.ring, own.shape
        band = np.zeros((hours, stores, 2 * stores + 1))
        if hours > 1:
            own = own + links + np.roll(links, 1, axis=1)
            if hours == 2:  # both links join the same two hours
                links = links + links[:, ::-1]
            band[ring.link_start, :, stores * ring.link_length] = -links.T
        for i in range(stores):
            for j in range(i + 1, stores):
                band[:, i, j - i] = -(self.coupling[i] * self.share[j])[ring.hour]
        for shift in DIAGONAL_SHIFTS:
            band[:, :, 0] = ((1 + shift) * own - self.coupling * self.share).take(ring.hour, axis=1).T
            try:
                return cholesky_banded(band.reshape(hours * stores, -1).T, lower=True, check_finite=False)
            except LinAlgError:
                continue
        raise SolveError("the hourly dispatch met singular equations. Look for a store of extreme size.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        prices = np.empty_like(right)
        prices[0] = right[0] / self.market
        if len(right) > 1:
            folded = (right[1:] + self.share * right[0]).T.take(self.ring.hour, axis=0)
            values = cho_solve_banded((self.factor, True), folded.ravel(), check_finite=False)
            prices[1:] = values.reshape(folded.shape).take(self.ring.place, axis=0).T
            prices[0] += (self.share * prices[1:]).sum(axis=0)
        return prices
