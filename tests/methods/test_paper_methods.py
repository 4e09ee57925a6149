"""The paper's two methods, and the corrections to its §4, against independent computations."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import capexopt
from capexopt.equations.market import Market
from capexopt.methods.paper import finite_differences, fixed_point
from capexopt.methods.paper.ansatz import Ansatz, building_curvature, middles, waiting_curvature
from capexopt.methods.paper.lattice import Lattice
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare
from capexopt.studies.reproduction import cases

METHODS = ("quadratic", "finite-differences")
DECAY = np.log(2) / 10


@cache
def solved(scenario, method):
    return capexopt.solve(scenario, method=method)


def request_for(scenario):
    return prepare(scenario, Settings("finite-differences"))[1]


def five():
    return cases.fleet().replace({"fleet": {"kind": "list", "capacities": [1e3, 2e3, 4e3, 8e3, 15e3]}})


@pytest.mark.parametrize("method", METHODS)
def test_an_approximation_is_labelled_and_near_the_equilibrium(method):
    result = solved(five(), method)
    assert result.summary["approximation"]
    assert any("approximation" in note for note in result.notes)
    assert {"fixed point", "mass", "exploitability"} <= set(result.checks.index)
    assert cases.capacity_gap(result, solved(five(), "shooting")) < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"game": "nash"}, "nash"),
        ({"price.demand_growth": 0.02}, "vary in time"),
        ({"policies": [{"kind": "capacity-cap", "limit": "40 GW"}]}, "constraints"),
        ({"policies": [{"kind": "production-subsidy", "amount": 5}]}, "incentives"),
    ],
)
def test_what_the_paper_does_not_cover_is_refused(method, changes, word):
    with pytest.raises(capexopt.ScenarioError, match=word):
        capexopt.solve(cases.fleet().replace(changes), method=method)


def test_the_quadratic_method_refuses_the_inverse_price():
    with pytest.raises(capexopt.ScenarioError, match="nonlinear price"):
        capexopt.solve(cases.fleet(inverse=True), method="quadratic")


@pytest.mark.parametrize("method", METHODS)
def test_an_unsettled_iteration_raises(method, monkeypatch):
    monkeypatch.setattr(fixed_point, "_SWEEPS", 2)
    with pytest.raises(capexopt.SolveError, match=f"{method} did not converge"):
        capexopt.solve(cases.small(), method=method)


def test_finite_differences_cross_the_kink_at_which_the_papers_fleet_stops_building():
    result = capexopt.solve(cases.fleet(), method="finite-differences")
    assert result.summary["entry_stop_time"] == pytest.approx(7.354, abs=0.05)  # T* by collocation


def test_noise_spreads_the_density_as_a_geometric_brownian_motion():
    request = request_for(cases.small().replace({"technology.volatility": 0.4}))
    lattice = Lattice(request.market, request.scales, 200, 600)
    x = lattice.capacity
    mass, rate = lattice.transport(np.zeros((len(lattice.steps.times), len(x))))
    assert not rate.any()
    assert mass[-1] @ x == pytest.approx(mass[0] @ x * np.exp(-DECAY), rel=1e-9)
    assert mass[-1] @ x**2 == pytest.approx(mass[0] @ x**2 * np.exp(0.4**2 - 2 * DECAY), rel=0.01)


@pytest.mark.parametrize("volatility", [0.0, 0.4])
def test_the_curvatures_solve_their_equations_and_the_printed_roots_do_not(volatility):
    market, left = Market(cases.fleet(volatility=volatility)), np.linspace(0, 3, 31)
    rho, fall, beta = 0.1 + 2 * DECAY - volatility**2, 3000 * 0.01, 0.2

    def backward(_, y):
        return [-rho * y[0] - fall, -rho * y[1] - fall + y[1] ** 2 / beta]

    a, big_a = solve_ivp(backward, (0, 3), [0, 0], t_eval=left, rtol=1e-11, atol=1e-12).y
    assert waiting_curvature(market, left) == pytest.approx(a, rel=1e-8)
    assert building_curvature(market, left) == pytest.approx(big_a, rel=1e-8)
    printed_limit = beta * np.roots([1, -beta * rho, -beta * fall]).min()
    assert printed_limit / big_a[-1] == pytest.approx(beta)


def test_the_inverse_price_marginal_value_is_discounted_at_r_plus_delta():
    request = request_for(cases.fleet(inverse=True))
    lattice, total, x = Lattice(request.market, request.scales, 400, 20), 30e3, 5e3
    capacity = np.full(len(lattice.steps.edges), total)
    below, above = finite_differences.waiting_value(lattice, capacity, np.array([x - 1, x + 1]))[0]

    def formula(rate):
        others, wear = total * 10 / 11, 0.1 + DECAY
        sales = quad(lambda s: np.exp(-rate * s) * others / (others + x * np.exp(-DECAY * s)) ** 2, 0, 10)[0]
        return 3000 * (6.5e6 * sales - 15 * -np.expm1(-10 * wear) / wear)

    assert (above - below) / 2 == pytest.approx(formula(0.1 + DECAY), rel=1e-4)
    assert (above - below) / 2 > 1.2 * formula(0.1 + 2 * DECAY)


def test_the_closed_form_for_v_fails_for_a_producer_who_waits_and_then_builds():
    exact, t = solved(five(), "shooting"), np.linspace(0, 10, 2001)
    totals = exact.at(t)
    capacity, rate = totals["capacity_mw"].to_numpy(), totals["build_rate_mw_per_year"].to_numpy()
    pieces = Ansatz(Market(five()), t, capacity, middles(rate))

    def marginal_values(producer):
        """u(0) along the producer's true path, and by the closed form."""
        path = exact.producers.query("producer == @producer")
        x = np.interp(t, path["time"], path["capacity_mw"])
        margin = 3000 * (500 - 15 - 0.01 * (2 * x + 0.8 * capacity))
        true = np.trapezoid(np.exp(-(0.1 + DECAY) * t) * margin, t)
        return true, 2 * pieces.a[0] * x[0] + pieces.b[0], path["build_rate_mw_per_year"].to_numpy()

    true, closed, building = marginal_values(4)
    assert not building.any()
    assert closed == pytest.approx(true, rel=1e-3)
    true, closed, building = marginal_values(3)
    assert building[0] == 0 < building.max()
    assert closed > 1.005 * true


def test_pinning_v_to_the_ansatz_at_zero_makes_it_zigzag():
    request = request_for(cases.small())

    def largest_rise_in_slope(pinned):
        field = finite_differences.solve(request, steps=40, points=40, pinned=pinned).field
        assert not field.value[-1].any()
        return np.diff(field.value[0, :12], 2).max() / field.capacity[0, 1]

    alpha = 0.1
    assert largest_rise_in_slope(pinned=False) < 0.05 * alpha
    assert largest_rise_in_slope(pinned=True) > alpha
