"""Where an hourly market is dispatched: the times along its path, and the days that give a first guess."""

from itertools import pairwise

import numpy as np

from capexopt.checks.hourly import changes_between, misvalued_technologies, standards_missed
from capexopt.equations.curves import inside, subdivided
from capexopt.equations.hourly import HourlyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.market import as_dates
from capexopt.equations.rents import Rents
from capexopt.mesh.radau import rule
from capexopt.scenario.policies.renewable_share import RenewableShare

RADAU = rule(3).nodes
GAUSS = (np.polynomial.legendre.leggauss(3)[0] + 1) / 2
_TAIL_GROWTH = 1.8  # of each element after the horizon over the one before
_AT_FAULT = 0.1  # of the largest fault: an element with more is cut
_MISVALUED = 0.25  # the same, of the largest miss of a technology whose marginal value is off
_MOST_PARTS = 3  # into which an element is cut at once, as the bend in it may yet move
_FAR_OFF = 3  # tolerances: if capacity changed by less, elements are only halved
_SAMPLES, _SAMPLE_HOURS = 18, 48  # enough days for a first guess, and for when a horizon distorts building
_PEAKS = (0.5, 0.8, 0.95, 0.99)  # quantiles, beyond which the sample should have as much energy as the year


def other_fractions(fractions: np.ndarray) -> np.ndarray:
    """The solver has dispatches at one set of fractions of each element, and its check at the other."""
    return GAUSS if fractions is RADAU else RADAU


def rent_edges(market: HourlyMarket, dates: np.ndarray, longest: float) -> np.ndarray:
    """Elements of at most `longest` years between the dates, and ever longer ones after the horizon."""
    edges = [dates]
    for start, end in pairwise(dates):
        if start < market.horizon:
            edges.append(np.linspace(start, end, int(np.ceil((end - start) / longest - 0.2)) + 1)[1:-1])
    step, time = longest, market.horizon
    while time + 2 * step < market.end:
        step, time = _TAIL_GROWTH * step, time + step
        if np.abs(dates - time).min() > step / 4:
            edges.append(np.array([time]))
    return as_dates(np.concatenate(edges), market.end)


def halved_where_shares_bind(
    market: HourlyMarket, edges: np.ndarray, solution: HourlySolution | None
) -> np.ndarray:
    """A share fixes capacity, so its price follows the curvature of yields in time, and needs more times."""
    t, binds = inside(edges, np.linspace(0, 1, 9)), np.zeros(len(edges) - 1, int)
    for transfer in solution.transfers if solution else ():
        if transfer.policy in market.of_kind(RenewableShare):
            binds |= (transfer.flow(t) > 0).any(axis=1) & (edges[:-1] < market.horizon)
    return as_dates(subdivided(edges, 1 + binds), market.end)


def cut_where_at_fault(solution: HourlySolution, with_fresh: HourlySolution, tolerance: float) -> np.ndarray:
    """Finer edges, where the fresh dispatches differ from the solver's so much that a check fails."""
    edges, missed = solution.rents.edges, _margins_missed(solution, with_fresh.rents)
    parts = np.where(standards_missed(solution, tolerance), _MOST_PARTS, 1)
    for k in misvalued_technologies(solution, tolerance):  # even where nobody builds, so no capacity moves
        parts = np.maximum(parts, np.where(missed[k] >= _MISVALUED * missed[k].max(), _MOST_PARTS, 1))
    changes = changes_between(solution, with_fresh, inside(edges, np.linspace(0, 1, 9))).max(axis=-1)
    if changes.max() > tolerance or (parts == 1).all():
        count = _MOST_PARTS if changes.max() > _FAR_OFF * tolerance else 2
        parts = np.maximum(parts, np.where(_moves_capacity(missed, changes), count, 1))
    return as_dates(subdivided(edges, parts), solution.market.end)


def _margins_missed(solution: HourlySolution, fresh: Rents) -> np.ndarray:
    """By technology and element: what the solver's margins miss over it, as a share of the cost of a MW."""
    rents, t = solution.rents, inside(fresh.edges, fresh.fractions)
    local, found, state = rents.at(t), fresh.at(t), list(np.moveaxis(solution.state(t), -1, 0))
    rates = []
    for k, market in enumerate(solution.market.markets):
        missed = np.abs(found.at_state(k, state) - local.at_state(k, state))
        if market.game.market_power:
            power = solution.market_power(k, rents, t)
            found_power, local_power = (power(each.at(t[..., None])) for each in (fresh, rents))
            missed += np.abs(found_power + found.bend(k, state) - local_power - local.bend(k, state))
        rates.append((missed / market.costs(t).install_cost).mean(axis=1))
    return np.asarray(np.array(rates) * np.diff(rents.edges) * solution.market.relevance(t[:, 0]))


def _moves_capacity(missed: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The elements in which margins are missed and capacity changes. Both are by technology and element."""
    # Building looks ahead, so an element also answers for the change before it.
    moved = np.maximum(changes, np.pad(changes[:, :-1], [(0, 0), (1, 0)]))
    largest = missed.max(axis=1, keepdims=True)
    fault = (moved * missed / np.where(largest > 0, largest, 1)).max(axis=0)
    at_fault = fault >= _AT_FAULT * fault.max()
    at_fault[changes.max(axis=0).argmax()] = True
    return np.asarray(at_fault)


def sample_of_hours(market: HourlyMarket) -> np.ndarray:
    """Runs of days that together are like the year, or all hours if they are few.

    Each is the one that best mends the sample's means: of load, of the weather, and of the peaks and troughs
    of the load that the weather leaves, in which stores and backup earn their rents.
    """
    scenario = market.scenario
    hour = np.arange(len(scenario.load_mw))
    if len(hour) < 2 * _SAMPLES * _SAMPLE_HOURS:
        return hour
    available = map(scenario.availability, scenario.technologies)
    weather = [each for each in available if isinstance(each, np.ndarray)]
    series = [each / np.mean(each) for each in (scenario.load_mw, *weather) if np.any(each)]
    left = series[0] - sum(series[1:]) / max(len(weather), 1)
    series += [np.maximum(side - np.quantile(side, q), 0) for side in (left, -left) for q in _PEAKS]
    runs = hour[: len(hour) // _SAMPLE_HOURS * _SAMPLE_HOURS].reshape(-1, _SAMPLE_HOURS)
    excess = np.transpose([each[runs].mean(axis=1) / each.mean() - 1 for each in series if each.any()])
    chosen = np.linspace(0, len(runs), _SAMPLES, endpoint=False).astype(int)
    for place in [*range(_SAMPLES)] * 2:
        others = np.delete(chosen, place)
        misfit = np.linalg.norm(excess[others].sum(axis=0) + excess, axis=1)
        misfit[others] = np.inf
        chosen[place] = misfit.argmin()
    return runs[np.sort(chosen)].ravel()
