"""A small hourly market, and its competitive equilibrium as one QP that shares no code with capexopt."""

import casadi
import numpy as np
import pandas as pd

import capexopt

HOUR = np.arange(24)
LOAD = 1000 + 250 * np.sin((HOUR - 12) * np.pi / 12)
SUN = np.maximum(np.sin((HOUR - 6) * np.pi / 12), 0).round(6) * 0.6
SCENARIO = """
game = "competitive"
horizon = 10
discount_rate = 0.05

[price]
kind = "hourly"
file = "hours.csv"
demand_column = "load"
elasticity = 0.2
reference_price = 80
supply.gas = { capacity = 1500, cost = 10, spread = 140, intensity = 0.4 }

[technologies.solar]
install_cost = "300 EUR/kW"
crowding = 800
depreciation = 0.04
availability = "sun"
fleet = { kind = "list", capacities = { alder = 300, beacon = 100 } }

[technologies.battery]
install_cost = "150 EUR/kW"
crowding = 2000
depreciation = 0.04
operating_cost = 1
duration = 4
efficiency = 0.9
fleet = { kind = "list", capacities = { alder = 20 } }
"""


def small_market(folder):
    times = pd.date_range("2024-06-01", periods=24, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "load": LOAD, "sun": SUN}).to_csv(folder / "hours.csv", index=False)
    (folder / "small.toml").write_text(SCENARIO)
    return capexopt.load(folder / "small.toml")


def planned(subsidy=0.0, carbon_price=0.0, steps=40):
    """Times, and the capacities of solar and battery,
    that maximise surplus less half of the crowding cost.
    """
    dt, opti, welfare = 10 / steps, casadi.Opti(), 0
    rates, standing = opti.variable(2, steps), [casadi.DM([400, 20])]
    opti.subject_to(casadi.vec(rates) >= 0)
    for k in range(steps):
        rate = 100 * rates[:, k]
        standing.append(np.exp(-0.04 * dt) * standing[-1] + np.exp(-0.02 * dt) * dt * rate)
        solar, battery = casadi.vertsplit((standing[-2] + standing[-1]) / 2)
        gas, sun, out, into, stored = (1000 * opti.variable(24) for _ in range(5))
        for amount, most in (
            (gas, 1500),
            (sun, solar * SUN + 1e-6),
            (out, battery),
            (into, battery),
            (stored, 4 * battery),
        ):
            opti.subject_to(amount / 1000 >= 0)
            opti.subject_to((most - amount) / 1000 >= 0)
        opti.subject_to((stored - casadi.vertcat(stored[-1], stored[:-1]) - 0.9 * into + out) / 1000 == 0)
        demand = gas + sun + out - into
        worth = 80 * (1 + 1 / 0.2) * demand - 80 / (0.2 * LOAD) * demand**2 / 2
        cost = (10 + 0.4 * carbon_price) * gas + 140 / 1500 * gas**2 / 2 + out - subsidy * sun
        outlay = 300000 * rate[0] + 800 * rate[0] ** 2 / 2 + 150000 * rate[1] + 2000 * rate[1] ** 2 / 2
        welfare += dt * np.exp(-0.05 * (k + 0.5) * dt) * (365 * casadi.sum1(worth - cost) - outlay)
    opti.minimize(-welfare / 1e6)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    return np.linspace(0, 10, steps + 1), opti.solve().value(casadi.horzcat(*standing))
