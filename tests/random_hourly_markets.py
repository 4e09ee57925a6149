"""Seeded random hourly markets on generated weather, over the ranges that docs/performance.md states."""

import numpy as np
import pandas as pd

import capexopt
from capexopt.scenario.hours import synthetic_year

# By kind: its keys, money/kW, and the first fleet as a share of mean load.
PLANTS = {
    "solar": ({"availability": "solar"}, 500, 0.8),
    "wind": ({"availability": "wind", "operating_cost": 2}, 1300, 0.7),
    "battery": ({"duration": 4, "efficiency": 0.88, "operating_cost": 1}, 600, 0.05),
    "backup": ({"availability": 0.95, "operating_cost": 110, "intensity": 0.55}, 550, 0.1),
}
FIRMS = ("alder", "beacon", "corvid", "dune")


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng([2027, seed])
        self.uniform = self.random.uniform

    def spread(self, low, high):
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def chance(self, probability):
        return self.random.random() < probability

    def one_of(self, *options):
        return options[self.random.integers(len(options))]


def random_hourly_scenario(seed):
    """Hourly scenario number `seed`."""
    draw = Draws(seed)
    load, horizon = draw.spread(10, 3e5), draw.uniform(4, 25)
    game = draw.one_of("competitive", "mean-field", "nash")
    hours = _hours(draw, load)
    price = {
        "kind": "hourly",
        "file": hours,
        "demand_column": "load_mw",
        "elasticity": draw.spread(0.02, 0.4),
        "reference_price": draw.uniform(50, 120),
        "demand_growth": draw.uniform(-0.01, 0.03) if draw.chance(0.5) else 0,
        "supply": _merit_order(draw, load, horizon),
    }
    kinds = [kind for kind in PLANTS if draw.chance(0.35 if kind == "backup" else 0.7)]
    if not {"solar", "wind"} & set(kinds):
        kinds.insert(0, draw.one_of("solar", "wind"))
    technologies = {kind: _technology(draw, kind, load, horizon, game) for kind in kinds}
    if draw.chance(0.12):
        technologies["twin"] = technologies[draw.one_of(*kinds)]
    keys = {
        "name": f"random-hourly-{seed}",
        "start_year": 2025,
        "horizon": horizon,
        "discount_rate": draw.uniform(0.03, 0.12),
        "after_horizon": draw.one_of("stop", "continue"),
        "game": game,
        "price": price,
        "technologies": technologies,
    }
    count = draw.one_of(0, 0, 1, 1, 2, 3)
    makers = draw.random.choice([_carbon_price, _subsidy, _contract, _share, _cap], count, replace=False)
    return capexopt.Scenario(**keys, policies=[make(draw, keys, hours) for make in makers])


def _hours(draw, load):
    """A run of days from a made-up year."""
    year, count = pd.DataFrame(synthetic_year(int(draw.random.integers(1000)))), draw.one_of(24, 48, 168, 336)
    first = 24 * int(draw.random.integers(351))
    hours = year[["load_mw", "solar", "wind"]].iloc[first : first + count].reset_index(drop=True)
    return hours.assign(load_mw=hours["load_mw"] * load / hours["load_mw"].mean())


def _merit_order(draw, load, horizon):
    """It may be flat, too short for the peak, or have so much forced output that prices stay negative."""
    slope, size = draw.one_of(0, 1, 1, 1), load * (draw.uniform(0.5, 0.9) if draw.chance(0.25) else 1.3)
    supply = {
        "coal": {
            "capacity": 0.3 * size,
            "cost": draw.uniform(15, 40),
            "spread": 15 * slope,
            "intensity": 0.9,
        },
        "gas": {"capacity": 0.7 * size, "cost": draw.uniform(45, 90), "spread": 60 * slope, "intensity": 0.4},
    }
    if draw.chance(0.3):
        supply["coal"]["capacity"] = {2025: 0.3 * size, 2025 + int(draw.uniform(2, horizon + 3)): 0}
    if draw.chance(0.4):
        supply["exports"] = {"minimum": -0.2 * load, "capacity": 0, "cost": -20, "spread": 60 * slope}
    if draw.chance(0.15):
        forced = load * draw.uniform(0.4, 0.9)
        supply["nuclear"] = {"minimum": forced, "capacity": 1.1 * forced, "cost": -30, "spread": 40 * slope}
    return supply


def _technology(draw, kind, load, horizon, game):
    own, cost, share = PLANTS[kind]
    cost *= 1000 * (30 if draw.chance(0.08) else draw.spread(0.5, 1.5))  # the dearest never pay
    keys = own | {
        "install_cost": {2025: f"{cost} EUR/MW", 2035: f"{0.7 * cost} EUR/MW"},
        "crowding": cost / load * draw.spread(0.3, 20),
        "fixed_cost": cost * draw.one_of(0, 0.015),
        "fleet": _fleet(draw, 0 if draw.chance(0.2) else load * share * draw.spread(0.1, 2), game),
    }
    if draw.chance(0.6):
        keys["install_cost"] = f"{cost} EUR/MW"
    if kind == "battery":
        keys |= {"duration": draw.one_of(1, 2, 4, 4, 12), "efficiency": draw.uniform(0.7, 0.95)}
    if draw.chance(0.3):
        keys["lifetime"] = draw.uniform(10, 35)
    else:
        keys["depreciation"] = draw.uniform(0.02, 0.08)
    if draw.chance(0.2):
        keys["lead_time"] = draw.uniform(0.3, min(3, horizon / 2))
    return keys


def _fleet(draw, capacity, game):
    if game == "competitive":
        return {"kind": "identical", "capacity": capacity}
    if capacity == 0 or draw.chance(0.3):
        return {"kind": "identical", "capacity": capacity, "producers": round(draw.spread(2, 200))}
    if draw.chance(0.15):
        return {"kind": "exponential", "capacity": capacity, "producers": round(draw.spread(10, 1000))}
    names = draw.random.choice(FIRMS, draw.one_of(2, 2, 3), replace=False).tolist()
    sizes = capacity * draw.random.dirichlet(np.ones(len(names)))
    return {"kind": "list", "capacities": dict(zip(names, sizes.tolist(), strict=True))}


def _renewable(draw, keys):
    return draw.one_of(*(name for name in ("solar", "wind") if name in keys["technologies"]))


def _year(draw, keys, low, high):
    return 2025 + keys["horizon"] * draw.uniform(low, high)


def _carbon_price(draw, keys, hours):
    first = draw.uniform(10, 100)
    return {"kind": "carbon-price", "amount": draw.one_of(first, {2025: first, 2040: 2.5 * first})}


def _subsidy(draw, keys, hours):
    """Without a term it lowers bids, so that prices turn negative whenever its plants set them."""
    policy = {
        "kind": "production-subsidy",
        "technology": _renewable(draw, keys),
        "amount": draw.uniform(5, 60),
    }
    return policy | ({"end": _year(draw, keys, 0.3, 0.9)} if draw.chance(0.5) else {})


def _contract(draw, keys, hours):
    policy = {"kind": "contract-for-difference", "technology": _renewable(draw, keys)}
    policy |= {"strike": draw.uniform(40, 110), "end": _year(draw, keys, 0.2, 0.8)}
    return policy | ({"term": draw.uniform(5, 20)} if draw.chance(0.7) else {})


def _share(draw, keys, hours):
    """It starts after the longest lead time, or has a buyout."""
    policy = {"kind": "renewable-share", "start": _year(draw, keys, 0.55, 0.8)}
    most = 0.8 if "wind" in keys["technologies"] else 0.25  # the sun of a winter's day meets little more
    policy["share"] = most * draw.uniform(0.3, 1)
    if draw.chance(0.6):
        policy |= {"buyout": draw.uniform(20, 200), "start": _year(draw, keys, 0, 0.5)}
    return policy


def _cap(draw, keys, hours):
    """From loose to a twentieth of what gas alone would emit."""
    limit = 8760 * hours["load_mw"].mean() * 0.4 * draw.spread(0.05, 1.2)
    return {"kind": "emissions-cap", "limit": limit, "start": _year(draw, keys, 0, 0.7)}
