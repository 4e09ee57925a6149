"""A problem as CasADi functions with exact sparse derivatives, for an IPOPT in the same process."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from capexopt.ipopt.problem import Problem
from capexopt.model.symbolic import Rows, Symbolic


class Translations:
    """The forms of one model share their variables and rows, which are translated once."""

    def __init__(self) -> None:
        self._known: list[tuple[Problem, Symbolic, Rows]] = []

    def of(self, problem: Problem) -> tuple[Symbolic, Rows]:
        for other, symbolic, rows in self._known:
            if other.variables is problem.variables and other.rows is problem.rows:
                return symbolic, rows
        symbolic = Symbolic(problem.variables, problem.parameters, problem.scales)
        self._known.append((problem, symbolic, symbolic.rows(problem.rows)))
        return self._known[-1][1:]


class Buffered:
    """A CasADi function that reads and writes numpy arrays in place."""

    def __init__(self, function: Any) -> None:
        self.buffer, self.evaluate = function.buffer()
        self.output = np.zeros(function.nnz_out(0))
        self.buffer.set_res(0, self.output.data)

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        for place, argument in enumerate(arguments):
            self.buffer.set_arg(place, argument.data)
        self.evaluate()
        return self.output


class Derivatives:
    """Objective `f` and constraints `g` in the scaled variables `x` and the parameters `p`."""

    def __init__(self, problem: Problem, translations: Translations) -> None:
        symbolic, rows = translations.of(problem)
        self._problem, self._scales = problem, symbolic.scales
        self.x, self.p, self.g, self.jacobian = symbolic.x, symbolic.p, rows.values, rows.jacobian
        lower, upper = rows.lower, rows.upper
        if problem.pair_row is not None:
            left, right = ([symbolic.places[id(pair[side])] for pair in problem.pairs] for side in (0, 1))
            paired = problem.pair_row(
                self.x[left, 0], self.x[right, 0], casadi.sqrt, *casadi.vertsplit(self.p)
            )
            self.g = casadi.vertcat(self.g, paired)
            self.jacobian = casadi.vertcat(self.jacobian, casadi.jacobian(paired, self.x))
            lower, upper = (np.append(side, np.zeros(len(left))) for side in (lower, upper))
        self._idle = int(problem.objective is None)
        if self._idle:
            # Given as many variables as equations, IPOPT ends by factorising once more, for multipliers that
            # mean nothing here. On a large model that takes minutes, which one idle variable saves.
            idle = casadi.MX.sym("idle")
            self.x, self.f = casadi.vertcat(self.x, idle), idle**2
            self.jacobian = casadi.horzcat(self.jacobian, casadi.MX(self.g.numel(), 1))
        else:
            self.f = casadi.densify(casadi.MX(symbolic.column([problem.objective])))
        low, high = np.full(self.x.numel(), -np.inf), np.full(self.x.numel(), np.inf)
        if problem.bounded:
            places = [symbolic.places[id(variable)] for variable in problem.bounded]
            stated = (
                np.array([variable.bounds for variable in problem.bounded], dtype=float).T
                / self._scales[places]
            )
            low[places], high[places] = np.fmax(stated[0], -np.inf), np.fmin(stated[1], np.inf)
        self.bounds = low, high, lower, upper

    @cached_property
    def hessian(self) -> Any:
        """The upper triangle of the Lagrangian's Hessian.

        The step on a square system does not depend on the constraints' part, so there it is left out.
        """
        factor, multipliers = casadi.MX.sym("factor"), casadi.MX.sym("multipliers", self.g.numel())
        lagrangian = factor * self.f
        if self._problem.exact_hessian and not self._idle:
            lagrangian += casadi.dot(multipliers, self.g)
        matrix = casadi.triu(casadi.hessian(lagrangian, self.x)[0])
        return casadi.Function("hess_lag", [self.x, self.p, factor, multipliers], [matrix])

    def evaluator(self, expression: Any) -> Buffered:
        return Buffered(casadi.Function("part", [self.x, self.p], [expression]))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.append(values / self._scales, np.zeros(self._idle))

    def unscaled(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self._scales)] * self._scales
