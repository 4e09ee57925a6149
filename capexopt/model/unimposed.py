"""The rows and bounds of a block that the solver does not impose, and which must hold all the same."""

import numpy as np
import pyomo.environ as pyo

from capexopt.errors import InfeasibleError, ScenarioError
from capexopt.model.own_parts import OwnParts, limits_nothing

_ROUNDING = 1e-6  # of its size: how far a variable may lie past a bound


def require_constants(own: OwnParts) -> None:
    for row in own.constants:
        value = pyo.value(row.body)
        room = _ROUNDING * abs(value)
        if (row.has_lb() and value < row.lb - room) or (row.has_ub() and value > row.ub + room):
            label = f"block {own.block_of(row)}: {row.local_name}"
            if limits_nothing(row):
                raise InfeasibleError(f"{label} is false whatever producers do. Relax it.")
            raise ScenarioError(
                f"{label} is not imposed, as it had no finite limit or no free variable when the model "
                "was built. Build the model again with those."
            )


def require_bounds(own: OwnParts) -> None:
    """A bound that binds is a constraint without a price."""
    for block, _, variable in own.variables.values():
        if not own.has_value(variable):
            continue
        low, high = variable.bounds
        size = min(own.sizes.get(id(variable), 0.0), max(abs(low or 0), abs(high or 0)) or np.inf)
        over = high is not None and variable.value > high + _ROUNDING * size
        if over or (low is not None and variable.value < low - _ROUNDING * size):
            label, limit = variable.local_name, f"<= {high:g}" if over else f">= {low:g}"
            if variable.fixed:
                raise ScenarioError(f"block {block}: {label} is fixed at {variable.value:g}. Fix it {limit}.")
            raise ScenarioError(
                f"block {block}: the bound on {label} binds and has no price, so it would overdetermine "
                f"the equilibrium. Write block.limit = pyo.Constraint(expr=block.{label} {limit}), "
                "and name who pays with market.charge or market.reward."
            )
