"""Hourly scenarios: their keys, their rules, and the hours that they carry along."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from markets import ROOT
from saved_tables import problems

import capexopt
from capexopt.cli import typed
from capexopt.scenario.cautions import cautions
from capexopt.scenario.display_units import DisplayUnits
from capexopt.scenario.files import from_data, to_data, with_typed_values
from capexopt.scenario.hours import synthetic_year
from capexopt.scenario.listing import input_rows
from capexopt.solving.settings import Settings
from capexopt.studies.sweep_folder import SweepFolder
from capexopt.studies.sweep_runs import list_runs

HOURS = pd.DataFrame(
    {
        "time": pd.date_range("2024-06-01", periods=24, freq="h", tz="UTC"),
        "load": 1000.0 + np.arange(24),
        "sun": np.arange(24) / 40,
        "breeze": 0.3,
        "output": 50.0,
        "installed": 200.0,
    }
)
SCENARIO = """
horizon = 20
discount_rate = 0.05
start_year = 2025

[price]
kind = "hourly"
file = "hours.csv"
demand_column = "load"
elasticity = 0.03
reference_price = 80
supply.Gas = { capacity = { 2025 = 900, 2040 = 500 }, cost = 60, intensity = "400 g/kWh" }

[technologies.Solar]
install_cost = { 2025 = "600 EUR/kW", 2035 = "450 EUR/kW" }
crowding = 10
lifetime = 30
availability = "sun"
fleet = { kind = "identical", capacity = 400 }

[technologies.wind]
install_cost = "1400 EUR/kW"
crowding = 50
lifetime = 25
availability = "breeze"
fleet = { kind = "table", file = "plants.csv", capacity_column = "MW", owner_column = "Owner" }

[technologies.battery]
install_cost = "900 EUR/kW"
crowding = 30
lifetime = 15
duration = "4 hours"
efficiency = "90 %"
fleet = { kind = "list", capacities = { A = 20 } }
"""
BACKUP = {
    "install_cost": 6e5,
    "crowding": 5,
    "lifetime": 30,
    "availability": "95 %",
    "intensity": 0.5,
    "fleet": {"kind": "identical", "capacity": 0},
}


@pytest.fixture
def market(tmp_path):
    HOURS.to_csv(tmp_path / "hours.csv", index=False)
    (tmp_path / "plants.csv").write_text("Owner,MW,First\nA,100,2010\nB,200,2015\n")
    (tmp_path / "market.toml").write_text(SCENARIO)
    return capexopt.load(tmp_path / "market.toml")


@pytest.fixture
def curve():
    return capexopt.load(ROOT / "models" / "solar.toml")


def restored(scenario):
    return from_data(json.loads(json.dumps(to_data(scenario))))


def policies(*tables):
    return {"policies": list(tables)}


def test_an_hourly_file_gives_technologies_and_their_hours(market):
    assert market.is_hourly
    assert (market.technology, market.fleet, market.currency) == (None, None, "EUR")
    assert list(market.technologies) == ["Solar", "wind", "battery"]
    assert market.load_mw.tolist() == HOURS["load"].tolist()
    assert market.availability("Solar") == pytest.approx(HOURS["sun"])
    assert market.availability("battery") is None
    assert market.replace({"technologies.backup": BACKUP}).availability("backup") == pytest.approx(0.95)
    assert market.technologies["wind"].fleet.total == 300
    assert market.technologies["wind"].operating_cost == 0
    assert market.price.supply["Gas"].intensity == pytest.approx(0.4)
    assert market.input_notes[0].startswith("Read 24 hours from hours.csv")
    assert any(note.startswith("wind: ") for note in market.input_notes)
    assert "Did you mean Solar?" in problems(market.availability, "solar")[0]
    with pytest.raises(TypeError):
        market.technologies["wind"] = None


def test_a_scenario_with_a_price_curve_has_no_technologies_and_saves_none(curve):
    assert not curve.is_hourly
    assert not curve.technologies
    assert list(to_data(curve)) == ["keys", "register", "inferences", "notes"]
    assert "technologies" not in to_data(curve)["keys"]
    assert problems(curve.replace, {"technology": None, "fleet": None}) == tuple(
        f"{key} is missing. Add it; docs/scenarios.md lists every key." for key in ("technology", "fleet")
    )


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"technologies": {"backup": BACKUP}}, 'technologies needs [price] kind = "hourly"'),
        (policies({"kind": "emissions-cap", "limit": 5}), "policies.0.kind is emissions-cap, which needs"),
        (policies({"kind": "renewable-share", "share": 0.5}), "policies.0.kind is renewable-share"),
        (policies({"kind": "build-limit", "limit": 5, "technology": "x"}), "policies.0.technology needs"),
        (policies({"kind": "carbon-price", "amount": 5}), "policies.0.intensity is missing"),
    ],
)
def test_hourly_keys_are_refused_beside_a_price_curve(curve, changes, start):
    (problem,) = problems(curve.replace, changes)
    assert problem.startswith(start)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("fleet", {"kind": "identical", "capacity": 1}, "is not for an hourly market"),
        ("technologies", {}, "is missing"),
        ("technologies", {f"t{k}": BACKUP for k in range(21)}, "Give at most 20"),
        ("price.supply", {f"s{k}": {} for k in range(201)}, "Give at most 200"),
        ("technologies.Demand", BACKUP, "a column in the results"),
        ("price.supply.solar", {"capacity": 1, "cost": 1}, "has the name of a technology"),
        ("technologies.wind.full_load_hours", 3000, "follows from the hourly dispatch"),
        ("technologies.wind.volatility", 0.2, "is noise"),
        ("technologies.wind.availability", None, "is missing"),
        ("technologies.wind.availability", "120 %", "at most 1"),
        ("technologies.wind.availability", "breze", "hours.csv"),
        ("technologies.wind.availability", "output", "outside 0 to 1"),
        ("technologies.wind.availability.capacity_unit", "GW", "is for a column of capacities"),
        ("technologies.wind.duration", 4, "is for a store"),
        ("technologies.battery.efficiency", None, "a store needs it"),
        ("technologies.battery.intensity", 0.1, "a store emits nothing"),
        ("technologies.wind.lead_time", 25, "no order would run"),
        ("technologies.wind.fleet.pipeline", 5, "needs technologies.wind.lead_time"),
        ("technologies.wind.economies_of_scale", {"size": 5}, "tells owners apart"),
        ("technologies.battery.fleet.cost_factors", [1.1], "tells owners apart"),
        ("technologies.wind.fixed_cost", {0: 1, 5: 2}, "write calendar years"),
        ("technologies.wind.fixed_cost", "5 USD/kW/year", "Use one currency"),
        ("price.supply.Gas.cost", {0: 1, 5: 2}, "write calendar years"),
        ("price.supply.Gas.cost", "5 USD/MWh", "Use one currency"),
        ("price.supply.Gas.capacity", {2025: 5, 2030: -1}, "in 2030, below the minimum"),
        ("price.elasticity", 0, "above 0"),
        ("price.seed", 3, 'only for file = "synthetic"'),
        ("price.year", "last", "Give a year like 2024"),
        ("price.longest_gap", 5000, "from 0 to 744"),
        ("price.file", "absent.csv", "absent.csv"),
        ("technologies.wnd.crowding", 3, "Did you mean wind?"),
        ("price.supply.gass", None, "Did you mean Gas?"),
        ("technology.crowding", 3, "technologies.Solar.crowding"),
        ("fleet.capacity", 3, "technologies.Solar.fleet.capacity"),
        ("wind.crowding", 3, "technologies.wind.crowding"),
    ],
)
def test_a_fault_is_named_by_its_dotted_key(market, key, value, words):
    (problem,) = problems(market.replace, {key: value})
    assert problem.startswith(f"{key} ")
    assert words in problem


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"game": "nash"}, "technologies.Solar.fleet.producers is missing"),
        ({"horizon": 200, "technologies.battery.depreciation": 0.9}, "horizon is too long"),
        ({"after_horizon": "continue", "technologies.battery.half_life": 0.2}, "after_horizon is"),
        (
            {
                "technologies.wind.fleet.year_column": "First",
                "technologies.wind.lifetime": None,
                "technologies.wind.depreciation": 0,
            },
            "technologies.wind.fleet.year_column needs technologies.wind.lifetime",
        ),
        ({"technologies": {"a.b": BACKUP}}, "technologies.a.b has a point"),
        ({"technologies": {"a": BACKUP, "A": BACKUP}}, "technologies.A differs"),
        ({"price.file": HOURS.assign(load=HOURS["load"] - 1002)}, "price.demand_column is below 0 in 2 of"),
        ({"price.file": HOURS.assign(load=0)}, "price.demand_column is 0 in every hour"),
        ({"price.file": "synthetic", "price.year": 2024}, "price.year says how to read a file"),
        (policies({"kind": "carbon-price", "amount": 5, "intensity": 1}), "policies.0.intensity is not for"),
        (policies({"kind": "carbon-price", "amount": 5, "technology": "wind"}), "policies.0.technology can"),
        (policies({"kind": "emissions-cap", "limit": 5, "technology": "wind"}), "policies.0.technology can"),
        (
            policies({"kind": "build-limit", "limit": 5, "technology": "wnd"}),
            "policies.0.technology is 'wnd'",
        ),
        (
            policies({"kind": "renewable-share", "share": 0.5, "technology": "battery"}),
            "policies.0.technology names battery, a store",
        ),
        (
            {"technologies": {"backup": BACKUP}} | policies({"kind": "renewable-share", "share": 0.5}),
            "policies.0.technology is missing",
        ),
    ],
)
def test_rules_between_keys_hold_for_each_technology(market, changes, start):
    (problem,) = problems(market.replace, changes)
    assert problem.startswith(start)


def test_credits_add_up_only_on_the_same_technology(market):
    def credit(technology):
        return {"kind": "investment-credit", "share": 0.6, "technology": technology}

    assert len(market.replace(policies(credit("wind"), credit("Solar"))).policies) == 2
    assert "1.2 of the cost of wind" in problems(market.replace, policies(credit("wind"), credit(None)))[0]


def test_the_game_is_mean_field_once_every_fleet_has_a_count(market):
    assert market.game == "competitive"
    assert market.replace({"technologies.Solar.fleet.producers": 1}).game == "mean-field"


def test_policies_apply_to_the_technologies_that_they_name(market):
    changes = policies(
        {"kind": "renewable-share", "share": "60 %"},
        {"kind": "build-limit", "limit": 5, "technology": ["battery", "wind"]},
        {"kind": "capacity-payment", "amount": 5},
    )
    scenario = market.replace({"technologies.backup": BACKUP} | changes)
    assert [policy.applies_to(scenario) for policy in scenario.policies] == [
        ("Solar", "wind"),
        ("wind", "battery"),
        ("Solar", "wind", "battery", "backup"),
    ]
    assert restored(scenario) == scenario


@pytest.mark.parametrize("limit", ["80 Mt/year", "80 million t/year", "80000 ktCO2 per year", "0.08 Gt/a"])
def test_an_emissions_cap_takes_large_units(market, limit):
    (cap,) = market.replace(policies({"kind": "emissions-cap", "limit": limit})).policies
    assert cap.limit == pytest.approx(8e7)


def test_mt_is_never_taken_as_a_million_tonnes_where_it_may_be_a_metric_ton(market):
    for policy in (
        {"kind": "emissions-cap", "limit": "80 mt/year"},
        {"kind": "carbon-price", "amount": "80 EUR/Mt"},
    ):
        assert "unknown unit" in problems(market.replace, policies(policy))[0]


@pytest.mark.parametrize("capacity", ["installed", 200, "0.2 GW", {2024: 200, 2025: "0.2 GW"}])
def test_availability_can_be_output_over_a_capacity(market, capacity):
    scenario = market.replace({"technologies.wind.availability": {"column": "output", "capacity": capacity}})
    assert scenario.availability("wind") == pytest.approx(np.full(24, 0.25))
    assert restored(scenario) == scenario


def test_files_share_the_options_of_the_price_unless_they_have_their_own(market, tmp_path):
    north = HOURS[["time", "load"]].assign(Area="N")
    pd.concat([north, north.assign(Area="S", load=5)]).to_csv(tmp_path / "load.csv", index=False)
    local = HOURS["time"].dt.tz_convert("Asia/Tokyo").dt.tz_localize(None)
    weather = HOURS[["sun", "breeze"]].assign(time=local)
    files = [tmp_path / "load.csv", {"path": weather, "time_zone": "Asia/Tokyo"}]
    scenario = market.replace({"price.file": files, "price.where.Area": "N"})
    assert scenario.load_mw.tolist() == market.load_mw.tolist()
    assert scenario.availability("Solar") == pytest.approx(market.availability("Solar"))
    assert scenario.replace({"price.file.0.unit": "GW"}).load_mw[0] == 1e6
    assert scenario.replace({"price.demand_column.where.Area": "S"}).load_mw[0] == 5
    assert restored(scenario) == scenario
    assert str(tmp_path) not in json.dumps(to_data(scenario))


def test_dotted_keys_reach_any_depth(market):
    scenario = market.replace(
        {
            "technologies.solar.install_cost.2035": "300 EUR/kW",
            "technologies.Solar.fleet.capacity": "1 GW",
            "price.supply.gas.capacity.2045": 100,
            "technologies.battery": None,
            "price.supply.kind.cost": 7,
            "price.supply.kind": {"capacity": 1, "cost": 2},
        }
    )
    solar, supply = scenario.technologies["Solar"], scenario.price.supply
    assert (solar.install_cost.values, solar.fleet.total) == (pytest.approx((6e5, 3e5)), 1000)
    assert (supply["Gas"].capacity.values, supply["kind"].cost) == ((900, 500, 100), 7)
    assert list(scenario.technologies) == ["Solar", "wind"]


def test_typed_values_need_the_unit_of_install_cost_and_can_remove_a_technology(market):
    key = "technologies.wind.install_cost"
    assert "needs its unit" in problems(typed.values, key, "900,1000")[0]
    assert "needs its unit" in problems(with_typed_values, market, {key: 900})[0]
    assert typed.values("technologies.battery.fleet.capacities", "[1, 2],[3]") == [[1, 2], [3]]
    assert "battery" not in with_typed_values(market, {"technologies.battery": "None"}).technologies


@pytest.mark.parametrize("copy", [lambda same: same, restored, lambda sent: pickle.loads(pickle.dumps(sent))])
def test_changes_need_no_file_unless_they_affect_reading(market, tmp_path, copy):
    for name in ("hours.csv", "plants.csv"):
        (tmp_path / name).unlink()
    scenario = copy(market)
    assert (scenario, hash(scenario), scenario.input_notes) == (market, hash(market), market.input_notes)
    changes = {"price.elasticity": 0.1, "technologies.wind.fleet.remaining": {2025: 1, 2040: 0}}
    assert scenario.replace(changes).hours is scenario.hours
    swapped = scenario.replace({"technologies.Solar": None, "technologies.wind.availability": "sun"})
    assert swapped.availability("wind") == pytest.approx(HOURS["sun"])
    assert "hours.csv" in problems(scenario.replace, {"price.unit": "GW"})[0]


def test_a_saved_scenario_never_reads_another_file_of_the_same_name(market, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "set price.file again" in problems(restored(market).replace, {"price.unit": "GW"})[0]
    assert restored(market).replace({"price.unit": "GW", "price.file": "hours.csv"}).load_mw[0] == 1e6


def test_equality_and_a_sweeps_folder_follow_the_content_of_the_hours(market, tmp_path):
    same, other = (market.replace({"price.file": table}) for table in (HOURS, HOURS.assign(load=900)))
    assert (same, hash(same)) == (market, hash(market))
    assert same != other
    SweepFolder(tmp_path / "sweep", same, [{}], Settings())
    assert "a different sweep" in problems(SweepFolder, tmp_path / "sweep", other, [{}], Settings())[0]


def test_a_table_of_runs_reaches_technologies_by_their_names(market):
    scenario = market.replace({"technologies.gas peaker": BACKUP})
    table = pd.DataFrame({"technologies.gas peaker.install_cost (EUR/kW)": [500], "price.supply.Gas.cost": 9})
    (changes,) = list_runs(table, scenario).changes
    assert scenario.replace(changes).technologies["gas peaker"].install_cost == pytest.approx(5e5)
    assert "Did you mean wind?" in problems(list_runs, {"technologies.wnd.crowding": [1]}, market)[0]
    near = pd.DataFrame({"wind lead time": [1]})
    assert "technologies.wind.lead_time?" in problems(list_runs, near, market)[0]


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"technologies.wind.install_cost": 1400}, "technologies.wind.install_cost is only"),
        ({"price.supply.Gas.intensity": 400}, "price.supply.Gas.intensity is 400"),
        ({"price.unit": "GW"}, "The mean load is"),
        ({"price.elasticity": 3}, "price.elasticity is 3"),
        (
            policies({"kind": "contract-for-difference", "strike": 70}),
            "policies.contract-for-difference names no technology, so it also covers the discharge of",
        ),
        (
            policies({"kind": "renewable-share", "share": 0.8, "start": 2045}),
            "policies.renewable-share changes nothing, as it starts only as the market ends",
        ),
        (policies({"kind": "emissions-cap", "limit": 2}), "policies.emissions-cap.limit is only 2"),
        (
            policies({"kind": "install-subsidy", "amount": 1e6, "technology": ["wind", "battery"]}),
            "policies.install-subsidy.amount is above the installation cost of battery",
        ),
        (
            {"price.supply.Gas.intensity": 0} | policies({"kind": "carbon-price", "amount": 50}),
            "policies.carbon-price changes nothing",
        ),
        ({"price.supply.Gas.capacity": 0.9}, "price.supply.Gas.capacity is only 0.9 MW"),
        (
            {"price.supply.Gas.capacity": {2025: "1 GW", 2040: 0.9}},
            "price.supply.Gas.capacity is only 0.9 MW",
        ),
    ],
)
def test_likely_slips_get_a_caution(market, changes, start):
    (caution,) = cautions(market.replace(changes | {"game": "competitive"}))
    assert caution.startswith(start)


def test_one_fleet_without_producers_makes_the_game_competitive_with_a_caution(market):
    (caution,) = cautions(market)
    assert market.game == "competitive"
    assert "technologies.Solar.fleet has no producers" in caution
    counted = market.replace({"technologies.Solar.fleet.producers": 5})
    assert counted.game == "mean-field"
    assert not list(cautions(counted))


def test_hours_are_read_again_when_their_file_is_named_again(market, tmp_path):
    HOURS.assign(load=7.0).to_csv(tmp_path / "hours.csv", index=False)
    assert market.replace({"horizon": 9}).load_mw[0] == 1000
    assert market.replace({"price.file": tmp_path / "hours.csv"}).load_mw[0] == 7


def test_each_technology_can_have_one_contract(market):
    contract = {"kind": "contract-for-difference", "strike": 70}
    wind = contract | {"technology": "wind"}
    assert len(market.replace({"policies": [wind, contract | {"technology": "Solar"}]}).policies) == 2
    (problem,) = problems(market.replace, {"policies": [wind, contract]})
    assert "both contracts for the same output of wind" in problem


def test_the_listing_descends_into_technologies_and_supply(market):
    rows = {key: rest for key, *rest in input_rows(market, [], DisplayUnits("EUR", 900))}
    assert rows["technologies.Solar.install_cost.2035"] == [450, "EUR/kW"]
    assert rows["technologies.battery.fleet.capacities.A"] == [20, "MW"]
    assert rows["price.supply.Gas.capacity.2040"] == [500, "MW"]
    assert rows["price.file"] == ["hours.csv", ""]
    assert not any("full_load_hours" in key for key in rows)
    assert "on 24 hours, starting from 400 MW of Solar, 300 MW of wind" in market._repr_html_()


def test_the_example_is_on_a_year_that_is_labelled_as_synthetic():
    example = capexopt.load(ROOT / "models" / "hourly.toml")
    assert example.load_mw.tolist() == synthetic_year()["load_mw"].tolist()
    assert not list(cautions(example))
    reseeded = restored(example).replace({"price.seed": 4})
    assert reseeded.availability("wind").tolist() == synthetic_year(4)["wind"].tolist()
    assert "synthetic (seed 4)" in reseeded.input_notes[0]
