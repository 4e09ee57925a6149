"""Generated hours and random auctions, and their dispatch by PIQP from a separate statement of the QP."""

import numpy as np
import piqp
from scipy import sparse

from capexopt.dispatch import Auction, Plant, Supply

MERIT_ORDER = (
    Supply("exports", -12000, 0, -20, 60, 0),
    Supply("hydro", 0, 10000, 0, 40, 0),
    Supply("lignite", 0, 13000, 10, 15, 1.1),
    Supply("gas", 0, 30000, 60, 50, 0.4),
    Supply("imports", 0, 12000, 70, 180, 0),
)


def weather(hours, rng):
    """Load in MW, and the availability of solar and wind."""
    hour = np.arange(hours)
    day = np.sin(2 * np.pi * (hour - 6) / 24)
    fronts = sum(np.sin(2 * np.pi * (hour / period + rng.random())) for period in (37, 101, 233))
    load = 55000 + 9000 * day + 1500 * rng.normal(size=hours)
    solar = np.maximum(day, 0) * rng.uniform(0.15, 0.7, hours // 24 + 1)[hour // 24]
    return load, solar, 0.8 / (1 + np.exp(1 - fronts))


def market(hours=336):
    """A store stands first, so that the plants' order is not the solver's."""
    load, solar, wind = weather(hours, np.random.default_rng(1))
    plants = (
        Plant("battery", 1, 0, None, 4, 0.88),
        Plant("solar", 0, 0, solar),
        Plant("wind", 2, 0, wind),
        Plant("peaker", 95, 0.55, 0.95),
    )
    return Auction(1.5 * load, 0.03, 80, MERIT_ORDER, plants, 70), np.array([15e3, 220e3, 80e3, 4e3])


def random_auction(seed, lengths=(1, 2, 3, 5, 24, 49, 168)):
    """Scarcity, negative prices, flat steps, twins, hours without load and plants without capacity."""
    rng = np.random.default_rng(seed)
    load, solar, wind = weather(rng.choice(lengths), rng)
    load *= rng.choice([0.3, 1, 1, 2])
    idle_hours = rng.random() < 0.2
    if idle_hours:
        load[rng.random(len(load)) < 0.3] = 0
    supplies = []
    for supply in MERIT_ORDER:
        if rng.random() < 0.75:
            must_run = supply.minimum == 0 and not idle_hours and rng.random() < 0.15
            minimum = supply.capacity * rng.choice([0.5, 1]) if must_run else supply.minimum
            spread = supply.spread * (rng.random() < 0.6)
            supplies.append(
                Supply(supply.name, minimum, supply.capacity, supply.cost, spread, supply.intensity)
            )
    plants = [
        Plant(name, bid - rng.choice([0, 0, 40]), intensity, availability)
        for name, bid, intensity, availability in [("s", 0, 0, solar), ("w", 2, 0, wind), ("p", 95, 0.5, 0.9)]
        if rng.random() < 0.75
    ]
    for _ in range(rng.integers(4)):
        bid, duration = rng.choice([0, 1, 5, -30]), rng.choice([0.5, 1, 4, 12, 300])
        plants.append(
            Plant("store", bid, rng.choice([0, 0, 0.1]), None, duration, rng.choice([0.4, 0.88, 1]))
        )
    if plants and rng.random() < 0.3:
        plants.append(plants[rng.integers(len(plants))])
    plants = [plants[k] for k in rng.permutation(len(plants))]
    capacities = rng.choice([0, 1e-6, 10, 3e3, 3e4, 3e4, 2e5], len(plants))
    elasticity = rng.choice([0.005, 0.03, 0.5])
    return Auction(load, elasticity, 80, tuple(supplies), tuple(plants), rng.choice([0, 70])), capacities


def piqp_dispatch(auction, capacities, tolerance=1e-10):
    """Yearly surplus, hourly prices and hourly demand. The QP is in GW."""
    hours, load = len(auction.load), auction.load / 1e3
    same = sparse.eye(hours, format="csr")
    stores = [k for k, plant in enumerate(auction.plants) if plant.duration]
    variables, columns, constant = [], [], 0.0

    def add(lower, upper, cost, curvature, in_market, store=None, in_store=None):
        variables.append([np.broadcast_to(value, hours) for value in (lower, upper, cost, curvature)])
        rows = [in_market * same, *(in_store if k == store else 0 * same for k in stores)]
        columns.append(sparse.vstack(rows))

    price, elasticity = auction.reference_price, auction.elasticity
    steepness = price / (elasticity * np.where(load > 0, load, 1))
    add(0, np.where(load > 0, np.inf, 0), -price * (1 + 1 / elasticity), steepness, -1)
    for supply in auction.supplies:
        lower, upper = supply.minimum / 1e3, supply.capacity / 1e3
        slope = supply.spread / (upper - lower) if upper > lower else 0
        add(lower, upper, supply.cost + auction.carbon_price * supply.intensity - slope * lower, slope, 1)
        constant += hours * slope * max(lower, 0) ** 2 / 2
    for k, (plant, capacity) in enumerate(zip(auction.plants, capacities / 1e3, strict=True)):
        bid = plant.bid + auction.carbon_price * plant.intensity
        if plant.duration:
            add(0, capacity, bid, 0, 1, k, -same)
            add(0, capacity, 0, 0, -1, k, plant.efficiency * same)
            add(0, capacity * plant.duration, 0, 0, 0, k, same[np.roll(np.arange(hours), 1)] - same)
        else:
            add(0, capacity * plant.availability, bid, 0, 1)
    lower, upper, cost, curvature = np.concatenate(variables, axis=1).astype(float)
    balances = sparse.hstack(columns, format="csc")
    balances.eliminate_zeros()
    free = upper - lower > 1e-6  # PIQP needs room between its bounds, so what is below a kW stays put
    x = lower.copy()
    fixed = balances @ np.where(free, 0, x)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 100 * tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
    hessian = sparse.diags(curvature[free], format="csc")
    solver.setup(hessian, cost[free], balances[:, free], -fixed, x_l=lower[free], x_u=upper[free])
    status = solver.solve()
    assert status == piqp.PIQP_SOLVED, status
    x[free] = solver.result.x
    surplus = -1e3 * 8760 / hours * (cost @ x + curvature @ x**2 / 2 + constant)
    return surplus, -solver.result.y[:hours], 1e3 * x[:hours]
