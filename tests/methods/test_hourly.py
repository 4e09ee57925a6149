"""The hourly market: against an independent planner, against owners' true profits, and with each feature."""

import signal
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hourly_markets import LOAD, planned, small_market
from random_markets import draw

import capexopt
from capexopt import limits, progress
from capexopt.dispatch import clear
from capexopt.equations.hourly import HourlyMarket, auction_at
from capexopt.methods import dispatching, hourly
from capexopt.result.hours import hours_table
from capexopt.solving.hourly import checked_hourly, prepare_hourly
from capexopt.solving.settings import Settings

NAMES = ("solar", "battery")
TIMES = [1, 3, 5, 8]
SUBSIDY = {"kind": "production-subsidy", "technology": "solar", "amount": 15}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return small_market(tmp_path_factory.mktemp("hourly"))


@pytest.fixture(scope="module")
def plain(market):
    return capexopt.solve(market)


@pytest.fixture(scope="module")
def supported(market):
    return capexopt.solve(market.replace({"policies": [SUBSIDY]}))


def capacities(result, times=TIMES):
    return np.array([result.at(times, name)["capacity_mw"] for name in NAMES])


def test_competition_builds_what_a_planner_would(plain, supported):
    for result, subsidy in ((plain, 0), (supported, 15)):
        times, wanted = planned(subsidy)
        assert capacities(result, times[4::4]) == pytest.approx(wanted[:, 4::4], rel=5e-3)


def test_the_hours_balance_and_give_the_yearly_figures(supported):
    hours, now, solar = supported.hours(4), supported.at(4).iloc[0], supported.at(4, "solar").iloc[0]
    assert hours[["solar_mw", "battery_mw", "gas_mw"]].sum(axis=1).to_numpy() == pytest.approx(
        hours["demand_mw"]
    )
    assert hours["price_per_mwh"].mean() == pytest.approx(now["price_per_mwh"], rel=5e-3)
    assert 365 * 0.4 * hours["gas_mw"].sum() == pytest.approx(now["emissions_t_per_year"], rel=5e-3)
    assert 365 * hours["solar_mw"].sum() == pytest.approx(solar["energy_mwh_per_year"], rel=5e-3)
    captured = np.average(hours["price_per_mwh"], weights=hours["solar_mw"])
    assert captured == pytest.approx(solar["capture_price_per_mwh"], rel=5e-3)


def test_the_accounts_add_up_over_technologies(supported):
    summary, yearly = supported.summary, supported.yearly
    assert summary["public_spending"] == pytest.approx(15 * summary["discounted_energy_mwh"])
    assert yearly["discounted_investment"].sum() == pytest.approx(summary["investment"])
    assert yearly.query("technology == 'solar'")["energy_mwh"].sum() == pytest.approx(summary["energy_mwh"])
    last = supported.producers.query("time == 10").groupby("technology")["capacity_mw"].sum()
    assert last[list(NAMES)].to_numpy() == pytest.approx(capacities(supported, [10])[:, 0])


def test_the_horizon_is_said_to_distort_building(plain):
    assert plain.summary["horizon_effect_time"] < 10
    assert any("after_horizon" in note for note in plain.notes)


def test_no_change_to_its_batteries_pays_a_firm_that_also_owns_solar(market):
    """The profit is summed from dispatches, so it holds every effect on prices."""
    result, t = capexopt.solve(market.replace({"game": "nash"})), np.linspace(0.05, 9.95, 100)
    own = result.producers.query("producer == 'alder' and technology == 'solar'")
    solar, total = np.interp(t, own["time"], own["capacity_mw"]), capacities(result, t)
    rate = result.at(t, "battery")["build_rate_mw_per_year"].to_numpy()

    def profits(more):
        """Of its solar and its batteries, if it builds `more` MW of batteries in the first year."""
        added = more * (np.exp(0.04 * np.minimum(t, 1)) - 1) / 0.04 * np.exp(-0.04 * t)
        rents = [
            clear(auction_at(market, s, [0, 0], 0), total[:, k] + [0, added[k]]).rents
            for k, s in enumerate(t)
        ]
        building = rate + more * (t < 1)
        flows = np.transpose(rents) * [solar, total[1] + added]
        flows[1] -= (150000 + 2000 * building) * building
        return 0.1 * flows @ np.exp(-0.05 * t)

    on_solar, on_batteries = (profits(1) - profits(-1)) / 2
    assert abs(on_solar) > 10_000
    assert abs(on_solar + on_batteries) < 0.05 * abs(on_solar)


def test_an_emissions_cap_has_the_price_that_would_meet_it(market, plain):
    limit = 0.9 * plain.at(5)["emissions_t_per_year"].iloc[0]
    capped = capexopt.solve(
        market.replace({"policies": [{"kind": "emissions-cap", "limit": limit, "start": 3}]})
    )
    assert 365 * 0.4 * capped.hours(5)["gas_mw"].sum() == pytest.approx(limit, rel=5e-3)
    prices = capped.policy_prices
    assert set(prices["unit"]) == {"EUR/t"}
    assert np.interp(5, prices["time"], prices["price"]) == pytest.approx(
        capped.at(5)["carbon_price_per_t"].iloc[0], rel=1e-3
    )


@pytest.mark.parametrize(
    ("tax", "cap_start", "burns_coal"), [(51, 0, False), (50.5, 0, False), (0, 8, False), (0, 0, True)]
)
def test_hours_seek_another_carbon_price_only_under_a_cap_and_above_the_tax(
    market, tax, cap_start, burns_coal
):
    """Coal and gas are equally dear at 50 a tonne, and the cap leaves room for some coal."""
    supply = {"coal": (20, 0.9), "gas": (45, 0.4)}
    flat = {name: {"capacity": 1500, "cost": cost, "intensity": t} for name, (cost, t) in supply.items()}
    cap = {"kind": "emissions-cap", "limit": 5e6, "start": cap_start}
    scenario = market.replace(
        {"price.supply": flat, "policies": [cap, {"kind": "carbon-price", "amount": tax}]}
    )
    hours = hours_table(scenario, 4, np.array([400.0, 20]), [0, 0], 51)
    assert (hours["coal_mw"].mean() > 1) == burns_coal


def test_receipts_from_supplies_and_technologies_add_up_to_the_tax_on_all_emissions(market, plain):
    backup = {"install_cost": 2e5, "crowding": 900, "depreciation": 0.04, "availability": 1, "intensity": 0.5}
    backup |= {"operating_cost": 40, "fleet": {"kind": "identical", "capacity": 100}}
    tax = {"kind": "carbon-price", "amount": 50}
    result = capexopt.solve(market.replace({"technologies.backup": backup, "policies": [tax]}))
    t = np.arange(0.25, 10, 0.5)
    days = [result.hours(time)[["gas_mw", "backup_mw"]].sum() for time in t]
    paid = 0.5 * np.exp(-0.05 * t) @ np.array(days) * 365 * [0.4, 0.5] * 50
    summary = result.summary
    assert [summary["supply_carbon_receipts"], summary["public_receipts"]] == pytest.approx(paid, rel=0.01)
    assert plain.summary["supply_carbon_receipts"] == 0


@pytest.fixture
def switching(market):
    """Its cap is met by switching from coal to gas, at 80 a tonne."""
    supply = {
        "coal": {"capacity": 900, "cost": 20, "intensity": 0.9},
        "gas": {"capacity": 900, "cost": 60, "intensity": 0.4},
    }
    return market.replace({"price.supply": supply, "policies": [{"kind": "emissions-cap", "limit": 3.2e6}]})


@pytest.mark.parametrize(("tolerances", "met"), [(8, True), (12, False)])
def test_a_check_seeks_the_caps_price_within_ten_tolerances_however_near_its_dispatches_are(
    switching, tolerances, met
):
    cap = {"kind": "emissions-cap", "limit": 3.6e6}  # which the first fleet can meet
    request = prepare_hourly(switching.replace({"policies": [cap]}), Settings())
    dispatcher, t = dispatching.Dispatcher(request.market), np.array([5.0])
    dispatcher.careful, state = True, request.market.first_state(t)
    state[:, -1] = 80 + tolerances * request.tolerance * request.market.reference_price
    (sample,) = dispatcher.along(t, state, leeway=request.tolerance / 10)
    assert (-sample.gradient[-1] == pytest.approx(cap["limit"])) == met


def test_a_cap_that_is_met_by_switching_fuel_has_the_price_that_makes_both_equally_dear(switching):
    capped = capexopt.solve(switching)
    assert capped.at([3, 5, 8])["carbon_price_per_t"].to_numpy() == pytest.approx(40 / 0.5, rel=2e-3)
    hours = capped.hours(5)
    assert 365 * (0.9 * hours["coal_mw"] + 0.4 * hours["gas_mw"]).sum() == pytest.approx(3.2e6, rel=2e-3)
    made = hours[["solar_mw", "battery_mw", "coal_mw", "gas_mw"]].sum(axis=1)
    assert made.to_numpy() == pytest.approx(hours["demand_mw"])


def test_the_bends_of_margins_change_no_answer(market, monkeypatch):
    nash = market.replace({"game": "nash"})
    plain = capexopt.solve(nash)
    monkeypatch.setattr(hourly, "_QUICK", 0)
    assert capacities(capexopt.solve(nash)) == pytest.approx(capacities(plain), rel=4e-3)


def test_a_share_is_met_or_bought_out(market):
    share = {"kind": "renewable-share", "technology": "solar", "share": 0.35, "start": 4, "buyout": 400}
    result = capexopt.solve(market.replace({"policies": [share]}))
    made = {t: result.hours(t)["solar_mw"].sum() / LOAD.sum() for t in (4, 6)}
    assert made[4] < 0.35 < made[6]
    assert result.policy_prices["price"].iloc[-1] == pytest.approx(400)
    cheap = capexopt.solve(market.replace({"policies": [share | {"share": 0.9, "buyout": 15, "start": 0}]}))
    assert cheap.policy_prices["price"].to_numpy() == pytest.approx(15)
    assert result.policy_prices["price"].max() <= 400
    at_first = cheap.hours(0)["solar_mw"].sum() / LOAD.sum()
    assert f"furthest off in 0.0, with {at_first:.1%} of load against 90.0%" in " ".join(cheap.notes)
    assert capacities(cheap, [5])[:, 0] == pytest.approx(planned(15)[1][:, 20], rel=5e-3)


def test_a_share_holds_between_the_points_of_the_mesh():
    """This one is bought out for most of a year, and then binds for a few months."""
    scenario = draw(2230171)
    result, (share,) = capexopt.solve(scenario), scenario.policies
    prices = result.policy_prices.query("0.5 < time < 2")
    times = prices["time"][prices["price"] < 0.9 * share.buyout].to_numpy()
    made = sum(result.at(times, name)["energy_mwh_per_year"] for name in ("solar", "wind"))
    load = 8760 * np.array([result.hours(time)["load_mw"].mean() for time in times])
    assert (made / load).min() > share.share - hourly.TOLERANCE


def test_the_spike_of_a_certificate_where_a_share_stops_rising_is_noted(market):
    share = {"kind": "renewable-share", "share": {0: 0.02, 5: 0.4}, "technology": "solar"}
    dear = {"technologies.solar.install_cost": "1500 EUR/kW", "technologies.battery": None}
    result = capexopt.solve(market.replace(dear | {"policies": [share]}), tolerance=0.01)
    assert result.policy_prices.set_index("time")["price"].loc[:8].idxmax() == pytest.approx(5, abs=0.3)
    assert any("renewable-share spikes around year 5" in note for note in result.notes)


def test_a_store_that_is_paid_to_charge_and_discharge_at_once_is_noted(market, supported):
    result = capexopt.solve(
        market.replace({"policies": [SUBSIDY | {"technology": "battery"}]}), tolerance=0.01
    )
    net = 8760 * result.hours(5)["battery_mw"].clip(lower=0).mean()
    assert result.at(5, "battery")["energy_mwh_per_year"].item() > 2 * net
    for each, is_noted in ((result, True), (supported, False)):
        assert any("battery charges and discharges in the same" in note for note in each.notes) == is_noted


def test_a_share_that_no_price_meets_is_refused(market):
    share = {"kind": "renewable-share", "technology": "solar", "share": 0.9}
    with pytest.raises(capexopt.InfeasibleError, match="no price meets renewable-share"):
        capexopt.solve(market.replace({"policies": [share]}))


@pytest.mark.parametrize("game", ["competitive", "nash", "mean-field"])
def test_plants_and_policies_work_in_each_game(market, game):
    policies = [
        {"kind": "contract-for-difference", "technology": "solar", "strike": 85, "term": 5, "end": 3},
        {"kind": "capacity-target", "technology": "battery", "capacity": 300, "year": 6},
    ]
    aged = {"technologies.solar.lifetime": 7, "technologies.battery.lead_time": 1}
    result = capexopt.solve(market.replace({"game": game, "policies": policies, **aged}))
    assert result.at(6, "battery")["capacity_mw"].iloc[0] == pytest.approx(300, rel=2e-3)
    assert result.at(1, "battery")["capacity_mw"].iloc[0] == pytest.approx(20 * np.exp(-0.04))


def test_a_cap_holds_for_two_technologies_together(market):
    cap = {"kind": "capacity-cap", "technology": list(NAMES), "limit": 800}
    result = capexopt.solve(market.replace({"policies": [cap]}))
    assert result.summary["peak_capacity_mw"] == pytest.approx(800, rel=2e-3)


def premium(block, market):
    block.level = pyo.Param(initialize=0.0, mutable=True)
    market["solar"].pay(block.level, on="production")


def test_a_changed_model_is_dispatched_again(market, supported):
    model = capexopt.build(market, blocks=[premium])
    model.policy["premium"].level = 15
    with pytest.raises(capexopt.SolveError, match="not solved"):
        capexopt.result_of(model)
    assert pyo.check_optimal_termination(pyo.SolverFactory("capexopt").solve(model))
    wanted = supported.at(5, "solar")["capacity_mw"].iloc[0]
    assert pyo.value(model.market.technology["solar"].capacity[5]) == pytest.approx(wanted, rel=5e-3)
    assert capacities(capexopt.result_of(model)) == pytest.approx(capacities(supported), rel=5e-3)


def test_a_block_can_limit_one_technology(market):
    def slow(block, market):
        solar = market["solar"]
        block.limit = pyo.Constraint(market.time, rule=lambda _, t: solar.build_rate[t] <= 50)
        solar.charge(block.limit, on="installation")

    result = capexopt.solve(market, blocks=[slow])
    assert result.at(2, "solar")["build_rate_mw_per_year"].iloc[0] == pytest.approx(50)


def test_a_design_says_that_its_cost_leaves_out_what_supplies_pay_for_carbon(market):
    taxed = market.replace({"horizon": 3, "policies": [{"kind": "carbon-price", "amount": 30}]})
    grant = {"install-subsidy": (0, 2e5)}
    found = capexopt.design(taxed, grant, capacity=700, year=2, technology="solar", tolerance=0.02)
    assert found.public_cost == found.result.summary["public_spending"] > 0
    assert "that supply steps pay for carbon" in " ".join(found.notes)


def test_a_blocks_subsidy_lowers_bids_unless_it_follows_its_own_technology(market):
    def subsidy(block, market, follows):
        market["solar"].pay(lambda t: 60 - 1e-9 * market[follows].capacity[t], on="production")

    glut = market.replace({"horizon": 5, "technologies.solar.fleet.capacities": [4000]})
    own, other = (
        capexopt.solve(glut, blocks=[partial(subsidy, follows=name)], tolerance=0.02) for name in NAMES
    )
    assert other.hours(2)["price_per_mwh"].min() < -1 < own.hours(2)["price_per_mwh"].min()
    assert ["lowers no bid" in " ".join(each.notes) for each in (own, other)] == [True, False]


def test_an_emissions_cap_after_the_horizon_is_noted_or_refused(market):
    going_on = market.replace({"horizon": 4, "after_horizon": "continue", "discount_rate": 0.1})
    capped = going_on.replace({"policies": [{"kind": "emissions-cap", "limit": 1e6, "start": 5}]})
    assert "emissions-cap binds only after the horizon" in " ".join(
        capexopt.solve(capped, tolerance=0.02).notes
    )
    with pytest.raises(capexopt.InfeasibleError, match="no price meets emissions-cap in year 5"):
        capexopt.solve(capped.replace({"price.supply.gas.minimum": 300}), tolerance=0.02)


def test_an_emissions_cap_pays_no_plant(market):
    peaker = {"install_cost": 3e5, "crowding": 500, "half_life": 20, "availability": 0.9, "intensity": 0.6}
    peaker |= {"operating_cost": 45, "fleet": {"kind": "identical", "capacity": 100}}
    cap = {"kind": "emissions-cap", "limit": {2: 4e6, 6: 2.5e6}, "start": 2}
    changes = {"horizon": 6, "technologies.battery": None, "technologies.peaker": peaker, "policies": [cap]}
    summary = capexopt.solve(market.replace(changes)).summary
    assert summary["public_receipts"] > summary["public_spending"] == 0


def test_design_does_not_take_another_technologys_unnamed_policy_for_a_new_one(market):
    grant = {"kind": "install-subsidy", "amount": 1e4, "technology": "battery"}
    with pytest.raises(capexopt.ScenarioError, match="or the scenario's for battery"):
        capexopt.design(
            market.replace({"policies": [grant]}),
            {"install-subsidy": (0, 2e5)},
            capacity=700,
            year=2,
            technology="solar",
        )


def test_design_finds_the_subsidy_behind_a_capacity(market, supported):
    goal = supported.at(5, "solar")["capacity_mw"].iloc[0]
    found = capexopt.design(
        market, {"production-subsidy": (0, 40)}, capacity=goal, year=5, technology="solar"
    )
    assert found.levels["production-subsidy"] == pytest.approx(15, rel=0.03)


def test_a_sweep_runs_on_workers_without_the_files(tmp_path, supported):
    distributed = pytest.importorskip("dask.distributed")
    market = small_market(tmp_path).replace({"policies": [SUBSIDY]})
    (tmp_path / "hours.csv").unlink()
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        table = capexopt.sweep(market, {"policies.0.amount": [10, 15]}, executor=client)
    wanted = supported.summary["technologies"]["solar"]["built_mw"]
    assert table["technologies.solar.built_mw"].iloc[1] == pytest.approx(wanted, rel=5e-3)


def test_rents_that_fresh_dispatches_contradict_fail_the_checks(market, monkeypatch):
    afresh = dispatching.Dispatcher.afresh

    def richer(*arguments):
        rents = afresh(*arguments)
        return replace(
            rents, samples=[each._replace(gradient=1.05 * each.gradient) for each in rents.samples]
        )

    monkeypatch.setattr(dispatching.Dispatcher, "afresh", richer)
    monkeypatch.setattr(hourly, "_MOST_REFINEMENTS", 1)
    request = prepare_hourly(market, Settings())
    solution = hourly.solve(request)
    assert "marginal value" in [each.name for each in solution.checks if not each.passed]
    with pytest.raises(capexopt.SolveError, match="fresh dispatch"):
        checked_hourly(request, solution)


def test_a_loop_that_has_not_settled_is_an_error(market, monkeypatch):
    monkeypatch.setattr(hourly, "MOST_ROUNDS", 1)
    with pytest.raises(capexopt.SolveError, match="did not settle"):
        capexopt.solve(market)


def test_other_methods_are_refused_by_name(market):
    with pytest.raises(capexopt.ScenarioError, match='"shooting" cannot solve an hourly market'):
        capexopt.solve(market, method="shooting")
    assert prepare_hourly(market, Settings(method="Collocation")).market.scenario == market


@pytest.mark.parametrize(("for_batteries", "is_noted"), [(None, True), ({"alder": 0.1}, False)])
def test_a_firm_with_two_costs_of_capital_is_noted(market, for_batteries, is_noted):
    rates = {"solar": {"alder": 0.1, "beacon": 0.05}, "battery": for_batteries}
    changes = {f"technologies.{name}.fleet.discount_rates": own for name, own in rates.items()}
    notes = capexopt.solve(market.replace({"game": "nash", **changes}), tolerance=0.01).notes
    assert any("alder" in note and "differs between fleets" in note for note in notes) == is_noted


def test_firms_with_equal_portfolios_act_as_they_would_if_followed_apart(market):
    def owned(difference):
        solar = {"alder": 150 + difference, "beacon": 150 - difference, "corvid": 100}
        fleets = {"solar": solar, "battery": {"alder": 10, "beacon": 10}}
        changes = {f"technologies.{name}.fleet.capacities": sizes for name, sizes in fleets.items()}
        return market.replace({"game": "nash", "after_horizon": "continue", **changes})

    games = [owned(0), owned(0.01)]
    assert [len(set(HourlyMarket(game, 2e-3).firms.values())) for game in games] == [1, 2]
    merged, apart = (capexopt.solve(game).producers.query("time == 10")["capacity_mw"] for game in games)
    assert merged.to_numpy() == pytest.approx(apart.to_numpy(), rel=2e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, capexopt.SolveError])
def test_ctrl_c_and_the_time_limit_end_the_dispatches(market, monkeypatch, stop, threads):
    cleared, before = [], threading.active_count()

    def stopped_in_the_sixth(*arguments):
        cleared.append(arguments)
        if len(cleared) == 6 and stop is KeyboardInterrupt:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        elif len(cleared) == 6:
            progress._current.get().deadline = 0
        return clear(*arguments)

    monkeypatch.setattr(dispatching, "clear", stopped_in_the_sixth)
    monkeypatch.setattr(dispatching, "_THREADED_HOURS", 0)
    monkeypatch.setattr(dispatching, "usable_threads", lambda: threads)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(stop, match="time_limit" if stop is capexopt.SolveError else None):
            capexopt.solve(market.replace({"horizon": 40}))
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert len(cleared) < 18  # the first round alone has so many
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("DISPATCH_VARIABLES", 143, "24 hours, and each has 6 activities"), ("PRODUCERS", 2, "list 3 owners")],
)
def test_a_market_past_a_limit_is_refused_before_any_dispatch(market, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(dispatching, "clear", None)
    with pytest.raises(capexopt.ScenarioError, match=message):
        capexopt.solve(market)


@pytest.mark.parametrize("game", ["nash", "mean-field"])
def test_the_order_of_technologies_changes_nothing_for_a_fleet_without_names(market, game):
    solar = {"technologies.solar.fleet": {"kind": "exponential", "capacity": 400, "producers": 4}}
    credit = {"kind": "investment-credit", "technology": "battery", "share": 0.3}
    contract = {"kind": "contract-for-difference", "technology": "solar", "strike": 45, "end": 3}
    first = market.replace(solar | {"game": game, "policies": [credit, contract]})
    last = first.replace({"technologies": {name: first.technologies[name] for name in NAMES[::-1]}})
    assert list(last.technologies) == ["battery", "solar"]
    one, other = (capexopt.solve(each, tolerance=0.005, time_limit=200) for each in (first, last))
    np.testing.assert_allclose(capacities(one), capacities(other), rtol=0.005)


def test_a_path_that_rests_beside_a_sharp_bend_gets_ever_nearer_dispatches():
    plant = {"crowding": 500, "half_life": 20, "fleet": {"kind": "identical", "capacity": 100}}
    hours = pd.DataFrame({"load": 1000.0, "sun": np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0)})
    price = {"kind": "hourly", "file": hours, "demand_column": "load", "elasticity": 0.1}
    gas = {"capacity": 1200, "cost": 20, "spread": 120}
    scenario = capexopt.Scenario(
        horizon=6,
        discount_rate=0.06,
        after_horizon="continue",
        price=price | {"reference_price": 80, "supply": {"gas": gas}},
        technologies={
            "solar": plant | {"availability": "sun", "install_cost": 4e5, "fixed_cost": 13},
            "battery": plant | {"duration": 4, "efficiency": 0.9, "install_cost": 1.5e5},
        },
    )
    assert capexopt.solve(scenario).checks.loc["exploitability", "passed"]


def test_a_gain_is_blamed_on_learning_only_where_a_technology_has_it(market):
    def advice(scenario):
        solution = hourly.solve(prepare_hourly(scenario, Settings(tolerance=0.02)))
        return next(check.advice for check in solution.checks if check.name == "exploitability")

    assert "weaken" not in advice(market)
    learning = {"technologies.battery.learning_rate": 0.05, "technologies.battery.experience": 1000}
    assert advice(market.replace(learning)).endswith("for a term of battery.")


def test_unnamed_owners_of_two_fleets_stay_apart_in_a_block(market):
    fleets = {f"technologies.{name}.fleet": {"kind": "list", "capacities": [300, 20]} for name in NAMES}
    seen = {}

    def grant(block, view):
        seen.update(all=view.owners, solar=view["solar"].owners)
        view.group(("solar", 1)).pay(1e5, on="installation")

    result = capexopt.solve(market.replace(fleets | {"game": "nash"}), blocks=[grant], tolerance=0.02)
    assert seen["all"] == {(name, k): size for name in NAMES for k, size in enumerate([300, 20])}
    assert seen["solar"] == {0: 300, 1: 20}
    assert result.summary["technologies"]["battery"]["public_spending"] == 0
    assert any("no firm reckons with a portfolio" in note for note in result.notes)


def test_firms_whose_names_nearly_match_are_noted(market):
    slip = market.replace({"game": "nash", "technologies.battery.fleet.capacities": {"ALDER": 20}})
    assert any("'ALDER and alder'" in note for note in capexopt.solve(slip, tolerance=0.02).notes)


def test_the_whole_markets_capacity_is_that_of_its_only_technology(market):
    alone = market.replace({"game": "nash", "technologies": {"solar": market.technologies["solar"]}})

    def built(of):
        def subsidy(block, view):
            view.pay(lambda t: 30 - 0.01 * of(view).capacity[t], on="production")

        return capexopt.solve(alone, blocks=[subsidy], tolerance=0.02).summary["built_mw"]

    assert built(lambda view: view) == pytest.approx(built(lambda view: view["solar"]), rel=1e-6)


def test_a_design_sees_that_a_tax_on_output_stops_backup_from_running(market):
    backup = {"availability": 0.9, "operating_cost": 70, "install_cost": "500 EUR/kW", "crowding": 1500}
    backup |= {"half_life": 20, "fleet": {"kind": "identical", "capacity": 200}}
    tax = {"kind": "production-subsidy", "name": "tax", "amount": 0}
    scenario = market.replace({"technologies": {"backup": backup}, "policies": [tax], "horizon": 6})
    goal = {"capacity": 300, "year": 4, "technology": "backup", "tolerance": 0.01}
    grant = {"install-subsidy": (0, 1.5e6)}
    best = capexopt.design(scenario, grant | {"tax": (-60, 10)}, **goal)
    for step in (-5, 5):
        nearby = scenario.replace({"policies.tax.amount": best.levels["tax"] + step})
        assert best.public_cost < capexopt.design(nearby, grant, **goal).public_cost


def test_a_model_keeps_its_values_if_time_runs_out_and_loses_no_rewritten_row(market, monkeypatch):
    def aid(block, view):
        block.amount, block.bonus = pyo.Param(initialize=0, mutable=True), pyo.Expression(expr=0)
        view["solar"].pay(block.amount + block.bonus, on="production")

    model, solver = capexopt.build(market, blocks=[aid], tolerance=0.02), pyo.SolverFactory("capexopt")
    solver.solve(model)
    before, rents = pyo.value(model.market.capacity[5]), dispatching.Dispatcher.rents

    def then_out_of_time(*arguments):
        found = rents(*arguments)
        progress._current.get().deadline = 0
        return found

    model.policy["aid"].amount = 40
    with monkeypatch.context() as patch:
        patch.setattr(dispatching.Dispatcher, "rents", then_out_of_time)
        assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert pyo.value(model.market.capacity[5]) == pytest.approx(before)
    model.policy["aid"].bonus.set_value(0.1)
    assert pyo.check_optimal_termination(solver.solve(model))
    with pytest.raises(capexopt.SolveError, match="bonus was rewritten"):
        capexopt.result_of(model)


def test_support_that_follows_the_capture_price_counts_its_yield_however_it_is_paid(market):
    def support(block, market):
        solar = market["solar"]
        solar.pay(lambda t: 1500 * (60 - solar.price[t]), on="capacity")

    def nothing(block, market):
        market["solar"].pay(0, on="production", term=30)

    glut = market.replace({"game": "nash", "horizon": 4, "technologies.solar.install_cost": "50 EUR/kW"})
    glut = glut.replace({"technologies.solar.fleet": {"kind": "list", "capacities": [2200, 300]}})
    alone, beside = (capexopt.solve(glut, blocks=blocks) for blocks in ([support], [support, nothing]))
    assert alone.summary["built_mw"] == pytest.approx(beside.summary["built_mw"], rel=1e-3)


def test_equal_firms_count_once_against_the_limit_on_portfolios(market):
    fleet = {"kind": "list", "capacities": {f"firm {k}": 5 for k in range(24)} | {"entrant": 1}}
    many = market.replace({"game": "nash"} | {f"technologies.{name}.fleet": fleet for name in NAMES})
    followed = HourlyMarket(many, hourly.TOLERANCE)
    assert not followed.split_firms
    assert set(followed.firms.values()) == {"firm 0", "entrant"}


def test_a_regulator_sees_how_market_power_changes_with_capacity():
    hour, random = np.arange(168), np.random.default_rng(1)
    load = 1000 + 150 * np.sin((hour - 9) * np.pi / 12) + random.normal(0, 40, 168)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * np.repeat(random.uniform(0.4, 1, 7), 24)
    price = {"kind": "hourly", "file": pd.DataFrame({"load": load, "sun": sun}), "demand_column": "load"}
    price |= {"elasticity": 0.3, "reference_price": 80}
    price |= {"supply": {"gas": {"capacity": 1500, "cost": 0, "spread": 150}}}
    solar = {"availability": "sun", "install_cost": 2e5, "crowding": 30, "half_life": 20}
    solar |= {"fleet": {"kind": "identical", "capacity": 1800, "producers": 2}}
    duopoly = capexopt.Scenario(
        horizon=6, discount_rate=0.06, game="nash", price=price, technologies={"solar": solar}
    )

    def solved(grant=None):
        def regulator(block, market):
            block.grant = pyo.Var(bounds=(0, 3e5), initialize=1e5)
            market.pay(block.grant, on="installation", end=3)
            block.gain = pyo.Var()
            built = market.integral(lambda t: market.build_rate[t], 0, 3)
            block.gained = pyo.Constraint(expr=block.gain == (3e5 - block.grant) * built)
            if grant is None:
                block.goal = pyo.Objective(expr=block.gain, sense=pyo.maximize)
            else:
                block.grant.fix(grant)

        return capexopt.solve(duopoly, blocks=[regulator]).variables.set_index("name")["value"]

    chosen = solved()
    assert all(solved(factor * chosen["grant"])["gain"] < chosen["gain"] for factor in (0.95, 1.05))


def test_a_scarcity_that_starts_on_a_date_and_soon_fades_is_seen(market):
    """More entries on the table's straight line change no input, but bring dispatches into the scarcity."""
    closure = {0: 1500, 4.999: 1500, 5: 900, 7.5: 4000}
    costs = {"install_cost": 20e3, "crowding": 100, "depreciation": 0.04, "operating_cost": 200}
    peaker = costs | {"availability": 1, "fleet": {"kind": "identical", "capacity": 20}}
    market = market.replace({"price.elasticity": 0.02, "technologies": {"peaker": peaker}})
    few, more = (
        capexopt.solve(market.replace({"price.supply.gas": {"capacity": table, "cost": 60, "spread": 20}}))
        for table in (closure, closure | {5.1: 1024, 5.25: 1210})
    )
    assert more.at([5])["capacity_mw"].item() > 100
    assert few.at([3, 5])["capacity_mw"].tolist() == pytest.approx(
        more.at([3, 5])["capacity_mw"].tolist(), rel=hourly.TOLERANCE
    )
