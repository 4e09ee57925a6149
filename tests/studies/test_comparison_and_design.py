import pandas as pd
import pytest
from markets import FIVE, ROOT, capacity, paper, policy, real, solved
from scipy.optimize import brentq

import capexopt
from capexopt import InfeasibleError, ScenarioError, SolveError

GRANT = {"install-subsidy": (0, "800 USD/kW")}


def test_a_comparison_gives_differences_from_the_first(tmp_path):
    solved(paper()).save(tmp_path / "base")
    grant = paper(policies=[policy("install-subsidy", amount=3e5)])
    comparison = capexopt.compare(tmp_path / "base", grant)
    assert list(comparison.results) == ["scenario", "scenario (2)"]
    differences = comparison.table["scenario (2) minus scenario"]
    assert differences["Final capacity"] == pytest.approx(47543.32 - 38639.63, rel=1e-4)
    assert differences["Public spending: install-subsidy"] == pytest.approx(differences["Public spending"])
    assert len(comparison.plot().axes[0].lines) == 2
    comparison.save(tmp_path / "out")
    comparison.to_excel(tmp_path / "out" / "c.xlsx")
    assert "GW more under scenario (2)" in (tmp_path / "out" / "comparison.html").read_text("utf-8")


def test_consumers_gain_is_said_not_to_rank_different_markets(tmp_path):
    solved(paper()).save(tmp_path)
    grant = paper(name="grant", policies=[policy("install-subsidy", amount=3e5)])
    assert "more than their policies" not in str(capexopt.compare(tmp_path, grant).notes)
    cheaper = paper(technology__install_cost=1e6)
    assert "more than their policies" in str(capexopt.compare(tmp_path, cheaper).notes)


def test_notes_and_prices_reach_the_terminal_and_the_workbooks(tmp_path):
    capped = solved(paper(name="capped", policies=[policy("capacity-cap", limit=6e4)]))
    comparison = capexopt.compare(solved(paper()), capped)
    comparison.to_excel(tmp_path / "both.xlsx")
    capped.to_excel(tmp_path / "one.xlsx")
    both, one = (
        pd.read_excel(tmp_path / name, None, engine="openpyxl") for name in ("both.xlsx", "one.xlsx")
    )
    for shown in (repr(comparison), " ".join(both["notes"]["note"])):
        assert all(note in shown for note in (comparison.notes[0], capped.notes[0]))
    assert capped.notes[0] in one["notes"]["note"].tolist()
    assert both["policy prices"]["policy"].tolist() == ["capacity-cap"]
    assert "highest price" in repr(comparison)


def test_a_designs_cost_and_warnings_are_saved_with_its_result(tmp_path):
    scenario = paper(policies=[policy("contract-for-difference", name="deal", strike=50)])
    found = capexopt.design(scenario, {"deal": (20, 150)}, capacity="20 GW", year=10, tolerance=1e-3)
    assert found.public_cost < 0
    assert "deal takes more from producers than it pays" in " ".join(found.notes)
    found.result.save(tmp_path)
    saved = capexopt.load_result(tmp_path).notes
    assert set(found.notes) < set(saved)
    assert any("for 20,000 MW in year 10" in note and "public cost of -" in note for note in saved)


def test_unlike_currencies_are_not_compared():
    euros = paper(price__revenue="6e6 EUR/hour", technology__install_cost=1e6, technology__operating_cost=15)
    with pytest.raises(ScenarioError, match=r"is in EUR and .* is in USD"):
        capexopt.compare(paper(), euros)


def test_the_subsidy_that_gives_80_gw_in_year_10():
    found = capexopt.design(paper(), GRANT, capacity="80 GW", year=10)
    assert found.levels["install-subsidy"] == pytest.approx(227_270, abs=10)
    assert capacity(found.result, 10) == pytest.approx(8e4, rel=1e-6)
    assert "local optimum" in repr(found)


def test_two_instruments_cost_no_more_than_other_mixes_that_reach_the_goal():
    scenario = paper(
        policies=[
            policy("install-subsidy", name="early", amount=0, end=9),
            policy("production-subsidy", name="late", amount=0, start=8, end=14),
        ]
    )
    found = capexopt.design(scenario, {"early": (0, 6e5), "late": (0, 80)}, capacity=8e4, year=10)

    def solve_at(early, late):
        return capexopt.solve(
            scenario.replace({"policies.early.amount": early, "policies.late.amount": late}),
            method="shooting",
        )

    for early in (0, 4e4):
        late = brentq(
            lambda late, early=early: capacity(solve_at(early, late), 10).item() - 8e4, 0, 80, xtol=1e-4
        )
        assert found.public_cost <= solve_at(early, late).summary["public_spending"] * (1 + 1e-4)


def test_design_for_a_fleet():
    found = capexopt.design(
        paper(horizon=10, fleet=FIVE, game="nash"), GRANT, capacity=6e4, year=2, tolerance=3e-4
    )
    assert capacity(found.result, 2) == pytest.approx(6e4, rel=3e-4)


def test_a_goal_that_is_met_anyway_costs_nothing():
    assert capexopt.design(paper(), GRANT, capacity=5e4, year=10).public_cost == 0


@pytest.mark.parametrize(
    ("instruments", "error", "message"),
    [
        ({"install-subsidy": (0, 3e5)}, InfeasibleError, "lower the goal to 84,252.9 MW"),
        ({"capacity-cap": (0, 1)}, ScenarioError, "no incentive that the public pays"),
        ({"install-subsidy": (5, 1)}, ScenarioError, "the lower one first"),
    ],
)
def test_a_design_that_cannot_work_says_why(instruments, error, message):
    with pytest.raises(error, match=message):
        capexopt.design(paper(), instruments, capacity=9e4, year=10)


def test_design_names_the_policy_that_puts_its_goal_out_of_reach():
    capped = paper(policies=[{"kind": "capacity-cap", "name": "cap", "limit": 7e4}])
    with pytest.raises(capexopt.InfeasibleError, match="Raise cap to at least 80,000 MW, or lower the goal"):
        capexopt.design(capped, {"install-subsidy": (0, 8e5)}, capacity=8e4, year=10)


def test_a_contract_that_costs_money_after_the_horizon_is_not_said_to_take_more_than_it_pays():
    deal = policy("contract-for-difference", name="deal", strike=50, term=20, end=2028)
    scenario = real(horizon=3, after_horizon="continue", policies=[deal])
    found = capexopt.design(scenario, {"deal": (40, 90)}, capacity="55 GW", year=2028, tolerance=1e-3)
    summary = found.result.summary
    assert summary["public_spending"] - summary["public_receipts"] < 0 < found.public_cost
    assert "takes more" not in " ".join(found.notes)


def test_a_case_that_fails_is_named_once_with_its_advice():
    stiff = paper().replace({"technology.crowding": 1e-9})
    with pytest.raises(SolveError, match=r"^stiff: .*Use the default method\.$") as caught:
        capexopt.compare({"stiff": stiff, "usual": paper()}, method="shooting")
    assert str(caught.value).count("Use the default method") == 1


def test_a_design_is_found_under_a_lavish_bound():
    market = capexopt.load(ROOT / "models" / "solar.toml").replace({"after_horizon": "continue"})
    found = capexopt.design(market, {"production-subsidy": (0, 100)}, capacity="80 GW", year=10)
    assert found.result.at(10)["capacity_mw"].item() == pytest.approx(80_000, rel=1e-4)
