"""Owners who would build while their cohort does not. More cohorts need not show them, if all hide them."""

import numpy as np

from capexopt.checks.valuation import knots_of, order_values, profit_slope
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import ENDS, inside, joined
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer
from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Solution

_CANDIDATES = 300  # in each group; if more of them would build, their cohort does too


def hidden_builders(market: Market, solution: Solution, idle: np.ndarray) -> np.ndarray:
    """Those of the fleet's `idle` producers to whom a first MW is worth its cost at some time."""
    market, fleet, hidden = market.paying(solution.transfers), market.cohorts, np.zeros(len(idle), bool)
    if len(places := fleet.keenest(idle, _CANDIDATES)):
        hidden[places] = (_surplus(market, solution, fleet.only(*places)) > 0).any(axis=(0, 1))
    return hidden


def hidden_orders(market: Market, solution: Solution, least_capacity: float = 0.0) -> float:
    """What the keenest owner would order at the times when no cohort does, as a share of capacity."""
    market, fleet, paths = market.paying(solution.transfers), market.cohorts, solution.paths
    assert paths is not None
    if not (fleet.differ_in_costs or market.scenario.technology.economies_of_scale):
        return 0.0  # the smallest is the keenest, and has a cohort to itself
    keen, edges = fleet.only(*fleet.keenest(fleet.weights > 0, _CANDIDATES)), _edges(market, solution)
    solved, nearest = paths.surplus(market, inside(edges, ENDS)), keen.nearest(paths.cohorts)
    ahead = _surplus(market, solution, keen) - _surplus(market, solution, paths.cohorts)[..., nearest]
    unmet = np.maximum(solved[..., nearest] + ahead, 0).max(axis=-1) * (solved <= 0).all(axis=-1)
    ordered = np.cumsum(unmet.mean(axis=1) * np.diff(edges)) / (2 * market.crowding)
    size = np.maximum(reference_capacity(solution.capacity(edges[1:])), least_capacity)
    return float((market.relevance(edges[1:]) * ordered / size).max())


def _edges(market: Market, solution: Solution) -> np.ndarray:
    return joined(solution.build_rate.x, [market.dates()])


def _surplus(market: Market, solution: Solution, cohorts: Cohorts) -> np.ndarray:
    """At both ends of each element: the value of a MW less its cost, to a producer who orders nothing."""
    edges = _edges(market, solution)

    def producers(t: np.ndarray) -> Producer:
        column = t[..., None]
        own = Holding(market.first_fleet(column, cohorts.sizes), cost_factor=cohorts.cost_factors)
        return Producer(market.conditions(column, cohorts), own, solution.totals(column))

    value = order_values(market, edges, knots_of(market, solution), cohorts, producers)
    return np.asarray(value + profit_slope(producers(inside(edges, ENDS)), "orders"))
