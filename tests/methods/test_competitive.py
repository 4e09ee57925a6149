import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from markets import INVERSE, LINEAR, capacity, paper, solved
from scipy.integrate import quad
from scipy.optimize import brentq

import capexopt
from capexopt import ScenarioError, SolveError

# Horizon, stop time and final capacity, from the closed form and from the planner's problem on 8,000 steps.
CASES = [
    (LINEAR, 5, 0.24381, 28262.48),
    (LINEAR, 10, 4.890414, 28328.45),
    (LINEAR, 20, 14.890414, 28328.45),
    (INVERSE, 5, 0.22308, 34369.37),
    (INVERSE, 10, 1.833618, 38639.26),
    (INVERSE, 20, 11.830212, 38639.63),
]


@pytest.mark.parametrize(("price", "horizon", "stop", "final"), CASES)
def test_every_method_finds_the_papers_cases(price, horizon, stop, final):
    accuracy = {"collocation": (1e-5, 1e-4), "shooting": (1e-6, 1e-5), "planner": (1e-4, 1e-2)}
    accuracy |= {"closed-form": (1e-6, 1e-5)} if price is LINEAR else {}
    for method, (relative, years) in accuracy.items():
        result = solved(paper(price, horizon), method=method)
        assert result.summary["stop_time"] == pytest.approx(stop, abs=years), method
        assert capacity(result, horizon) == pytest.approx(final, rel=relative), method


@pytest.mark.parametrize(("price", "steady"), [(INVERSE, 69_099.24), (LINEAR, 40_595.47)])
def test_the_steady_state_is_the_turnpike(price, steady):
    result = solved(paper(price))
    assert result.summary["steady_state_mw"] == pytest.approx(steady, abs=0.01)
    assert capacity(result, 6) == pytest.approx(steady, rel=1e-6)


def test_every_column_is_accurate_between_mesh_points():
    t = np.linspace(0, 10, 777)
    ours, exact = (solved(paper(LINEAR, 10), method=method).at(t) for method in (None, "closed-form"))
    assert ((ours - exact).abs().max() / exact.abs().max()).max() < 3e-6


def test_a_smaller_tolerance_gives_a_smaller_error():
    t, scenario = np.linspace(0, 5, 500), paper(LINEAR, 5)
    exact = capacity(solved(scenario, method="closed-form"), *t)
    for tolerance in (1e-3, 1e-8):
        assert capacity(capexopt.solve(scenario, tolerance=tolerance), *t) == pytest.approx(
            exact, rel=2 * tolerance
        )


def test_the_papers_constant_c_is_misprinted():
    r, delta, h, beta, horizon = 0.1, np.log(2) / 10, 3000, 0.2, 5
    wear = r + delta
    theta = (h * 485 - wear * 1.4e6) / (beta * wear * delta + h * 0.01)
    r1, r2 = np.roots([1, -r, -(wear * delta + h * 0.01 / beta)])

    def equation(stop, sign):
        c = (3e4 + sign * theta) * (r2 + delta) - sign * delta * theta * np.exp(-r2 * stop)
        c /= (r2 + delta) - np.exp((r1 - r2) * stop) * (r1 + delta)
        x = c * np.exp(r1 * stop) + (3e4 - c - theta) * np.exp(r2 * stop) + theta
        return (
            quad(lambda s: np.exp(-wear * s) * h * (485 - 0.01 * x * np.exp(-delta * s)), 0, horizon - stop)[
                0
            ]
            - 1.4e6
        )

    printed, corrected = (brentq(equation, 1e-6, 1, args=(sign,)) for sign in (1, -1))
    assert printed == pytest.approx(0.012, abs=1e-3)
    assert corrected == pytest.approx(solved(paper(LINEAR, 5)).summary["stop_time"], abs=1e-5)


def test_nobody_builds_when_it_never_pays():
    result = capexopt.solve(paper(horizon=2), cross_check=True)
    assert (result.summary["stop_time"], result.summary["building_spells"]) == (0, [])
    assert (result.trajectory["build_rate_mw_per_year"] == 0).all()
    assert capacity(result, 2) == pytest.approx(3e4 * 2**-0.2, rel=1e-7)


def test_building_starts_late_after_a_glut():
    scenario = paper(LINEAR, fleet__capacity="60 GW")
    ((start, _),) = capexopt.solve(scenario, cross_check=True).summary["building_spells"]
    assert start == pytest.approx(10 * np.log2(6e4 / 40_595.47), abs=0.1)
    with pytest.raises(ScenarioError, match="starts late"):
        capexopt.solve(scenario, method="closed-form")


@pytest.mark.parametrize(
    "changes", [{"fleet__capacity": 0}, {"technology__depreciation": 0, "discount_rate": 0}]
)
def test_edge_cases_match_the_closed_form(changes):
    ours, exact = (capexopt.solve(paper(LINEAR, 10, **changes), method=m) for m in (None, "closed-form"))
    assert capacity(ours, 0.1, 1, 10) == pytest.approx(capacity(exact, 0.1, 1, 10), rel=2e-6)


def test_the_time_limit_holds_and_says_how_to_raise_it():
    with pytest.raises(SolveError, match="time_limit"):
        capexopt.solve(paper(), time_limit=1e-6)


def test_a_market_too_stiff_for_shooting_says_that_it_was_not_cross_checked():
    result = capexopt.solve(paper(LINEAR, technology__crowding=1e-8), cross_check=True)
    assert "shooting gap" not in result.checks.index
    assert "No cross-check was made" in result.notes[0]
    assert capacity(result, 5) == pytest.approx(result.summary["steady_state_mw"], rel=1e-6)


markets = st.builds(
    paper,
    st.sampled_from([LINEAR, INVERSE]),
    st.floats(6, 40),
    discount_rate=st.floats(0.01, 0.15),
    technology__crowding=st.floats(0.05, 100),
    technology__half_life=st.floats(5, 40),
    fleet__capacity=st.floats(2e3, 3.5e4),
)


@settings(max_examples=12)
@given(markets)
def test_under_the_papers_assumption_there_is_one_stop_and_price_exceeds_cost(scenario):
    result = capexopt.solve(scenario)
    margin = 3000 * (result.trajectory["price_per_mwh"].iloc[0] - 15)
    assume(
        margin > (scenario.discount_rate + scenario.technology.decay) * 1.4e6
        and result.summary["stop_time"] > 0
    )
    ((start, stop),) = result.summary["building_spells"]
    assert start == 0 < stop < scenario.horizon
    assert result.trajectory["price_per_mwh"].min() >= 15


@settings(max_examples=8)
@given(markets, st.floats(1.05, 3))
def test_more_initial_capacity_means_more_capacity_and_less_value_throughout(scenario, factor):
    t = np.linspace(0, scenario.horizon, 200)
    less = capexopt.solve(scenario).at(t)
    more = capexopt.solve(scenario.replace({"fleet.capacity": factor * scenario.fleet.capacity})).at(t)
    assert (more["capacity_mw"] >= less["capacity_mw"] * (1 - 3e-6)).all()
    assert (more["marginal_value_per_mw"] <= less["marginal_value_per_mw"] + 3).all()


@settings(max_examples=8)
@given(st.floats(1e-7, 1e2), st.floats(1e-3, 1e4), st.floats(0.5, 2))
def test_a_change_of_units_changes_nothing(size, money, slow):
    rescaled = paper(
        {"kind": "inverse", "revenue": 6.5e6 * size * money},
        20 * slow,
        discount_rate=0.1 / slow,
        technology={
            "install_cost": 1.4e6 * money,
            "crowding": 0.2 * money / size * slow,
            "operating_cost": 15 * money,
            "full_load_hours": 3000 / slow,
            "half_life": 10 * slow,
        },
        fleet__capacity=3e4 * size,
    )
    result, usual = capexopt.solve(rescaled), solved(paper())
    assert capacity(result, 0.2 * slow, 15 * slow) / size == pytest.approx(capacity(usual, 0.2, 15), rel=3e-6)
    assert result.summary["profit"] / (size * money) == pytest.approx(usual.summary["profit"], rel=1e-5)
