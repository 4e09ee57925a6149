"""The flows of energy and money within the horizon, which the accounts and the yearly table sum."""

from typing import Any, NamedTuple

import numpy as np

from capexopt.checks.valuation import knots_of
from capexopt.equations.conditions import Transfer
from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Solution
from capexopt.result.after_horizon import after_horizon
from capexopt.result.year_sums import Years


class PublicMoney(NamedTuple):
    """Sums that a policy pays to producers and takes from them, each at its time."""

    policy: str
    times: np.ndarray
    spent: np.ndarray
    received: np.ndarray


class Ledger:
    """Flows are totals over all producers, a year, at `years.times`."""

    def __init__(self, market: Market, solution: Solution, more_knots: Any = ()) -> None:
        self.market, self.solution = market, solution
        knots = np.append(knots_of(market, solution), more_knots)
        self._sample_between(knots)
        if len(turns := self._turns()):
            self._sample_between(np.append(knots, turns))
        now, own = self.producer.now, self.producer.own
        self.price = self.producer.price[:, 0]
        self.output = self.summed(now.hours * own.capacity)
        self.orders = self.summed(own.build_rate)
        self.operating_cost = self.summed((now.hours * now.operating_cost + now.fixed_cost) * own.capacity)
        self.investment = self.summed(self.producer.install_cost * own.build_rate)
        self.installer_rent = self.summed(self.producer.beta * self.producer.building * own.build_rate / 2)
        paid = zip(market.transfers, self.producer.amounts, self.producer.receipts, strict=True)
        self.public = [self._public_money(each, *map(self.summed, money)) for each, *money in paid]
        self.later = after_horizon(market, solution) if market.continues else None

    def _sample_between(self, knots: np.ndarray) -> None:
        self.years = Years(self.market.horizon, self.market.discount_rate, knots)
        self.producer, self.counts = self.solution.as_reported(self.market, self.years.times)

    def _turns(self) -> np.ndarray:
        """When a policy turns from paying to taking, or back. Spending and receipts have a kink there."""
        t, found = self.years.times, [np.empty(0)]
        for transfer, paid in zip(self.market.transfers, self.producer.receipts, strict=True):
            if not transfer.enforces:
                flow = self.summed(paid)
                k = np.flatnonzero(flow[:-1] * flow[1:] < 0)
                found.append(t[k] + (t[k + 1] - t[k]) * flow[k] / (flow[k] - flow[k + 1]))
        return np.concatenate(found)

    def summed(self, by_cohort: Any) -> np.ndarray:
        return np.broadcast_to(by_cohort, (len(self.years.times), len(self.counts))) @ self.counts

    def discounted(self, flow: np.ndarray) -> float:
        return float(self.years.weights * self.years.discount(self.years.times) @ flow)

    def _public_money(self, transfer: Transfer, level: np.ndarray, flow: np.ndarray) -> PublicMoney:
        """Its `level` says which way money goes, as a build rate can ring below zero."""
        lumps = {
            time: amount for time, amount in transfer.lumps.items() if time <= self.market.horizon + SAME_TIME
        }
        dates, paths = np.array(list(lumps), float), self.solution.paths
        standing = self.solution.capacity(dates)
        if transfer.owners is not None and paths is not None:
            standing = paths.capacity(dates) @ (paths.cohorts.weights * paths.cohorts.among(transfer.owners))
        times = np.append(self.years.times, dates)
        amounts = np.append(
            self.years.weights * flow, transfer.sign * np.array(list(lumps.values())) * standing
        )
        is_spent = np.append(level, amounts[len(level) :]) > 0
        if transfer.enforces or transfer.only_takes:  # or rounding would show as a flow the other way
            is_spent = np.full(len(amounts), amounts @ self.years.discount(times) > 0)
        return PublicMoney(
            transfer.policy, times, np.where(is_spent, amounts, 0), np.where(is_spent, 0, -amounts)
        )
