from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markets import FIVE, LINEAR, capacity, noisy, paper, policy, solved
from scipy.integrate import quad
from scipy.interpolate import PPoly

import capexopt
from capexopt.result import storage
from capexopt.result.year_sums import Years, market_columns

PUBLIC = ["public_spending", "public_receipts", "discounted_public_spending", "discounted_public_receipts"]
POLICIES = [
    policy("install-subsidy", amount="200 USD/kW", end=2029.5),
    policy("production-subsidy", amount={2025: 10, 2035: -10}),
    policy("carbon-price", amount=20, intensity=0.4, start=2031),
    policy("build-limit", limit="12 GW/year"),
    policy("capacity-target", capacity="85 GW", year=2035),
]
DATED = paper(horizon=15.5, start_year=2025).replace({"policies": POLICIES})
CASES = {
    "policies": (DATED, {}),
    "nash": (paper(LINEAR, 6, fleet=FIVE, game="nash"), {}),
    "noise": (noisy(), {"tolerance": 1e-2}),
    "shooting": (paper(policies=[policy("capacity-payment", amount=2e4)]), {"method": "shooting"}),
    "part of a year": (paper(horizon=0.3), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_years_add_up_to_the_summary(case):
    scenario, keywords = CASES[case]
    result = solved(scenario, **keywords)
    yearly, summary = result.yearly, result.summary
    totals = {"added_mw": "built_mw", "ordered_mw": "built_mw", "energy_mwh": "energy_mwh"}
    totals |= {f"discounted_{key}": key for key in ("investment", "public_spending", "public_receipts")}
    for column, key in totals.items():
        assert yearly[column].sum() == pytest.approx(summary[key], rel=1e-6), column
    standing = summary["initial_capacity_mw"] + (yearly["added_mw"] - yearly["closed_mw"]).cumsum()
    assert standing.to_numpy() == pytest.approx(capacity(result, *yearly["end_time"]), rel=1e-9)
    assert yearly["capacity_mw"].to_numpy() == pytest.approx(standing.to_numpy(), rel=1e-9)
    worn_out = scenario.technology.decay * yearly["energy_mwh"].to_numpy() / 3000
    assert yearly["closed_mw"].to_numpy() == pytest.approx(worn_out, rel=keywords.get("tolerance", 1e-4))


def test_rows_are_calendar_years_and_the_last_may_be_part_of_one():
    yearly = solved(DATED).yearly
    assert (yearly.index.name, list(yearly.index)) == ("year", list(range(2025, 2041)))
    assert yearly.loc[2040, ["start_time", "end_time"]].tolist() == [15, 15.5]
    assert list(solved(paper()).yearly.index) == list(range(20))


def test_each_year_has_its_own_money_undiscounted():
    result = solved(DATED)
    yearly = result.yearly
    premium, _ = quad(lambda t: (10 - 2 * t) * 3000 * capacity(result, t)[0], 1, 2)
    assert yearly.loc[2026, "public_spending"] == pytest.approx(premium + 12e3 * 2e5, rel=1e-6)
    assert yearly.loc[2026, "investment"] == pytest.approx(12e3 * (1.4e6 + 0.2 * 12e3), rel=1e-6)
    reward = result.policy_prices.set_index("policy").loc["capacity-target", "price"]
    assert yearly.loc[2034:2036, "public_spending"].tolist() == pytest.approx([0, reward * 85e3, 0], rel=1e-6)


def test_the_price_is_weighted_by_energy():
    yearly = solved(paper()).yearly  # under this price curve, sales are the same in every hour
    assert (yearly["price_per_mwh"] * yearly["energy_mwh"]).to_numpy() == pytest.approx(6.5e6 * 3000)


def test_a_year_without_output_has_the_price_that_a_plant_would_get():
    years = Years(2, 0.1, np.array([]))
    nothing, no_capacity = np.zeros_like(years.times), PPoly([[0.0]], [0, 2])
    price = 500 + 10 * years.times
    columns = market_columns(
        years, no_capacity, added_mw=np.zeros(2), output=nothing, price=price, outlay=nothing
    )
    assert columns["price_per_mwh"] == pytest.approx([505, 515])


def test_a_result_saved_without_the_table_derives_all_but_public_money(tmp_path):
    result = solved(DATED)
    arrays = {name: array for name, array in result._arrays.items() if not name.startswith("yearly.")}
    (tmp_path / "result.npz").write_bytes(storage.archive(capexopt.Result(DATED, result._facts, arrays)))
    derived = capexopt.load_result(tmp_path).yearly
    pd.testing.assert_frame_equal(derived, result.yearly.drop(columns=PUBLIC), rtol=1e-6)


def test_a_format_1_result_has_its_years_and_says_what_they_lack(tmp_path):
    saved = capexopt.load_result(Path(__file__).with_name("format-1.npz"))
    assert saved.yearly["discounted_investment"].sum() == pytest.approx(saved.summary["investment"], rel=1e-6)
    saved.save(tmp_path)
    assert "saved without its public money" in (tmp_path / "report.html").read_text("utf-8")
    written = pd.read_csv(tmp_path / "yearly.csv", index_col="year")
    assert not set(PUBLIC) & {*written, *capexopt.load_result(tmp_path).yearly}
    np.testing.assert_allclose(written, saved.yearly, rtol=1e-11)


def test_no_year_beside_a_spell_has_negative_orders():
    result = capexopt.solve(paper(fleet=FIVE, policies=[policy("build-limit", limit=0, start=3, end=5)]))
    assert result.yearly[["ordered_mw", "added_mw", "investment"]].min(axis=None) >= 0
    assert result.yearly["ordered_mw"].sum() == pytest.approx(result.summary["built_mw"], rel=1e-9)
