"""The iterations that give IPOPT a start, on systems small enough to solve directly."""

import numpy as np
import pytest
from markets import paper, policy
from scipy import sparse

import capexopt
from capexopt import progress
from capexopt.ipopt import by_cohort
from capexopt.ipopt.by_cohort import ByCohort
from capexopt.ipopt.central_path import Sides, all_at_once, central_path
from capexopt.ipopt.mpcc import Mpcc
from capexopt.methods import status
from capexopt.solving import stages
from capexopt.solving.settings import Settings

TOTALS = 150


def cohorts_around_totals(random, count, alike):
    """A matrix whose totals answer only through cohorts, which are `alike` but for their weights or not."""
    shape = TOTALS, TOTALS
    owns = [random.normal(size=shape) for _ in range(1 if alike else count)] * (count if alike else 1)
    same = sparse.eye(TOTALS)
    summed = sparse.hstack([weight * same for weight in random.uniform(1, 3, count)])
    return sparse.bmat(
        [[1e-3 * same, summed], [sparse.vstack([same] * count), sparse.block_diag(owns)]], "csc"
    )


@pytest.mark.parametrize(("alike", "delegates"), [(True, 2), (False, 8)])
def test_a_step_by_cohort_takes_more_delegates_only_where_a_few_cannot_stand_for_all(alike, delegates):
    random = np.random.default_rng(1)
    matrix = cohorts_around_totals(random, 7, alike)
    own, right = np.arange(matrix.shape[0]) >= TOTALS, random.normal(size=matrix.shape[0])
    steps = ByCohort(own, own, len(own))
    assert matrix @ steps.factorise(matrix)(right) == pytest.approx(right, abs=1e-4)
    assert steps.delegates == delegates


def test_the_time_limit_is_heeded_between_steps_that_take_all_cohorts_at_once():
    matrix = cohorts_around_totals(np.random.default_rng(1), 2, alike=False)
    own = np.arange(matrix.shape[0]) >= TOTALS
    with progress.watch(-1), pytest.raises(progress.OutOfTime):
        ByCohort(own, own, len(own)).newton(lambda x: (matrix @ x - 1, matrix), 0.0 * own, 1e-6)


def rescued(system, start, producers):
    pairs = np.arange(len(start) // 2)
    with np.errstate(all="ignore"):
        return central_path(
            system, start, Sides(pairs, pairs + len(pairs), producers), 0.1, 1e-10, all_at_once
        )


def test_a_rescue_that_is_stuck_gives_up_early():
    calls = []

    def negative_sum(x):
        calls.append(x)
        return np.array([x[2] - 1, x[1] + x[3] + 1]), sparse.csc_matrix([[0, 0, 1.0, 0], [0, 1.0, 0, 1.0]])

    assert not rescued(negative_sum, np.array([0, 3.0, 1.0, 1.0]), producers=1)[1]
    assert len(calls) < 30


def test_two_delegates_serve_a_fast_market_with_a_lifetime_and_a_binding_limit(monkeypatch):
    fleet = {"kind": "list", "capacities": [1000, 2000, 4000, 8000, 15000]}
    limit = [policy("build-limit", limit="9 GW/year")]
    scenario = paper(game="nash", fleet=fleet, technology__lifetime=6, horizon=9, policies=limit)
    alone, sizes = capexopt.solve(scenario, tolerance=1e-3), []
    split = by_cohort._Split.solver
    monkeypatch.setattr(by_cohort._Split, "solver", lambda *given: sizes.append(given[1]) or split(*given))
    monkeypatch.setattr(status, "_LARGE", 0)
    started = capexopt.solve(scenario, tolerance=1e-3)
    assert np.median(sizes) == 2
    assert started.summary["ipopt_iterations"] < alone.summary["ipopt_iterations"] / 3
    assert started.summary["built_mw"] == pytest.approx(alone.summary["built_mw"], rel=1e-6)


def test_steps_by_cohort_find_the_price_of_a_cap_on_plants_that_never_wear(monkeypatch):
    scenario = paper(
        game="mean-field",
        fleet={"kind": "list", "capacities": [500, 1000, 2000, 4000]},
        technology__learning_rate=0.05,
        technology__experience=1e5,
        technology__half_life=None,
        technology__depreciation=0,
        horizon=15,
        policies=[policy("capacity-cap", limit="20 GW")],
    )
    solved, usual = [], Mpcc.by_cohort
    monkeypatch.setattr(Mpcc, "by_cohort", lambda *given: solved.append(usual(*given)) or solved[-1])
    monkeypatch.setattr(status, "_LARGE", 0)
    method, request = stages.prepare(scenario, Settings(tolerance=1e-3))
    assert method.solve(request).capacity(15) == pytest.approx(2e4, rel=1e-4)
    assert set(solved) == {True}
