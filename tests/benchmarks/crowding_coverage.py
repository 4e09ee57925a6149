"""How often the 90% interval of `estimate_crowding` holds the crowding that made the history.

Each market is solved once on a fine grid of β. Every noisy history then goes through the product's own
search and verdict, with its trials interpolated from that grid. Run it with the number of histories a row.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter

import capexopt
from capexopt.scenario.plants import Plant
from capexopt.studies.crowding.evidence import Evidence
from capexopt.studies.crowding.trials import Search, Trial
from capexopt.studies.crowding.verdict import verdict_on

TRUTH, LEVEL, SPREAD, TOLERANCE = 60.0, 0.9, 0.2, 1e-4
GRID = TRUTH * np.logspace(-3.2, 3.8, 71)  # it holds TRUTH
PROJECT_MW = 100
GROWING = capexopt.Scenario(
    start_year=2010,
    horizon=15,
    after_horizon="continue",
    discount_rate=0.07,
    price={"kind": "linear", "intercept": "150 EUR/MWh", "slope": "1 EUR/MWh/GW"},
    technology={
        "install_cost": {2010: "1500 EUR/kW", 2025: "800 EUR/kW"},
        "crowding": TRUTH,
        "operating_cost": 5,
        "full_load_hours": 1500,
        "half_life": 20,
    },
    fleet={"kind": "identical", "capacity": "10 GW"},
)
BOOM = {"kind": "production-subsidy", "amount": 40, "term": 10, "start": 2014, "end": 2018}
MARKETS = {
    "growing": GROWING,
    "Nash, boom": GROWING.replace({"game": "nash", "fleet.producers": 4, "policies": [BOOM]}),
}


def correlated(random, years, correlation):
    """Standard normal errors that follow an AR(1) process."""
    shocks = random.standard_normal(years)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def in_proportion(correlation):
    return lambda random, added: added * (1 + SPREAD * correlated(random, len(added), correlation))


def slipping(random, added):
    """Up to half of each year's plants are late, and are counted in the next."""
    late = added * random.uniform(0, 0.5, len(added))
    change = late - 0.25 * added  # the usual delay belongs to the lead time
    return added - change + np.append(0, change[:-1])


NOISES = {
    "independent, 20%": in_proportion(0.0),
    "correlation 0.6": in_proportion(0.6),
    "correlation -0.5": in_proportion(-0.5),
    "the same size every year": lambda random, added: (
        added + random.normal(0, SPREAD * added.mean(), len(added))
    ),
    "whole projects": lambda random, added: PROJECT_MW * random.poisson(added / PROJECT_MW),
    "late plants": slipping,
}


def coverage(scenario, histories):
    years = scenario.start_year + np.arange(int(scenario.horizon))
    evidence = Evidence(Plant(scenario), "added", years, np.zeros(len(years)), ())
    solved = [
        Trial.of(crowding, capexopt.solve(evidence.scenario_with(crowding), tolerance=TOLERANCE), evidence)
        for crowding in GRID
    ]
    built = PchipInterpolator(np.log(GRID), [trial.built for trial in solved], extrapolate=False)

    def interpolated(crowding):
        nearest = solved[np.abs(np.log(GRID / crowding)).argmin()]
        return replace(nearest, crowding=crowding, built=built(np.log(crowding)))

    for name, noisy in NOISES.items():
        random, rows = np.random.default_rng(0), []
        for _ in range(histories):
            observed = np.maximum(noisy(random, built(np.log(TRUTH))), 0)
            search = Search(replace(evidence, observed=observed), interpolated, TOLERANCE)
            low, high, reason = verdict_on(search, search.run(LEVEL))
            rows.append(
                (low <= TRUTH <= high, reason is None, high / low if low else np.inf, len(search.trials))
            )
        covered, pinned, ratio, solves = map(np.array, zip(*rows, strict=True))
        yield {
            "noise": name,
            "covered": covered.mean(),
            "pinned down": pinned.mean(),
            "covered if pinned": covered[pinned].mean(),
            "median high/low": np.median(ratio),
            "most solves": solves.max(),
        }


if __name__ == "__main__":
    for market, scenario in MARKETS.items():
        table = pd.DataFrame(coverage(scenario, int(sys.argv[1]) if sys.argv[1:] else 500))
        print(market, table.round(3).to_string(index=False), "", sep="\n", flush=True)
