"""Tests of multivariate normality."""

from ics._inference.normality.report import (
    henze_zirkler_test,
    kurtosis_test,
    mardia_kurtosis_test,
    mardia_skewness_test,
    report,
    skewness_test,
)

__all__ = [
    "henze_zirkler_test",
    "kurtosis_test",
    "mardia_kurtosis_test",
    "mardia_skewness_test",
    "report",
    "skewness_test",
]
