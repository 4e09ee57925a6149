import io
import json
import os
import pickle
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markets import LINEAR, paper, policy, solved
from matplotlib.text import Text

import capexopt
from capexopt import ScenarioError
from capexopt.presentation.canvas import png
from capexopt.result import storage
from capexopt.result.data import TABLES
from capexopt.result.writing import csv_bytes

HOSTILE = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ & Co", "_Énergie/../x"]


@pytest.fixture(scope="module")
def full():
    """A result that has every table."""
    owners = pd.DataFrame({"owner": HOSTILE, "MW": [2e3, 4e3, 9e3, 15e3]})
    fleet = {"kind": "table", "file": owners, "capacity_column": "MW", "owner_column": "owner"}
    rules = [policy("capacity-cap", name="=cap $^$<b>", limit=34e3)]
    return capexopt.solve(
        paper(LINEAR, 8, name=HOSTILE[0] + "$_$", start_year=2030, fleet=fleet, policies=rules),
        tolerance=1e-3,
    )


@pytest.fixture(scope="module")
def folder(full, tmp_path_factory):
    full.save(path := tmp_path_factory.mktemp("saved"))
    return path


def test_the_tables_have_the_promised_columns(full):
    common = ["capacity_mw", "build_rate_mw_per_year", "price_per_mwh"]
    assert list(solved(paper()).trajectory) == [*common, "marginal_value_per_mw"]
    assert list(full.trajectory) == ["year", *common, "threshold_mw"]
    assert list(full.producers) == ["producer", "time", "year", *common[:2]]
    assert list(full.concentration) == ["year", "gini", "hhi", "largest_share"]
    assert list(full.checks) == ["value", "tolerance", "passed"]
    assert solved(paper()).producers.empty
    assert solved(paper()).policy_prices.empty


def test_a_result_cannot_be_changed_through_its_tables(full):
    full.summary["building_spells"].clear()
    table = full.value_function
    table.loc[:, "value"] = 0.0
    assert full.summary["building_spells"]
    assert full.value_function["value"].any()


@pytest.mark.parametrize(
    "times", [[-1], [9], [2029], [2038.1], [5, 2035], [np.nan], ["soon"], [[1]], np.timedelta64(3, "D")]
)
def test_times_outside_the_horizon_are_refused(full, times):
    with pytest.raises(ScenarioError, match="from 0 to 8"):
        full.at(times)


def test_at_takes_calendar_years(full):
    pd.testing.assert_frame_equal(full.at([2030, 2035.1, 2038]), full.at([0, 5.1, 8]), check_exact=True)
    pd.testing.assert_frame_equal(full.at(np.int64(2035)), full.at(5))
    with pytest.raises(ScenarioError, match="all calendar years from 2030 to 2038"):
        full.at([5, 2035])
    with pytest.raises(ScenarioError, match=r"from 0 to 20, in years from the start\.$"):
        solved(paper()).at(2035)


def test_a_calendar_year_at_a_jump_gives_the_value_just_after():
    carbon = policy("carbon-price", amount=100, intensity=0.5, start=2035.1)
    result = solved(paper(horizon=10, start_year=2030).replace({"policies": [carbon]}))
    before, after = result.at([2035.0999999, 2035.1])["price_per_mwh"]
    assert after - before == pytest.approx(50, rel=1e-4)


def test_a_result_survives_pickling(full):
    again = pickle.loads(pickle.dumps(full))
    assert isinstance(full, capexopt.Result)
    assert type(again) is capexopt.Result
    assert again._repr_html_() == full._repr_html_()


def test_variables_keep_their_indices_in_every_file(full, tmp_path):
    indices = [None, 3, 2.5, "=north", ["a", 1]]
    rows = [["regulator", "level", index, float(place)] for place, index in enumerate(indices)]
    result = capexopt.Result(full.scenario, full._facts | {"variables": rows}, full._arrays)
    result.save(tmp_path)
    result.to_excel(tmp_path / "r.xlsx")
    variables = capexopt.load_result(tmp_path).variables
    assert list(variables) == list(full.variables) == ["block", "name", "index", "value"]
    assert list(map(repr, variables["index"])) == ["None", "3", "2.5", "'=north'", "('a', 1)"]
    assert variables["value"].tolist() == [0, 1, 2, 3, 4]
    written = pd.read_csv(tmp_path / "variables.csv", keep_default_na=False)
    assert written["index"].tolist() == ["", "3", "2.5", "'=north", "('a', 1)"]
    sheet = openpyxl.load_workbook(tmp_path / "r.xlsx")["variables"]
    assert [cell.value for cell in sheet["C"]] == ["index", None, 3, 2.5, "=north", "('a', 1)"]


def test_a_saved_result_loads_whole(full, folder):
    again = capexopt.load_result(folder)
    assert (again.scenario, again.summary, again.notes) == (full.scenario, full.summary, full.notes)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(again, name), getattr(full, name))
    pd.testing.assert_frame_equal(again.at([0.0123]), full.at([0.0123]))
    assert json.loads((folder / "summary.json").read_text()) == {"format": 1, **full.summary}


def test_a_result_in_format_1_still_opens():
    saved = capexopt.load_result(Path(__file__).with_name("format-1.npz"))
    assert all(len(getattr(saved, name)) for name in TABLES if name not in ("variables", "technologies"))
    assert saved.variables.empty
    assert saved.at(2)["capacity_mw"].item() == pytest.approx(34e3, rel=1e-4)
    assert capexopt.solve(saved.scenario).summary["profit"] == pytest.approx(
        saved.summary["profit"], rel=1e-3
    )


def test_a_users_price_curve_is_saved_as_numbers(tmp_path):
    result = capexopt.solve(paper(lambda x: 2e4 / x**0.5, 10))
    (tmp_path / "result.npz").write_bytes(storage.archive(result))
    again = capexopt.load_result(tmp_path)
    pd.testing.assert_frame_equal(again.trajectory, result.trajectory)
    with pytest.raises(ScenarioError, match="not kept in a saved result"):
        capexopt.solve(again.scenario)


def test_a_damaged_or_newer_result_is_explained(full, tmp_path, monkeypatch):
    (tmp_path / "cut.npz").write_bytes(storage.archive(full)[:-100])
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", 99)
        (tmp_path / "new.npz").write_bytes(storage.archive(full))
    for name, message in (
        ("cut.npz", "not a saved result"),
        ("new.npz", "Upgrade capexopt"),
        ("", "not a saved result"),
    ):
        with pytest.raises(ScenarioError, match=message):
            capexopt.load_result(tmp_path / name)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_save_leaves_earlier_output_whole(tmp_path, monkeypatch, fault):
    solved(paper()).save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    calls, real = [], os.replace

    def failing(*paths):
        calls.append(paths)
        if len(calls) == 3:
            raise fault
        real(*paths)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((KeyboardInterrupt, ScenarioError)):
        solved(paper(horizon=5)).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_saving_again_removes_old_tables_and_keeps_the_users_files(folder, tmp_path):
    for name in ("result.npz", "producers.csv"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    (tmp_path / "mine.csv").write_text("mine")
    solved(paper()).save(tmp_path)
    assert not (tmp_path / "producers.csv").exists()
    assert (tmp_path / "mine.csv").read_text() == "mine"


def test_names_stay_text_in_html_and_the_report_stands_alone(full, folder):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            assert tag not in ("script", "b", "link")
            assert dict(attributes).get("src", "data:").startswith("data:")

        def handle_data(self, data):
            self.text = getattr(self, "text", "") + data

    for html in (full._repr_html_(), (folder / "report.html").read_text("utf-8")):
        (page := Page()).feed(html)
        assert full.scenario.name in page.text
        assert "=cap $^$<b>" in page.text
    assert all(
        heading in page.text for heading in ("Accounts", "Policy prices", "Inputs", "Checks", "USD/MW")
    )


def test_names_stay_text_in_spreadsheets(full, folder, tmp_path):
    assert set(pd.read_csv(folder / "producers.csv")["producer"]) == {*HOSTILE} - {"=1+1"} | {"'=1+1"}
    full.to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx", read_only=True)
    cells = [row[0] for row in book["producers"].iter_rows(min_row=2)]
    assert ({cell.value for cell in cells}, {cell.data_type for cell in cells}) == (set(HOSTILE), {"s"})
    assert {"summary", "inputs", "trajectory"} < set(book.sheetnames)


def test_a_line_break_in_a_name_does_not_split_its_row():
    written = csv_bytes(pd.DataFrame({"owner": ["a\r=1+1", "b\r\nc"], "mw": [1, 2]}))
    assert pd.read_csv(io.BytesIO(written)).values.tolist() == [[r"a\r=1+1", 1], ["b\r\nc", 2]]


def test_names_stay_text_in_plots(full):
    figure = full.plot("producers")
    assert png(figure).startswith(b"\x89PNG")
    assert {*HOSTILE, full.scenario.name} <= {
        text.get_text() for text in figure.findobj(Text) if not text.get_parse_math()
    }
    with pytest.raises(ScenarioError, match="no plot 'regions'"):
        solved(paper()).plot("regions")


def test_the_overview_marks_the_stop_time_and_the_steady_state():
    texts = {text.get_text() for text in solved(paper()).plot().findobj(Text)}
    assert {"building stops (11.83)", "steady state (69.1 GW)", "Price (USD/MWh)"} <= texts


def test_a_loaded_result_keeps_its_register_until_the_file_is_named_again(tmp_path, monkeypatch):
    (tmp_path / "plants.csv").write_text("owner,MW\nA,25000\nB,15000\n")
    monkeypatch.chdir(tmp_path)
    fleet = {"kind": "table", "file": "plants.csv", "capacity_column": "MW", "owner_column": "owner"}
    capexopt.solve(paper(horizon=2, fleet=fleet), tolerance=1e-2).save("out")
    (tmp_path / "plants.csv").write_text("owner,MW\nC,5000\nD,3000\n")
    loaded = capexopt.load_result("out").scenario
    assert loaded.replace({"fleet.remaining": {1: 1, 9: 0}}).fleet.owners == ("A", "B")
    assert loaded.replace({"fleet.file": "plants.csv"}).fleet.owners == ("C", "D")
