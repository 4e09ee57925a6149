"""The iterations that give IPOPT a start, on systems small enough to solve directly."""

import numpy as np
import pytest
from scipy import sparse

from capexopt.ipopt.by_cohort import ByCohort
from capexopt.ipopt.central_path import Sides, all_at_once, central_path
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
