"""The paper's central finite differences (§4.3.2, §4.4 and §5), with `fsolve` at each time step:

(Vⁿ⁺¹ − Vⁿ)/Δt − rVⁿ − δx·DVⁿ + h(P − c)x + ((DVⁿ − α − βNν̄)⁺)²/4β + σ²x²/2·D²Vⁿ = 0,  V = 0 at T.

V at x_max is that of a producer who never builds. At x = 0 the difference is one-sided.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import fsolve

from capexopt import progress
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.solution import Solution
from capexopt.errors import SolveError
from capexopt.methods.paper.ansatz import Ansatz, middles
from capexopt.methods.paper.fixed_point import Policy, settle
from capexopt.methods.paper.lattice import Lattice
from capexopt.methods.request import Request

_ROOT = 1e-9  # the residual allowed in a step's equations, relative to the largest V
_STARTS = 3  # fsolve's updates of the Jacobian go stale across the kink of (·)⁺; a restart renews it


def solve(request: Request, steps: int = 80, points: int = 60, pinned: bool = False) -> Solution:
    """The solution on about `steps` time steps and `points` capacities; work grows as steps × points³.

    `pinned` imposes the paper's V(t, 0) = C from the quadratic ansatz, for the linear price. Producers move
    away from x = 0, so the equation already fixes V there, and the error of C makes V zigzag in x.
    """
    lattice = Lattice(request.market, request.scales, steps, points)
    return settle("finite-differences", lattice, _Hjb(lattice, pinned).respond)


def waiting_value(lattice: Lattice, capacity: np.ndarray, x: np.ndarray) -> np.ndarray:
    """V by edge and x, for a producer who never builds and meets no noise (Proposition 4.1)."""
    market, steps = lattice.market, lattice.steps
    value, totals, now = np.zeros((len(capacity), len(x))), middles(capacity), market.conditions(0.0)
    for n, start in enumerate(steps.edges[:-1]):
        ahead = steps.middles[n:] - start
        earned = Producer(
            now, Holding(np.outer(np.exp(-market.decay * ahead), x)), Totals(totals[n:, None])
        ).earnings
        value[n] = (steps.weights[n:] * np.exp(-market.discount_rate * ahead)) @ earned
    return value


class _Hjb:
    def __init__(self, lattice: Lattice, pinned: bool) -> None:
        self.lattice, market, x = lattice, lattice.market, lattice.capacity[: lattice.points]
        self.has_ansatz = market.scenario.price.kind == "linear"
        ahead, here, behind = (np.eye(len(x), k=k) for k in (1, 0, -1))
        self.slope = (ahead - behind) / (2 * lattice.gap)
        self.slope[0] = (ahead - here)[0] / lattice.gap
        self.slope[-1] = (here - behind)[-1] / lattice.gap
        noise = (market.volatility * x[:, None] / lattice.gap) ** 2 / 2 * (ahead - 2 * here + behind)
        self.waiting = noise - market.discount_rate * here - market.decay * x[:, None] * self.slope
        self.free = slice(1 if pinned and self.has_ansatz else 0, -1)
        self.steepness = market.crowding * market.game.crowding(1, 0)  # 2β

    def respond(self, rate: np.ndarray) -> Policy:
        lattice, market = self.lattice, self.lattice.market
        x, beyond = np.split(lattice.capacity, [lattice.points])
        steps, now, capacity = lattice.steps, market.conditions(0.0), lattice.total_capacity(rate)
        cost = now.install_cost + market.crowding * market.game.crowding(0, rate)
        earned = np.zeros((len(rate), len(x)))
        earned[:, 1:] = Producer(now, Holding(x[1:]), Totals(capacity[1:, None])).earnings
        value = np.zeros((len(capacity), len(x)))
        idle: Callable[[np.ndarray], np.ndarray] = partial(waiting_value, lattice, capacity)
        if self.has_ansatz:
            pieces = Ansatz(market, steps.edges, capacity, rate)
            value[:, 0], idle = pieces.C, pieces.waiting_value
        value[:, -1:] = idle(x[-1:])
        for n in reversed(range(len(rate))):
            progress.tick()
            rise = max(value[n, -1] - value[n + 1, -1], 0)  # a guess with a cliff at x_max would build there
            value[n, self.free] = (value[n + 1] + rise * x / x[-1])[self.free]
            self._step(value[n], value[n + 1] + steps.weights[n] * earned[n], cost[n], n)
        surplus = value[:-1] @ self.slope.T - cost[:, None]
        surplus[:, -1] = np.minimum(surplus[:, -1], 0)
        threshold = [_first_root(x, row) for row in surplus]
        return Policy(
            lambda: np.hstack([value, idle(beyond)]),
            np.pad(np.maximum(surplus, 0) / self.steepness, ((0, 0), (0, len(beyond)))),
            np.array([threshold[0], *threshold]),
        )

    def _step(self, value: np.ndarray, known: np.ndarray, cost: float, n: int) -> None:
        """Solve for the free entries of `value`, in place."""
        free, dt, size = self.free, self.lattice.steps.weights[n], np.abs(known).max() or 1.0

        def rates(unknown: np.ndarray) -> np.ndarray:
            value[free] = size * unknown
            return np.maximum(self.slope @ value - cost, 0) / self.steepness

        def residual(unknown: np.ndarray) -> np.ndarray:
            gain = self.steepness / 2 * rates(unknown) ** 2
            return (known - value + dt * (self.waiting @ value + gain))[free] / size

        def jacobian(unknown: np.ndarray) -> np.ndarray:
            moving = self.waiting + rates(unknown)[:, None] * self.slope
            return (dt * moving - np.eye(len(value)))[free, free]

        root = value[free] / size
        for _ in range(_STARTS):
            root = fsolve(residual, root, fprime=jacobian, xtol=1e-11, full_output=True)[0]
            if np.abs(residual(root)).max() <= _ROOT:
                return
        raise SolveError(
            "method finite-differences did not converge: fsolve found no value function at year "
            f"{self.lattice.steps.edges[n]:.3g}. Central differences oscillate where building is fast "
            "and no noise smooths it. Use the default method."
        )


def _first_root(x: np.ndarray, surplus: np.ndarray) -> float:
    j = int(np.argmax(surplus <= 0))
    return float(np.interp(0, surplus[[j, j - 1]], x[[j, j - 1]])) if j else 0.0
