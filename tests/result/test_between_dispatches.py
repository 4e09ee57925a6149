"""Figures that an hourly result joins between its dispatches, against sums over fresh ones."""

import numpy as np
import pytest
from hourly_markets import small_market
from markets import policy

import capexopt
from capexopt.methods import hourly
from capexopt.methods.hourly import TOLERANCE
from capexopt.solving.hourly import prepare_hourly
from capexopt.solving.settings import Settings

SUPPLY = {
    "coal": {"capacity": 1400, "cost": 25, "intensity": 1.0},
    "gas": {"capacity": 1400, "cost": 50, "intensity": 0.4},
}
SWITCH = 25 / 0.6  # the carbon price at which both cost the same


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    changes = {"horizon": 5, "price.supply": SUPPLY, "technologies.battery": None}
    return small_market(tmp_path_factory.mktemp("hourly")).replace(changes)


def quadrature(*edges):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@pytest.mark.parametrize("year", [0.2, 2.6, 4.0, 4.9])
def test_emissions_follow_a_switch_from_coal_to_gas(market, year):
    tax = policy("carbon-price", amount={0: 0, 5: 5 * SWITCH / year})
    result = capexopt.solve(market.replace({"policies": [tax]}))
    t, weights = quadrature(0, year, 5)
    emitted = np.array([8760 * result.hours(time).eval("coal_mw + 0.4 * gas_mw").mean() for time in t])
    paid = weights * np.exp(-0.05 * t) @ (emitted * SWITCH * t / year)
    assert result.summary["emissions_t"] == pytest.approx(weights @ emitted, rel=2 * TOLERANCE)
    assert result.summary["supply_carbon_receipts"] == pytest.approx(paid, rel=2 * TOLERANCE)
    path = result.at(np.linspace(0, 5, 2001))["emissions_t_per_year"]
    assert [path.min(), path.max()] == pytest.approx([emitted.min(), emitted.max()], abs=0.02 * emitted.max())


@pytest.mark.parametrize("year", [2.77, 4.0])
def test_the_accounts_follow_a_technology_that_takes_over_from_coal(market, year):
    costs = {"install_cost": 3e5, "crowding": 800, "depreciation": 0.04, "operating_cost": 50}
    gas = costs | {"availability": 1, "intensity": 0.4, "fleet": {"kind": "identical", "capacity": 500}}
    tax = policy("carbon-price", amount={0: 0, 5: 5 * SWITCH / year})
    result = capexopt.solve(
        market.replace({"price.supply.gas": None, "technologies.gas": gas, "policies": [tax]})
    )
    t, weights = quadrature(0, year, 5)
    hours = [result.hours(time) for time in t]
    energy, sales, coal = (
        np.array([8760 * each.eval(flow).mean() for each in hours])
        for flow in ("gas_mw", "gas_mw * price_per_mwh", "coal_mw")
    )
    own, discounted = result.summary["technologies"]["gas"], weights * np.exp(-0.05 * t)
    assert (own["energy_mwh"], own["revenue"]) == pytest.approx(
        (weights @ energy, discounted @ sales), rel=2 * TOLERANCE
    )
    paid = discounted @ (coal * SWITCH * t / year)
    assert result.summary["supply_carbon_receipts"] == pytest.approx(paid, rel=0.01)


@pytest.mark.parametrize("last_tax", [44, 48])
def test_a_cap_holds_until_a_rising_tax_takes_over(market, last_tax):
    """Until then, its price makes coal and gas equally dear."""
    policies = [policy("carbon-price", amount={0: 0, 5: last_tax}), policy("emissions-cap", limit=6e6)]
    result, year = capexopt.solve(market.replace({"policies": policies})), 5 * SWITCH / last_tax
    t, weights = quadrature(0, year - 0.5, year, 5)
    emitted = np.array([8760 * result.hours(time).eval("coal_mw + 0.4 * gas_mw").mean() for time in t])
    assert emitted.max() < 1.02 * 6e6
    assert result.summary["emissions_t"] == pytest.approx(6e6 * year + weights[-8:] @ emitted[-8:], rel=0.01)
    assert result.at(t[t < year])["carbon_price_per_t"].to_numpy() == pytest.approx(SWITCH, abs=2)


@pytest.mark.parametrize(("amount", "is_noted"), [(0, False), (0.1, True), (30, False)])
def test_a_comparison_says_if_a_difference_is_near_the_error_of_its_solves(market, amount, is_noted):
    market = market.replace({"price.supply.coal.spread": 100, "price.supply.gas": None})
    subsidy = policy("production-subsidy", amount=amount)
    notes = capexopt.compare(market, market.replace({"policies": [subsidy] if amount else []})).notes
    assert any("in emissions and consumers' surplus that the error" in note for note in notes) == is_noted


def test_the_path_is_right_two_months_from_a_switch_on_a_long_horizon(market):
    tax = policy("carbon-price", amount={0: 0, 30: 30 * SWITCH / 3.3})
    result, times = capexopt.solve(market.replace({"horizon": 30, "policies": [tax]})), [3.15, 3.45]
    emitted = [8760 * result.hours(time).eval("coal_mw + 0.4 * gas_mw").mean() for time in times]
    assert result.at(times)["emissions_t_per_year"].tolist() == pytest.approx(emitted, rel=0.02)


def test_an_emitter_that_never_runs_costs_no_dispatches(market):
    oil = {"capacity": 500, "cost": 300, "intensity": 0.8}
    supply = {"hydro": {"capacity": 1500, "cost": 10, "spread": 140}, "oil": oil}
    solution = hourly.solve(prepare_hourly(market.replace({"price.supply": supply}), Settings()))
    assert solution.reported.edges.tolist() == solution.rents.edges.tolist()
