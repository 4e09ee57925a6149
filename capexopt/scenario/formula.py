"""A user's Python function of one number, traced once so that it and its derivatives work on any type."""

import operator
import warnings
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

_ARITHMETIC: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_SQ: lambda x: x * x,
    casadi.OP_TWICE: lambda x: 2 * x,
    casadi.OP_INV: lambda x: 1 / x,
}
_FUNCTIONS = {
    casadi.OP_EXP: "exp",
    casadi.OP_LOG: "log",
    casadi.OP_SQRT: "sqrt",
    casadi.OP_TANH: "tanh",
}
_REMEDY = "Write it with arithmetic and numpy's exp, log, sqrt and tanh: no `if`, `min`, `max` or `math`."

_Step = tuple[int, list[int], int, float]


class Formula:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        supply = casadi.SX.sym("capacity")
        try:
            with warnings.catch_warnings(action="ignore"):
                level = casadi.SX(function(supply))
        except Exception as error:  # the user's code may raise anything
            raise ValueError(f"cannot be differentiated ({type(error).__name__}). {_REMEDY}") from error
        if not level.is_scalar() or not casadi.depends_on(level, supply):
            raise ValueError(f"must give one price that falls as capacity rises. {_REMEDY}")
        slope = casadi.jacobian(level, supply)
        self._programs = [_steps(supply, each) for each in (level, slope, casadi.jacobian(slope, supply))]

    def derivative(self, order: int, supply: Any) -> Any:
        library: Any = np
        if hasattr(supply, "is_expression_type"):
            import pyomo.environ

            library = pyomo.environ
        slots: dict[int, Any] = {}
        for operation, inputs, output, constant in self._programs[order]:
            if operation == casadi.OP_OUTPUT:
                return slots[inputs[0]]
            if operation in (casadi.OP_INPUT, casadi.OP_CONST):
                slots[output] = supply if operation == casadi.OP_INPUT else constant
            else:
                apply = _ARITHMETIC.get(operation) or getattr(library, _FUNCTIONS[operation])
                slots[output] = apply(*(slots[i] for i in inputs))
        return 0.0


def _steps(supply: Any, expression: Any) -> list[_Step]:
    traced = casadi.Function("price", [supply], [expression])
    known = {*_ARITHMETIC, *_FUNCTIONS, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}
    steps = []
    for k in range(traced.n_instructions()):
        operation = traced.instruction_id(k)
        constant = traced.instruction_constant(k) if operation == casadi.OP_CONST else 0.0
        if operation not in known or not np.isfinite(constant):
            raise ValueError(f"uses an operation that is not smooth or not supported. {_REMEDY}")
        steps.append((operation, traced.instruction_input(k), traced.instruction_output(k)[0], constant))
    return steps
