"""The paper's two quadratics for the linear price.

Those who wait have a·x² + b·x, and those who build A·x² + B·x + C. With ρ = r + 2δ − σ² and cost = α + βNν̄,

    a' = ρa + h·d₂               b' = (r+δ)b − h(d₁ − c − d₂Nx̄)                   a = b = 0 at T
    A' = ρA + h·d₂ − A²/β        B' = (r+δ)B − h(d₁ − c − d₂Nx̄) − A(B − cost)/β   A = 0, B = b at T*
    C' = rC − ((B − cost)⁺)²/4β                                                    C = 0 at T*
"""

import numpy as np
from scipy.special import exprel

from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals


def _constants(market: Market) -> tuple[float, float]:
    """ρ and h·d₂."""
    rho = market.discount_rate + 2 * market.decay - market.volatility**2
    now = market.conditions(0.0)
    return rho, float(-now.hours * now.price_slope(0.0))


def waiting_curvature(market: Market, left: np.ndarray) -> np.ndarray:
    """a, with `left` years to the horizon."""
    rho, fall = _constants(market)
    return -fall * left * exprel(-rho * left)


def building_curvature(market: Market, left: np.ndarray) -> np.ndarray:
    """A, with `left` years to T*. Its roots solve λ² − ρλ − h·d₂/β = 0; the paper misplaces β."""
    rho, fall = _constants(market)
    distance = np.sqrt(rho**2 + 4 * fall / market.crowding)
    high, low, fading = (rho + distance) / 2, (rho - distance) / 2, np.exp(-distance * left)
    return -fall * (1 - fading) / (high - low * fading)


def middles(values: np.ndarray) -> np.ndarray:
    return (values[1:] + values[:-1]) / 2


def _backward(lengths: np.ndarray, rate: np.ndarray | float, income: np.ndarray, last: float) -> np.ndarray:
    """y at the edges, where y' = rate·y − income and both are constant within each step."""
    kept, gained = np.exp(-rate * lengths), lengths * exprel(-rate * lengths) * income
    values = np.full(len(lengths) + 1, last)
    for k in reversed(range(len(lengths))):
        values[k] = kept[k] * values[k + 1] + gained[k]
    return values


class Ansatz:
    """The coefficients at `edges`, given X there and K in each step. After T*, A = C = 0 and B = α."""

    def __init__(self, market: Market, edges: np.ndarray, capacity: np.ndarray, rate: np.ndarray) -> None:
        now, wear = market.conditions(0.0), market.discount_rate + market.decay
        alpha, beta = float(now.install_cost), market.crowding
        self.cost = alpha + market.crowding * market.game.crowding(0, rate)
        self.a = waiting_curvature(market, market.horizon - edges)
        self.b = _backward(
            np.diff(edges), wear, Producer(now, Holding(0.0), Totals(middles(capacity))).margin, 0.0
        )
        self.stop = 0.0  # T*: nobody builds then, so the threshold reaches zero where b = α
        if len(paying := np.flatnonzero(self.b > alpha)):
            around = [paying[-1] + 1, paying[-1]]
            self.stop = float(np.interp(alpha, self.b[around], edges[around]))

        t = np.minimum(edges, self.stop)
        income = Producer(now, Holding(0.0), Totals(np.interp(middles(t), edges, capacity))).margin
        pull = -building_curvature(market, self.stop - middles(t)) / beta
        self.A = building_curvature(market, self.stop - t)
        self.B = _backward(np.diff(t), wear + pull, income + pull * self.cost, alpha)
        gain = np.maximum(middles(self.B) - self.cost, 0) ** 2 / (4 * beta)
        self.C = _backward(np.diff(t), market.discount_rate, gain, 0.0)

    def waiting_value(self, x: np.ndarray) -> np.ndarray:
        """V by edge and capacity. It is exact only for a producer who never builds again."""
        return np.outer(self.a, x**2) + np.outer(self.b, x)

    def building_value(self, x: np.ndarray) -> np.ndarray:
        return np.outer(self.A, x**2) + np.outer(self.B, x) + self.C[:, None]
