"""The numbers of `Result.yearly`: the flows that the accounts total, summed year by year."""

from typing import NamedTuple

import numpy as np

from capexopt.equations.market import Market, Transfer
from capexopt.equations.solution import Solution
from capexopt.result.year_sums import Years, market_columns


class _Payments(NamedTuple):
    """Sums of money, each at its time."""

    times: np.ndarray
    amounts: np.ndarray


def yearly_arrays(market: Market, solution: Solution) -> dict[str, np.ndarray]:
    """Each column of the table, under its name in a result's arrays."""
    meshes = [getattr(transfer.flow, "x", []) for transfer in market.transfers]
    breaks = np.concatenate([solution.capacity.x, market.dates(), *meshes])
    years = Years(market.horizon, market.discount_rate, breaks)
    t = years.times
    capacity = solution.capacity(t)
    rate = solution.build_rate(t)
    columns = market_columns(
        years,
        solution.capacity,
        added=rate,
        output=market.hours * capacity,
        price=market.market_price(t, capacity),
        outlay=(market.conditions(t).install_cost + market.crowding * rate) * rate,
    )
    columns |= _public_money(market, solution, years)
    return {f"yearly.{name}": column for name, column in columns.items()}


def _public_money(market: Market, solution: Solution, years: Years) -> dict[str, np.ndarray]:
    names = ("public_spending", "public_receipts", "discounted_public_spending", "discounted_public_receipts")
    columns = {name: np.zeros(len(years.bounds) - 1) for name in names}
    for transfer in market.transfers:
        if transfer.on == "price":  # consumers pay this one, through the price
            continue
        times, amounts = _to_producers(market, solution, transfer, years)
        discount = years.discount(times)
        is_spent = amounts > 0
        if transfer.enforces:  # a constraint's price goes one way only, as in the accounts
            is_spent = np.full(len(amounts), amounts @ discount > 0)
        sides = {"spending": np.where(is_spent, amounts, 0), "receipts": np.where(is_spent, 0, -amounts)}
        for side, money in sides.items():
            columns[f"public_{side}"] += years.collect(times, money)
            columns[f"discounted_public_{side}"] += years.collect(times, money * discount)
    return columns


def _to_producers(market: Market, solution: Solution, transfer: Transfer, years: Years) -> _Payments:
    """What a transfer pays around each quadrature point, and then its one-off payments."""
    paid_on = solution.build_rate if transfer.on == "installation" else solution.capacity
    running = years.weights * market.per_mw(transfer.on) * transfer.flow(years.times) * paid_on(years.times)
    dates = np.array(list(transfer.lumps), float)
    once = np.array(list(transfer.lumps.values())) * solution.capacity(dates)
    return _Payments(np.append(years.times, dates), transfer.sign * np.append(running, once))
