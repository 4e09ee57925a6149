"""The model in the user's hands: reading it, writing it, changing it, and solving it again."""

import logging
import subprocess
import sys
from functools import partial

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from markets import BLOCKS, FIVE, LINEAR, capacity, noisy, paper, policy, solved

import capexopt
from capexopt import ScenarioError, SolveError
from capexopt.methods import status

CAPPED = paper(horizon=12, policies=[policy("capacity-cap", name="cap", limit=6e4)])
SOLVER = pyo.SolverFactory("capexopt")


def grant(block, market):
    block.amount = pyo.Param(initialize=1e5, mutable=True)
    market.pay(block.amount, on="installation", end=6)


def with_grant(amount):
    return solved(paper(horizon=12, policies=[policy("install-subsidy", amount=amount, end=6)]))


def test_the_model_is_solved_and_read_in_years_and_megawatts(capfd):
    model = capexopt.build(CAPPED)
    assert set(range(13)) <= set(model.market.time)
    with pytest.raises(SolveError, match="not solved"):
        capexopt.result_of(model)
    assert pyo.check_optimal_termination(SOLVER.solve(model, tee=True))
    assert "Number of Iterations" in capfd.readouterr().out
    years = [pyo.value(model.market.capacity[year]) for year in range(13)]
    assert years == pytest.approx(capacity(solved(CAPPED), *range(13)), rel=2e-6)
    assert pyo.value(model.objective) == pytest.approx(0, abs=1e-9)
    result = capexopt.result_of(model, cross_check=True)
    assert capacity(result, *range(13)) == pytest.approx(years, rel=1e-9)
    assert result.summary["ipopt_iterations"] > 0
    assert "change by refining" not in result.checks.index


@pytest.mark.parametrize(
    "scenario", [paper(), CAPPED, paper(LINEAR, 10, fleet=FIVE, game="nash")], ids=["plain", "cap", "nash"]
)
def test_a_stock_ipopt_solves_the_written_file(scenario, tmp_path):
    model = capexopt.build(scenario)
    _, key = model.write(str(tmp_path / "m.nl"))
    reader = casadi.NlpBuilder()
    reader.import_nl(str(tmp_path / "m.nl"))
    solver = casadi.nlpsol("ipopt", "ipopt", reader, {"ipopt.print_level": 0, "print_time": False})
    found = solver(x0=reader.x_init, lbx=reader.x_lb, ubx=reader.x_ub, lbg=reader.g_lb, ubg=reader.g_ub)
    assert solver.stats()["success"]
    symbols = model.solutions.symbol_map[key].bySymbol
    for place, value in enumerate(found["x"].full().ravel()):
        symbols[f"v{place}"].set_value(value, skip_validation=True)
    expected = capacity(solved(scenario), 1, 5)
    assert [pyo.value(model.market.capacity[year]) for year in (1, 5)] == pytest.approx(expected, rel=1e-4)
    result = capexopt.result_of(model)
    assert result.solver is None
    assert capacity(result, 1, 5) == pytest.approx(
        expected, rel=result.checks.loc["equation residual", "tolerance"]
    )


def test_a_changed_param_is_solved_again_and_refined_for_the_result():
    model = capexopt.build(paper(horizon=12), blocks=[grant])
    SOLVER.solve(model)
    model.policy["grant"].amount = 4e5
    with pytest.raises(SolveError, match="not solved"):
        capexopt.result_of(model)
    SOLVER.solve(model)
    held = pyo.value(model.market.capacity[2])
    result = capexopt.result_of(model)
    assert capacity(result, 1, 2, 12) == pytest.approx(capacity(with_grant(4e5), 1, 2, 12), rel=3e-6)
    assert pyo.value(model.market.capacity[2]) == held == pytest.approx(capacity(result, 2).item(), rel=1e-3)
    assert any("refined" in note for note in result.notes)
    assert {"model equations", "change by refining"} <= set(result.checks.index)


def test_a_block_is_added_to_a_built_model():
    model = capexopt.build(paper(horizon=12))
    model.add_block(BLOCKS["cap"])
    SOLVER.solve(model)
    assert pyo.value(model.market.capacity[2]) == pytest.approx(6e4)
    assert capacity(capexopt.result_of(model), 0.2, 9) == pytest.approx(
        capacity(solved(CAPPED), 0.2, 9), rel=3e-6
    )

    def odd_date(block, market):
        market.pay(1e5, on="installation", end=2.5)

    def unpriced(block, market):
        block.limit = pyo.Constraint(expr=market.capacity_at(3) <= 5e4)

    for block, message in ((odd_date, r"needs the date 2\.5"), (unpriced, "has no price")):
        with pytest.raises(ScenarioError, match=message):
            model.add_block(block)
    assert pyo.check_optimal_termination(SOLVER.solve(model))


def test_plain_pyomo_components_are_honoured_or_refused():
    model = capexopt.build(paper(horizon=12))
    model.limit = pyo.Constraint(expr=model.market.capacity[3] <= 5e4)
    with pytest.raises(ScenarioError, match="limit has no price"):
        SOLVER.solve(model)
    del model.limit
    model.land = pyo.Var()
    model.taken = pyo.Constraint(expr=model.land == 2 * model.market.capacity[3])
    SOLVER.solve(model)
    result = capexopt.result_of(model)
    assert result.variables["value"].item() == pytest.approx(2 * capacity(result, 3).item())


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda m: m.policy["cap"].limit.deactivate(), ScenarioError, "switched off"),
        (lambda m: m.capacity_equation.deactivate(), ScenarioError, "switched off"),
        (lambda m: m.capacity[0, m.time.last()].fix(), ScenarioError, "Leave its own variables free"),
        (
            lambda m: m.capacity_equation[0, m.time.last()].set_value(m.softness == 0),
            ScenarioError,
            "rewritten",
        ),
        (lambda m: m.capacity.setub(0.1), ScenarioError, "bound on capacity"),
        (lambda m: [x.set_value(1.001 * x.value) for x in m.capacity.values()], SolveError, "not solved"),
    ],
)
def test_a_spoiled_model_gives_no_result(change, error, message):
    model = capexopt.build(CAPPED, tolerance=1e-3)
    SOLVER.solve(model)
    change(model)
    with pytest.raises(error, match=message):
        capexopt.result_of(model)


def planning(block, market):
    block.limit = pyo.Param(initialize=np.inf, mutable=True)
    block.grant, block.later = pyo.Var(bounds=(0, 8e5)), pyo.Var()
    market.pay(block.grant, on="installation", end=6)
    block.named = pyo.Constraint(expr=block.later == market.capacity_at(6))
    block.goal = pyo.Constraint(expr=market.capacity_at(6) >= 7.5e4)
    block.cost = pyo.Objective(expr=block.grant)
    block.cap = pyo.Constraint(expr=market.capacity_at(9) <= 9e4)
    block.open = pyo.Constraint(expr=market.capacity_at(3) <= block.limit)
    market.charge(block.cap, on="capacity")
    market.charge(block.open, on="capacity")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, b: b.cap.set_value(m.market.capacity[9] <= 5e4), "cap was rewritten"),
        (lambda m, b: b.named.set_value(m.market.capacity[6] <= 5e4), "named was rewritten"),
        (lambda m, b: b.cost.set_sense(pyo.maximize), "cost was rewritten"),
        (lambda m, b: m.objective.set_value(-b.grant), "objective was rewritten"),
        (lambda m, b: b.del_component("limit"), "limit was removed"),
        (lambda m, b: setattr(b, "limti", 5e4), "limti is no mutable Param"),
        (lambda m, b: setattr(m.policy["planing"], "limit", 5e4), "planing'].limit is no mutable Param"),
        (lambda m, b: setattr(b.grant, "domain", pyo.Integers), "grant is not continuous"),
        (lambda m, b: b.limit.set_value(4e4), "open is not imposed"),
    ],
)
def test_a_change_that_the_solver_would_not_see_is_refused(change, message):
    model = capexopt.build(paper(horizon=12), blocks=[planning], tolerance=1e-3)
    change(model, model.policy["planning"])
    with pytest.raises(ScenarioError, match=message):
        SOLVER.solve(model)


def test_a_rewritten_row_is_still_refused_after_a_block_is_added():
    model = capexopt.build(paper(horizon=12), blocks=[planning], tolerance=1e-3)
    model.policy["planning"].cap.set_value(model.market.capacity[9] <= 5e4)
    model.add_block(grant)
    with pytest.raises(ScenarioError, match="cap was rewritten"):
        SOLVER.solve(model)


def test_a_regulators_condition_may_be_rewritten():
    model = capexopt.build(paper(horizon=12), blocks=[planning], tolerance=1e-3)
    model.policy["planning"].goal.set_value(model.market.capacity[6] >= 7.6e4)
    pyo.assert_optimal_termination(SOLVER.solve(model))
    assert pyo.value(model.market.capacity[6]) == pytest.approx(7.6e4)


def test_the_solvers_options_may_be_keywords_and_others_are_refused_by_name():
    model = capexopt.build(paper(horizon=12), tolerance=1e-3)
    report = pyo.SolverFactory("capexopt", time_limit=1e-9).solve(model).solver
    assert report.termination_condition == pyo.TerminationCondition.maxTimeLimit
    with pytest.raises(ScenarioError, match="keepfiles is no option"):
        SOLVER.solve(model, keepfiles=True)


def test_a_change_that_cannot_be_carried_to_a_finer_mesh_is_not_lost():
    def by_expression(block, market):
        block.amount = pyo.Expression(expr=1e5)
        market.pay(block.amount, on="installation", end=6)

    model = capexopt.build(paper(horizon=12), blocks=[by_expression])
    model.policy["by_expression"].amount.set_value(4e5)
    SOLVER.solve(model)
    with pytest.raises(SolveError, match="Change only mutable Params"):
        capexopt.result_of(model)


def test_a_failure_is_reported_and_leaves_the_values_alone():
    def cap(block, market):
        block.most = pyo.Param(initialize=6e4, mutable=True)
        block.limit = pyo.Constraint(market.time, rule=lambda b, t: market.capacity[t] <= b.most)
        market.charge(block.limit, on="production")

    model = capexopt.build(paper(horizon=12), blocks=[cap], tolerance=1e-3)
    SOLVER.solve(model)
    model.policy["cap"].most = 1e4
    assert SOLVER.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
    assert pyo.value(model.market.capacity[2]) == pytest.approx(6e4)
    with pytest.raises(ScenarioError, match="copy"):
        SOLVER.solve(model.clone())


def test_the_grid_model_is_the_users_too(tmp_path):
    scenario = noisy(technology__crowding=5)
    model = capexopt.build(scenario, blocks=[grant], tolerance=0.03)
    model.write(str(tmp_path / "m.nl"))
    model.policy["grant"].amount = 3e5
    SOLVER.solve(model)
    twin = scenario.replace({"policies": [policy("install-subsidy", amount=3e5, end=6)]})
    expected = capacity(capexopt.solve(twin, method="iteration"), 2)
    assert pyo.value(model.market.capacity[2]) == pytest.approx(expected.item(), rel=0.01)
    assert capacity(capexopt.result_of(model), 2) == pytest.approx(expected, rel=0.01)


def test_the_solver_is_known_whichever_is_imported_first():
    check = "assert type(pyomo.environ.SolverFactory('capexopt')).__name__ == 'CapexoptSolver'"
    for imports in ("capexopt, pyomo.environ", "pyomo.environ, capexopt"):
        assert subprocess.run([sys.executable, "-c", f"import {imports}; {check}"]).returncode == 0


def test_a_solve_logs_nothing_at_the_level_info(caplog):
    with caplog.at_level(logging.INFO):
        capexopt.solve(CAPPED, tolerance=1e-3)
    assert not caplog.records


def test_ipopt_alone_solves_a_constrained_market(monkeypatch):
    monkeypatch.delattr("capexopt.ipopt.mpcc.central_path")
    rules = [policy("capacity-cap", limit=36e3, end=6), policy("capacity-target", capacity=48e3, year=7)]
    assert capexopt.solve(paper(LINEAR, 10, policies=rules)).summary["ipopt_iterations"] > 10


def test_the_result_says_when_our_own_iteration_gave_the_start(monkeypatch):
    monkeypatch.setattr("capexopt.ipopt.mpcc.Mpcc._minimised", lambda *_: False)
    result = capexopt.solve(CAPPED)
    assert any("own interior-point iteration gave it its start" in note for note in result.notes)
    assert capacity(result, 0.2, 9) == pytest.approx(capacity(solved(CAPPED), 0.2, 9), rel=3e-6)


REGULATED = paper(horizon=15, technology__crowding=20)


def test_a_regulator_finds_the_cheapest_subsidy_path():
    result = capexopt.solve(REGULATED, blocks=[BLOCKS["cheapest_path"]], cross_check=True)
    assert capacity(result, 6) == pytest.approx(75e3, rel=1e-5)
    assert "shooting gap" in result.checks.index
    assert any("local optimum" in note for note in result.notes)
    path = result.variables.set_index("index")["value"]
    chosen = [policy("install-subsidy", amount=path[year], start=year, end=year + 1) for year in range(6)]
    plain = capexopt.solve(REGULATED.replace({"policies": chosen}))
    assert plain.summary["public_spending"] == pytest.approx(result.summary["public_spending"], rel=1e-5)
    constant = REGULATED.replace({"policies": [policy("install-subsidy", name="s", amount=0, end=6)]})
    assert (
        result.summary["public_spending"]
        < capexopt.design(constant, {"s": (0, 8e5)}, capacity=75e3, year=6).public_cost
    )


def test_a_regulator_may_choose_at_every_time():
    def anytime(block, market):
        block.subsidy = pyo.Var(market.during(0, 6), bounds=(0, 8e5))
        market.pay(lambda t: block.subsidy[t], on="installation", end=6)
        block.goal = pyo.Constraint(expr=market.capacity_at(6) >= 75e3)
        spent = market.integral(lambda t: block.subsidy[t] * market.build_rate[t], 0, 6, discounted=True)
        block.cost = pyo.Objective(expr=spent)

    result = capexopt.solve(REGULATED, blocks=[anytime], tolerance=1e-4)
    by_year = capexopt.solve(REGULATED, blocks=[BLOCKS["cheapest_path"]], tolerance=1e-4)
    assert capacity(result, 6) == pytest.approx(75e3, rel=1e-4)
    assert 0.8 < result.summary["public_spending"] / by_year.summary["public_spending"] < 1


def test_a_regulators_model_is_solved_by_the_solver_and_checked():
    model = capexopt.build(REGULATED, blocks=[BLOCKS["cheapest_path"]], tolerance=1e-4)
    SOLVER.solve(model)
    chosen = [each.value for each in model.policy["cheapest_path"].subsidy.values()]
    result = capexopt.result_of(model)
    assert result.variables["value"].to_numpy() == pytest.approx(np.array(chosen), abs=100)
    assert capacity(result, 6) == pytest.approx(75e3, rel=1e-4)


def test_a_goal_out_of_a_regulators_reach_is_refused():
    def hopeless(block, market):
        BLOCKS["cheapest_path"](block, market, most=1e4)

    with pytest.raises(capexopt.CapexoptError, match="bounds"):
        capexopt.solve(REGULATED, blocks=[hopeless])
    with pytest.raises(ScenarioError, match="objective cannot be honoured with noise"):
        capexopt.solve(noisy(), blocks=[hopeless])


def test_building_heeds_its_time_limit():
    with pytest.raises(capexopt.SolveError, match="time limit of 1e-09 s"):
        capexopt.build(paper(), time_limit=1e-9)


def test_the_time_limit_of_one_call_outranks_the_solvers_own():
    model = capexopt.build(paper(horizon=2), tolerance=1e-3)
    report = pyo.SolverFactory("capexopt", time_limit=500).solve(model, timelimit=1e-9).solver
    assert report.termination_condition == pyo.TerminationCondition.maxTimeLimit


def test_a_large_built_model_of_plants_that_close_is_started_cohort_by_cohort(monkeypatch):
    scenario = paper(LINEAR, 6, fleet=FIVE, game="nash").replace({"technology.lifetime": 4})
    model = capexopt.build(scenario, tolerance=1e-2)
    monkeypatch.setattr(status, "_LARGE", 0)
    assert pyo.check_optimal_termination(SOLVER.solve(model))
    assert status.BY_COHORT in capexopt.result_of(model).notes


def test_a_regulators_choice_is_stale_once_its_objective_has_changed():
    def regulator(block, market):
        block.goal = pyo.Param(initialize=45_000, mutable=True)
        block.grant = pyo.Var(bounds=(0, 1.3e6), initialize=1e5)
        market.pay(block.grant, on="installation", end=2)
        block.miss = pyo.Objective(expr=((market.capacity_at(2) - block.goal) / 1e3) ** 2)

    model = capexopt.build(paper(horizon=4, technology__crowding=20), blocks=[regulator], tolerance=1e-2)
    SOLVER.solve(model)
    model.policy["regulator"].goal = 60_000
    with pytest.raises(capexopt.SolveError, match="the regulator chose before"):
        capexopt.result_of(model)
    model.run_number, model.discount_rate = 1, 0.03
    with pytest.raises(ScenarioError, match=r"^discount_rate is no mutable Param"):
        SOLVER.solve(model)


def test_a_model_whose_block_cannot_be_met_can_still_be_inspected():
    model = capexopt.build(paper(horizon=6), blocks=[partial(BLOCKS["cap"], megawatts=100)])
    assert len(model.policy["cap"].limit) > 0
    assert SOLVER.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
