"""Plants abroad that share a country's weather.

Beside a large neighbour, prices fall in the sun by far more than the country's own panels explain. Those
abroad then count as a fleet of fixed size, with the same availability.
"""

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from capexopt.calibration.history import PRICE, History

# Of a technology's own capacity. Seasons of maintenance and of water mimic a smaller fleet.
_LEAST_FLEET = 0.3
_LARGEST_FLEET = 2.0  # mean loads; more would mean that the country's own load hardly moves its price


def fleets_abroad(history: History) -> dict[str, float]:
    """By technology, the MW that would move prices as its weather does beyond the country's own output."""
    hours = history.clearable().dropna(subset=PRICE)
    years, load = hours["year"], history.mean_load
    causes = pd.DataFrame({name: -history.availability(name)[hours.index] for name in history.technologies})
    causes.insert(0, "residual load", history.residual_load()[hours.index] / load, allow_duplicates=True)
    causes -= causes.groupby(years).transform("mean")
    relative_price = hours[PRICE] / hours[PRICE].groupby(years).transform("mean") - 1
    own, *effects = lsq_linear(causes, relative_price, bounds=(0, np.inf), method="bvls").x
    fleets = {
        name: load * min(effect / own, _LARGEST_FLEET) if own > 0 else 0.0
        for name, effect in zip(history.technologies, effects, strict=True)
    }
    return {name: mw for name, mw in fleets.items() if mw > _LEAST_FLEET * history.capacity(name).mean()}
