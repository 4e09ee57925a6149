"""Each check fails when the answer is spoiled in the way that it watches for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from markets import FIVE, LINEAR, noisy, paper, policy
from scipy.interpolate import PPoly

import capexopt
from capexopt import SolveError
from capexopt.checks import verdict
from capexopt.equations.paths import Paths
from capexopt.equations.solution import Solution
from capexopt.ipopt import routes
from capexopt.methods import collocation, compression
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare, solved

CAPPED = paper(policies=[policy("capacity-cap", limit=6e4)])


@cache
def sound(scenario, method=None):
    chosen, request = prepare(scenario, Settings(method))
    return chosen, request, chosen.solve(request)


def failures(scenario, spoil, method=None):
    chosen, request, solution = sound(scenario, method)
    solution = spoil(solution, request.market)
    market, scales, tolerance = request.market.paying(solution.transfers), request.scales, request.tolerance
    checks = list(verdict.check(market, solution, scales, tolerance, chosen.smooth))
    if solution.field is None:
        checks.append(verdict.shooting_gap(market, solution, scales, tolerance, chosen.smooth))
    else:
        checks += verdict.simulation_checks(market, solution, solution.field, tolerance)
    return {check.name for check in checks if not check.passed}


def times(curve, factor):
    return PPoly(curve.c * factor, curve.x)


def scaled(name, factor):
    def spoil(solution, market):
        curves = {
            each: getattr(solution.paths, each) for each in ("capacity", "build_rate", "marginal_value")
        }
        curves[name] = times(curves[name], factor)
        x, rate, u = curves.values()
        paths = Paths.of(market, solution.paths.cohorts, x, rate, {"capacity": u}, solution.paths.nodes)
        return Solution.from_paths(market, paths, solution.transfers)

    return spoil


def field_with(name, change):
    return lambda solution, _: replace(
        solution, field=replace(solution.field, **{name: change(getattr(solution.field, name))})
    )


@pytest.mark.parametrize(("scenario", "method"), [(paper(), None), (CAPPED, None), (noisy(), "iteration")])
def test_a_sound_answer_fails_nothing(scenario, method):
    assert failures(scenario, lambda solution, _: solution, method) == set()


@pytest.mark.parametrize("scenario", [paper(), paper(LINEAR, 10, fleet=FIVE, game="nash")])
@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (scaled("marginal_value", 1.0001), {"complementarity", "equation residual"}),
        (scaled("build_rate", 1.01), {"complementarity", "equation residual"}),
        (scaled("capacity", 1.003), {"equation residual", "exploitability", "shooting gap"}),
    ],
)
def test_spoiled_paths(scenario, spoil, expected):
    assert failures(scenario, spoil) >= expected


def test_an_answer_that_is_right_only_at_its_mesh_points(monkeypatch):
    monkeypatch.setattr(collocation, "_ROUNDS", 1)
    with pytest.raises(
        SolveError, match=r"the check 'equation residual' failed.*Allow a larger tolerance"
    ) as caught:
        capexopt.solve(paper())
    assert "complementarity" not in str(caught.value)


def test_a_wrong_policy_price():
    def spoil(solution, _):
        (levy,) = solution.transfers
        return replace(solution, transfers=(replace(levy, flow=times(levy.flow, 1.01)),))

    assert failures(CAPPED, spoil) >= {"equation residual", "shooting gap"}


@pytest.mark.parametrize("factor", [1.001, 0.999], ids=["broken", "priced while slack"])
def test_a_policy_that_is_not_met_exactly(factor):
    assert "policy violation" in failures(CAPPED, scaled("capacity", factor))


def moved(mass, source, goal, share):
    mass = mass.copy()
    mass[5, [source, goal]] += -share, share
    return mass


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (field_with("mass", lambda mass: mass * 1.0001), "mass"),
        (field_with("mass", lambda mass: moved(mass, 0, 1, 0.1)), "negative density"),
        (field_with("mass", lambda mass: np.roll(mass, 1, axis=1)), "mean capacity"),
        (field_with("mass", lambda mass: moved(mass, mass[5].argmax(), -1, 1e-3)), "mass at the grid's edge"),
        (field_with("capacity", lambda capacity: 1.15 * capacity), "monte carlo gap"),
        (field_with("capacity", lambda capacity: 1.5 * capacity), "exploitability"),
    ],
)
def test_a_spoiled_grid(spoil, expected):
    assert expected in failures(noisy(), spoil, "iteration")


def test_ipopts_failure_is_never_a_result(monkeypatch):
    solve, hopeless = routes.Program.solve, {"max_iter": 0, "constr_viol_tol": 1e-300}
    monkeypatch.setattr(
        routes.Program, "solve", lambda self, start, options: solve(self, start, options | hopeless)
    )
    with pytest.raises(SolveError, match=r"IPOPT did not converge.*last message"):
        capexopt.solve(paper())


def test_too_few_cohorts(monkeypatch):
    monkeypatch.setattr(compression, "_COUNTS", (7,))
    with pytest.raises(SolveError, match="'cohort error' failed"):
        solved(noisy(volatility=0), Settings())
