"""A checked answer is kept when a solve beside it fails or runs out of time."""

from functools import partial

import pytest
from markets import paper, policy

import capexopt
from capexopt import progress
from capexopt.checks import verdict
from capexopt.ipopt.mpcc import NotConverged
from capexopt.solving import baseline

SUBSIDISED = paper(horizon=8, policies=[policy("production-subsidy", amount=10)])


def endless(*_):
    while True:
        progress.tick()


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_without_a_baseline_only_consumers_gain_is_missing(monkeypatch, tmp_path):
    whole = capexopt.solve(SUBSIDISED)
    monkeypatch.setattr(baseline, "solved", failing(NotConverged("no way\nat all")))
    result = capexopt.solve(SUBSIDISED)
    figures = {key: value for key, value in whole.summary.items() if isinstance(value, float)}
    changed = {key for key, value in figures.items() if result.summary[key] != pytest.approx(value)}
    assert (changed, result.summary["consumer_surplus_change"]) == ({"consumer_surplus_change"}, None)
    (note,) = set(result.notes) - set(whole.notes)
    assert note.endswith("The solve without policies failed: no way at all")
    result.save(tmp_path)
    assert capexopt.load_result(tmp_path).summary == result.summary
    comparison = capexopt.compare({"whole": whole, "partial": result})
    assert "Consumers' gain is missing for partial" in str(comparison)


def test_a_sweep_tries_again_a_run_whose_baseline_ran_out_of_time(monkeypatch, tmp_path):
    again = partial(capexopt.sweep, SUBSIDISED, {"horizon": [8]}, out=tmp_path, workers=1)
    monkeypatch.setattr(baseline, "solved", failing(progress.OutOfTime("too late")))
    assert "Raise time_limit" in again()["notes"].item()
    monkeypatch.undo()
    assert again()["consumer_surplus_change"].item() > 0


def test_shooting_leaves_time_for_the_rest_of_the_result(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(progress, "monotonic", partial(next, clock))
    monkeypatch.setattr(verdict, "shoot", endless)
    result = capexopt.solve(SUBSIDISED, cross_check=True, time_limit=10_000)
    assert "shooting gap" not in result.checks.index
    assert any(
        note.startswith("No cross-check was made by shooting: the time limit") for note in result.notes
    )
    assert result.summary["consumer_surplus_change"] > 0
    assert 5000 < next(clock) < 6000
