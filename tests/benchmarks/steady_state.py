"""The hourly market's steady state against PyPSA with HiGHS.

Install both first (`pip install pypsa highspy`); they are no dependency of capexopt. In a market that never
changes, competition with next to no crowding ends at the planner's optimum, where a MW costs
(r + δ)·α a year. PyPSA gets that cost, and demand and the merit order as steps, so that it solves an LP.
"""

import logging
import time
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pypsa

import capexopt
from capexopt.scenario.hours import synthetic_year

RESULTS = Path(__file__).parents[2] / "results" / "steady_state.csv"
RATE, WEAR, ELASTICITY, REFERENCE = 0.06, 0.08, 0.1, 80.0
GAS = {"capacity": 60_000, "cost": 70.0, "spread": 120.0}
COSTS = {"solar": 450e3, "wind": 1100e3, "battery": 350e3}  # money/MW
CROWDING, DURATION, EFFICIENCY = 2.0, 4, 0.9
STEPS = 60  # of the merit order, and of demand
AGREEMENT = 0.02


def by_capexopt(hours, folder):
    hours.to_csv(folder / "hours.csv")
    kinds = {name: {"availability": name} for name in ("solar", "wind")}
    kinds["battery"] = {"duration": DURATION, "efficiency": EFFICIENCY}
    common = {"crowding": CROWDING, "depreciation": WEAR, "fleet": {"kind": "identical", "capacity": 1000}}
    price = {"kind": "hourly", "file": str(folder / "hours.csv"), "demand_column": "load_mw"}
    scenario = capexopt.Scenario(
        horizon=30,
        discount_rate=RATE,
        after_horizon="continue",
        price=price | {"elasticity": ELASTICITY, "reference_price": REFERENCE, "supply": {"gas": GAS}},
        technologies={
            name: kinds[name] | common | {"install_cost": f"{cost} EUR/MW"} for name, cost in COSTS.items()
        },
    )
    result = capexopt.solve(scenario)
    return pd.Series({name: result.at(30, name)["capacity_mw"].iloc[0] for name in COSTS})


def by_pypsa(hours, capacities):
    """`capacities` only set the little crowding that replacing worn plants brings."""
    network, middles = pypsa.Network(), (np.arange(STEPS) + 0.5) / STEPS
    network.set_snapshots(range(len(hours)))
    network.snapshot_weightings[["objective", "generators"]] = 8760 / len(hours)
    network.add("Bus", "zone")
    load = hours["load_mw"].to_numpy()
    most = load * (1 + ELASTICITY)  # at a price of zero
    network.add("Load", "demand", bus="zone", p_set=most)
    prices = np.append(np.linspace(0, 300, STEPS + 1), REFERENCE * (1 + 1 / ELASTICITY))
    for k, middle in enumerate(middles):
        cost = GAS["cost"] + GAS["spread"] * middle
        network.add("Generator", f"gas {k}", bus="zone", p_nom=GAS["capacity"] / STEPS, marginal_cost=cost)
    for k, (low, high) in enumerate(pairwise(prices)):
        given_up = load * ELASTICITY * (high - low) / REFERENCE
        size = given_up.max()
        network.add(
            "Generator",
            f"saved {k}",
            bus="zone",
            p_nom=size,
            p_max_pu=given_up / size,
            marginal_cost=(low + high) / 2,
        )
    yearly = {
        name: (RATE + WEAR) * (cost + CROWDING * WEAR * capacities[name]) for name, cost in COSTS.items()
    }
    built = {"bus": "zone", "p_nom_extendable": True}
    for name in ("solar", "wind"):
        network.add("Generator", name, p_max_pu=hours[name].to_numpy(), capital_cost=yearly[name], **built)
    store = {"max_hours": DURATION, "efficiency_store": EFFICIENCY, "cyclic_state_of_charge": True}
    network.add("StorageUnit", "battery", capital_cost=yearly["battery"], **store, **built)
    network.optimize(solver_name="highs", log_to_console=False)
    return pd.concat([network.generators.p_nom_opt, network.storage_units.p_nom_opt])[list(COSTS)]


def main():
    logging.disable(logging.WARNING)
    year = pd.DataFrame(synthetic_year(1))
    hours = year[np.arange(len(year)) // 48 % 26 == 0][["load_mw", "solar", "wind"]]  # two days in every 52
    hours.index = pd.date_range("2025-01-01", periods=len(hours), freq="h", tz="UTC", name="time")
    with TemporaryDirectory() as folder:
        started = time.perf_counter()
        ours = by_capexopt(hours, Path(folder))
    print(f"capexopt took {time.perf_counter() - started:.0f} s on {len(hours)} hours")
    table = pd.DataFrame({"capexopt_mw": ours, "pypsa_mw": by_pypsa(hours, ours)}).rename_axis("technology")
    table["relative_difference"] = table["capexopt_mw"] / table["pypsa_mw"] - 1
    print(table)
    table.to_csv(RESULTS, float_format="%.6g")
    if not (table["relative_difference"].abs() < AGREEMENT).all():
        raise SystemExit("The steady states differ.")


if __name__ == "__main__":
    main()
