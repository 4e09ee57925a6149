"""A time that notes what it is tested against, so that `start < t < start + width` shows both its ends."""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numpy as np
from pyomo.common.numeric_types import RegisterNumericType

_OPERATIONS = {np.add: "add", np.subtract: "sub", np.multiply: "mul"}


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "WatchedTime", other: Any) -> Any:
        self.note(other)
        return compare(float(self), _plain(other))

    return method


def _arithmetic(operate: Callable[[Any, Any], Any], slope: Callable[[float, float], float]) -> Any:
    """`slope(own, other)` is that of the result in time."""

    def method(self: "WatchedTime", other: Any) -> Any:
        value = operate(float(self), _plain(other))
        if isinstance(other, WatchedTime) or not isinstance(value, float):
            return value
        result = WatchedTime(value, self.time, slope(self.slope, float(other)), self.tested)
        if operate is operator.truediv:  # as in (t - centre) / width
            result.note([-1, 1])
        return result

    return method


class WatchedTime(float):
    """A value that follows `time` along a line. It adds to `tested` the times at which a test would turn."""

    time: float
    slope: float
    tested: set[float]

    def __new__(cls, value: float, time: float, slope: float, tested: set[float]) -> Self:
        self = super().__new__(cls, value)
        self.time, self.slope, self.tested = time, slope, tested
        return self

    def note(self, levels: Any) -> None:
        """Note when the value reaches each of some levels, if they are plain numbers."""
        if self.slope and not isinstance(levels, WatchedTime) and not hasattr(levels, "is_expression_type"):
            with suppress(TypeError, ValueError), np.errstate(all="ignore"):
                times = self.time + (np.asarray(levels, float).ravel() - float(self)) / self.slope
                self.tested.update(times[np.isfinite(times)].tolist())

    __lt__, __le__, __gt__, __ge__ = map(_comparison, (operator.lt, operator.le, operator.gt, operator.ge))
    __add__ = __radd__ = _arithmetic(operator.add, lambda own, other: own)
    __sub__ = _arithmetic(operator.sub, lambda own, other: own)
    __rsub__ = _arithmetic(lambda own, other: other - own, lambda own, other: -own)
    __mul__ = __rmul__ = _arithmetic(operator.mul, operator.mul)
    __truediv__ = _arithmetic(operator.truediv, operator.truediv)

    def __neg__(self) -> Any:
        return 0.0 - self

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    def __mod__(self, period: Any) -> Any:
        start = period * (float(self) // period)
        self.note(start)
        return self - start

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if function is np.absolute:
            return abs(self)
        other = inputs[-1] if inputs[0] is self else inputs[0]
        if function in _OPERATIONS and np.isscalar(other):
            reflected = "r" * (inputs[0] is not self)
            return getattr(self, f"__{reflected}{_OPERATIONS[function]}__")(other)
        self.note(other)
        return getattr(function, method)(*map(_plain, inputs), **keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        """As in `np.interp(t, times, values)` and `np.searchsorted(times, t)`."""
        for argument in arguments[:2]:
            self.note(argument)
        return function(*map(_plain, arguments), **{name: _plain(each) for name, each in keywords.items()})


RegisterNumericType(WatchedTime)  # else Pyomo does so itself, with a warning


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return float(value) if isinstance(value, WatchedTime) else value
