"""The German study's searches and accounts, on a small invented market."""

import importlib

import numpy as np
import pytest
from hourly_markets import LOAD, SUN, small_market
from markets import ROOT


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "models" / "germany")
    module = importlib.import_module("study")
    monkeypatch.setattr(module, "RENEWABLES", ["solar"])
    monkeypatch.setattr(module, "GOAL", 0.65)
    return module


def test_every_scheme_reaches_the_goal_and_none_for_less_than_certificates(study, tmp_path):
    lives = {f"technologies.{name}.lifetime": 25 for name in ("solar", "battery")}
    market = small_market(tmp_path).replace(lives | {"start_year": 2025, "after_horizon": "continue"})
    searches = {"contracts": study.Search(38.0, 0.8), "carbon price": study.Search(29.0, 0.07)}
    measures, results, _ = study.cases(market, searches)
    unaided = measures.pop("unaided")
    assert unaided["share"] < 0.62
    assert unaided["share"] <= 1e3 * unaided["solar_gw"] * SUN.mean() / LOAD.mean() * 1.001
    assert unaided["system_cost"] == 0
    for scheme, measured in measures.items():
        hours = results[scheme].hours(2035)
        assert np.mean(hours["solar_mw"]) / LOAD.mean() == pytest.approx(0.65, abs=0.005)
        assert measured["system_cost"] >= measures["certificates"]["system_cost"] > 0
    assert measures["carbon price"]["support"] == 0 < measures["carbon price"]["carbon_revenue"]
    assert measures["contracts"]["carbon_revenue"] == 0 < measures["certificates"]["support"]
