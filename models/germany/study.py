"""The cases of the German study, and what is measured in each. All assumptions stand at the top."""

from typing import NamedTuple

import numpy as np
from accounts import SAMPLES, accounts, changes

import capexopt

DEMAND_GROWTH = 0.015  # a year
GOAL = 0.70  # solar and wind, as a share of load: 80%, less ten points assumed for hydro and biomass
RENEWABLES = ["solar", "wind"]
OFFSHORE = 0.13  # of each MW of wind, as in the fleet whose output was observed
ONSHORE_COST = {2025: 1439, 2035: 1345, 2045: 1296}  # EUR/kW
OFFSHORE_COST = {2025: 2224, 2035: 2040, 2045: 1940}
ONSHORE_FIXED, OFFSHORE_FIXED = 18, 53  # EUR/kW/year
TURBINE = {  # open-cycle gas, which the market may build as backup; round figures of our own
    "availability": 0.95,
    "install_cost": "600 EUR/kW",
    "fixed_cost": "10 EUR/kW/year",
    "operating_cost": 90,  # gas at its price of 2024, burnt at 41%, and wear
    "intensity": 0.49,
    "lifetime": 25,
    "crowding": {"premium": "20 %", "at": "3 GW/year"},
    "fleet": {"kind": "identical", "capacity": 0},
}
TERM = 20  # years of a contract for difference
HEAD_START = 0.03  # of load: the obligation starts under today's share, as no price brings a plant at once
LARGE_FIRMS = dict.fromkeys(["first", "second", "third"], 0.25)  # shares of solar, wind and batteries
NASH = "few large firms"
SMALL_FIRMS = 25  # in each technology, who share the rest and own nothing else

TOLERANCE = 0.01
SECONDS = 3600  # for one solve
NEAR_ENOUGH = 0.002  # of load: how far from the goal a scheme may end
MOST_TRIALS = 10
LONGEST_STEP = 0.7  # in the logarithm of a level: a trial at most about doubles or halves it


class Search(NamedTuple):
    """Where to look for the level of a scheme."""

    level: float
    slope: float  # of the share in the logarithm of the level


FIRST_SEARCHES = {"contracts": Search(100.0, 0.5), "carbon price": Search(250.0, 0.1)}


def market(calibrated):
    """The calibrated scenario, with growing demand, backup, and a mix of onshore and offshore wind."""

    def mixed(onshore, offshore):
        return (1 - OFFSHORE) * onshore + OFFSHORE * offshore

    install_cost = {year: f"{mixed(cost, OFFSHORE_COST[year])} EUR/kW" for year, cost in ONSHORE_COST.items()}
    return calibrated.replace(
        {
            "price.demand_growth": DEMAND_GROWTH,
            "technologies.turbine": TURBINE,
            "technologies.wind.install_cost": install_cost,
            "technologies.wind.fixed_cost": f"{mixed(ONSHORE_FIXED, OFFSHORE_FIXED)} EUR/kW/year",
        }
    )


def variants(central, weather_files):
    """By name, the changes to the central market. `weather_files` are hours, by a name for their year."""

    def crowding(factor):
        return {
            f"technologies.{name}.crowding.premium": factor * each.crowding.premium
            for name, each in central.technologies.items()
        }

    cheaper = {
        f"technologies.{name}.install_cost": {
            year: 0.8 * cost for year, cost in central.technologies[name].install_cost.items()
        }
        for name in RENEWABLES
    }
    owned = {"game": "nash"}
    for name, each in central.technologies.items():
        large = {} if name == "turbine" else LARGE_FIRMS
        small = {f"{name} {k}": (1 - sum(large.values())) / SMALL_FIRMS for k in range(SMALL_FIRMS)}
        capacities = {firm: share * each.fleet.total for firm, share in (large | small).items()}
        owned[f"technologies.{name}.fleet"] = {
            "kind": "list",
            "capacities": capacities,
            "remaining": each.fleet.remaining,
        }
    return {
        "central": {},
        NASH: owned,
        "half the crowding": crowding(0.5),
        "twice the crowding": crowding(2),
        "plants a fifth cheaper": cheaper,
        "discount rate 4%": {"discount_rate": 0.04},
        "discount rate 8%": {"discount_rate": 0.08},
        **{name: {"price.file": file} for name, file in weather_files.items()},
    }


def share_in(result, year):
    scenario = result.scenario
    load = (
        8760 * scenario.load_mw.mean() * np.exp(scenario.price.demand_growth * (year - scenario.start_year))
    )
    return sum(result.at(year, technology=name)["energy_mwh_per_year"].item() for name in RENEWABLES) / load


def with_scheme(scenario, scheme, level):
    """Each scheme comes on top of today's carbon price, and goes on after the horizon."""
    first, last = scenario.start_year, scenario.start_year + scenario.horizon
    policy = {
        "contracts": {
            "kind": "contract-for-difference",
            "strike": level,
            "term": TERM,
            "technology": RENEWABLES,
        },
        "certificates": {
            "kind": "renewable-share",
            "share": {first: level, last: GOAL},
            "technology": RENEWABLES,
        },
        "carbon price": {"kind": "carbon-price", "amount": {first: 0, last: level}},
    }[scheme]
    return scenario.replace({"policies": [*scenario.policies, policy | {"name": scheme}]})


def solved(scenario):
    return capexopt.solve(scenario, tolerance=TOLERANCE, time_limit=SECONDS)


def reaching_the_goal(scenario, scheme, search):
    """By the secant method, the solve that ends at the goal, and the search as it then stands."""
    level, slope, before = *search, None
    for _ in range(MOST_TRIALS):
        result = solved(with_scheme(scenario, scheme, level))
        missed = share_in(result, scenario.start_year + scenario.horizon) - GOAL
        if before is not None:
            slope = max((missed - before[1]) / np.log(level / before[0]), slope / 4)
        if abs(missed) < NEAR_ENOUGH:
            return result, Search(level, slope)
        before, level = (level, missed), level * np.exp(np.clip(-missed / slope, -LONGEST_STEP, LONGEST_STEP))
    raise capexopt.SolveError(f"{scheme} did not reach the goal in {MOST_TRIALS} trials.")


def measured(result, level):
    last = result.scenario.start_year + result.scenario.horizon
    parts = result.summary["technologies"]
    return {
        "level": level,
        **{f"{name}_gw": own["final_capacity_mw"] / 1e3 for name, own in parts.items()},
        "share": share_in(result, last),
        "mean_price_per_mwh": result.at(np.linspace(0, result.scenario.horizon, SAMPLES))[
            "price_per_mwh"
        ].mean(),
        "emissions_mt": result.summary["emissions_t"] / 1e6,
    }


def cases(scenario, searches, base=None):
    """For each scheme and for none, its measures and its result; and the searches for a market like it.

    Money is in billions, and is the change from the accounts `base`, or else from the unaided market.
    """
    unaided, last = solved(scenario), scenario.start_year + scenario.horizon
    results, levels, searches = {"unaided": unaided}, {"unaided": np.nan}, dict(searches)
    for scheme, search in searches.items():
        results[scheme], searches[scheme] = reaching_the_goal(scenario, scheme, search)
        levels[scheme] = searches[scheme].level
    levels["carbon price"] = results["carbon price"].at(last)["carbon_price_per_t"].item()
    result = solved(
        with_scheme(scenario, "certificates", share_in(unaided, scenario.start_year) - HEAD_START)
    )
    prices = result.policy_prices.query("policy == 'certificates'")
    results["certificates"] = result
    levels["certificates"] = np.interp(
        np.linspace(0, scenario.horizon, SAMPLES), prices["time"], prices["price"]
    ).mean()
    money = {name: accounts(each, name) for name, each in results.items()}
    base = money["unaided"] if base is None else base
    measures = {
        name: measured(each, levels[name]) | changes(money[name], base) for name, each in results.items()
    }
    return measures, results, searches
