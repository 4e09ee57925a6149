"""Windows of plant ages: one mechanism for lifetimes, lead times and the terms of support.

The paper's plants run at once and never close, so their capacity y and their value v follow

    y' = ν − δy,    v' = (r+δ)v − margin.

A plant that runs from τ to τ + L years after its order is such a plant, less a copy that comes L later.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

Curve = Callable[[Any], Any]


@dataclass(frozen=True)
class Window:
    """The plants ordered from `start` until `end`, in their first `life` years of running."""

    wear: float
    lead_time: float = 0.0
    life: float = inf
    start: float = 0.0
    end: float = inf

    @property
    def has_delays(self) -> bool:
        return self != Window(self.wear)

    def covers(self, ordered: Any) -> Any:
        return (self.start <= ordered) & (ordered < self.end)

    def ordered_by(self, time: float) -> "Window":
        return replace(self, end=max(min(self.end, time), self.start))

    @property
    def running(self) -> tuple[float, float]:
        """From when until when any of these plants is of an age in the window."""
        return self.start + self.lead_time, self.end + self.lead_time + self.life

    def standing(self, ageless: Curve, t: Any) -> Any:
        """∫ ν(s)·e^(−δ(t−s−τ)) ds over the window's orders with t−τ−L < s < t−τ, from the paper's y."""
        return sum((factor * ageless(time) for factor, time in self.terms(t)), 0 * t)

    def terms(self, t: Any) -> list[tuple[Any, Any]]:
        """The factors and the times of y that make up `standing`."""
        latest = t - self.lead_time
        newest = np.clip(latest, self.start, self.end)
        oldest = np.clip(latest - self.life, self.start, self.end)
        if np.all(newest == oldest):
            return []
        return [(self._worn(latest - newest), newest), (-self._worn(latest - oldest), oldest)]

    def worth(self, perpetual: Curve, t: Any, rate: Any) -> Any:
        """∫ e^(−r(s−t))·e^(−δ(s−t−τ))·margin(s) ds over t+τ < s < t+τ+L, from the paper's v."""
        value = perpetual(t + self.lead_time)
        if self.life < inf:
            value = value - _exp(-(rate + self.wear) * self.life) * perpetual(t + self.lead_time + self.life)
        return _exp(-rate * self.lead_time) * value

    def _worn(self, years: Any) -> Any:
        return _exp(-self.wear * np.maximum(years, 0))


def _exp(x: Any) -> Any:
    """A number stays a Python float, which Pyomo multiplies far faster than one of numpy's."""
    return np.exp(x) if np.ndim(x) else float(np.exp(x))
