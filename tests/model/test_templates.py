"""The grid's equations as templates, beside the same rows written out one by one."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from markets import INVERSE, noisy, policy

import capexopt
from capexopt.methods.hjb_fp import Level, Pilot
from capexopt.model.nlp import Nlp
from capexopt.model.symbolic import Symbolic
from capexopt.model.templates import is_template, written_out
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

TABLE = {"kind": "table", "points": [[1e4, 300], [4e4, 140], [9e4, 30]]}
MARKETS = {
    "plain": noisy(),
    "learning": noisy(INVERSE, technology__learning_rate=0.1, technology__experience="100 GW"),
    "contract for some years": noisy(
        INVERSE, policies=[policy("contract-for-difference", strike=90, start=2, end=6)]
    ),
    "cap and target": noisy(
        TABLE,
        price__demand_growth=0.02,
        policies=[policy("capacity-cap", limit=6e4), policy("capacity-target", capacity=4e4, year=10)],
    ),
}


def stated(scenario):
    level = Level(prepare(scenario, Settings())[1], (14, 9), Pilot())
    level.model.state_producers(level.grid, level.iteration.state)
    return Nlp.of(level.model.model, level.model.pairs, level.model.policies)


def translated(nlp, point):
    symbolic = Symbolic(nlp.variables)
    rows = symbolic.rows(nlp.equations)
    return [
        part.full() for part in casadi.Function("rows", [symbolic.x], [rows.values, rows.jacobian])(point)
    ]


@pytest.mark.parametrize("scenario", MARKETS.values(), ids=MARKETS)
def test_a_template_has_the_values_and_slopes_of_its_rows(scenario):
    nlp = stated(scenario)
    assert {row.parent_component().name for row in nlp.equations if is_template(row)} == {
        "hjb",
        "cost_gap_equation",
        "fokker_planck",
    }
    point = np.random.default_rng(0).uniform(0.5, 1.5, len(nlp.variables))
    values, slopes = translated(nlp, point)
    for variable, value in zip(nlp.variables, point, strict=True):
        variable.set_value(value, skip_validation=True)
    sides = [written_out(row).expr.args for row in nlp.equations]
    assert not any(map(is_template, nlp.equations))
    assert values.ravel() == pytest.approx([pyo.value(left - right) for left, right in sides], rel=1e-9)
    assert slopes == pytest.approx(translated(nlp, point)[1], rel=1e-9, abs=1e-9)


def test_a_model_that_is_handed_out_has_no_templates_and_shows_the_marginal_value():
    m = capexopt.build(noisy(), tolerance=0.05)
    assert not any(map(is_template, m.component_data_objects(pyo.Constraint)))
    pyo.SolverFactory("capexopt").solve(m)
    building = [index for index in m.build_rate if m.build_rate[index].value > 1e-3]
    assert min(pyo.value(m.marginal_value[index]) for index in building) > 1.4e6  # the cost of a first MW
    assert m.capacity[0, 1] > m.capacity[0, 0]


def test_the_users_own_constraints_stay_plain_after_a_solve():
    capexopt.solve(noisy(), tolerance=0.05)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.rows = pyo.Constraint(range(2), rule=lambda m, k: m.x[k] == 1)
    assert not is_template(m.rows[0])
