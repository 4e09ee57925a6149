"""What must hold of any answer, with no reference value: with plants and owners, noise, and hours.

The same properties of the paper's own market are tested beside its methods.
"""

import numpy as np
import pandas as pd
import pytest
from hourly_markets import LOAD, SUN
from markets import capacity, policy, solved

import capexopt

TIMES = [1.5, 3, 5, 8]
MONEY = ("revenue", "operating_cost", "investment", "public_spending", "public_receipts", "profit")
HOURLY = 2 * 2e-3  # two answers, each within the default tolerance
SETTINGS = {"plants": {"tolerance": 1e-4}, "noise": {"method": "iteration", "tolerance": 0.02}, "hourly": {}}


def plants(mw=1.0, money=1.0, currency="EUR"):
    """Two unequal owners of plants that wait and close. `mw` and `money` multiply sizes and prices."""
    return capexopt.Scenario(
        horizon=10,
        discount_rate=0.07,
        game="nash",
        price={"kind": "linear", "intercept": 300 * money, "slope": 0.004 * money / mw},
        technology={
            "install_cost": f"{700 * money} {currency}/kW",
            "crowding": 20 * money / mw,
            "operating_cost": 10 * money,
            "fixed_cost": 1e4 * money,
            "full_load_hours": 2500,
            "lifetime": 7,
            "lead_time": 1,
            "learning_rate": 0.1,
            "experience": 8e4 * mw,
        },
        fleet={
            "kind": "list",
            "capacities": [2e4 * mw, 1e4 * mw],
            "cost_factors": [1, 0.9],
            "pipeline": 2e3 * mw,
        },
        policies=[
            policy("contract-for-difference", name="contract", strike=150 * money, term=3, end=2),
            policy("investment-credit", name="credit", share=0.2, start=4),
        ],
    )


def noise(mw=1.0, money=1.0, currency="EUR"):
    return capexopt.Scenario(
        horizon=10,
        discount_rate=0.1,
        price={"kind": "inverse", "revenue": 6.5e6 * mw * money},
        technology={
            "install_cost": f"{1400 * money} {currency}/kW",
            "crowding": 5 * money / mw,
            "operating_cost": 15 * money,
            "full_load_hours": 3000,
            "half_life": 10,
            "volatility": 0.3,
        },
        fleet={"kind": "exponential", "capacity": 3e4 * mw, "producers": 11},
    )


def hourly(mw=1.0, money=1.0, currency="EUR", parts=1):
    """Solar and a battery over one day, each split into `parts` equal technologies."""

    def technology(install_cost, crowding, standing):
        return {
            "install_cost": f"{install_cost * money} {currency}/kW",
            "crowding": parts * crowding * money / mw,
            "depreciation": 0.04,
            "fleet": {"kind": "identical", "capacity": standing * mw / parts},
        }

    kinds = {
        "solar": technology(300, 800, 400) | {"availability": "sun"},
        "battery": technology(150, 2000, 20) | {"duration": 4, "efficiency": 0.9, "operating_cost": money},
    }
    gas = {"capacity": 1500 * mw, "cost": 10 * money, "spread": 140 * money, "intensity": 0.4}
    return capexopt.Scenario(
        horizon=10,
        discount_rate=0.05,
        price={
            "kind": "hourly",
            "file": pd.DataFrame({"load": LOAD * mw, "sun": SUN}),
            "demand_column": "load",
            "elasticity": 0.2,
            "reference_price": 80 * money,
            "supply": {"gas": gas},
        },
        technologies={name + "_b" * part: keys for name, keys in kinds.items() for part in range(parts)},
    )


def paths(result, times=TIMES):
    """Capacity by time, in a row for each technology."""
    if not result.scenario.is_hourly:
        return capacity(result, *times)
    return np.array([result.at(times, name)["capacity_mw"] for name in result.scenario.technologies])


def accuracy(result):
    return 2 * result.checks.loc["exploitability", "tolerance"]


def money_of(result):
    return np.array([result.summary[key] for key in MONEY])


@pytest.mark.parametrize(
    ("market", "mw", "money"),
    [(plants, 1e-5, 2e4), (noise, 1e-5, 2e4), (hourly, 1e-3, 2e4), (hourly, 1e3, 0.01)],
)
def test_other_units_and_another_currency_change_nothing(market, mw, money):
    settings = SETTINGS[market.__name__]
    usual, other = solved(market(), **settings), capexopt.solve(market(mw, money, "IDR"), **settings)
    assert (usual.summary["currency"], other.summary["currency"]) == ("EUR", "IDR")
    assert paths(other) / mw == pytest.approx(paths(usual), rel=accuracy(usual))
    assert money_of(other) / (mw * money) == pytest.approx(money_of(usual), rel=accuracy(usual))


def test_two_halves_with_twice_the_crowding_are_one_technology():
    whole, halves = solved(hourly()), capexopt.solve(hourly(parts=2))
    assert 2 * paths(halves) == pytest.approx(np.repeat(paths(whole), 2, axis=0), rel=HOURLY)
    assert money_of(halves) == pytest.approx(money_of(whole), rel=HOURLY)
    for column in ("price_per_mwh", "emissions_t_per_year"):
        assert halves.at(TIMES)[column].to_numpy() == pytest.approx(whole.at(TIMES)[column], rel=HOURLY)


def gaps_to_competition(market, fleets, counts, **settings):
    """For each number of equal Nash owners, the largest relative gap in capacity."""
    competitive = paths(solved(market, **settings))
    games = [market.replace({"game": "nash"} | {f"{key}.producers": n for key in fleets}) for n in counts]
    return [np.abs(paths(capexopt.solve(game, **settings)) / competitive - 1).max() for game in games]


def test_nash_tends_to_competition_with_plants_learning_and_support():
    market = plants().replace({"game": "competitive", "fleet": {"kind": "identical", "capacity": 3e4}})
    few, many = gaps_to_competition(market, ["fleet"], [30, 300], tolerance=1e-5)
    assert few / many == pytest.approx(10, rel=0.1)


def test_nash_tends_to_competition_hour_by_hour():
    fleets = ["technologies.solar.fleet", "technologies.battery.fleet"]
    few, more, many = gaps_to_competition(hourly(), fleets, [3, 30, 3000])
    assert few > 4 * more > 4 * HOURLY > 4 * many


@pytest.mark.parametrize("market", [plants, noise, hourly])
def test_limits_that_do_not_bind_have_no_price_and_change_nothing(market):
    scenario, settings = market(), SETTINGS[market.__name__]
    free = solved(scenario, **settings)
    path = free.trajectory
    slack = [
        policy("capacity-cap", limit=1.1 * path["capacity_mw"].max(), start=2),
        policy("build-limit", limit=3 * path["build_rate_mw_per_year"].max()),
        policy("capacity-target", capacity=0.9 * capacity(free, 6)[0], year=6),
    ]
    if scenario.is_hourly:
        slack.append(policy("emissions-cap", limit=1.1 * path["emissions_t_per_year"].max()))
        slack.append(policy("renewable-share", share=0.05))
    limited = capexopt.solve(scenario.replace({"policies": [*scenario.policies, *slack]}), **settings)
    prices = limited.policy_prices
    assert set(prices["policy"]) == {each["kind"] for each in slack}
    assert not prices["price"].any()
    assert paths(limited) == pytest.approx(paths(free), rel=accuracy(free))
    assert money_of(limited) == pytest.approx(money_of(free), rel=accuracy(free))


def test_the_accounts_of_plants_are_the_sums_of_their_reported_paths():
    result = solved(plants().replace({"fleet.cost_factors": None}), **SETTINGS["plants"])
    step = 1e-3
    t = np.arange(step / 2, 10, step)
    x, rate, price = result.at(t)[["capacity_mw", "build_rate_mw_per_year", "price_per_mwh"]].to_numpy().T
    ordered = step * (np.cumsum(rate) - rate / 2)
    investment = (7e5 * (1 + ordered / 8e4) ** np.log2(0.9) + 20 * rate) * rate
    until, since = (np.interp(np.clip(t - age, 0, 2), [0, *t], [0, *ordered]) for age in (1, 4))
    contract, credit = 2500 * (150 - price) * (until - since), 0.2 * investment * (t > 4)
    revenue, running = 2500 * price * x, (2500 * 10 + 1e4) * x
    spent, received = np.maximum(contract, 0) + credit, np.maximum(-contract, 0)
    flows = [revenue, running, investment, spent, received, revenue - running - investment + spent - received]
    assert min(spent.sum(), received.sum()) > 0
    assert money_of(result) == pytest.approx(flows @ (step * np.exp(-0.07 * t)), rel=2e-4)


def test_the_hourly_accounts_are_the_sums_of_the_hours():
    result = solved(hourly())
    nodes, weights = np.polynomial.legendre.leggauss(12)
    sums = []
    for t in 5 * (nodes + 1):
        hours = result.hours(t)
        price, demand = hours["price_per_mwh"], hours["demand_mw"]
        paid_to_technologies = price @ (demand - hours["gas_mw"])
        surplus = (80 * (1 + 1 / 0.2) - price) @ demand / 2
        sums.append(365 * np.exp(-0.05 * t) * np.array([paid_to_technologies, surplus]))
    summary = result.summary
    assert [summary["revenue"], summary["consumer_surplus"]] == pytest.approx(5 * weights @ sums, rel=HOURLY)
    for key in MONEY:
        assert sum(each[key] for each in summary["technologies"].values()) == pytest.approx(summary[key])
