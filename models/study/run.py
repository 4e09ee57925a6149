"""The worked study. Run it from the top folder: python models/study/run.py. Its figures are illustrative."""

from pathlib import Path

import numpy as np
import pandas as pd

import capexopt

HERE = Path(__file__).parent
POLICIES = {
    "installation subsidy": {"kind": "install-subsidy", "amount": "200 USD/kW", "end": 2035},
    "production subsidy": {"kind": "production-subsidy", "amount": "12 USD/MWh", "end": 2040},
    "target": {"kind": "capacity-target", "capacity": "85 GW", "year": 2035},
}


def generate_fleet(owners=400, total=40_000):
    sizes = np.random.default_rng(2025).lognormal(0, 1.4, owners)
    names = [f"Owner {k + 1:03d}" for k in range(owners)]
    return pd.DataFrame({"Owner": names, "Capacity (MW)": np.round(sizes * total / sizes.sum(), 1)})


def study():
    market = capexopt.load(HERE / "market.toml")
    cases = [market.replace({"name": name, "policies": [policy]}) for name, policy in POLICIES.items()]
    return capexopt.compare(market, *cases, tolerance=1e-3)


def headline(comparison):
    """Capacity and price in 2035, and the discounted accounts in billions."""
    rows = {}
    for name, result in comparison.results.items():
        then, summary = result.at(10).iloc[0], result.summary
        rows[name] = {
            "GW in 2035": then["capacity_mw"] / 1e3,
            "USD/MWh in 2035": then["price_per_mwh"],
            "public cost": summary["public_spending"] / 1e9,
            "profit": summary["profit"] / 1e9,
            "consumers' gain": summary["consumer_surplus_change"] / 1e9,
        }
    return pd.DataFrame(rows).T.round(1)


if __name__ == "__main__":
    generate_fleet().to_csv(HERE / "owners.csv", index=False, lineterminator="\n")
    comparison = study()
    figure = comparison.plot()
    figure.suptitle("Illustrative: a generated fleet of 400 owners", fontweight="bold")
    figure.savefig(HERE.parents[1] / "results" / "study.png", dpi=95)
    print(headline(comparison).to_string())
