import math
import pickle

import numpy as np
import pandas as pd
import pydantic
import pytest
from markets import FIVE, LINEAR, ROOT, paper, policy

import capexopt
from capexopt import ScenarioError, limits
from capexopt.scenario.cautions import cautions
from capexopt.scenario.units import parse


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("1400 USD/kW", "money/MW", 1.4e6),
        ("$1400/kW", "money/MW", 1.4e6),
        ("1.4 MEUR per MW", "money/MW", 1.4e6),
        ("1.4 million £/MW", "money/MW", 1.4e6),
        ("1.4 M€/MW", "money/MW", 1.4e6),
        ("900 T€/MW", "money/MW", 9e5),
        ("900 A$/kW", "money/MW", 9e5),
        ("0.5 % p.a.", "1/year", 0.005),
        ("0.015 CHF/kWh", "money/MWh", 15),
        ("40 USD/kW-year", "money/MW/year", 4e4),
        ("65 USD/MW per MW/year", "money*year/MW^2", 65),
        ("65 USD/kW per GW/year", "money*year/MW^2", 65),
        ("65 USD per MW per MW * year", "money*year/MW^2", 65),
        ("30 gw", "MW", 3e4),
        ("900 EUR/kWp", "money/MW", 9e5),
        ("10 %", "1/year", 0.1),
        ("18 months", "year", 1.5),
        ("3000 hours", "hour/year", 3000),
        ("400 g/kWh", "tonne/MWh", 0.4),
        ("0.2 USD*year/MW^2", "money*year/MW^2", 0.2),
    ],
)
def test_units_are_converted(text, unit, expected):
    assert parse(text, unit)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"technology.instal_cost": 1},
            "technology.instal_cost is not a known key. Did you mean install_cost?",
        ),
        ({"technology.install_cost": "1400 USD/kWh"}, "technology.install_cost has the unit 'USD/kWh'"),
        ({"technology.install_cost": "1,400 USD/kW"}, "could be read in two ways"),
        ({"price.revenue": "6e9 USD/year"}, "such as USD/hour. Divide a yearly amount by full_load_hours"),
        ({"fleet.capacity": "30 mW"}, "milliwatt"),
        ({"technology.operating_cost": "2 ct/kWh"}, "Write 7 ct/kWh as 70 USD/MWh"),
        ({"fleet.capacity": 0}, "inverse price is infinite"),
        ({"discount_rate": 10}, "10% is 0.1"),
        ({"horizon": math.nan}, "horizon is nan"),
        ({"horizon": True}, "not a number"),
        ({"horizon": 490, "discount_rate": 0.9}, "horizon is too long"),
        ({"technology.operating_cost": "15 EUR/MWh"}, "Use one currency"),
        ({"technology.half_life": None}, "half_life is missing"),
        ({"game": "nash"}, "fleet.producers is missing"),
        ({"game": "nash", "fleet": FIVE, "technology.volatility": 0.1}, "open-loop"),
        ({"technology.volatility": 0.1}, "shocks average out"),
        ({"fleet.producers": 1}, "two producers or more"),
        ({"fleet.producers": limits.PRODUCERS + 1}, "whole number"),
        ({"fleet": {"kind": "list", "capacities": [1, -2]}}, "fleet.capacities.1 is -2"),
        ({"technology.operating_cost": {2030: 5}}, "Add start_year"),
        ({"start_year": 2025, "technology.operating_cost": {5: 5}}, "write calendar years"),
        ({"policies": [policy("capacity-target", capacity=1, year=21)]}, "no later than 20"),
        ({"policies": [policy("capacity-cap", limit=1, start=3, end=2)]}, "not after start"),
        ({"policies": [policy("capacity-cop")]}, "Did you mean capacity-cap?"),
        ({"policies": [policy("build-limit", limit=1, name="a")] * 2}, "Rename one"),
        ({"install_cost": 1}, "Did you mean technology.install_cost?"),
        ({"policies.cap.limit": 1}, "names no policy"),
        ({"price": lambda x: math.exp(-x)}, "price.function"),
        ({"price": lambda x: 5 if x > 3 else 4}, "no `if`"),
    ],
)
def test_bad_input_names_the_key_and_a_remedy(changes, message):
    with pytest.raises(ScenarioError) as caught:
        paper().replace(changes)
    assert message in str(caught.value)


def test_likely_slips_in_a_unit_get_a_note():
    scenario = paper(technology__full_load_hours=0.3, policies=[policy("install-subsidy", amount=200)])
    hours, amount = capexopt.solve(scenario).notes
    assert "write 2,628" in hours
    assert "200 per MW" in amount


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"technology.install_cost": "1000 USD/MW"}, "only 1 per kW"),
        ({"price": LINEAR | {"slope": 1.5}}, "starts at -44,500"),
        (
            {"technology.fixed_cost": {0: "13 USD/kW/year", 9: 11}},
            "technology.fixed_cost has no unit, so it is 11",
        ),
        (
            {"technology.install_cost": {0: "900 USD/kW", 9: 500}},
            "technology.install_cost is only 0.5 per kW",
        ),
        (
            {"policies": [policy("production-subsidy", amount={0: 0.02, 9: 0})]},
            "policies.production-subsidy.amount has no unit, so it is 0.02",
        ),
        ({"technology.fixed_cost": 13}, "technology.fixed_cost has no unit, so it is 13 per MW"),
        ({"policies": [policy("contract-for-difference", strike=0.07)]}, "is 0.07 per MWh"),
        ({"policies": [policy("contract-for-difference", strike="70 USD/kWh")]}, "a plant in 20 hours"),
        ({"policies": [policy("carbon-price", amount=50, intensity=400)]}, "carbon-price.intensity is 400"),
        (
            {"policies": [policy("install-subsidy", name="grant", amount="1500 USD/kW")]},
            "grant.amount is above",
        ),
    ],
)
def test_implausible_sizes_get_a_caution_and_plausible_ones_none(changes, note):
    (caution,) = cautions(paper().replace(changes))
    assert note in caution
    assert not list(cautions(paper(LINEAR, policies=[policy("carbon-price", amount=50, intensity=0.9)])))


def contracts(*terms):
    return [policy("contract-for-difference", strike=60, **each) for each in terms]


@pytest.mark.parametrize(
    ("terms", "year"),
    [
        (({}, {}), 0),
        (({"term": 15, "end": 4}, {"term": 15, "start": 3}), 3),
        (({"term": 5, "end": 4}, {"start": 9}), 9),
    ],
    ids=["two tariffs", "two rounds of orders", "a tariff while a term still runs"],
)
def test_output_under_two_contracts_is_refused(terms, year):
    with pytest.raises(ScenarioError, match=rf"policies.1 and policies.0 are both .* in year {year},"):
        paper(technology__lead_time=1, policies=contracts(*terms))


@pytest.mark.parametrize(
    "terms",
    [
        ({"end": 5}, {"start": 5}),
        ({"term": 15, "end": 3}, {"term": 15, "start": 3}),
        ({"term": 5, "end": 4}, {"start": 10}),
        ({"end": 1}, {"term": 5}),
    ],
)
def test_contracts_may_follow_each_other(terms):
    assert len(paper(technology__lead_time=1, policies=contracts(*terms)).policies) == 2


def test_all_faults_are_reported_together():
    changes = {"horizon": -1, "technology.crowding": math.inf, "colour": 1, "game": "nash"}
    with pytest.raises(ScenarioError) as caught:
        paper().replace(changes)
    keys = {problem.split()[0] for problem in caught.value.problems}
    assert keys == {"horizon", "technology.crowding", "colour", "fleet.producers"}


def test_a_scenario_is_an_immutable_value():
    scenario = paper()
    with pytest.raises(pydantic.ValidationError):
        scenario.technology.crowding = 1
    assert scenario.replace({"horizon": 5}).horizon == 5
    assert scenario.horizon == 20
    assert pickle.loads(pickle.dumps(scenario)) == scenario == paper()


def test_pydantics_copy_is_checked_like_replace():
    assert paper().model_copy(update={"technology.crowding": 7}).technology.crowding == 7
    assert paper().model_copy(deep=True) == paper()
    with pytest.raises(ScenarioError, match="horizon"):
        paper().model_copy(update={"horizon": -3})


def test_the_game_follows_the_fleet_unless_given():
    assert paper().game == "competitive"
    assert paper(fleet__producers=3).game == paper(fleet=FIVE).game == "mean-field"
    assert paper(fleet=FIVE, game="Nash").replace({"horizon": 3}).game == "nash"


def test_replace_reaches_policies_years_and_other_ways_to_say_wear():
    scenario = paper(policies=[policy("capacity-cap", limit=1, name="a.b"), policy("build-limit", limit=2)])
    changed = scenario.replace(
        {"policies.a.b.limit": "5 GW", "policies.1": None, "technology.depreciation": 0}
    )
    assert [each.limit for each in changed.policies] == [5000]
    assert changed.technology.decay == 0
    table = paper(technology__operating_cost={0: 1, 10: 2}).replace({"technology.operating_cost.10": 3})
    assert table.technology.operating_cost.values == (1, 3)


def test_another_kind_of_fleet_keeps_the_size_only_if_it_has_one():
    five = paper(fleet__producers=5)
    assert five.replace({"fleet.kind": "exponential"}).fleet.total == five.fleet.total
    assert five.replace({"fleet.kind": "list", "fleet.capacities": [10, 20]}).fleet.total == 30


def test_a_series_is_a_year_table():
    series = pd.Series([15.0, 10.0], index=pd.to_datetime(["2025-01-01", "2035-01-01"]))
    dated = paper(start_year=2025, technology__operating_cost=series)
    assert dated == paper(start_year=2025, technology__operating_cost={2025: 15, 2035: 10})


@pytest.mark.parametrize(
    ("index", "years"),
    [
        (pd.to_datetime(["2025-07-02", "2025-12-31"]), [2025.5, 2026]),
        (pd.to_datetime(["2025-12-31", "2030-12-31"]), [2025, 2030]),
        (pd.PeriodIndex(["2025", "2030"], freq="Y"), [2025, 2030]),
        (pd.PeriodIndex(["2025Q1", "2025Q4"], freq="Q"), [2025, 2025.75]),
    ],
)
def test_a_date_in_a_year_table_counts_to_the_day(index, years):
    dated = paper(start_year=2025, technology__operating_cost=pd.Series([15.0, 10.0], index=index))
    assert dated.technology.operating_cost.years == pytest.approx(years, abs=1.1 / 365)


@pytest.mark.parametrize(
    ("capacities", "owners", "rates"),
    [
        ({"North": 25e3, "South": 15e3}, ("North", "South"), [0.04, 0.1]),
        (pd.Series({"North": 25e3, "South": 15e3}), ("North", "South"), [0.04, 0.1]),
        (pd.Series([25e3, 15e3], index=[7, 3]), (0, 1), [0.1, 0.04]),
    ],
)
def test_a_series_goes_by_owner_where_owners_have_names(capacities, owners, rates):
    given = pd.Series({"South": 0.1, "North": 0.04})
    fleet = paper(fleet={"kind": "list", "capacities": capacities, "discount_rates": given}).fleet
    assert fleet.owners == owners
    assert fleet.own_discount_rates().tolist() == rates


def test_series_with_the_same_numbers_as_labels_are_aligned():
    capacities, factors = pd.Series({101: 1e3, 205: 9e3}), pd.Series({205: 0.8, 101: 1.2})
    listed = paper(fleet={"kind": "list", "capacities": capacities, "cost_factors": factors})
    assert listed.fleet.own_cost_factors().tolist() == [1.2, 0.8]
    later = listed.replace({"fleet.discount_rates": factors / 10}).fleet
    assert later.own_discount_rates() * 10 == pytest.approx(later.own_cost_factors())
    assert listed == paper(fleet={"kind": "list", "capacities": [1e3, 9e3], "cost_factors": [1.2, 0.8]})


def test_one_year_of_a_key_without_a_value_is_not_taken_for_all_years():
    with pytest.raises(capexopt.ScenarioError, match=r"Set more years, or price\.demand_growth\.$"):
        paper().replace({"price.demand_growth.10": 0.03})
    both = paper().replace({"price.demand_growth.0": 0, "price.demand_growth.10": 0.03})
    assert both.price.demand_growth.years == (0, 10)


def test_what_lies_at_or_after_the_horizon_is_not_refused_by_mistake():
    target = policy("capacity-target", capacity=1, year=2035.7)
    assert paper(start_year=2025, horizon=10.7, policies=[target]).policies[0].year == 2035.7
    credits = [policy("investment-credit", share=0.6, start=start) for start in (0, 12)]
    with pytest.raises(capexopt.ScenarioError, match="building would be free"):
        paper(horizon=10, policies=credits).replace({"after_horizon": "continue"})
    assert len(paper(horizon=10, policies=credits).policies) == 2


def test_a_missing_date_in_a_year_table_is_refused():
    with pytest.raises(capexopt.ScenarioError, match="at NaT is not a year"):
        paper(technology__operating_cost=pd.Series([15.0, 10.0], index=pd.to_datetime(["2025", None])))


def test_a_users_price_curve_matches_the_built_in_one():
    own = capexopt.solve(paper(lambda x: 500 - 0.01 * x, 5)).summary
    assert own["stop_time"] == pytest.approx(capexopt.solve(paper(LINEAR, 5)).summary["stop_time"], abs=1e-5)


def test_a_users_curve_may_use_numpy_and_must_fall():
    result = capexopt.solve(paper(lambda x: 400 * np.exp(-x / 4e4), 10, fleet__producers=4), cross_check=True)
    assert result.checks.loc["shooting gap", "value"] < 1e-5
    with pytest.raises(ScenarioError, match="price does not fall"):
        capexopt.solve(paper(lambda x: 50 + x / 1e3))


def test_credits_are_added_up_year_by_year():
    fading = {"kind": "investment-credit", "share": {0: 0.5, 4: 0}}
    later = {"kind": "investment-credit", "share": 0.6, "start": 2}
    assert len(paper(policies=[fading, later]).policies) == 2
    with pytest.raises(ScenarioError, match=r"credits in force to 1\.05 of the cost"):
        paper(policies=[fading, later | {"start": 0.4}])


@pytest.mark.parametrize(
    ("dates", "said"),
    [
        ({"start": 2015, "end": 2024, "term": 20}, "the first fleet gets no support for a term"),
        ({"end": 2024}, "changes nothing, as it lies outside the years 2025 to 2035"),
        ({"start": 2035}, "changes nothing"),
        ({"start": 2040}, "changes nothing"),
    ],
)
def test_a_policy_that_misses_the_years_of_the_scenario_gets_a_caution(dates, said):
    support = {"kind": "production-subsidy", "amount": 20}
    (caution,) = cautions(paper(horizon=10, start_year=2025, policies=[support | dates]))
    assert said in caution


def test_a_policy_of_another_kind_keeps_a_term_that_it_can_have():
    paid = paper(policies=[policy("production-subsidy", name="s", amount=9, term=10)])
    assert paid.replace({"policies.s.kind": "Production subsidy"}) == paid
    contract = paid.replace({"policies.s.kind": "contract-for-difference", "policies.s.strike": 80})
    assert contract.policies[0].term == 10
    assert paid.replace({"policies.s.kind": "build-limit", "policies.s.limit": 5}).policies[0].limit == 5


def test_wear_cannot_be_changed_in_both_ways_at_once():
    with pytest.raises(ScenarioError, match="say the same thing"):
        paper().replace({"technology.half_life": 5, "technology.depreciation": 0.02})


@pytest.mark.parametrize(
    "columns",
    [
        {"capacity (GW)": [40, 90], "price (USD/kWh)": [0.12, 0.035]},
        {"Price": [120, 35], "capacity_gw": [40, 90]},
        {"price_setting_capacity (solar)": [4e4, 9e4], "value [real]": [120, 35]},
        {0: [4e4, 9e4], 1: [120, 35]},
    ],
)
def test_price_points_follow_their_headings(columns):
    scenario = paper({"kind": "table", "points": pd.DataFrame(columns)})
    assert np.ravel(scenario.price.points) == pytest.approx([4e4, 120, 9e4, 35])
    assert not list(cautions(scenario))
    slipped = paper({"kind": "table", "points": [[40, 120], [90, 35]]})
    assert "Check the units of price.points" in next(cautions(slipped))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["policies", "real-study", "hourly"])
def test_pydantics_dump_holds_every_key(name):
    scenario = capexopt.load(ROOT / "models" / f"{name}.toml")
    assert capexopt.Scenario(**scenario.model_dump(exclude_unset=True)) == scenario
    assert scenario.model_dump()["game"] == "competitive"
