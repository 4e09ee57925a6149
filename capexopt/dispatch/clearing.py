"""Clear an auction, and read the answer in the market's own units."""

import numpy as np

from capexopt import progress
from capexopt.dispatch.auction import Auction, Centre, Clearing
from capexopt.dispatch.interior import EXACT, InteriorPoint, Precision
from capexopt.dispatch.program import Program, formulate
from capexopt.dispatch.refusals import refuse_bad_numbers, refuse_infeasible
from capexopt.dispatch.slopes import read_slopes
from capexopt.errors import SolveError

# The barrier at which slopes are read, in reference prices: 0.01 money/MWh at 80. The exact slopes jump
# whenever an hour changes its marginal plant. These are a smooth average of them.
SMOOTHING = 0.01 / 80


def clear(
    auction: Auction,
    capacities: np.ndarray,
    start: Clearing | Centre | None = None,
    precision: Precision = EXACT,
) -> Clearing:
    """The dispatch that maximises surplus, given each plant's MW.

    `start` is the clearing of a similar auction, or its centre. It saves steps, unless its dimensions differ.
    Raises ScenarioError if there is no dispatch, and SolveError if it was not found.
    """
    capacities = np.asarray(capacities, dtype=float)
    refuse_bad_numbers(auction, capacities)
    refuse_infeasible(auction, capacities)
    program = formulate(auction, capacities)
    centre = start.centre if isinstance(start, Clearing) else start
    if centre is not None and _fits(centre, program):
        try:
            return _solve(auction, capacities, InteriorPoint(program, centre), precision)
        except progress.OutOfTime:
            raise
        except SolveError:
            pass  # a poor start must not fail an auction that clears without one
    return _solve(auction, capacities, InteriorPoint(program), precision)


def _fits(centre: Centre, program: Program) -> bool:
    return centre.x.shape == program.unit.shape and len(centre.prices) == 1 + len(program.efficiency)


def _solve(auction: Auction, capacities: np.ndarray, point: InteriorPoint, precision: Precision) -> Clearing:
    centre = point.centre(SMOOTHING, precision)
    slopes, yield_slopes = read_slopes(auction, point)
    point.converge(precision)

    program, rows = point.program, point.program.rows
    stores = program.order[program.owner[rows.energy]]
    place = np.argsort(program.order)
    amounts = program.unit * point.x
    yearly_money = auction.repeats * auction.reference_price

    def of_stores(values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(capacities), len(auction.load)))
        table[stores] = values
        return table

    costs = program.base * program.cost + amounts * (program.cost + program.curvature * point.x / 2)
    flows = [amounts[rows.plants][place], of_stores(-amounts[rows.charging]), of_stores(amounts[rows.energy])]
    schedules = np.maximum(flows, 0) / program.capacities[place, None]
    output, charging, stored = schedules * capacities[:, None]
    yields = auction.repeats * schedules[0].sum(axis=1)
    available = auction.repeats * program.per_mw[rows.plants].sum(axis=1)[place]
    available[stores] = yields[stores]
    return Clearing(
        price=auction.reference_price * point.prices[0],
        demand=np.where(np.asarray(auction.load) > 0, np.maximum(-amounts[0], 0), 0),
        supply_output=(program.base + amounts)[rows.supplies],
        output=output,
        charging=charging,
        stored=stored,
        stored_value=of_stores(auction.reference_price * point.prices[1:]),
        first_mw={int(k): schedules[:, k].copy() for k in stores if capacities[k] == 0},
        surplus=float(-yearly_money * costs.sum()),
        rents=yearly_money * _rents(point)[place],
        yields=yields,
        available=available,
        emissions=float(auction.repeats * (program.intensity * (program.base + amounts)).sum()),
        slopes=slopes,
        yield_slopes=yield_slopes,
        iterations=point.iterations,
        centre=centre,
    )


def _rents(point: InteriorPoint) -> np.ndarray:
    """One more MW widens its plant's bounds, and earns the margin wherever that is positive."""
    program, rows = point.program, point.program.rows
    margin = program.earnings(point.prices) - program.cost
    margin[rows.charging] *= -1
    earned = (program.per_mw * np.maximum(margin, 0)).sum(axis=1)
    return np.array([earned[program.owner == k].sum() for k in range(len(program.order))])
