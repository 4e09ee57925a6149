"""A starting point for IPOPT where its line search would stall: Mehrotra's method on the MPCC itself.

Near the ends of a binding cap, a slack can be a million times smaller than its price. Steps that keep
both sides of every pair positive do not mind such scaling.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from capexopt import progress

System = Callable[[np.ndarray], tuple[np.ndarray, sparse.csc_matrix]]


def central_path(
    system: System, x: np.ndarray, rows: np.ndarray, columns: np.ndarray, smoothing: float, final: float
) -> tuple[np.ndarray, bool]:
    """The last point reached, and whether it solves the MPCC to about `final`.

    `system(x)` gives the equations and their Jacobian. For each pair 0 ≤ a ⊥ b ≥ 0, one of `rows`
    holds a + b, and a is the variable in the matching one of `columns`.
    """
    x, size = x.copy(), len(x)
    difference = 2 * x[columns] - system(x)[0][rows]
    larger = (np.abs(difference) + np.hypot(difference, 2 * smoothing)) / 2
    x[columns] = np.maximum(np.where(difference > 0, larger, 0), smoothing)
    b = np.maximum(np.where(difference > 0, 0, larger), smoothing)
    for _ in range(120):
        progress.tick()
        a, mean = x[columns], float(np.mean(x[columns] * b))
        residual, jacobian = system(x)
        residual[rows] -= a + b
        if not np.isfinite(residual).all():
            break
        if mean < 9 * final**2 and max(np.abs(residual).max(), np.minimum(a, b).max()) < 5 * final:
            return x, True
        weight = np.ones(size)
        weight[rows] = a / (a + b)
        own = sparse.csc_matrix(((b - a) / (a + b), (rows, columns)), (size, size))
        try:
            solve = splu((sparse.diags(weight) @ jacobian + own).tocsc()).solve
        except RuntimeError:  # singular
            break
        goal = np.zeros_like(a)
        for corrected in (False, True):
            right = -weight * residual
            right[rows] += (goal - a * b) / (a + b)
            step = solve(right)
            da = step[columns]
            db = np.where(a > b, (goal - a * b - b * da) / a, (jacobian @ step + residual)[rows] - da)
            reach = 1 / max(np.max(-da / a), np.max(-db / b), 1e-9)
            if not corrected:
                length = min(reach, 1)
                centring = min(max((np.mean((a + length * da) * (b + length * db)) / mean) ** 3, 0.01), 0.9)
                goal = max(centring * mean, final**2) - length**2 * da * db
        length = min(0.99 * reach, 1)
        x, b = x + length * step, b + length * db
    return x, False
