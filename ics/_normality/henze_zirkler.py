"""The statistic of Henze and Zirkler (1990), and its lognormal approximation.

The pairs i = j add exactly 1 to the statistic, and with many columns all else would round away
beside it. So the work here is on the excess over 1.
"""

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
from ics._distributions import log_normal_tail
from ics._errors import DataError
from ics._linalg.dense import Array
from ics._normality.near_pairs import log_near_pairs_tail
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import (
    HypothesisTest,
    asymptotic_result,
    simulated_result,
    with_context,
)
from ics._null.table_sums import standard_rows
from ics._null.tables import NullTables
from ics._rows.pairs import pair_weight_sum
from ics._rows.progress import Progress, watching
from ics._rows.simulation import Seed

MOST_ROWS = 300_000
NAME = "Henze-Zirkler test"

# Past this many rows, "auto" would spend many minutes on even the shortest simulation.
_MOST_SIMULATED_ROWS = 20_000
# Up to here a typical pair's weight, about exp(−b p), is well within single precision's range.
_MOST_SINGLE_COLUMNS = 50
# Where the two approximate distributions were seen to hold their level.
_LEAST_LIMIT_ROWS, _MOST_LOGNORMAL_COLUMNS, _MOST_NEAR_PAIRS_COLUMNS = 2000, 20, 100


def check_size(n: int, p: int) -> None:
    """Refuse a table with too many pairs of rows."""
    if n > MOST_ROWS:
        raise DataError(
            f"The Henze-Zirkler test visits every pair of rows, and takes at most {MOST_ROWS:,} "
            f"rows, not {n:,}. Test a random sample of them, or use one of the moment tests."
        )


def _smoothing(n: int, p: int) -> float:
    return ((2 * p + 1) * n / 4) ** (2 / (p + 4)) / 2


def _excess(pair_sum: Array | float, radii: Array, p: int) -> Array:
    n = radii.shape[-1]
    b = _smoothing(n, p)
    singles = np.exp(-b / (2 * (1 + b)) * radii).sum(axis=-1)
    return 2 * pair_sum / n - 2 * (1 + b) ** (-p / 2) * singles + n * (1 + 2 * b) ** (-p / 2)


def stack_excess(tables: Array) -> Array:
    """Return the statistic, less 1, of each whitened table.

    Its rounding, in single precision, is far below the error of any simulation.
    """
    _, p, n = tables.shape
    b, radii = _smoothing(n, p), table_sums.squared_radii(tables).astype(np.float64)
    # With two more columns, one product gives the exponent −b ‖z_i − z_j‖² / 2.
    halves = -radii[:, None] / 2
    ones = np.ones_like(halves)
    precision = np.float32 if p <= _MOST_SINGLE_COLUMNS else np.float64
    left = np.concatenate([tables, halves, ones], axis=1, dtype=precision)
    right = (b * np.concatenate([tables, ones, halves], axis=1)).astype(precision)
    return _excess(table_sums.product_sum(left, right, lambda x: np.exp(x, out=x)), radii, p)


def _observed_excess(whitening: WhiteSample) -> float:
    rows = standard_rows(whitening).to_array()
    rate = -_smoothing(*rows.shape) / 2
    pair_sum = pair_weight_sum(rows, lambda d2: np.exp(np.multiply(d2, rate, out=d2), out=d2))
    return float(_excess(pair_sum, table_sums.squared_radii(rows.T), whitening.rank))


def _limit_moments(b: float, p: int) -> tuple[float, float]:
    """Return how far the limit's mean is below 1, and its variance."""
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    deficit = a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-p / 2)
        + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    )
    return deficit, variance


def near_pairs_tail(excess: float, n: int, p: int) -> float:
    """Return the log p-value from the distribution that holds in many columns."""
    b = _smoothing(n, p)
    share = _limit_moments(b, p)[1] / (2 * (1 + 4 * b) ** (-p / 2))
    return log_near_pairs_tail(excess, n, p, b, share)


def log_lognormal_tail(excess: float, n: int, p: int) -> float:
    """Return the log p-value from the lognormal distribution with the limit's mean and variance."""
    deficit, variance = _limit_moments(_smoothing(n, p), p)
    if variance <= 0:
        raise DataError(
            f"With {p:,} columns the variance of the Henze-Zirkler statistic underflows. "
            "Keep fewer directions with rank=."
        )
    spread = math.log1p(variance / (1 - deficit) ** 2)
    centre = math.log1p(-deficit) - spread / 2
    return log_normal_tail((math.log1p(excess) - centre) / math.sqrt(spread))


def _limit_serves(n: int, p: int) -> bool:
    return (n >= _LEAST_LIMIT_ROWS and p <= _MOST_LOGNORMAL_COLUMNS) or n > _MOST_SIMULATED_ROWS


def _near_pairs_serve(n: int, p: int, calibration: Calibration) -> bool:
    unasked = calibration.method == "auto" and calibration.n_simulations is None
    return unasked and n >= max(_LEAST_LIMIT_ROWS, 20 * p) and p <= _MOST_NEAR_PAIRS_COLUMNS


def henze_zirkler(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table."""
    n, p = whitening.rows.n, whitening.rank
    if n > _MOST_SIMULATED_ROWS and calibration.method == "auto" and not whitening.independent:
        case = "For a time series" if whitening.series else "With these covariates"
        raise DataError(
            f"{case} the Henze-Zirkler test must simulate, and so takes at most "
            f"{_MOST_SIMULATED_ROWS:,} rows, not {n:,}. Use omnibus_test."
        )
    with watching(NAME, calibration.progress), whitening.rows.between_passes():
        excess = _observed_excess(whitening)
    if calibration.uses_limit(whitening, _limit_serves(n, p)):
        return asymptotic_result(NAME, 1 + excess, log_lognormal_tail(excess, n, p))
    if whitening.independent and _near_pairs_serve(n, p, calibration):
        return asymptotic_result(NAME, 1 + excess, near_pairs_tail(excess, n, p))
    cost = table_cost(n, p) + n * n * (1 + p / 50)
    simulated = calibration.run(NAME, stack_excess, NullTables.like(whitening), cost, excess)
    return replace(simulated_result(NAME, excess, simulated), statistic=1 + excess)


def henze_zirkler_test(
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
    """Test normality by the Henze-Zirkler test, which can see a departure of any kind.

    The statistic is n times a weighted squared distance from the normal distribution's
    characteristic function. Its asymptotic form is a lognormal approximation, or under "auto" a
    compound Poisson one for 21 to 100 columns and up to 20,000 rows. Time grows with n² and memory
    with n, and over 300,000 rows are refused. The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : Several tests, with one verdict.

    References
    ----------
    .. [1] Henze and Zirkler (1990).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    gatherer = f"The {NAME}"
    whitening = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        Needs(draws=calibration.draws, gatherer=gatherer, check_size=check_size),
    )
    return with_context(henze_zirkler(whitening, calibration), whitening)
