"""The tables that the estimators are given, as scikit-learn checks them."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from ics._errors import DataError
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array


def in_memory(X: Any) -> Any:
    """Refuse what scikit-learn's check would gather whole, or strip of its mask."""
    if is_chunked(X) or is_chunked(getattr(X, "data", None)):
        raise DataError(
            "scikit-learn needs its data in memory. Pass X.compute(), or give the Dask array to "
            "ics.fit or ics.outliers."
        )
    if np.ma.is_masked(X):
        raise DataError("The table has masked entries. Impute them, or drop their rows.")
    return X


def training_table(estimator: Any, X: Any) -> Any:
    """Check `X` and note its columns. A frame goes on as it is, so that the fit has its labels."""
    values = validate_data(estimator, in_memory(X), ensure_min_samples=2)
    return X if hasattr(estimator, "feature_names_in_") else values


def new_table(estimator: Any, X: Any) -> Array:
    check_is_fitted(estimator)
    return validate_data(estimator, in_memory(X), reset=False)
