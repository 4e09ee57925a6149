"""Every component of a block is honoured or refused by name, and every jump in time gets its point."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from markets import LINEAR, capacity, noisy, paper, policy, solved
from pyomo import dae, gdp, mpec, network

import capexopt
from capexopt import InfeasibleError, ScenarioError

SOLAR = paper(horizon=12)


def built(market):
    return market.integral(lambda t: market.build_rate[t])


def disjunction(block, market):
    block.either = gdp.Disjunction(expr=[[built(market) <= 5e4], [built(market) >= 2e5]])


def derivative(block, market):
    block.t = dae.ContinuousSet(initialize=list(market.time))
    block.x = pyo.Var(block.t)
    block.change = dae.DerivativeVar(block.x, initialize=0)


def special_ordered_set(block, market):
    block.inner = pyo.Block()
    block.inner.x = pyo.Var([1, 2])
    block.inner.one = pyo.SOSConstraint(var=block.inner.x, sos=1)


def logic(block, market):
    block.flag = pyo.BooleanVar()


def port(block, market):
    block.outlet = network.Port()


def integer(block, market):
    block.count = pyo.Var(domain=pyo.Integers)
    block.defined = pyo.Constraint(expr=block.count == 3)


def rounding(block, market):
    market.pay(lambda t: pyo.ceil(market.price[t]), on="production")


def stray_variable(block, market):
    elsewhere = pyo.ConcreteModel()
    elsewhere.grant = pyo.Var(initialize=1e5)
    market.pay(elsewhere.grant, on="installation")


def second_bound(block, market):
    block.land, block.money = pyo.Var(bounds=(0, 5e4)), pyo.Var(domain=pyo.NonNegativeReals)
    block.taken = pyo.Constraint(expr=block.land == 2 * built(market))
    block.spent = pyo.Constraint(expr=block.money == 1.4e6 * built(market))


def fixed_past_its_bound(block, market):
    block.grant = pyo.Var(bounds=(0, 1e5))
    block.grant.fix(2e5, skip_validation=True)
    market.pay(block.grant, on="installation")


def objective_without_choice(block, market):
    block.least = pyo.Objective(expr=built(market))


def pair_without_variable(block, market):
    block.pair = mpec.Complementarity(expr=mpec.complements(built(market) >= 0, built(market) <= 5e4))


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (disjunction, "either is a Disjunction"),
        (derivative, "change is a DerivativeVar"),
        (special_ordered_set, "inner.one is a SOSConstraint"),
        (logic, "flag is a BooleanVar"),
        (port, "outlet is a Port"),
        (integer, "count is not continuous"),
        (rounding, "ceil, which is not smooth"),
        (stray_variable, "variable grant, which is switched off or part of no block"),
        (second_bound, "the bound on land binds"),
        (fixed_past_its_bound, "grant is fixed at 200000"),
        (objective_without_choice, "no free variable to choose"),
        (pair_without_variable, "Complementarity pair has no variable of its own"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(block, message):
    with pytest.raises(ScenarioError, match=f"(?s)block {block.__name__}: .*{message}"):
        capexopt.solve(SOLAR, blocks=[block])


def whole_constraint(block, market):
    block.limit = pyo.Constraint(expr=built(market) <= 2e4)
    market.charge(block.limit, on="installation")
    block.limit.deactivate()


def sub_block(block, market):
    block.off = pyo.Block()
    block.off.x = pyo.Var()
    block.off.either = gdp.Disjunction(expr=[[built(market) <= 5e4], [built(market) >= 2e5]])
    block.off.limit = pyo.Constraint(expr=built(market) <= 2e4)
    market.charge(block.off.limit, on="installation")
    block.off.deactivate()


def whole_block(block, market):
    market.pay(3e5, on="installation")
    block.limit = pyo.Constraint(expr=built(market) <= 2e4)
    market.charge(block.limit, on="installation")
    block.deactivate()


def pair_and_objective(block, market):
    block.permit = pyo.Var()
    block.pair = mpec.Complementarity(expr=mpec.complements(block.permit >= 0, built(market) <= 2e4))
    block.least = pyo.Objective(expr=built(market))
    block.pair.deactivate()
    block.least.deactivate()


@pytest.mark.parametrize("block", [whole_constraint, sub_block, whole_block, pair_and_objective])
def test_what_is_deactivated_is_off(block):
    result = capexopt.solve(SOLAR, blocks=[block])
    assert capacity(result, 1, 12) == pytest.approx(capacity(solved(SOLAR), 1, 12), rel=2e-6)
    assert result.policy_prices.empty


def late_rows_off(block, market):
    block.cap = pyo.Constraint(market.time, rule=lambda _, t: market.capacity[t] <= 6e4)
    for t in market.during(2):
        block.cap[t].deactivate()
    market.charge(block.cap, on="production")


def late_rows_feasible(block, market):
    @block.Constraint(market.time)
    def cap(block, t):
        return market.capacity[t] <= 6e4 if t <= 2 else pyo.Constraint.Feasible

    market.charge(block.cap, on="production")


def limit_that_rises(block, market):
    block.limit = pyo.Param(initialize=6e4, mutable=True)
    block.cap = pyo.Constraint(
        market.time, rule=lambda b, t: market.capacity[t] <= (b.limit if t < 2 else 9e4)
    )
    market.charge(block.cap, on="production")


@pytest.mark.parametrize("block", [late_rows_off, late_rows_feasible, limit_that_rises])
def test_a_cap_that_ends_in_any_way_is_the_built_in_one(block):
    expected = solved(SOLAR.replace({"policies": [policy("capacity-cap", limit=6e4, end=2)]}))
    times = 1, 2, 2.1, 12
    assert capacity(capexopt.solve(SOLAR, blocks=[block]), *times) == pytest.approx(
        capacity(expected, *times), rel=3e-6
    )


def test_a_cap_that_starts_by_an_if_holds_from_its_date():
    def cap(block, market):
        block.cap = pyo.Constraint(
            market.time, rule=lambda _, t: market.capacity[t] <= (9e4 if t <= 2.3 else 5e4)
        )
        market.charge(block.cap, on="production")

    expected = solved(SOLAR.replace({"policies": [policy("capacity-cap", limit=5e4, start=2.3)]}))
    assert capacity(capexopt.solve(SOLAR, blocks=[cap]), 1, 2.3, 12) == pytest.approx(
        capacity(expected, 1, 2.3, 12), rel=3e-6
    )


@pytest.mark.parametrize(
    ("amount", "twin"),
    [
        (lambda t: 3e5 if t < 2.3 else 0, [{"amount": 3e5, "end": 2.3}]),
        (lambda t: 3e5 * (2025 + t <= 2025 + 1 / 3), [{"amount": 3e5, "end": 1 / 3}]),
        (lambda t: 1e5 * max(2 - int(t), 0), [{"amount": 1e5, "end": 1}, {"amount": 1e5, "end": 2}]),
        (lambda t: 1e5 * max(2.7 - t, 0), [{"amount": {0: 2.7e5, 2.7: 0}}]),
    ],
    ids=["if", "calendar", "whole years", "kink"],
)
def test_a_payment_that_jumps_or_bends_gets_its_points(amount, twin):
    def grant(block, market):
        market.pay(amount, on="installation")

    result = capexopt.solve(SOLAR, blocks=[grant])
    expected = capexopt.solve(
        SOLAR.replace({"policies": [policy("install-subsidy", **each) for each in twin]})
    )
    times = np.linspace(0, 12, 241)
    assert capacity(result, *times) == pytest.approx(capacity(expected, *times), rel=3e-6)
    assert result.summary["public_receipts"] < 1e-9 * result.summary["public_spending"]


def test_a_jump_in_an_integrand_gets_its_point():
    def by_if(block, market):
        block.limit = pyo.Constraint(
            expr=market.integral(lambda t: market.build_rate[t] if t < 0.77 else 0) <= 2e4
        )
        market.charge(block.limit, on="installation", weight=lambda t: float(t < 0.77))

    def by_window(block, market):
        block.limit = pyo.Constraint(expr=market.integral(lambda t: market.build_rate[t], 0, 0.77) <= 2e4)
        market.charge(block.limit, on="installation")

    first, second = (capexopt.solve(SOLAR, blocks=[block]) for block in (by_if, by_window))
    assert capacity(first, 0.5, 0.8, 12) == pytest.approx(capacity(second, 0.5, 0.8, 12), rel=3e-6)


def test_a_jump_gets_its_point_on_the_grid_too():
    def grant(block, market):
        market.pay(lambda t: 3e5 if t < 2.3 else 0, on="installation")

    settings = {"method": "iteration", "tolerance": 0.02}
    own = capexopt.solve(noisy(), blocks=[grant], **settings)
    built_in = capexopt.solve(noisy(policies=[policy("install-subsidy", amount=3e5, end=2.3)]), **settings)
    assert own.summary["public_spending"] == pytest.approx(built_in.summary["public_spending"], rel=2e-3)


def test_a_seasonal_payment_is_followed():
    def seasons(block, market):
        market.pay(lambda t: 20 * math.sin(2 * math.pi * t), on="production")

    scenario = paper(LINEAR, 8, technology__crowding=50)
    table = {t: 20 * math.sin(2 * math.pi * t) for t in np.linspace(0, 8, 801)}
    expected = capexopt.solve(
        scenario.replace({"policies": [policy("production-subsidy", amount=table)]}), method="shooting"
    )
    assert capacity(capexopt.solve(scenario, blocks=[seasons]), 1.3, 8) == pytest.approx(
        capacity(expected, 1.3, 8), rel=3e-6
    )


def test_a_block_that_is_noise_in_time_is_refused():
    def erratic(block, market):
        market.pay(lambda t: hash(t) % 7, on="production")

    with pytest.raises(ScenarioError, match="erratic jumps or turns too often"):
        capexopt.solve(SOLAR, blocks=[erratic])


@pytest.mark.parametrize("scenario", [SOLAR, noisy(technology__crowding=5)], ids=["collocation", "grid"])
def test_a_users_own_complementarity_is_a_permit(scenario):
    def permit(block, market):
        block.permit = pyo.Var()
        block.pair = mpec.Complementarity(expr=mpec.complements(block.permit >= 0, built(market) <= 12_000))
        market.pay(lambda t: -block.permit, on="installation")

    result = capexopt.solve(
        scenario, blocks=[permit], tolerance=0.03 if scenario.technology.volatility else None
    )
    assert result.summary["built_mw"] == pytest.approx(12_000, rel=1e-6)
    assert result.variables["value"].item() > 1e4


def test_a_permit_with_a_price_cap_is_a_variable_between_two_bounds():
    def permit(block, market):
        block.permit = pyo.Var()
        between = pyo.inequality(0, block.permit, 1e5)
        block.pair = mpec.Complementarity(expr=mpec.complements(between, 12_000 - built(market)))
        market.pay(-block.permit, on="installation")

    result = capexopt.solve(SOLAR, blocks=[permit])
    taxed = solved(SOLAR.replace({"policies": [policy("install-subsidy", amount=-1e5)]}))
    assert result.summary["built_mw"] == pytest.approx(taxed.summary["built_mw"], rel=1e-5)


FUNCTIONS = [
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
    "asinh",
    "atanh",
]


def test_every_smooth_function_of_pyomo_works():
    def smooth(block, market):
        block.x = pyo.Var([*FUNCTIONS, "acosh"])
        share = built(market) / 1e6
        block.defined = pyo.Constraint(FUNCTIONS, rule=lambda b, name: b.x[name] == getattr(pyo, name)(share))
        block.above_one = pyo.Constraint(expr=block.x["acosh"] == pyo.acosh(1 + share))
        market.pay(
            lambda t: 1e-9 * sum(getattr(pyo, f)(market.price[t] / 1e3) for f in FUNCTIONS), on="capacity"
        )

    result = capexopt.solve(SOLAR.replace({"fleet.producers": 5}), blocks=[smooth])
    share, values = result.summary["built_mw"] / 1e6, result.variables.set_index("index")["value"]
    expected = [getattr(math, name)(share) for name in FUNCTIONS] + [math.acosh(1 + share)]
    assert values.tolist() == pytest.approx(expected, rel=1e-6)


def test_a_row_that_is_always_false_is_infeasible():
    def never(block, market):
        block.never = pyo.Constraint(expr=pyo.Constraint.Infeasible)

    with pytest.raises(InfeasibleError, match="never is false whatever producers do"):
        capexopt.solve(SOLAR, blocks=[never])


def test_a_whole_year_names_that_one_time():
    def goal(block, market):
        block.reached = pyo.Constraint(expr=market.capacity[3] >= 8e4)
        market.reward(block.reached, on="capacity")

    result = capexopt.solve(SOLAR, blocks=[goal])
    assert capacity(result, 3) == pytest.approx(8e4)
    assert result.policy_prices["unit"].tolist() == ["USD/MW"]
