"""Where the time steps of the grid and of the planner go: short wherever an earlier answer changes fast."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from capexopt import limits
from capexopt.equations.curves import inside
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales, reference_capacity
from capexopt.equations.solution import Solution
from capexopt.errors import SolveError
from capexopt.mesh.steps import Steps
from capexopt.mesh.timeline import graded


@dataclass(frozen=True)
class GridErrors:
    """How much capacity changed, at each edge of some steps, when the steps or the points were halved."""

    edges: np.ndarray
    change: np.ndarray

    reach = 2  # steps on either side of an error that are taken to cause it
    least = 0.1  # of the largest error: steps with less still pass errors on to other times
    order = 0.6  # steps shrink with this power of their error: between first and second order

    def shares(self, t: np.ndarray) -> np.ndarray:
        """The changes at these times, as shares of the largest."""
        return np.asarray(np.interp(t, self.edges, self.change / self.change.max()))

    def emphasis(self, t: np.ndarray) -> np.ndarray:
        """How much shorter steps should be at these times, if their number stays the same."""
        near = maximum_filter1d(self.change, 2 * self.reach + 1)
        need = gaussian_filter1d(np.maximum(near / near.max(), self.least), self.reach / 2) ** self.order
        return np.interp(t, self.edges, need / need.mean())


@dataclass(frozen=True)
class StepSpacing:
    """Steps follow a density that sums several needs. A graded mesh counts 1 among them."""

    rush: float = 0.3  # e-folds of capacity's approach to its goal that a step can resolve
    first_share: float = 1 / 60  # of the horizon: the longest that the step after a date may be
    longest_share: float = 0.1  # of the horizon
    bends: float = 1.5  # the weight of changes in the build rate, which a step holds constant
    slight: float = 0.3  # bends or booms that add up to less than this get less than their full weight
    before_building: float = 0.3  # the weight of years before anyone builds, beside 1 while they do
    after_building: float = 0.7  # and just after, under a price that is not linear
    noise: tuple[float, float] = (2, 5)  # the range of the weight of noise, whose spread is only first-order
    smoothing: float = 0.03  # of the steps: ragged steps make ragged errors, which look like bends
    most_smoothing: int = 2  # steps; more would blur the short steps of a rush into the long ones before it
    least_emphasis: float = 0.5  # long steps hand their errors on to later times, which then take the blame

    def laid(
        self,
        market: Market,
        scales: Scales,
        dates: np.ndarray,
        count: int,
        pilot: Solution | None,
        errors: Sequence[GridErrors] = (),
    ) -> Steps:
        """About `count` steps, short after each date and wherever `pilot` changes its build rate.

        Each of the `errors`, which were found on steps laid with those before it, draws steps to itself.
        """
        if len(dates) > limits.GRID_STEPS / 2:
            raise SolveError(
                f"the scenario has {len(dates)} dates, too many for a grid. Use shorter year tables."
            )
        first = np.full(len(dates) - 1, min(self.rush / scales.speed, self.first_share * market.horizon))
        first[0] = min(0.5 / scales.first_speed, 2 * self.first_share * market.horizon)
        longest = self.longest_share * np.where(dates[:-1] < market.horizon, market.horizon, market.end)
        rough = graded(dates, first, 3 * np.append(first[1:], np.inf), 0.5, longest)
        t = np.append(inside(rough, np.arange(8) / 8), market.end)
        density = np.full(len(t) - 1, 1 / (len(t) - 1))
        if errors:  # they can lie in a rush that is shorter than these samples
            finer = np.union1d(t, errors[-1].edges)
            density, t = np.diff(np.interp(finer, t, np.linspace(0, 1, len(t)))), finer
        if pilot is not None:
            weight = np.sqrt(market.relevance(t[1:]))  # errors fall with the square of the step
            boom = (
                weight * np.maximum(np.diff(pilot.capacity(t)), 0) / reference_capacity(pilot.capacity(t))[1:]
            )
            bend = weight * self._bends(scales, dates, pilot, t)
            density += self.bends * bend / max(bend.sum(), self.slight) + boom / max(boom.sum(), self.slight)
            if market.volatility and pilot.spells:
                busy = weight * self._busy_years(market, pilot, t)
                density += np.clip(market.volatility**2 * busy.sum(), *self.noise) * busy / busy.sum()
        if errors:
            emphasis = np.prod([each.emphasis((t[1:] + t[:-1]) / 2) for each in errors], axis=0)
            density *= np.maximum(emphasis / np.average(emphasis, weights=density), self.least_emphasis)
        total = np.append(0, np.cumsum(density)) * count / density.sum()
        edges = [dates]
        for (start, end), least in zip(
            pairwise(np.interp(dates, t, total)), _least_steps(dates, pilot), strict=True
        ):
            cuts = np.interp(np.linspace(start, end, max(least, round(end - start)) + 1), total, t)
            width = min(self.smoothing * count, self.most_smoothing)
            ends = np.cumsum(np.exp(gaussian_filter1d(np.log(np.diff(cuts)), width, mode="nearest")))
            edges.append(cuts[0] + (cuts[-1] - cuts[0]) * ends[:-1] / ends[-1])
        return Steps(market, np.unique(np.concatenate(edges)), dates.tolist())

    def _bends(self, scales: Scales, dates: np.ndarray, pilot: Solution, t: np.ndarray) -> np.ndarray:
        knots = pilot.build_rate.x
        middles = (knots[1:] + knots[:-1]) / 2
        change = np.abs(np.diff(pilot.build_rate(middles))) / reference_capacity(pilot.capacity(knots[1:-1]))
        # A change on a date is a jump, unless the steps around it are long enough to hide a rush.
        change[np.isin(knots[1:-1], dates) & (np.diff(middles) * scales.speed < self.rush)] = 0
        return np.diff(np.interp(t, middles, np.append(0, np.cumsum(np.sqrt(change * np.diff(middles))))))

    def _busy_years(self, market: Market, pilot: Solution, t: np.ndarray) -> np.ndarray:
        opens, closes = pilot.spells[0][0], pilot.spells[-1][1]
        # After the last building, V is exact under the linear price, however long the steps.
        after = self.after_building * (market.scenario.price.kind != "linear")
        fading = after * np.exp(-(market.discount_rate + market.decay) * np.abs(t[:-1] - closes))
        return np.diff(t) * np.select([t[1:] <= opens, t[:-1] < closes], [self.before_building, 1], fading)


def _least_steps(dates: np.ndarray, pilot: Solution | None) -> np.ndarray:
    """Between each two dates. A levy is distorted in the steps beside a date, so it needs two clear ones."""
    levied = np.zeros(len(dates) - 1, bool)
    if pilot is not None and 4 * len(dates) <= limits.GRID_STEPS:
        flows: list[Any] = [
            each.flow for each in pilot.transfers if each.enforces and each.on != "installation"
        ]
        for flow in flows:
            levied |= [flow.integrate(start, end) > 0 for start, end in pairwise(dates)]
    return np.where(levied, 4, 2)
