"""How many coordinates are not Gaussian."""

from ics._inference.dimension.gaussian_rest import asymptotic_test, bootstrap_test, estimate
from ics._inference.dimension.ladle import ladle

__all__ = ["asymptotic_test", "bootstrap_test", "estimate", "ladle"]
