"""A quick sample of the campaign, and the smallest market for each way in which a solver can go wrong."""

import pytest
from benchmarks.campaign import attempt
from markets import LINEAR, paper, policy
from random_markets import draw

import capexopt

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


def test_thousands_of_noisy_producers_under_the_inverse_price():
    scenario = paper(horizon=8, fleet__producers=5000, fleet__capacity=5e3, technology__volatility=0.2)
    assert capexopt.solve(scenario, method="iteration", tolerance=0.02).checks.loc[
        "monte carlo gap", "passed"
    ]


@pytest.mark.parametrize("seed", [1, 2, 3, 6, 9, 10, 11, 12, 13, 15, 16, 17, 18, 70081])
def test_a_random_market_is_confirmed(seed):
    assert attempt(seed, 600)["outcome"] == "confirmed"
