"""Newton's steps for many cohorts with lifetimes, which meet only in a few totals and prices.

A lifetime ties each time to one a life earlier. IPOPT's one factorisation of all cohorts then fills in almost
wholly, while each cohort's own stays sparse. So the cohorts are eliminated, and GMRES finds the totals.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from capexopt import progress
from capexopt.ipopt.central_path import Solve, System

_ACCURACY = 1e-7  # of each step; the next one makes up for the rest
_MOST_ITERATIONS = 150  # of GMRES, which needs 10 to 30 unless a constraint binds or the market is very fast
_MOST_STEPS = 40  # a cohort's first guess at when it builds can be far off, and each step mends a part of it


@dataclass(frozen=True)
class ByCohort:
    """Masks of the cohorts' own rows and columns."""

    rows: np.ndarray
    columns: np.ndarray

    def factorise(self, matrix: sparse.csc_matrix) -> Solve:
        """Both this and the solve raise RuntimeError if they fail."""
        rows, columns, by_row = self.rows, self.columns, matrix.tocsr()
        upper, lower = by_row[rows], by_row[~rows]
        own = splu(upper[:, columns].tocsc()).solve
        seen, summed, shared = upper[:, ~columns], lower[:, columns], lower[:, ~columns]

        def response(totals: np.ndarray) -> np.ndarray:
            progress.tick()
            return np.asarray(shared @ totals - summed @ own(seen @ totals))

        def solve(right: np.ndarray) -> np.ndarray:
            step, operator = np.empty(len(right)), LinearOperator(shared.shape, response, dtype=float)
            left = right[~rows] - summed @ own(right[rows])
            step[~columns], failed = gmres(
                operator, left, rtol=_ACCURACY, restart=_MOST_ITERATIONS, maxiter=1
            )
            if failed:
                raise RuntimeError
            step[columns] = own(right[rows] - seen @ step[~columns])
            return step

        return solve

    def newton(self, system: System, x: np.ndarray, accuracy: float) -> np.ndarray | None:
        """The root of a square system that whole steps reach, if they do."""
        for _ in range(_MOST_STEPS):
            residual, jacobian = system(x)
            if not np.isfinite(residual).all():
                break
            if np.abs(residual).max() < accuracy:
                return x
            try:
                x = x - self.factorise(jacobian)(residual)
            except RuntimeError:
                break
        return None
