"""What a block may hold. Whatever is not on the list of what is understood is refused by name."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo import mpec

from capexopt.errors import ScenarioError
from capexopt.model.symbolic import operation_of

_UNDERSTOOD = (
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Param,
    pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Var, mpec.Complementarity,
)  # fmt: skip
_REMEDIES = {
    "ContinuousSet": "Index by market.time, and write a stock as market.integral(f, 0, t).",
    "Integral": "Use market.integral.",
    "Disjunct": "IPOPT cannot choose between cases. Solve each case by itself.",
    "Suffix": "Remove it. Prices are in result.policy_prices, and scaling is automatic.",
}
_REMEDIES |= {"DerivativeVar": _REMEDIES["ContinuousSet"], "Disjunction": _REMEDIES["Disjunct"]}
_USUAL_REMEDY = "State it with Var, Param, Expression, Constraint, Complementarity and Objective."


def name_in(block: Any, component: Any) -> str:
    return component.getname(fully_qualified=True, relative_to=block)


def active_parts(components: list[Any]) -> Iterator[Any]:
    """The given components and all that their blocks hold, but for what is switched off."""
    for component in components:
        if not getattr(component, "active", True):
            continue
        yield component
        if component.ctype is pyo.Block:
            for block in component.values():
                if block.active:
                    yield from active_parts(list(block.component_objects(descend_into=False)))


def entries(components: list[Any], ctype: Any) -> list[Any]:
    """Every active entry of one kind of component."""
    chosen = [component for component in active_parts(components) if component.ctype is ctype]
    return [entry for component in chosen for entry in component.values() if getattr(entry, "active", True)]


def require_understood(block: Any, components: list[Any]) -> None:
    faults = []
    for component in active_parts(components):
        if component.ctype not in _UNDERSTOOD:
            kind = component.ctype.__name__
            remedy = _REMEDIES.get(kind, _USUAL_REMEDY)
            faults.append(f"{name_in(block, component)} is a {kind}, which capexopt cannot honour. {remedy}")
    if faults:
        raise ScenarioError(faults)
    require_continuous(block, entries(components, pyo.Var))


def require_continuous(block: Any, variables: list[Any]) -> None:
    for variable in variables:
        if not variable.fixed and not variable.is_continuous():
            name = name_in(block, variable)
            raise ScenarioError(f"{name} is not continuous. IPOPT takes real variables only.")


def leaves_of(expression: Any, opaque: Any = ()) -> Iterator[Any]:
    """The variables in an expression, and the named expressions whose ids are in `opaque`.

    On the way, anything that is not smooth is refused.
    """
    waiting, seen = [expression], set()
    while waiting:
        part = waiting.pop()
        if (
            not hasattr(part, "is_potentially_variable")
            or id(part) in seen
            or not part.is_potentially_variable()
        ):
            continue
        seen.add(id(part))
        if id(part) in opaque or not part.is_expression_type():
            yield part
            continue
        if not part.is_named_expression_type():
            operation_of(part)
        waiting += part.args
