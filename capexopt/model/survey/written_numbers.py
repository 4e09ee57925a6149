"""The numbers that a block's code names. Two that lie close together may be the ends of a brief pulse."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

_DEPTH = 6  # of functions and collections within each other
_LONGEST = 50  # a longer collection is a table of values, not of dates


def numbers_in(value: Any, depth: int = _DEPTH) -> Iterator[float]:
    """In a function's code, defaults and closure, and in the globals that it names."""
    if isinstance(value, Real):
        with suppress(OverflowError):
            yield float(value)
    elif depth:
        for part in _parts_of(value):
            yield from numbers_in(part, depth - 1)


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, CodeType):
        return list(value.co_consts)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType) and not str(value.__module__).startswith(("capexopt.", "pyomo.")):
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it has no value yet
                parts.append(cell.cell_contents)
        named = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return parts + [
            each for each in named if getattr(each, "__globals__", value.__globals__) is value.__globals__
        ]
    if isinstance(value, tuple | list | dict) and len(value) <= _LONGEST:
        return list(value.items() if isinstance(value, dict) else value)
    return []


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(
        *(_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    )
