"""The paper's evenly spaced capacities, and its upwind scheme for the density on them."""

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from capexopt import progress
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.errors import SolveError
from capexopt.mesh.grid import spread
from capexopt.mesh.spacing import StepSpacing

_COURANT = 0.95
_MOST_POINTS = 5000
_MOST_CUTS = 5000  # of one time step


class Lattice:
    """About `steps` time steps, shortest at the start, and `points` capacities from 0 to x_max.

    Nobody builds above x_max, but large producers start there and noise carries others there. So
    `capacity` goes on beyond it, at the same spacing.
    """

    def __init__(self, market: Market, scales: Scales, steps: int, points: int) -> None:
        self.market, self.scales, fleet = market, scales, market.cohorts
        self.steps = StepSpacing().laid(market, scales, market.dates(), steps, None)
        shares = fleet.weights / fleet.weights.sum()
        reach = np.exp(market.volatility * np.sqrt(market.horizon))
        x_max = 6 * scales.capacity / market.game.producers * np.sqrt(reach)
        large = np.quantile(fleet.sizes, 0.999, weights=shares, method="inverted_cdf")
        top = max(max(large, x_max / np.sqrt(reach)) * reach**2, 1.1 * fleet.sizes[-1])
        self.points, self.gap = points, float(max(x_max / (points - 1), top / _MOST_POINTS))
        self.capacity = self.gap * np.arange(max(points, int(top / self.gap)) + 2)
        self.initial_mass = spread(fleet.sizes, shares, self.capacity)
        self._stock = self.steps.stock()

    def added(self, rate: np.ndarray) -> np.ndarray:
        """The capacity that building at `rate` has added by the end of each step."""
        return self._stock @ rate

    def total_capacity(self, rate: np.ndarray) -> np.ndarray:
        """X at every edge, from the total build rate K in each step."""
        left = self.market.initial_capacity * np.exp(-self.market.decay * self.steps.edges)
        return left + np.append(0, self.added(rate))

    def transport(self, policy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares of producers at every edge, and their total build rate, under ν = `policy[step]`.

        The drift takes explicit upwind steps, cut as short as stability needs. Noise takes one implicit
        step. Both keep the mass, and move the mean just as the total build rate does.
        """
        market, x, steps = self.market, self.capacity, self.steps
        mass, built = [self.initial_mass], np.zeros(len(policy))
        shaking = np.append((market.volatility * x[:-1] / self.gap) ** 2 / 2, 0)
        for k, (rate, dt) in enumerate(zip(policy, steps.weights, strict=True)):
            progress.tick()
            drift = (rate - market.decay * x) / self.gap
            longest = _COURANT / max(np.abs(drift).max(), 1 / dt)
            whole, rest = divmod(dt, longest)
            if not whole <= _MOST_CUTS:
                raise SolveError(
                    "the paper's iteration did not converge: producers build too fast for its explicit "
                    "steps, as they do when they are many or crowding is small. Use the default method."
                )
            shares = mass[-1].copy()
            for length, count in ((longest, int(whole)), (rest, 1)):
                survival, fill = np.exp(-market.decay * length), length * exprel(-market.decay * length)
                up, down = np.maximum(fill * drift[:-1], 0), np.maximum(-fill * drift[1:], 0)
                for _ in range(count):
                    built[k] = survival * built[k] + fill * (shares @ rate)
                    flow = up * shares[:-1] - down * shares[1:]
                    shares[:-1] -= flow
                    shares[1:] += flow
            if market.volatility:
                jump = dt * shaking
                shares = dgtsv(-jump[:-1], 1 + 2 * jump, -jump[1:], shares)[3]
            mass.append(shares)
        return np.array(mass), market.game.producers * built / steps.fill
