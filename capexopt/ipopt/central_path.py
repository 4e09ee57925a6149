"""A rescue where IPOPT finds no way from its start: Mehrotra's method on the MPCC itself.

Near the ends of a binding cap, a slack can be a million times smaller than its price. Steps that keep
both sides of every pair positive, and need no line search, do not mind such scaling.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from capexopt import progress

Solve = Callable[[np.ndarray], np.ndarray]
System = Callable[[np.ndarray], tuple[np.ndarray, sparse.csc_matrix]]
_MOST_STEPS = 120
# It is stuck if so many steps move the residual, and raise the largest side of a pair, by less than this
# share. Under a limit that cannot be met the residual stands still, but the price must be left to run away.
_PATIENCE, _STILL = 10, 0.02
_TO_BOUNDARY = 0.99
_CENTRING = (0.01, 0.9)  # the range of the factor by which one step aims to lower the products


def all_at_once(matrix: sparse.csc_matrix) -> Solve:
    solve: Solve = splu(matrix).solve
    return solve


def central_path(
    system: System,
    x: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    distance: float,
    final: float,
    factorise: Callable[[sparse.csc_matrix], Solve],
) -> tuple[np.ndarray, bool]:
    """The last point reached, and whether it solves the MPCC to about `final`.

    `system(x)` gives the equations and their Jacobian. The sides of the pairs 0 ≤ a ⊥ b ≥ 0 are the
    variables at `left` and `right`, which start at least `distance` from zero.
    """
    x, count = x.copy(), len(left)
    difference = x[left] - x[right]
    x[left], x[right] = np.maximum(difference, 0) + distance, np.maximum(-difference, 0) + distance
    places = np.tile(np.arange(count), 2), np.append(left, right)
    trail: list[tuple[float, float]] = []
    for _ in range(_MOST_STEPS):
        progress.tick()
        a, b = x[left], x[right]
        mean, (residual, jacobian) = float(np.mean(a * b)), system(x)
        if not np.isfinite(residual).all():
            break
        miss = float(np.abs(residual).max())
        if mean < 9 * final**2 and max(miss, np.minimum(a, b).max()) < 5 * final:
            return x, True
        trail.append((miss, float(np.maximum(a, b).max())))
        if miss > 5 * final and _is_stuck(trail):
            break
        products = sparse.csc_matrix((np.append(b, a) / np.tile(a + b, 2), places), (count, len(x)))
        try:
            solve = factorise(sparse.vstack([jacobian, products], "csc"))
            x = x + _step(solve, residual, x, left, right, final)
        except RuntimeError:  # singular
            break
    return x, False


def _is_stuck(trail: list[tuple[float, float]]) -> bool:
    misses, sides = np.transpose(trail[-_PATIENCE - 1 :])
    still = np.ptp(misses) < _STILL * misses[-1] and sides[-1] < (1 + _STILL) * sides[0]
    return len(trail) > _PATIENCE and bool(still)


def _step(
    solve: Solve, residual: np.ndarray, x: np.ndarray, left: np.ndarray, right: np.ndarray, final: float
) -> np.ndarray:
    """A predictor and a corrector, cut short to keep both sides of every pair positive."""
    a, b = x[left], x[right]
    mean, goal = float(np.mean(a * b)), np.zeros(len(left))
    for corrected in (False, True):
        step = solve(np.append(-residual, (goal - a * b) / (a + b)))
        # The product gives the change in the tiny side more exactly than the solve does.
        da = np.where(a < b, (goal - a * b - a * step[right]) / b, step[left])
        db = np.where(a < b, step[right], (goal - a * b - b * step[left]) / a)
        reach = 1 / max(np.max(-da / a), np.max(-db / b), 1e-9)
        if not corrected:
            length = min(reach, 1)
            centring = np.clip((np.mean((a + length * da) * (b + length * db)) / mean) ** 3, *_CENTRING)
            goal = max(centring * mean, final**2) - length**2 * da * db
    step[left], step[right] = da, db
    return np.asarray(min(_TO_BOUNDARY * reach, 1) * step)
