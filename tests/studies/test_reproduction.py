"""The committed results are current: a cheap part of every table is computed afresh."""

import re
from pathlib import Path

import pandas as pd
import pytest

import capexopt
from capexopt.studies.reproduction import PARTS, errors, fleet, reproduce
from capexopt.studies.reproduction.cases import Runs
from capexopt.studies.reproduction.page import page

RESULTS = Path(__file__).parents[2] / "results"
TABLES = ("comparison", "stop-times", "method-errors", "mean-field-error")


def committed(name, **where):
    table = pd.read_csv(RESULTS / f"{name}.csv")
    for column, value in where.items():
        table = table[table[column] == value].drop(columns=column)
    return table


def current(lines, within=1e-4):
    """Tables keep four digits."""

    def near(value):
        return value if isinstance(value, str) else pytest.approx(value, rel=1e-3, abs=within, nan_ok=True)

    return [{column: near(value) for column, value in line.items()} for line in lines]


@pytest.mark.parametrize("part", ["linear", "inverse", "small"])
def test_the_comparison_is_current(part, tmp_path):
    fresh = reproduce(tmp_path, [part]).drop(columns="part").to_dict("records")
    table = committed("comparison", part=part).fillna({"reason": ""})
    assert table.to_dict("records") == current(fresh)
    written = {path.name for path in tmp_path.iterdir()}
    assert written
    assert written <= {path.name for path in RESULTS.glob("*.png")}


def test_the_stop_times_are_current():
    table = committed("stop-times").query("horizon == 5 and N == 20")
    assert table.to_dict("records") == current([fleet.stop_times(Runs(), 5, 20)])


@pytest.mark.parametrize(
    ("market", "method"), [("small, linear", "quadratic"), ("fleet, inverse, σ = 0.4", "finite-differences")]
)
def test_the_method_errors_are_current(market, method):
    """An error is a difference of near numbers, so it is held to a hundredth of a percent or of a year."""
    fresh = errors.method_error(Runs(), errors.markets()[market], method)
    table = committed("method-errors", market=market)
    assert table[table["method"] == method].to_dict("records") == current([fresh], within=0.01)


def test_the_mean_field_error_is_current_and_falls_from_2_to_1000_producers():
    table = committed("mean-field-error")
    assert table.head(1).to_dict("records") == current([errors.mean_field_error(Runs(), 2)])
    assert list(table["producers"].iloc[[0, -1]]) == [2, 1000]
    assert table["capacity_error_percent"].is_monotonic_decreasing


def test_the_page_shows_the_committed_tables_and_small_figures():
    text = (RESULTS / "README.md").read_text(encoding="utf-8")
    assert text == page({name: committed(name) for name in TABLES})
    figures = re.findall(r"\]\((\S+\.png)\)", text)
    assert sorted([*figures, "study.png", "hourly.png"]) == sorted(
        path.name for path in RESULTS.glob("*.png")
    )
    assert max((RESULTS / name).stat().st_size for name in figures) <= 60_000


def test_an_unknown_part_is_refused_before_any_work(tmp_path):
    with pytest.raises(capexopt.ScenarioError, match="Did you mean noise"):
        reproduce(tmp_path, [*PARTS, "nois"])
    assert not list(tmp_path.iterdir())


def test_a_users_readme_is_not_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("# Our study\n")
    with pytest.raises(capexopt.ScenarioError, match=r"README\.md: is no page of reproduce"):
        reproduce(tmp_path)
    assert [each.name for each in tmp_path.iterdir()] == ["README.md"]
