"""Time steps with a constant build rate in each, and capacity at their ends.

Wear and discounting within a step are exact, and earnings follow a trapezoid rule fitted to them. So the
totals are second-order accurate, and a steady state is exact however long the steps.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import PPoly
from scipy.ndimage import gaussian_filter1d

from capexopt import limits
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales, yardstick
from capexopt.equations.solution import Solution, inside, polynomials
from capexopt.errors import SolveError
from capexopt.mesh.timeline import graded


class Steps:
    """Arrays have one entry a step. Money is valued at the end of its step."""

    def __init__(self, market: Market, edges: np.ndarray, dates: Sequence[float] = ()) -> None:
        self.edges, self.times, self.weights = edges, edges[1:], np.diff(edges)
        self.middles = self.times - self.weights / 2
        self._decay = market.decay
        nodes, weights = np.polynomial.legendre.leggauss(6)
        elapsed = self.weights[:, None] * (nodes + 1) / 2
        worth = self.weights[:, None] * weights / 2 * np.exp(market.discount_rate * elapsed[:, ::-1])
        self.survival = np.exp(-market.decay * self.weights)
        self.discount = np.exp(-market.discount_rate * self.weights)
        self.fill = self._filled(self.weights)  # capacity left from building 1 MW/year
        self.spending = worth.sum(axis=1)  # the worth of paying 1 a year
        closing = (worth * self._filled(elapsed)).sum(axis=1) / self.fill
        self.opening = (
            self.spending - closing
        ) * self.discount  # the part of the step's earnings at its start
        self.earning = closing + np.append(
            self.opening[1:], 0
        )  # the years that capacity at its end earns for
        # A policy's payment may jump on a date, so there the step that follows takes it at its own end only.
        self._after_date = np.append(True, np.isin(self.times[:-1], dates))
        moved = self.opening * self._after_date * (edges[:-1] > 0)
        self.paying = self.earning - np.append(moved[1:], 0) + moved / (self.discount * self.survival)

    def _filled(self, elapsed: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._decay * elapsed) / self._decay if self._decay else elapsed

    @classmethod
    def laid(
        cls, market: Market, scales: Scales, dates: np.ndarray, count: int, pilot: Solution | None
    ) -> "Steps":
        """About `count` steps, short after each date and wherever `pilot` changes its build rate."""
        if len(dates) > limits.GRID_STEPS / 2:
            raise SolveError(
                f"the scenario has {len(dates)} dates, too many for a grid. Use shorter year tables."
            )
        first = np.full(len(dates) - 1, min(0.3 / scales.speed, market.horizon / 60))
        first[0] = min(0.5 / scales.first_speed, market.horizon / 30)
        rough = graded(dates, first, 3 * np.append(first[1:], np.inf), 0.5, market.horizon / 10)
        t = inside(rough, np.linspace(0, 1, 9)[:-1]).ravel()
        t = np.append(t, market.horizon)
        effort = np.full(len(t) - 1, 1 / (len(t) - 1))
        if pilot is not None:
            knots = pilot.build_rate.x
            middles = (knots[1:] + knots[:-1]) / 2
            change = np.abs(np.diff(pilot.build_rate(middles))) / yardstick(pilot.capacity(knots[1:-1]))
            # A change on a date is a jump, unless the steps around it are long enough to hide a rush.
            change[np.isin(knots[1:-1], dates) & (np.diff(middles) * scales.speed < 0.3)] = 0
            bend = np.diff(np.interp(t, middles, np.append(0, np.cumsum(np.sqrt(change * np.diff(middles))))))
            effort += 1.5 * bend / max(bend.sum(), 0.3)
            boom = np.maximum(np.diff(pilot.capacity(t)), 0) / yardstick(pilot.capacity(t))[1:]
            effort += boom / max(boom.sum(), 0.3)
            if market.volatility and pilot.spells:  # the spread of sizes is only first-order accurate in time
                opens, closes = pilot.spells[0][0], pilot.spells[-1][1]
                # After the last building, V is exact under the linear price, however long the steps.
                fading = np.exp(-(market.discount_rate + market.decay) * np.abs(t[:-1] - closes))
                fading *= 0.7 * (market.scenario.price.kind != "linear")
                busy = np.diff(t) * np.select([t[1:] <= opens, t[:-1] < closes], [0.3, 1], fading)
                effort += np.clip(market.volatility**2 * busy.sum(), 2, 5) * busy / busy.sum()
        total = np.append(0, np.cumsum(effort)) * count / effort.sum()
        marks = np.interp(dates, t, total)
        edges = [dates]
        for start, end in pairwise(marks):
            cuts = np.interp(np.linspace(start, end, max(2, round(end - start)) + 1), total, t)
            # Ragged steps make ragged errors, which the next grid would mistake for changes in building.
            ends = np.cumsum(
                np.exp(gaussian_filter1d(np.log(np.diff(cuts)), min(0.03 * count, 8), mode="nearest"))
            )
            edges.append(cuts[0] + (cuts[-1] - cuts[0]) * ends[:-1] / ends[-1])
        return cls(market, np.unique(np.concatenate(edges)), dates.tolist())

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

    def curve(self, values: np.ndarray, on: str) -> PPoly:
        around = np.append(np.where(self._after_date, self.edges[:-1], self.middles), self.edges[-1])
        return PPoly.construct_fast(
            values[None].astype(float), self.edges if on == "installation" else around
        )

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        before = values[point - 1] if point else 0.0
        flow = float(before if values[point] > 2 * before else values[point])
        return flow, float((values[point] - flow) * self.paying[point])
