"""Unknown functions of time on a Radau mesh. They hide the mesh and the scales from the equations.

Each is called with a time and gives a Pyomo expression in MW, years and money, between the points too.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from capexopt.equations.curves import SAME_KNOT
from capexopt.mesh.radau import Mesh, rule


class Points:
    """A mesh's times, as the keys of Pyomo components."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.rule = mesh, rule(mesh.degree)
        self.times: list[float] = mesh.times.tolist()
        self.edges: list[float] = mesh.edges.tolist()
        self.places = {t: k for k, t in enumerate(self.times)}
        self.forward, self.backward = self.rule.forward.tolist(), self.rule.backward.tolist()
        self._room = SAME_KNOT * self.edges[-1]  # as for curves, or a delay would read another side of a jump
        self.interpolation = cache(self._interpolation)  # all cohorts ask for the same times

    def place(self, t: float) -> int | None:
        """The point at a time, if there is one."""
        if t in self.places:
            return self.places[t]
        k = bisect_left(self.times, t - self._room)
        return k if k < len(self.times) and self.times[k] <= t + self._room else None

    def _interpolation(self, t: float, continuous: bool) -> tuple[int, list[float]]:
        """The first point of the element that holds a time, and the weights of a polynomial there."""
        basis = self.rule.continuous_basis if continuous else self.rule.basis
        element = min(max(bisect_left(self.edges, t) - 1, 0), len(self.edges) - 2)
        fraction = (t - self.edges[element]) / (self.edges[element + 1] - self.edges[element])
        return element * self.mesh.degree, (fraction ** np.arange(len(basis)) @ basis).tolist()

    def element_of(self, t: float) -> tuple[int, int, float]:
        """For a point: the first point of its element, its place within it, and the element's length."""
        element, node = divmod(self.places[t], self.mesh.degree)
        return element * self.mesh.degree, node, self.edges[element + 1] - self.edges[element]


def _combined(weights: Sequence[float], variables: Sequence[Any]) -> Any:
    """Built in one go, which is several times faster than adding the terms up."""
    terms = [
        weight * variable if type(variable) is float else MonomialTermExpression((weight, variable))
        for weight, variable in zip(weights, variables, strict=False)
        if weight
    ]
    return LinearExpression(terms)


class Unknown:
    """A polynomial in each element, which may jump between them. It is 0 after the mesh's end."""

    def __init__(self, points: Points, variables: Sequence[Any], unit: float) -> None:
        self.points, self.variables, self.unit = points, list(variables), float(unit)
        self._at_points = {
            t: MonomialTermExpression((self.unit, variable))
            for t, variable in zip(points.times, self.variables, strict=True)
        }

    def __call__(self, t: float) -> Any:
        if t in self._at_points:
            return self._at_points[t]
        place = self.points.place(t)
        if place is not None:
            return self._at_points[self.points.times[place]]
        return self.unit * self._between(t) if t < self.points.edges[-1] else 0.0

    def _between(self, t: float) -> Any:
        first, weights = self.points.interpolation(t, False)
        return _combined(weights, self.variables[first : first + len(weights)])

    def roughness(self, t: float, start: float) -> Any:
        """The slope of ½·Σ jump², per year that a point stands for. The first jump is that from `start`."""
        first, node, length = self.points.element_of(t)
        rule, degree = self.points.rule, self.points.mesh.degree
        opening = rule.basis[0].tolist()

        def jump(at: int) -> Any:
            before = self.variables[at - 1] if at else start / self.unit
            return _combined([-1.0, *opening], [before, *self.variables[at : at + degree]])

        slope = opening[node] * jump(first)
        if node == degree - 1 and first + degree < len(self.variables):
            slope = slope - jump(first + degree)
        return self.unit / (length * float(rule.weights[node])) * slope

    def equals(self, t: float, value: Any) -> Any:
        return self.variables[self.points.places[t]] == value / self.unit


class State(Unknown):
    """Continuous, and collocated forward from its value at time 0."""

    def __init__(self, points: Points, variables: Sequence[Any], unit: float, start: float) -> None:
        super().__init__(points, variables, unit)
        self._from_start = [float(start) / self.unit, *self.variables]

    def _between(self, t: float) -> Any:
        if t <= 0:
            return self._from_start[0]
        first, weights = self.points.interpolation(t, True)
        return _combined(weights, self._from_start[first : first + len(weights)])

    def changes_by(self, t: float, rate: Any) -> Any:
        """The equation d/dt = rate."""
        first, node, length = self.points.element_of(t)
        weights = self.points.forward[node]
        return _combined(weights, self._from_start[first : first + len(weights)]) == length / self.unit * rate


class Costate(Unknown):
    """Runs backward from 0 at the end, by the adjoint of Radau collocation.

    Collocating it forward like a state would make the system singular wherever a cap binds.
    """

    def changes_by(self, t: float, rate: Any, drops: Mapping[float, Any] | None = None) -> Any:
        """The equation d/dt = rate. `drops` are the steps down that it takes at dates."""
        first, node, length = self.points.element_of(t)
        weights = self.points.backward[node]
        change = _combined(weights, self.variables[first : first + len(weights)])
        if drops and t in drops:
            change = change + drops[t] / (float(self.points.rule.weights[-1]) * self.unit)
        return change == length / self.unit * rate
