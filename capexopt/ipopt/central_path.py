"""A rescue where IPOPT finds no way from its start: Mehrotra's method on the MPCC itself.

Near the ends of a binding cap, a slack can be a million times smaller than its price. Steps that keep
both sides of every pair positive, and need no line search, do not mind such scaling.

Where profit is not concave, Newton's step may lead anywhere. So each step is taken as if a change of build
rate had a cost of its own, the damping, which fades while steps go well.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from capexopt import progress

Solve = Callable[[np.ndarray], np.ndarray]
System = Callable[[np.ndarray], tuple[np.ndarray, sparse.csc_matrix]]
_MOST_STEPS = 150
# It is stuck if so many steps move the residual, and raise the largest side of a pair, by less than this
# share. Under a limit that cannot be met the residual stands still, but the price must be left to run away.
_PATIENCE, _STILL = 10, 0.02
_TO_BOUNDARY = 0.9  # the share of itself that a side may lose in one step
_CLIPPED = 0.01  # the share of the producers' pairs that are cut short by themselves, not with all others
_CENTRED = 0.01  # no product may fall below this share of the mean
_CENTRING = (0.05, 0.9)  # the range of the factor by which one step aims to lower the products
_FIRST_DAMPING = 10  # times the distance from zero at which the pairs start
_LENGTHS, _DAMPING_FACTORS = (0.15, 0.4, 0.8), (3.0, 1.0, 0.5, 0.2)  # for a step below, between and above
_MOST_DAMPING = 1e4  # with more, no build rate would move at all
_WORSE, _HALVINGS = 10, 10  # a step that multiplies the residual by more is halved, up to so many times


class Sides(NamedTuple):
    """The places of the variables a and b in the pairs 0 ≤ a ⊥ b ≥ 0."""

    left: np.ndarray
    right: np.ndarray
    producers: int  # so many come first, with a build rate on the left. The others are the policies'


def all_at_once(matrix: sparse.csc_matrix) -> Solve:
    """Stored zeros, and SuperLU's padding of small supernodes, would each add half to the time."""
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    solve: Solve = splu(matrix, relax=1, panel_size=4).solve
    return solve


def central_path(
    system: System,
    x: np.ndarray,
    sides: Sides,
    distance: float,
    final: float,
    factorise: Callable[[sparse.csc_matrix], Solve],
) -> tuple[np.ndarray, bool]:
    """The last point reached, and whether it solves the MPCC to about `final`.

    `system(x)` gives the equations and their Jacobian. Both sides start at least `distance` from zero.
    """
    x, left, right = x.copy(), sides.left, sides.right
    difference = x[left] - x[right]
    x[left], x[right] = np.maximum(difference, 0) + distance, np.maximum(-difference, 0) + distance
    pairs = np.arange(len(left))
    places, building = (np.tile(pairs, 2), np.append(left, right)), pairs < sides.producers
    (residual, jacobian), damping = system(x), _FIRST_DAMPING * distance
    trail: list[tuple[float, float]] = []
    for _ in range(_MOST_STEPS):
        progress.tick()
        a, b, miss = x[left], x[right], float(np.abs(residual).max())
        if np.mean(a * b) < 9 * final**2 and max(miss, np.minimum(a, b).max()) < 5 * final:
            return x, True
        trail.append((miss, float(np.maximum(a, b).max())))
        if not np.isfinite(miss) or (miss > 5 * final and _is_stuck(trail)):
            break
        slopes = np.append(b + damping * building * a, a) / np.tile(a + b, 2)
        products = sparse.csc_matrix((slopes, places), (len(left), len(x)))
        try:
            solve = factorise(sparse.vstack([jacobian, products], "csc"))
            step, length = _step(solve, residual, x, sides, damping * building, final)
        except RuntimeError:  # singular
            break
        allowed = _WORSE * max(np.abs(residual).mean(), np.sqrt(np.mean(a * b)))
        for _ in range(_HALVINGS):
            residual, jacobian = system(reached := _clipped(x, length * step, sides))
            if np.abs(residual).mean() < allowed:
                break
            length /= 2
        x, damping = reached, min(damping * _DAMPING_FACTORS[np.digitize(length, _LENGTHS)], _MOST_DAMPING)
    return x, False


def _is_stuck(trail: list[tuple[float, float]]) -> bool:
    misses, sides = np.transpose(trail[-_PATIENCE - 1 :])
    still = np.ptp(misses) < _STILL * misses[-1] and sides[-1] < (1 + _STILL) * sides[0]
    return len(trail) > _PATIENCE and bool(still)


def _step(
    solve: Solve, residual: np.ndarray, x: np.ndarray, sides: Sides, damping: np.ndarray, final: float
) -> tuple[np.ndarray, float]:
    """A predictor and a corrector, and the share of that step which nearly all pairs can take."""
    left, right, producers = sides
    a, b = x[left], x[right]
    mean, goal = float(np.mean(a * b)), np.zeros(len(left))
    for corrected in (False, True):
        step = solve(np.append(-residual, (goal - a * b) / (a + b)))
        step[right] += damping * step[left]
        # The product gives the change in the tiny side more exactly than the solve does.
        da = np.where(a < b, (goal - a * b - a * step[right]) / b, step[left])
        db = np.where(a < b, step[right], (goal - a * b - b * step[left]) / a)
        loss = np.maximum(-da / a, -db / b)
        reach = 1 / max(np.quantile(loss[:producers], 1 - _CLIPPED), loss[producers:].max(initial=1e-9))
        if not corrected:
            length = min(reach, 1)
            centring = np.clip((np.mean((a + length * da) * (b + length * db)) / mean) ** 3, *_CENTRING)
            # The products wait for what the damping leaves unsolved, or the pairs would freeze too early.
            unsolved = np.sqrt(np.mean((damping * da) ** 2)) * np.mean(np.sqrt(a * b))
            goal = max(centring * mean, min(unsolved, mean), final**2) - length**2 * da * db
    step[left], step[right] = da, db
    return step, float(min(_TO_BOUNDARY * reach, 1))


def _clipped(x: np.ndarray, step: np.ndarray, sides: Sides) -> np.ndarray:
    """The point after a step, with every pair kept positive and near the others. The next step mends that."""
    reached, both = x + step, np.array([sides.left, sides.right])
    a, b = np.maximum(reached[both], (1 - _TO_BOUNDARY) * x[both])
    lift = np.maximum(_CENTRED * np.mean(a * b) / (a * b), 1)
    reached[both] = np.where(a < b, [a * lift, b], [a, b * lift])
    return reached
