"""Multivariate skewness and kurtosis."""

from ics._normality.moments import (
    mardia_kurtosis,
    mardia_skewness,
    mean3,
    mori_kurtosis,
    mori_skewness,
)

__all__ = ["mardia_kurtosis", "mardia_skewness", "mean3", "mori_kurtosis", "mori_skewness"]
