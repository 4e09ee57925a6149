"""How the dispatch answers to θ = (capacities, subsidies, carbon price), at a point of the central path.

A change in θ first moves the variables at fixed prices, by b: one more MW is used as the others are, and a
lower cost draws Θ more. Prices then move by dy = −(AΘAᵀ)⁻¹Ab to restore the balances, and the variables
by ΘAᵀdy. For capacities this gives J = −Bᵀ(AΘAᵀ)⁻¹B, with B = Ab.
"""

import numpy as np

from capexopt.dispatch.auction import Auction
from capexopt.dispatch.banded import NormalEquations
from capexopt.dispatch.interior import InteriorPoint


def read_slopes(auction: Auction, point: InteriorPoint) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian of W, and the slopes of the yields."""
    program = point.program
    plants, count = program.rows.plants, len(program.order)
    response = _response(point)
    equations = NormalEquations(program, point.ring, response)
    amounts = program.unit * point.x

    # What a unit of each θ takes off each row's cost, in reference prices.
    savings = np.zeros((2 * count + 1, len(amounts), 1))
    savings[count:-1, plants, 0] = np.eye(count)
    savings[-1] = -program.intensity
    savings /= auction.reference_price

    added, price_moves, moves = [], [], []
    for i, saving in enumerate(savings):
        if i < count:
            balances = program.balances(amounts * ((program.owner == i) / program.capacities[i])[:, None])
            balances[1:] = 0  # a store's own balance holds, and rounding here would swamp a small one
        else:
            balances = program.balances(response * saving)
        added.append(balances)
        price_moves.append(-equations.solve(added[i]))
        moves.append(np.einsum("ij,ij->i", response, program.earnings(price_moves[i]) + saving))

    through_prices = np.einsum("ajk,bjk->ab", added, price_moves)
    at_fixed_prices = np.einsum("aj,j,bj->ab", savings[..., 0], response.sum(axis=1), savings[..., 0])
    output_per_mw = amounts[plants].sum(axis=1) / program.capacities
    at_fixed_prices[:count] = output_per_mw[:, None] * savings[:, plants, 0].T
    at_fixed_prices[:, :count] = at_fixed_prices[:count].T
    hessian = auction.repeats * auction.reference_price * (at_fixed_prices + through_prices)
    yield_slopes = auction.repeats * np.transpose(moves)[plants] / program.capacities[:, None]

    place = np.argsort(program.order)
    theta = np.concatenate([place, count + place, [2 * count]])
    return ((hessian + hessian.T) / 2)[np.ix_(theta, theta)], yield_slopes[np.ix_(place, theta)]


def _response(point: InteriorPoint) -> np.ndarray:
    """Θ, with every barrier at its full weight.

    A unit that was shrunk in a thin hour would make the market there look rigid, and the slopes huge.
    """
    program = point.program
    widening = np.divide(program.full_unit, program.unit, out=np.ones_like(point.x), where=program.unit > 0)
    return program.full_unit / (program.curvature * widening + (point.z / point.gap).sum(axis=0))
