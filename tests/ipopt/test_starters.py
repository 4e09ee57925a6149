"""The iterations that give IPOPT a start, on systems small enough to solve directly."""

import numpy as np
import pytest
from scipy import sparse

from capexopt.ipopt import by_cohort
from capexopt.ipopt.by_cohort import ByCohort
from capexopt.ipopt.central_path import all_at_once, central_path

SIZE, TOTALS = 900, 500
OWN = np.arange(SIZE) >= TOTALS


def dense_system():
    """GMRES would need about as many steps as there are totals."""
    random = np.random.default_rng(1)
    return random.normal(size=(SIZE, SIZE)), random.normal(size=SIZE)


def test_a_step_by_cohort_is_exact_where_gmres_runs_out():
    (matrix, right), steps = dense_system(), ByCohort(OWN, OWN, SIZE)
    for later in (matrix, matrix + 1e-3 * matrix.T):
        step = steps.factorise(sparse.csc_matrix(later))(right)
        assert later @ step == pytest.approx(right, abs=1e-4)


def test_too_many_totals_for_a_dense_matrix_fail_the_step(monkeypatch):
    monkeypatch.setattr(by_cohort, "_MOST_TOTALS", TOTALS - 1)
    matrix, right = dense_system()
    with pytest.raises(RuntimeError):
        ByCohort(OWN, OWN, SIZE).factorise(sparse.csc_matrix(matrix))(right)


def test_a_rescue_that_is_stuck_gives_up_early():
    calls = []

    def negative_sum(x):
        calls.append(x)
        return np.array([x[0] + x[1] + 1]), sparse.csc_matrix([[1.0, 1.0]])

    with np.errstate(all="ignore"):
        _, solved = central_path(negative_sum, np.array([3.0, 1.0]), [0], [1], 0.1, 1e-10, all_at_once)
    assert not solved
    assert len(calls) < 30
