"""More dispatches where emissions or a generator's output jump.

When two plants change places in the merit order, prices and rents stay smooth, so no check of the
equilibrium asks for dispatches there.
"""

import numpy as np

from capexopt.equations.curves import ENDS, inside, subdivided
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents, Sample
from capexopt.methods.dispatching import Dispatcher
from capexopt.scenario.units import HOURS_A_YEAR

_MOST_HALVINGS = 8  # an element of 2.5 years is then a few days long
_MISPLACED = 1 / 3  # of an element: about so far can its dispatches move a jump
_JUMP = 0.05  # of a flow's mean: a polynomial that misses by more would overshoot visibly
_BRIEF_YEARS = 0.1  # the longest element whose mean may stand for both sides of a jump
_CLEAN = 1e-3  # t/MWh of load: lower emissions hardly show
_FEW_HOURS = 0.1  # of the hours, at the least capacity that counts: a smaller output hardly shows


def through_switches(solution: HourlySolution, dispatcher: Dispatcher, tolerance: float) -> Rents:
    """The solution's dispatches, with elements halved until no jump misstates a total."""
    rents, horizon, nodes = solution.rents, solution.market.horizon, len(solution.rents.fractions)
    is_new = np.zeros(len(rents.edges) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        years, jumps = np.diff(np.minimum(rents.edges, horizon)), _jumps(solution, rents)
        at_fault = _MISPLACED * years * jumps > tolerance * horizon
        at_fault |= is_new & (jumps > _JUMP) & (years > _BRIEF_YEARS)
        if not at_fault.any():
            break
        edges, is_new = subdivided(rents.edges, 1 + at_fault), np.repeat(is_new | at_fault, 1 + at_fault)
        known = dict(zip(rents.times.tolist(), rents.samples, strict=True))
        times = inside(edges, rents.fractions).ravel()
        new = times[np.repeat(at_fault, (1 + at_fault) * nodes)]
        known |= zip(new.tolist(), dispatcher.along(new, solution.bid_state(new), leeway=0), strict=True)
        rents = Rents(edges, rents.fractions, [known[t] for t in times.tolist()])
    if not is_new.any():
        return rents
    samples = list(rents.samples)
    for first in nodes * np.flatnonzero(is_new & (_jumps(solution, rents) > _JUMP)):
        samples[first : first + nodes] = _levelled(samples[first : first + nodes])
    return Rents(rents.edges, rents.fractions, samples)


def _jumps(solution: HourlySolution, rents: Rents) -> np.ndarray:
    """By element, as a share of a flow's mean: how far its polynomial misses what lies beyond its ends.

    That is the next polynomial, or the dispatch on a date. Stores are left out: they are rough everywhere.
    """
    market, ends = solution.market, inside(rents.edges, ENDS)
    generators = [k for k, each in enumerate(market.scenario.technologies.values()) if not each.is_store]

    def flows(t: np.ndarray) -> np.ndarray:
        output = rents.curve("yields")(t)[..., generators] * solution.state(t)[..., generators]
        return np.concatenate([output, solution.emissions(t, rents)[..., None]], axis=-1)

    at_ends = flows(ends)
    beyond = np.stack([np.roll(at_ends[:, 1], 1, axis=0), np.roll(at_ends[:, 0], -1, axis=0)], axis=1)
    for time, sample in solution.shown.items():
        beyond[ends == time] = [*(sample.yields[generators] * sample.state[generators]), -sample.gradient[-1]]
    t, years = inside(rents.edges, rents.fractions), np.diff(np.minimum(rents.edges, market.horizon))
    means = years @ np.abs(flows(t)).mean(axis=1) / market.horizon
    least = [_FEW_HOURS * market.least_capacity] * len(generators) + [_CLEAN * market.mean_load]
    missed = np.abs(at_ends - beyond) / np.maximum(means, HOURS_A_YEAR * np.array(least))
    return np.asarray(missed.max(axis=(1, 2)))


def _levelled(samples: list[Sample]) -> list[Sample]:
    """The mean of a brief element's dispatches in place of each, so that no curve overshoots its jump."""
    names = ("gradient", "yields", "available")
    means = {name: np.mean([getattr(each, name) for each in samples], axis=0) for name in names}
    return [
        each._replace(**means, steepened=0 * each.steepened, yield_slopes=0 * each.yield_slopes)
        for each in samples
    ]
