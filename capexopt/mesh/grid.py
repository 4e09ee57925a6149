"""The time × capacity grid of the HJB–FP system, as a Markov chain that keeps mass and mean exactly.

In each step a producer moves to the next point up or down at the rates `up` + `push`·ν and `down`, taken
implicitly. Building is upwinded. Noise and wear use central differences wherever the rates stay positive.
The points move with the market's total capacity, so after the last building they
follow depreciation and add no numerical diffusion.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import exprel

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.mesh.steps import Steps


class Grid:
    def __init__(
        self, market: Market, scales: Scales, steps: Steps, count: int, pilot: Solution | None
    ) -> None:
        self.steps, fleet = steps, Cohorts.of(market)
        frame = _frame(market, scales, steps, pilot)
        self.capacity = frame[:, None] * _levels(
            market, fleet.sizes[-1] / frame[0], frame, steps, count, pilot
        )
        self.initial_mass = spread(fleet.sizes, fleet.weights / fleet.weights.sum(), self.capacity[0])

        x, gaps = self.capacity[1:], np.diff(self.capacity[1:])
        stretch = (frame[1:] / frame[:-1] / steps.survival)[:, None]
        fall = np.maximum(stretch - 1, 0) * x
        # Each step's variance over x². With the root, a steady density is right to second order.
        noise = np.minimum(market.volatility**2 * steps.weights * np.sqrt(stretch[:, 0]), 0.8)
        variance = noise[:, None] * x**2
        below, above = gaps[:, :-1], gaps[:, 1:]
        self.up, self.down = np.zeros_like(x), np.zeros_like(x)
        self.up[:, 1:-1] = np.maximum(variance[:, 1:-1] - fall[:, 1:-1] * below, 0) / (
            above * (above + below)
        )
        self.down[:, 1:] = fall[:, 1:] / gaps
        self.down[:, 1:-1] += self.up[:, 1:-1] * above / below
        self.push = stretch * steps.fill[:, None] / gaps

        # Far out, earnings are bend·x² plus a line, and so is V: curvature·x² plus a line.
        now, top = market.conditions(steps.times), x[:, -1]
        bend = (
            steps.earning * market.hours * (market.price(top, now, 1) + top * market.price(top, now, 2) / 2)
        )
        damping, curvature = 2 * stretch[:, 0] - 1 - noise, np.zeros(len(x) + 1)
        carried = np.append(steps.discount[1:] * (frame[2:] / frame[1:-1]) ** 2, 0)
        self.correction = np.zeros_like(x)  # added to earnings
        linear = market.scenario.price.kind == "linear"
        for k in reversed(range(len(x))):
            curvature[k] = (bend[k] + carried[k] * curvature[k + 1]) / (damping[k] + linear * noise[k])
        if linear:  # What noise adds to it can grow exponentially, which implicit steps overstate.
            seen = stretch[:, 0] * steps.fill / steps.spending * np.sqrt(frame[1:] / frame[:-1])
            added = _idle_curvature(market, steps, market.volatility) - _idle_curvature(market, steps, 0)
            curvature[:-1] += added / seen
            self.correction += (damping * curvature[:-1] - carried * curvature[1:] - bend)[:, None] * x**2
        # The top point cannot diffuse, so it is given what diffusion would add to such a V.
        self.correction[:, -1] += curvature[:-1] * (variance[:, -1] - self.down[:, -1] * gaps[:, -1] ** 2)


def _idle_curvature(market: Market, steps: Steps, volatility: float) -> np.ndarray:
    """The coefficient of x² in V, at each step's middle, for a producer who never builds (linear price)."""
    growth = (volatility**2 - market.discount_rate - 2 * market.decay) * steps.weights / 2
    slope = market.hours * market.price(steps.middles, market.conditions(steps.middles), 1)
    added, later, curvature = slope * steps.weights / 2 * exprel(growth), 0.0, np.empty_like(growth)
    for k in reversed(range(len(growth))):
        curvature[k] = np.exp(growth[k]) * later + added[k]
        later = np.exp(growth[k]) * curvature[k] + added[k]
    return curvature


def spread(sizes: np.ndarray, shares: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Shares moved onto the two nearest points, so that their sum and their mean size stay the same."""
    lower = np.clip(np.searchsorted(points, sizes, "right") - 1, 0, len(points) - 2)
    upper = shares * (sizes - points[lower]) / (points[lower + 1] - points[lower])
    return np.bincount(lower, shares - upper, len(points)) + np.bincount(lower + 1, upper, len(points))


def _frame(market: Market, scales: Scales, steps: Steps, pilot: Solution | None) -> np.ndarray:
    left = market.initial_capacity * np.exp(-market.decay * steps.edges)
    total = np.maximum(left, scales.capacity if pilot is None else pilot.capacity(steps.edges))
    patience = np.exp(
        -min(0.3, 100 / market.horizon) * steps.edges
    )  # follow slow growth, but get ahead of a boom
    frame = np.maximum.accumulate((total * patience)[::-1])[::-1] / patience
    if frame[0] <= 0:
        frame = np.full_like(frame, scales.capacity)
    worn = np.exp(market.decay * steps.edges)
    return np.maximum.accumulate(frame * worn) / worn / market.game.producers


def _levels(
    market: Market, largest: float, frame: np.ndarray, steps: Steps, count: int, pilot: Solution | None
) -> np.ndarray:
    """Points in units of the frame: dense among the sizes that build, and ever sparser above them."""
    low, high = 0.15, 1.5
    sizes, built = _building(pilot, frame, steps)
    if built.sum() > 0:
        lower, upper = np.quantile(sizes, [0.3, 0.97], weights=built, method="inverted_cdf")
        low, high = max(lower, 0.003), max(1.4 * upper, 0.02)
    reach = market.volatility * np.sqrt(market.horizon)
    top = max(1.5 * largest, 6 * high, 6) * min(np.exp(4 * reach), 1e5)
    z = np.linspace(0, np.arcsinh(top / low), 2000)
    effort = 1 / (1 + 1.5 * np.log(np.maximum(low * np.sinh(z[1:]) / high, 1)))
    if reach and market.scenario.price.kind != "linear":
        effort = np.maximum(effort, _far_effort(market, low * np.sinh(z[1:])))
    if built.sum() > 0:
        busy = gaussian_filter1d(np.histogram(np.arcsinh(sizes / low), z, weights=built)[0], 0.1 / z[1])
        effort = effort / effort.sum() + 0.8 * busy / busy.sum()
    total = np.append(0, np.cumsum(effort))
    return low * np.sinh(np.interp(np.linspace(0, total[-1], count), total, z))


def _far_effort(market: Market, sizes: np.ndarray) -> np.ndarray:
    """Where V bends far above the mean size: at sizes that rival the whole market.

    Few producers get there, but they hold much of the capacity, so it shapes everyone's marginal value.
    """
    t, rate = market.horizon * np.arange(0.5, 12)[:, None] / 12, market.volatility**2
    score = (np.log(sizes) - (rate / 2 - market.decay) * t) / np.sqrt(rate * t)
    visits = np.exp(-(score**2) / 2 - (market.discount_rate + market.decay) * t) / np.sqrt(
        2 * np.pi * rate * t
    )
    share = sizes / (sizes + market.game.producers)
    return 2 * np.cbrt(rate * market.horizon * visits.mean(axis=0) * share * (1 - share))


def _building(pilot: Solution | None, frame: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The sizes at which the pilot's producers build, and how much each counts."""
    if pilot is None or (field := pilot.field) is None or field.mass is None:
        return np.zeros(0), np.zeros(0)
    built = (field.mass * field.build_rate)[1:, :-1]
    built = (
        built / np.maximum(built.sum(axis=1, keepdims=True), 1e-300) ** 0.8 * np.diff(field.times)[:, None]
    )
    sizes = field.capacity[1:] / np.interp(field.times[1:], steps.edges, frame)[:, None]
    return ((sizes[:, 1:] + sizes[:, :-1]) / 2).ravel(), built.ravel()
