"""The tables that the estimators are given, as scikit-learn checks them."""

from typing import Any

from sklearn.utils.validation import check_is_fitted, validate_data

from ics._data.cells import split_mask
from ics._errors import DataError
from ics._numerics.linalg import Array
from ics._numerics.partitions import is_lazy


def in_memory(X: Any) -> Any:
    """Refuse what scikit-learn's check would gather whole, or strip of its mask."""
    if is_lazy(X):
        raise DataError(
            "scikit-learn needs its data in memory. Pass X.compute(), or give it as it is to "
            "ics.fit or ics.outliers."
        )
    if getattr(getattr(X, "schema", None), "pandas_metadata", None):
        # An Arrow table may store pandas' index as columns, which are no features.
        return X.to_pandas()
    if not hasattr(X, "columns") and split_mask(X)[1] is not None:
        raise DataError("The table has masked entries. Impute them, or drop their rows.")
    return X


def training_table(estimator: Any, X: Any) -> Any:
    """Check `X` and note its columns. A frame goes on as it is, so that the fit has its labels."""
    X = in_memory(X)
    values = validate_data(estimator, X, ensure_min_samples=2)
    return X if hasattr(estimator, "feature_names_in_") else values


def new_table(estimator: Any, X: Any) -> Array:
    check_is_fitted(estimator)
    return validate_data(estimator, in_memory(X), reset=False)
