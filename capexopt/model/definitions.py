"""A block's own variables, each defined by one equality that needs no price."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from capexopt.errors import ScenarioError
from capexopt.model.blocks import Span
from capexopt.model.pricing import size_of


class Definitions:
    """Bounds are taken off the variables: one that binds is a constraint, and `require_bounds` says so."""

    def __init__(self, block: Any, spans: dict[int, Span], priced: list[Any]) -> None:
        if next(block.component_data_objects(pyo.Objective, active=True), None) is not None:
            raise ScenarioError(
                "an equilibrium has no objective. Remove it; capexopt.design chooses policy levels."
            )
        self._name, self._spans = block.index(), spans
        variables = [v for v in block.component_data_objects(pyo.Var) if not v.fixed]
        self._bounds = [(v, *v.bounds) for v in variables if v.has_lb() or v.has_ub()]
        for variable in variables:
            if not variable.is_continuous():
                raise ScenarioError(
                    f"{variable.local_name} is not continuous. IPOPT takes real variables only."
                )
            variable.domain, variable.bounds = pyo.Reals, (None, None)
            if variable.value is None:
                variable.set_value(1.0)
        rows = [
            row
            for row in block.component_data_objects(pyo.Constraint, active=True)
            if not any(row is each or row.parent_component() is each for each in priced)
        ]
        self._rows = {id(v): rows[k] for v, k in zip(variables, _matched(variables, rows), strict=True)}
        for row in rows:
            row.set_value((row.body - row.ub) / size_of(row) == 0)

    def spans_in(self, expression: Any) -> set[Span | None]:
        """The span of each integral or single time behind an expression; None for a market value at t."""
        found: set[Span | None] = set()
        waiting, seen = [expression], set()
        while waiting:
            if id(part := waiting.pop()) in self._spans:
                found.add(self._spans[id(part)])
            elif id(part) in self._rows and id(part) not in seen:
                seen.add(id(part))
                waiting.append(self._rows[id(part)].body)
            elif getattr(part, "is_expression_type", bool)():
                if part.is_named_expression_type() and part.parent_block().name == "market":
                    found.add(None)
                else:
                    waiting += part.args
        return found

    def require_bounds(self) -> None:
        rounding = 1e-6 * max([1.0, *(abs(variable.value) for variable, _, _ in self._bounds)])
        for variable, low, high in self._bounds:
            over = high is not None and variable.value > high + rounding
            if over or (low is not None and variable.value < low - rounding):
                label = variable.local_name
                raise ScenarioError(
                    f"block {self._name}: the bound on {label} binds and has no price, so it would "
                    f"overdetermine the equilibrium. Write block.limit = pyo.Constraint(expr=block.{label} "
                    f"{f'<= {high:g}' if over else f'>= {low:g}'}), and name who pays with market.charge or "
                    "market.reward."
                )


def _matched(variables: list[Any], rows: list[Any]) -> np.ndarray:
    """For each variable, the place of the row that defines it."""
    places = {id(variable): k for k, variable in enumerate(variables)}
    mentions = sparse.lil_matrix((len(rows), len(variables)))
    for k, row in enumerate(rows):
        mentioned = [places[id(v)] for v in identify_variables(row.body) if id(v) in places]
        if not row.equality or not mentioned or k >= len(variables):
            label = row.parent_component().local_name
            raise ScenarioError(
                f"the constraint {label} has no price, so it would overdetermine the equilibrium. Say who "
                f'pays for it: market.charge(block.{label}, on="production") if producers do, or '
                f'market.reward(block.{label}, on="capacity") if the public does.'
            )
        mentions[k, mentioned] = 1
    if ((matched := maximum_bipartite_matching(mentions.tocsr())) < 0).any():
        raise ScenarioError(
            f"it has {len(variables)} free variables and {len(rows)} equations. "
            "Define each variable by one equality constraint, or fix it."
        )
    return matched
