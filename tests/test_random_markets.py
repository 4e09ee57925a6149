"""A quick sample of the campaign, and the smallest market for each way in which a solver can go wrong."""

import numpy as np
import pandas as pd
import pytest
import random_blocks
from benchmarks import campaign
from benchmarks.campaign import attempt
from markets import LINEAR, paper, policy
from random_markets import FIRST_SEEDS, draw

import capexopt
from capexopt.checks import deviations
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.mesh.radau import Mesh, rule
from capexopt.mesh.refinement import Refinement
from capexopt.methods import collocation, entry, hjb_fp, hourly
from capexopt.methods.catalogue import METHODS, features_of
from capexopt.methods.collocation import first_mesh
from capexopt.methods.continuation import FOLLOWED
from capexopt.methods.hjb_fp import Level, Pilot
from capexopt.methods.status import RESCUED, solve_mpcc
from capexopt.model.starts import RoughGuess
from capexopt.solving import stages
from capexopt.solving.hourly import prepare_hourly
from capexopt.solving.settings import Settings

HARD = {
    "a negative iterate crosses the pole of the inverse price": paper(horizon=10),
    "building stops just inside a long element": draw(46),
    "a late cap without wear has a huge price that is not unique": paper(
        LINEAR,
        30,
        discount_rate=0.25,
        technology__depreciation=0,
        technology__crowding=50,
        fleet__capacity=4e3,
        policies=[policy("capacity-cap", limit=2e4, start=19, end=21)],
    ),
    "a cap and a build limit stall the line search": paper(
        LINEAR,
        36,
        technology__half_life=100,
        policies=[policy("build-limit", limit=5e3), policy("capacity-cap", limit=37e3, start=13, end=25)],
    ),
    "tiny producers profit from tiny errors": paper(
        LINEAR, 0.8, fleet__producers=4000, technology__install_cost=2e5, technology__depreciation=0
    ),
    "the boom is over within minutes": paper(
        LINEAR, 3, technology__crowding=1e-5, technology__install_cost=5e5
    ),
}


@pytest.mark.parametrize("scenario", HARD.values(), ids=HARD)
def test_a_hard_market_is_confirmed_by_shooting(scenario):
    assert capexopt.solve(scenario, cross_check=True).checks.loc["shooting gap", "passed"]


def test_a_market_too_fast_for_shooting_is_confirmed_by_best_responses():
    checks = capexopt.solve(draw(70053), cross_check=True).checks
    assert checks.loc[["equation residual", "exploitability"], "passed"].all()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1020020, id="economies of scale reward no zigzags", marks=pytest.mark.slow),
        pytest.param(2040050, id="a lead time before a constraint"),
        pytest.param(1060181, id="learning with a lead time and next to no crowding"),
        pytest.param(2120057, id="plants close within the spike of a certificate"),
        pytest.param(
            2120102, id="two firms rest on a bend that is sharper than the tolerance", marks=pytest.mark.slow
        ),
        pytest.param(
            1230071, id="with learning, an element's error comes from the jump that starts the next"
        ),
        pytest.param(2320035, id="under a lead time, some zigzags of a certificate move no order"),
        pytest.param(2500111, id="an order is misvalued where it arrives", marks=pytest.mark.slow),
        pytest.param(
            1500136,
            id="most leaders are left behind, and the first start hides a gain",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_hard_random_market_is_solved(seed):
    assert attempt(seed, 600)["outcome"] in campaign.SOLVED


def test_the_rescue_finds_a_start_where_profit_is_not_concave():
    notes = capexopt.solve(draw(1120133), tolerance=1e-3).notes
    assert (RESCUED in notes, FOLLOWED in notes) == (True, False)


@pytest.mark.parametrize(("trusts_kinks", "longest"), [(True, 0.9), (False, 0.25)])
def test_an_element_is_cut_beside_its_switch_once_kinks_are_not_trusted(trusts_kinks, longest):
    mesh, excess, switch = Mesh(4, np.array([0.0, 1]), np.array([0.0, 1])), np.array([100.0]), np.array([0.9])
    finer = Refinement(trusts_kinks=trusts_kinks).next(mesh, excess, switch, np.empty((0, 2)), 1e-3, False)
    assert switch in finer.edges
    assert np.diff(finer.edges).max() == pytest.approx(longest)


def test_a_cap_that_a_coarser_mesh_met_is_not_called_infeasible(monkeypatch):
    def lost_when_warm(mpcc, policies, warm, ways):
        if warm:
            raise capexopt.InfeasibleError("no price makes producers meet capacity-cap.")
        return solve_mpcc(mpcc, policies, warm, ways)

    monkeypatch.setattr(collocation, "solve_mpcc", lost_when_warm)
    with pytest.raises(capexopt.SolveError, match="may still be feasible") as refusal:
        capexopt.solve(paper(policies=[policy("capacity-cap", limit=6e4)]))
    assert not isinstance(refusal.value, capexopt.InfeasibleError)


def test_a_cap_that_a_coarser_grid_met_is_not_called_infeasible(monkeypatch):
    grids = []

    def lost_after_the_pilot(policies):
        grids.append(policies)
        if len(grids) > 1:
            raise capexopt.InfeasibleError("no price makes producers meet capacity-cap.")

    monkeypatch.setattr(hjb_fp, "refuse_unmet", lost_after_the_pilot)
    with pytest.raises(capexopt.SolveError, match="may still be feasible") as refusal:
        capexopt.solve(draw(320319))
    assert not isinstance(refusal.value, capexopt.InfeasibleError)


def test_a_junction_within_rounding_of_a_cut_makes_no_empty_element():
    mesh, junctions = Mesh(4, np.array([0.0, 1]), np.array([0.0, 1])), np.array([[0.5 + 2e-15, 0.6]])
    finer = Refinement(trusts_kinks=False).next(mesh, np.array([2.0]), np.empty(0), junctions, 1e-3, False)
    assert finer.edges == pytest.approx([0, 0.5, 0.6, 1])


def test_an_hourly_answer_is_refined_until_its_best_response_passes():
    assert capexopt.solve(draw(2210131)).checks.loc["best response", "passed"]


@pytest.mark.slow
def test_market_power_settles_where_curtailment_sets_in_under_a_contract():
    checks = capexopt.solve(draw(2040042), tolerance=0.02).checks
    assert checks.loc[["change by a fresh dispatch", "best response"], "passed"].all()


@pytest.mark.parametrize(
    "seed",
    [1060083, 1060119],
    ids=["strong noise for decades under the inverse price", "a boom's error comes from later steps"],
)
def test_a_hard_noisy_market_is_solved(seed):
    result = capexopt.solve(draw(seed).replace({"policies": []}), method="iteration")
    assert result.checks.loc[["exploitability", "discretisation error"], "passed"].all()


def test_a_short_horizon_in_a_noisy_market_that_goes_on_shows_no_false_gain():
    short = draw(1230345)
    near, far = (
        capexopt.solve(short.replace({"horizon": years}), method="iteration") for years in (0.67, 20)
    )
    assert near.at(0.6)["capacity_mw"].item() == pytest.approx(far.at(0.6)["capacity_mw"].item(), rel=5e-3)


def test_newtons_steps_on_the_grid_stay_clear_of_the_pole_of_the_price():
    faint = draw(230220).replace({"policies": []})
    noisy, calm = capexopt.solve(faint), capexopt.solve(faint.replace({"technology.volatility": None}))
    assert noisy.at(1)["capacity_mw"].item() == pytest.approx(calm.at(1)["capacity_mw"].item(), rel=0.03)


def test_strong_noise_for_centuries_does_not_blow_up_rounding_at_the_top_of_the_grid():
    request = stages.prepare(draw(1210221), Settings("iteration"))[1]
    coarse = Level(request, (50, 28), Pilot()).solution
    fine = Level(request, (100, 56), Pilot(coarse)).solution
    assert fine.capacity(5.0) == pytest.approx(coarse.capacity(5.0), rel=0.2)


def test_vast_gaps_at_the_top_of_the_grid_do_not_lead_the_iteration_astray():
    request = stages.prepare(draw(1210284), Settings("iteration"))[1]
    coarse = Level(request, (28, 20), Pilot()).solution
    fine = Level(request, (56, 40), Pilot(coarse)).solution
    assert fine.capacity(58.0) == pytest.approx(coarse.capacity(58.0), rel=0.2)


def test_a_contract_leaves_no_rounding_of_a_vast_price_at_the_top_of_the_grid():
    request = stages.prepare(draw(1430406), Settings("iteration"))[1]
    level = Level(request, (106, 80), Pilot(Level(request, (28, 20), Pilot()).solution))
    level.iterate(1e-9, 1e-9)
    assert level.iteration.residual <= 1e-9


def test_the_iteration_converges_where_many_levies_would_hold_a_cap():
    scenario = draw(320319)
    capacity = capexopt.solve(scenario, method="hjb-fp").at(6)["capacity_mw"].item()
    assert capacity == pytest.approx(scenario.policies[0].limit, rel=1e-6)


def test_a_target_that_is_met_in_a_rush_is_checked_at_its_date_as_rounded():
    target = policy("capacity-target", capacity=2e5, year=0.3 - 4.9e-10)
    scenario = paper(horizon=0.5, technology__crowding=1e-8, policies=[target])
    assert capexopt.solve(scenario).at(0.3)["capacity_mw"].item() == pytest.approx(2e5, rel=1e-6)


def test_strong_learning_under_a_tariff_is_solved_on_the_grid_by_damped_steps():
    result = capexopt.solve(draw(1200213), method="iteration", tolerance=0.03)
    assert result.checks.loc[["exploitability", "monte carlo gap"], "passed"].all()


def test_the_first_guess_has_no_negative_plants_once_the_first_fleet_has_closed():
    request = stages.prepare(draw(1200185), Settings())[1]
    market, t = request.market, np.linspace(0, request.market.end, 200)
    guess = RoughGuess(market, market.cohorts, request.scales)
    new = market.plants.standing(lambda times: guess.ageless(times[:, 0]), t[:, None])
    assert market.first_fleet(t[:, None], market.cohorts.sizes) + new == pytest.approx(guess.capacity(t))


def test_the_one_owner_who_gains_by_staying_out_is_searched(monkeypatch):
    """Three of eight owners build, and the least of them loses by it."""
    request = stages.prepare(draw(1200122), Settings())[1]
    trial = entry._tried(request, frozenset({0, 4, 6}))
    assert not trial.holds
    start = trial.request.start
    every = deviations.best_deviations(request.market, start.paths, request.scales)
    assert every.argmax() == np.argsort(start.paths.capacity(3))[-3]

    monkeypatch.setattr(deviations, "_FEW_WITH_SCALE", 0)
    monkeypatch.setattr(deviations, "_SPREAD", 2)
    sampled = deviations.best_deviations(request.market, start.paths, request.scales)
    assert sampled.max() == pytest.approx(every.max())


@pytest.mark.slow
def test_identical_owners_take_the_lead_like_listed_ones_even_for_a_tiny_gain():
    identical = draw(1210096).replace({"policies": [], "fleet.producers": 400})
    fleet = {"kind": "list", "capacities": identical.fleet.sizes(), "remaining": identical.fleet.remaining}
    one, other = (capexopt.solve(each) for each in (identical, identical.replace({"fleet": fleet})))
    assert one.summary["built_mw"] == pytest.approx(other.summary["built_mw"], rel=1e-6)
    assert any("take the lead" in note for note in one.notes)
    assert one.checks.loc["best response", "value"] < 1e-6


def test_the_cost_of_capital_counts_in_who_leads():
    fleet = {"kind": "list", "capacities": [20] * 3, "cost_factors": [0.9, 1, 1.1]}
    scenario = paper(LINEAR, 5, game="nash", fleet=fleet | {"discount_rates": [0.2, 0.05, 0.08]})
    assert entry._cheapest_first(Market(scenario)).tolist() == [1, 2, 0]


def test_a_noisy_tariff_cancels_the_price_beside_dates_too():
    result = capexopt.solve(draw(1120329), method="iteration", tolerance=0.03)
    assert result.checks.loc[["exploitability", "monte carlo gap"], "passed"].all()


def test_a_contract_is_paid_while_the_price_grows_without_bound():
    result = capexopt.solve(draw(1060377))
    assert result.summary["built_mw"] == 0
    assert result.checks.loc["equation residual", "passed"]
    without, block = random_blocks.twin(1060377, result.scenario)
    assert capexopt.solve(without, blocks=[block]).summary["built_mw"] == 0


def test_what_rounding_leaves_of_a_huge_price_fails_no_check():
    without, block = random_blocks.twin(1520094, draw(1520094))
    assert capexopt.solve(without, blocks=[block]).checks.loc["margins", "passed"]


def test_economies_of_scale_on_a_short_horizon_leave_the_typical_capacity_alone():
    scenario = draw(1120043)
    with_scale, without = (
        Scales.of(Market(each)).capacity
        for each in (scenario, scenario.replace({"technology.economies_of_scale": None}))
    )
    assert without <= with_scale < 2 * without


def test_a_constant_capacity_does_not_drift_past_a_cap_by_rounding():
    assert np.abs(rule(6).forward.sum(axis=1)).max() < 1e-14


def test_a_sharp_boom_has_an_edge_wherever_its_plants_are_replaced():
    request = stages.prepare(draw(1060184).replace({"policies": []}), Settings())[1]
    replaced = request.market.plants.life * np.arange(1, 12)
    assert np.abs(first_mesh(request).edges[:, None] - replaced).min(axis=0).max() < 1e-8


def test_the_check_of_marginal_values_knows_where_a_contract_ends():
    solution = hourly.solve(prepare_hourly(draw(2060142), Settings()))
    assert next(each for each in solution.checks if each.name == "marginal value").passed


def test_thousands_of_noisy_producers_under_the_inverse_price():
    scenario = paper(horizon=8, fleet__producers=5000, fleet__capacity=5e3, technology__volatility=0.2)
    assert capexopt.solve(scenario, method="iteration", tolerance=0.02).checks.loc[
        "monte carlo gap", "passed"
    ]


@pytest.mark.parametrize("seed", [1, 2, 3, 6, 9, 10, 11, 12, 13, 15, 16, 17, 18, 70081])
def test_a_random_market_is_confirmed(seed):
    assert attempt(seed, 600)["outcome"] == "confirmed"


def test_the_basic_seeds_draw_the_markets_that_they_always_drew():
    drawn = [draw(seed) for seed in range(100)]
    assert sum(each.horizon for each in drawn) == pytest.approx(2331.673378298803)
    assert sum(np.log(each.fleet.total) for each in drawn) == pytest.approx(291.5464378985076)
    assert sum(np.log(each.technology.crowding) for each in drawn) == pytest.approx(720.5205213957863)
    assert sum(each.fleet.count or 0 for each in drawn) == 62972
    assert sum(len(each.policies) for each in drawn) == 89


def with_its_line_as_a_table(scenario):
    line = scenario.price
    points = [
        [share * line.intercept / line.slope, (1 - share) * line.intercept] for share in (0.2, 0.5, 0.8)
    ]
    return scenario.replace(
        {"price": {"kind": "table", "points": points, "demand_growth": line.demand_growth}}
    )


def test_the_wide_seeds_draw_every_feature_that_a_default_method_honours_but_a_table_price():
    seeds = range(FIRST_SEEDS["wide"], FIRST_SEEDS["wide"] + 40)
    drawn = [features_of(Market(draw(seed)), bool(random_blocks.twin(seed, draw(seed)))) for seed in seeds]
    honoured = METHODS["collocation"].honours | METHODS["hjb-fp"].honours
    assert set().union(*drawn) == honoured - {"a table or custom price"}


@pytest.mark.parametrize("seed", [1000000, 1000029, 1000039])
def test_a_random_market_gives_the_same_with_its_price_as_a_table(seed):
    scenario = draw(seed)
    line, table = (
        capexopt.solve(each, tolerance=1e-3) for each in (scenario, with_its_line_as_a_table(scenario))
    )
    times = np.linspace(0, scenario.horizon, 11)
    assert table.at(times)["capacity_mw"].to_numpy() == pytest.approx(line.at(times)["capacity_mw"], rel=2e-3)


@pytest.mark.parametrize("seed", [1000031, 1000067, 1200134])
def test_a_random_block_gives_what_its_twin_gives(seed):
    row = attempt(seed, 600)
    assert row["outcome"] in campaign.SOLVED
    assert row["twin_gap"] < 1e-5


def test_a_block_that_differs_from_its_twin_is_a_contradiction(monkeypatch):
    monkeypatch.setattr(random_blocks, "as_block", lambda block, market, policy, idiom: None)
    row = attempt(1000067, 600)
    assert row["outcome"] == "contradicted by its twin"
    assert not campaign.report(pd.DataFrame([row], columns=campaign.COLUMNS))


def test_a_campaign_that_was_cut_short_goes_on_where_it_stopped(tmp_path, monkeypatch):
    seeds, tried = campaign.seeds_of({"basic": 4, "wide": 2, "hourly": 0}, first=7), []
    assert seeds == [7, 1000007, 8, 9, 1000008, 10]

    def interrupted_once(seed, seconds):
        tried.append(seed)
        if len(tried) == 3:
            raise KeyboardInterrupt
        return {"seed": seed, "outcome": "confirmed"}

    monkeypatch.setattr(campaign, "attempt", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        campaign.run(seeds, 600, 1, tmp_path / "rows.csv")
    table = campaign.run(seeds, 600, 1, tmp_path / "rows.csv")
    assert tried == [*seeds[:3], *seeds[2:]]
    assert list(table["seed"]) == list(pd.read_csv(tmp_path / "rows.csv")["seed"]) == seeds


@pytest.mark.slow
def test_points_go_to_the_size_at_which_a_first_boom_ends():
    result = capexopt.solve(draw(1510353), method="iteration", tolerance=0.01)
    assert len(result.distribution.query("time == 0")) < 120  # laid without regard to errors, it takes 172
