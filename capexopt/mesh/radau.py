"""A mesh of Radau elements: its points, and the polynomials through them."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PPoly

from capexopt.equations.curves import inside, polynomials
from capexopt.equations.market import SAME_TIME
from capexopt.scenario.values import TIME_PLACES


class Rule(NamedTuple):
    """Radau points on (0, 1], and what polynomials through them give."""

    nodes: np.ndarray
    weights: np.ndarray
    basis: np.ndarray  # row p: the coefficient of sᵖ for each point
    continuous_basis: np.ndarray  # the same for the polynomial through 0 and the points
    forward: np.ndarray  # that polynomial's slope at each point
    backward: np.ndarray  # the adjoint scheme: from this element's points and the next one's
    at_end: np.ndarray  # the value at 1 of the polynomial through all points but the last


@cache
def rule(degree: int) -> Rule:
    nodes = (np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1])) + 1) / 2
    nodes[-1] = 1.0

    def basis_and_slopes(through: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.arange(len(through))
        basis = np.linalg.inv(through[:, None] ** powers)
        return basis, (powers * nodes[:, None] ** (powers - 1.0)) @ basis

    basis, slopes = basis_and_slopes(nodes)
    continuous_basis, forward = basis_and_slopes(np.append(0, nodes))
    for each in (slopes, forward):  # a constant must have no slope at all, or it would drift past a cap
        each[:, 0] -= each.sum(axis=1)
    weights = 1 / np.arange(1, degree + 1) @ basis
    # The step to the next element's start enters at the last point.
    backward = np.hstack([slopes, np.zeros_like(slopes)])
    backward[-1, degree - 1] -= 1 / weights[-1]
    backward[-1, degree:] = basis[0] / weights[-1]
    at_end = basis_and_slopes(nodes[:-1])[0].sum(axis=0)
    return Rule(nodes, weights, basis, continuous_basis, forward, backward, at_end)


@dataclass(frozen=True)
class Mesh:
    """Its clock is the time at which plants run, and it goes on for one lead time after the market's end.

    Orders are placed on the same elements one lead time earlier. So each order meets its own plant at a
    point, and a limit on capacity has as many prices as there are orders to hold it with.
    """

    degree: int
    dates: np.ndarray  # edges that never move
    edges: np.ndarray
    switches: np.ndarray = field(default_factory=lambda: np.empty(0))  # edges that follow a switch

    def part(self, start: float, length: float) -> "Mesh":
        """The elements from the date `start` for `length` years, on a clock that starts there."""
        if not start and length == self.edges[-1]:
            return self
        edges = self.edges[(self.edges > start - SAME_TIME) & (self.edges < start + length + SAME_TIME)]
        on_date = np.isin(edges, self.dates)
        shifted = np.where(on_date, np.round(edges - start, TIME_PLACES), edges - start)
        shifted[[0, -1]] = 0, length
        return Mesh(self.degree, shifted[on_date], shifted)

    @cached_property
    def times(self) -> np.ndarray:
        times = inside(self.edges, rule(self.degree).nodes)
        times[:, -1] = self.edges[1:]
        return times.ravel()

    @property
    def weights(self) -> np.ndarray:
        return np.outer(np.diff(self.edges), rule(self.degree).weights).ravel()

    @property
    def middles(self) -> np.ndarray:
        return self.times

    def weights_between(self, start: float, end: float) -> np.ndarray:
        steps, powers = np.diff(self.edges)[:, None], np.arange(1, self.degree + 1)

        def until(time: float) -> np.ndarray:
            nearest = self.edges[np.abs(self.edges - min(time, self.edges[-1])).argmin()]
            elapsed = (nearest if abs(nearest - time) < SAME_TIME else time) - self.edges[:-1, None]
            return np.clip(elapsed / steps, 0, 1) ** powers / powers

        return (steps * (until(end) - until(start)) @ rule(self.degree).basis).ravel()

    def basis(self, t: np.ndarray, on: str = "") -> tuple[np.ndarray, np.ndarray]:
        element = np.clip(np.searchsorted(self.edges, t, "right") - 1, 0, len(self.edges) - 2)
        fraction = (t - self.edges[element]) / np.diff(self.edges)[element]
        powers = np.arange(self.degree)
        points = (self.degree * element)[..., None] + powers
        return points, fraction[..., None] ** powers @ rule(self.degree).basis

    def curve(self, values: np.ndarray, on: str = "") -> PPoly:
        by_element = values.reshape(-1, self.degree, *values.shape[1:])
        return polynomials(self.edges, rule(self.degree).nodes, by_element)

    def continuous_curve(self, start: np.ndarray, values: np.ndarray) -> PPoly:
        by_element = values.reshape(-1, self.degree, *values.shape[1:])
        starts = np.concatenate([start[None], by_element[:-1, -1]])
        nodes = np.append(0, rule(self.degree).nodes)
        return polynomials(self.edges, nodes, np.concatenate([starts[:, None], by_element], axis=1))

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        before = values[point - self.degree + 1 : point]
        trend = rule(self.degree).at_end @ before if before.min() > 0 else before[-1]
        flow = float(np.clip(trend, 0, values[point]))
        return flow, float((values[point] - flow) * self.weights[point])
