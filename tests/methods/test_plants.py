"""Plants that age, support by vintage, and a market that continues."""

import re

import numpy as np
import pytest
from markets import BLOCKS, capacity, noisy, paper, policy, real, solved
from planner import planned

import capexopt
from capexopt import InfeasibleError, ScenarioError, progress
from capexopt.ipopt.mpcc import NotConverged
from capexopt.methods import collocation, status
from capexopt.solving import horizon

THREE = {"kind": "list", "capacities": [2000, 8000, 20000]}
AGEING = {"technology__lifetime": 12, "technology__lead_time": 1.5, "technology__fixed_cost": 12_000}
LEARNING = {"technology__learning_rate": 0.1, "technology__experience": 1e5}
CONTRACT = policy("contract-for-difference", strike=80, term=8, end=2031)


@pytest.mark.parametrize(
    "changes",
    [
        {"technology__lifetime": 7, "technology__depreciation": None},
        {"technology__lead_time": 2, "fleet__pipeline": 6000},
        {**AGEING, "fleet__remaining": {2025: 1, 2030: 0.9, 2036: 0}, "fleet__pipeline": 3000},
        {**AGEING, "policies": [policy("production-subsidy", amount=25, term=5, start=2027, end=2030)]},
        {"technology__lead_time": 2, "policies": [policy("capacity-cap", limit=5e4, start=2029)]},
        {
            **AGEING,
            "policies": [
                policy("build-limit", limit=5000),
                policy("capacity-target", capacity=5e4, year=2040),
            ],
        },
        {
            "technology__full_load_hours": {2025: 1900, 2040: 1500},
            "price__demand_growth": {2025: 0.05, 2035: 0},
        },
    ],
    ids=["lifetime", "lead time", "all ages", "term", "cap", "limit and target", "tables"],
)
def test_the_competitive_game_is_the_planners_optimum(changes):
    scenario = real(**changes)
    result, (times, expected) = capexopt.solve(scenario, cross_check=True), planned(scenario)
    assert capacity(result, *times) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {**AGEING, "policies": [CONTRACT]},
        {"fleet": THREE, "game": "nash", "policies": [policy("capacity-cap", limit=4.5e4)]},
        {"technology__learning_rate": 0.15, "technology__experience": 1e5},
    ],
    ids=["plain", "ages", "nash with a cap", "learning"],
)
def test_doubling_a_continuing_horizon_changes_nothing(changes):
    scenario = real(after_horizon="continue", price__demand_growth={2025: 0.03, 2040: 0}, **changes)
    short, long = (capexopt.solve(scenario.replace({"horizon": years})) for years in (20, 40))
    times, tolerance = np.linspace(0, 20, 81), short.checks.loc["equation residual", "tolerance"]
    assert capacity(short, *times) == pytest.approx(capacity(long, *times), rel=tolerance)
    assert short.summary["horizon_effect_time"] is None
    assert short.trajectory.index[-1] == 20


def test_a_continuing_market_comes_to_rest_at_its_steady_state():
    scenario = real(
        after_horizon="continue", horizon=80, price__demand_growth=None, technology__install_cost=7e5
    )
    result = capexopt.solve(scenario, cross_check=True)
    steady, summary = result.summary["steady_state_mw"], result.summary
    assert summary["final_capacity_mw"] == pytest.approx(steady, rel=1e-6)
    value = np.exp(-0.07 * 80) * steady * (7e5 + 25 * 0.03 * steady)  # each MW is worth what one costs
    assert summary["value_after_horizon"] == pytest.approx(value, rel=1e-5)
    assert "still building at the horizon" in repr(result)


def test_a_stop_says_from_which_year_it_distorts_building():
    stopping, continuing = solved(real()), solved(real(after_horizon="continue", price__demand_growth=0.025))
    since = stopping.summary["horizon_effect_time"]
    before, after = (capacity(stopping, t) / capacity(continuing, t) for t in (since, since + 2))
    assert after < 0.99 < before + 0.002
    assert f"distorts building from about year {2025 + since:.1f}" in stopping.notes[-1]
    assert "% lower at the end" in stopping.notes[-1]
    assert 'after_horizon = "continue"' in stopping.notes[-1]


def test_a_mean_field_result_says_why_it_has_no_threshold():
    plain = real(fleet=THREE, game="mean-field", horizon=8)
    for scenario, has_one in ((plain, True), (plain.replace({"technology.lifetime": 12}), False)):
        result = capexopt.solve(scenario)
        assert ("threshold_mw" in result.trajectory) == (not result.value_function.empty) == has_one
        assert any("no threshold_mw" in note for note in result.notes) != has_one


def test_studies_warn_of_the_horizon():
    assert "distorts building" in repr(capexopt.compare(solved(real()), real(horizon=22)))
    assert "distorts building" in capexopt.sweep(real(), {"horizon": [20]})["notes"].item()
    found = capexopt.design(real(), {"install-subsidy": (0, 5e5)}, capacity=8e4, year=2040)
    assert "and with it the levels" in repr(found)


def test_support_owed_is_what_a_longer_horizon_pays_later():
    rule = policy("production-subsidy", amount=20, term=15, end=2033)
    scenario = real(
        after_horizon="continue", price__demand_growth=None, technology__lead_time=1, policies=[rule]
    )
    short, long = (capexopt.solve(scenario.replace({"horizon": years})).summary for years in (12, 30))
    assert short["public_spending"] + short["support_owed"] == pytest.approx(
        long["public_spending"], rel=2e-4
    )
    assert (short["support_owed"] > 0.2 * short["public_spending"], long["support_owed"]) == (True, 0)


def test_an_investment_credit_lowers_both_parts_of_the_cost():
    credit = real(
        fleet=THREE,
        game="nash",
        technology__install_cost=8e5,
        policies=[policy("investment-credit", share=0.3)],
    )
    result = capexopt.solve(credit, cross_check=True)
    cheaper = solved(
        real(fleet=THREE, game="nash", technology__install_cost=5.6e5, technology__crowding=17.5)
    )
    assert capacity(result, 3, 20) == pytest.approx(capacity(cheaper, 3, 20), rel=4e-5)
    assert result.summary["public_spending"] == pytest.approx(0.3 * result.summary["investment"])


def test_a_contract_for_the_whole_life_of_an_empty_fleet_is_a_tariff():
    scenario = real(
        price={"kind": "linear", "intercept": 500, "slope": 1e-3},
        fleet={"kind": "list", "capacities": [0, 0]},
        game="nash",
        technology__lifetime=9,
    )
    by_vintage, tariff = (
        capexopt.solve(
            scenario.replace({"policies": [policy("contract-for-difference", strike=90, term=term)]})
        )
        for term in (30, None)
    )
    assert capacity(by_vintage, 3, 20) == pytest.approx(capacity(tariff, 3, 20), rel=1e-4)
    assert any("pays less than the market in all" in note for note in tariff.notes)


def test_a_contract_that_stops_all_building_is_noted():
    result = capexopt.solve(real(policies=[CONTRACT | {"strike": 0, "term": 20}]), tolerance=1e-3)
    assert result.yearly.loc[:2030, "ordered_mw"].sum() == pytest.approx(0, abs=0.01)
    assert any(note.startswith("Nobody builds under contract") for note in result.notes)


@pytest.mark.parametrize("game", ["competitive", "mean-field", "nash"])
def test_everything_together_in_every_game(game):
    rules = [
        CONTRACT,
        policy("investment-credit", share=0.2, start=2031, end=2036),
        policy("production-subsidy", amount=8, term=6, start=2031),
        policy("install-subsidy", amount=2e4),
        policy("capacity-payment", amount=5e3),
        policy("carbon-price", amount=20, intensity=0.4, start=2028),
        policy("capacity-cap", limit=42e3, end=2029),
        policy("build-limit", limit=11_000),
        policy("capacity-target", capacity=9e4, year=2040),
    ]
    scenario = real(
        **AGEING,
        fleet={"kind": "list", "capacities": [1e4, 2e4], "pipeline": 4000},
        game=game,
        after_horizon="continue",
        technology__learning_rate=0.1,
        technology__experience=2e5,
        policies=rules,
    )
    result = capexopt.solve(scenario, blocks=[BLOCKS["yearly_budget"]], cross_check=True, tolerance=3e-4)
    assert capacity(result, 4) <= 42e3 * (1 + 1e-6)
    assert capacity(result, 15) >= 9e4 * (1 - 1e-6)
    assert "shooting cannot follow a lead time" in " ".join(result.notes)
    assert "capacity by quadrature" in result.checks.index
    yearly, summary = result.yearly, result.summary
    assert yearly["ordered_mw"].sum() == pytest.approx(summary["built_mw"])
    assert yearly["added_mw"].iloc[0] == pytest.approx(4000 / 1.5)
    assert (yearly["added_mw"] - yearly["closed_mw"]).sum() == pytest.approx(
        summary["final_capacity_mw"] - 3e4
    )
    assert yearly["discounted_public_spending"].sum() == pytest.approx(summary["public_spending"])
    owners = result.producers.groupby("time")["capacity_mw"].sum()
    assert owners.to_numpy() == pytest.approx(result.trajectory["capacity_mw"].to_numpy())


@pytest.mark.parametrize(
    ("rule", "bounds", "key"),
    [
        (policy("investment-credit", share=0, end=2035), (0, 0.6), "share"),
        (policy("contract-for-difference", strike=0, term=10, end=2035), (40, 120), "strike"),
        (policy("production-subsidy", amount=0, term=10, end=2035), (0, 50), "amount"),
    ],
)
def test_design_finds_the_level_that_just_reaches_the_goal(rule, bounds, key):
    scenario = real(
        after_horizon="continue", horizon=15, technology__lifetime=20, policies=[rule | {"name": "it"}]
    )
    found = capexopt.design(scenario, {"it": bounds}, capacity=85e3, year=2035)
    plain = capexopt.solve(scenario.replace({f"policies.it.{key}": found.levels["it"]})).summary
    assert capacity(found.result, 10) == pytest.approx(85e3, rel=2e-4)
    assert found.public_cost == pytest.approx(
        plain["public_spending"] - plain["public_receipts"] + plain["support_owed"]
    )


def test_with_noise_what_keeps_one_state_tends_to_the_calm_game():
    calm = real(
        fleet={"kind": "exponential", "capacity": 4e4, "producers": 8},
        horizon=12,
        after_horizon="continue",
        technology__fixed_cost=1e4,
        technology__learning_rate=0.1,
        technology__experience=1e5,
        policies=[
            policy("investment-credit", share=0.2, end=2030),
            policy("contract-for-difference", strike=70, start=2032, end=2035),
        ],
    )
    noisy_result = capexopt.solve(calm.replace({"technology.volatility": 0.03}), tolerance=0.01)
    assert capacity(noisy_result, 3, 7, 12) == pytest.approx(
        capacity(capexopt.solve(calm, tolerance=1e-3), 3, 7, 12), rel=0.01
    )
    assert noisy_result.distribution["time"].max() == 12


def test_points_on_a_line_are_the_linear_price_and_a_bent_table_goes_through_its_points():
    line = {"kind": "table", "points": [["10 GW", 110], ["40 GW", 80], ["60 GW", "60 EUR/MWh"]]}
    straight = capexopt.solve(real(price=line, fleet__producers=4))
    linear = solved(real(price={"kind": "linear", "intercept": 120, "slope": 1e-3}, fleet__producers=4))
    assert capacity(straight, 3, 20) == pytest.approx(capacity(linear, 3, 20), rel=2e-6)
    bent = {"kind": "table", "points": [[2e4, 150], [4e4, 80], [5e4, 62], [9e4, 30]]}
    assert capexopt.solve(real(price=bent), cross_check=True).at(0)["price_per_mwh"].item() == pytest.approx(
        80
    )


def test_a_premium_is_crowding_in_other_words():
    premium = real(technology__crowding={"premium": "25 %", "at": "9 GW/year"})
    assert capacity(capexopt.solve(premium), 5) == pytest.approx(capacity(solved(real()), 5))


@pytest.mark.parametrize(("last_closes", "is_noted"), [(2037, False), (2049, True)])
def test_a_first_fleet_that_outlives_the_lifetime_is_noted(last_closes, is_noted):
    scenario = real(technology__lifetime=12, fleet__remaining={2025: 1, last_closes: 0})
    notes = " ".join(capexopt.solve(scenario, tolerance=1e-3).notes)
    assert ("keeps 50% of the first fleet open" in notes) == is_noted


def test_the_planner_is_neither_offered_nor_tried_for_a_table_price():
    scenario = real(price={"kind": "table", "points": [[2e4, "150 EUR/MWh"], [9e4, 30]]})
    with pytest.raises(ScenarioError, match="a table or custom price"):
        capexopt.solve(scenario, method="planner")
    with pytest.raises(ScenarioError, match="shooting") as refusal:
        capexopt.solve(scenario, method="closed-form")
    assert "planner" not in str(refusal.value)


def test_a_result_with_every_new_key_is_saved_whole(tmp_path):
    fleet = {
        "kind": "list",
        "capacities": {"a": 2e4, "b": 2e4},
        "cost_factors": {"b": 1.1, "a": 1},
        "remaining": {2025: 1, 2050: 0},
    }
    price = {"kind": "table", "points": [[2e4, "150 EUR/MWh"], [9e4, 30]]}
    result = capexopt.solve(real(**AGEING, fleet=fleet, price=price, policies=[CONTRACT]), tolerance=1e-3)
    result.save(tmp_path)
    again = capexopt.load_result(tmp_path)
    assert again.scenario == result.scenario
    assert again.producers.equals(result.producers)
    assert again.yearly.equals(result.yearly)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"technology__lead_time": 20}, "technology.lead_time is 20 years, so no order would run"),
        ({"fleet__remaining": {2025: 0.8, 2030: 0.9}}, "fleet.remaining rises from 0.8 to 0.9 in 2030"),
        ({"fleet__remaining": {2025: 1.2}}, "at most 1"),
        ({"fleet__pipeline": 100}, "fleet.pipeline needs technology.lead_time"),
        ({"policies": [policy("investment-credit", share=1.3)]}, "policies.0.share is 1.3"),
        ({"policies": [policy("investment-credit", share=0.6)] * 2}, "building would be free"),
        ({"after_horizon": "continue", "discount_rate": 0}, "never ceases to matter"),
        ({"technology__learning_rate": 0.2}, "technology.experience is missing"),
        ({"price": {"kind": "table", "points": [[1, 50], [2, 60]]}}, "price.points does not fall"),
    ],
)
def test_impossible_input_is_refused(changes, message):
    with pytest.raises(ScenarioError, match=message):
        real(**changes)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"technology__lifetime": 20}, "technology.lifetime"),
        ({"technology__lead_time": 1}, "technology.lead_time"),
        ({"fleet__remaining": {0: 1, 9: 0.5}}, "fleet.remaining"),
        (
            {"technology__economies_of_scale": {"size": 1e3, "install_cost": 0.1}},
            "technology.economies_of_scale",
        ),
        ({"policies": [policy("production-subsidy", amount=5, term=3)]}, "policies.0.term"),
    ],
)
def test_noise_refuses_by_name_what_needs_a_second_state(changes, key):
    with pytest.raises(ScenarioError, match=f"{key} cannot be honoured with noise"):
        noisy(**changes)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([policy("capacity-target", capacity=6e4, year=2026)], "no order can run by then"),
        (
            [policy("capacity-target", capacity=9e4, year=2044), policy("build-limit", limit=5e3)],
            "under build-limit",
        ),
    ],
)
def test_a_target_that_orders_cannot_reach_is_infeasible(rules, message):
    with pytest.raises(InfeasibleError, match=message):
        capexopt.solve(real(**AGEING, policies=rules))


@pytest.mark.parametrize("method", ["shooting", "planner", "closed-form"])
def test_other_methods_refuse_delays(method):
    with pytest.raises(ScenarioError, match=r"cannot honour .*a lifetime.*Use one of: collocation\.$"):
        capexopt.solve(real(technology__lifetime=10), method=method)


def test_a_price_below_zero_and_an_empty_market_are_solved_and_noted():
    glut = capexopt.solve(
        real(
            price={"kind": "linear", "intercept": 500, "slope": 0.01},
            policies=[policy("production-subsidy", amount=150)],
        )
    )
    assert any("falls below zero" in note for note in glut.notes)
    empty = real(price={"kind": "linear", "intercept": 20, "slope": 0.01}, fleet__capacity=0)
    assert capexopt.solve(empty, cross_check=True).summary["peak_capacity_mw"] == 0


def test_spans_need_not_be_round_numbers():
    def market(digits):
        horizon, life, lead, term = (round(years, digits) for years in (31 / 3, 50 / 7, 7 / 12, 13 / 3))
        contract = policy("contract-for-difference", strike=80, term=term)
        ages = {"technology__lifetime": life, "technology__lead_time": lead}
        return real(horizon=horizon, policies=[contract], **ages)

    exact, rounded = (capexopt.solve(market(digits), tolerance=1e-3) for digits in (15, 5))
    assert capacity(exact, 5, 31 / 3) == pytest.approx(capacity(rounded, 5, 10.33333), rel=1e-3)


def test_a_market_that_settles_within_hours_is_distorted_when_it_stops_building():
    summary = capexopt.solve(paper(horizon=12, technology__crowding=1e-5), tolerance=1e-3).summary
    assert summary["horizon_effect_time"] == pytest.approx(summary["stop_time"], abs=0.2)


def test_a_checked_answer_is_kept_if_time_runs_out_while_the_horizons_effect_is_sought(monkeypatch):
    scenario = paper(game="mean-field", fleet=THREE, horizon=8)
    whole, rough = capexopt.solve(scenario, tolerance=1e-3), horizon._rough

    def too_late(*arguments):
        progress._current.get().deadline = 0
        return rough(*arguments)

    monkeypatch.setattr(horizon, "_rough", too_late)
    late = capexopt.solve(scenario, tolerance=1e-3)
    assert late.trajectory.equals(whole.trajectory)
    assert late.summary["horizon_effect_time"] == pytest.approx(late.summary["stop_time"])
    assert [any("time limit" in note for note in each.notes) for each in (whole, late)] == [False, True]


@pytest.mark.parametrize(
    "changes",
    [
        AGEING,
        AGEING | LEARNING | {"policies": [policy("build-limit", limit=5e3)]},
        LEARNING,
    ],
)
def test_steps_cohort_by_cohort_lead_to_ipopts_own_answer(monkeypatch, changes):
    scenario = real(game="nash", fleet=THREE, **changes)
    alone = capexopt.solve(scenario, tolerance=1e-3)
    monkeypatch.setattr(status, "_LARGE", 0)
    started = capexopt.solve(scenario, tolerance=1e-3)
    assert (status.BY_COHORT in alone.notes, status.BY_COHORT in started.notes) == (False, True)
    assert started.summary["ipopt_iterations"] < alone.summary["ipopt_iterations"] / 4
    assert capacity(started, 3, 8) == pytest.approx(capacity(alone, 3, 8), rel=1e-6)


def test_the_quadrature_is_not_misled_by_wear_within_the_long_elements_after_the_horizon():
    scenario = real(discount_rate=0.03, technology__depreciation=0.3, technology__lifetime=11)
    checks = capexopt.solve(scenario.replace({"after_horizon": "continue"})).checks
    assert checks.loc["capacity by quadrature", "value"] < checks.loc["equation residual", "tolerance"]


def test_more_crowding_leads_to_the_same_answer_where_ipopt_finds_no_way(monkeypatch):
    scenario, usual, crowdings = paper(horizon=10), collocation.solve_mpcc, []
    expected = capacity(capexopt.solve(scenario), 1, 5)

    def lost_at_first(mpcc, policies, warm, ways):
        crowdings.append(policies.frame.market.crowding / scenario.technology.crowding)
        if len(crowdings) == 1:
            raise NotConverged("lost")
        return usual(mpcc, policies, warm, ways)

    monkeypatch.setattr(collocation, "solve_mpcc", lost_at_first)
    result = capexopt.solve(scenario)
    assert capacity(result, 1, 5) == pytest.approx(expected, rel=1e-5)
    assert crowdings[1] > crowdings[0] == crowdings[-1] == 1
    assert any("may have other equilibria" in note for note in result.notes)


@pytest.mark.parametrize("policies", [[], [CONTRACT]])
def test_a_lost_solver_names_contracts_as_a_cause_only_where_there_are_any(monkeypatch, policies):
    def lost(*_, **__):
        raise NotConverged("lost")

    monkeypatch.setattr(collocation, "solve_mpcc", lost)
    with pytest.raises(capexopt.SolveError, match="lost") as caught:
        capexopt.solve(real().replace({"policies": policies}))
    assert ("without an equilibrium" in str(caught.value)) == bool(policies)


@pytest.mark.parametrize("ages", [{}, {"technology__lifetime": 12}], ids=["lead time", "lifetime too"])
def test_a_target_that_cannot_wear_down_to_a_later_cap_is_refused_with_the_most_that_can(ages):
    def asking(mw):
        rules = [
            policy("capacity-target", capacity=mw, year=2030),
            policy("capacity-cap", limit=6e4, start=2033),
        ]
        return real(technology__lead_time=1, policies=rules, **ages)

    with pytest.raises(InfeasibleError, match="can wear down only") as refusal:
        capexopt.solve(asking(9e4))
    most = float(re.search(r"lower capacity-target to ([\d,.]+) MW", str(refusal.value))[1].replace(",", ""))
    assert capacity(capexopt.solve(asking(0.99 * most), tolerance=1e-3), 5) >= 0.989 * most
    with pytest.raises(InfeasibleError, match="can wear down only"):
        capexopt.solve(asking(1.001 * most))


def test_the_answer_names_a_peak_that_comes_from_the_pipeline():
    changes = {"technology__install_cost": 9e7, "technology__lead_time": 2, "fleet__pipeline": 30000}
    result = capexopt.solve(paper(**changes))
    assert f"with a peak of {result.summary['peak_capacity_mw']:,.0f} MW" in repr(result)
