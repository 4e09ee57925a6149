"""The time × capacity grid of the HJB–FP system, as a Markov chain that keeps mass and mean exactly.

In each step a producer moves to the next point up or down at the rates `up` + `push`·ν and `down`, taken
implicitly. Building is upwinded. Noise and wear use central differences wherever the rates stay positive.
The points move with the market's total capacity, so after the last building they
follow depreciation and add no numerical diffusion.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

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
        noise, lag = _noise(market, steps, stretch[:, 0])
        variance = noise[:, None] * x**2
        below, above = gaps[:, :-1], gaps[:, 1:]
        self.up, self.down = np.zeros_like(x), np.zeros_like(x)
        self.up[:, 1:-1] = np.maximum(variance[:, 1:-1] - fall[:, 1:-1] * below, 0) / (
            above * (above + below)
        )
        self.down[:, 1:] = fall[:, 1:] / gaps
        self.down[:, 1:-1] += self.up[:, 1:-1] * above / below
        self.push = stretch * steps.fill[:, None] / gaps

        # Far out, earnings are bend·x² plus a line, and so is V. The top point cannot diffuse, so it is
        # given what diffusion would add to such a V.
        now, top = market.conditions(steps.times), x[:, -1]
        bend = (
            steps.earning * market.hours * (market.price(top, now, 1) + top * market.price(top, now, 2) / 2)
        )
        growth, curvature = 1 / (2 * stretch[:, 0] - 1 - noise), np.zeros(len(x) + 1)
        carried = np.append(steps.discount[1:] * (frame[2:] / frame[1:-1]) ** 2, 0)
        for k in reversed(range(len(x))):
            curvature[k] = growth[k] * (lag[k] * bend[k] + carried[k] * curvature[k + 1])
        self.correction = ((lag - 1) * bend)[:, None] * x**2  # added to earnings
        self.correction[:, -1] += curvature[:-1] * (variance[:, -1] - self.down[:, -1] * gaps[:, -1] ** 2)


def _noise(market: Market, steps: Steps, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's variance over x², and a factor on the quadratic part of its earnings.

    Both tend to the plain σ²·dt and 1, and are fitted to cancel the largest error of an implicit step.
    Under the linear price that is in E[x²], which can grow exponentially: it is made exact from the middle
    of one step to the middle of the next. Otherwise, a steady state is made right to second order.
    """
    rate = market.volatility**2
    if market.scenario.price.kind != "linear":
        noise = rate * stretch * steps.fill * np.sqrt(steps.survival * steps.discount)
        return np.minimum(noise, 0.8), np.ones_like(noise)
    following = np.append(steps.weights[1:], 0)
    noise = 2 * stretch - 1 - stretch**2 * np.exp(-rate * (steps.weights + following) / 2)
    return noise, np.exp(-rate * following / 2)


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
    if built.sum() > 0:
        busy = gaussian_filter1d(np.histogram(np.arcsinh(sizes / low), z, weights=built)[0], 0.1 / z[1])
        effort = effort / effort.sum() + 0.8 * busy / busy.sum()
    total = np.append(0, np.cumsum(effort))
    return low * np.sinh(np.interp(np.linspace(0, total[-1], count), total, z))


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
