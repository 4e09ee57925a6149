"""A horizon cut into years, and the sums over them that capacity, building and the price alone determine."""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.checks.valuation import quadrature
from capexopt.equations.curves import subdivided
from capexopt.equations.market import SAME_TIME

_ROUNDING = 1e-9  # of the largest capacity; a smaller remainder is no closure


class Years:
    """Year k runs from time k up to time k + 1. The last one ends with the horizon, and includes it."""

    def __init__(self, horizon: float, discount_rate: float, breaks: np.ndarray) -> None:
        """`breaks` are the times at which a flow may jump or bend."""
        self.bounds = np.append(np.arange(0.0, horizon - SAME_TIME), horizon)
        self.discount_rate = discount_rate
        edges = np.union1d(self.bounds, np.clip(breaks, 0, horizon))
        times, weights = quadrature(subdivided(edges, 2))
        self.times = times.ravel()  # flows are given at these
        self.weights = weights.ravel()

    def discount(self, times: Any) -> np.ndarray:
        return np.exp(-self.discount_rate * times)

    def collect(self, times: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The sum of the amounts that fall in each year."""
        year = np.searchsorted(self.bounds[1:-1], times, "right")
        return np.bincount(year, amounts, minlength=len(self.bounds) - 1)

    def integral(self, flow: np.ndarray) -> np.ndarray:
        """∫ flow dt over each year."""
        return self.collect(self.times, self.weights * flow)


def market_columns(
    years: Years,
    capacity: PPoly,
    *,
    added_mw: np.ndarray,
    output: np.ndarray,
    price: np.ndarray,
    outlay: np.ndarray,
) -> dict[str, np.ndarray]:
    """`added_mw` is by year. The flows of MWh and of money invested, and the price, are at `years.times`."""
    standing = np.maximum(capacity(years.bounds), 0)
    closed_mw = added_mw - np.diff(standing)
    closed_mw[np.abs(closed_mw) < _ROUNDING * standing.max()] = 0.0
    energy = np.maximum(years.integral(output), 0)
    mean_price = years.integral(price) / np.diff(years.bounds)  # stands in a year without output
    np.divide(years.integral(price * output), energy, out=mean_price, where=energy > 0)
    return {
        "start_time": years.bounds[:-1],
        "end_time": years.bounds[1:],
        "capacity_mw": standing[1:],
        "added_mw": added_mw,
        "closed_mw": closed_mw,
        "ordered_mw": added_mw,
        "energy_mwh": energy,
        "price_per_mwh": mean_price,
        "investment": years.integral(outlay),
        "discounted_investment": years.integral(outlay * years.discount(years.times)),
    }
