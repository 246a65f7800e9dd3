"""Tests of multivariate normality."""

from ics._normality.causes.explain import Explanation, explain
from ics._normality.henze_zirkler import henze_zirkler_test
from ics._normality.kankainen import kurtosis_test, skewness_test
from ics._normality.mardia import mardia_kurtosis_test, mardia_skewness_test
from ics._normality.verdict import NormalityReport, report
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
