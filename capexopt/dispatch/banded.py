"""The normal equations AΘAᵀ·y = r, in time proportional to the number of hours.

Θ is how many MW each variable moves for a unit of price. An hour's price meets only that hour's storage
values, so it is eliminated. What remains links each hour to the next, in a ring. Taking the hours in the
order first, last, second, last but one, ... puts neighbours at most two places apart, which is a band.
A single store needs no fold: without its last hour the ring is tridiagonal, which is several times faster.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs

from capexopt.dispatch.program import Program, an_hour_earlier
from capexopt.errors import SolveError

# Where a store's value is not unique, rounding can leave a pivot below zero. The diagonal is raised by the
# first of these shares that prevents it. The next Newton step makes up for the error.
DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-10)


class Ring:
    """The folded order of the hours."""

    def __init__(self, hours: int) -> None:
        hour = np.arange(hours)
        self.place = np.minimum(2 * hour, 2 * (hours - hour) - 1)

    @cached_property
    def hour(self) -> np.ndarray:
        return np.argsort(self.place)

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the link from each hour to the next starts, and how many places it spans."""
        following = np.roll(self.place, -1)
        return np.minimum(self.place, following), np.abs(self.place - following)


class NormalEquations:
    def __init__(self, program: Program, ring: Ring, response: np.ndarray) -> None:
        rows, efficiency = program.rows, program.efficiency
        self.market = response[rows.flows].sum(axis=0)
        self.coupling = response[rows.discharging] + efficiency * response[rows.charging]
        self.share = self.coupling / self.market
        if len(efficiency):
            own = response[rows.discharging] + efficiency**2 * response[rows.charging]
            self.factor = self._factorise(ring, own, response[rows.energy])

    def _factorise(self, ring: Ring, own: np.ndarray, links: np.ndarray) -> "_Band | _Chain":
        stores, hours = own.shape
        if hours > 1:
            own = own + links + an_hour_earlier(links)
        for shift in DIAGONAL_SHIFTS:
            diagonal = (1 + shift) * own - self.coupling * self.share
            try:
                if stores == 1 and hours > 2:
                    return _Chain(diagonal[0], links[0])
                return _Band(ring, diagonal, links, self.coupling, self.share)
            except LinAlgError:
                continue
        raise SolveError("the hourly dispatch met singular equations. Look for a store of extreme size.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        prices = np.empty_like(right)
        prices[0] = right[0] / self.market
        if len(right) > 1:
            prices[1:] = self.factor.solve(right[1:] + self.share * right[0])
            prices[0] += (self.share * prices[1:]).sum(axis=0)
        return prices


class _Band:
    """The Cholesky factor for any number of stores, in the folded order."""

    def __init__(
        self, ring: Ring, diagonal: np.ndarray, links: np.ndarray, coupling: np.ndarray, share: np.ndarray
    ) -> None:
        self.ring, (stores, hours) = ring, diagonal.shape
        band = np.zeros((hours, stores, 2 * stores + 1))
        if hours > 1:
            if hours == 2:  # both links join the same two hours
                links = links + links[:, ::-1]
            start, length = ring.links
            band[start, :, stores * length] = -links.T
        for i in range(stores):
            for j in range(i + 1, stores):
                band[:, i, j - i] = -(coupling[i] * share[j])[ring.hour]
        band[:, :, 0] = diagonal.take(ring.hour, axis=1).T
        self.factor, failed = dpbtrf(band.reshape(hours * stores, -1).T, lower=True, overwrite_ab=True)
        if failed:
            raise LinAlgError

    def solve(self, right: np.ndarray) -> np.ndarray:
        folded = right.T.take(self.ring.hour, axis=0)
        values, _ = dpbtrs(self.factor, folded.ravel(), lower=True)
        return values.reshape(folded.shape).take(self.ring.place, axis=0).T


class _Chain:
    """The factor for one store: all hours but the last, and then the last, which closes the ring."""

    def __init__(self, diagonal: np.ndarray, links: np.ndarray) -> None:
        *self.factor, failed = dpttrf(diagonal[:-1], -links[:-2])
        self.ends, self.end_links = [0, -1], links[[-1, -2]]
        pulled = np.zeros(len(diagonal) - 1)
        pulled[self.ends] = self.end_links
        self.following = dpttrs(*self.factor, pulled)[0]  # how the other hours' values follow the last's
        self.pivot = diagonal[-1] - self.end_links @ self.following[self.ends]
        if failed or self.pivot <= 0:
            raise LinAlgError

    def solve(self, right: np.ndarray) -> np.ndarray:
        values = dpttrs(*self.factor, right[0, :-1])[0]
        last = (right[0, -1] + self.end_links @ values[self.ends]) / self.pivot
        return np.append(values + last * self.following, last)
