"""Pyomo expressions as CasADi expressions, which give exact sparse derivatives.

The rows of an indexed constraint mostly share one shape, so they are translated side by side, one vector
operation for all of them. CasADi's MX keeps it as one operation, so neither it nor its derivative grows with
the number of rows. That is many times faster than writing an NL file for CasADi to read.
"""

import operator
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.core.expr.template_expr import GetItemExpression
from scipy import sparse

from capexopt import progress
from capexopt.errors import ScenarioError
from capexopt.model.templates import is_template
from capexopt.scenario.formula import SMOOTH_FUNCTIONS

_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.SumExpression: lambda *terms: sum(terms[1:], terms[0]),
}
_NUMBERS = {float, int}
_SUMS = {nodes.SumExpression, nodes.LinearExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression}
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
        self.x, self.p = casadi.MX.sym("x", len(variables)), casadi.MX.sym("p", len(parameters))
        self.scales = np.ones(len(variables))
        self.places = {id(variable): k for k, variable in enumerate(chain(variables, parameters))}
        for key, scale in (scales or {}).items():
            if self.places.get(key, len(variables)) < len(variables):
                self.scales[self.places[key]] = scale
        self._symbols = casadi.vertcat(self.x * self.scales if scales else self.x, self.p)
        # By the ids of some expressions, which are kept too so that no others can get those ids.
        self._translated: dict[bytes, tuple[Any, Sequence[Any]]] = {}

    def rows(self, constraints: Sequence[Any]) -> Rows:
        """Most terms are linear, and need no differentiating.

        The rest is differentiated by component, as each alone needs only a few sweeps, forward or backward.
        """
        linear, bounds, count = _LinearPart(self.places, len(constraints)), [], self.x.numel()
        values, jacobian = casadi.MX(len(constraints), 1), casadi.MX(len(constraints), count)
        for _, group in groupby(enumerate(constraints), key=lambda row: id(row[1].parent_component())):
            progress.tick()
            places, rows = zip(*group, strict=True)
            if all(map(is_template, rows)):
                factors, column = [1.0] * len(rows), self._from_template(rows)
                bounds += [(0.0, 0.0)] * len(rows)
            else:
                bounds += map(linear.take_row, places, rows)
                if not linear.rest:
                    continue
                places, factors, terms = zip(*linear.rest, strict=True)
                column = self.column(terms)
            summing = _matrix(factors, places, range(len(places)), (len(constraints), len(places)))
            summed = casadi.mtimes(summing, casadi.MX(column))
            values, jacobian = values + summed, jacobian + casadi.jacobian(summed, self.x)
            linear.rest.clear()
            self._translated.clear()
        row_places, columns, slopes = np.reshape(linear.entries, (-1, 3)).T
        matrix = _matrix(slopes, row_places, columns, (len(constraints), len(self.places)))
        values = casadi.densify(values + casadi.mtimes(matrix, self._symbols) + casadi.DM(linear.constants))
        jacobian += casadi.mtimes(matrix[:, :count], casadi.diag(casadi.DM(self.scales)))
        lower, upper = np.array(bounds, float).reshape(-1, 2).T
        return Rows(values, jacobian, lower, upper)

    def _from_template(self, rows: Sequence[Any]) -> Any:
        """Left less right side of some equations that share a template."""
        equation, indices = rows[0].template_expr()[0], np.transpose([row.index() for row in rows])
        assert isinstance(equation, EqualityExpression)
        known: dict[int, Any] = {}

        def translated(node: Any) -> Any:
            if isinstance(node, GetItemExpression):
                if id(table := node.arg(0)) not in known:
                    known[id(table)] = self.column(table.entries[*indices[: table.entries.ndim]].tolist())
                return known[id(table)]
            if not getattr(node, "is_expression_type", bool)():
                return self.column([node])
            if id(node) not in known:
                known[id(node)] = operation_of(node)(*map(translated, node.args))
            return known[id(node)]

        left, right = map(translated, equation.args)
        return left - right

    def column(self, expressions: Sequence[Any]) -> Any:
        kinds = list(map(type, expressions))
        if len(set(kinds)) == 1:
            return self._alike(expressions)
        return self._in_groups(expressions, kinds) if kinds else casadi.MX(0, 1)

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
        key = array("Q", map(id, expressions)).tobytes()
        if key not in self._translated:
            self._translated[key] = self._each_once(expressions), expressions
        return self._translated[key][0]

    def _each_once(self, expressions: Sequence[Any]) -> Any:
        """A price, say, stands in the rows of all cohorts, and several times in each."""
        distinct = {id(each): each for each in expressions}
        if len(distinct) == len(expressions):
            return self._operated(expressions)
        places = {key: place for place, key in enumerate(distinct)}
        return self._alike(list(distinct.values()))[[places[id(each)] for each in expressions], 0]

    def _operated(self, expressions: Sequence[Any]) -> Any:
        first = expressions[0]
        if first.is_named_expression_type():
            return self.column([each.expr for each in expressions])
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


class _LinearPart:
    """The terms of some rows that are numbers or multiples of one symbol, and the `rest`."""

    def __init__(self, places: Mapping[int, int], count: int) -> None:
        self._places = places
        self.constants = [0.0] * count
        self.entries: list[float] = []  # the row, the column and the factor of each in turn
        self.rest: list[tuple[int, float, Any]] = []

    def take_row(self, place: int, row: Any) -> tuple[float, float]:
        """Add a constraint's left side less its right, and give the bounds on that."""
        left, right, lower, upper = _sides(row)
        self.take(place, (left,), 1.0)
        self.take(place, (right,), -1.0)
        return lower, upper

    def take(self, row: int, terms: Sequence[Any], outer: float) -> None:
        """Add `outer` times the sum of some terms to a row."""
        for term in terms:
            factor, kind = outer, type(term)
            while kind in _PRODUCTS:
                left, right = term.args
                if type(left) in _NUMBERS:
                    factor, term = factor * left, right
                elif type(right) in _NUMBERS:
                    factor, term = factor * right, left
                else:
                    break
                kind = type(term)
            place = self._places.get(id(term))
            if place is not None:
                self.entries += row, place, factor
            elif kind in _NUMBERS:
                self.constants[row] += factor * term
            elif kind in _SUMS:
                self.take(row, term.args, factor)
            elif kind is nodes.NegationExpression:
                self.take(row, term.args, -factor)
            elif kind is nodes.DivisionExpression and type(term.args[1]) in _NUMBERS:
                self.take(row, term.args[:1], factor / term.args[1])
            else:
                self.rest.append((row, factor, term))


def _matrix(entries: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    matrix = sparse.csc_matrix(
        (np.array(entries, float), (np.array(rows, int), np.array(columns, int))), shape
    )
    return casadi.DM(
        casadi.Sparsity(*shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist()
    )


def _sides(row: Any) -> tuple[Any, Any, float, float]:
    """A constraint as left − right, with its lower and upper bound."""
    sides = row.expr.args
    if len(sides) == 2:
        return sides[0], sides[1], 0.0 if row.equality else -np.inf, 0.0
    return row.body, 0.0, -np.inf if row.lb is None else row.lb, np.inf if row.ub is None else row.ub
