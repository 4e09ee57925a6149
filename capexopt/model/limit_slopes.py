"""The limits that users' blocks set, to first order in each producer's plan, for the checks to keep."""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from capexopt.equations.solution import BlockLimit, LimitSlopes
from capexopt.model.arrays import read
from capexopt.model.sector import Sector
from capexopt.model.symbolic import Symbolic


def block_limits(sector: Sector) -> tuple[BlockLimit, ...]:
    """At the model's present values. Prices and a regulator's choices are held, and definitions follow."""
    families = sector.policies.own_limits()
    if not families:
        return ()
    parts = list(sector.plan_parts())
    planned = [variable for *_, unknown in parts for variable in unknown.variables]
    rooms = [room for family in families for room in family]
    values, slopes = _values_and_slopes(rooms, planned, sector.policies.own.definitions())

    def limit(rows: slice) -> Iterator[LimitSlopes]:
        for (window, cohort, unknown), end in zip(parts, ends, strict=True):
            own = slopes[rows, end - len(unknown.variables) : end] / unknown.unit
            if own.nnz:
                yield LimitSlopes(window, cohort, unknown.points.mesh.times, own)

    ends, lasts = np.cumsum([len(part[-1].variables) for part in parts]), np.cumsum(list(map(len, families)))
    spans = [slice(last - len(family), last) for family, last in zip(families, lasts, strict=True)]
    return tuple(BlockLimit(values[rows], tuple(limit(rows))) for rows in spans)


def _values_and_slopes(
    expressions: Sequence[Any], variables: Sequence[Any], definitions: Sequence[tuple[Any, Any]]
) -> tuple[np.ndarray, Any]:
    """`definitions` are other variables, each with the equality that it follows."""
    every = [*variables, *(variable for variable, _ in definitions)]
    symbolic = Symbolic(every)
    column = casadi.MX(symbolic.column([*expressions, *(row.body for _, row in definitions)]))
    function = casadi.Function("limits", [symbolic.x], [column, casadi.jacobian(column, symbolic.x)])
    values, jacobian = function(read(every))
    matrix, rows, columns = sparse.csc_matrix(jacobian.sparse()), len(expressions), len(variables)
    slopes = matrix[:rows, :columns]
    if definitions:
        following = spsolve(matrix[rows:, columns:], matrix[rows:, :columns])
        slopes = slopes - matrix[:rows, columns:] @ sparse.csc_matrix(following.reshape(-1, columns))
    return values.full().ravel()[:rows], sparse.csr_matrix(slopes)
