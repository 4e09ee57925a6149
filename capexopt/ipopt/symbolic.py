"""A Pyomo model as CasADi expressions, which give exact sparse derivatives.

The rows of an indexed constraint mostly share one shape, so they are translated side by side, one vector
operation for all of them. That is many times faster than writing an NL file for CasADi to read.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from capexopt.errors import ScenarioError

_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
}


class Symbolic:
    """Objective `f` and constraints `g` in the free variables `x` and the parameters `p`."""

    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        self.variables = [v for v in model.component_data_objects(pyo.Var, sort=False) if not v.fixed]
        self.x, self.p = casadi.SX.sym("x", len(self.variables)), casadi.SX.sym("p", len(parameters))
        self._symbols = casadi.vertcat(self.x, self.p)
        self._places = {id(variable): k for k, variable in enumerate(chain(self.variables, parameters))}
        self.constraints: list[Any] = []
        columns, lower, upper = [], [], []
        for component in model.component_objects(pyo.Constraint, active=True):
            if rows := [row for row in component.values() if row.active]:
                sides = [_sides(row) for row in rows]
                columns.append(self.column([s[0] for s in sides]) - self.column([s[1] for s in sides]))
                lower += [s[2] for s in sides]
                upper += [s[3] for s in sides]
                self.constraints += rows
        self._by_constraint = [casadi.densify(casadi.SX(rows)) for rows in columns]
        self.g = casadi.vcat([casadi.SX(0, 1), *self._by_constraint])
        goals = [
            goal.expr * int(goal.sense) for goal in model.component_data_objects(pyo.Objective, active=True)
        ]
        self.f = casadi.densify(casadi.SX(self.column(goals or [0.0])))
        bounds = np.array([variable.bounds for variable in self.variables], dtype=float)
        self.bounds = (
            np.nan_to_num(bounds[:, 0], nan=-np.inf, neginf=-np.inf),
            np.nan_to_num(bounds[:, 1], nan=np.inf, posinf=np.inf),
            np.array(lower, dtype=float),
            np.array(upper, dtype=float),
        )

    def column(self, expressions: list[Any]) -> Any:
        kinds = list(map(type, expressions))
        if len(set(kinds)) == 1:
            return self._alike(expressions)
        return self._in_groups(expressions, kinds, self._alike)

    def _in_groups(
        self, expressions: list[Any], keys: list[Any], translate: Callable[[list[Any]], Any]
    ) -> Any:
        groups = defaultdict(list)
        for place, key in enumerate(keys):
            groups[key].append(place)
        stacked = casadi.vcat([translate([expressions[k] for k in group]) for group in groups.values()])
        return stacked[np.argsort(np.concatenate(list(groups.values()))).tolist(), 0]

    def _alike(self, expressions: list[Any]) -> Any:
        first = expressions[0]
        if not hasattr(first, "is_expression_type"):
            return casadi.DM(np.array(expressions, dtype=float))
        if not first.is_expression_type():
            places = [self._places.get(id(leaf)) for leaf in expressions]
            if None not in places:
                return self._symbols[places, 0]
            if any(place is not None for place in places):
                return self._in_groups(expressions, [place is None for place in places], self._alike)
            return casadi.DM([float(pyo.value(leaf)) for leaf in expressions])
        arguments = [expression.args for expression in expressions]
        if first.is_named_expression_type():
            return self.column([each[0] for each in arguments])
        if isinstance(first, nodes.SumExpression):
            counts = list(map(len, arguments))
            terms = self.column(list(chain.from_iterable(arguments)))
            rows = np.repeat(np.arange(len(counts)), counts).tolist()
            summing = casadi.Sparsity(len(counts), len(rows), list(range(len(rows) + 1)), rows)
            return casadi.mtimes(casadi.DM(summing, 1.0), terms)
        if isinstance(first, nodes.UnaryFunctionExpression):
            names = [expression.getname() for expression in expressions]
            if len(set(names)) > 1:
                return self._in_groups(expressions, names, self._alike)
            apply = getattr(casadi, "fabs" if names[0] == "abs" else names[0])
        elif (
            apply := next((op for kind, op in _OPERATORS.items() if isinstance(first, kind)), None)
        ) is None:
            raise ScenarioError(
                f"a block uses {type(first).__name__}, which is not smooth. "
                "Write it with arithmetic and functions such as pyomo.environ.exp."
            )
        return apply(*(self.column(list(column)) for column in zip(*arguments, strict=True)))

    def jacobian(self) -> Any:
        """By constraint, as each alone needs only a few sweeps, forward or backward."""
        return casadi.vcat(
            [casadi.jacobian(rows, self.x) for rows in self._by_constraint] or [casadi.SX(0, self.x.numel())]
        )

    def hessian(self, square: bool) -> Any:
        """The upper triangle of the Lagrangian's Hessian.

        The step on a square system does not depend on the constraints' part, so there it is left out.
        """
        factor, multipliers = casadi.SX.sym("factor"), casadi.SX.sym("multipliers", self.g.numel())
        lagrangian = factor * self.f + (0 if square else casadi.dot(multipliers, self.g))
        matrix = casadi.triu(casadi.hessian(lagrangian, self.x)[0])
        return casadi.Function("hess_lag", [self.x, self.p, factor, multipliers], [matrix])


def _sides(row: Any) -> tuple[Any, Any, float, float]:
    """A constraint as left − right, with its lower and upper bound."""
    sides = row.expr.args
    if len(sides) == 3:
        return sides[1], 0.0, pyo.value(sides[0]), pyo.value(sides[2])
    return sides[0], sides[1], 0.0 if row.equality else -np.inf, 0.0
