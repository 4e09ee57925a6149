"""The prices of constraints as a result lists them, without what the mesh or the grid adds to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import inside
from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Solution
from capexopt.result.data import ONE_OFF
from capexopt.scenario.policies.base import CHANNELS

_RINGING = 0.003  # of a price: the fourth difference at which its polynomial no longer stands for it
_BRIEF = 1 / 50  # of the horizon
_FRACTIONS = np.linspace(0, 1, 9)
_NEXT_TO_NOTHING = 1e-3  # of a price's integral: an element with less may hold only its ringing
_UNRESOLVED = 0.1  # of an element's highest price: no true price is negative, so such a dip shows the error
_GRID_ERROR = 0.1  # of what the two steps beside a date pay: any more is a one-off levy, or a dip


def price_rows(
    market: Market, solution: Solution, times: np.ndarray, parts: Sequence[tuple[Market, Solution]] = ()
) -> list[list[Any]]:
    """The rows of `policy_prices`. A one-off part of a running price goes under its own name.

    `parts` are the technologies of an hourly market.
    """
    rows, currency = [], market.scenario.currency
    for transfer in solution.transfers:
        if not transfer.enforces:
            continue
        if solution.field is not None and transfer.in_force is not None and transfer.on != "installation":
            transfer = _evened_at_dates(market, transfer)
        if transfer.in_force is not None and transfer.in_force[0] < market.horizon:
            start, end = transfer.in_force[0], min(transfer.in_force[1], market.horizon)
            within = np.union1d(times[(times > start) & (times < end)], [start, end])
            t, prices = _price_samples(transfer.flow, within, market.horizon)
            prices = _least_in_a_ban(transfer, t, prices, parts or [(market, solution)])
            unit = (CHANNELS | {"emissions": "money/t"})[transfer.on].replace("money", currency)
            rows += [[transfer.policy, *pair, unit] for pair in zip(t.tolist(), prices.tolist(), strict=True)]
        name = transfer.policy if transfer.in_force is None else f"{transfer.policy} {ONE_OFF}"
        due = [
            (time, amount) for time, amount in transfer.lumps.items() if time <= market.horizon + SAME_TIME
        ]
        rows += [[name, time, amount, f"{currency}/MW"] for time, amount in due]
    return rows


def _least_in_a_ban(
    permit: Transfer, t: np.ndarray, prices: np.ndarray, parts: Sequence[tuple[Market, Solution]]
) -> np.ndarray:
    """Any price that is high enough upholds a ban, so the solver's can be higher than is needed."""
    t, least = np.append(t[:-1], np.nextafter(t[-1:], 0)), []
    for market, solution in parts:
        if (banned := market.bans(t).get(permit.policy)) is None:
            continue
        if solution.paths is not None:
            reach, beta = solution.paths.reach(market, t)
            surplus = (reach * beta).max(axis=1)
        elif (field := solution.field) is not None and field.surplus is not None:
            surplus = PPoly(field.surplus[None], field.times)(t)
        else:
            continue
        least.append(np.where(banned, permit.flow(t) + surplus, prices))
    return np.maximum(np.max(least, axis=0), 0) if least else prices


def _evened_at_dates(market: Market, transfer: Transfer) -> Transfer:
    """A grid's price on capacity, with the steps beside each date at the level of their neighbours.

    Those two share one payment unevenly, so that a steady levy would show a peak and a dip.
    """
    flow: Any = transfer.flow
    edges, levels, lumps = flow.x, flow.c[0].copy(), dict(transfer.lumps)
    for date in market.dates():
        k = int(np.searchsorted(edges, date - SAME_TIME))
        if not 2 <= k <= len(levels) - 2:
            continue
        priced = flow.c[0, k - 2 : k + 2] > 0
        if priced[0] != priced[1] or not priced[3]:  # it starts or ends beside the date, and not on it
            continue
        years = np.diff(edges[k - 1 : k + 2]) * market.inputs(date).per_mw(transfer.on)
        paid = flow.c[0, k - 1 : k + 1] @ years + lumps.get(edges[k], 0.0)
        beside = flow.c[0, [k - 2, k + 1]]
        if (rest := paid - beside @ years) < -_GRID_ERROR * paid:  # a true dip
            continue
        levels[k - 1 : k + 1] = beside
        lumps.pop(edges[k], None)
        if rest > _GRID_ERROR * paid:
            lumps[float(edges[k])] = float(rest)
    return replace(transfer, flow=PPoly(levels[None], edges), lumps=dict(sorted(lumps.items())))


def _price_samples(flow: Any, t: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """A price at the times `t`, but for the brief elements in which it jumps.

    A polynomial rings there. Its integral is right and its values are not, so their two ends stand for them.
    A spell that would so be lost whole gets one row, with the median of its main element.
    """
    values = flow(inside(flow.x, _FRACTIONS))
    bend = np.abs(np.diff(values, 4)).max(axis=1)
    ringing = (bend > _RINGING * np.abs(values).max(axis=1)) & (np.diff(flow.x) < _BRIEF * horizon)
    probe = np.append(t[:-1], np.nextafter(t[-1], 0))
    probe = probe[~ringing[np.searchsorted(flow.x, probe, "right") - 1]]
    change = np.diff(ringing.astype(int))
    ends = np.append(np.nextafter(flow.x[1:-1][change > 0], 0), flow.x[1:-1][change < 0])
    probe = np.union1d(probe, ends[(ends >= t[0]) & (ends < t[-1])])
    unseen = np.setdiff1d(_main_elements(flow), np.searchsorted(flow.x, probe, "right") - 1)
    middles = (flow.x[unseen] + flow.x[unseen + 1]) / 2
    within = (middles > t[0]) & (middles < t[-1])
    prices = np.append(flow(probe), np.median(values[unseen[within]], axis=1))
    shown, first = np.unique(np.round(np.append(probe, middles[within]), 10), return_index=True)
    return shown, np.maximum(prices[first], 0)


def unresolved_prices(flow: Any) -> np.ndarray:
    """The middles of the spells of a price that rings below zero even where it raises the most."""
    main = _main_elements(flow)
    values = flow(inside(flow.x, _FRACTIONS)[main])
    main = main[values.min(axis=1) < -_UNRESOLVED * values.max(axis=1)]
    return np.asarray((flow.x[main] + flow.x[main + 1]) / 2)


def _main_elements(flow: Any) -> np.ndarray:
    """For each spell in which a price is positive, the element with the largest integral."""
    paid = np.diff(flow.antiderivative()(flow.x))
    priced = paid > _NEXT_TO_NOTHING * np.abs(paid).sum()
    spells = np.flatnonzero(np.diff(np.pad(priced, 1))).reshape(-1, 2)
    return np.array([start + paid[start:end].argmax() for start, end in spells], dtype=int)
