"""A problem as a Pyomo model of its own, in scaled variables, for a solver that reads an NL file."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from capexopt.ipopt.problem import Problem
from capexopt.model.templates import written_out


class ScaledCopy:
    def __init__(self, problem: Problem) -> None:
        self.model = m = pyo.ConcreteModel()
        self.scales = np.array([problem.scales.get(id(variable), 1.0) for variable in problem.variables])
        m.x = pyo.Var(range(len(problem.variables)))
        self.variables = list(m.x.values())
        twins, bounded = {}, set(map(id, problem.bounded))
        for variable, twin, scale in zip(
            problem.variables, self.variables, self.scales.tolist(), strict=True
        ):
            twins[id(variable)] = scale * twin
            if id(variable) in bounded:
                twin.bounds = tuple(None if bound is None else bound / scale for bound in variable.bounds)
        m.p = pyo.Var(range(len(problem.parameters)))
        m.p.fix(0.0)
        self.parameters = list(m.p.values())
        twins |= dict(zip(map(id, problem.parameters), self.parameters, strict=True))
        visitor = ExpressionReplacementVisitor(twins)

        def copied(expression: Any) -> Any:
            return visitor.walk_expression(expression)

        m.rows = pyo.ConstraintList()
        for row in map(written_out, problem.rows):
            body = copied(row.body)
            m.rows.add(body == row.ub if row.equality else (row.lb, body, row.ub))
        for left, right in problem.pairs if problem.pair_row else ():
            assert problem.pair_row is not None
            m.rows.add(problem.pair_row(twins[id(left)], twins[id(right)], pyo.sqrt, *self.parameters) == 0)
        m.idle = pyo.Var(initialize=0.0)
        m.objective = pyo.Objective(
            expr=m.idle**2 if problem.objective is None else copied(problem.objective)
        )
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
