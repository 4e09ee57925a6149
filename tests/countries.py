"""Invented countries, whose prices come from a stack of plants that shares no code with capexopt."""

import numpy as np
import pandas as pd

COLUMNS = {"generation": {"solar": "solar_mw", "wind": ["onshore_mw", "offshore_mw"]}}
YEARS = pd.DataFrame(
    {
        "year": range(2011, 2017),
        "solar_mw": [1000, 1600, 2400, 3500, 6000, 9000],
        "wind_mw": [4000, 4400, 4800, 5200, 5600, 6000],
        "nuclear_mw": [3000, 3000, 2500, 2000, 1500, 1000],
        "coal_mw": [4000, 4000, 3800, 3600, 3400, 3200],
        "gas_mw": 9000,
        "gas_price": [22, 28, 18, 24, 36, 30],
        "coal_price": [9, 8, 10, 7, 11, 10],
        "carbon_price": [8, 6, 15, 20, 40, 50],
    }
).astype(float)


def stack_price(residual_load, plants):
    """Fifty units of each fuel, from the best to the worst, in order of cost. Nuclear bids below zero."""
    bids, sizes = [np.array([-10.0])], [np.array([0.9 * plants.get("nuclear_mw", 0)])]
    for fuel, carbon, efficiencies in (("coal", 0.34, (0.46, 0.33)), ("gas", 0.2, (0.58, 0.3))):
        if f"{fuel}_mw" in plants:
            cost = plants[f"{fuel}_price"] + carbon * plants.get("carbon_price", 0)
            bids.append(cost / np.linspace(*efficiencies, 50) + 3)
            sizes.append(np.full(50, 0.9 * plants[f"{fuel}_mw"] / 50))
    order = np.argsort(np.concatenate(bids))
    return np.interp(residual_load, np.concatenate(sizes)[order].cumsum(), np.concatenate(bids)[order])


def hours_of(years, every=15):
    """One day in `every` of each year, which keeps the tests quick."""
    random, tables = np.random.default_rng(1), []
    times = pd.date_range(
        f"{years['year'].iloc[0]:.0f}", f"{years['year'].iloc[-1] + 1:.0f}", freq="h", tz="UTC"
    )[:-1]
    times = times[(np.arange(len(times)) // 24) % every == 0]
    for _, plants in years.iterrows():
        t = times[times.year == plants["year"]]
        summer, hour = -np.cos(2 * np.pi * t.day_of_year.to_numpy() / 365), t.hour.to_numpy()
        daily = lambda low, high: np.repeat(random.uniform(low, high, len(t) // 24), 24)  # noqa: B023, E731
        load = 9000 - 700 * summer + 1500 * np.sin((hour - 9) * np.pi / 12) + daily(-600, 600)
        solar = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * (0.55 + 0.2 * summer) * daily(0.5, 1)
        solar, wind = plants["solar_mw"] * solar, plants["wind_mw"] * daily(0.15, 0.85) ** 2
        price = stack_price(load - solar - wind, plants) + random.normal(0, 2, len(t))
        columns = {"load_mw": load, "solar_mw": solar, "onshore_mw": 0.8 * wind, "offshore_mw": 0.2 * wind}
        tables.append(pd.DataFrame({"time": t, **columns, "price": price}))
    return pd.concat(tables, ignore_index=True)
