"""The tables that the estimators are given, as scikit-learn checks them."""

from typing import Any

from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted, validate_data

from ics._data.cells import split_mask
from ics._data.containers import Layout
from ics._data.labels import Labels, Names
from ics._data.missing import find_gaps
from ics._data.row_values import one_per_row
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
    values = validate_data(estimator, X, ensure_min_samples=2, ensure_all_finite=False)
    require_finite(values, X)
    return X if hasattr(estimator, "feature_names_in_") else values


def new_table(estimator: Any, X: Any) -> Array:
    check_is_fitted(estimator)
    X = in_memory(X)
    values = validate_data(estimator, X, reset=False, ensure_all_finite=False)
    require_finite(values, X)
    return values


def require_finite(values: Array, X: Any) -> None:
    """Refuse NaN and infinity among the `values` of `X`, with advice that suits an estimator."""
    n, p = values.shape
    gaps = find_gaps(values)
    if cell := gaps.first_infinite or gaps.first_missing:
        columns = Names(p, tuple(X.columns)) if hasattr(X, "dtypes") else Labels(p)
        where = Layout("array", Labels(n), columns).locate(*cell)
        if gaps.first_infinite:
            raise DataError(f"The table holds infinity, first at {where}. Correct it.")
        raise DataError(
            f"The table has a missing value (NaN), first at {where}. Drop the incomplete rows, "
            "or fill them in first, as sklearn.impute.SimpleImputer does."
        )


def by_position(given: Any, n: int, name: str) -> NDArray[Any]:
    """Return a value for each of n rows as an array. scikit-learn pays no heed to labels."""
    values, lacking = one_per_row(given, Labels(n), name)
    if lacking.any():
        raise DataError(
            f"{name} has a missing value (NaN), first at row {lacking.argmax()} (counting from 0). "
            "Fill it in, or drop that row."
        )
    return values
