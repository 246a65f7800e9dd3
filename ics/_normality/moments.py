"""Multivariate skewness and kurtosis."""

from typing import Any

import numpy as np

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import Dims, NanPolicy, Rank, Request, TableLike
from ics._linalg.dense import Array, squared_norms
from ics._missing.stage import NORMAL
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.normal_fits import cov4_factor
from ics._null.table_sums import row_mean, standard_rows
from ics._null.tables import NullTables

# A χ² variable lies below this with a chance of under 1 in 10,000.
_ROUNDING = 1e-8


def moment_statistics(tables: Array) -> Array:
    """Return the statistics of skewness, of kurtosis and Mardia's b2, for each whitened table.

    They cost less than the table itself, so all three are computed whichever is wanted.
    """
    n = tables.shape[-1]
    fourth = table_sums.kurtosis_sum(tables).astype(np.float64) / n
    third = table_sums.skewness_sum(tables).astype(np.float64) / n
    b2 = np.trace(fourth, axis1=1, axis2=2)
    return np.column_stack([skewness_statistic(third, n), kurtosis_statistic(fourth, n), b2])


def without_rounding(statistic: Any) -> Array:
    """Return 0 for a statistic of χ² size that is only rounding, which must not decide its rank.

    Symmetry makes such: the residuals of pairs have no skewness.
    """
    return np.where(statistic < _ROUNDING, 0, statistic)


def skewness_statistic(third: Array, n: int) -> Array:
    """Return (n − 1) ‖G‖² / (2(p + 2)), for Móri's skewness G = mean(‖z‖² z)."""
    return without_rounding((n - 1) * squared_norms(third) / (2 * (third.shape[-1] + 2)))


def kurtosis_statistic(fourth: Array, n: int) -> Array:
    """Return n Σ(λ − 1)² over the eigenvalues of cov⁻¹ cov4, for mean(‖z‖² z zᵀ)."""
    p = fourth.shape[-1]
    return n * np.square(fourth * n * cov4_factor(n, p) - np.eye(p)).sum(axis=(-2, -1))


def simulated_moment(
    column: int,
    observed: float,
    white: WhiteSample,
    calibration: Calibration,
    two_sided: bool = False,
) -> Array:
    """Return one of the `moment_statistics` of normal tables."""
    tables, cost = NullTables.like(white), table_cost(white.rows.n, white.rank)
    return calibration.run("moments", moment_statistics, tables, cost, observed, column, two_sided)


def tensor_is_cheaper(n: int, p: int) -> bool:
    """Whether Mardia's skewness costs less from the third moments than from all pairs of rows."""
    return p * p < n


def limit_of_b1_holds(n: int, p: int) -> bool:
    """Whether Mardia's skewness of so many normal rows is near enough to its χ² limit."""
    # The limit misses the mean by about p^1.5 / n standard deviations, and the variance by p / n.
    return bool(n >= 2000 + 100 * p + 25 * p**1.5)


def stack_b1(tables: Array) -> Array:
    """Return Mardia's skewness of each whitened table."""
    p, n = tables.shape[-2:]
    if tensor_is_cheaper(n, p):
        return without_rounding(squared_norms(table_sums.third_moment_sums(tables)) / n) / n
    pairs = table_sums.product_sum(tables, tables, lambda x: np.multiply(x, x * x, out=x))
    radii = table_sums.squared_radii(tables)
    return without_rounding((2 * pairs + np.vecdot(radii * radii, radii)) / n) / n


def b1(whitening: WhiteSample) -> float:
    """Return Mardia's skewness of the caller's table."""
    if tensor_is_cheaper(whitening.rows.n, whitening.rank) or whitening.rows.lazy:
        n, third = whitening.rows.n, row_mean(whitening, table_sums.third_moment_sums)
        return float(without_rounding(n * squared_norms(third)) / n)
    return float(stack_b1(standard_rows(whitening).to_array().T))


def _symmetric_axes(whitening: WhiteSample) -> Array:
    """Return the rotation from our whitened rows to those whitened by the symmetric root."""
    from scipy.linalg.lapack import dgejsv

    root = whitening.inverse / np.abs(whitening.inverse).max()
    # An ordinary SVD would lose the columns whose units are far below the others'.
    _, left, right, _, _, failed = dgejsv(root, joba=2, jobu=0, jobv=0, jobr=0, jobp=1)
    if failed:
        left, _, transposed = np.linalg.svd(root, full_matrices=False)
        right = transposed.T
    return left @ right.T


def mardia_skewness(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> float:
    """Return Mardia's skewness b1, which is near 0 for symmetric data.

    It is the mean of (z_iᵀ z_j)³ over all i and j. Here z is a row after whitening, so that the
    rows have mean 0 and covariance I (with divisor n). The options are those of `ics.fit`.

    See Also
    --------
    ics.normality.mardia_skewness_test : Its p-value.
    ics.moments.mori_skewness : Skewness as a vector.

    References
    ----------
    .. [1] Mardia (1970).

    Examples
    --------
    >>> import ics
    >>> round(ics.moments.mardia_skewness([0, 0, 0, 1]), 4)
    1.3333
    """
    return b1(prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL)))


def mardia_kurtosis(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> float:
    """Return Mardia's kurtosis b2, which is about p(p + 2) for normal rows in p columns.

    It is the mean of ‖z‖⁴. Here z is a row after whitening, so that the rows have mean 0 and
    covariance I (with divisor n). The options are those of `ics.fit`.

    See Also
    --------
    ics.normality.mardia_kurtosis_test : Its p-value.
    ics.moments.mori_kurtosis : Kurtosis as a matrix.

    References
    ----------
    .. [1] Mardia (1970).
    """
    return float(
        row_mean(
            prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL)),
            table_sums.fourth_power_sum,
        )
    )


def mori_skewness(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> Array:
    """Return Móri's skewness vector, mean(‖z‖² z), which is 0 for symmetric data.

    The rows z are whitened by the symmetric root of the covariance with divisor n, so only the
    vector's length is affine invariant. The options are those of `ics.fit`.

    See Also
    --------
    ics.moments.mardia_skewness : Skewness as one number.
    ics.normality.skewness_test : Tests whether it is 0.

    References
    ----------
    .. [1] Móri, Rohatgi and Székely (1993).
    """
    whitening = prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL))
    skewness = _symmetric_axes(whitening) @ row_mean(whitening, table_sums.skewness_sum)
    return whitening.sample.per_column(skewness, np.nan)


def mori_kurtosis(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> Array:
    """Return Móri's kurtosis matrix, mean(‖z‖² z zᵀ) − (p + 2) I.

    The rows z are whitened as in `mori_skewness`, so only the eigenvalues are affine invariant.
    With dependent columns p is the rank, and the matrix is zero outside the data's span.

    See Also
    --------
    ics.moments.mardia_kurtosis : Kurtosis as one number.

    References
    ----------
    .. [1] Móri, Rohatgi and Székely (1993).
    """
    whitening = prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL))
    p, axes = whitening.rank, _symmetric_axes(whitening)
    excess = axes @ (row_mean(whitening, table_sums.kurtosis_sum) - (p + 2) * np.eye(p)) @ axes.T
    return whitening.sample.per_column_pair((excess + excess.T) / 2)


def whitened_mean3(whitening: WhiteSample) -> Array:
    """Return the location of third moments, in the coordinates of `whitening`."""
    n = whitening.rows.n
    return row_mean(whitening, table_sums.skewness_sum) * np.sqrt((n - 1) / n) / whitening.rank


def mean3(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> Array:
    """Return a mean in which far rows weigh more: the location of third moments.

    It is mean(r² x) / p, where r² is the squared Mahalanobis distance of the row x. It is affine
    equivariant, and equals the mean for symmetric data. The options are those of `ics.fit`.

    See Also
    --------
    ics.normality.skewness_test : Compares it with the mean.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.

    Examples
    --------
    >>> import ics
    >>> ics.moments.mean3([0, 0, 0, 1])
    array([0.75])
    """
    whitening = prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL))
    return whitening.sample.per_column(
        whitening.mean + whitening.inverse @ whitened_mean3(whitening), np.nan
    )
