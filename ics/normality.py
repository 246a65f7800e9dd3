"""Tests of multivariate normality."""

from ics._normality.causes.explain import Explanation, explain
from ics._normality.columns import doornik_hansen_test, royston_test
from ics._normality.energy import energy_test
from ics._normality.henze_zirkler import henze_zirkler_test
from ics._normality.kankainen import kurtosis_test, skewness_test
from ics._normality.mardia import mardia_kurtosis_test, mardia_skewness_test
from ics._normality.omnibus import omnibus_test
from ics._normality.verdict import NormalityReport, report
from ics._null.hypothesis import HypothesisTest

__all__ = [
    "Explanation",
    "HypothesisTest",
    "NormalityReport",
    "doornik_hansen_test",
    "energy_test",
    "explain",
    "henze_zirkler_test",
    "kurtosis_test",
    "mardia_kurtosis_test",
    "mardia_skewness_test",
    "omnibus_test",
    "report",
    "royston_test",
    "skewness_test",
]
