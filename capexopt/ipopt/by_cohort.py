"""Newton's steps for many cohorts with lifetimes or learning, which meet only in a few totals and prices.

A lifetime ties each time to one a life earlier. IPOPT's one factorisation of all cohorts then fills in almost
wholly, while each cohort's own stays sparse. So the cohorts are eliminated, and GMRES finds the totals.
Where it stalls, as under a binding limit, their dense matrix is formed after all.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgetrf
from scipy.sparse.linalg import LinearOperator, gmres

from capexopt import progress
from capexopt.ipopt.central_path import Solve, System, all_at_once

_ACCURACY = 1e-7  # of each step; the next one makes up for the rest
_MOST_ITERATIONS = 200  # of GMRES, which mostly needs 10 to 80
_MOST_COMPLEMENTS = 1  # whole steps that outgrow their preconditioner again are going in circles
_MOST_TOTALS = 8000  # whose dense matrix takes half a gigabyte
_BATCH = 32  # of its columns at once, so that the cohorts' answers stay in the cache
_LEAST_SLOPE = 0.05  # of a pair in the preconditioner, where nothing else would fix a binding limit's price
_MOST_STEPS = 40  # a cohort's first guess at when it builds can be far off, and each step mends a part of it


@dataclass
class ByCohort:
    """Masks of the cohorts' own rows and columns."""

    rows: np.ndarray
    columns: np.ndarray
    equations: int  # the rows after these are pairs
    _inverse: Solve | None = None  # the last Schur complement, which preconditions the later steps
    _complements: int = 0  # formed so far

    def factorise(self, matrix: sparse.csc_matrix) -> Solve:
        """Both this and the solve raise RuntimeError if they fail."""
        rows, columns, by_row = self.rows, self.columns, matrix.tocsr()
        upper, lower = by_row[rows], by_row[~rows]
        own = all_at_once(upper[:, columns].tocsc())
        seen, summed, shared = upper[:, ~columns], lower[:, columns], lower[:, ~columns]
        alone = self._inverse or self._without_cohorts(shared)

        def response(change: np.ndarray) -> np.ndarray:
            progress.tick()
            totals = alone(change)
            return np.asarray(shared @ totals - summed @ own(seen @ totals))

        def solve(right: np.ndarray) -> np.ndarray:
            nonlocal alone
            step, operator = np.empty(len(right)), LinearOperator(shared.shape, response, dtype=float)
            left = right[~rows] - summed @ own(right[rows])
            change, failed = gmres(operator, left, rtol=_ACCURACY, restart=_MOST_ITERATIONS, maxiter=1)
            if failed:
                alone = self._inverse = _with_cohorts(shared, summed, own, seen)
                self._complements += 1
            step[~columns] = alone(left if failed else change)
            step[columns] = own(right[rows] - seen @ step[~columns])
            return step

        return solve

    def _without_cohorts(self, shared: sparse.csr_matrix) -> Solve:
        """The preconditioner: totals and prices as they would be if no cohort answered them."""
        softened = shared.copy()
        slopes = softened.data[softened.indptr[np.count_nonzero(~self.rows[: self.equations])] :]
        np.maximum(slopes, _LEAST_SLOPE, out=slopes)
        return all_at_once(softened.tocsc())

    def newton(self, system: System, x: np.ndarray, accuracy: float) -> np.ndarray | None:
        """The root of a square system that whole steps reach, if they do."""
        for _ in range(_MOST_STEPS):
            residual, jacobian = system(x)
            if not np.isfinite(residual).all():
                break
            if np.abs(residual).max() < accuracy:
                return x
            if self._complements > _MOST_COMPLEMENTS:
                break
            try:
                x = x - self.factorise(jacobian)(residual)
            except RuntimeError:
                break
        return None


def _with_cohorts(
    shared: sparse.csr_matrix, summed: sparse.csr_matrix, own: Solve, seen: sparse.csr_matrix
) -> Solve:
    """Totals and prices with every cohort's answer to them: the Schur complement, which is dense."""
    if shared.shape[0] > _MOST_TOTALS:
        raise RuntimeError
    whole, by_column = shared.toarray(order="F"), seen.tocsc()
    answered = np.flatnonzero(by_column.getnnz(axis=0))
    for batch in np.array_split(answered, 1 + len(answered) // _BATCH):
        progress.tick()
        whole[:, batch] -= summed @ own(by_column[:, batch].toarray(order="F"))
    factors, pivots, singular = dgetrf(whole, overwrite_a=True)
    if singular:
        raise RuntimeError
    return partial(lu_solve, (factors, pivots), check_finite=False)
