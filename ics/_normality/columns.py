"""The tests of Royston and of Doornik and Hansen, which use the columns' own meaning."""

import math
from dataclasses import replace

import numpy as np

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import (
    CovariatesLike,
    Dims,
    NanPolicy,
    NullMethod,
    Ordered,
    Rank,
    Request,
    TableLike,
)
from ics._dimension.dagostino import skewness_z
from ics._distributions import log_chi2_tail
from ics._errors import DataError
from ics._linalg.dense import Array, Indices, nearest_orthogonal
from ics._normality import shapiro
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import HypothesisTest, asymptotic_result, simulated_result, with_context
from ics._null.tables import NullTables
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._rows.statistics import skewness_and_kurtosis

ROYSTON, DOORNIK_HANSEN = "Royston's test", "Doornik-Hansen test"
# The rows for which Royston fitted his approximation.
_ROYSTON_ROWS = range(12, 2001)
# A column that those before it determine, to within this share of its spread, adds nothing.
_DETERMINED = 1e-4


def independent_columns(white: WhiteSample, among: Indices, least: float = _DETERMINED) -> Indices:
    """Return these columns, which must vary, less each that those before it determine."""
    if white.rank == np.count_nonzero(white.spreads):
        return among
    kept: list[int] = []
    basis = np.empty((0, white.rank))
    for j in among:
        rest = white.inverse[j] / white.spreads[j]
        # Twice, so that the rounding of the first projection goes too.
        for _ in range(2):
            rest -= basis @ rest @ basis
        if len(kept) < white.rank and (size := np.linalg.norm(rest)) > least:
            kept.append(int(j))
            basis = np.vstack([basis, rest / size])
    return np.array(kept, np.intp)


def column_directions(white: WhiteSample) -> tuple[Array, Indices]:
    """Return the independent columns as unit directions among the whitened rows, and their places.

    If `rank` has cut directions off, the kept principal directions stand for the columns.
    """
    varying = np.flatnonzero(white.spreads)
    directions = white.inverse[varying] / white.spreads[varying, None]
    if white.rank == len(varying):
        return directions, varying
    if white.cut:
        return np.eye(white.rank), varying[:0]
    # Some column has twice this much of even the narrowest direction, so those kept span them all.
    least = np.linalg.norm(directions, -2) / 2 / len(varying)
    places = independent_columns(white, varying, min(_DETERMINED, least))
    return white.inverse[places] / white.spreads[places, None], places


def _mean_square(columns: Array) -> Array:
    """Return Royston's H over its degrees of freedom, for centred columns. It sorts them."""
    from scipy.special import log_ndtr, ndtri_exp

    n, squares = columns.shape[-1], columns * columns
    heavy = n * np.vecdot(squares, squares) > 3 * squares.sum(axis=-1) ** 2
    columns.sort(axis=-1)
    francia, wilk = (
        shapiro.fit_to(weights(n), columns)
        for weights in (shapiro.francia_weights, shapiro.wilk_weights)
    )
    scores = shapiro.normal_scores(np.where(heavy, francia, wilk), n)
    return np.asarray(np.square(ndtri_exp(log_ndtr(-scores) - math.log(2))).mean(axis=-1))


def _equivalent_df(directions: Array, n: int) -> float:
    """Return the number of independent columns that these correlated ones are worth."""
    p, size = len(directions), math.log(np.clip(n, _ROYSTON_ROWS[0], _ROYSTON_ROWS[-1]))
    r = np.minimum((directions @ directions.T)[np.triu_indices(p, 1)], 1)
    v = 0.21364 + 0.015124 * size**2 - 0.0018034 * size**3
    inflation = 1 + 2 / p * np.sum(r**5 * (1 - 0.715 * (1 - r) ** 0.715 / v))
    # The fitted terms are a little below 0 for middling correlations, and many of those add up.
    return float(p / inflation) if inflation > 0 else p


def royston(white: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by its columns' Shapiro-Wilk statistics."""
    n, p, (directions, _) = white.rows.n, white.rank, column_directions(white)
    if n < shapiro.LEAST_ROWS:
        raise DataError(f"{ROYSTON} needs {shapiro.LEAST_ROWS} rows, and there are {n}.")
    df = _equivalent_df(directions, n)
    found = float(_mean_square(directions @ white.rows.to_array().T))
    if calibration.uses_limit(white, False) and n in _ROYSTON_ROWS:
        return asymptotic_result(ROYSTON, df * found, log_chi2_tail(df * found, df), df)
    null = NullTables.like(white)
    root = null.columns(directions)
    simulated = calibration.run(
        (ROYSTON, root.tobytes()),
        lambda tables: _mean_square(root.astype(tables.dtype) @ tables),
        null,
        2 * table_cost(n, p) + 1000 * p,
        found,
    )
    return replace(simulated_result(ROYSTON, found, simulated), statistic=df * found)


def _sum_of_squares(skewness: Array, kurtosis: Array, n: int) -> Array:
    """Return Doornik and Hansen's statistic, from the columns' √b1 and b2."""
    first = skewness_z(skewness, n, "Add rows.")
    d = (n - 3) * (n + 1) * (n * n + 15 * n - 4)
    a = (n - 2) * (n + 5) * (n + 7) * (n * n + 27 * n - 70) / (6 * d)
    c = (n - 7) * (n + 5) * (n + 7) * (n * n + 2 * n - 5) / (6 * d)
    k = (n + 5) * (n + 7) * (n**3 + 37 * n * n + 11 * n - 313) / (12 * d)
    shape = a + skewness**2 * c
    root = np.cbrt(k * (kurtosis - 1 - skewness**2) / shape)
    return np.asarray((first**2 + 9 * shape * (root - 1 + 1 / (9 * shape)) ** 2).sum(axis=-1))


def _stack_sums_of_squares(tables: Array) -> Array:
    n, squares = tables.shape[-1], tables * tables
    third, fourth = (np.vecdot(squares, each).astype(np.float64) / n for each in (tables, squares))
    return _sum_of_squares(third, fourth, n)


def doornik_hansen(white: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by the skewness and the kurtosis of its decorrelated columns."""
    n, p, directions = white.rows.n, white.rank, column_directions(white)[0]
    # The symmetric root of the correlations is their directions' rotation to orthogonal ones.
    turn = nearest_orthogonal(directions) if len(directions) == p else np.eye(p)
    skewness, excess = skewness_and_kurtosis(turned := white.rows.mapped(turn))
    found = float(_sum_of_squares(skewness, excess + 3, n))
    if calibration.uses_limit(white, n >= 5000):
        return asymptotic_result(DOORNIK_HANSEN, found, log_chi2_tail(found, 2 * p), 2 * p)
    tables, cost = NullTables.like(white, turned), table_cost(n, p) + 200 * p
    simulated = calibration.run(DOORNIK_HANSEN, _stack_sums_of_squares, tables, cost, found)
    return simulated_result(DOORNIK_HANSEN, found, simulated)


def royston_test(
    X: TableLike,
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by Royston's H, which combines the columns' Shapiro-Wilk tests.

    It is free of the columns' units but not affine invariant, and cannot see what every single
    column hides. "auto" always simulates. "asymptotic" is the published χ² approximation, which
    rejects too often. Outside its range of 12 to 2,000 rows, that simulates too. The options are
    those of `skewness_test`.

    See Also
    --------
    ics.normality.omnibus_test : Looks at the columns, and at much else.

    Notes
    -----
    A column's W is Shapiro and Francia's if its kurtosis exceeds 3. With p_j its p-value,
    H = e · mean(Φ⁻¹(p_j / 2)²), where the degrees of freedom e allow for the correlations.

    References
    ----------
    .. [1] Royston (1992).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    needs = Needs(gatherer=ROYSTON, draws=calibration.draws)
    white = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered), needs
    )
    return with_context(royston(white, calibration), white)


def doornik_hansen_test(
    X: TableLike,
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by the skewness and the kurtosis of the decorrelated columns.

    It is free of the columns' units and order, but not affine invariant. It needs 8 rows. The
    options are those of `skewness_test`.

    See Also
    --------
    ics.normality.omnibus_test : The test to call if you call one.

    Notes
    -----
    The standardized columns are whitened by the symmetric root of their correlation matrix. Each
    one's skewness and kurtosis become standard normal scores, whose 2p squares sum to about χ²_2p.

    References
    ----------
    .. [1] Doornik and Hansen (2008).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    white = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        Needs(draws=calibration.draws),
    )
    return with_context(doornik_hansen(white, calibration), white)
