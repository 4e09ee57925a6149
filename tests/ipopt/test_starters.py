"""The iterations that give IPOPT a start, on systems small enough to solve directly."""

import numpy as np
import pytest
from markets import paper
from scipy import sparse

import capexopt
from capexopt.ipopt import by_cohort
from capexopt.ipopt.by_cohort import ByCohort
from capexopt.ipopt.central_path import Sides, all_at_once, central_path
from capexopt.methods import status
from capexopt.model.nlp import Layout

SIZE, TOTALS = 900, 500
OWN = np.arange(SIZE) >= TOTALS


@pytest.mark.parametrize("elements", [1, 3])
def test_a_step_by_cohort_is_exact_where_gmres_runs_out(elements):
    """GMRES would need about a step for each total, and for each tie between distant elements."""
    random, element = np.random.default_rng(1), np.arange(SIZE) % elements
    matrix, right = random.normal(size=(SIZE, SIZE)), random.normal(size=SIZE)
    layout = Layout(OWN, element, element + 1)
    steps = ByCohort(layout, layout, SIZE, cohorts=2)
    for later in (matrix, matrix + 1e-3 * matrix.T):
        step = steps.factorise(sparse.csc_matrix(later))(right)
        assert later @ step == pytest.approx(right, abs=1e-4)


def test_entries_are_near_up_to_the_next_element_or_if_one_has_no_time():
    layout = Layout(np.ones(4, bool), first=np.array([0, 1, 2, 0]), last=np.array([1, 2, 3, 9]))
    assert layout.near(np.array([0, 0, 2, 2]), layout, np.array([1, 2, 0, 3])).tolist() == [1, 0, 0, 1]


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


def test_a_lifetimes_ties_are_left_to_gmres_where_the_totals_stall(monkeypatch):
    fleet = {"kind": "list", "capacities": [2000, 8000, 20000]}
    scenario = paper(game="nash", fleet=fleet, technology__lifetime=6, technology__lead_time=1, horizon=14)
    alone, kept, near = capexopt.solve(scenario, tolerance=1e-3), [], Layout.near

    def counted(*arguments):
        kept.append(near(*arguments))
        return kept[-1]

    monkeypatch.setattr(Layout, "near", counted)
    monkeypatch.setattr(status, "_LARGE", 0)
    monkeypatch.setattr(by_cohort, "_LEAST_ITERATIONS", 1)
    monkeypatch.setattr(by_cohort, "_ITERATIONS_A_COHORT", 0)
    started = capexopt.solve(scenario, tolerance=1e-3)
    assert 0.8 < np.concatenate(kept).mean() < 1
    assert started.summary["ipopt_iterations"] < alone.summary["ipopt_iterations"] / 3
    assert started.summary["built_mw"] == pytest.approx(alone.summary["built_mw"], rel=1e-6)
