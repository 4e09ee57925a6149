"""Crowding is recovered from generated histories, or said to be beyond their reach."""

import json

import numpy as np
import pandas as pd
import pytest
from hourly_markets import small_market
from scipy import stats

import capexopt
from capexopt import ScenarioError, SolveError
from capexopt.cli import main
from capexopt.solving import horizon
from capexopt.solving.cut_off import UNTIMED
from capexopt.studies.crowding import estimation, profile

TRUTH = 60
SCENARIO = f"""
start_year = 2010
horizon = 15
after_horizon = "continue"
discount_rate = 0.07
price = {{ kind = "linear", intercept = "150 EUR/MWh", slope = "1 EUR/MWh/GW" }}
fleet = {{ kind = "identical", capacity = "10 GW" }}

[technology]
install_cost = {{ 2010 = "1500 EUR/kW", 2025 = "800 EUR/kW" }}
crowding = {TRUTH}
operating_cost = 5
full_load_hours = 1500
half_life = 20
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("crowding") / "market.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def market(file):
    return capexopt.load(file)


def history_of(scenario, noise=0.1, column="added_mw"):
    built = capexopt.solve(scenario, tolerance=1e-4).yearly[[column]].clip(lower=0)
    return built * (1 + noise * np.random.default_rng(1).standard_normal(built.shape))


def estimate(scenario, history, **keywords):
    return capexopt.estimate_crowding(scenario, history, **{"tolerance": 1e-3} | keywords)


def assert_recovers(found, truth, widest):
    low, high = found.interval
    assert found.pinned_down, found
    assert low < truth < high < widest * low
    assert low < found.crowding < high
    assert found.summary["solves"] <= 16


@pytest.fixture(scope="module")
def history(market):
    return history_of(market)


@pytest.fixture(scope="module")
def found(market, history):
    return estimate(market, history)


def test_a_competitive_market_gives_its_crowding_back(found, history):
    assert_recovers(found, TRUTH, 1.6)
    assert found.scenario.technology.crowding == found.crowding
    assert found.additions["observed_mw"].tolist() == history["added_mw"].tolist()
    assert found.notes == ()


def test_the_premium_is_the_same_crowding_as_a_scenario_writes_it(found, history):
    assert found.build_rate == pytest.approx(history["added_mw"].mean())
    written = {"technology.crowding": {"premium": found.premium, "at": found.build_rate}}
    again = capexopt.solve(found.scenario.replace(written)).yearly["added_mw"]
    assert found.additions["modelled_mw"].to_numpy() == pytest.approx(again.to_numpy(), rel=1e-3)


def test_the_first_guess_plays_no_part_and_a_higher_level_is_wider(market, history, found):
    other = estimate(market.replace({"technology.crowding": 1e5}), history, level=0.99)
    assert other.crowding == pytest.approx(found.crowding, rel=0.02)
    assert other.interval[0] < found.interval[0] < found.interval[1] < other.interval[1]


def test_a_nash_market_with_costs_and_support_from_the_history(market):
    costs = np.array([1700, 1650, 1500, 1450, 1300, 1200, 1150, 1000, 950, 900])
    years = np.arange(2010, 2020)
    plain = market.replace({"horizon": 10, "game": "nash", "fleet.producers": 4})
    true = plain.replace(
        {
            "technology.install_cost": dict(zip(years + 0.5, 1e3 * costs, strict=True)),
            "policies": [
                {"kind": "contract-for-difference", "strike": 170, "term": 10, "start": 2013, "end": 2016},
                {"kind": "investment-credit", "share": 0.2, "start": 2017},
            ],
        }
    )
    history = history_of(true).assign(
        **{
            "Install cost (EUR/kW)": costs,
            "tariff_eur_per_kwh": np.where((years >= 2013) & (years < 2016), 0.17, np.nan),
            "term": 10,
            "investment credit (%)": 20 * (years >= 2017),
        }
    )
    assert_recovers(estimate(plain, history), TRUTH, 1.5)


@pytest.mark.parametrize("column", ["added_mw", "ordered_mw", "capacity_mw"])
def test_exact_histories_under_a_lead_time_give_the_exact_crowding(market, column):
    delayed = market.replace({"horizon": 8, "technology.lead_time": 1.5, "fleet.pipeline": "6 GW"})
    found = estimate(delayed, history_of(delayed, 0, column), tolerance=3e-4)
    assert found.crowding == pytest.approx(TRUTH, rel=0.01)
    assert found.additions.index[0] == (2010 if column == "ordered_mw" else 2011)
    assert found.additions["modelled_mw"].to_numpy() == pytest.approx(
        found.additions["observed_mw"], rel=0.01
    )
    assert found.build_rate > 1.1 * found.additions["observed_mw"].mean() or column != "capacity_mw"


def test_years_without_building_are_fitted_and_missing_years_are_not(market):
    late = market.replace({"price.intercept": 120})
    history = history_of(late).drop(2021)
    assert (history["added_mw"] < 1).sum() >= 3
    found = estimate(late, history)
    assert_recovers(found, TRUTH, 2)
    assert found.notes == ("Years with no figure are left out, and not taken as 0: 2021.",)


def test_one_technology_of_an_hourly_market(tmp_path):
    market = small_market(tmp_path).replace(
        {"technologies.battery": None, "horizon": 6, "after_horizon": "continue", "discount_rate": 0.12}
    )
    backup = {"availability": 1, "operating_cost": 500, "crowding": 900, "depreciation": 0.04}
    backup |= {"install_cost": "900 EUR/kW", "fleet": {"kind": "identical", "capacity": 10}}
    market = market.replace({"technologies": {"backup": backup, "solar": market.technologies["solar"]}})
    history = capexopt.solve(market, tolerance=5e-3).yearly[["technology", "added_mw"]]
    history["added_mw"] = history["added_mw"].clip(lower=0) * np.random.default_rng(1).normal(1, 0.1, 12)
    found = capexopt.estimate_crowding(market, history, technology="solar", tolerance=5e-3)
    assert_recovers(found, 800, 2)
    assert found.scenario.technologies["backup"].crowding == 900
    for technology, message in ((None, "Say whose history it is"), ("solr", "Did you mean solar")):
        with pytest.raises(ScenarioError, match=message):
            capexopt.estimate_crowding(market, history, technology=technology)


CHEAP = {"technology.install_cost": "900 EUR/kW"}
NEARLY_FREE = {
    "technology.install_cost": "6.5 EUR/kW",
    "technology.crowding": 1000,
    "price.intercept": {2010: 20, 2025: 250},
    "discount_rate": 0.3,
}
UNPINNED = {  # changes to the market that makes the history, then to the one that is fitted
    "least crowding that was solved": ({"technology.crowding": 0.05}, {}, "below"),
    "highest crowding that was solved": (NEARLY_FREE, {}, "above"),
    "build-limit binds": (CHEAP | {"policies": [{"kind": "build-limit", "limit": 1500}]}, {}, "below"),
    "steady state": (CHEAP | {"fleet.capacity": 71_400}, {}, "below"),
    "nobody would build": ({}, {"price.intercept": 40}, "both"),
    "nothing was built": ({"price.intercept": 40}, {"price.intercept": 150}, "both"),
    "too few years with building: 4": ({"horizon": 4}, {}, "both"),
    "misses the history": ({}, {"technology.install_cost": {2010: 6e5, 2025: 1.5e6}}, "both"),
}


@pytest.mark.parametrize("reason", UNPINNED)
def test_a_history_that_cannot_pin_it_down_says_why(market, reason):
    made, fitted, open_end = UNPINNED[reason]
    true = market.replace(made)
    history = history_of(true)
    found = estimate(true.replace(fitted), history)
    assert not found.pinned_down
    assert reason in found.reason
    assert str(found).startswith(f"The history cannot pin down crowding.\n{found.reason}")
    low, high = found.interval
    assert (low == 0, high == np.inf) == (open_end != "above", open_end != "below")
    assert low <= true.technology.crowding <= high
    assert json.loads(json.dumps(found.summary, allow_nan=False))["pinned_down"] is False


def test_a_horizon_that_stops_is_warned_of(market, history):
    found = estimate(market.replace({"after_horizon": "stop", "horizon": 25}), history, tolerance=1e-2)
    assert 'set after_horizon = "continue"' in found.notes[-1]


def test_a_failed_trial_is_reported_and_many_are_an_error(market, history, monkeypatch):
    def failing_below(least):
        def run(scenario, *rest):
            if scenario.technology.crowding < least:
                raise SolveError("IPOPT stalled.")
            return real(scenario, *rest)

        monkeypatch.setattr(estimation, "run", run)

    real = estimation.run
    failing_below(1)
    found = estimate(market, history)
    assert_recovers(found, TRUTH, 1.6)
    assert "could not be solved with crowding = 0.4" in found.notes[0]
    failing_below(1e9)
    with pytest.raises(SolveError, match=r"with crowding = .*IPOPT stalled"):
        estimate(market, history)


def test_with_independent_errors_the_margin_is_that_of_the_t_distribution():
    residuals, response = np.array([1.0, -2, 0.5, 1.5, -1]), np.ones(5)
    expected = stats.t.ppf(0.95, 4) * residuals.std(ddof=1)
    assert profile._margin(residuals, response, np.eye(5)[None], 0.9, 0) == pytest.approx(expected)


@pytest.mark.parametrize("correlation", [-0.5, 0.6])
def test_the_interval_covers_under_serial_correlation(correlation):
    """Here building is a straight line in log β. Ignoring a correlation of 0.6 would cover about 60%."""
    years, tried = np.arange(15), np.array([-3.0, 0.0, 3.0])
    built = 1000 - 200 * tried[:, None] * np.ones(15)
    covariance = 100**2 * correlation ** np.abs(years[:, None] - years)
    histories = np.random.default_rng(0).multivariate_normal(built[1], covariance, 200)
    trials = profile.Modelled(tried, built, built)
    ends = np.array([profile.profile_of(trials, years, each, 0.9, 1).interval for each in histories])
    assert 0.82 < np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) < 0.97


def test_the_figure_shows_the_history_and_the_interval(found):
    building, misfit = found.plot().axes
    heights = [1e3 * bar.get_height() for bar in building.patches]
    assert heights == pytest.approx(found.additions["observed_mw"].tolist())
    assert misfit.get_legend().get_texts()[-1].get_text() == "90% interval"


def test_the_command_prints_and_saves_the_estimate(file, history, found, tmp_path, capsys):
    history.to_csv(tmp_path / "h.csv", sep=";", decimal=",")
    command = ["crowding", str(file), str(tmp_path / "h.csv"), "--tolerance", "1e-3"]
    assert main([*command, "--decimal", "comma", "--json", "--out", str(tmp_path / "out")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["interval"] == pytest.approx(found.interval)
    assert printed == json.loads((tmp_path / "out" / "crowding.json").read_text())
    saved = pd.read_csv(tmp_path / "out" / "additions.csv", index_col="year")
    pd.testing.assert_frame_equal(saved, found.additions)
    assert (tmp_path / "out" / "crowding.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--decimal", "point"]) == 2
    assert "h.csv: has" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": 90}, r"90% is 0\.9"),
        ({"technology": "solar"}, "is for an hourly market"),
        ({"decimal": "x"}, "decimal is 'x'"),
        ({"tolerence": 1}, "Did you mean tolerance"),
        ({"method": "closed-form"}, "cannot honour"),
        ({"history": [1, 2]}, "history is a list"),
    ],
)
def test_bad_arguments_are_refused(market, history, keywords, message):
    with pytest.raises(ScenarioError, match=message):
        capexopt.estimate_crowding(market, **{"history": history} | keywords)


def test_an_estimate_repeats_the_note_on_untimed_cycles(market, history, monkeypatch):
    note = f"Do not rely on {UNTIMED}."
    monkeypatch.setattr(horizon, "cut_off_note", lambda *_: note)
    assert estimate(market, history).notes == (note,)


def test_inputs_that_are_held_after_the_horizon_are_noted(market):
    growing = market.replace({"price.demand_growth": 0.02})
    assert "demand would still change" in repr(estimate(growing, history_of(growing)))


def test_an_estimate_is_not_saved_over_its_history(market, history, tmp_path):
    history.to_csv(tmp_path / "additions.csv")
    with pytest.raises(capexopt.ScenarioError, match="is an input"):
        estimate(market, tmp_path / "additions.csv").save(tmp_path)
