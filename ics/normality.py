"""Tests of multivariate normality."""

from ics._inference.normality.report import (
    NormalityReport,
    henze_zirkler_test,
    kurtosis_test,
    mardia_kurtosis_test,
    mardia_skewness_test,
    report,
    skewness_test,
)
from ics._inference.null.hypothesis import HypothesisTest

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
