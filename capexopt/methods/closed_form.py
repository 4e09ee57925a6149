"""The paper's Proposition 3.2 for the linear price, with its constant C corrected.

Until T*, X = θ + C·e^(r₁(t−T*)) + D·e^(r₂t). Anchoring the growing mode at T* keeps it from overflowing.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from capexopt.equations.curves import inside, polynomials
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.solution import Solution
from capexopt.errors import ScenarioError
from capexopt.mesh.timeline import graded
from capexopt.methods.request import Request


class Formulas:
    def __init__(self, market: Market) -> None:
        self.market, now = market, market.conditions(0.0)
        r, delta, beta = market.discount_rate, market.decay, market.crowding
        self.alpha = float(now.install_cost)
        self.income = float(now.hours * (now.coefficients[0] - now.operating_cost) - now.fixed_cost)
        self.fall = float(now.hours * now.coefficients[1])
        self.theta = (self.income - (r + delta) * self.alpha) / (beta * (r + delta) * delta + self.fall)
        root = np.sqrt(r**2 + 4 * ((r + delta) * delta + self.fall / beta))
        self.r1, self.r2 = (r + root) / 2, (r - root) / 2

    def building(self, t: np.ndarray | float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """X and K before `stop`, from X(0) = X₀ and K(stop) = 0."""
        r1, r2, delta, away = self.r1, self.r2, self.market.decay, self.market.initial_capacity - self.theta
        c = (away * (r2 + delta) * np.exp(r2 * stop) + delta * self.theta) / (
            (r2 + delta) * np.exp((r2 - r1) * stop) - (r1 + delta)
        )
        growing, fading = c * np.exp(r1 * (t - stop)), (away - c * np.exp(-r1 * stop)) * np.exp(r2 * t)
        rate = delta * self.theta + (r1 + delta) * growing + (r2 + delta) * fading
        return self.theta + growing + fading, rate

    def idle_value(self, t: np.ndarray | float, capacity: np.ndarray) -> np.ndarray:
        """u if nobody builds from `t` on."""
        left, wear = self.market.horizon - t, self.market.discount_rate + self.market.decay
        return left * (
            self.income * exprel(-wear * left)
            - self.fall * capacity * exprel(-(wear + self.market.decay) * left)
        )

    def stop_equation(self, stop: float) -> float:
        return float(self.idle_value(stop, self.building(stop, stop)[0]) - self.alpha)


def solve(request: Request) -> Solution:
    market = request.market
    formulas, horizon = Formulas(market), market.horizon
    stop = brentq(formulas.stop_equation, 0, horizon, xtol=1e-14) if formulas.stop_equation(0) > 0 else 0.0
    dates, step = np.unique([0, stop, horizon]), np.full(2, 0.3 / formulas.r1)[: 1 + (stop > 0)]
    longest = min(horizon / 8, 0.5 / (market.discount_rate + 2 * market.decay + 1e-9))
    edges, nodes = graded(dates, step, step, 0.1, longest), (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
    t = inside(edges, nodes)
    x, rate = formulas.building(np.minimum(t, stop), stop)
    x, rate = x * np.exp(-market.decay * np.maximum(t - stop, 0)), np.where(t < stop, rate, 0)
    u = np.where(t < stop, formulas.alpha + market.crowding * rate, formulas.idle_value(t, x))
    if rate.min() < -1e-9 * request.scales.build_rate or (u[t > stop] > formulas.alpha * (1 + 1e-9)).any():
        raise ScenarioError(
            "method closed-form needs building to start at once or never, and here it starts late. "
            "Use the default method or shooting."
        )
    x, rate, u = (polynomials(edges, nodes, values[..., None]) for values in (x, rate, u))
    return Solution.from_paths(market, Paths.of(market, market.cohorts, x, rate, {"capacity": u}, t.ravel()))
