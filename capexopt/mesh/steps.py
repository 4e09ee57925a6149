"""Time steps with a constant build rate in each, and capacity at their ends.

Wear and discounting within a step are exact, and earnings follow a trapezoid rule fitted to them. So the
totals are second-order accurate, and a steady state is exact however long the steps.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.conditions import Conditions
from capexopt.equations.curves import polynomials
from capexopt.equations.market import Market


class Steps:
    """Arrays have one entry a step. Money is valued at the end of its step."""

    def __init__(self, market: Market, edges: np.ndarray, dates: Sequence[float] = ()) -> None:
        self.edges, self.times, self.weights = edges, edges[1:], np.diff(edges)
        self.middles = self.times - self.weights / 2
        self._decay = market.decay
        nodes, weights = np.polynomial.legendre.leggauss(6)
        elapsed = self.weights[:, None] * (nodes + 1) / 2
        compounded = self.weights[:, None] * weights / 2 * np.exp(market.discount_rate * elapsed[:, ::-1])
        self.survival = np.exp(-market.decay * self.weights)
        self.discount = np.exp(-market.discount_rate * self.weights)
        self.fill = self._filled(self.weights)  # capacity left from building 1 MW/year
        self.spending = compounded.sum(axis=1)  # the value of paying 1 a year
        closing = (compounded * self._filled(elapsed)).sum(axis=1) / self.fill
        # The part of a step's earnings that is taken at its start,
        # and the years that capacity at its end earns.
        self.opening = (self.spending - closing) * self.discount
        self.earning = closing + np.append(self.opening[1:], 0)
        # A policy's payment may jump on a date, so there the step that follows takes it at its own end only.
        self._after_date = np.append(True, np.isin(self.times[:-1], dates))
        moved = self.opening * self._after_date * (edges[:-1] > 0)
        self.paying = self.earning - np.append(moved[1:], 0) + moved / (self.discount * self.survival)

    def weigh_sales_like_payments(self) -> None:
        """Or beside a date a contract would take away more than the price, and profit would be convex."""
        self.earning = self.paying

    def _filled(self, elapsed: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._decay * elapsed) / self._decay if self._decay else elapsed

    def inputs(self, market: Market, column: bool = False) -> Conditions:
        """Conditions just before each step's end, with the installation cost of its middle."""
        shape = (-1, 1) if column else (-1,)
        now = market.inputs(np.nextafter(self.times, 0).reshape(shape))
        return now._replace(install_cost=market.inputs(self.middles.reshape(shape)).install_cost)

    def stock(self) -> np.ndarray:
        """The matrix that turns build rates into the capacity that they add at each step's end."""
        age = np.maximum(self.times[:, None] - self.times, 0)
        return np.tril(np.exp(-self._decay * age) * self.fill)

    def totals(self, start: float, capacity: np.ndarray, rate: np.ndarray) -> tuple[PPoly, PPoly]:
        """X and K at all times, from their values by step."""
        nodes = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
        elapsed = self.weights[:, None] * nodes
        starts = np.append(start, capacity[:-1])[:, None]
        values = starts * np.exp(-self._decay * elapsed) + rate[:, None] * self._filled(elapsed)
        return polynomials(self.edges, nodes, values), self.curve(rate, "installation")

    def weights_between(self, start: float, end: float) -> np.ndarray:
        return np.diff(np.clip(self.edges, start, end))

    def _knots(self, on: str) -> np.ndarray:
        """A payment on orders holds through its step, and one on capacity around the step's end."""
        if on == "installation":
            return self.edges
        return np.append(np.where(self._after_date, self.edges[:-1], self.middles), self.edges[-1])

    def curve(self, values: np.ndarray, on: str) -> PPoly:
        return PPoly.construct_fast(values[None].astype(float), self._knots(on))

    def basis(self, t: np.ndarray, on: str) -> tuple[np.ndarray, np.ndarray]:
        points = np.clip(np.searchsorted(self._knots(on), t, "right") - 1, 0, len(self.times) - 1)[..., None]
        return points, np.ones(points.shape)

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        before = values[point - 1] if point else 0.0
        flow = float(before if values[point] > 2 * before else values[point])
        return flow, float((values[point] - flow) * self.paying[point])
