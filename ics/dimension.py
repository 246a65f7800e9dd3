"""How many coordinates are not Gaussian, or carry a response."""

from ics._dimension.ladle import Ladle, ladle
from ics._dimension.non_gaussian import DimensionEstimate, asymptotic_test, bootstrap_test, estimate
from ics._dimension.supervised import sir_test
from ics._null.hypothesis import HypothesisTest

__all__ = [
    "DimensionEstimate",
    "HypothesisTest",
    "Ladle",
    "asymptotic_test",
    "bootstrap_test",
    "estimate",
    "ladle",
    "sir_test",
]
