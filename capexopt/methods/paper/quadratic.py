"""The paper's two-piece quadratic approximation (§4.3.1, and §5 with noise), for the linear price."""

from functools import partial

import numpy as np

from capexopt.equations.solution import Solution
from capexopt.methods.paper.ansatz import Ansatz, middles
from capexopt.methods.paper.fixed_point import Policy, settle
from capexopt.methods.paper.lattice import Lattice
from capexopt.methods.request import Request


def solve(request: Request, steps: int = 200, points: int = 150) -> Solution:
    lattice = Lattice(request.market, request.scales, steps, points)
    return settle("quadratic", lattice, partial(respond, lattice))


def respond(lattice: Lattice, rate: np.ndarray) -> Policy:
    """ν = (2Ax + B − cost)⁺/2β below the threshold x* = (cost − b)/2a, and 0 above it.

    The pieces do not meet at x*, so ν jumps there. A point builds for the part of its cell below x*.
    """
    market, x, edges = lattice.market, lattice.capacity, lattice.steps.edges
    pieces = Ansatz(market, edges, lattice.total_capacity(rate), rate)
    threshold = np.maximum((pieces.cost - middles(pieces.b)) / (2 * middles(pieces.a)), 0)
    lowest, highest = np.maximum(x - lattice.gap / 2, 0), x + lattice.gap / 2
    below = np.clip((threshold[:, None] - lowest) / (highest - lowest), 0, 1)
    below[:, lattice.points - 1 :] = 0
    surplus = 2 * np.outer(middles(pieces.A), x) + (middles(pieces.B) - pieces.cost)[:, None]

    cost = np.append(pieces.cost[0], pieces.cost[:-1])
    at_edges = np.append(np.maximum((cost - pieces.b[:-1]) / (2 * pieces.a[:-1]), 0), 0)

    def value() -> np.ndarray:
        return np.where(x < at_edges[:, None], pieces.building_value(x), pieces.waiting_value(x))

    return Policy(
        value, below * np.maximum(surplus, 0) / (market.crowding * market.game.own_crowding), at_edges
    )
