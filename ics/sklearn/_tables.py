"""The tables that the estimators are given, as scikit-learn checks them."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted, validate_data

from ics._data.cells import split_mask, unmasked
from ics._data.containers import Layout
from ics._data.labels import Labels, Names
from ics._data.row_values import one_per_row
from ics._errors import DataError, require_choice
from ics._linalg.dense import Array
from ics._missing.policy import find_missing
from ics._rows.dask_frames import is_lazy

EstimatorNanPolicy: TypeAlias = Literal["raise", "fill"]


class Estimator:
    """What all the estimators share."""

    # For earlier releases' pickles, which lack these.
    keep_rows = True
    nan_policy: EstimatorNanPolicy = "raise"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.allow_nan = _imputes(self)
        return tags


def _imputes(estimator: Any) -> bool:
    return isinstance(estimator.nan_policy, str) and estimator.nan_policy == "fill"


def in_memory(X: Any, imputes: bool = False) -> Any:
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
        if imputes:
            return unmasked(X)
        raise DataError(
            'The table has masked entries. Impute them, drop their rows, or set nan_policy="fill".'
        )
    return X


def training_table(estimator: Any, X: Any) -> Any:
    """Check `X` and note its columns. A frame goes on as it is, so that the fit has its labels."""
    require_choice("nan_policy", estimator.nan_policy, ("raise", "fill"))
    X = in_memory(X, _imputes(estimator))
    values = validate_data(estimator, X, ensure_min_samples=2, ensure_all_finite=False)
    require_finite(values, X, _imputes(estimator))
    return X if hasattr(estimator, "feature_names_in_") else values


def new_table(estimator: Any, X: Any) -> Array:
    check_is_fitted(estimator)
    X = in_memory(X, _imputes(estimator))
    values = validate_data(estimator, X, reset=False, ensure_all_finite=False)
    require_finite(values, X, _imputes(estimator))
    return values


def require_finite(values: Array, X: Any, imputes: bool = False) -> None:
    """Refuse infinity, and NaN unless it `imputes`, with advice that suits an estimator."""
    n, p = values.shape
    scan = find_missing(values)
    if cell := scan.first_infinite or (None if imputes else scan.first_missing):
        columns = Names(p, tuple(X.columns)) if hasattr(X, "dtypes") else Labels(p)
        where = Layout("array", Labels(n), columns).locate(*cell)
        if scan.first_infinite:
            raise DataError(f"The table holds infinity, first at {where}. Correct it.")
        raise DataError(
            f"The table has a missing value (NaN), first at {where}. Drop the incomplete rows, "
            'or set nan_policy="fill".'
        )


def by_position(given: Any, n: int, name: str) -> NDArray[Any]:
    """Return a value for each of n rows as an array. scikit-learn pays no heed to labels."""
    values, lacking = one_per_row(given, Labels(n), name)
    if lacking.any():
        raise DataError(
            f"{name} has a missing value (NaN), first at row {lacking.argmax()} (counting from 0). "
            "Impute it, or drop that row."
        )
    return values
