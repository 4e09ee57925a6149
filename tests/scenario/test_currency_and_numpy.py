import numpy as np
import pandas as pd
import pytest
from markets import ROOT, capacity, paper, policy, solved

import capexopt
from capexopt import ScenarioError
from capexopt.cli import main

SOLAR = (ROOT / "models" / "solar.toml").read_text("utf-8")


def in_currency(currency, folder, text=SOLAR):
    (folder / "s.toml").write_text(text.replace("USD", currency), "utf-8")
    return capexopt.load(folder / "s.toml")


@pytest.mark.parametrize("currency", ["EUR", "£", "zł"])
@pytest.mark.parametrize(
    "changes",
    [
        {"technology.operating_cost": -5},
        {"technology.operating_cost": pd.Series({0: 5, 10: -5})},
        {"technology.operating_cost": "cheap"},
        {"technology.operating_cost": [15]},
        {"technology.install_cost": "1400 MW"},
        {"technology.install_cost": "1,400"},
        {"technology.crowding": 0, "name": "2030 USD"},
        {"policies": [policy("carbon-price", amount=-1, intensity=0.4)]},
    ],
)
def test_faults_are_worded_in_the_scenarios_currency(currency, changes, tmp_path):
    scenario = in_currency(currency, tmp_path)
    with pytest.raises(ScenarioError, match=f" {currency}[/*]") as caught:
        scenario.replace(changes)
    assert "USD" not in str(caught.value)


def test_files_commands_and_designs_keep_to_the_currency(tmp_path, capsys):
    with pytest.raises(ScenarioError, match='Write "1400 EUR/kW" or "1400 EUR/MW"'):
        in_currency("EUR", tmp_path, SOLAR.replace('"1400 USD/kW"', "1400"))
    with pytest.raises(ScenarioError, match="800 EUR/kW"):
        capexopt.design(in_currency("EUR", tmp_path), {}, capacity=8e4, year=10)
    assert main(["sweep", str(tmp_path / "s.toml"), "--vary", "technology.install_cost=800,900"]) == 2
    assert "USD" not in capsys.readouterr().err


def test_a_value_is_quoted_in_its_own_currency_and_none_is_made_up():
    with pytest.raises(ScenarioError, match="is -5 CHF/MWh"):
        paper(technology__operating_cost="-5 CHF/MWh")
    with pytest.raises(ScenarioError, match="is -5 money/MWh"):
        paper(price__revenue=6e6, technology__install_cost=1e6, technology__operating_cost=-5)


@pytest.mark.parametrize(
    ("key", "given", "meant"),
    [
        ("name", np.int64(7), 7),
        ("game", np.array("competitive"), "competitive"),
        ("horizon", np.uint8(12), 12),
        ("horizon", np.array(12.5), 12.5),
        ("horizon", np.timedelta64(120, "M"), 10),
        ("discount_rate", np.float32(0.07), 0.07),
        ("discount_rate", np.longdouble("0.07"), 0.07),
        ("start_year", np.array(2030, np.int16), 2030),
        ("technology.operating_cost", {np.float32(2.1): np.float16(15.1)}, {2.1: 15.1}),
        ("technology.operating_cost", pd.Series([15, 12], [0, 5], np.float32), {0: 15, 5: 12}),
        (
            "policies",
            np.array([policy("capacity-cap", limit=np.int32(9))]),
            [policy("capacity-cap", limit=9)],
        ),
        (
            "fleet",
            {"kind": np.str_("list"), "capacities": np.array([0.1, 2], np.float32)},
            {"kind": "list", "capacities": [0.1, 2]},
        ),
    ],
)
def test_numpy_values_make_the_same_scenario(key, given, meant):
    assert paper().replace({key: given}) == paper().replace({key: meant})


def test_a_numpy_truth_value_is_no_more_a_number_than_pythons():
    with pytest.raises(ScenarioError, match="horizon is True, which is not a number"):
        paper(horizon=np.True_)


def test_solve_and_compare_take_numpy_keywords():
    keywords = {"tolerance": np.float32(1e-3), "cross_check": np.True_, "time_limit": np.array(60)}
    grant = paper(policies=[policy("install-subsidy", amount=1e5)])
    _, result = capexopt.compare(np.array([paper(), grant]), **keywords).results.values()
    assert result.summary == solved(grant, tolerance=1e-3, cross_check=True).summary


def test_design_takes_numpy_bounds_and_goals():
    bounds = {np.str_("install-subsidy"): np.array([0, 8e5], np.float32)}
    found = capexopt.design(paper(), bounds, capacity=np.int64(80_000), year=np.float32(10))
    assert capacity(found.result, 10) == pytest.approx(8e4, rel=1e-6)


def test_a_custom_curve_grows_with_demand_like_the_built_in_one():
    custom = {"kind": "custom", "function": lambda x: 6.5e6 / x, "demand_growth": 0.02}
    built_in = solved(paper(price__demand_growth=0.02))
    assert capacity(capexopt.solve(paper(custom)), 5, 15) == pytest.approx(
        capacity(built_in, 5, 15), rel=1e-6
    )
