"""Newton's steps for many cohorts with lifetimes or learning, which meet only in a few totals and prices.

A lifetime ties each time to one a life earlier. IPOPT's one factorisation of all cohorts then fills in almost
wholly, while each cohort's own stays sparse. So the cohorts are eliminated, and GMRES finds the totals.
Its preconditioner is the market of a few delegates, weighted so that they answer the totals as all do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres

from capexopt import progress
from capexopt.ipopt.central_path import Solve, System, all_at_once

_ACCURACY = 1e-3  # of each step; the next one makes up for the rest
# An error in the totals that exceeds a binding limit's slack throws its price off, and that slack falls with
# the square of the residual. So under limits a step's accuracy is this times its residual, down to the best.
_UNDER_LIMITS, _BEST_ACCURACY = 1e-4, 1e-9
_LEAST_ACCURACY = 1e-2  # rounding can keep GMRES from its aim, and Newton's method still converges
_FIRST_DELEGATES = 2  # twice as many are taken whenever GMRES stalls, and in the end all cohorts
_ITERATIONS = 60  # of GMRES; with delegates enough it needs under 40
_LEAST_SLOPE = 1e-6  # of a pair in the preconditioner, where no delegate may answer a binding limit's price
_NO_ANSWER = 1e-12  # scaled
_MOST_STEPS = 40  # a cohort's first guess at when it builds can be far off, and each step mends a part of it
_PATIENCE = 10  # whole steps that bring no new least residual are going in circles


class _Stalled(RuntimeError):
    """GMRES ran out of iterations."""


@dataclass
class ByCohort:
    rows: np.ndarray  # whether each is a cohort's own
    columns: np.ndarray
    equations: int  # the rows after these are pairs
    delegates: int = _FIRST_DELEGATES

    def factorise(self, matrix: sparse.csc_matrix) -> Solve:
        """Both this and the solve raise RuntimeError if they fail."""
        split = _Split(matrix, self.rows, self.columns, self.equations)

        def factors() -> Solve:
            return split.solver(self.delegates) if self.delegates < split.cohorts else all_at_once(matrix)

        chosen = factors()

        def solve(right: np.ndarray) -> np.ndarray:
            nonlocal chosen
            while True:
                try:
                    return chosen(right)
                except _Stalled:
                    self.delegates *= 2
                    chosen = factors()

        return solve

    def newton(self, system: System, x: np.ndarray, accuracy: float) -> np.ndarray | None:
        """The root of a square system that whole steps reach, if they do."""
        misses: list[float] = []
        for _ in range(_MOST_STEPS):
            progress.tick()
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


class _Split:
    """A matrix in four parts: the cohorts' own rows and the shared ones, by own and shared columns."""

    def __init__(
        self, matrix: sparse.csc_matrix, rows: np.ndarray, columns: np.ndarray, equations: int
    ) -> None:
        by_row, self.rows, self.columns = matrix.tocsr(), rows, columns
        upper, lower = by_row[rows], by_row[~rows]
        self.own, self.seen = upper[:, columns], upper[:, ~columns]
        self.summed, self.shared = lower[:, columns], lower[:, ~columns]
        self.first_pair = np.count_nonzero(~rows[:equations])
        self.answer = all_at_once(self.own.tocsc())
        ties = sparse.bmat([[None, self.own], [self.own.T, None]])  # a firm with several technologies is one
        self.cohorts, labels = connected_components(ties, directed=False)
        self.cohort_of_row, self.cohort_of_column = np.split(labels, 2)

    def solver(self, delegates: int) -> Solve:
        nearly = self._totals_with(self._weights(delegates))

        def response(totals: np.ndarray) -> np.ndarray:
            return np.asarray(self.shared @ totals - self.summed @ self.answer(self.seen @ totals))

        def solve(right: np.ndarray) -> np.ndarray:
            own, step = right[self.rows], np.empty(len(right))
            left_over = right[~self.rows] - self.summed @ self.answer(own)
            size = float(np.linalg.norm(right))
            totals = _iterated(response, nearly, left_over, size, self._accuracy(size))
            step[~self.columns], step[self.columns] = totals, self.answer(own - self.seen @ totals)
            return step

        return solve

    def _accuracy(self, residual: float) -> float:
        has_limits = self.first_pair < self.shared.shape[0]
        return min(max(_UNDER_LIMITS * residual, _BEST_ACCURACY), _ACCURACY) if has_limits else _ACCURACY

    def _weights(self, delegates: int) -> np.ndarray:
        """By cohort. Each delegate best mends how the earlier ones answer two trial changes."""
        size, places = self.shared.shape[0], (np.arange(self.own.shape[0]), self.cohort_of_column)
        trials = np.ones(size), np.random.default_rng(0).normal(size=size)  # slow and fast
        moves = (sparse.csr_matrix((self.answer(self.seen @ trial), places)) for trial in trials)
        answers = np.vstack([(self.summed @ each).toarray() for each in moves])
        if not np.isfinite(answers).all():
            raise RuntimeError("a cohort's own equations are singular")
        answers /= np.abs(answers).sum(axis=1, keepdims=True) + _NO_ANSWER
        lengths = np.linalg.norm(answers, axis=0) + _NO_ANSWER
        weights, chosen = np.zeros(self.cohorts), list[int]()
        for _ in range(delegates):
            mends = answers @ (1 - weights) @ answers / lengths
            mends[chosen] = -np.inf
            chosen.append(int(mends.argmax()))
            weights[chosen] = nnls(answers[:, chosen], answers.sum(axis=1))[0]
        return weights

    def _totals_with(self, weights: np.ndarray) -> Solve:
        """The totals and prices as they would be if the cohorts counted by these weights."""
        rows, columns = weights[self.cohort_of_row] > 0, weights[self.cohort_of_column] > 0
        summed, softened = self.summed @ sparse.diags(weights[self.cohort_of_column]), self.shared.copy()
        slopes = softened.data[softened.indptr[self.first_pair] :]
        np.maximum(slopes, _LEAST_SLOPE, out=slopes)
        parts = [[self.own[rows][:, columns], self.seen[rows]], [summed[:, columns], softened]]
        solve, first = all_at_once(sparse.bmat(parts, "csc")), int(rows.sum())
        return lambda right: solve(np.pad(right, (first, 0)))[first:]


def _iterated(product: Solve, nearly: Solve, right: np.ndarray, size: float, accuracy: float) -> np.ndarray:
    """By GMRES, the x with product(x) = right to `accuracy` of `size`. `nearly` is close to the inverse."""

    def preconditioned(change: np.ndarray) -> np.ndarray:
        progress.tick()
        return product(nearly(change))

    operator = LinearOperator((len(right), len(right)), preconditioned, dtype=float)
    change, failed = gmres(operator, right, rtol=0, atol=accuracy * size, restart=_ITERATIONS, maxiter=1)
    if failed and not np.linalg.norm(preconditioned(change) - right) < _LEAST_ACCURACY * size:
        raise _Stalled
    return nearly(change)
