import io
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from markets import BLOCKS, FIVE, LINEAR, capacity, noisy, paper, policy, solved
from pyomo import mpec

import capexopt
from capexopt import InfeasibleError, ScenarioError


def test_the_model_reads_like_the_mathematics():
    model = capexopt.build(
        paper(policies=[policy("capacity-cap", name="cap", limit=6e4)]), blocks=[BLOCKS["land_use"]]
    )
    assert model.build_or_wait.ctype is mpec.Complementarity
    model.pprint(ostream=(text := io.StringIO()))
    for name in ("capacity_equation", "marginal_value_equation", "policy[cap]", "limit_price"):
        assert name in text.getvalue()
    grid = capexopt.build(noisy())
    assert len(grid.hjb) == len(grid.fokker_planck) > len(grid.build_or_wait) > 0


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (paper(), {}),
        (paper(horizon=10, fleet=FIVE, game="nash"), {}),
        (noisy(), {"method": "iteration", "tolerance": 0.02}),
    ],
    ids=["competitive", "nash", "noise"],
)
def test_a_users_cap_equals_the_built_in_one(scenario, settings):
    own = capexopt.solve(scenario, blocks=[partial(BLOCKS["cap"], megawatts=34e3)], **settings)
    built_in = capexopt.solve(
        scenario.replace({"policies": [policy("capacity-cap", name="cap", limit=34e3)]}), **settings
    )
    assert capacity(own, 0.01, 2, 10) == pytest.approx(
        capacity(built_in, 0.01, 2, 10), rel=own.checks["tolerance"].get("equation residual", 1e-6)
    )
    levies = [
        each.policy_prices.query("policy == 'cap' and time == 2")["price"].item() for each in (own, built_in)
    ]
    assert levies[0] == pytest.approx(levies[1], rel=1e-4)
    assert levies[0] > 0


def test_a_yearly_budget_is_spent_and_not_exceeded():
    result = capexopt.solve(paper(), blocks=[BLOCKS["yearly_budget"]], cross_check=True)
    rate = result.at((np.arange(200_000) + 0.5) / 1e4)["build_rate_mw_per_year"].to_numpy()
    spent = ((1.4e6 + 0.2 * rate) * rate).reshape(20, -1).mean(axis=1)
    assert spent[:3] == pytest.approx(12e9, rel=1e-4)
    assert spent.max() < 12e9 * (1 + 1e-4)


def test_land_has_a_price_that_rises_at_the_discount_rate():
    result = capexopt.solve(paper(), blocks=[BLOCKS["land_use"]], cross_check=True)
    assert 2 * result.summary["built_mw"] == pytest.approx(150_000, rel=1e-6)
    present = result.policy_prices["price"] * np.exp(-0.1 * result.policy_prices["time"])
    assert present.to_numpy() == pytest.approx(present.iloc[0], rel=1e-4)


def test_land_use_holds_on_the_grid_too():
    result = capexopt.solve(noisy(), blocks=[partial(BLOCKS["land_use"], hectares=3e4)], tolerance=0.03)
    assert 2 * result.summary["built_mw"] == pytest.approx(3e4, rel=1e-6)


def test_a_payment_through_a_named_expression_holds_on_the_grid():
    def payment(block, market):
        block.amount = pyo.Expression(market.time, initialize=3e4)
        market.pay(lambda t: block.amount[t], on="capacity")

    own = capexopt.solve(noisy(), blocks=[payment], tolerance=0.03)
    built_in = capexopt.solve(noisy(policies=[policy("capacity-payment", amount=3e4)]), tolerance=0.03)
    assert own.summary["peak_capacity_mw"] == pytest.approx(built_in.summary["peak_capacity_mw"], rel=1e-4)


def test_a_constraint_at_one_time_equals_the_built_in_target():
    def goal(block, market):
        block.reached = pyo.Constraint(expr=market.capacity_at(7.3) >= 9e4)
        market.reward(block.reached, on="capacity")

    own = capexopt.solve(paper(), blocks=[goal]).policy_prices
    built_in = capexopt.solve(
        paper(policies=[policy("capacity-target", capacity=9e4, year=7.3)])
    ).policy_prices
    assert own[["time", "price"]].to_numpy() == pytest.approx(
        built_in[["time", "price"]].to_numpy(), rel=1e-5
    )


def test_a_payment_may_depend_on_the_price():
    def half_the_way_to_200(block, market):
        market.pay(lambda t: 0.5 * (200 - market.price[t]), on="production")

    result = capexopt.solve(paper(LINEAR), blocks=[half_the_way_to_200], cross_check=True)
    same = solved(paper(LINEAR, price__intercept=350, price__slope=0.005), method="closed-form")
    assert capacity(result, 0.2, 5, 20) == pytest.approx(capacity(same, 0.2, 5, 20), rel=3e-6)
    assert result.summary["public_spending"] > 0


def no_price(block, market):
    block.limit = pyo.Constraint(market.time, rule=lambda _, t: market.capacity[t] <= 6e4)


def loose_variable(block, market):
    block.x = pyo.Var()


def no_such_time(block, market):
    block.limit = pyo.Constraint(expr=market.capacity[7.123] <= 6e4)


def priced_equality(block, market):
    block.limit = pyo.Constraint(expr=market.capacity_at(5) == 6e4)
    market.charge(block.limit, on="capacity")


def with_unit(block, market):
    market.pay("200 USD/kW", on="installation")


def with_max(block, market):
    market.pay(lambda t: max(0, 100 - market.price[t]), on="production")


def misspelt(block, market):
    market.pay(lambda t: market.prices[t], on="production")


def wrong_channel(block, market):
    market.pay(5, on="prodution")


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (no_price, r'block no_price: .*overdetermine.*market\.charge\(block\.limit, on="production"\)'),
        (loose_variable, "1 free variables and 0 equations"),
        (no_such_time, "raised KeyError.*capacity_at"),
        (priced_equality, "one inequality"),
        (wrong_channel, "Did you mean production?"),
        (with_unit, "as a number of money/MW"),
        (with_max, "out of if, min and max"),
        (misspelt, r"in line \d+ of test_blocks.py: .*prices"),
        (lambda market: None, r"def name\(block, market\)"),
        ("cap", "not a function"),
    ],
)
def test_a_faulty_block_is_told_the_right_form(block, message):
    with pytest.raises(ScenarioError, match=message):
        capexopt.solve(paper(), blocks=[block])


def test_a_price_in_the_wrong_direction_names_its_block():
    def floor(block, market):
        block.floor = pyo.Constraint(market.time, rule=lambda _, t: market.price[t] >= 100)
        market.reward(block.floor, on="production")

    with pytest.raises(capexopt.SolveError, match=r"For floor, also.*charged to hold"):
        capexopt.solve(paper(), blocks=[floor])


def test_a_block_that_cannot_be_met_is_infeasible():
    with pytest.raises(InfeasibleError, match="meet cap"):
        capexopt.solve(paper(), blocks=[partial(BLOCKS["cap"], megawatts=1e4)])


@pytest.mark.parametrize("years", [[0], [1, 2, 3]])
def test_a_limit_on_a_variable_is_priced_like_the_integral_that_defines_it(years):
    def built(market, year):
        return market.integral(lambda t: market.build_rate[t], year, year + 1)

    def direct(block, market):
        block.limit = pyo.Constraint(years, rule=lambda _, y: built(market, y) <= 3000)
        market.charge(block.limit, on="installation")

    def indirect(block, market):
        block.new, block.sum = pyo.Var(years, domain=pyo.NonNegativeReals), pyo.Var()
        energy = market.integral(lambda t: market.capacity[t])
        block.added = pyo.Constraint(expr=block.sum == energy + block.new[years[0]])
        block.counted = pyo.Constraint(years, rule=lambda _, y: block.new[y] == built(market, y))
        block.limit = pyo.Constraint(years, rule=lambda _, y: block.new[y] <= 3000)
        market.charge(block.limit, on="installation")

    first, second = (capexopt.solve(paper(), blocks=[block]) for block in (direct, indirect))
    assert capacity(second, 1, 3, 10) == pytest.approx(capacity(first, 1, 3, 10), rel=1e-5)
    assert second.summary["public_receipts"] == pytest.approx(first.summary["public_receipts"], rel=1e-4)


def orders(market, *window, **keywords):
    return market.integral(lambda t: market.build_rate[t], *window, **keywords)


def limited(row, on="installation", **keywords):
    def limit(block, market):
        block.limit = pyo.Constraint(expr=row(market))
        market.charge(block.limit, on=on, **keywords)

    return capexopt.solve(paper(), blocks=[limit], tolerance=1e-4)


@pytest.mark.parametrize(
    ("row", "same", "keywords"),
    [
        (lambda m: orders(m, 0, 10) <= m.integral(lambda t: 1000), lambda m: orders(m, 0, 10) <= 2e4, {}),
        (lambda m: orders(m, 5, 10) <= m.capacity_at(0) / 2, lambda m: orders(m, 5, 10) <= 1.5e4, {}),
        (
            lambda m: m.capacity_at(5) <= m.capacity_at(0) + m.integral(lambda t: 5000, 0, 5),
            lambda m: m.capacity_at(5) <= 5.5e4,
            {"on": "capacity"},
        ),
    ],
)
def test_what_only_sets_a_limits_level_does_not_widen_its_price(row, same, keywords):
    written, plain = limited(row, **keywords), limited(same, **keywords)
    assert plain.summary["public_receipts"] > 0
    assert capacity(written, 3, 7, 15) == pytest.approx(capacity(plain, 3, 7, 15), rel=1e-4)


@pytest.mark.parametrize(("discounted", "growth"), [(False, 6), (True, 7)])
def test_a_limit_on_two_windows_is_priced_in_each_and_not_between(discounted, growth):
    """The price is what one more MW adds to the limit's left side, in money of its own time."""
    prices = limited(lambda m: orders(m, 0, 2, discounted=discounted) + orders(m, 6, 8) <= 3e4).policy_prices
    first, between, second = np.interp([1, 4, 7], prices["time"], prices["price"])
    assert between == 0
    assert second / first == pytest.approx(np.exp(0.1 * growth), rel=1e-3)


def test_a_window_that_covers_no_time_is_noted():
    def misdated(block, market):
        market.pay(1e5, on="installation", end=5)
        market.pay(2e5, on="installation", start=8, end=3)
        block.cap = pyo.Constraint(market.during(2030, 2035), rule=lambda _, t: market.capacity[t] <= 5e4)
        block.late = pyo.Constraint(expr=orders(market, 25, 30) <= 100)
        market.charge(block.cap, on="production")
        market.charge(block.late, on="installation")

    notes = " ".join(capexopt.solve(paper(), blocks=[misdated], tolerance=1e-3).notes)
    assert "A payment of misdated covers no time" in notes
    assert all(f"The constraint {name} of misdated limits nothing" in notes for name in ("cap", "late"))


def test_an_integral_that_the_cut_off_would_shorten_is_refused():
    def stock(block, market, discounted):
        block.limit = pyo.Constraint(expr=orders(market, 0, 300, discounted=discounted) <= 5e4)
        market.charge(block.limit, on="installation")

    lasting = paper(after_horizon="continue")
    with pytest.raises(ScenarioError, match=r"runs to year 300, but .* only to year"):
        capexopt.solve(lasting, blocks=[partial(stock, discounted=False)], tolerance=1e-3)
    for scenario, discounted in ((lasting, True), (paper(), False)):
        result = capexopt.solve(scenario, blocks=[partial(stock, discounted=discounted)], tolerance=1e-3)
        assert result.summary["public_receipts"] > 0


def test_an_integral_for_ever_goes_on_past_the_horizon():
    def summed(block, market, discounted=True):
        block.built = pyo.Var([np.inf, 1000, 10])
        block.sums = pyo.Constraint(
            block.built.index_set(),
            rule=lambda b, end: b.built[end] == orders(market, 0, end, discounted=discounted),
        )

    lasting = paper(horizon=10, after_horizon="continue")
    model = capexopt.build(lasting, blocks=[summed], tolerance=1e-3)
    pyo.SolverFactory("capexopt").solve(model)
    for_ever, long, to_horizon = (each.value for each in model.policy["summed"].built.values())
    assert for_ever == pytest.approx(long)
    assert for_ever > 1.1 * to_horizon
    with pytest.raises(ScenarioError, match="not discounted runs for ever"):
        capexopt.solve(lasting, blocks=[partial(summed, discounted=False)], tolerance=1e-3)


def test_a_level_that_an_equality_defines_does_not_move_a_targets_price():
    def target(block, market):
        block.pace = pyo.Var()
        block.given = pyo.Constraint(expr=block.pace == 2e4)
        block.goals = pyo.ConstraintList()
        goal = block.goals.add(market.capacity_at(6) >= market.integral(lambda t: block.pace, 0, 4))
        market.reward(goal, on="capacity")

    built_in = solved(paper(policies=[policy("capacity-target", capacity=8e4, year=6)]))
    spent = capexopt.solve(paper(), blocks=[target]).summary["public_spending"]
    assert spent == pytest.approx(built_in.summary["public_spending"], rel=1e-4)


def test_capacity_at_each_time_is_priced_like_the_series():
    def cap(block, market, read):
        block.limit = pyo.Constraint(market.during(0, 8), rule=lambda _, t: read(market, t) <= 6e4)
        market.charge(block.limit, on="production")

    series, each = (
        capexopt.solve(paper(), blocks=[partial(cap, read=read)], tolerance=1e-4).policy_prices
        for read in (lambda m, t: m.capacity[t], lambda m, t: m.capacity_at(t))
    )
    assert (each["unit"] == "USD/MW").sum() == (series["unit"] == "USD/MW").sum()
    levies = [
        np.interp([3, 4.5, 6], *rows.query("unit == 'USD/MWh'")[["time", "price"]].T.values)
        for rows in (series, each)
    ]
    assert levies[1] == pytest.approx(levies[0], rel=1e-3)


def test_a_generator_and_a_date_that_is_no_number_are_refused():
    def generator(block, market):
        yield market.pay(1e5, on="installation")

    with pytest.raises(ScenarioError, match="Remove the yield"):
        capexopt.solve(paper(), blocks=[generator])
    with pytest.raises(ScenarioError, match="a date is nan"):
        capexopt.solve(paper(), blocks=[lambda _, market: market.pay(1e5, on="installation", end=np.nan)])


def test_a_bound_that_binds_is_told_to_take_a_price():
    def land(block, market):
        block.used = pyo.Var(bounds=(0, 5e4))
        block.taken = pyo.Constraint(expr=block.used == market.integral(lambda t: market.build_rate[t]))

    with pytest.raises(ScenarioError, match=r"block land: .*block\.used <= 50000"):
        capexopt.solve(paper(), blocks=[land])


def test_a_calendar_year_in_a_block_is_refused():
    def grant(block, market):
        market.pay(1e5, on="installation", start=2030)

    with pytest.raises(ScenarioError, match=r"2030 - market\.origin"):
        capexopt.solve(paper(start_year=2025), blocks=[grant])


@pytest.mark.parametrize("weight", [None, lambda t: 1 if t <= 2 else -1])
def test_years_on_opposite_sides_of_a_limit_get_a_note_unless_they_have_a_weight(weight):
    def no_rush(block, market):
        early, late = (market.integral(lambda t: market.build_rate[t], *each) for each in ((0, 2), (2, 4)))
        block.limit = pyo.Constraint(expr=early <= late + 20_000)
        market.charge(block.limit, on="installation", weight=weight)

    notes = capexopt.solve(paper(), blocks=[no_rush], tolerance=1e-3).notes
    assert any("some years count against others" in note for note in notes) == (weight is None)
