import numpy as np
import pyomo.environ as pyo
import pytest
from markets import EXPONENTIAL, FIVE, INVERSE, LINEAR, capacity, noisy, paper, policy, real, solved

import capexopt
from capexopt import SolveError
from capexopt.ipopt.mpcc import Mpcc
from capexopt.methods.grid_chain import Chain, Columns


@pytest.mark.parametrize(
    ("price", "method", "expected", "threshold"),
    [
        (LINEAR, None, [35749, 36115, 36229, 27124], 1692),
        (INVERSE, "iteration", [53047, 54287, 49747, 35193], 2913),
    ],
)
def test_noise_matches_an_extrapolated_fine_grid(price, method, expected, threshold):
    result = solved(noisy(price), method=method)
    assert result.method == (method or "hjb-fp")
    assert capacity(result, 1, 2.5, 5, 10) == pytest.approx(
        expected, rel=result.checks.loc["discretisation error", "value"]
    )
    assert result.at(2.5)["threshold_mw"].item() == pytest.approx(threshold, rel=0.03)
    assert {"monte carlo gap", "exploitability", "mass at the grid's edge"} < set(result.checks.index)


def test_ipopt_and_the_iteration_solve_the_same_equations():
    by_ipopt, by_iteration = solved(noisy(LINEAR), method=None), capexopt.solve(noisy(), method="iteration")
    assert capacity(by_ipopt, 0.1, 3, 9) == pytest.approx(capacity(by_iteration, 0.1, 3, 9), rel=1e-7)
    assert (by_ipopt.checks.loc["ipopt status", "value"], by_iteration.solver) == (0, None)


def test_the_density_keeps_its_mass_and_its_mean_follows_the_building():
    result = solved(noisy(LINEAR), method=None)
    table = result.distribution.assign(rate=result.optimal_build_rate["build_rate_mw_per_year"])
    by_time = (
        table.assign(x=table["share"] * table["capacity_mw"], rate=table["share"] * table["rate"])
        .groupby("time")
        .sum()
    )
    assert table["share"].min() > -1e-12
    assert by_time["share"].to_numpy() == pytest.approx(1, abs=1e-8)
    x, rate, delta = by_time["x"].to_numpy(), by_time["rate"].to_numpy(), np.log(2) / 10
    survival = np.exp(-delta * np.diff(by_time.index))
    assert x[1:] == pytest.approx(survival * x[:-1] + (1 - survival) / delta * rate[1:], rel=1e-7)


@pytest.mark.parametrize("volatility", [0, 0.4])
def test_value_is_concave_and_building_falls_with_size(volatility):
    result = (
        solved(noisy(INVERSE), method="iteration")
        if volatility
        else solved(paper(LINEAR, 10, fleet=EXPONENTIAL))
    )
    for _, row in result.value_function.groupby("time"):
        assert np.diff(np.diff(row["value"]) / np.diff(row["capacity_mw"])).max() <= 1e-3
    assert result.optimal_build_rate.groupby("time")["build_rate_mw_per_year"].diff().max() <= 1e-6


def test_the_grid_converges_to_the_cohorts_without_noise():
    scenario, t = paper(LINEAR, 10, fleet=FIVE, game="mean-field"), np.linspace(0, 10, 101)
    exact = solved(scenario, method=None)
    coarse = capexopt.solve(scenario, method="hjb-fp", tolerance=0.05, cross_check=True)
    fine = capexopt.solve(scenario, method="iteration", tolerance=2e-3)
    errors = [np.abs(capacity(each, *t) / capacity(exact, *t) - 1).max() for each in (coarse, fine)]
    assert errors[1] < min(errors[0], 2e-3)
    last = [each.producers.query("time == 10")["capacity_mw"].to_numpy() for each in (fine, exact)]
    assert last[0] == pytest.approx(last[1], rel=0.01)


def test_vanishing_noise_approaches_the_deterministic_game():
    calm = capacity(solved(paper(LINEAR, 10, fleet=EXPONENTIAL)), 2.5)
    gaps = [
        abs(capacity(capexopt.solve(noisy(volatility=s), method="iteration"), 2.5) / calm - 1)
        for s in (0.3, 0.1, 0.02)
    ]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 2e-3


def test_a_noisy_list_gives_expected_paths():
    result = capexopt.solve(noisy(volatility=0.2, fleet=FIVE), method="iteration")
    last = result.producers.query("time == 10")["capacity_mw"]
    assert last.sum() == pytest.approx(result.summary["final_capacity_mw"])
    assert last.iloc[-1] > 7500  # shocks sometimes bring even the largest down to where it builds


def test_a_tolerance_that_no_grid_reaches_is_refused(monkeypatch):
    monkeypatch.setattr("capexopt.limits.GRID_POINTS", 5000)
    with pytest.raises(SolveError, match=r"discretisation error.*Try a tolerance of"):
        capexopt.solve(noisy(), tolerance=1e-5)


def test_three_noisy_owners_are_no_monopoly():
    fleet = {"kind": "list", "capacities": [12000, 2000, 6000]}
    scenario = real(game="mean-field", horizon=10, fleet=fleet, technology__volatility=0.4)
    result = capexopt.solve(scenario, method="iteration", tolerance=0.05)
    last = result.producers.query("time == 10")["capacity_mw"]
    assert ((last / last.sum()) ** 2).sum() < result.concentration["hhi"].iloc[-1] < 0.8
    assert "for the market without noise" in result.notes[-1]


def test_where_ipopt_stalls_on_the_grid_it_gets_an_exact_start(monkeypatch):
    newton, starts = Mpcc.newton, []

    def stalling_once(mpcc, **options):
        starts.append(mpcc.violation())
        return newton(mpcc, **options) and len(starts) > 1

    monkeypatch.setattr(Mpcc, "newton", stalling_once)
    assert capexopt.solve(noisy(), tolerance=0.05).checks["passed"].all()
    assert starts[1] < starts[0] / 100


def small(*policies, volatility=0.2, blocks=(), **changes):
    """Ten producers that would triple their capacity within three years."""
    scenario = capexopt.Scenario(
        horizon=6,
        discount_rate=0.08,
        game="mean-field",
        price={"kind": "linear", "intercept": 200, "slope": 0.002},
        technology={
            "install_cost": 6e5,
            "crowding": 10,
            "operating_cost": 15,
            "full_load_hours": 3000,
            "half_life": 10,
            "volatility": volatility,
        },
        fleet={"kind": "identical", "capacity": 30_000, "producers": 10},
        policies=list(policies),
    )
    return capexopt.solve(scenario.replace(changes), method="iteration", blocks=blocks)


def test_building_stops_when_a_ban_starts():
    result = small({"kind": "build-limit", "limit": 0, "start": 1}, volatility=0.02)
    assert result.summary["building_spells"] == [pytest.approx([0, 1])]


def test_a_rising_limit_holds_over_each_step():
    result = small({"kind": "build-limit", "limit": {0: 0, 5: 1000}})
    assert result.yearly["added_mw"].to_numpy()[:3] == pytest.approx([100, 300, 500], abs=2)


def test_a_caps_levy_is_level_from_its_start():
    result = small({"kind": "capacity-cap", "limit": 40_000, "start": 2, "end": 3}, volatility=0.02)
    levy = result.policy_prices.query("policy == 'capacity-cap'")["price"]
    assert levy.iloc[0] == pytest.approx(levy.median(), rel=0.01)


def test_the_threshold_jumps_when_a_target_is_met():
    result = small({"kind": "capacity-target", "capacity": 60_000, "year": 5})
    before, after = result.at([4.99, 5.01])["threshold_mw"]
    assert (before > 1000, after) == (True, 0)


def test_a_discounted_budget_is_what_the_accounts_show():
    def budget(block, market):
        spent = market.integral(lambda t: market.install_cost[t] * market.build_rate[t], discounted=True)
        block.limit = pyo.Constraint(expr=spent <= 1e10)
        market.charge(block.limit, on="installation")

    assert small(blocks=[budget]).summary["investment"] == pytest.approx(1e10, rel=2e-4)


def test_an_empty_market_can_stay_empty():
    result = small(**{"fleet.capacity": 0, "technology.install_cost": 5e6})
    assert (result.summary["peak_capacity_mw"], result.summary["stop_time"]) == (0, 0)


def test_a_dominant_owner_keeps_its_weight_in_the_concentration():
    sizes = np.array([15_000.0] + [75.0] * 200)
    fleet = {"kind": "list", "capacities": sizes}
    result = capexopt.solve(noisy(volatility=0.05, fleet=fleet), method="iteration")
    assert result.concentration["hhi"].iloc[0] == pytest.approx(sizes @ sizes / sizes.sum() ** 2, rel=0.02)


def test_a_models_price_between_steps_has_the_inputs_of_its_own_time():
    scenario = noisy(volatility=0.1, price__intercept={0: 500, 10: 200})
    model = capexopt.build(scenario)
    pyo.SolverFactory("capexopt").solve(model)
    prices = [pyo.value(model.market.price[year]) for year in range(11)]
    assert prices == pytest.approx(list(capexopt.result_of(model).at(range(11))["price_per_mwh"]), abs=0.5)


def test_the_threshold_jumps_on_the_dates_of_a_blocks_payment():
    def grant(block, market):
        market.pay(5e5, on="installation", start=2, end=5)

    scenario = noisy(volatility=0.15)
    stated = scenario.replace({"policies": [policy("install-subsidy", amount=5e5, start=2, end=5)]})
    by_policy = capexopt.solve(stated, method="iteration").at([2, 5])["threshold_mw"]
    by_block = capexopt.solve(scenario, blocks=[grant], method="iteration").at([2, 5])["threshold_mw"]
    assert list(by_block) == pytest.approx(list(by_policy), rel=0.01)


def test_a_ban_has_its_least_price_under_weak_noise_as_without():
    ban = [policy("build-limit", limit=0, start=2, end=4)]
    fleet = {"kind": "identical", "capacity": "30 GW", "producers": 11}
    markets = (noisy(volatility=sigma, fleet=fleet, policies=ban) for sigma in (0, 0.05))
    calm, shaken = (capexopt.solve(each).policy_prices.query("time == 3")["price"].item() for each in markets)
    assert calm < shaken < 5 * calm  # it must also hold back the smallest producer that noise could make


def test_many_columns_go_through_a_step_as_each_does_alone():
    random = np.random.default_rng(0)
    up, down = 10 ** random.uniform(-3, 3, (2, 3, 12))
    up[:, -1] = down[:, 0] = 0
    chain, given = Chain(up, down), random.normal(size=(12, 5))
    for together, alone in ((chain.all_back, chain.back), (chain.all_forward, chain.forward)):
        columns = Columns(*given.shape)
        columns.table[:] = given
        together(1, columns)
        assert pytest.approx(np.array([alone(1, each) for each in given.T]), abs=1e-9) == columns.table.T


def test_building_is_not_said_to_last_through_years_in_which_nobody_would_enter():
    tax = policy("install-subsidy", amount="-3000 USD/kW", start=3, end=7.2)
    result = capexopt.solve(noisy(volatility=0.02, policies=[tax]))
    assert result.yearly["ordered_mw"].iloc[3:].max() < 1e-3
    assert result.summary["stop_time"] == pytest.approx(3)
    assert result.summary["entry_stop_time"] > 7.2


def test_a_levy_rises_by_a_brief_subsidy_under_a_cap():
    policies = [
        policy("capacity-cap", limit=33000),
        policy("production-subsidy", amount=30, start=2, end=2.1),
    ]
    fleet = {"kind": "identical", "capacity": "30 GW", "producers": 11}
    prices = capexopt.solve(noisy(volatility=0.02, fleet=fleet, policies=policies)).policy_prices
    before, during = np.interp([1.95, 2.05], prices["time"], prices["price"])
    assert during - before == pytest.approx(30, rel=0.02)
