"""What people see of an hourly market: sentences, figures, reports, comparisons and the command."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import ROOT
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.patches import StepPatch
from openpyxl import load_workbook

import capexopt
from capexopt.cli import main
from capexopt.presentation import plots
from capexopt.presentation.plant_colours import technology_colours

STORE = "_<b>$store$"  # markup, a formula, and a name that matplotlib would hide
SCENARIO = f"""
horizon = 6
discount_rate = 0.06
start_year = 2025
game = "nash"

[price]
kind = "hourly"
file = "hours.csv"
demand_column = "load"
elasticity = 0.1
reference_price = "80 EUR/MWh"
supply.load = {{ capacity = 1300, cost = 20, spread = 120, intensity = 0.4 }}
supply.exports = {{ minimum = -200, capacity = 0, cost = 0, spread = 60 }}

[technologies."{STORE}"]
install_cost = "100 EUR/kW"
crowding = 500
half_life = 20
duration = 4
efficiency = 0.9
fleet = {{ kind = "list", capacities = {{ North = 20, South = 10 }} }}

[technologies.solar]
install_cost = "300 EUR/kW"
crowding = 500
half_life = 20
availability = "sun"
fleet = {{ kind = "list", capacities = {{ North = 300, East = 200 }} }}

[[policies]]
kind = "emissions-cap"
limit = "3 Mt/year"
"""
KINDS = [
    "overview", "capacity", "capture_rates", "price_duration", "dispatch", "emissions", "policy_prices",
    "producers",
]  # fmt: skip


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder, hour = tmp_path_factory.mktemp("hourly"), np.arange(48)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * (1 - hour / 150)
    pd.DataFrame({"load": 1000 + 100 * np.sin(hour / 4), "sun": sun}).to_csv(
        folder / "hours.csv", index=False
    )
    (folder / "tiny.toml").write_text(SCENARIO)
    return folder / "tiny.toml"


@pytest.fixture(scope="module")
def result(file):
    return capexopt.solve(capexopt.load(file), tolerance=1e-2)


def test_the_answer_speaks_by_technology(result):
    assert f"From 2025 to 2031, {STORE} goes from 30 MW to " in repr(result)
    assert " and solar from 500 MW to " in repr(result)
    view = result._repr_html_()
    assert "Final capture rate" in view
    assert "&lt;b&gt;" in view
    assert "<b>" not in view


def test_a_saved_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path)
    assert sorted(each.stem for each in tmp_path.glob("*.png")) == sorted(KINDS)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.count("<img") == len(KINDS)
    assert "<b>" not in report
    again = capexopt.load_result(tmp_path)
    assert (again.scenario, again.summary, again.notes) == (result.scenario, result.summary, result.notes)
    for name, table in result._tables().items():
        pd.testing.assert_frame_equal(again._tables()[name], table)
    pd.testing.assert_frame_equal(again.hours(2028), result.hours(3))


def test_the_workbook_has_a_column_for_each_technology(result, tmp_path):
    result.to_excel(tmp_path / "result.xlsx")
    book = load_workbook(tmp_path / "result.xlsx")
    rows = {row[0]: row[1:] for row in book["by technology"].values}
    assert rows["quantity"] == ("unit", STORE, "solar")
    assert rows["Final capture rate"][1:] == (
        None,
        pytest.approx(100 * result.at(6, "solar")["capture_rate"].item()),
    )
    assert {"technologies", "yearly", "producers"} <= set(book.sheetnames)


def test_the_dispatch_stacks_every_plant_in_its_own_colour(result):
    figure = plots.plot(result, "dispatch", time=2028)
    *layers, demand = (each for each in figure.axes[0].patches if isinstance(each, StepPatch))
    net = sum(layer.get_data().values - layer.get_data().baseline for layer in layers)
    assert net == pytest.approx(demand.get_data().values, rel=1e-5)
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["solar", "load", "exports", STORE, "demand"]
    store, solar = plots.plot(result, "capacity").axes[0].lines
    assert [to_hex(layers[k].get_facecolor()) for k in (0, -1)] == [solar.get_color(), store.get_color()]


def test_colours_are_distinct_and_customary_in_any_order():
    colours = technology_colours(["backup", "Offshore", "onshore wind", "PV", "battery"])
    assert len(set(colours.values())) == len(colours)
    assert colours["PV"] == technology_colours(["solar"])["solar"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("regions", {}, "no plot 'regions'. Choose from: overview, capacity"),
        ("capture_rate", {}, "Did you mean capture_rates"),
        ("dispatch", {"week": 2}, "from 1 to 1"),
        ("dispatch", {"time": 2050}, "from 2025 to 2031"),
        ("dispatch", {"time": [1, 2]}, "one time"),
        ("capacity", {"week": 1}, 'only the plot "dispatch" takes week'),
    ],
)
def test_a_plot_that_does_not_apply_is_refused(result, kind, options, message):
    before = pyplot.get_fignums()
    with pytest.raises(capexopt.ScenarioError, match=message):
        result.plot(kind, **options)
    assert pyplot.get_fignums() == before


def test_a_comparison_has_rows_and_panels_by_technology(result, tmp_path):
    comparison = capexopt.compare({"a": result, "b": result})
    row = comparison.table.loc["Capacity built: solar"]
    assert (row["a"], row["b minus a"]) == (result.summary["technologies"]["solar"]["built_mw"], 0)
    assert {"Emissions", "Consumers' surplus", "Final capture rate: solar"} <= set(comparison.table.index)
    assert "0 MW more solar." in repr(comparison)
    comparison.save(tmp_path)
    comparison.to_excel(tmp_path / "comparison.xlsx")
    assert "<b>" not in (tmp_path / "comparison.html").read_text("utf-8")
    assert set(pd.read_csv(tmp_path / "technologies.csv")["technology"]) == {STORE, "solar"}


def test_a_continuing_market_shows_no_stop_and_is_compared_with_warnings(result):
    changes = {"after_horizon": "continue", "game": "competitive", "price.demand_growth": 0.02}
    policies = [*result.scenario.policies, {"kind": "carbon-price", "amount": 10}]
    other = capexopt.solve(result.scenario.replace(changes | {"policies": policies}), tolerance=0.02)
    assert any("emissions-cap comes on top of carbon-price" in note for note in other.notes)
    assert "still building at the horizon" in other._repr_html_()
    assert "Building stops after" not in other._repr_html_()
    comparison = capexopt.compare({"stops": result, "goes on": other})
    assert comparison.table.loc["Building stops after", ["stops", "goes on"]].isna().tolist() == [False, True]
    assert "consumers' surplus has no meaning" in repr(comparison)
    assert "no meaning" not in repr(capexopt.compare(other, other))


def test_a_market_without_hours_has_no_hourly_plot_but_can_be_compared(result, tmp_path):
    (tmp_path / "plain.toml").write_text(
        (ROOT / "models" / "solar.toml").read_text("utf-8").replace("USD", "EUR")
    )
    plain = capexopt.solve(capexopt.load(tmp_path / "plain.toml"), tolerance=1e-3)
    with pytest.raises(capexopt.ScenarioError, match="is of an hourly market"):
        plain.plot("dispatch")
    mixed = capexopt.compare({"plain": plain, "hourly": result})
    assert mixed.table.loc["Capacity built: solar", ["plain", "hourly minus plain"]].isna().all()
    mixed.save(tmp_path)
    capexopt.compare(result, result).save(tmp_path)
    assert (tmp_path / "technologies.csv").exists()
    capexopt.compare(plain, plain).save(tmp_path)
    assert not (tmp_path / "technologies.csv").exists()


def test_a_comparison_does_not_replace_a_results_table(result, tmp_path):
    result.save(tmp_path)
    before = (tmp_path / "technologies.csv").read_bytes()
    with pytest.raises(capexopt.ScenarioError, match="holds a result"):
        capexopt.compare(result, result).save(tmp_path)
    assert (tmp_path / "technologies.csv").read_bytes() == before


def test_a_result_does_not_replace_a_comparisons_table(result, tmp_path):
    capexopt.compare(result, result).save(tmp_path)
    with pytest.raises(capexopt.ScenarioError, match="holds a comparison"):
        result.save(tmp_path)


def test_a_swept_operating_cost_is_kept_apart_from_its_sum(result, monkeypatch):
    monkeypatch.setattr("capexopt.studies.sweeping.run", lambda *_, **__: (result, None))
    key, total = (
        "technologies.solar.operating_cost",
        result.summary["technologies"]["solar"]["operating_cost"],
    )
    table = capexopt.sweep(result.scenario, [{}, {key: 5}], workers=1)
    assert table[key].isna().tolist() == [True, False]
    assert table[f"{key}_total"].tolist() == [total, total]


def test_the_command_prints_by_technology(result, file, monkeypatch, capsys):
    monkeypatch.setattr("capexopt.solving.run.solve", lambda *_, **__: result)
    assert main(["solve", str(file)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["quantity", "unit", STORE, "solar"] in lines
    assert ["Initial", "capacity", "MW", "30", "500"] in lines
    assert main(["solve", str(file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result.summary


def test_a_sweep_shows_each_technology(result, file, monkeypatch, capsys):
    monkeypatch.setattr("capexopt.studies.sweeping.run", lambda *_, **__: (result, None))
    assert main(["sweep", str(file), "--vary", "discount_rate=0.05,0.06", "--workers", "1"]) == 0
    assert "solar.final_capacity_mw" in capsys.readouterr().out


def test_the_example_needs_no_other_file(tmp_path, capsys):
    assert main(["example", "hourly"]) == 0
    (tmp_path / "hourly.toml").write_text(capsys.readouterr().out)
    assert len(capexopt.load(tmp_path / "hourly.toml").hours) == 8760


def test_a_market_of_several_fleets_has_no_gini_curve_of_its_own(result):
    assert result.concentration["gini"].notna().any()
    assert "gini" not in plots._with_gini(result)
