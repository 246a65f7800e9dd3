import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_info, threadpool_limits

import ics
from ics._engine.diagonalization import ALGORITHMS, joint_diagonalize
from ics._linalg.dense import roots
from ics._null.table_sums import third_moment_sums
from ics._rows.blocks import fold_blocks
from ics._rows.pairs import pair_weight_sum
from ics._rows.rows import Rows
from ics._rows.statistics import fobi_rotation
from ics._scatters.cumulants import cumulant_matrices
from tests.support import conditioned_matrix, distance, skewed_sources

LONG = skewed_sources(100_000, 5)


def test_many_blocks_give_the_literal_definition():
    c = LONG - LONG.mean(axis=0)
    r2 = np.sum(c @ np.linalg.inv(np.cov(c.T)) * c, axis=1)
    assert_allclose(ics.scatter("cov4")(LONG).matrix, (c.T * r2) @ c / len(c) / 7, atol=1e-11)


@pytest.mark.parametrize(
    ("n", "p", "band"),
    [
        (100000, 3, 1),
        (100000, 3, 2),
        (100000, 3, 3),
        (50, 1, 1),
        (50, 2, 1),
        (50, 4, 1),
        (50, 4, 3),
        (1100, 17, 2),
        (1100, 17, 17),
    ],
)
def test_cumulants_of_rows_that_are_not_white(n, p, band, monkeypatch):
    monkeypatch.setattr("ics._scatters.cumulants._STRIP_CELLS", 0)
    z = skewed_sources(n, p) @ conditioned_matrix(p, 5)
    z -= z.mean(axis=0)
    S = z.T @ z / len(z)
    tensor = np.tensordot(*[z[:, :, None] * z[:, None]] * 2, (0, 0)) / len(z)
    tensor -= sum(np.einsum(f"{pairing}->ijkl", S, S) for pairing in ("ij,kl", "ik,jl", "il,jk"))
    expected = [tensor[i, i + g] * (2**0.5 if g else 1) for g in range(band) for i in range(p - g)]
    assert_allclose(cumulant_matrices(Rows(z), band), expected, atol=1e-10)


@pytest.mark.parametrize("p", [1, 2, 5, 6])
def test_the_distinct_third_moments_have_the_norm_of_them_all(p):
    tables = np.random.default_rng(p).exponential(size=(2, p, 30))
    tensors = np.einsum("tin,tjn,tkn->tijk", tables, tables, tables)
    assert_allclose((third_moment_sums(tables) ** 2).sum(1), (tensors**2).sum((1, 2, 3)))


def test_tiles_visit_each_pair_once():
    expected = np.exp(-pdist(LONG[:700], "sqeuclidean")).sum()
    assert_allclose(pair_weight_sum(LONG[:700], lambda d: np.exp(-d)), expected)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_solvers_leave_a_start_where_the_slope_is_zero(algorithm):
    family = np.array([[[1.0, 1.0], [1.0, 1.0]]])
    rotation, _, converged = joint_diagonalize(family, np.eye(2), algorithm, 1e-9, 50)
    assert converged and distance(rotation, [[1, 1], [1, -1]]) < 1e-9


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_family_in_several_stacks_has_the_same_optimum(algorithm, monkeypatch):
    whole = ics.jade(LONG[:500], algorithm=algorithm)
    monkeypatch.setattr("ics._engine.diagonalization._STACK_CELLS", 100)
    assert_allclose(ics.jade(LONG[:500], algorithm=algorithm).unmixing, whole.unmixing, atol=1e-7)


def test_threads_change_neither_the_answer_nor_the_blas_setting():
    def failing(r2):
        raise KeyError

    with threadpool_limits(1):
        expected = ics.fit(LONG).scores
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(ics.fit, [LONG] * 12):
            assert_array_equal(result.scores, expected)
    with pytest.raises(KeyError):
        ics.weighted_scatter(failing)(LONG)
    assert threadpool_info() == before


def test_a_scatter_of_a_long_table_makes_no_copy_of_it():
    table = np.random.default_rng(0).random((500_000, 32), dtype=np.float32)
    with threadpool_limits(2):
        tracemalloc.start()
        ics.scatter("cov4")(table)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < table.nbytes / 5


def test_the_fobi_rotation_of_rows_that_are_not_white_diagonalizes_their_summed_cumulants():
    z = LONG[:500, :3] @ conditioned_matrix(3, 2)
    z -= z.mean(axis=0)
    S = z.T @ z / len(z)
    tensor = np.einsum("ni,nj,nk,nl->ijkl", z, z, z, z) / len(z)
    tensor -= sum(np.einsum(f"{pairing}->ijkl", S, S) for pairing in ("ij,kl", "ik,jl", "il,jk"))
    summed, rotation = np.einsum("iikl->kl", tensor), fobi_rotation(Rows(z))
    expected = np.diag(np.linalg.eigvalsh(summed)[::-1])
    assert_allclose(rotation @ summed @ rotation.T, expected, atol=1e-10)


def test_maps_of_rows_compose():
    rng, x = np.random.default_rng(0), LONG[:20]
    (A, B), (a, b, c) = rng.normal(size=(2, 5, 5)), rng.normal(size=(3, 5))
    found = Rows(x).about(c).mapped(A, a).mapped(B, b).to_array()
    assert_allclose(found, ((x - c - a) @ A.T - b) @ B.T, atol=1e-12)


@pytest.mark.parametrize("n", [999, 35_001, 300_007])
def test_runs_of_blocks_cover_every_row_once_and_in_order(n):
    visited = fold_blocks(lambda span: [*range(n)[span]], n, 200, list.__add__, threaded=True)
    assert visited == [*range(n)]


def test_a_singular_matrix_has_no_root_whichever_way_it_rounds():
    rng = np.random.default_rng(0)
    for factor in rng.normal(size=(100, 40, 39)):
        with pytest.raises(np.linalg.LinAlgError):
            roots(factor @ factor.T)
