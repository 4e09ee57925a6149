import numpy as np
import pandas as pd
import pytest
from markets import EXPONENTIAL, FIVE, INVERSE, LINEAR, ROOT, capacity, paper, policy, solved
from random_markets import draw

import capexopt
from capexopt.equations.cohorts import Cohorts

DATA = ROOT.parent / "shared" / "data"


def final_sizes(result):
    return result.producers.groupby("producer", sort=False)["capacity_mw"].last().to_numpy()


@pytest.mark.parametrize(
    ("price", "game", "total", "smallest"),
    [(LINEAR, "mean-field", 24675.73, 4293.9), (INVERSE, "nash", 31295.09, 5948.8)],
)
@pytest.mark.parametrize("method", [None, "shooting"])
def test_five_producers_match_newtons_method_on_cohorts(price, game, total, smallest, method):
    result = solved(paper(price, 10, fleet=FIVE, game=game), method=method)
    assert capacity(result, 10) == pytest.approx(total, rel=1e-4)
    assert final_sizes(result) == pytest.approx([smallest] * 4 + [7500], rel=1e-3)


def test_a_producer_waits_and_then_builds_when_wear_brings_it_to_the_threshold():
    result = solved(paper(LINEAR, 10, fleet=FIVE, game="mean-field"), method=None)
    path = result.producers.query("producer == 3")
    first = path[path["build_rate_mw_per_year"] > 0].iloc[0]
    assert first["time"] == pytest.approx(3.93, abs=0.06)
    assert result.at(first["time"])["threshold_mw"].item() == pytest.approx(first["capacity_mw"], rel=5e-3)
    assert result.summary["entry_stop_time"] == pytest.approx(7.975, abs=0.01)


def test_the_value_function_is_what_a_producer_earns():
    result = solved(paper(LINEAR, 10, fleet=FIVE, game="mean-field"), method=None)
    market, start = result.trajectory, result.value_function.query("time == 0")
    for producer in (0, 3, 4):
        path = result.producers.set_index(["producer", "time"]).loc[producer]
        x, rate = path["capacity_mw"], path["build_rate_mw_per_year"]
        flow = 3000 * x * (485 - 0.01 * (x + 0.8 * market["capacity_mw"]))
        flow -= rate * (1.4e6 + 0.2 * (rate + 0.8 * market["build_rate_mw_per_year"]))
        earned = np.trapezoid(np.exp(-0.1 * path.index) * flow, path.index)
        assert np.interp(x.iloc[0], start["capacity_mw"], start["value"]) == pytest.approx(earned, rel=0.03)


def test_the_exponential_fleet_and_its_two_stop_times():
    result = solved(paper(LINEAR, 10, fleet=EXPONENTIAL))
    assert capacity(result, 1, 5) == pytest.approx([38871.83, 37466.01], rel=1e-3)
    assert (result.summary["stop_time"], result.summary["entry_stop_time"]) == pytest.approx(
        (4.898, 7.355), abs=0.03
    )
    assert result.concentration["gini"].iloc[0] == pytest.approx(0.5, abs=2e-3)
    sizes = result.distribution.query("time == 5")
    assert 11 * (sizes["share"] @ sizes["capacity_mw"]) == pytest.approx(capacity(result, 5).item(), rel=1e-6)


@pytest.mark.parametrize("game", ["mean-field", "nash"])
def test_many_producers_approach_the_competitive_game(game):
    competitive = capacity(solved(paper()), 5)
    gaps = [
        1 - capacity(capexopt.solve(paper(game=game, fleet__producers=n)), 5) / competitive
        for n in (10, 100, 1000)
    ]
    assert np.ravel(gaps) * [10, 100, 1000] == pytest.approx(1, abs=0.1)


def test_a_nash_monopoly_is_a_competitive_market_with_twice_the_slopes():
    monopoly = capexopt.solve(paper(LINEAR, 10, game="nash", fleet__producers=1, fleet__capacity=1e4))
    twice = paper(LINEAR, 10, price__slope=0.02, technology__crowding=0.4, fleet__capacity=1e4)
    assert capacity(monopoly, 0.1, 9) == pytest.approx(
        capacity(capexopt.solve(twice, method="closed-form"), 0.1, 9), rel=1e-5
    )


def test_compression_keeps_the_total_and_the_smallest_producer():
    sizes = np.sort(np.random.default_rng(1).lognormal(0, 2, 5000))
    few = Cohorts.alike(sizes, np.ones(5000), 0.1).compressed(12, idle=sizes > 20)
    assert (len(few), few.weights.sum(), few.sizes[0]) == (12, 5000, sizes[0])
    assert few.sizes @ few.weights == pytest.approx(sizes.sum())


def test_cohorts_are_finest_among_those_who_build_before_their_plants_wear_out():
    """By their first sizes alone, the same 24 cohorts err by 0.004."""
    overbuilt_and_wearing_fast = draw(500253)
    result = capexopt.solve(overbuilt_and_wearing_fast, tolerance=5e-3)
    assert result.checks.loc["cohort error", "value"] < 2e-3


@pytest.mark.parametrize("game", ["mean-field", "nash"])
def test_every_owner_of_a_compressed_fleet_gets_its_own_best_response(game):
    sizes = np.random.default_rng(2).lognormal(0, 1, 34)
    table = pd.DataFrame({"Owner": [f"owner {k}" for k in range(34)], "MW": sizes * 3e4 / sizes.sum()})
    fleet = {"kind": "table", "file": table, "capacity_column": "MW", "owner_column": "Owner"}
    scenario = paper(INVERSE, 10, game=game, fleet=fleet, technology__crowding=5)
    result = capexopt.solve(scenario)
    assert "cohort error" in result.checks.index
    totals = result.producers.groupby("time")["capacity_mw"].sum()
    assert totals.to_numpy() == pytest.approx(result.trajectory["capacity_mw"].to_numpy(), rel=1e-9)

    from capexopt.checks.shooting import shoot
    from capexopt.solving.settings import Settings
    from capexopt.solving.stages import prepare

    request = prepare(scenario, Settings())[1]
    exact = shoot(request.market, request.market.cohorts, request.scales, 1e-4).capacity(10.0)
    assert np.sort(final_sizes(result)) == pytest.approx(exact, rel=3e-3)
    start = result.concentration.iloc[0]
    assert (start["hhi"], start["largest_share"]) == pytest.approx(
        ((sizes**2).sum() / sizes.sum() ** 2, sizes.max() / sizes.sum())
    )


def test_owners_in_the_competitive_game_share_the_building():
    result = capexopt.solve(paper(horizon=10, game="competitive", fleet=FIVE))
    assert final_sizes(result) - np.array(FIVE["capacities"]) / 2 == pytest.approx(
        (38639.26 - 15000) / 5, rel=1e-5
    )


@pytest.mark.skipif(not DATA.is_dir(), reason="the public registers are not distributed with capexopt")
@pytest.mark.parametrize(
    ("file", "column", "owner", "more", "producers"),
    [
        ("eia860_3_3_Solar_Y2016.csv", "Nameplate Capacity (MW)", "Utility Name", {}, 896),
        (
            "eia860_3_2_Wind_Y2021.xlsx",
            "Nameplate Capacity (MW)",
            "Utility Name",
            {"sheet": "Operable", "where": {"State": "TX"}},
            127,
        ),
        (
            "uk_repd_2021-06.csv",
            "Installed Capacity (MWelec)",
            "Operator (or Applicant)",
            {
                "where": {
                    "Technology Type": "Solar Photovoltaics",
                    "Development Status (short)": "Operational",
                }
            },
            536,
        ),
        ("wri_database_USA.csv", "capacity_mw", "owner", {"where": {"primary_fuel": "Solar"}}, 1458),
    ],
)
def test_public_registers_solve(file, column, owner, more, producers):
    fleet = {"kind": "table", "file": DATA / file, "capacity_column": column, "owner_column": owner, **more}
    result = capexopt.solve(paper(horizon=10, fleet=fleet), cross_check=True)
    assert result.producers["producer"].nunique() == producers
    assert result.checks.loc["shooting gap", "value"] < 3e-4


def test_equal_producers_follow_the_reported_policy():
    result = capexopt.solve(paper(fleet__producers=11))
    now, policy = result.at(2.5).iloc[0], result.optimal_build_rate
    row = policy[policy["time"] == policy["time"][(policy["time"] - 2.5).abs().idxmin()]]
    own = np.interp(now["capacity_mw"] / 11, row["capacity_mw"], row["build_rate_mw_per_year"])
    assert own == pytest.approx(now["build_rate_mw_per_year"] / 11, rel=0.03)
    twin = solved(paper(fleet={"kind": "list", "capacities": [2727] * 10 + [2730]}))
    assert result.at(0)["threshold_mw"].item() == pytest.approx(twin.at(0)["threshold_mw"].item(), rel=0.01)


def test_a_local_optimum_under_a_price_that_is_not_concave_is_refused():
    price = {"kind": "custom", "function": lambda x: 135 - 2e-4 * x + 1500 * np.exp(-x / 3000)}
    with pytest.raises(capexopt.SolveError, match=r"exploitability.*concave"):
        capexopt.solve(paper(price, game="nash", fleet={"kind": "list", "capacities": [3000]}))


def test_a_threshold_far_above_every_producer_is_found():
    fleet = {"kind": "identical", "capacity": 15_000, "producers": 500}
    price = {"kind": "linear", "intercept": 112, "slope": 5e-5}
    result = capexopt.solve(paper(price, 15, game="mean-field", fleet=fleet, technology__crowding=400))
    t, others, wear = np.linspace(0, 15, 3001), 499 / 500, np.log(2) / 10
    path = result.at(t)
    # A producer at the threshold is valued as if it never built.
    value = np.trapezoid(np.exp(-(0.1 + wear) * t) * 3000 * (97 - 5e-5 * others * path["capacity_mw"]), t)
    cost = 1.4e6 + 400 * others * path["build_rate_mw_per_year"].iloc[0]
    slope = 2 * 3000 * 5e-5 * -np.expm1(-(0.1 + 2 * wear) * 15) / (0.1 + 2 * wear)
    assert path["threshold_mw"].iloc[0] == pytest.approx((value - cost) / slope, rel=0.02)
    assert path["threshold_mw"].iloc[0] > 12 * 30


def test_owners_build_rates_add_up_at_a_horizon_at_which_support_ends():
    grant = [policy("install-subsidy", amount=2e5, end=10)]
    result = capexopt.solve(
        paper(horizon=10, game="nash", fleet=FIVE, policies=grant, after_horizon="continue")
    )
    owners = result.producers.query("time == 10")["build_rate_mw_per_year"].sum()
    assert owners == pytest.approx(result.trajectory["build_rate_mw_per_year"].iloc[-1])
    assert owners > 0


def test_no_size_builds_from_the_start_of_a_ban_until_its_end():
    ban = [policy("build-limit", limit=0, start=1, end=3)]
    result = capexopt.solve(paper(horizon=10, game="mean-field", fleet=FIVE, policies=ban))
    most = result.optimal_build_rate.groupby("time")["build_rate_mw_per_year"].max()
    assert most[1] == most[2] == 0 < most[3]
    assert list(result.at([1, 2])["threshold_mw"]) == [0, 0]


@pytest.mark.parametrize(("largest", "rests_there"), [(10000, True), (60000, False)])
def test_without_wear_an_owner_above_its_share_leaves_no_steady_state(largest, rests_there):
    fleet = {"kind": "list", "capacities": [1000] * 4 + [largest]}
    lasting = {"technology__half_life": None, "technology__depreciation": 0}
    summary = capexopt.solve(paper(fleet=fleet, game="nash", after_horizon="continue", **lasting)).summary
    rest = pytest.approx(summary["final_capacity_mw"], rel=1e-3)
    assert summary["steady_state_mw"] == (rest if rests_there else None)
