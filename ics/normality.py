"""Tests of multivariate normality."""

from ics._normality.report import (
    NormalityReport,
    henze_zirkler_test,
    kurtosis_test,
    mardia_kurtosis_test,
    mardia_skewness_test,
    report,
    skewness_test,
)
from ics._null.hypothesis import HypothesisTest

__all__ = [
    "HypothesisTest",
    "NormalityReport",
    "henze_zirkler_test",
    "kurtosis_test",
    "mardia_kurtosis_test",
    "mardia_skewness_test",
    "report",
    "skewness_test",
]
