"""Piecewise polynomials in time, and the times at which a function of them changes sign."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

Spells = tuple[tuple[float, float], ...]

ENDS = np.array([0.0, 1.0])  # of an element, as fractions of it
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(8) + 0.5) / 8)) / 2  # exact for any curve that a method gives
SAME_KNOT = 1e-12  # of the whole span: knots that differ by rounding alone
_SAMPLES = 9  # in each element, when looking for a change of sign
_FALSE_POSITIONS = 6
_BRIEF_PAUSE = 1e-5  # of the whole span: a shorter gap between two spells is rounding


def polynomials(edges: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> PPoly:
    """The piecewise polynomial through `values[element, node, ...]`, at `nodes` in [0, 1] of each element."""
    level = values[:, :1]  # taken out first, as a large one would drown the rest in rounding
    unit = np.einsum("pk,ek...->pe...", np.linalg.inv(np.vander(nodes)), values - level)
    unit[-1] += level[:, 0]
    powers = np.diff(edges) ** np.arange(len(nodes) - 1, -1, -1)[:, None]
    powers = powers.reshape(powers.shape + (1,) * (values.ndim - 2))
    return PPoly.construct_fast(np.ascontiguousarray(unit / powers), edges)


def fitted(edges: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> PPoly:
    """A function that is smooth between `edges`, as a piecewise polynomial."""
    return polynomials(edges, _FIT_NODES, function(inside(edges, _FIT_NODES)))


def joined(edges: np.ndarray, others: Iterable[Any]) -> np.ndarray:
    """`edges`, with those of the other knots that lie between them."""
    extra = np.unique(np.concatenate([np.empty(0), *others]))
    extra = extra[(extra > edges[0]) & (extra < edges[-1])]
    room = SAME_KNOT * edges[-1]
    extra = extra[np.diff(extra, prepend=-np.inf) > room]
    after = np.searchsorted(edges, extra)
    return np.union1d(edges, extra[np.minimum(edges[after] - extra, extra - edges[after - 1]) > room])


def subdivided(edges: np.ndarray, parts: int | np.ndarray) -> np.ndarray:
    """Edges that cut each element into equal parts."""
    counts = np.broadcast_to(parts, len(edges) - 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


def inside(edges: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Times at `fractions` of each element, kept just within it so that jumps are seen from its side."""
    times = edges[:-1, None] + np.diff(edges)[:, None] * fractions
    return np.clip(times, edges[:-1, None], np.nextafter(edges[1:], -np.inf)[:, None])


def before_knots(t: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The times, with any that lies on a knot just before it. A delay can bring a jump to a Radau point."""
    room = SAME_KNOT * knots[-1]
    following = knots[np.minimum(np.searchsorted(knots, t - room), len(knots) - 1)]
    return np.where(following <= t + room, np.nextafter(following, 0), t)


def crossings(function: Any, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each column of `function(t)` changes sign, and whether each time is a rise through zero."""
    t = inside(edges, np.linspace(0, 1, _SAMPLES)).ravel()
    values = function(t).reshape(len(t), -1)
    row, column = np.nonzero((values[1:] > 0) != (values[:-1] > 0))
    left, right, low, high = t[row], t[row + 1], values[row, column], values[row + 1, column]
    rising = high > 0
    for _ in range(_FALSE_POSITIONS if len(row) else 0):
        middle = left + (right - left) * low / (low - high)
        value = function(middle).reshape(len(middle), -1)[np.arange(len(middle)), column]
        before = (value > 0) != rising
        left, low = np.where(before, middle, left), np.where(before, value, low)
        right, high = np.where(before, right, middle), np.where(before, high, value)
    return left + (right - left) * low / (low - high), rising


def spells_of(function: Any, edges: np.ndarray) -> Spells:
    """The intervals on which `function(t)` is positive."""
    times, rising = crossings(function, edges)
    bounds = np.round(times, 12).tolist()
    starts_positive = not rising[0] if len(times) else function(edges[:1])[0] > 0
    if starts_positive:
        bounds.insert(0, 0.0)
    if len(bounds) % 2:
        bounds.append(float(edges[-1]))
    spells: list[tuple[float, float]] = []
    for start, end in zip(bounds[::2], bounds[1::2], strict=True):
        if spells and start - spells[-1][1] < _BRIEF_PAUSE * edges[-1]:
            start = spells.pop()[0]
        spells.append((start, end))
    return tuple(spells)
