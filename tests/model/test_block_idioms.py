"""Different ways to write one policy give one answer."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from markets import BLOCKS, paper, policy, real, solved
from pyomo import mpec

import capexopt
from capexopt import ScenarioError
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

COMPETITIVE = real(horizon=15, start_year=None, technology__install_cost="900 EUR/kW")
NASH = COMPETITIVE.replace({"game": "nash", "fleet": {"kind": "list", "capacities": [2000, 8000, 20000]}})


def built(scenario, block):
    return capexopt.solve(scenario, blocks=[block]).summary["built_mw"]


def built_under(kind, **keys):
    result = solved(COMPETITIVE.replace({"policies": [policy(kind, **keys)]}))
    return pytest.approx(result.summary["built_mw"], rel=1e-5)


def step(t):
    return 20 if t < 3.3 else 0


def by_numpy(block, market):
    market.pay(lambda t: np.where(t < 3.3, 20, 0), on="production")


def by_sub_block(block, market):
    def rule(part, t):
        part.y = pyo.Var()
        part.defined = pyo.Constraint(expr=part.y == step(t))

    block.at = pyo.Block(market.time, rule=rule)
    market.pay(lambda t: block.at[t].y, on="production")


def by_position(block, market):
    times = list(market.time)
    block.y = pyo.Var(range(len(times)))
    block.defined = pyo.Constraint(range(len(times)), rule=lambda b, k: b.y[k] == step(times[k]))
    market.pay(dict(zip(times, block.y.values(), strict=True)).get, on="production")


def by_lists(block, market):
    block.y, block.defined = pyo.VarList(), pyo.ConstraintList()
    amounts = {t: block.y.add() for t in market.time}
    for t, amount in amounts.items():
        block.defined.add(amount == step(t))
    market.pay(amounts.get, on="production")


def by_listed_rows(block, market):
    block.y, block.defined = pyo.Var(market.time), pyo.ConstraintList()
    for t in market.time:
        block.defined.add(block.y[t] == step(t))
    market.pay(lambda t: block.y[t], on="production")


@pytest.mark.parametrize("block", [by_numpy, by_sub_block, by_position, by_lists, by_listed_rows])
def test_a_step_is_found_however_it_is_held(block):
    assert built(COMPETITIVE, block) == built_under("production-subsidy", amount=20, end=3.3)


def listed_limit(block, market):
    block.limit = pyo.ConstraintList()
    for t in market.time:
        block.limit.add(market.build_rate[t] <= 3000)
    market.charge(block.limit, on="installation")


def paired_limit(block, market):
    block.permit = pyo.Var(market.time)
    block.clears = mpec.Complementarity(
        market.time, rule=lambda b, t: mpec.complements(b.permit[t] >= 0, market.build_rate[t] <= 3000)
    )
    market.pay(lambda t: -block.permit[t], on="installation")


@pytest.mark.parametrize("block", [listed_limit, paired_limit])
def test_a_limit_may_be_a_list_or_a_pair(block):
    assert built(COMPETITIVE, block) == built_under("build-limit", limit=3000)


def test_capacity_at_the_payments_own_time_is_reckoned_with():
    def indexed(block, market):
        market.pay(lambda t: (market.capacity_at(5) - market.capacity[t]) / 1000, on="production")

    def called(block, market):
        market.pay(lambda t: (market.capacity[5] - market.capacity_at(t)) / 1000, on="production")

    def of_group(block, market):
        market.group(0).pay(lambda t: 30 - market.group(0).capacity_at(t) / 1000, on="production")

    assert built(NASH, called) == pytest.approx(built(NASH, indexed), rel=1e-8)
    with pytest.raises(ScenarioError, match="capacity of a group"):
        built(NASH, of_group)


def least_strike(equality, bounds=None):
    def regulator(block, market):
        block.strike = pyo.Var(bounds=(0, 300), initialize=100)
        block.y = pyo.Var(market.time, bounds=bounds)
        block.defined = pyo.Constraint(
            market.time, rule=lambda b, t: equality(b.y[t], b.strike, market.price[t])
        )
        market.pay(lambda t: block.y[t], on="production")
        block.goal = pyo.Constraint(expr=market.capacity_at(8) >= 60_000)
        block.cost = pyo.Objective(expr=block.strike)

    return capexopt.solve(NASH, blocks=[regulator], tolerance=1e-4).variables["value"][0]


@pytest.mark.parametrize("equality", [lambda y, s, p: y + p == s, lambda y, s, p: y - s + p == 0])
def test_a_regulators_definition_may_be_rearranged(equality):
    assert least_strike(equality) == pytest.approx(90.88, abs=0.01)
    with pytest.raises(ScenarioError, match="y is paid, and an equality ties it"):
        least_strike(equality, bounds=(-500, 500))


def test_a_running_sum_leaves_the_market_as_it_is():
    def running_sum(block, market):
        before = dict(zip(market.time, [None, *market.time], strict=False))
        block.y = pyo.Var(market.time, initialize=0)

        @block.Constraint(market.time)
        def summed(b, t):
            return b.y[t] == (b.y[before[t]] + (t - before[t]) * market.build_rate[t] if before[t] else 0)

    assert built(COMPETITIVE, running_sum) == pytest.approx(solved(COMPETITIVE).summary["built_mw"], rel=1e-5)
    with_jump = capexopt.solve(COMPETITIVE, blocks=[running_sum, by_numpy])
    assert with_jump.summary["built_mw"] == built_under("production-subsidy", amount=20, end=3.3)


def test_integrands_from_one_loop_are_told_apart():
    def totals(block, market):
        block.x = pyo.Var([2.3, 3.3])

        @block.Constraint([2.3, 3.3])
        def defined(b, end):
            return b.x[end] == market.integral(lambda t: market.build_rate[t] * int(t < end))

    result = capexopt.solve(COMPETITIVE, blocks=[totals])
    t = np.linspace(0, 3.3, 5001)
    expected = np.trapezoid(result.at(t)["build_rate_mw_per_year"], t)
    assert result.variables["value"][1] == pytest.approx(expected, rel=1e-5)


def defined_limit(block, market):
    block.gigawatts = pyo.Var(market.time)
    block.defined = pyo.Constraint(
        market.time, rule=lambda b, t: b.gigawatts[t] == market.build_rate[t] / 1e3
    )
    block.limit = pyo.Constraint(market.time, rule=lambda b, t: b.gigawatts[t] <= 3)
    market.charge(block.limit, on="installation")


@pytest.mark.parametrize("block", [None, defined_limit, paired_limit])
def test_a_deviation_keeps_the_build_limit(block):
    policies = [policy("contract-for-difference", strike=120, term=12, end=6)]
    policies += [] if block else [policy("build-limit", limit=3000)]
    scenario = NASH.replace({"horizon": 20, "technology.lifetime": 15, "policies": policies})
    result = capexopt.solve(scenario, blocks=[block] if block else [], tolerance=1e-3 if block else None)
    assert result.checks["value"]["best response"] < 1e-6


def test_a_changed_param_may_have_time_in_a_tuple():
    def two(block, market):
        block.amount = pyo.Param(["a", "b"], market.time, initialize=5, mutable=True)
        market.pay(lambda t: block.amount["a", t] + block.amount["b", t], on="production")

    model = capexopt.build(COMPETITIVE, blocks=[two])
    for name, t in model.policy["two"].amount:
        model.policy["two"].amount[name, t] = 30 if name == "a" else 10
    pyo.SolverFactory("capexopt").solve(model)
    assert capexopt.result_of(model).summary["built_mw"] == built_under("production-subsidy", amount=40)


def test_a_kink_in_a_payment_is_sent_to_abs():
    def floor(block, market):
        market.pay(lambda t: pyo.Expr_if(market.price[t] <= 90, 90 - market.price[t], 0), on="production")

    with pytest.raises(ScenarioError, match="kink in a payment with abs"):
        built(NASH, floor)


def test_a_group_is_built_once():
    def limit(block, market):
        block.limit = pyo.Constraint(market.time, rule=lambda b, t: market.group(0).build_rate[t] <= 500)
        market.group(0).charge(block.limit, on="installation")

    assert capexopt.build(NASH, blocks=[limit]).policy["limit"].component("group_1_capacity") is None


def test_constraints_of_one_name_keep_their_prices_apart():
    def nested(block, market):
        for name, series, limit, on in (
            ("cap", market.capacity, 45_000, "production"),
            ("pace", market.build_rate, 3000, "installation"),
        ):
            block.add_component(name, part := pyo.Block())
            part.c = pyo.Constraint(market.time, rule={t: series[t] <= limit for t in market.time})
            market.charge(part.c, on=on)

    prices = capexopt.solve(COMPETITIVE, blocks=[nested], tolerance=1e-3).policy_prices
    assert set(prices["policy"]) == {"nested.cap.c", "nested.pace.c"}


def test_a_brief_pulse_in_the_code_is_found():
    def in_code(block, market):
        market.pay(lambda t: 4e5 if 3.3 < t < 3.32 else 0, on="installation")

    def by_dates(block, market):
        market.pay(4e5, on="installation", start=3.3, end=3.32)

    found, given = (capexopt.solve(COMPETITIVE, blocks=[each]).summary for each in (in_code, by_dates))
    assert found["public_spending"] == pytest.approx(given["public_spending"], rel=1e-4)
    assert found["public_spending"] > 1e8


class Tender:
    """Its dates are in no code, closure or global, as if they had been read from a file."""

    opens, lasts = np.sqrt([10.9, 50]), 0.02


@pytest.mark.parametrize(
    "is_open",
    [
        lambda t: Tender.opens[0] < t < Tender.opens[0] + Tender.lasts,
        lambda t: abs(t - Tender.opens[0] - Tender.lasts / 2) < Tender.lasts / 2,
        lambda t: 0 < (2 * t - 2 * Tender.opens[0]) % 100 < 2 * Tender.lasts,
        lambda t: np.searchsorted(Tender.opens[0] + np.arange(2) * Tender.lasts, t) == 1,
    ],
)
def test_a_brief_pulse_with_computed_ends_is_found(is_open):
    def tender(block, market):
        market.pay(lambda t: 4e5 * is_open(t), on="installation")

    found = prepare(COMPETITIVE, Settings(blocks=(tender,)))[1].survey
    assert found.jumps == pytest.approx([10.9**0.5, 10.9**0.5 + 0.02], abs=1e-8)


def all_but_the_first(block, market):
    first = market.time.first()
    block.limit = pyo.Constraint(
        market.time, rule=lambda b, t: pyo.Constraint.Skip if t == first else market.build_rate[t] <= 3000
    )
    market.charge(block.limit, on="installation")


def all_but_the_ends(block, market):
    block.limit = pyo.Constraint(market.during(1, 4)[1:-1], rule=lambda b, t: market.build_rate[t] <= 3000)
    market.charge(block.limit, on="installation")


@pytest.mark.parametrize(
    ("block", "window"), [(all_but_the_first, {}), (all_but_the_ends, {"start": 1, "end": 4})]
)
def test_a_row_that_is_left_out_at_one_point_changes_nothing(block, window):
    everywhere = solved(COMPETITIVE.replace({"policies": [policy("build-limit", limit=3000, **window)]}))
    assert built(COMPETITIVE, block) == pytest.approx(everywhere.summary["built_mw"], rel=3e-5)


def floor_by_index(block, market, now):
    rule = lambda b, t: now(market, t) >= 0.2 * market.capacity_at(2) + 60_000  # noqa: E731
    block.floor = pyo.Constraint(market.during(4, 7), rule=rule)
    market.reward(block.floor, on="capacity")


def floor_by_two_indices(block, market, now):
    rule = lambda b, share, t: now(market, t) >= share * 0.05 * market.capacity_at(2) + 60_000  # noqa: E731
    block.floor = pyo.Constraint([4.0], market.during(4, 7), rule=rule)
    market.reward(block.floor, on="capacity")


def floor_as_list(block, market, now):
    block.floor = pyo.ConstraintList()
    for t in market.during(4, 7):
        block.floor.add(now(market, t) >= 0.2 * market.capacity_at(2) + 60_000)
    market.reward(block.floor, on="capacity")


@pytest.mark.parametrize("floor", [floor_by_index, floor_by_two_indices, floor_as_list])
def test_a_row_for_each_time_is_priced_then_and_not_at_its_year_of_reference(floor):
    plain, other = (
        capexopt.solve(paper(horizon=10), blocks=[partial(block, now=now)], tolerance=1e-3)
        for block, now in (
            (floor_by_index, lambda m, t: m.capacity[t]),
            (floor, lambda m, t: m.capacity_at(t)),
        )
    )
    assert other.summary["public_spending"] == pytest.approx(plain.summary["public_spending"], rel=2e-3)
    assert plain.summary["public_spending"] > 0
    assert other.policy_prices["time"].min() >= 4
    assert other.policy_prices["price"].max() == pytest.approx(plain.policy_prices["price"].max(), rel=1e-2)


def test_capacity_at_a_date_beside_an_integral_only_sets_its_level():
    def output(block, market, year):
        made = market.integral(lambda t: market.capacity[t], 0, 10)
        block.limit = pyo.Constraint(expr=made <= 4e5 + market.capacity[year])
        market.charge(block.limit, on="production")

    as_int, as_float = (
        capexopt.solve(paper(horizon=10), blocks=[partial(output, year=year)], tolerance=1e-3)
        for year in (10, 10.0)
    )
    assert as_float.summary["public_receipts"] == pytest.approx(as_int.summary["public_receipts"], rel=1e-3)
    assert (as_float.policy_prices["price"] > 0).all()


def test_a_block_that_would_do_nothing_is_told_so():
    with pytest.raises(capexopt.ScenarioError, match="returns a comparison"):
        capexopt.solve(paper(), blocks=[lambda block, market: market.capacity_at(10) <= 4e4])
    backward = lambda block, market: market.pay(30, on="production", start=4, end=2, term=5)  # noqa: E731
    assert "covers no time" in " ".join(
        capexopt.solve(paper(horizon=8), blocks=[backward], tolerance=1e-2).notes
    )


@pytest.mark.parametrize("factors", [None, [1.3, 1.5]])
def test_a_budget_is_noted_to_leave_out_owners_cost_factors(factors):
    fleet = {"kind": "list", "capacities": [5000, 5000], "cost_factors": factors}
    result = capexopt.solve(paper(horizon=3, fleet=fleet), blocks=[BLOCKS["yearly_budget"]], tolerance=1e-2)
    assert ("not what these owners invest" in " ".join(result.notes)) == bool(factors)


def test_a_list_of_rows_is_priced_at_their_own_times_and_not_at_a_later_reference():
    def cap(block, market):
        block.limit = pyo.ConstraintList()
        for t in market.during(0, 3):
            block.limit.add(market.capacity[t] <= 35_000 + 0.1 * market.capacity[market.horizon])
        market.charge(block.limit, on="capacity")

    result = capexopt.solve(paper(horizon=10), blocks=[cap], tolerance=1e-3)
    at_three, at_end = result.at([3, 10])["capacity_mw"]
    assert at_three == pytest.approx(35_000 + 0.1 * at_end, rel=2e-3)
    assert result.policy_prices["time"].max() == pytest.approx(3)
