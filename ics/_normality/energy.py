"""The energy test (Székely and Rizzo 2005)."""

import math
from functools import partial
from typing import Any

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
from ics._errors import DataError
from ics._linalg.dense import Array, squared_norms
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import HypothesisTest, simulated_result, with_context
from ics._null.tables import NullTables
from ics._rows.pairs import pair_weight_sum
from ics._rows.progress import Progress, watching
from ics._rows.simulation import Seed

NAME = "Energy test"
# Every simulated table has all its pairs summed. At this height the fewest take half a minute.
MOST_ROWS = 20_000
# No simulated row lies farther than this beyond √p. Up to there, a polynomial of this degree gives
# the mean distance to nine digits.
_REACH, _DEGREE = 9, 40
# The trapezoid rule on these logarithms of t gives that integral to ten digits.
_LOG_STEP = 0.4
_LOG_NODES = np.arange(-70, 55, _LOG_STEP)


def _check_size(n: int, p: int) -> None:
    if n > MOST_ROWS:
        raise DataError(
            f"The energy test simulates every pair of rows, and takes at most {MOST_ROWS:,} rows, "
            f"not {n:,}. Test a random sample of them, or use omnibus_test."
        )


def _mean_distance(p: int, radii: Any) -> Array:
    """Return E ‖z − Z‖ for points z at these distances from 0, and a standard normal Z.

    That is a multiple of ₁F₁(−½; p/2; −‖z‖²/2), which SciPy loses in many columns. So this takes
    √q = ∫ (1 − exp(−tq)) t^(−3/2) dt / 2√π, whose mean is known for a noncentral χ² variable q.
    """
    t = np.exp(_LOG_NODES)
    logs = -p / 2 * np.log1p(2 * t) - np.multiply.outer(np.square(radii), t / (1 + 2 * t))
    return np.asarray(-np.expm1(logs) @ t**-0.5 * _LOG_STEP / (2 * math.sqrt(math.pi)))


def _statistic(to_normal: Array, pair_sum: Array | float, p: int) -> Array:
    """Return the statistic, from each row's E ‖z − Z‖ and from Σ ‖z_i − z_j‖ over i < j."""
    n = to_normal.shape[-1]
    return 2 * to_normal.sum(axis=-1) - n * math.sqrt(2) * _mean_distance(p, 0.0) - 2 * pair_sum / n


def _stack_statistic(mean_distance: Any, tables: Array) -> Array:
    _, p, n = tables.shape
    tables = tables * math.sqrt((n - 1) / n)
    radii = table_sums.squared_radii(tables)[:, None]
    # With two more columns, one product gives ‖z_i − z_j‖².
    left = np.concatenate([tables, radii, np.ones_like(radii)], axis=1)
    right = np.concatenate([-2 * tables, np.ones_like(radii), radii], axis=1)
    pair_sums = table_sums.product_sum(left, right, _roots)
    return _statistic(mean_distance(np.sqrt(radii[:, 0], dtype=np.float64)), pair_sums, p)


def _roots(squares: Array) -> Array:
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def energy(white: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table."""
    rows, (n, p) = white.rows.to_array(), (white.rows.n, white.rank)
    with watching(NAME, calibration.progress), white.rows.between_passes():
        to_normal = _mean_distance(p, np.sqrt(squared_norms(rows)))
        found = float(_statistic(to_normal, pair_weight_sum(rows, _roots), p))
    # The integral would take longer than the pairs.
    domain = [max(math.sqrt(p) - _REACH, 0), math.sqrt(p) + _REACH]
    quick = np.polynomial.Chebyshev.interpolate(partial(_mean_distance, p), _DEGREE, domain)
    cost = table_cost(n, p) + n * n * (1 + p / 50)
    statistic = partial(_stack_statistic, quick)
    simulated = calibration.run(NAME, statistic, NullTables.like(white), cost, found)
    return simulated_result(NAME, found, simulated)


def energy_test(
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
    """Test normality by the energy distance, which can see a departure of any kind.

    It is affine invariant. Its p-value is always simulated, in a time that grows with n², and over
    20,000 rows are refused. The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.omnibus_test : The test to call if you call one.

    Notes
    -----
    For rows z that are whitened with divisor n − 1, and independent standard normal Z and Z′, the
    statistic is n (2 mean E‖z_i − Z‖ − E‖Z − Z′‖ − mean ‖z_i − z_j‖).

    References
    ----------
    .. [1] Székely and Rizzo (2005).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress).simulating(NAME)
    needs = Needs(gatherer="The energy test", check_size=_check_size, draws=calibration.draws)
    white = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered), needs
    )
    return with_context(energy(white, calibration), white)
