"""Seeded random scenarios over the ranges that docs/performance.md states."""

import numpy as np

import capexopt
from capexopt.equations.market import Market
from capexopt.equations.steady_state import steady_state


def draw(seed, noisy=None):
    """Scenario number `seed`. Every ninth one is noisy, unless `noisy` says otherwise."""
    random = np.random.default_rng([2026, seed])

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    noisy = seed % 9 == 0 if noisy is None else noisy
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
    return capexopt.Scenario(**keys)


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
    if "year" not in policy and random.random() < 0.5:
        policy["start"], policy["end"] = sorted(horizon * u(0, 1.1, 2))
    return policy
