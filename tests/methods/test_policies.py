import numpy as np
import pytest
from markets import FIVE, INVERSE, LINEAR, capacity, noisy, paper, policy, real, solved

import capexopt
from capexopt import InfeasibleError, ScenarioError

CAP = policy("capacity-cap", name="p", limit="60 GW")
QUEUE = policy("build-limit", name="p", limit="8 GW/year")
TARGET = policy("capacity-target", name="p", capacity="90 GW", year=10)
EVERY = [
    policy("install-subsidy", amount="200 USD/kW", end=3),
    policy("production-subsidy", amount={0: 10, 6: -5}, start=1, end=8),
    policy("capacity-payment", amount="20 USD/kW/year", start=2),
    policy("carbon-price", amount="50 USD/t", intensity=0.4, start=4),
    policy("capacity-cap", limit="36 GW", end=2),
    policy("build-limit", limit="15 GW/year"),
    policy("capacity-target", capacity="48 GW", year=7),
]


def price(result, time, name="p"):
    rows = result.policy_prices.query("policy == @name")
    return np.interp(time, rows["time"], rows["price"])


def welfare(summary):
    """The planner's objective, less that of the market without policies, up to a constant."""
    keys = ("profit", "installer_rent", "consumer_surplus_change", "public_receipts")
    return sum(summary[key] for key in keys) - summary["public_spending"]


@pytest.mark.parametrize(
    ("rule", "time", "expected", "unit"),
    [(CAP, 2.5, 14.2729, "USD/MWh"), (QUEUE, 1, 516_834, "USD/MW"), (TARGET, 10, 266_029, "USD/MW")],
)
def test_prices_match_the_planners_multipliers_and_shooting_finds_the_same_path(rule, time, expected, unit):
    result = capexopt.solve(paper(policies=[rule]), cross_check=True)
    assert price(result, time) == pytest.approx(expected, rel=1e-4)
    assert set(result.policy_prices["unit"]) == {unit}
    assert result.checks.loc["shooting gap", "value"] < 2e-6
    planner = capexopt.solve(paper(policies=[rule]), method="planner", tolerance=2e-3)
    assert price(planner, time) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "key", "level"),
    [
        (CAP, "limit", 6e4),
        (CAP | {"start": 4, "end": 8}, "limit", 6e4),
        (QUEUE, "limit", 8e3),
        (TARGET, "capacity", 9e4),
    ],
)
def test_a_price_is_the_slope_of_the_planners_objective(rule, key, level):
    low, middle, high = (solved(paper(policies=[rule | {key: level * f}])) for f in (0.995, 1, 1.005))
    worth = 0.0
    for _, rows in middle.policy_prices.groupby("policy"):
        present = (
            rows["price"]
            * np.exp(-0.1 * rows["time"])
            * (3000 if rows["unit"].iloc[0].endswith("MWh") else 1)
        )
        worth += np.trapezoid(present, rows["time"]) if len(rows) > 2 else present.sum()
    slope = (welfare(high.summary) - welfare(low.summary)) / (0.01 * level)
    assert slope == pytest.approx(-worth if rule is TARGET else worth, rel=2e-3)


def test_the_reported_levy_does_not_ring_where_the_cap_starts_to_bind():
    assert solved(paper(policies=[CAP])).policy_prices["price"].max() == pytest.approx(14.2729, rel=0.01)


@pytest.mark.parametrize("rule", [CAP | {"limit": 1e5}, QUEUE | {"limit": 1e6}, TARGET | {"capacity": 5e4}])
def test_a_policy_that_does_not_bind_has_no_price_and_changes_nothing(rule):
    result = capexopt.solve(paper(policies=[rule]))
    assert result.policy_prices["price"].tolist() == [0] * len(result.policy_prices) != []
    assert capacity(result, 0.3, 5, 20) == pytest.approx(capacity(solved(paper()), 0.3, 5, 20), rel=2e-6)


@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        (policy("install-subsidy", amount="300 USD/kW"), {"technology.install_cost": 1.1e6}),
        (policy("production-subsidy", amount=-10), {"technology.operating_cost": 25}),
        (policy("capacity-payment", amount="30 USD/kW/year"), {"technology.operating_cost": 5}),
        (policy("carbon-price", amount=50, intensity=0.4), {"price.intercept": 520}),
    ],
)
def test_an_incentive_is_a_change_of_coefficient(rule, changes):
    expected = capacity(capexopt.solve(paper(LINEAR).replace(changes), method="closed-form"), 0.1, 5, 20)
    for method in ("collocation", "shooting"):
        result = capexopt.solve(paper(LINEAR, policies=[rule]), method=method)
        assert capacity(result, 0.1, 5, 20) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("changes", [{}, {"fleet": FIVE}, {"fleet": FIVE, "game": "nash"}], ids=str)
def test_all_seven_together_in_every_game(changes):
    result = capexopt.solve(paper(LINEAR, 10, policies=EVERY, **changes), cross_check=True)
    assert capacity(result, 1, 7) == pytest.approx([36e3, 48e3], rel=1e-5)
    assert result.trajectory["build_rate_mw_per_year"].max() == pytest.approx(15e3, rel=1e-2)
    assert "shooting gap" in result.checks.index


def test_all_seven_together_with_noise():
    result = capexopt.solve(noisy(policies=EVERY), tolerance=0.02)
    assert capacity(result, 2, 7) == pytest.approx([36e3, 48e3], rel=1e-6)
    assert (result.policy_prices.groupby("policy")["price"].max() > 0).all()


def test_the_accounts_add_up_to_the_planners_objective():
    result, base = capexopt.solve(paper(LINEAR, 10, policies=EVERY)), solved(paper(LINEAR, 10))
    t = (np.arange(200_000) + 0.5) / 20_000

    def objective(each):
        x, rate = each.at(t)[["capacity_mw", "build_rate_mw_per_year"]].to_numpy().T
        return 10 * np.mean(
            np.exp(-0.1 * t) * (3000 * (485 * x - 0.005 * x**2) - 1.4e6 * rate - 0.1 * rate**2)
        )

    assert welfare(result.summary) - welfare(base.summary) == pytest.approx(
        objective(result) - objective(base), rel=1e-4
    )
    summary = result.summary
    assert summary["public_spending"] == pytest.approx(sum(summary["public_spending_by_policy"].values()))
    assert (
        min(summary[f"public_{side}_by_policy"]["production-subsidy"] for side in ("spending", "receipts"))
        > 0
    )


def test_trends_in_calendar_years():
    costs = {2025: "1400 USD/kW", 2035: "900 USD/kW", 2045: "800 USD/kW"}
    result = capexopt.solve(paper(start_year=2025, price__demand_growth=0.02, technology__install_cost=costs))
    assert capacity(result, 1, 10, 20) == pytest.approx([61311.66, 104403.6, 79096.14], rel=1e-5)
    assert result.at(10)["year"].item() == 2035
    assert result.summary["steady_state_mw"] is None


def test_a_moratorium_splits_building_into_spells_at_the_least_price():
    result = capexopt.solve(paper(policies=[policy("build-limit", name="p", limit=0, start=2, end=6)]))
    assert np.ravel(result.summary["building_spells"])[:3] == pytest.approx([0, 2, 6])
    assert price(result, 4) == pytest.approx(result.at(4)["marginal_value_per_mw"].item() - 1.4e6, rel=1e-3)


@pytest.mark.parametrize(("start", "end", "tolerance"), [(1, 4, 1e-5), (2, 5, 1e-6)])
def test_the_ringing_of_a_moratoriums_price_is_no_building(start, end, tolerance):
    ban = policy("build-limit", limit=0, start=start, end=end)
    spells = capexopt.solve(paper(policies=[ban]), tolerance=tolerance).summary["building_spells"]
    assert np.ravel(spells)[:3] == pytest.approx([0, start, end])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([policy("capacity-cap", name="cap", limit=1e4, start=10)], "Raise cap to at least 15,000 MW"),
        (
            [policy("capacity-cap", name="cap", limit=6e4), TARGET],
            "Raise cap to at least 90,000 MW, or lower p to 60,000 MW",
        ),
        (
            [policy("build-limit", name="queue", limit=0), TARGET],
            "under queue capacity can reach only 15,000 MW",
        ),
        (
            [policy("capacity-cap", name="cap", limit=4e4, end=9), QUEUE | {"name": "queue"}, TARGET],
            "under queue and cap",
        ),
    ],
)
def test_infeasible_policies_are_named_with_the_nearest_feasible_value(rules, message):
    with pytest.raises(InfeasibleError, match=message):
        capexopt.solve(paper(policies=rules))


def test_the_nearest_feasible_build_rate_is_feasible():
    with pytest.raises(InfeasibleError, match=r"allow building at 10,397\.3 MW/year"):
        capexopt.solve(paper(policies=[QUEUE | {"name": "queue"}, TARGET]))
    result = capexopt.solve(paper(policies=[QUEUE | {"name": "queue", "limit": 10_397.3}, TARGET]))
    assert capacity(result, 10) == pytest.approx(9e4)


@pytest.mark.parametrize(
    ("method", "rule"), [("shooting", CAP), ("closed-form", EVERY[0]), ("quadratic", QUEUE)]
)
def test_a_method_refuses_what_it_cannot_honour(method, rule):
    with pytest.raises(ScenarioError, match=r"cannot honour .*Use one of: collocation"):
        capexopt.solve(paper(LINEAR if method != "shooting" else INVERSE, policies=[rule]), method=method)


def test_a_ban_on_building_has_the_least_price_that_holds_it():
    result = capexopt.solve(paper(policies=[policy("build-limit", name="p", limit=0)]), cross_check=True)
    assert result.summary["built_mw"] == pytest.approx(0, abs=1e-3)
    assert price(result, 4) == pytest.approx(result.at(4)["marginal_value_per_mw"].item() - 1.4e6, rel=1e-4)


def test_the_planner_refuses_prices_that_are_unbounded():
    with pytest.raises(capexopt.SolveError, match="grow without bound"):
        capexopt.solve(paper(policies=[policy("build-limit", limit=0, start=2, end=5)]), method="planner")


@pytest.mark.parametrize("tolerance", [1e-6, 1e-8])
def test_a_cap_without_wear_has_the_levy_that_leaves_producers_indifferent(tolerance):
    scenario = paper(technology__depreciation=0, policies=[policy("capacity-cap", name="p", limit=6e4)])
    result = capexopt.solve(scenario, tolerance=tolerance)
    levy = 6.5e6 / 6e4 - 15 - 0.1 * 1.4e6 / 3000
    assert [price(result, t) for t in (1, 5, 12, 15)] == pytest.approx([levy, levy, levy, 0], rel=1e-3)


@pytest.mark.parametrize(
    ("wear", "limit", "noted"),
    [(0, 6e4, True), (0.001, 6e4, False), (0, 6e6, False), (0, {0: 4e4, 20: 8e4}, False)],
    ids=["without wear", "with the wear that the note suggests", "a slack cap", "a rising cap"],
)
def test_a_grid_notes_that_a_cap_without_wear_has_many_levies(wear, limit, noted):
    cap = policy("capacity-cap", name="p", limit=limit)
    keys = {"game": "mean-field", "fleet__producers": 10, "technology__volatility": 0.1}
    scenario = paper(technology__depreciation=wear, policies=[cap], **keys)
    notes = capexopt.solve(scenario, method="iteration").notes
    assert any("while p holds capacity still" in note for note in notes) == noted


def test_the_remedies_hold_when_a_cap_and_a_queue_stand_in_the_way():
    def market(speed, goal):
        cap, target = policy("capacity-cap", limit=4e4, end=5), TARGET | {"capacity": goal}
        return paper(policies=[cap, QUEUE | {"limit": speed, "name": "queue"}, target])

    with pytest.raises(
        InfeasibleError, match=r"^[^\n]*to 22,213\.4 MW, or allow building at 7,505\.7 MW/year\.$"
    ):
        capexopt.solve(market(1000, 6e4))
    for speed, goal in ((7506, 6e4), (1000, 22_213)):
        assert goal - 0.01 <= capacity(capexopt.solve(market(speed, goal)), 10) < goal + 2


def test_a_payment_that_changes_in_time_has_no_steady_state():
    scenario = paper(policies=[policy("install-subsidy", amount={0: 0, 20: "600 USD/kW"})])
    assert capexopt.solve(scenario).summary["steady_state_mw"] is None


@pytest.mark.parametrize(
    "constraint", [policy("capacity-cap", limit=3e4), policy("capacity-target", capacity=3e4, year=5)]
)
@pytest.mark.parametrize(("lifetime", "cost"), [(40, 5e7), (None, 5e6)])
def test_a_constraint_that_an_idle_young_fleet_just_meets_has_no_price(constraint, lifetime, cost):
    young = {"kind": "identical", "capacity": 3e4, "remaining": {15: 1, 35: 0}}
    keys = {"technology.depreciation": 0, "technology.lifetime": lifetime, "technology.install_cost": cost}
    market = paper({"kind": "linear", "intercept": 140, "slope": 0.0015}, horizon=10, fleet=young)
    summary = capexopt.solve(market.replace(keys | {"policies": [constraint]})).summary
    assert [summary[key] for key in ("built_mw", "public_spending", "public_receipts")] == pytest.approx(
        [0, 0, 0], abs=1
    )


def test_a_cap_that_binds_for_weeks_is_listed_with_its_levy():
    """Under the cap, owners just replace wear, and the levy takes what a MW earns beyond that."""
    result = capexopt.solve(real(policies=[policy("capacity-cap", limit=71600)]))
    time, levy = result.policy_prices.loc[result.policy_prices["price"].idxmax(), ["time", "price"]]
    yearly_cost = (0.07 + 0.03) * (650e3 + 25 * 0.03 * 71600)
    assert levy == pytest.approx(3.2e6 * np.exp(0.025 * time) / 71600 - 5 - yearly_cost / 1900, rel=0.02)


@pytest.mark.parametrize(("limit", "is_noted"), [(71000, True), (60000, False)])
def test_a_levy_that_is_too_brief_for_the_mesh_is_noted(limit, is_noted):
    result = capexopt.solve(real(policies=[policy("capacity-cap", limit=limit)]), tolerance=1e-3)
    assert any("binds only briefly around year 2036.9" in note for note in result.notes) == is_noted
    assert any("briefly" in note for note in result.notes) == is_noted


def test_a_cap_just_below_the_peak_holds():
    limit = (1 - 3e-5) * solved(real()).summary["peak_capacity_mw"]
    result = capexopt.solve(real(policies=[policy("capacity-cap", limit=limit)]))
    highest = capacity(result, *np.linspace(11, 13, 20001)).max()
    assert highest == pytest.approx(limit, rel=1e-6)
    assert result.summary["peak_capacity_mw"] == pytest.approx(highest, rel=1e-8)


def test_a_ban_that_holds_nobody_back_is_not_said_to_bind():
    lasting = {"technology__half_life": None, "technology__depreciation": 0}
    result = capexopt.solve(paper(policies=[policy("build-limit", limit=0, start=3, end=5)], **lasting))
    assert result.policy_prices["price"].max() == 0
    assert not any("binds only briefly" in note for note in result.notes)
