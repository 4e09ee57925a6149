"""Figures that an hourly result joins between its dispatches, against sums over fresh ones."""

import numpy as np
import pytest
from hourly_markets import small_market
from markets import policy

import capexopt
from capexopt.methods.hourly import TOLERANCE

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


@pytest.mark.parametrize(("amount", "is_noted"), [(0, False), (0.1, True), (30, False)])
def test_a_comparison_says_if_a_difference_is_near_the_error_of_its_solves(market, amount, is_noted):
    market = market.replace({"price.supply.coal.spread": 100, "price.supply.gas": None})
    subsidy = policy("production-subsidy", amount=amount)
    notes = capexopt.compare(market, market.replace({"policies": [subsidy] if amount else []})).notes
    assert any("in emissions and consumers' surplus that the error" in note for note in notes) == is_noted
