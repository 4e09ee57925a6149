"""What the first fleet and the plants ordered by the horizon go on to get, in money of time 0."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from capexopt.checks.valuation import knots_of, quadrature
from capexopt.equations.ages import Window
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import joined
from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Solution


class AfterHorizon(NamedTuple):
    """Payments are by policy, and net of what it takes. The three add up to what those plants are worth."""

    earned: float  # in the market, less operating costs
    for_a_term: Counter[str]
    without_a_term: Counter[str]

    def summary(self) -> dict[str, float]:
        return {
            "value_after_horizon": self.earned,
            "support_owed": float(self.for_a_term.total()),
            "payments_after_horizon": float(self.without_a_term.total()),
        }


def after_horizon(market: Market, solution: Solution) -> AfterHorizon:
    windows = [market.plants, *market.vintages]
    ends = [market.horizon + each.lead_time + life for each in windows for life in (0, each.life)]
    edges = joined(np.array([market.horizon, market.end]), [knots_of(market, solution), ends])
    t, weights = (each.ravel() for each in quadrature(edges))
    producer, counts = solution.as_reported(market, t)
    present = weights * np.exp(-market.discount_rate * t)
    plants = _all_standing(market, solution, t)
    paid = {True: Counter[str](), False: Counter[str]()}
    for transfer, amount in zip(market.transfers, producer.amounts, strict=True):
        if transfer.on == "installation":
            continue
        covered = _standing(market, solution, transfer.vintage, t) if transfer.vintage else plants
        money = present @ (amount * covered) @ counts + _one_off(market, solution, transfer)
        paid[transfer.vintage is not None].update({transfer.policy: float(money)})
    return AfterHorizon(float(present @ (producer.rent * plants) @ counts), paid[True], paid[False])


def _standing(market: Market, solution: Solution, window: Window, t: np.ndarray) -> Any:
    """By time and cohort, the MW in a window that were ordered by the horizon."""

    def ageless(times: np.ndarray) -> np.ndarray:
        return solution.capacity(times) if solution.paths is None else solution.paths.ageless(times[:, 0])

    count = 1 if solution.paths is None else len(solution.paths.cohorts)
    return window.ordered_by(market.horizon).standing(ageless, t[:, None]) + np.zeros(count)


def _all_standing(market: Market, solution: Solution, t: np.ndarray) -> np.ndarray:
    paths, column = solution.paths, t[:, None]
    first = market.unavoidable(column) if paths is None else market.first_fleet(column, paths.cohorts.sizes)
    return np.asarray(first + _standing(market, solution, market.plants, t))


def _one_off(market: Market, solution: Solution, transfer: Transfer) -> float:
    later = {time: amount for time, amount in transfer.lumps.items() if time > market.horizon + SAME_TIME}
    if not later:
        return 0.0
    dates, counts = np.array(list(later)), np.ones(1)
    if solution.paths is not None:
        cohorts = solution.paths.cohorts
        counts = cohorts.weights * (1 if transfer.owners is None else cohorts.among(transfer.owners))
    present = transfer.sign * np.array(list(later.values())) * np.exp(-market.discount_rate * dates)
    return float(present @ _all_standing(market, solution, dates) @ counts)
