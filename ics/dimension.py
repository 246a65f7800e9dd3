"""How many coordinates are not Gaussian."""

from ics._inference.dimension import asymptotic_test, bootstrap_test, estimate
from ics._inference.ladle import ladle

__all__ = ["asymptotic_test", "bootstrap_test", "estimate", "ladle"]
