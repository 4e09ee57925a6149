"""Equations that share one form, stated once as a Pyomo template.

Their rule is called a single time, with placeholders for its indices, and Pyomo writes a row out only when
its `expr` is read. Such a rule cannot branch on an index, so it looks everything up in tables.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import constraint
from pyomo.core.expr.template_expr import IndexTemplate, Numeric_GetItemExpression


class Table:
    """Numbers, variables or expressions. Its axes are a row's indices, or the first of them, unshifted."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        if isinstance(index[0], IndexTemplate):
            return Numeric_GetItemExpression((self, *index))
        return self.entries.item(index)


def objects(entries: Sequence[Any]) -> np.ndarray:
    """An array that holds them as they are. `np.array` would probe each for a further axis."""
    return np.fromiter(entries, object, len(entries))


def add_equations(model: Any, rule: Callable[..., Any], sets: Sequence[Any], as_template: bool) -> None:
    """`rule(*index)` gives each, and its name is theirs."""
    template = rule(*map(IndexTemplate, sets))  # ahead of Pyomo, which swaps Python's `sum` while it does so

    def row(_: Any, *index: Any) -> Any:
        return template if isinstance(index[0], IndexTemplate) else rule(*index)

    before, constraint.TEMPLATIZE_CONSTRAINTS = constraint.TEMPLATIZE_CONSTRAINTS, as_template
    try:
        model.add_component(rule.__name__, pyo.Constraint(*sets, rule=row))
    finally:
        constraint.TEMPLATIZE_CONSTRAINTS = before


def is_template(row: Any) -> bool:
    return isinstance(row, constraint.TemplateConstraintData)


def written_out(row: Any) -> Any:
    """The row with an expression of its own. Until then, its `body` is that of the template."""
    row.expr  # noqa: B018  reading it writes the row out
    return row
