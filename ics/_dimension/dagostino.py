"""D'Agostino's test of skewness (1970), which picks coordinates."""

import numpy as np

from ics._errors import DataError
from ics._linalg.dense import Array

_LEAST_ROWS = 8
# In the search for outliers, the j-th coordinate is tested at this level over j, as published.
COMPONENT_LEVEL = 0.05


def skewness_z(skewness: Array, n: int, way_out: str) -> Array:
    """Return the absolute skewness of columns of n rows, transformed to the standard normal scale.

    These order the columns as their p-values do, but never underflow.
    """
    if n < _LEAST_ROWS:
        raise DataError(
            f"D'Agostino's skewness test needs {_LEAST_ROWS} rows, and there are {n}. {way_out}"
        )
    standardized = np.abs(skewness) * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    beta = 3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w2 = np.sqrt(2 * (beta - 1)) - 1
    return np.arcsinh(standardized * np.sqrt((w2 - 1) / 2)) / np.sqrt(np.log(w2) / 2)


def critical_values(level: float, steps: int) -> Array:
    """Return the z beyond which the two-sided test rejects at level / j, for each step j."""
    from scipy.special import ndtri

    return -ndtri(level / (2 * np.arange(1, steps + 1)))
