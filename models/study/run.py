"""The worked study. Run it from the top folder: python models/study/run.py. Its figures are illustrative."""

from pathlib import Path

import pandas as pd

import capexopt

HERE = Path(__file__).parent
GOAL = {"capacity": "80 GW", "year": 2035}
TOLERANCE = 1e-3
SCHEMES = {  # each policy, whose level `design` replaces, and the bounds on that level
    "tax credit": ({"kind": "investment-credit", "share": 0}, (0, "40 %")),
    "contract": ({"kind": "contract-for-difference", "strike": 0, "term": 20}, (40, "60 USD/MWh")),
    "premium": ({"kind": "production-subsidy", "amount": 0, "term": 20}, (0, "20 USD/MWh")),
}


def study():
    """The design of each scheme that just reaches the goal, and their comparison with no policy."""
    market = capexopt.load(HERE / "market.toml")
    designs = {}
    for name, (policy, bounds) in SCHEMES.items():
        case = market.replace({"name": name, "policies": [policy | {"name": name, "end": GOAL["year"]}]})
        designs[name] = capexopt.design(case, {name: bounds}, **GOAL, tolerance=TOLERANCE)
    results = [found.result for found in designs.values()]
    return designs, capexopt.compare(capexopt.solve(market, tolerance=TOLERANCE), *results)


def levels(designs):
    return "\n".join(
        f"{name}: {found.levels[name]:.3g} {found.units[name]}" for name, found in designs.items()
    )


def headline(comparison):
    """Capacity and price, and the discounted accounts in billions."""
    rows = {}
    for name, result in comparison.results.items():
        summary, then = result.summary, result.at(2035).iloc[0]
        later = summary["support_owed"] + summary["payments_after_horizon"]
        cost = summary["public_spending"] - summary["public_receipts"] + later
        rows[name] = {
            "GW 2030": result.at(2030)["capacity_mw"].item() / 1e3,
            "GW 2035": then["capacity_mw"] / 1e3,
            "USD/MWh 2035": then["price_per_mwh"],
            "public cost": cost / 1e9,
            "profit": summary["profit"] / 1e9,
            "consumers' gain": summary["consumer_surplus_change"] / 1e9,
        }
    return pd.DataFrame(rows).T.round(1)


def draw(comparison):
    """The usual figure, with the public's net payments in place of its last panel."""
    figure = comparison.plot()
    panel = figure.axes[-1]
    for line, result in zip(panel.lines, comparison.results.values(), strict=True):
        net = (result.yearly["public_spending"] - result.yearly["public_receipts"]) / 1e9
        line.set_data(net.index + 0.5, net)
        line.set_drawstyle("steps-mid")
    panel.set_title(
        "Net public payments (billion USD/year)", loc="left", size=panel.xaxis.label.get_size() + 1
    )
    panel.relim()
    panel.autoscale(axis="y")
    figure.suptitle("Illustrative: three ways to reach 80 GW by 2035", fontweight="bold")
    return figure


if __name__ == "__main__":
    designs, comparison = study()
    draw(comparison).savefig(HERE.parents[1] / "results" / "study.png", dpi=95)
    print(levels(designs))
    print(headline(comparison).to_string())
