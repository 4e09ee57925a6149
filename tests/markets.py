"""The paper's markets, for every test."""

import runpy
from functools import cache
from pathlib import Path

import capexopt

ROOT = Path(__file__).parents[1]
LINEAR = {"kind": "linear", "intercept": "500 USD/MWh", "slope": "0.01 USD/MWh/MW"}
INVERSE = {"kind": "inverse", "revenue": "6.5e6 USD/hour"}
FIVE = {"kind": "list", "capacities": [1000, 2000, 4000, 8000, 15000]}
EXPONENTIAL = {"kind": "exponential", "capacity": "30 GW", "producers": 11}
BLOCKS = runpy.run_path(str(ROOT / "models" / "blocks.py"))


def paper(price=INVERSE, horizon=20, **changes):
    """The paper's parameters. In `changes`, a double underscore stands for the dot in a key."""
    scenario = capexopt.Scenario(
        horizon=horizon,
        discount_rate=0.1,
        price=price,
        technology={
            "install_cost": "1400 USD/kW",
            "crowding": 0.2,
            "operating_cost": "15 USD/MWh",
            "full_load_hours": 3000,
            "half_life": 10,
        },
        fleet={"kind": "identical", "capacity": "30 GW"},
    )
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


def noisy(price=LINEAR, volatility=0.4, **changes):
    return paper(price, 10, **{"fleet": EXPONENTIAL, "technology__volatility": volatility, **changes})


def real(**changes):
    """A European solar market in calendar years, with falling costs and growing demand."""
    scenario = capexopt.Scenario(
        horizon=20,
        discount_rate=0.07,
        start_year=2025,
        price={"kind": "inverse", "revenue": "3.2e6 EUR/hour", "demand_growth": 0.025},
        technology={
            "install_cost": {2025: "900 EUR/kW", 2035: "650 EUR/kW"},
            "crowding": 25,
            "operating_cost": 5,
            "full_load_hours": 1900,
            "depreciation": 0.03,
        },
        fleet={"kind": "identical", "capacity": "40 GW"},
    )
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


def policy(kind, **keys):
    return {"kind": kind, **keys}


solved = cache(capexopt.solve)


def capacity(result, *times):
    return result.at(times)["capacity_mw"].to_numpy()
