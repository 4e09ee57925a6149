"""The implicit steps of the grid's Markov chain, solved for one right-hand side or for many at once."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dgtsv


class Chain:
    """Each step has a matrix I − L, where L moves producers to the next point at the rates `up` and `down`.

    Values go back through a step by its inverse, and mass goes forward by the transpose of that.
    """

    def __init__(self, up: np.ndarray, down: np.ndarray) -> None:
        """Both are by step and point. Nobody goes up from the last point, or down from the first."""
        self._up, self._down = up, down
        self._bands = list(zip(-down[:, 1:], 1 + down + up, -up[:, :-1], strict=True))

    def back(self, step: int, value: np.ndarray) -> np.ndarray:
        return np.asarray(dgtsv(*self._bands[step], value)[3])

    def forward(self, step: int, mass: np.ndarray) -> np.ndarray:
        return np.asarray(dgtsv(*self._bands[step][::-1], mass)[3])

    def all_back(self, step: int, values: "Columns") -> None:
        below, scale, above = self._factors
        values.sweep(below[step], scale[step], above[step])

    def all_forward(self, step: int, masses: "Columns") -> None:
        below, scale, above = self._factors
        masses.sweep(above[step], scale[step], below[step])

    @cached_property
    def _factors(self) -> tuple[list[list[float]], np.ndarray, list[list[float]]]:
        """Of each matrix as L·D·U: −L's band, 1/D and −U's band. Only positive terms are added."""
        pivots, left = np.empty_like(self._up), np.zeros(len(self._up))
        for i in range(pivots.shape[1]):
            excess = 1 + self._down[:, i] * left
            pivots[:, i] = excess + self._up[:, i]
            left = excess / pivots[:, i]
        below, above = self._down[:, 1:] / pivots[:, :-1], self._up[:, :-1] / pivots[:, :-1]
        return below.tolist(), 1 / pivots[..., None], above.tolist()


class Columns:
    """Many right-hand sides, by point and column, which are solved in place.

    LAPACK solves one column after another. Whole rows at a time are 2 to 10 times faster on a grid's sizes.
    """

    def __init__(self, points: int, count: int) -> None:
        self.table = np.zeros((points, count))
        self._rows = list(self.table)

    def sweep(self, upward: list[float], scale: np.ndarray, downward: list[float]) -> None:
        rows, count = self._rows, self.table.shape[1]
        for source, target, share in zip(rows, rows[1:], upward, strict=False):
            daxpy(source, target, count, share)
        self.table *= scale
        for source, target, share in zip(rows[::-1], rows[-2::-1], downward[::-1], strict=False):
            daxpy(source, target, count, share)
