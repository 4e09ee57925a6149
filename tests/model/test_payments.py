"""Payments that depend on the market, each beside a market that needs no block to say the same."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from markets import FIVE, LINEAR, capacity, noisy, paper, policy, solved
from pyomo import mpec

import capexopt
from capexopt import ScenarioError
from capexopt.checks import verdict
from capexopt.equations.conditions import Seen
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

TWO = {"kind": "list", "capacities": [6000, 24000]}
GAMES = {
    "nash": (paper(LINEAR, 10, fleet=TWO, game="nash", technology__crowding=5), {}),
    "mean-field": (paper(LINEAR, 10, fleet=TWO, technology__crowding=5), {}),
    "noise": (noisy(technology__crowding=5), {"method": "iteration", "tolerance": 0.01}),
}
CHEAPER = {"price.intercept": 350, "price.slope": 0.007}


def tariff(block, market):
    market.pay(lambda t: 120 - market.price[t], on="production")


def revenue_tax(block, market):
    market.pay(lambda t: -0.3 * market.price[t], on="production")


def tax_through_a_variable(block, market):
    block.tax = pyo.Var(market.time)
    block.due = pyo.Constraint(market.time, rule=lambda b, t: 0.3 * market.price[t] - b.tax[t] == 0)
    block.paid = pyo.Expression(market.time, rule=lambda b, t: -b.tax[t])
    market.pay(lambda t: block.paid[t], on="production")


def falls_with_capacity(block, market):
    market.pay(lambda t: -3000 * (150 - 0.003 * market.capacity[t]), on="capacity")


def share_of_cost(block, market):
    market.pay(lambda t: 0.25 * market.install_cost[t], on="installation")


def queue_fee(block, market):
    market.pay(lambda t: -3 * market.build_rate[t], on="installation")


TWINS = [
    (revenue_tax, CHEAPER),
    (tax_through_a_variable, CHEAPER),
    (falls_with_capacity, CHEAPER),
    (share_of_cost, {"technology.install_cost": 1.05e6, "technology.crowding": 3.75}),
    (queue_fee, {"technology.crowding": 8}),
]


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize(("block", "twin"), TWINS, ids=[block.__name__ for block, _ in TWINS])
def test_producers_reckon_with_their_own_effect_on_a_payment(block, twin, game):
    scenario, settings = GAMES[game]
    paid = capexopt.solve(scenario, blocks=[block], **settings)
    expected = solved(scenario.replace(twin), **settings)
    accuracy = settings.get("tolerance", 4e-5)
    assert capacity(paid, 1, 4, 10) == pytest.approx(capacity(expected, 1, 4, 10), rel=accuracy)
    assert not any("as given" in note for note in paid.notes)


def test_a_tariff_in_the_nash_game_builds_what_a_flat_price_does():
    result = capexopt.solve(paper(LINEAR, 10, fleet=FIVE, game="nash"), blocks=[tariff], cross_check=True)
    wear, t = 0.1 + np.log(2) / 10, np.linspace(0, 10, 200_001)
    each = np.maximum(3000 * 105 * -np.expm1(-wear * (10 - t)) / wear - 1.4e6, 0) / (0.2 * 6)
    assert result.summary["built_mw"] == pytest.approx(5 * np.trapezoid(each, t), rel=4e-5)
    assert {"shooting gap", "best response"} < set(result.checks.index)


def test_ipopt_on_the_grid_reckons_with_a_tariff_as_the_built_in_contract_does():
    scenario = noisy(technology__crowding=20)
    own = capexopt.solve(scenario, blocks=[tariff], tolerance=0.03)
    contract = scenario.replace({"policies": [policy("contract-for-difference", strike=120)]})
    flat = capexopt.solve(
        scenario.replace({"technology.volatility": 0, "price.intercept": 120, "price.slope": 1e-12})
    )
    assert capacity(own, 2, 10) == pytest.approx(capacity(flat, 2, 10), rel=3e-3)
    assert capacity(capexopt.solve(contract, tolerance=0.03), 2, 10) == pytest.approx(
        capacity(own, 2, 10), rel=3e-3
    )


@pytest.mark.parametrize("game", GAMES)
def test_an_answer_that_takes_a_payment_as_given_is_caught(game):
    """The same tax, paid as a fixed path: the right prices and payments, but the wrong incentives."""
    scenario, settings = GAMES[game]

    def solution_of(block):
        method, request = prepare(scenario, Settings(blocks=[block], **settings))
        return method, request, method.solve(request)

    def as_given(block, market):
        market.pay(lambda t: market.integral(lambda s: 0) - 0.6 * 60, on="production")

    def reacting(block, market):
        market.pay(lambda t: -0.6 * market.price[t], on="production")

    method, request, sound = solution_of(reacting)
    spoiled = replace(solution_of(as_given)[2], transfers=sound.transfers)
    for solution, passes in ((sound, True), (spoiled, False)):
        market = request.market.paying(solution.transfers)
        if solution.field is None:
            checks = verdict.check(market, solution, request.scales, request.tolerance, method.smooth)
        else:
            checks = verdict.simulation_checks(market, solution, solution.field, request.tolerance)
        verdicts = {check.passed for check in checks if check.name in ("exploitability", "best response")}
        assert verdicts == {passes}


def test_the_checks_do_not_share_the_solvers_slopes(monkeypatch):
    """If the solver forgot producers' own effect on a tariff, the best response would still see it."""
    monkeypatch.setattr("capexopt.model.payments.Applied.slopes", lambda *_: Seen())
    monkeypatch.setattr("capexopt.model.payments.Interpolated.slopes", lambda *_: Seen())
    with pytest.raises(capexopt.SolveError, match=r"(?s)'exploitability' failed.*'best response' failed"):
        capexopt.solve(GAMES["nash"][0], blocks=[revenue_tax])


def built(market):
    return market.integral(lambda t: market.build_rate[t])


def test_an_integral_inside_pay_is_a_number_like_any_other():
    def grant(block, market):
        market.pay(lambda t: market.integral(lambda s: 300_000, 6, 7), on="installation", start=1, end=2)

    plain = solved(paper(policies=[policy("install-subsidy", amount=3e5, start=1, end=2)]))
    spent = capexopt.solve(paper(), blocks=[grant]).summary["public_spending"]
    assert spent == pytest.approx(plain.summary["public_spending"], rel=1e-5)


def test_an_expression_is_paid_like_a_function_that_gives_it():
    def bonus(block, market):
        market.pay(2 * built(market), on="installation")

    result = capexopt.solve(paper(), blocks=[bonus])
    same = solved(paper(policies=[policy("install-subsidy", amount=2 * result.summary["built_mw"])]))
    assert result.summary["built_mw"] == pytest.approx(same.summary["built_mw"], rel=1e-6)
    assert result.summary["built_mw"] == pytest.approx(114_245, abs=1)


def test_a_payment_on_all_that_was_built_so_far_is_learning_that_producers_take_as_given():
    def savings(block, market):
        def amount(t):
            so_far = market.integral(lambda s: market.build_rate[s], 0, t)
            return 1.4e6 * (1 - (1 + so_far / 5e4) ** np.log2(0.8))

        market.pay(amount, on="installation")

    scenario = paper(horizon=12, technology__crowding=20, fleet__producers=20)
    result = capexopt.solve(scenario, blocks=[savings], tolerance=1e-5)
    learning = capexopt.solve(
        scenario.replace({"technology.learning_rate": 0.2, "technology.experience": 5e4})
    )
    assert capacity(result, 2, 12) == pytest.approx(capacity(learning, 2, 12), rel=2e-5)
    assert any("savings depends on the market at other times" in note for note in result.notes)


def test_a_floor_stated_as_a_complementarity_is_a_price_that_producers_take_as_given():
    def floor(block, market):
        block.top_up = pyo.Var(market.time)
        block.pair = mpec.Complementarity(
            market.time,
            rule=lambda b, t: mpec.complements(b.top_up[t] >= 0, b.top_up[t] >= 100 - market.price[t]),
        )
        market.pay(lambda t: block.top_up[t], on="production")

    result = capexopt.solve(paper(technology__crowding=30, fleet__producers=30), blocks=[floor])
    top_up = result.variables.set_index("index")["value"]
    prices = result.at(list(top_up.index))["price_per_mwh"].to_numpy()
    assert top_up.to_numpy() == pytest.approx(np.maximum(100 - prices, 0), abs=1e-4)
    assert any("take the price of floor as given" in note for note in result.notes)


def test_an_implicit_definition_is_refused_where_producers_would_have_to_see_through_it():
    def implicit(block, market):
        block.y = pyo.Var(market.time)
        block.root = pyo.Constraint(market.time, rule=lambda b, t: b.y[t] ** 3 + b.y[t] == market.price[t])
        market.pay(lambda t: block.y[t], on="production")

    with pytest.raises(ScenarioError, match=r"through y\[.*only implicitly"):
        capexopt.solve(GAMES["nash"][0], blocks=[implicit])
    assert capexopt.solve(paper(horizon=10), blocks=[implicit]).summary["public_spending"] > 0


def test_a_charge_may_be_a_root_of_the_build_rate():
    def congestion(block, market):
        market.pay(lambda t: -10 * pyo.sqrt(market.build_rate[t] + 1), on="installation")

    result = capexopt.solve(paper(game="competitive"), blocks=[congestion])
    t = np.linspace(0, result.scenario.horizon, 4001)
    rate = result.at(t)["build_rate_mw_per_year"].to_numpy()
    charged = np.trapezoid(np.exp(-0.1 * t) * 10 * np.sqrt(rate + 1) * rate, t)
    assert result.summary["public_receipts"] == pytest.approx(charged, rel=1e-3)
