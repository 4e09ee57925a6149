"""Newton's steps for many cohorts with lifetimes or learning, which meet only in a few totals and prices.

A lifetime ties each time to one a life earlier. IPOPT's one factorisation of all cohorts then fills in almost
wholly, while each cohort's own stays sparse. So the cohorts are eliminated, and GMRES finds the totals.
That stalls in a fast market, or under a binding limit. All cohorts are then factorised together after all,
but without the ties to distant times, and GMRES makes up for those. Only if that stalls too are they kept.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from capexopt import progress
from capexopt.ipopt.central_path import Solve, System, all_at_once
from capexopt.model.nlp import Layout

_ACCURACY = 1e-7  # of each step; the next one makes up for the rest
# Iterations of GMRES on the totals that cost as much as factorising together: at least, and for each cohort.
_LEAST_ITERATIONS, _ITERATIONS_A_COHORT = 30, 3
_DISTANT_ITERATIONS = 100  # for the ties to distant times, which take about two for each lifetime
_LEAST_SLOPE = 0.05  # of a pair in the preconditioner, where nothing else would fix a binding limit's price
_MOST_STEPS = 40  # a cohort's first guess at when it builds can be far off, and each step mends a part of it
_PATIENCE = 10  # whole steps that bring no new least residual are going in circles


class _Stalled(RuntimeError):
    """GMRES ran out of iterations."""


@dataclass
class ByCohort:
    rows: Layout
    columns: Layout
    equations: int  # the rows after these are pairs
    cohorts: int
    _stalls: int = 0  # each leads to the next way to factorise, for the later steps too

    def factorise(self, matrix: sparse.csc_matrix) -> Solve:
        """Both this and the solve raise RuntimeError if they fail."""
        ways = self._apart, self._together, all_at_once
        chosen = ways[self._stalls](matrix)

        def solve(right: np.ndarray) -> np.ndarray:
            nonlocal chosen
            while True:
                try:
                    return chosen(right)
                except _Stalled:
                    self._stalls += 1
                    chosen = ways[self._stalls](matrix)

        return solve

    def _apart(self, matrix: sparse.csc_matrix) -> Solve:
        rows, columns, by_row = self.rows.of_cohort, self.columns.of_cohort, matrix.tocsr()
        upper, lower = by_row[rows], by_row[~rows]
        own = all_at_once(upper[:, columns].tocsc())
        seen, summed, shared = upper[:, ~columns], lower[:, columns], lower[:, ~columns]
        alone, most = self._without_cohorts(shared), _LEAST_ITERATIONS + _ITERATIONS_A_COHORT * self.cohorts

        def response(totals: np.ndarray) -> np.ndarray:
            return np.asarray(shared @ totals - summed @ own(seen @ totals))

        def solve(right: np.ndarray) -> np.ndarray:
            step = np.empty(len(right))
            step[~columns] = _iterated(response, alone, right[~rows] - summed @ own(right[rows]), most)
            step[columns] = own(right[rows] - seen @ step[~columns])
            return step

        return solve

    def _without_cohorts(self, shared: sparse.csr_matrix) -> Solve:
        """The preconditioner: totals and prices as they would be if no cohort answered them."""
        softened, first_pair = shared.copy(), np.count_nonzero(~self.rows.of_cohort[: self.equations])
        slopes = softened.data[softened.indptr[first_pair] :]
        np.maximum(slopes, _LEAST_SLOPE, out=slopes)
        return all_at_once(softened.tocsc())

    def _together(self, matrix: sparse.csc_matrix) -> Solve:
        entries = matrix.tocoo()
        near = self.rows.near(entries.row, self.columns, entries.col)
        places = entries.row[near], entries.col[near]
        nearly = all_at_once(sparse.csc_matrix((entries.data[near], places), matrix.shape))
        return partial(_iterated, matrix.dot, nearly, most=_DISTANT_ITERATIONS)

    def newton(self, system: System, x: np.ndarray, accuracy: float) -> np.ndarray | None:
        """The root of a square system that whole steps reach, if they do."""
        misses: list[float] = []
        for _ in range(_MOST_STEPS):
            residual, jacobian = system(x)
            if np.abs(residual).max() < accuracy:
                return x
            misses.append(float(np.abs(residual).sum()))
            if not np.isfinite(misses[-1]) or len(misses) - np.argmin(misses) > _PATIENCE:
                break
            try:
                x = x - self.factorise(jacobian)(residual)
            except RuntimeError:
                break
        return None


def _iterated(product: Solve, nearly: Solve, right: np.ndarray, most: int) -> np.ndarray:
    """By GMRES, the x with product(x) = right. `nearly` is close to the inverse of `product`."""

    def preconditioned(change: np.ndarray) -> np.ndarray:
        progress.tick()
        return product(nearly(change))

    operator = LinearOperator((len(right), len(right)), preconditioned, dtype=float)
    change, failed = gmres(operator, right, rtol=_ACCURACY, restart=most, maxiter=1)
    if failed:
        raise _Stalled
    return nearly(change)
