"""Tests of multivariate normality."""

from ics._causes.explain import Explanation, explain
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
    "Explanation",
    "HypothesisTest",
    "NormalityReport",
    "explain",
    "henze_zirkler_test",
    "kurtosis_test",
    "mardia_kurtosis_test",
    "mardia_skewness_test",
    "report",
    "skewness_test",
]
