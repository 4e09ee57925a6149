"""What a result says about bans, ends and empty markets, where the solver's own numbers could mislead."""

import re

import numpy as np
import pytest
from hourly_markets import small_market
from markets import policy, real
from random_markets import draw

import capexopt
from capexopt.presentation.exhibits import price_table
from capexopt.scenario.cautions import cautions

BAN = policy("build-limit", limit=0)
OWNERS = {"kind": "list", "capacities": [12_000, 6000, 0]}


def market(*policies, **changes):
    price = {"kind": "linear", "intercept": 120, "slope": 0.002}
    keys = {"price": price, "horizon": 10, "technology__install_cost": 8e5, "fleet__capacity": 2e4}
    if "fleet" in changes:
        del keys["fleet__capacity"]
    return real(policies=list(policies), **keys | changes)


def test_a_bans_price_is_just_what_keeps_producers_from_building():
    result = capexopt.solve(market(BAN))
    prices = result.policy_prices.set_index("time")["price"]
    wanted = np.maximum(result.at(prices.index)["marginal_value_per_mw"] - 8e5, 0)
    assert prices.to_numpy() == pytest.approx(wanted.to_numpy(), abs=1)
    assert wanted.iloc[0] > 0
    assert price_table(capexopt.solve(market(BAN, price__intercept=45)))["binds"].item() == "never"


def test_no_newcomer_builds_under_a_ban():
    result = capexopt.solve(market(BAN | {"start": 2027}, game="nash", fleet=OWNERS), tolerance=1e-3)
    assert result.summary["entry_stop_time"] == pytest.approx(2)


def test_a_ban_from_the_horizon_on_is_dated_there():
    result = capexopt.solve(market(BAN | {"start": 2035}, after_horizon="continue"))
    assert "Producers build right up to the horizon, and stop there." in result.notes
    assert any("binds only after the horizon, from about year 2035" in note for note in result.notes)


def test_the_overview_marks_no_stop_where_building_goes_on():
    figure = capexopt.solve(market(after_horizon="continue")).plot()
    assert [text.get_text().split(" (")[0] for text in figure.legends[0].texts] == ["steady state"]


def test_the_steady_state_is_where_the_market_would_rest():
    ending = market(policy("install-subsidy", amount=3e5, end=2040))
    assert capexopt.solve(ending).summary["steady_state_mw"] is None
    lasting = market(technology__depreciation=0, fleet__capacity=5e4)
    assert capexopt.solve(lasting).summary["steady_state_mw"] == 5e4


def test_a_market_that_has_emptied_has_no_concentration():
    result = capexopt.solve(market(BAN, game="competitive", fleet=OWNERS, technology__lifetime=6))
    assert result.summary["final_capacity_mw"] == 0
    hhi = result.concentration["hhi"]
    assert hhi.loc[:5].to_numpy() == pytest.approx(5 / 9)
    assert hhi.loc[6.5:].isna().all()


def test_a_ban_that_empties_a_market_with_an_inverse_price_is_refused_at_once():
    with pytest.raises(capexopt.InfeasibleError, match=r"every plant has closed by year 2035\.0"):
        capexopt.solve(real(policies=[BAN | {"start": 2027, "end": 2036}], technology__lifetime=8))


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    return small_market(tmp_path_factory.mktemp("hours")).replace({"horizon": 4})


def test_a_store_without_costs_wastes_no_power_at_a_price_of_zero(hourly):
    sunny = {"technologies.solar.fleet.capacities": [3000], "technologies.battery.operating_cost": 0}
    result = capexopt.solve(hourly.replace(sunny))
    hours, battery = result.hours(1), result.at(1, "battery")
    assert hours["price_per_mwh"].min() == pytest.approx(0, abs=1e-6)
    discharged = 8760 * hours["battery_mw"].clip(lower=0).mean()
    assert battery["energy_mwh_per_year"].item() == pytest.approx(discharged, rel=0.02)


def test_capture_prices_are_those_of_the_hours_and_blank_for_an_idle_plant(hourly):
    peaker = {
        "availability": 0.9,
        "operating_cost": 900,
        "install_cost": 1e5,
        "crowding": 500,
        "half_life": 20,
    }
    changes = {
        "price.supply.gas.cost": {0: 10, 2: 10, 2.5: 200, 3: 10},
        "technologies.peaker": peaker | {"fleet": {"kind": "identical", "capacity": 200}},
    }
    result = capexopt.solve(hourly.replace(changes))
    for time in (0.6, 2, 3.4):
        hours = result.hours(time)
        captured = np.average(hours["price_per_mwh"], weights=hours["solar_mw"])
        assert result.at(time, "solar")["capture_price_per_mwh"].item() == pytest.approx(captured, rel=5e-3)
    assert result.at([0, 4], "peaker")[["capture_price_per_mwh", "capture_rate"]].isna().all(axis=None)
    assert result.yearly.query("technology == 'peaker'")["price_per_mwh"].isna().all()


def test_a_ban_on_all_technologies_holds_for_each(hourly):
    dear = {f"technologies.{name}.install_cost": 1e7 for name in hourly.technologies}
    assert not capexopt.solve(hourly.replace(dear | {"policies": [BAN]})).policy_prices["price"].any()


def test_there_is_no_capture_rate_of_a_negative_price(hourly):
    result = capexopt.solve(hourly.replace({"price.supply.nuclear": {"capacity": 3000, "cost": -40}}))
    assert result.at(1)["price_per_mwh"].item() == pytest.approx(-40)
    assert np.isnan(result.at(1, "battery")["capture_rate"].item())
    assert any("Capture rates are left blank" in note for note in result.notes)


def test_exports_that_count_as_negative_emissions_get_a_caution(hourly):
    link = {"minimum": -500, "capacity": 300, "cost": 30, "intensity": 0.5}
    assert "negative emissions" in next(cautions(hourly.replace({"price.supply.link": link})))
    apart = link | {"capacity": 0, "intensity": 0}
    assert not list(cautions(hourly.replace({"price.supply.link": apart})))


def test_a_note_says_that_the_price_of_a_store_that_is_never_built_is_rough():
    result = capexopt.solve(draw(2260088))
    (note,) = (each for each in result.notes if "a first MW" in each)
    assert note.startswith("Next to no battery stands")
    assert result.summary["technologies"]["battery"]["peak_capacity_mw"] == pytest.approx(0, abs=1e-3)


def test_a_note_names_the_technology_whose_energy_is_rough():
    """This battery never charges and discharges at once, so the net flow in `hours` gives its energy."""
    result = capexopt.solve(draw(2260029))
    (note,) = (each for each in result.notes if "are rough" in each)
    year, percent = map(float, re.findall(r"\d+\.?\d*", note))
    exact = result.hours(year)["battery_mw"].clip(lower=0).mean() * 8760
    peak = result.technologies.query("technology == 'battery'")["energy_mwh_per_year"].max()
    gap = abs(result.at(year, "battery")["energy_mwh_per_year"].item() - exact) / peak
    assert "of battery" in note
    assert 100 * gap == pytest.approx(percent, rel=0.3)


def test_a_store_that_falls_idle_captures_no_more_than_the_hours_offer():
    result = capexopt.solve(draw(2230056))
    times = np.linspace(0, result.scenario.horizon, 2000)
    captured = result.at(times, "battery")["capture_price_per_mwh"]
    widest = max(np.ptp(result.hours(time)["price_per_mwh"]) for time in times[::100])
    yearly = result.yearly.query("technology == 'battery'")["price_per_mwh"]
    assert 0 <= captured.min() <= yearly.min() < yearly.max() <= captured.max() <= widest
