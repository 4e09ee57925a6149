"""Owners who differ in cost, cost of capital and scale, and blocks for some of them."""

from functools import partial
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from markets import BLOCKS, LINEAR, capacity, noisy, paper, policy, real, solved
from scipy.integrate import cumulative_trapezoid

import capexopt
from capexopt import ScenarioError, SolveError
from capexopt.equations.market import Market
from capexopt.methods import compression, entry
from capexopt.solving import stages
from capexopt.solving.settings import Settings

NAMED = {"kind": "list", "capacities": {"alder": 2000, "beacon": 8000, "corvid": 20000}}
UNEQUAL = NAMED | {"cost_factors": [0.9, 1.0, 1.1], "discount_rates": [0.1, 0.07, 0.05]}
SCALE = {"size": 5000, "install_cost": 0.1, "crowding": 0.3}


def owners_at(result, time):
    return result.producers.query("time == @time").set_index("producer")["capacity_mw"]


@pytest.mark.parametrize("game", ["mean-field", "nash"])
def test_own_costs_and_rates_are_confirmed_by_shooting(game):
    result = capexopt.solve(real(fleet=UNEQUAL, game=game, after_horizon="continue"), cross_check=True)
    assert result.checks.loc["shooting gap", "value"] < 4e-5


def test_the_same_factor_and_rate_for_all_are_the_scenarios():
    own = real(
        fleet=NAMED | {"cost_factors": [2] * 3, "discount_rates": [0.05] * 3}, technology__install_cost=4e5
    )
    common = real(fleet=NAMED, discount_rate=0.05, technology__install_cost=8e5)
    assert owners_at(capexopt.solve(own), 20).to_numpy() == pytest.approx(
        owners_at(solved(common), 20).to_numpy(), rel=1e-4
    )


def test_owners_of_one_size_keep_their_own_paths():
    fleet = {"kind": "list", "capacities": [1e4] * 3, "cost_factors": [1.2, 0.8, 1.0]}
    assert owners_at(capexopt.solve(real(fleet=fleet, game="nash")), 20).argsort().tolist() == [0, 2, 1]


def test_a_large_unequal_fleet_is_compressed_within_its_tolerance():
    random = np.random.default_rng(3)
    fleet = {
        "kind": "list",
        "capacities": random.lognormal(6.5, 1, 40),
        "cost_factors": random.uniform(0.95, 1.1, 40),
    }
    scenario = real(fleet=fleet, game="nash", horizon=12, technology__install_cost=5e5)
    result = capexopt.solve(scenario, tolerance=2e-3)
    exact = capexopt.solve(scenario, method="shooting", tolerance=1e-5)
    assert "cohort error" in result.checks.index
    assert capacity(result, 3, 12) == pytest.approx(capacity(exact, 3, 12), rel=2e-3)
    assert np.corrcoef(owners_at(result, 12), owners_at(exact, 12))[0, 1] > 0.97


@pytest.mark.parametrize("game", ["mean-field", "nash"])
def test_scale_and_learning_are_checked_against_true_best_responses(game):
    learning = {"technology__learning_rate": 0.2, "technology__experience": 6e4, "technology__lead_time": 1}
    credit = [policy("investment-credit", share=0.2, end=2030)]
    result = capexopt.solve(
        real(fleet=UNEQUAL, game=game, technology__economies_of_scale=SCALE, policies=credit, **learning)
    )
    assert result.checks.loc["best response", "passed"]
    assert any("several equilibria" in note for note in result.notes)


def test_with_next_to_no_crowding_learning_sets_the_pace_of_building():
    """While producers build, u is α. So the rent pays for capital, for wear, and for α's fall meanwhile."""
    learning = {"technology__learning_rate": 0.2, "technology__experience": 6e4}
    result = capexopt.solve(paper(horizon=30, technology__crowding=1e-5, **learning))
    t = np.linspace(0, 15, 3001)
    path = result.at(t)
    rate = path["build_rate_mw_per_year"].to_numpy()
    experience = 6e4 + cumulative_trapezoid(rate, t, initial=0)
    alpha = 1.4e6 * (experience / 6e4) ** np.log2(0.8)
    fall = -np.log2(0.8) * alpha / experience * rate
    assert rate.min() > 0
    rent = 3000 * (path["price_per_mwh"].to_numpy() - 15)
    assert rent == pytest.approx((0.1 + np.log(2) / 10) * alpha + fall, rel=1e-3)


@pytest.mark.parametrize("game", ["mean-field", "nash"])
def test_where_scale_leaves_no_room_for_all_only_some_owners_build(game, tmp_path):
    scenario = paper(
        LINEAR,
        5,
        game=game,
        fleet={"kind": "list", "capacities": [20] * 200},
        technology__economies_of_scale={"size": 100, "install_cost": 0.1},
        technology__crowding=2,
    )
    method, request = stages.prepare(scenario, Settings(tolerance=1e-3))
    with pytest.raises(SolveError, match=r"^the check 'best response' failed"):
        stages.checked(method, request, method.solve(request))

    capexopt.solve(scenario, tolerance=1e-3).save(tmp_path)
    result = capexopt.load_result(tmp_path)
    sizes = owners_at(result, 5)
    leaders = int((sizes > 100).sum())
    assert 15 < leaders < 50
    assert sizes[sizes <= 100].to_numpy() == pytest.approx(20 * 2**-0.5)
    assert sizes.sum() == pytest.approx(result.summary["final_capacity_mw"])
    assert any(f"In this one {leaders} take the lead" in note for note in result.notes)


@pytest.mark.parametrize(
    ("growing", "counts"),
    [
        (lambda leaders: None, [90]),
        (lambda leaders: min(leaders, 30), [20, 90]),
        (lambda leaders: 30, [90]),
    ],
    ids=["all grow", "a third grow", "a third grow whoever leads"],
)
def test_fewer_lead_if_some_leaders_would_be_left_behind(monkeypatch, growing, counts):
    fleet = {"kind": "list", "capacities": list(range(1, 91))}
    _, request = stages.prepare(
        paper(game="nash", fleet=fleet, technology__economies_of_scale=SCALE), Settings()
    )
    monkeypatch.setattr(
        entry, "_tried", lambda _, leaders: entry._Trial(leaders, 0, 0, growing(len(leaders)))
    )
    starts = list(islice(entry.starts_of(request), len(counts)))
    assert starts == [frozenset(range(90 - count, 90)) for count in counts]


def test_where_scale_leaves_room_for_all_equal_owners_act_alike():
    scale = {"technology__economies_of_scale": {"size": 500, "install_cost": 0.1}, "technology__crowding": 2}
    listed, alike = (
        capexopt.solve(paper(LINEAR, 5, game="nash", fleet=fleet, **scale))
        for fleet in (
            {"kind": "list", "capacities": [20] * 40},
            {"kind": "identical", "capacity": 800, "producers": 40},
        )
    )
    assert np.ptp(owners_at(listed, 5)) == 0
    assert capacity(listed, 1, 5) == pytest.approx(capacity(alike, 1, 5), rel=1e-5)


def test_a_plan_that_is_best_only_nearby_is_refused():
    """A first MW does not pay, but a thousand would: building nothing meets every local condition."""
    scale = {"size": 100, "install_cost": 0.7}
    scenario = real(
        price={"kind": "linear", "intercept": 80, "slope": 1e-3},
        fleet={"kind": "list", "capacities": [0]},
        game="nash",
        technology__install_cost=3e6,
    )
    idle = stages.solved(scenario, Settings())
    method, request = stages.prepare(scenario.replace({"technology.economies_of_scale": scale}), Settings())
    with pytest.raises(SolveError, match=r"^the check 'best response' failed"):
        stages.checked(method, request, idle)


@pytest.mark.parametrize(("rates", "merged"), [([1, 1, 0, 0], True), ([0, 0, 1, 1], False)])
def test_large_producers_are_merged_only_if_they_are_the_ones_who_never_build(rates, merged):
    market = Market(real(fleet={"kind": "list", "capacities": np.arange(1, 101)}, game="nash"))
    few = market.cohorts.compressed(4)
    paths = SimpleNamespace(cohorts=few, nodes=[0], build_rate=lambda t: np.array([rates]))
    assert compression.idle_producers(market, SimpleNamespace(paths=paths))[-1] == merged


def test_a_grant_for_small_producers_is_a_lower_cost_for_them():
    scenario = real(fleet=NAMED, game="nash", technology__install_cost=7.5e5)
    result = capexopt.solve(scenario, blocks=[BLOCKS["small_producers_grant"]], cross_check=True)
    cheaper = capexopt.solve(scenario.replace({"fleet.cost_factors": [0.8, 1, 1]}))
    assert owners_at(result, 20).to_numpy() == pytest.approx(owners_at(cheaper, 20).to_numpy(), rel=1e-4)
    assert result.summary["profit"] == pytest.approx(cheaper.summary["profit"], rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{}, {"technology__lead_time": 1, "technology__lifetime": 25}], ids=["ageless", "ages"]
)
def test_a_cap_on_one_owners_share_holds_that_owner_alone(changes):
    scenario = real(fleet=NAMED | {"cost_factors": [0.6, 1, 1]}, game="nash", **changes)
    block = partial(BLOCKS["share_cap"], owner="alder", share=0.25)
    result = capexopt.solve(scenario, blocks=[block], cross_check=True)
    assert owners_at(result, 10)["alder"] / capacity(result, 10).item() == pytest.approx(0.25, rel=1e-4)
    assert any("take the price of share_cap as given" in note for note in result.notes)


def test_a_group_splits_owners_who_were_alike():
    def for_one(block, market):
        market.group(1).pay(10, on="production", term=5, end=6)

    sizes = owners_at(
        capexopt.solve(real(fleet={"kind": "list", "capacities": [1e4] * 3}), blocks=[for_one]), 6
    )
    assert sizes[1] > 1.05 * sizes[0] == pytest.approx(1.05 * sizes[2])


@pytest.mark.parametrize(
    ("scenario", "owner", "message"),
    [
        (real(fleet=NAMED), "aldr", "Did you mean 'alder'"),
        (real(fleet=NAMED, game="competitive"), "alder", "the competitive game"),
        (real(fleet__producers=3), 0, "has no owners"),
        (noisy(fleet=NAMED), "alder", "cannot be honoured with noise"),
    ],
)
def test_a_group_that_cannot_be_told_apart_is_refused(scenario, owner, message):
    with pytest.raises(ScenarioError, match=message):
        capexopt.solve(scenario, blocks=[partial(BLOCKS["share_cap"], owner=owner)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"fleet": NAMED | {"cost_factors": [1, 2]}},
            "fleet.cost_factors has 2 entries, and capacities has 3",
        ),
        ({"fleet": NAMED | {"discount_rates": [5, 6, 7]}}, r"fleet.discount_rates.0 is 5"),
        ({"fleet": NAMED | {"cost_factors": {"alder": 1, "beacon": 1, "corvd": 1}}}, "Did you mean corvid"),
        ({"fleet": UNEQUAL, "game": "competitive"}, "fleet.cost_factors tells owners apart"),
        ({"technology__economies_of_scale": SCALE}, "technology.economies_of_scale tells owners apart"),
    ],
)
def test_impossible_owners_are_refused(changes, message):
    with pytest.raises(ScenarioError, match=message):
        real(**changes)


def test_cohorts_of_owners_with_their_own_costs_keep_the_tolerance(monkeypatch):
    random = np.random.default_rng(1)
    sizes = random.lognormal(0, 1.2, 100)
    fleet = {
        "kind": "list",
        "capacities": 2e4 * sizes / sizes.sum(),
        "cost_factors": random.uniform(0.8, 1.2, 100),
        "discount_rates": random.uniform(0.04, 0.12, 100),
    }
    scenario, times = real(game="mean-field", horizon=14, fleet=fleet), np.linspace(0, 14, 29)
    compressed = capexopt.solve(scenario, tolerance=3e-3)
    monkeypatch.setattr(compression, "EXACT_COHORTS", 100)
    exact = capexopt.solve(scenario, tolerance=1e-3)
    assert capacity(compressed, *times) == pytest.approx(capacity(exact, *times), rel=3e-3)
    for result, is_noted in ((compressed, True), (exact, False)):
        assert any("a single owner's path" in note for note in result.notes) == is_noted


def only_the_cheapest_builds():
    factors = np.linspace(0.8, 1.2, 60)
    worth = 3000 * (300 - 0.004 * 30500 - 15) * (1 - np.exp(-1)) / 0.1  # of a first MW, to an owner of 500
    fleet = {"kind": "list", "capacities": [500] * 60, "cost_factors": factors}
    lasting = {"technology.half_life": None, "technology.depreciation": 0}
    price = {"kind": "linear", "intercept": 300, "slope": 0.004}
    scenario = paper(price, 10, game="nash", fleet=fleet).replace(lasting)
    return scenario.replace({"technology.install_cost": worth / 0.803})


def test_the_only_owner_who_would_build_is_not_lost_in_its_cohort():
    grown = owners_at(capexopt.solve(only_the_cheapest_builds()), 10) - 500
    assert grown.iloc[0] > 10
    assert grown.iloc[1:].max() < 1e-6


def test_an_answer_is_refused_if_all_its_cohorts_hide_the_only_builder(monkeypatch):
    monkeypatch.setattr(compression, "_COUNTS", (8,))
    monkeypatch.setattr(compression, "idle_producers", lambda market, solution: None)
    with pytest.raises(SolveError, match="the check 'cohort error' failed"):
        capexopt.solve(only_the_cheapest_builds())
