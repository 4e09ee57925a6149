import os
import shutil
import sys
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from markets import FIVE, LINEAR, capacity, noisy, paper, policy, solved
from pyomo.core.expr.calculus.derivatives import differentiate

import capexopt
from capexopt import ScenarioError
from capexopt.ipopt import routes
from capexopt.model.symbolic import Symbolic

needs_cyipopt = pytest.mark.skipif(not routes._has_cyipopt(), reason="the [cyipopt] extra is not installed")


@pytest.fixture
def executable(monkeypatch):
    """A real NL/SOL solver: IPOPT if there is one, or else POUNCE, its port."""
    beside_python = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not (found := shutil.which("ipopt") or shutil.which("pounce", path=beside_python)):
        pytest.skip("neither ipopt nor pounce is installed")
    monkeypatch.setenv("CAPEXOPT_IPOPT", found)


@pytest.mark.parametrize("route", [pytest.param("cyipopt", marks=needs_cyipopt), "casadi", "ipopt"])
def test_each_route_finds_the_closed_form_and_is_recorded(route, request):
    if route == "ipopt":
        request.getfixturevalue("executable")
    result = capexopt.solve(paper(LINEAR, 5), solver=route)
    assert result.solver == route
    assert capacity(result, 0.1, 5) == pytest.approx(
        capacity(solved(paper(LINEAR, 5), method="closed-form"), 0.1, 5), rel=1e-6
    )


@needs_cyipopt
@pytest.mark.parametrize(
    "scenario",
    [paper(horizon=10, fleet=FIVE, policies=[policy("build-limit", limit=2e4)]), noisy()],
    ids=["fleet", "noise"],
)
def test_the_two_routes_in_process_agree(scenario):
    results = [capexopt.solve(scenario, solver=route, tolerance=0.05) for route in ("cyipopt", "casadi")]
    assert capacity(results[0], 1, 9) == pytest.approx(capacity(results[1], 1, 9), rel=1e-7)


@pytest.mark.usefixtures("executable")
def test_an_executable_is_given_the_rows_of_a_grid_one_by_one():
    results = [capexopt.solve(noisy(), solver=route, tolerance=0.05) for route in ("ipopt", "casadi")]
    assert capacity(results[0], 1, 9) == pytest.approx(capacity(results[1], 1, 9), rel=1e-7)


def test_a_missing_route_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(routes, "_has_cyipopt", lambda: False)
    monkeypatch.setenv("CAPEXOPT_IPOPT", "no-such-program")
    assert capexopt.solve(paper(horizon=2)).solver == "casadi"
    for route, command in (
        ("cyipopt", "pip install cyipopt-wheels"),
        ("ipopt", "idaes get-extensions"),
        ("gurobi", "casadi"),
    ):
        with pytest.raises(ScenarioError, match=command):
            capexopt.solve(paper(), solver=route)


def test_a_shared_part_is_translated_once_however_often_it_stands_in_the_rows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    shared = m.x[0] / m.x[1]
    for _ in range(40):  # written out, it would have 2⁴⁰ factors
        shared = (shared * shared) ** 0.5
    symbolic = Symbolic(list(m.x.values()))
    column = symbolic.column([shared * m.x[2], shared * m.x[0], m.x[1] * m.x[2]])
    assert casadi.Function("rows", [symbolic.x], [column])([3, 2, 5]).full().ravel() == pytest.approx(
        [7.5, 4.5, 10]
    )


def test_the_translation_to_casadi_has_pyomos_values_and_derivatives():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda _, k: 0.5 + k)
    m.p, m.fixed = pyo.Var(), pyo.Var()
    m.p.fix(1.5)
    m.fixed.fix(-2)
    m.mutable = pyo.Param(initialize=3, mutable=True)
    m.named = pyo.Expression(expr=m.x[0] / m.x[1] - m.p)
    x = m.x
    rows = [
        pyo.exp(-x[0]) * m.named,
        pyo.log(x[2]) ** m.p,
        abs(x[1] - 9) + m.fixed * x[3],
        m.mutable**2 * x[0],
        x[3],
        -(2 * (3 * x[0] - x[1] / 4 + m.p)) / 5,
        pyo.sqrt(sum(x.values())),
    ]
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k] == 0.25)
    symbolic = Symbolic(list(x.values()), [m.p])
    translated = symbolic.rows(list(m.rows.values()))
    function = casadi.Function("rows", [symbolic.x, symbolic.p], [translated.values, translated.jacobian])
    values, jacobian = (part.full() for part in function([v.value for v in x.values()], 1.5))
    assert values.ravel() == pytest.approx([pyo.value(row) - 0.25 for row in rows])
    assert jacobian == pytest.approx(
        np.array([differentiate(row + 0.0 * m.p, wrt_list=list(x.values())) for row in rows])
    )
