"""Complementarity pairs in an NLP: two variables of at least 0, whose product the objective holds at 0."""

from typing import Any, NamedTuple

import pyomo.environ as pyo

from capexopt.errors import ScenarioError


class Pair(NamedTuple):
    left: Any
    right: Any


def sides_of(pair: Any) -> list[tuple[Any, Any]]:
    """A user's Complementarity as pairs of expressions that are at least 0.

    It becomes a plain block on the way, as it does under Pyomo's own transformations. If one of its sides is
    an equality, that stays in the block as the row `c`, and there is no pair.
    """
    try:
        pair.to_standard_form()
    except RuntimeError:
        raise ScenarioError(
            f"the Complementarity {pair.local_name} must have two finite bounds in all. "
            "Write it like complements(price >= 0, use <= limit)."
        ) from None
    if pair.component("v") is None:
        return []
    variable, row = pair.ve.expr.args[1], pair.c
    low, high = pair.v.bounds
    if high is None:
        sides = [(variable, row.body - row.lower if row.has_lb() else row.upper - row.body)]
    else:
        sides = [(variable - low, row.body), (high - variable, None)]
    for name in ("c", "v", "ve"):
        pair.del_component(name)
    return sides


def add_pairs(block: Any, sides: list[tuple[Any, Any]], sizes: list[float], softness: Any) -> list[Pair]:
    """Scaled variables for the sides of one Complementarity, and the rows that define them.

    A variable between two bounds makes two pairs, whose right sides differ by the expression.
    """
    block.left = pyo.Var(range(len(sides)), bounds=(0, None), initialize=0.0, doc="scaled")
    block.right = pyo.Var(range(len(sides)), bounds=(0, None), initialize=0.0, doc="scaled")
    block.left_side = pyo.Constraint(range(len(sides)), rule=lambda b, k: b.left[k] == sides[k][0] / sizes[0])
    other = block.right[1] if len(sides) > 1 else softness * block.left[0]
    block.right_side = pyo.Constraint(expr=block.right[0] == sides[0][1] / sizes[1] + other)
    return [Pair(block.left[k], block.right[k]) for k in range(len(sides))]
