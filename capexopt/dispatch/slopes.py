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
    rows, plants, count = program.rows, program.rows.plants, len(program.order)
    response = _response(point)
    equations = NormalEquations(program, point.ring, response)
    amounts = program.unit * point.x

    # What a unit of each θ takes off each row's cost, in reference prices.
    savings = np.zeros((2 * count + 1, len(amounts)))
    savings[count:-1, plants] = np.eye(count)
    savings[-1] = -program.intensity[:, 0]
    savings /= auction.reference_price

    # B: what each θ adds to the balances at fixed prices.
    added = np.zeros((len(savings), *point.prices.shape))
    added[:count, 0] = amounts[plants]
    added[program.owner[rows.charging], 0] += amounts[rows.charging]  # a store's own balance still holds
    added[:count, 0] /= program.capacities[:, None]
    added[count:, 0] = savings[count:, rows.flows] @ response[rows.flows]
    added[count:, 1:] = -savings[count:, rows.discharging, None] * response[rows.discharging]
    price_moves = np.array([-equations.solve(each) for each in added])

    moves = price_moves[:, 0] @ response[plants].T + savings[:, plants] * response[plants].sum(axis=1)
    stores = program.owner[rows.discharging]
    moves[:, stores] -= np.einsum("ajk,jk->aj", price_moves[:, 1:], response[rows.discharging])

    through_prices = np.einsum("ajk,bjk->ab", added, price_moves)
    at_fixed_prices = np.einsum("aj,j,bj->ab", savings, response.sum(axis=1), savings)
    output_per_mw = amounts[plants].sum(axis=1) / program.capacities
    at_fixed_prices[:count] = output_per_mw[:, None] * savings[:, plants].T
    at_fixed_prices[:, :count] = at_fixed_prices[:count].T
    hessian = auction.repeats * auction.reference_price * (at_fixed_prices + through_prices)
    yield_slopes = auction.repeats * moves.T / program.capacities[:, None]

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
