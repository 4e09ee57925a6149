"""How far random markets at the default tolerance lie from the same at a tighter one, in default tolerances.

Usage: python tests/benchmarks/accuracy.py --wide 100 --hourly 100 --first 10000 --out FILE.csv

This is no cross-check, as both solves have one method. It shows whether a tolerance means what it says.
"""

import sys
from pathlib import Path

import numpy as np

import capexopt
from capexopt.equations.hourly import HourlyMarket
from capexopt.equations.scales import reference_capacity
from capexopt.methods.hourly import TOLERANCE
from capexopt.solving.cut_off import UNTIMED

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks import campaign
from random_markets import draw, family_of

ERRORS = ("capacity", "accounts", "yearly_energy", "yearly_price")
COLUMNS = ("seed", "family", "game", "outcome", *ERRORS)
ACCOUNTS = ("revenue", "operating_cost", "investment", "public_spending", "public_receipts", "profit")
TIGHTER = 8  # leaves the second solve's own error at an eighth of what is measured
FEW_HOURS = 876  # a year's energy is measured against at least so many hours of the least capacity


def compared(seed, seconds):
    scenario = draw(seed)
    row = {"seed": seed, "family": family_of(seed), "game": scenario.game, "outcome": "not solved"}
    try:
        usual = capexopt.solve(scenario, time_limit=seconds)
        if any(UNTIMED in note for note in usual.notes):  # the result says that another solve may differ
            return row | {"outcome": "untimed cycles"}
        tolerance = usual.checks.loc["exploitability", "tolerance"]
        row["outcome"] = "not solved more tightly"
        tight = capexopt.solve(scenario, tolerance=tolerance / TIGHTER, time_limit=seconds)
    except capexopt.CapexoptError:
        return row
    found = {name: float(f"{error / tolerance:.3g}") for name, error in errors(usual, tight).items()}
    return row | found | {"outcome": "compared"}


def errors(usual, tight):
    """Capacity's is as a tolerance defines it. The others are shares of the largest of their kind."""
    scenario = tight.scenario
    names = list(scenario.technologies) if scenario.is_hourly else [None]
    least = HourlyMarket(scenario, TOLERANCE).least_capacity if scenario.is_hourly else 0.0
    times = np.linspace(0, scenario.horizon, 401)
    capacity, energy = [], []
    for name in names:
        ours, theirs = (each.at(times, name)["capacity_mw"].to_numpy() for each in (usual, tight))
        capacity.append((np.abs(ours - theirs) / np.maximum(reference_capacity(theirs), least)).max())
        rows = tight.yearly["technology"] == name if name else slice(None)
        energy.append(_gap(*(each.yearly["energy_mwh"][rows] for each in (usual, tight)), least * FEW_HOURS))
    return {
        "capacity": max(capacity),
        "accounts": _gap(*([each.summary[key] for key in ACCOUNTS] for each in (usual, tight))),
        "yearly_energy": max(energy),
        "yearly_price": _gap(*(each.yearly["price_per_mwh"] for each in (usual, tight))),
    }


def _gap(ours, theirs, least=0.0):
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    size = np.nanmax(np.abs(theirs), initial=max(least, np.finfo(float).tiny))
    return np.nanmax(np.abs(ours - theirs), initial=0) / size


def report(table):
    """Print the figures that docs/performance.md gives."""
    print(table.value_counts(["family", "outcome"], sort=False).to_string())
    found = table[table["outcome"] == "compared"].groupby("family")[list(ERRORS)]
    print(found.quantile([0.5, 0.9, 1]).to_string())
    print("above one tolerance:", found.agg(lambda errors: (errors > 1).sum()).to_string(), sep="\n")


if __name__ == "__main__":
    report(campaign.run(*campaign.arguments(__doc__), job=compared, columns=COLUMNS))
