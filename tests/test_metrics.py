import numpy as np
import pytest
from numpy.testing import assert_allclose

import ics
from ics.metrics import amari_error, md_index


def test_values_worked_by_hand():
    assert_allclose(md_index([[1, 0.5], [0, 1]], np.eye(2)), np.sqrt(0.2))
    assert_allclose(md_index([[1, 1], [1, -1]], np.eye(2)), 1)
    assert_allclose(amari_error([[1, 0.5], [0, 1]], np.eye(2)), 0.25)


@pytest.mark.parametrize("metric", [md_index, amari_error])
def test_order_sign_and_scale_do_not_count(metric):
    A = np.random.default_rng(0).normal(size=(4, 4))
    assert metric(np.linalg.inv(A)[[2, 0, 3, 1]] * [[1], [-2], [3], [0.5]], A) < 1e-13


def test_small_errors_keep_their_digits():
    assert_allclose(md_index([[1, 1e-12], [0, 1]], np.eye(2)), 1e-12)


@pytest.mark.parametrize("unmixing", [np.eye(3), np.zeros((2, 2)), np.full((2, 2), np.nan)])
def test_bad_matrices_are_refused(unmixing):
    with pytest.raises(ics.DataError):
        md_index(unmixing, np.eye(2))


def test_amari_error_counts_rows_and_columns():
    # The rows exceed their largest entries by 1/2, 1/4 and 0, the columns by 0, 1/4 and 1/5.
    gain = [[2, 1, 0], [0, 4, 1], [0, 0, 5]]
    assert_allclose(amari_error(gain, np.eye(3)), (0.75 + 0.45) / (2 * 3 * 2))


def test_md_index_takes_rows_whose_squares_leave_the_floats():
    assert_allclose(md_index([[1e170, 0.5e170], [0, 1e-170]], np.eye(2)), np.sqrt(0.2))
