"""The time × capacity grid of the HJB–FP system, as a Markov chain that keeps mass and mean exactly.

In each step a producer moves to the next point up or down at the rates `up` + `push`·ν and `down`, taken
implicitly. Building is upwinded. Noise and wear use central differences wherever the rates stay positive.
The points move with the market's total capacity, so after the last building they
follow depreciation and add no numerical diffusion.
"""

import numpy as np
from scipy.special import exprel

from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import IMAGINARY_STEP
from capexopt.mesh.steps import Steps

_MOST_VARIANCE = 0.8  # of one step, over x²: at 1 the implicit step for x² would be singular
_ROUNDING = 1e-12  # of the slope of the price


class Grid:
    def __init__(self, market: Market, steps: Steps, frame: np.ndarray, levels: np.ndarray) -> None:
        """The points are `levels` times the `frame` at each edge.

        `market` holds the payments that depend on the market, as they too bend the value function.
        """
        self.steps, fleet = steps, market.cohorts
        self.capacity = frame[:, None] * levels
        self.initial_mass = spread(fleet.sizes, fleet.weights / fleet.weights.sum(), self.capacity[0])

        x, gaps = self.capacity[1:], np.diff(self.capacity[1:])
        stretch = frame[1:] / frame[:-1] / steps.survival
        fall = np.maximum(stretch - 1, 0)[:, None] * x
        # Each step's variance over x². With the root, a steady density is right to second order.
        noise = np.minimum(market.volatility**2 * steps.weights * np.sqrt(stretch), _MOST_VARIANCE)
        variance = noise[:, None] * x**2
        below, above = gaps[:, :-1], gaps[:, 1:]
        self.up, self.down = np.zeros_like(x), np.zeros_like(x)
        self.up[:, 1:-1] = np.maximum(variance[:, 1:-1] - fall[:, 1:-1] * below, 0) / (
            above * (above + below)
        )
        self.down[:, 1:] = fall[:, 1:] / gaps
        self.down[:, 1:-1] += self.up[:, 1:-1] * above / below
        self.push = (stretch * steps.fill)[:, None] / gaps

        self.correction = np.zeros_like(x)  # added to earnings
        curvature = self._correct_curvature(market, frame, stretch, noise)
        # The top point cannot diffuse, so it is given what diffusion would add to such a V.
        self.correction[:, -1] += curvature * (variance[:, -1] - self.down[:, -1] * gaps[:, -1] ** 2)

    def _correct_curvature(
        self, market: Market, frame: np.ndarray, stretch: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Far out, earnings are bend·x² plus a line, and so is V: curvature·x² plus a line."""
        steps, x = self.steps, self.capacity[1:]
        ends = np.nextafter(steps.times, 0)
        far, near = (_bend(market, ends, size) for size in (x[:, -1], frame[1:]))
        quadratic = market.scenario.price.kind == "linear" and np.allclose(far, near, rtol=1e-9, atol=0)
        bend, damping = steps.earning * far, 2 * stretch - 1 - noise
        carried = np.append(steps.discount[1:] * (frame[2:] / frame[1:-1]) ** 2, 0)
        curvature = np.zeros(len(x) + 1)
        for k in reversed(range(len(x))):
            curvature[k] = (bend[k] + carried[k] * curvature[k + 1]) / (damping[k] + quadratic * noise[k])
        if quadratic:  # What noise adds to it can grow exponentially, which implicit steps overstate.
            seen = stretch * steps.fill / steps.spending * np.sqrt(frame[1:] / frame[:-1])
            slope = _bend(market, steps.middles, frame[1:])
            noisy, calm = (_idle_curvature(market, steps, slope, sigma) for sigma in (market.volatility, 0))
            curvature[:-1] += (noisy - calm) / seen
            self.correction += (damping * curvature[:-1] - carried * curvature[1:] - bend)[:, None] * x**2
        return curvature[:-1]


def _bend(market: Market, t: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Half the second derivative of a producer's income in its own capacity, with no one else there.

    Under the inverse price its two terms cancel. Strong noise would blow what rounding leaves up to any size.
    """
    step, now = IMAGINARY_STEP * size, market.conditions(t)
    bend = np.imag(Producer(now, Holding(size + step), Totals(0.0)).margin) / np.imag(step) / 2
    return np.where(np.abs(bend) > _ROUNDING * np.abs(now.hours * now.price_slope(size)), bend, 0.0)


def _idle_curvature(market: Market, steps: Steps, slope: np.ndarray, volatility: float) -> np.ndarray:
    """The coefficient of x² in V, at each step's middle, for a producer who never builds (linear price)."""
    growth = (volatility**2 - market.discount_rate - 2 * market.decay) * steps.weights / 2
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
