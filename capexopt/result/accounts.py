"""Who pays whom, in money of time 0, from the reported totals."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.checks.valuation import quadrature, subdivided
from capexopt.equations.market import Market
from capexopt.equations.solution import Solution


def accounts(market: Market, solution: Solution, baseline: PPoly | None) -> dict[str, Any]:
    """`baseline` is capacity without any policy, or None if this is that case."""
    edges = solution.capacity.x
    for curve in (baseline, *(transfer.flow for transfer in market.transfers)):
        edges = np.union1d(edges, getattr(curve, "x", []))
    t, weights = quadrature(subdivided(edges, 2))
    x, rate, now = solution.capacity(t), solution.build_rate(t), market.conditions(t)
    present = weights * np.exp(-market.discount_rate * t)

    def total(flow: Any) -> float:
        return float(np.sum(present * flow))

    spending: dict[str, float] = defaultdict(float)
    receipts: dict[str, float] = defaultdict(float)
    for transfer in market.transfers:
        if transfer.on == "price":  # consumers pay this one, through the price
            continue
        paid = transfer.sign * market.per_mw(transfer.on) * transfer.flow(t)
        paid = paid * (rate if transfer.on == "installation" else x)
        once = transfer.sign * sum(
            amount * float(solution.capacity(time)) * np.exp(-market.discount_rate * time)
            for time, amount in transfer.lumps.items()
        )
        if transfer.enforces:  # one way only; rounding in the price must not show as a flow the other way
            parts = [total(paid) + once]
        else:
            parts = [total(np.maximum(paid, 0)), total(np.minimum(paid, 0))]
        spending[transfer.policy] += float(max(*parts, 0))
        receipts[transfer.policy] += abs(float(min(*parts, 0)))

    revenue = total(market.hours * market.market_price(t, x) * x)
    running = total(market.hours * now.operating_cost * x)
    investment = total((now.install_cost + market.crowding * rate) * rate)
    spent, received = sum(spending.values(), 0.0), sum(receipts.values(), 0.0)
    surplus = 0.0
    if baseline is not None:
        before = baseline(t)
        gained = _area_between(market, t, before, x) + market.price(before, now) * before
        surplus = total(market.hours * gained) - revenue
    return {
        "built_mw": float(np.sum(weights * rate)),
        "energy_mwh": float(market.hours * np.sum(weights * x)),
        "discounted_energy_mwh": total(market.hours * x),
        "revenue": revenue,
        "operating_cost": running,
        "investment": investment,
        "public_spending": spent,
        "public_receipts": received,
        "profit": revenue - running - investment + spent - received,
        "installer_rent": total(market.crowding / 2 * rate**2),
        "consumer_surplus_change": surplus,
        "public_spending_by_policy": dict(spending),
        "public_receipts_by_policy": dict(receipts),
    }


def _area_between(market: Market, t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """∫ P dX from `low` to `high`, at each time."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    price = market.price(
        low[..., None] + (high - low)[..., None] * (nodes + 1) / 2, market.conditions(t[..., None])
    )
    return (high - low) * (price @ weights) / 2
