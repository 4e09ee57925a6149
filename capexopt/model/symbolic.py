"""Pyomo expressions as CasADi expressions, which give exact sparse derivatives.

The rows of an indexed constraint mostly share one shape, so they are translated side by side, one vector
operation for all of them. That is many times faster than writing an NL file for CasADi to read.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from capexopt.errors import ScenarioError
from capexopt.scenario.formula import SMOOTH_FUNCTIONS

_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.SumExpression: lambda *terms: sum(terms[1:], terms[0]),
}
_FUNCTIONS = {name: getattr(casadi, name) for name in (*SMOOTH_FUNCTIONS, "log10")} | {"abs": casadi.fabs}


def operation_of(node: Any) -> Callable[..., Any]:
    """What a node of a Pyomo expression does to its arguments, for CasADi. All else is refused."""
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _FUNCTIONS[node.getname()]
    for kind, operation in _OPERATORS.items():
        if isinstance(node, kind):
            return operation
    raise ScenarioError(
        f"it uses {node.getname()}, which is not smooth. Write it with arithmetic and functions such as "
        "pyomo.environ.exp, or state a kink as a Complementarity."
    )


class Rows(NamedTuple):
    """lower ≤ `values` ≤ upper, with the Jacobian in the free variables."""

    values: Any
    jacobian: Any
    lower: np.ndarray
    upper: np.ndarray


class Symbolic:
    """Expressions in `x`, the `variables` over their `scales`, and in the fixed `parameters` `p`."""

    def __init__(
        self,
        variables: Sequence[Any],
        parameters: Sequence[Any] = (),
        scales: Mapping[int, float] | None = None,
    ) -> None:
        """`scales` are by the id of a variable, and 1 where not given."""
        self.x, self.p = casadi.SX.sym("x", len(variables)), casadi.SX.sym("p", len(parameters))
        self.scales = np.ones(len(variables))
        self.places = {id(variable): k for k, variable in enumerate(chain(variables, parameters))}
        for key, scale in (scales or {}).items():
            if key in self.places:
                self.scales[self.places[key]] = scale
        self._symbols = casadi.vertcat(self.x * self.scales if scales else self.x, self.p)

    def rows(self, constraints: Sequence[Any]) -> Rows:
        """Differentiated by component, as each alone needs only a few sweeps, forward or backward."""
        columns, lower, upper = [], [], []
        for _, rows in groupby(constraints, key=lambda row: id(row.parent_component())):
            left, right, low, high = zip(*map(_sides, rows), strict=True)
            columns.append(casadi.densify(casadi.SX(self.column(left) - self.column(right))))
            lower += low
            upper += high
        values = casadi.vcat([casadi.SX(0, 1), *columns])
        jacobian = casadi.vcat([casadi.SX(0, self.x.numel()), *(casadi.jacobian(c, self.x) for c in columns)])
        return Rows(values, jacobian, np.array(lower, float), np.array(upper, float))

    def column(self, expressions: Sequence[Any]) -> Any:
        kinds = list(map(type, expressions))
        if len(set(kinds)) == 1:
            return self._alike(expressions)
        return self._in_groups(expressions, kinds) if kinds else casadi.SX(0, 1)

    def _in_groups(self, expressions: Sequence[Any], keys: list[Any]) -> Any:
        groups = defaultdict(list)
        for place, key in enumerate(keys):
            groups[key].append(place)
        stacked = casadi.vcat([self._alike([expressions[k] for k in group]) for group in groups.values()])
        return stacked[np.argsort(np.concatenate(list(groups.values()))).tolist(), 0]

    def _alike(self, expressions: Sequence[Any]) -> Any:
        first = expressions[0]
        if not hasattr(first, "is_expression_type"):
            return casadi.DM(np.array(expressions, dtype=float))
        if not first.is_expression_type() or not first.is_potentially_variable():
            return self._leaves(expressions)
        if first.is_named_expression_type():  # one may stand in many rows, and is translated once
            distinct = {id(each): each.expr for each in expressions}
            places = {key: place for place, key in enumerate(distinct)}
            return self.column(list(distinct.values()))[[places[id(each)] for each in expressions], 0]
        arguments = [expression.args for expression in expressions]
        if isinstance(first, nodes.SumExpression):
            terms = self.column(list(chain.from_iterable(arguments)))
            rows = np.repeat(np.arange(len(arguments)), list(map(len, arguments))).tolist()
            summing = casadi.Sparsity(len(arguments), len(rows), list(range(len(rows) + 1)), rows)
            return casadi.mtimes(casadi.DM(summing, 1.0), terms)
        if isinstance(first, nodes.UnaryFunctionExpression):
            names = [expression.getname() for expression in expressions]
            if len(set(names)) > 1:
                return self._in_groups(expressions, names)
        return operation_of(first)(*(self.column(column) for column in zip(*arguments, strict=True)))

    def _leaves(self, leaves: Sequence[Any]) -> Any:
        places = [self.places.get(id(leaf)) for leaf in leaves]
        if None not in places:
            return self._symbols[places, 0]
        if any(place is not None for place in places):
            return self._in_groups(leaves, [place is None for place in places])
        return casadi.DM([float(pyo.value(leaf)) for leaf in leaves])


def _sides(row: Any) -> tuple[Any, Any, float, float]:
    """A constraint as left − right, with its lower and upper bound."""
    sides = row.expr.args
    if len(sides) == 2:
        return sides[0], sides[1], 0.0 if row.equality else -np.inf, 0.0
    return row.body, 0.0, -np.inf if row.lb is None else row.lb, np.inf if row.ub is None else row.ub
