"""Typical sizes for the variables and rows of blocks, which users write in MW and money."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from capexopt.model.arrays import read
from capexopt.model.contents import leaves_of
from capexopt.model.symbolic import Symbolic

_PASSES = 4  # of sizes from rows to variables and back: as many definitions as people chain
_MOVE = 0.1  # of its size: how far each variable in a row usually is from the answer


class Sizes:
    """The variables of the model itself are scaled already, and have the size 1."""

    def __init__(
        self, own: Sequence[Any], payments: Sequence[tuple[Any, float]], rows: Sequence[Any]
    ) -> None:
        """`own` are the blocks' free variables, and `payments` amounts with the size that would matter."""
        expressions = [*(amount for amount, _ in payments), *rows]
        variables = {id(leaf): leaf for each in expressions for leaf in leaves_of(each) if not leaf.fixed}
        variables |= {id(variable): variable for variable in own}
        values, slopes = _values_and_slopes(expressions, list(variables.values()))
        places = {key: place for place, key in enumerate(variables)}
        columns = [places[id(variable)] for variable in own]
        sizes = np.ones(len(variables))
        sizes[columns] = [_stated_size(variable) for variable in own]
        paid, slopes = slopes[: len(payments)], slopes[len(payments) :]
        sizes = _filled(sizes, paid, np.array([size for _, size in payments]))

        levels = np.abs(values[len(payments) :])
        for _ in range(_PASSES):
            row_sizes = np.maximum(_MOVE * (slopes @ sizes), levels * (slopes @ sizes > 0))
            sizes = _filled(sizes, slopes, row_sizes)
        sizes = np.where(sizes > 0, sizes, np.maximum(np.abs(read(variables.values())), 1))
        self.of_variables = {id(variable): float(sizes[k]) for variable, k in zip(own, columns, strict=True)}
        row_sizes = np.maximum(_MOVE * (slopes @ sizes), levels)
        self.of_rows: list[float] = np.where(row_sizes > 0, row_sizes, 1.0).tolist()


def _stated_size(variable: Any) -> float:
    """From its bounds if it has two; 0 for not known yet."""
    low, high = variable.bounds
    return 0.0 if low is None or high is None else float(max(abs(low), abs(high)))


def _filled(sizes: np.ndarray, slopes: Any, row_sizes: np.ndarray) -> np.ndarray:
    """A variable of unknown size gets the least that would move some row by that row's size."""
    if not slopes.shape[0]:
        return sizes
    inverse = np.divide(1, row_sizes, out=np.zeros(len(row_sizes)), where=row_sizes > 0)
    steepest = (sparse.diags(inverse) @ slopes).max(axis=0).toarray().ravel()
    found = np.divide(1, steepest, out=np.zeros(len(sizes)), where=steepest > 0)
    return np.where(sizes > 0, sizes, found)


def _values_and_slopes(expressions: list[Any], variables: list[Any]) -> tuple[np.ndarray, Any]:
    """The slopes are sizes without sign, and anything that is not finite counts as 0."""
    symbolic = Symbolic(variables)
    column = casadi.MX(symbolic.column(expressions))
    function = casadi.Function("sizes", [symbolic.x], [column, casadi.jacobian(column, symbolic.x)])
    values, jacobian = function(read(variables))
    slopes = abs(sparse.csr_matrix(jacobian.sparse()))
    slopes.data[~np.isfinite(slopes.data)] = 0
    return np.nan_to_num(values.full().ravel(), posinf=0, neginf=0), slopes
