"""Mardia's two tests (1970)."""

import math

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
from ics._distributions import log_chi2_tail, log_normal_tail
from ics._normality.moments import b1, limit_of_b1_holds, simulated_moment, stack_b1
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import (
    HypothesisTest,
    asymptotic_result,
    simulated_result,
    with_context,
)
from ics._null.table_sums import row_mean
from ics._null.tables import NullTables
from ics._rows.progress import Progress
from ics._rows.simulation import Seed


def mardia_skewness(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by b1."""
    name, n, p = "Mardia's skewness test", whitening.rows.n, whitening.rank
    statistic = b1(whitening)
    if calibration.uses_limit(whitening, limit_of_b1_holds(n, p)):
        df = p * (p + 1) * (p + 2) // 6
        return asymptotic_result(name, statistic, log_chi2_tail(n * statistic / 6, df), df)
    cost = table_cost(n, p) + n * min(n, p * p) * (0.7 + p / 40)
    return simulated_result(
        name,
        statistic,
        calibration.run(name, stack_b1, NullTables.like(whitening), cost, statistic),
    )


def mardia_kurtosis(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by b2, on both sides."""
    name, n, p = "Mardia's kurtosis test", whitening.rows.n, whitening.rank
    statistic = float(row_mean(whitening, table_sums.fourth_power_sum))
    # The limit misses the mean by p / √(2n) standard deviations.
    if calibration.uses_limit(whitening, n >= 2000 + 15 * p * p):
        z = (statistic - p * (p + 2)) / math.sqrt(8 * p * (p + 2) / n)
        return asymptotic_result(name, statistic, min(0.0, math.log(2) + log_normal_tail(abs(z))))
    simulated = simulated_moment(2, statistic, whitening, calibration, two_sided=True)
    return simulated_result(name, statistic, simulated, two_sided=True)


def mardia_skewness_test(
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
    """Test normality by Mardia's skewness.

    The statistic is b1, and n b1 / 6 tends to χ² with p(p + 1)(p + 2)/6 degrees of freedom.
    The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : Several tests, with one verdict.
    ics.moments.mardia_skewness : The statistic b1.

    References
    ----------
    .. [1] Mardia (1970).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    whitening = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        Needs(draws=calibration.draws),
    )
    return with_context(mardia_skewness(whitening, calibration), whitening)


def mardia_kurtosis_test(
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
    """Test normality by Mardia's kurtosis, against both light and heavy tails.

    The statistic is b2, which tends to the normal distribution with mean p(p + 2) and variance
    8p(p + 2)/n. The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : Several tests, with one verdict.
    ics.moments.mardia_kurtosis : The statistic b2.

    References
    ----------
    .. [1] Mardia (1970).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    whitening = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        Needs(draws=calibration.draws),
    )
    return with_context(mardia_kurtosis(whitening, calibration), whitening)
