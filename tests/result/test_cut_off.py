"""A contract for a term that never ends can leave the timing of building open, and the result says so."""

import re
from functools import partial

import numpy as np
import pytest
from hourly_markets import small_market
from markets import capacity, policy, real, solved
from random_blocks import as_block

import capexopt
from capexopt.methods import collocation
from capexopt.progress import OutOfTime
from capexopt.solving import cut_off
from capexopt.solving.cut_off import UNTIMED

TIMES = np.linspace(0, 10, 201)


def contracted(*others, crowding=3, horizon=10, **terms):
    contract = policy("contract-for-difference", **{"strike": 45, "term": 15, "name": "auction"} | terms)
    return real(
        price__demand_growth=None,
        after_horizon="continue",
        horizon=horizon,
        technology__install_cost=8e5,
        technology__crowding=crowding,
        policies=[contract, *others],
    )


def untimed(answer):
    return [note for note in answer.notes if UNTIMED in note]


def moved(answer):
    (note,) = untimed(answer)
    return float(re.search(r"moved capacity by up to ([\d.]+)%", note)[1]) / 100


def gap_to_a_longer_horizon(**keys):
    """No input changes in time, so the horizon moves only the cut-off."""
    near, far = (capacity(solved(contracted(horizon=h, **keys), tolerance=1e-3), *TIMES) for h in (10, 21))
    return np.abs(far / near - 1).max()


def test_cycles_that_the_cut_off_times_are_noted():
    assert gap_to_a_longer_horizon() > 0.1
    result = solved(contracted(), tolerance=1e-3)
    assert moved(result) > 0.1
    assert "(auction)" in untimed(result)[0]


@pytest.mark.parametrize("keys", [{"crowding": 300}, {"term": 5}, {"end": 2035}], ids=str)
def test_a_contract_whose_timing_is_fixed_gets_no_note(keys):
    assert gap_to_a_longer_horizon(**keys) < 4e-3
    assert not untimed(solved(contracted(**keys), tolerance=1e-3))


def test_a_contract_written_as_a_block_is_tested_too():
    scenario = contracted().replace({"start_year": None})
    block = partial(as_block, policy=scenario.policies[0], idiom="directly")
    assert moved(capexopt.solve(scenario.replace({"policies": []}), blocks=[block], tolerance=1e-3)) > 0.1


def test_an_hourly_market_is_tested_too(tmp_path):
    contract = policy("contract-for-difference", strike=20, term=12, technology="solar")
    keys = {"after_horizon": "continue", "discount_rate": 0.08, "technologies.solar.crowding": 100}
    market = small_market(tmp_path).replace(keys)
    assert moved(capexopt.solve(market.replace({"policies": [contract]}), tolerance=0.02)) > 0.1
    assert not untimed(capexopt.solve(market.replace({"policies": [contract | {"end": 10}]}), tolerance=0.02))


def test_the_answer_is_kept_if_time_runs_out_in_the_test(monkeypatch):
    class Slow:
        first_mesh = staticmethod(collocation.first_mesh)

        @staticmethod
        def refine(*_):
            raise OutOfTime("too late")

    monkeypatch.setattr(cut_off, "collocation", Slow)
    (note,) = untimed(capexopt.solve(contracted(), tolerance=1e-3))
    assert "is not known, as the time limit" in note


def test_a_comparison_and_a_design_repeat_the_note():
    comparison = capexopt.compare(contracted(end=2035), contracted(), tolerance=1e-3)
    assert moved(comparison) > 0.1
    grant = policy("install-subsidy", amount=0, end=2027, name="grant")
    goal = 1.1 * capacity(solved(contracted(), tolerance=1e-3), 2)[0]
    design = capexopt.design(contracted(grant), {"grant": (0, 4e5)}, capacity=goal, year=2027, tolerance=1e-3)
    assert moved(design) > 0.01


def test_the_cut_off_keeps_the_tolerance_under_a_contract_without_end():
    """A MW is always worth the same, so building is constant. The margin over its cost is thin."""
    worth = 1900 * (55 - 5) / (0.07 + 0.03)
    scenario = contracted(strike=55, term=None).replace({"technology.install_cost": worth / 1.03})
    rate, left = (worth - worth / 1.03) / 3, np.exp(-0.03 * TIMES)
    exact = 4e4 * left + rate * (1 - left) / 0.03
    assert capacity(solved(scenario), *2025 + TIMES) == pytest.approx(exact, rel=1e-6)
