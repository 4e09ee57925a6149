"""More dispatches where emissions jump.

When coal and gas change places in the merit order, prices and rents stay smooth, so no check of the
equilibrium asks for dispatches there.
"""

import numpy as np

from capexopt.equations.curves import inside, subdivided
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents
from capexopt.methods.dispatching import Dispatcher

_MOST_HALVINGS = 8  # an element of 2.5 years is then a few days long
_MISPLACED = 1 / 3  # of an element: about so far can its dispatches move a jump
_PRICED = 1e-6  # of the reference price: a cap whose price is lower does not bind
_ENDS = np.array([0.0, 1.0])


def through_fuel_switches(solution: HourlySolution, dispatcher: Dispatcher, tolerance: float) -> Rents:
    """The solution's dispatches, with elements halved until no jump misstates total emissions."""
    rents = solution.rents
    for _ in range(_MOST_HALVINGS):
        if not (at_fault := _at_fault(solution, rents, tolerance)).any():
            break
        edges = subdivided(rents.edges, 1 + at_fault)
        known = dict(zip(rents.times.tolist(), rents.samples, strict=True))
        times = inside(edges, rents.fractions).ravel()
        new = times[np.repeat(at_fault, (1 + at_fault) * len(rents.fractions))]
        known |= zip(new.tolist(), dispatcher.along(new, solution.bid_state(new), tolerance), strict=True)
        rents = Rents(edges, rents.fractions, [known[t] for t in times.tolist()])
    return rents


def _at_fault(solution: HourlySolution, rents: Rents, tolerance: float) -> np.ndarray:
    """A polynomial through a jump misses what lies beyond its ends: the next one, or a date's dispatch."""
    market, ends = solution.market, inside(rents.edges, _ENDS)
    emissions = solution.emissions(ends, rents)
    beyond = np.column_stack([np.roll(emissions[:, 1], 1), np.roll(emissions[:, 0], -1)])
    for time, sample in solution.shown.items():
        beyond[ends == time] = -sample.gradient[-1]
    years = np.diff(np.minimum(rents.edges, market.horizon))
    at_stake = _MISPLACED * years * np.abs(emissions - beyond).max(axis=1)
    t = rents.times
    cap_price = (solution.state(t) - market.first_state(t))[:, -1].reshape(len(years), -1)
    is_held = (cap_price > _PRICED * market.reference_price).any(axis=1)  # the solver then sets emissions
    total = years @ np.abs(solution.emissions(t, rents)).reshape(len(years), -1).mean(axis=1)
    return np.asarray((at_stake > tolerance * total) & ~is_held)
