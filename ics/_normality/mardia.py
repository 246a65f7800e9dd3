"""Mardia's two tests (1970)."""

import math

from ics._data.rank import WhiteSample
from ics._normality.moments import b1, row_mean, simulated_moment, stack_b1
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import HypothesisTest, asymptotic_result, simulated_result
from ics._null.tails import log_chi2_tail, log_normal_tail


def mardia_skewness(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by b1."""
    name, n, p = "Mardia's skewness test", whitening.rows.n, whitening.rank
    statistic = b1(whitening)
    # The limit misses the mean by about p^1.5 / n standard deviations, and the variance by p / n.
    if calibration.uses_limit(n >= 2000 + 100 * p + 25 * p**1.5):
        df = p * (p + 1) * (p + 2) // 6
        return asymptotic_result(name, statistic, log_chi2_tail(n * statistic / 6, df), df)
    cost = table_cost(n, p) + n * min(n, p * p) * (0.7 + p / 40)
    return simulated_result(
        name, statistic, calibration.run(name, stack_b1, (n, p), cost, statistic)
    )


def mardia_kurtosis(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test a whitened table by b2, on both sides."""
    name, n, p = "Mardia's kurtosis test", whitening.rows.n, whitening.rank
    statistic = float(row_mean(whitening, table_sums.fourth_power_sum))
    # The limit misses the mean by p / √(2n) standard deviations.
    if calibration.uses_limit(n >= 2000 + 15 * p * p):
        z = (statistic - p * (p + 2)) / math.sqrt(8 * p * (p + 2) / n)
        return asymptotic_result(name, statistic, min(0.0, math.log(2) + log_normal_tail(abs(z))))
    simulated = simulated_moment(2, statistic, n, p, calibration, two_sided=True)
    return simulated_result(name, statistic, simulated, two_sided=True)
