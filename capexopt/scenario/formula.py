"""Formulas that are traced once, so that they and their derivatives serve numpy arrays and Pyomo alike."""

import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

SMOOTH_FUNCTIONS = (
    "exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh",
    "asin", "acos", "atan", "asinh", "acosh", "atanh",
)  # fmt: skip
_FUNCTIONS = {getattr(casadi, f"OP_{name.upper()}"): name for name in SMOOTH_FUNCTIONS}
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
_KNOWN = {*_ARITHMETIC, *_FUNCTIONS, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}
_REMEDY = "Write it with arithmetic and numpy's exp, log, sqrt and tanh: no `if`, `min`, `max` or `math`."


class Formula:
    """A scalar CasADi expression as a function of its `symbols`, for arguments of any numeric type."""

    def __init__(self, symbols: Sequence[Any], expression: Any) -> None:
        traced = casadi.Function("formula", list(symbols), [expression])
        self._steps: list[tuple[int, list[int], int, float]] = []
        for k in range(traced.n_instructions()):
            operation = traced.instruction_id(k)
            constant = traced.instruction_constant(k) if operation == casadi.OP_CONST else 0.0
            if operation not in _KNOWN or not np.isfinite(constant):
                raise ValueError(f"uses an operation that is not smooth or not supported. {_REMEDY}")
            self._steps.append(
                (operation, traced.instruction_input(k), traced.instruction_output(k)[0], constant)
            )

    def __call__(self, *arguments: Any) -> Any:
        slots: dict[int, Any] = {}
        for operation, inputs, output, constant in self._steps:
            if operation == casadi.OP_OUTPUT:
                return slots[inputs[0]]
            if operation == casadi.OP_INPUT:
                slots[output] = arguments[inputs[0]]
            elif operation == casadi.OP_CONST:
                slots[output] = constant
            elif operation in _ARITHMETIC:
                slots[output] = _ARITHMETIC[operation](*(slots[i] for i in inputs))
            else:
                slots[output] = _apply(_FUNCTIONS[operation], slots[inputs[0]])
        return 0.0


def _apply(name: str, argument: Any) -> Any:
    if not hasattr(argument, "is_expression_type"):
        return getattr(np, name)(argument)
    import pyomo.environ  # only now, so that reading a scenario stays quick

    return getattr(pyomo.environ, name)(argument)


def price_formulas(function: Callable[[Any], Any]) -> tuple[Formula, Formula]:
    """A user's price curve and its slope."""
    supply = casadi.SX.sym("capacity")
    try:
        with warnings.catch_warnings(action="ignore"):
            level = casadi.SX(function(supply))
    except Exception as error:  # the user's code may raise anything
        raise ValueError(f"cannot be differentiated ({type(error).__name__}). {_REMEDY}") from error
    if not level.is_scalar() or not casadi.depends_on(level, supply):
        raise ValueError(f"must give one price that falls as capacity rises. {_REMEDY}")
    return Formula([supply], level), Formula([supply], casadi.jacobian(level, supply))
