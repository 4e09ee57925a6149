"""An hourly market as a PyPSA network that HiGHS solves. It imports nothing of capexopt.

HiGHS is far slower on a QP of this size than on an LP, so demand and the merit order are cut in steps.
"""

import logging
from itertools import pairwise

import numpy as np
import pandas as pd
import pypsa

DEMAND_PRICES = (-20, 40, 80, 120, 180, 260, 400, 700, 1300)  # money/MWh: finer where more hours lie


def optimum(periods, steps):
    """The last period's capacities. `periods` maps each first year to its market; see `hourly_speed.year_of`.

    With several, a plant that is built in one period serves the later ones too, and pays its yearly cost.
    """
    logging.disable(logging.WARNING)
    network, years = pypsa.Network(), list(periods)
    first, hours = periods[years[0]], range(len(periods[years[0]]["load"]))
    several = len(years) > 1
    network.set_snapshots(pd.MultiIndex.from_product([years, hours]) if several else hours)
    network.snapshot_weightings[["objective", "generators"]] = 8760 / len(hours)
    if several:
        network.investment_periods = years
        length, since = years[1] - years[0], np.array(years) - years[0]
        network.investment_period_weightings["years"] = length
        network.investment_period_weightings["objective"] = length * np.exp(-first["discount_rate"] * since)

    network.add("Bus", "zone")
    load = np.concatenate([market["load"] for market in periods.values()])
    _add_demand(network, pd.Series(load, network.snapshots), first, steps)
    for name in first["supplies"]:
        by_period = pd.DataFrame([market["supplies"][name] for market in periods.values()])
        _add_supply(
            network,
            name,
            by_period.loc[by_period.index.repeat(len(hours))].set_axis(network.snapshots),
            steps,
        )
    for year, market in periods.items():
        for name, plant in market["plants"].items():
            _add_plant(network, f"{name} {year}", plant, year if several else 0)
    status, condition = network.optimize(
        solver_name="highs", multi_investment_periods=several, log_to_console=False, io_api="direct"
    )
    if status != "ok":
        raise RuntimeError(f"HiGHS ended with {condition}")
    built = pd.concat([network.generators.p_nom_opt, network.storage_units.p_nom_opt])
    return {name: float(sum(built[f"{name} {year}"] for year in years)) for name in first["plants"]}


def _add_demand(network, load, market, steps):
    """The load at the lowest price, less steps that are given up as the price rises."""
    elasticity, reference = market["elasticity"], market["reference_price"]
    coarse = [*DEMAND_PRICES, reference * (1 + 1 / elasticity)]
    prices = np.interp(np.linspace(0, len(coarse) - 1, steps * len(coarse) // 2), range(len(coarse)), coarse)
    network.add("Load", "demand", bus="zone", p_set=load * (1 - elasticity * (prices[0] / reference - 1)))
    for k, (low, high) in enumerate(pairwise(prices)):
        size, cost = load.max() * elasticity * (high - low) / reference, (low + high) / 2
        network.add(
            "Generator", f"saved {k}", bus="zone", p_nom=size, p_max_pu=load / load.max(), marginal_cost=cost
        )


def _add_supply(network, name, supply, steps):
    width = (supply["capacity"] - supply["minimum"]) / steps
    if not width.any():
        return
    network.add("Load", name, bus="zone", p_set=-supply["minimum"])
    for k in range(steps):
        cost = supply["cost"] + supply["spread"] * (k + 0.5) / steps
        network.add(
            "Generator",
            f"{name} {k}",
            bus="zone",
            p_nom=width.max(),
            p_max_pu=width / width.max(),
            marginal_cost=cost,
        )


def _add_plant(network, name, plant, year):
    keys = {"bus": "zone", "p_nom_extendable": True, "build_year": year}
    keys |= {"capital_cost": plant["yearly_cost"], "marginal_cost": plant["bid"]}
    if plant["duration"]:
        keys |= {"max_hours": plant["duration"], "efficiency_store": plant["efficiency"]}
        network.add(
            "StorageUnit", name, cyclic_state_of_charge=True, cyclic_state_of_charge_per_period=True, **keys
        )
    else:
        network.add(
            "Generator", name, p_max_pu=np.resize(plant["availability"], len(network.snapshots)), **keys
        )
