"""The numbers of `Result.yearly`: the flows that the accounts total, summed year by year."""

import numpy as np

from capexopt.result.ledger import Ledger
from capexopt.result.year_sums import market_columns


def yearly_arrays(ledger: Ledger) -> dict[str, np.ndarray]:
    """Each column of the table, under its name in a result's arrays."""
    years, market, solution = ledger.years, ledger.market, ledger.solution
    orders = years.integral(ledger.orders)
    ordered = added = _without_ringing(orders, orders)
    if lead_time := market.plants.lead_time:
        from_pipeline = market.scenario.fleet.pipeline * np.minimum(years.bounds / lead_time, 1)
        added = np.maximum(
            np.diff(from_pipeline + solution.ordered(np.maximum(years.bounds - lead_time, 0))), 0
        )
    columns = market_columns(
        years,
        solution.capacity,
        added_mw=added,
        output=ledger.output,
        price=ledger.price,
        outlay=ledger.investment,
    )
    columns["ordered_mw"] = ordered
    for name in ("investment", "discounted_investment"):
        columns[name] = _without_ringing(columns[name], orders)
    for side, attribute in (("spending", "spent"), ("receipts", "received")):
        paid = [(each.times, getattr(each, attribute)) for each in ledger.public]
        nothing = np.zeros(len(ordered))
        columns[f"public_{side}"] = sum((years.collect(t, money) for t, money in paid), nothing)
        columns[f"discounted_public_{side}"] = sum(
            (years.collect(t, money * years.discount(t)) for t, money in paid), nothing
        )
    return {f"yearly.{name}": column for name, column in columns.items()}


def _without_ringing(amounts: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Orders can ring below zero beside a spell. Such a year's amount goes to the nearest with orders."""
    if not len(busy := np.flatnonzero(orders > 0)):
        return amounts
    year = np.arange(len(orders))
    nearest = busy[np.abs(year[:, None] - busy).argmin(axis=1)]
    return np.bincount(np.where(orders < 0, nearest, year), amounts, len(year))
