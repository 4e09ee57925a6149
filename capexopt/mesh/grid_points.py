"""Where the capacities of the grid go: dense among the sizes that build, and ever sparser above them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.mesh.spacing import GridErrors
from capexopt.mesh.steps import Steps

_SAMPLES = 2000  # at which the density of points is laid out
_TINY = 1e-300  # stands in for the building of a step in which nobody builds


@dataclass(frozen=True)
class GridPoints:
    """Points are multiples of a frame that follows the mean size. Sizes here are in units of that frame."""

    slow_growth: float = 0.3  # a year: the frame follows growth up to this, and gets ahead of a faster boom
    builders: tuple[float, float] = (0.15, 1.5)  # the sizes that build, until a pilot shows them
    quantiles: tuple[float, float] = (0.3, 0.97)  # of the pilot's building, which stand for those sizes
    smallest: tuple[float, float] = (0.003, 0.02)  # that either may be, or points would crowd at zero
    headroom: float = 1.5  # above the largest builder, and the largest producer
    top: float = 6.0  # times the largest builder or the mean size, before noise widens it
    deviations: float = 4.0  # of log size that noise adds to the top
    widest: float = 1e5  # the most that it adds
    thinning: float = 1.5  # of the points with each e-fold above the largest builder
    at_builders: float = 0.8  # the weight of points placed where the pilot builds, beside 1 for the rest
    at_moments: float = 1.2  # and of those where it builds at any one moment, such as at the end of a boom
    blur: float = 0.1  # of that placement, in e-folds of size
    at_largest: float = 0.25  # the most that is added, of all these, for an owner far above the builders
    around_largest: tuple[float, float] = (0.67, 2.0)  # where that goes, in multiples of the owner's size
    at_errors: float = 1.0  # the weight of those at sizes that build when too few points cause most error
    sharp_variance: float = 0.02  # of log size: by then noise has spread the error over all sizes

    def laid(
        self,
        market: Market,
        scales: Scales,
        steps: Steps,
        count: int,
        pilot: Solution | None,
        errors: GridErrors | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frame at each edge, in MW, and the `count` multiples of it. `errors` are due to the points."""
        frame = self._frame(market, scales, steps, pilot)
        low, high = self.builders
        times, sizes, built = _building(market, pilot, frame, steps)
        if built.sum() > 0:
            lower, upper = np.quantile(sizes, self.quantiles, weights=built, method="inverted_cdf")
            low, high = np.maximum([lower, self.headroom * upper], self.smallest)
        reach = market.volatility * np.sqrt(market.end)
        top = max(self.headroom * market.cohorts.sizes[-1] / frame[0], self.top * max(high, 1))
        top *= min(np.exp(self.deviations * reach), self.widest)
        z = np.linspace(0, np.arcsinh(top / low), _SAMPLES)
        density = 1 / (1 + self.thinning * np.log(np.maximum(low * np.sinh(z[1:]) / high, 1)))
        if reach and market.scenario.price.kind != "linear":
            density = np.maximum(density, _far_density(market, low * np.sinh(z[1:])))
        if built.sum() > 0:
            places = zip(np.arcsinh(sizes / low), built, strict=True)
            rows = np.array([np.histogram(at, z, weights=each)[0] for at, each in places])
            rows = gaussian_filter1d(rows, self.blur / z[1])
            density = density / density.sum() + self._at_builders(rows, market.relevance(times))
            if errors is not None:
                density += self._at_errors(rows, errors.shares(times), market.volatility**2 * times)
        density += density.sum() * self._at_largest(market, steps, frame, low * np.sinh(z[1:]), high)
        total = np.append(0, np.cumsum(density))
        return frame, low * np.sinh(np.interp(np.linspace(0, total[-1], count), total, z))

    def _at_builders(self, rows: np.ndarray, relevance: np.ndarray) -> np.ndarray:
        """The tolerance holds at every time, so sizes that build only briefly need points too."""
        usual = rows.sum(axis=0)
        ever = np.sqrt(_at_any_moment(rows, relevance))  # the best spacing for a first-order error
        return np.maximum(self.at_builders * usual / usual.sum(), self.at_moments * ever / ever.sum())

    def _at_errors(self, rows: np.ndarray, errors: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """A first boom leaves all producers at nearly one size, so the points there alone set its total."""
        blame = errors**2 * np.exp(-variance / self.sharp_variance)
        blamed = _at_any_moment(rows, blame)
        return np.asarray(self.at_errors * blame.max() * blamed / max(blamed.sum(), _TINY))

    def _at_largest(
        self, market: Market, steps: Steps, frame: np.ndarray, sizes: np.ndarray, builders: float
    ) -> np.ndarray:
        """The totals do not need points where a large owner wears away. Its value and concentration do."""
        fleet = market.cohorts
        path = fleet.sizes[-1] * np.exp(-market.decay * steps.edges) / frame
        if path.max() <= builders:
            return np.zeros(len(sizes))
        below, above = self.around_largest
        near = (sizes > max(builders, below * path.min())) & (sizes < above * path.max())
        squares = fleet.weights * fleet.sizes**2
        return np.asarray(self.at_largest * squares[-1] / squares.sum() * near / max(near.sum(), 1))

    def _frame(self, market: Market, scales: Scales, steps: Steps, pilot: Solution | None) -> np.ndarray:
        expected = scales.capacity if pilot is None else pilot.capacity(steps.edges)
        total = np.maximum(market.unavoidable(steps.edges), expected)
        slow = np.exp(-min(self.slow_growth, 100 / market.end) * steps.edges)  # 100 e-folds cannot overflow
        frame = np.maximum.accumulate((total * slow)[::-1])[::-1] / slow
        if frame[0] <= 0:
            frame = np.full_like(frame, scales.capacity)
        worn = np.exp(market.decay * steps.edges)
        return np.maximum.accumulate(frame * worn) / worn / market.game.producers


def _at_any_moment(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The largest share that each size has in a step's building, with the steps weighted."""
    shares = rows / np.maximum(rows.sum(axis=1, keepdims=True), _TINY)
    return np.asarray((weights[:, None] * shares).max(axis=0))


def _far_density(market: Market, sizes: np.ndarray) -> np.ndarray:
    """Where V bends far above the mean size: at sizes that rival the whole market.

    Few producers get there, but they hold much of the capacity, so it shapes everyone's marginal value.
    """
    t, rate = market.end * np.arange(0.5, 12)[:, None] / 12, market.volatility**2
    score = (np.log(sizes) - (rate / 2 - market.decay) * t) / np.sqrt(rate * t)
    visits = np.exp(-(score**2) / 2 - (market.discount_rate + market.decay) * t) / np.sqrt(
        2 * np.pi * rate * t
    )
    share = sizes / (sizes + market.game.producers)
    return 2 * np.cbrt(rate * market.end * visits.mean(axis=0) * share * (1 - share))


def _building(
    market: Market, pilot: Solution | None, frame: np.ndarray, steps: Steps
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By the pilot's steps: the time, the sizes that build, and how much each counts.

    Slow years count nearly in full.
    """
    if pilot is None or pilot.field is None or pilot.field.mass is None:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    field = pilot.field
    built = (pilot.field.mass * field.build_rate)[1:, :-1]
    years = np.diff(field.times) * market.relevance(field.times[1:])
    built = built / np.maximum(built.sum(axis=1, keepdims=True), _TINY) ** 0.8 * years[:, None]
    sizes = field.capacity[1:] / np.interp(field.times[1:], steps.edges, frame)[:, None]
    return field.times[1:], (sizes[:, 1:] + sizes[:, :-1]) / 2, built
