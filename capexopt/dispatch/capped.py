"""The carbon price at which a year of hours emits a given amount.

Where two supplies have flat costs, emissions jump at the price that makes them equally dear. Any mix of the
dispatches on both sides of that price is then optimal, and one mix emits the amount.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
from scipy.optimize import brentq

from capexopt.dispatch.auction import Auction, Clearing

_NARROW = 1e-3  # of the reference price: by this the carbon prices of the two mixed dispatches differ


def emitting(
    amount: float,
    missed: float,
    auction: Auction,
    first: Clearing,
    reach: float,
    least: float,
    clear: Callable[[Auction, Clearing], Clearing],
) -> tuple[float, Clearing] | None:
    """The price and its dispatch, if `first` is off by more than the share `missed`, and one is found.

    It is sought within `reach` of the auction's own carbon price, and not below `least`. `first` is the
    auction's dispatch, and `clear(auction, start)` makes the others.
    """
    if not abs(first.emissions - amount) > missed * amount:
        return None
    furthest = max(auction.carbon_price + np.sign(first.emissions - amount) * reach, least)
    tried = {auction.carbon_price: first}

    def excess(price: float) -> float:
        if price not in tried:
            nearest = tried[min(tried, key=lambda other: abs(other - price))]
            tried[price] = clear(replace(auction, carbon_price=price), nearest)
        return tried[price].emissions - amount

    if excess(auction.carbon_price) * excess(furthest) >= 0:
        return None
    brentq(excess, auction.carbon_price, furthest, xtol=_NARROW * auction.reference_price)
    low = max(price for price in tried if excess(price) > 0)
    high = min(price for price in tried if excess(price) <= 0)
    share = excess(low) / (excess(low) - excess(high))
    return low + share * (high - low), _mixed(tried[low], tried[high], share)


def _mixed(one: Clearing, other: Clearing, share: float) -> Clearing:
    numbers = {
        field.name: (1 - share) * getattr(one, field.name) + share * getattr(other, field.name)
        for field in fields(one)
        if isinstance(getattr(one, field.name), float | np.ndarray)
    }
    return replace(one, **numbers)
