"""How many coordinates are not Gaussian, or carry a response."""

from ics._inference.dimension.gaussian_rest import (
    DimensionEstimate,
    asymptotic_test,
    bootstrap_test,
    estimate,
)
from ics._inference.dimension.ladle import Ladle, ladle
from ics._inference.dimension.supervised import sir_test
from ics._inference.null.hypothesis import HypothesisTest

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
