"""Seeded random scenarios over the ranges that docs/performance.md states.

Each family of markets has its own range of seeds, so a seed alone names a market.
"""

from functools import partial

import numpy as np

import capexopt
from capexopt.equations.market import Market
from capexopt.equations.steady_state import steady_state

FAMILY_SIZE = 1_000_000
FIRST_SEEDS = {"basic": 0, "wide": FAMILY_SIZE, "hourly": 2 * FAMILY_SIZE}


def family_of(seed):
    return list(FIRST_SEEDS)[seed // FAMILY_SIZE]


def draw(seed):
    """Scenario number `seed`."""
    if family_of(seed) == "hourly":
        from random_hourly_markets import random_hourly_scenario

        return random_hourly_scenario(seed)
    keys, steady = _basic(seed)
    if family_of(seed) == "wide":
        _widen(np.random.default_rng([2027, seed]), keys, steady)
    return capexopt.Scenario(**keys)


def _spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _basic(seed):
    """The keys of a market like the paper's, and its steady capacity. Every ninth one is noisy."""
    random = np.random.default_rng([2026, seed])
    spread, noisy = partial(_spread, random), seed % 9 == 0
    size = spread(1e-3, 1e6) / 5e4  # as a multiple of the paper's market
    horizon = spread(0.5, 60) if random.random() < 0.4 else random.uniform(5, 60)
    crowding = spread(0.01, 1000) / size  # drawn for a market of the paper's size, and scaled with it
    price = {"kind": "inverse", "revenue": 6.5e6 * size * spread(0.5, 2)}
    if random.random() < 0.5:
        price = {"kind": "linear", "intercept": 500 * spread(0.5, 2), "slope": 0.01 / size}
    wear = {"depreciation": 0} if random.random() < 0.12 else {"half_life": spread(3, 100)}
    keys = {
        "name": f"random-{seed}",
        "horizon": horizon,
        "discount_rate": 0 if random.random() < 0.08 else random.uniform(0, 0.25),
        "price": price,
        "technology": {
            "install_cost": f"{spread(500, 2500)} USD/kW",
            "crowding": crowding,
            "operating_cost": random.uniform(5, 30),
            "full_load_hours": random.uniform(1500, 4000),
            **wear,
        },
        "fleet": {"kind": "identical", "capacity": 5e4 * size},
    }
    steady = steady_state(Market(capexopt.Scenario(**keys))) or 5e4 * size
    start = steady * spread(0.01, 10)
    keys["game"] = "mean-field" if noisy else random.choice(["competitive", "mean-field", "nash"])
    keys["fleet"]["capacity"] = start
    if keys["game"] != "competitive":
        count, kind = round(spread(2, 10_000)), random.choice(["identical", "exponential", "list"])
        keys["fleet"] = {"kind": kind, "capacity": start, "producers": count}
        if kind == "list":
            sizes = random.lognormal(0, random.uniform(0.3, 2), count)
            keys["fleet"] = {"kind": kind, "capacities": sizes * start / sizes.sum()}
    if keys["game"] == "competitive" and random.random() < 0.3:
        keys["technology"]["crowding"] *= size  # unscaled, a small market settles within minutes
    if noisy:
        keys["technology"]["volatility"] = random.uniform(0.02, 0.8)
    if random.random() < 0.25:
        keys["price"]["demand_growth"] = random.uniform(-0.01, 0.04)
    if random.random() < 0.5:
        keys["policies"] = [_policy(random, horizon, steady) for _ in range(random.choice([1, 1, 2, 3]))]
    return keys, steady


def _policy(random, horizon, steady):
    u = random.uniform
    policy = [
        {"kind": "install-subsidy", "amount": u(-2e5, 4e5)},
        {"kind": "production-subsidy", "amount": u(-20, 40)},
        {"kind": "capacity-payment", "amount": u(0, 8e4)},
        {"kind": "carbon-price", "amount": u(0, 100), "intensity": 0.4},
        {"kind": "capacity-cap", "limit": steady * u(0.4, 1.2)},
        {"kind": "build-limit", "limit": steady * u(0.01, 0.4)},
        {"kind": "capacity-target", "capacity": steady * u(0.5, 1.5), "year": horizon * u(0.1, 1)},
    ][random.integers(7)]
    return policy if "year" in policy else _with_window(random, horizon, policy)


def _with_window(random, horizon, policy):
    if random.random() < 0.5:
        policy["start"], policy["end"] = sorted(horizon * random.uniform(0, 1.1, 2))
    return policy


def _widen(random, keys, steady):
    """Add to a basic market a random choice of all that its game can honour."""
    technology, u = keys["technology"], random.uniform
    noisy = "volatility" in technology
    if random.random() < 0.4:
        technology["fixed_cost"] = u(2e3, 5e4)
    if random.random() < 0.2:
        technology["learning_rate"] = u(0.03, 0.25)
        technology["experience"] = steady * _spread(random, 0.3, 30)
    if not noisy:
        _add_ages(random, keys, steady)
    if not noisy and keys["game"] != "competitive":
        _add_unequal_owners(random, keys, steady)
    if random.random() < 0.5:
        support = [
            {"kind": "investment-credit", "share": u(0.05, 0.5)},
            {"kind": "contract-for-difference", "strike": _break_even(keys) * u(0.8, 1.4)},
            {"kind": "production-subsidy", "amount": u(5, 40)},
        ][random.integers(3)]
        if not noisy and "share" not in support and random.random() < 0.7:
            support["term"] = u(2, 20)
        keys["policies"] = [*keys.get("policies", []), _with_window(random, keys["horizon"], support)]
    if random.random() < 0.35:
        keys["after_horizon"], keys["discount_rate"] = "continue", max(keys["discount_rate"], 0.03)
        if noisy and keys["price"]["kind"] == "linear":  # or expected losses would outgrow the discounting
            technology["volatility"] = min(technology["volatility"], 0.9 * keys["discount_rate"] ** 0.5)


def _add_ages(random, keys, steady):
    technology, fleet, u = keys["technology"], keys["fleet"], random.uniform
    if random.random() < 0.4:
        technology["lifetime"] = u(8, 40)
    if random.random() < 0.35:
        technology["lead_time"] = min(u(0.25, 5), keys["horizon"] / 3)
        if random.random() < 0.5:
            fleet["pipeline"] = steady * u(0.01, 0.3)
    if random.random() < 0.15:
        fleet["remaining"] = {0: 1, u(1, 8): u(0.6, 1), u(10, 30): 0}


def _add_unequal_owners(random, keys, steady):
    fleet, u = keys["fleet"], random.uniform
    if random.random() < 0.35:
        count = round(_spread(random, 2, 60))
        total = fleet.pop("capacity") if "capacity" in fleet else fleet["capacities"].sum()
        fleet.pop("producers", None)
        sizes = random.lognormal(0, 1, count)
        fleet |= {"kind": "list", "capacities": sizes * total / sizes.sum()}
        costs, rates = [(True, False), (False, True), (True, True)][random.integers(3)]
        if costs:
            fleet["cost_factors"] = u(0.8, 1.25, count)
        if rates:
            fleet["discount_rates"] = max(keys["discount_rate"], 0.04) * u(0.75, 1.4, count)
    if random.random() < 0.2:
        keys["technology"]["economies_of_scale"] = {
            "size": steady * _spread(random, 0.02, 1),
            "install_cost": u(0, 0.1),
            "crowding": u(0, 0.3),
        }


def _break_even(keys):
    """About the price at which a plant pays for itself. A strike far from it would mean nothing or a rush."""
    technology = keys["technology"]
    wear = np.log(2) / technology.get("half_life", np.inf) + 1 / technology.get("lifetime", np.inf)
    install_cost = 1e3 * float(technology["install_cost"].split()[0])
    yearly = install_cost * max(keys["discount_rate"] + wear, 0.04) + technology.get("fixed_cost", 0)
    return technology["operating_cost"] + yearly / technology["full_load_hours"]
