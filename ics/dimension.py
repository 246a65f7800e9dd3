"""How many coordinates are not Gaussian, or carry a response."""

from ics._inference.dimension.gaussian_rest import asymptotic_test, bootstrap_test, estimate
from ics._inference.dimension.ladle import ladle
from ics._inference.dimension.supervised import sir_test

__all__ = ["asymptotic_test", "bootstrap_test", "estimate", "ladle", "sir_test"]
