"""Matrices that the caller has computed, and other libraries' estimators, as scatters."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._data.sample import Sample
from ics._errors import ScatterError
from ics._linalg.dense import Array
from ics._records import Record
from ics._rows.rows import Rows
from ics._scatters.estimate import Estimate, checked_estimate
from ics._scatters.scatter import Scatter


@dataclass(frozen=True, eq=False)
class Given(Record, kind="given_matrix", in_files=False):
    """A scatter function that returns the same matrix, or family, whatever the rows."""

    matrix: Array

    def __call__(self, rows: Rows) -> Array:
        return self.matrix

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Given) and np.array_equal(self.matrix, other.matrix)


def given_scatter(matrix: Any) -> Scatter:
    """Return a NumPy array as a scatter. Nothing is known of it, so it is in the table's units."""
    if matrix.ndim not in (2, 3) or matrix.dtype.kind not in "biuf":
        raise ScatterError(
            "A scatter that is given as an array must be a real p x p matrix, or K x p x p for a "
            f"family, not {matrix.dtype} of shape {matrix.shape}."
        )
    family, values = matrix.ndim == 3, np.ma.filled(matrix.astype(float), np.nan)
    name = f"{len(matrix)} given matrices" if family else "a given matrix"
    traits = {"weights": True, "location_free": True, "blocks": True}
    return Scatter(name, Given(np.array(values)), family=family, **traits)  # type: ignore[arg-type]


def is_given(scatter: Scatter) -> bool:
    """Whether the scatter is a fixed matrix, which other rows cannot give anew."""
    return isinstance(scatter.function, Given)


def for_columns(scatter: Scatter, sample: Sample) -> Scatter:
    """Return a given matrix for the columns that the sample uses, or refuse it."""
    if not isinstance(scatter.function, Given):
        return scatter
    matrix, used = scatter.function.matrix, sample.used_columns
    if matrix.shape[-2:] != (len(used), len(used)):
        raise ScatterError(
            f"The given scatter has shape {matrix.shape}, but the table has {len(used)} columns. "
            f"It must be {len(used)} x {len(used)}."
        )
    matrix = checked_estimate(matrix[..., used, :][..., used], used.sum(), f"({scatter})").matrix
    return replace(scatter, function=Given(matrix))


@dataclass(frozen=True, eq=False)
class CovarianceEstimator(Record, kind="covariance_estimator", in_files=False):
    """A scatter function that fits a copy of an estimator in the manner of scikit-learn."""

    estimator: Any

    def __call__(self, X: Array) -> Estimate:
        fitted = deepcopy(self.estimator)
        fitted.fit(X)
        if not hasattr(fitted, "covariance_"):
            raise ScatterError(
                f"{self} is no scatter: it has no covariance_ once it is fitted. Use an estimator "
                "from sklearn.covariance."
            )
        return Estimate(fitted.covariance_, getattr(fitted, "location_", None))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CovarianceEstimator) and repr(self) == repr(other)

    def __repr__(self) -> str:
        return " ".join(repr(self.estimator).split())


def as_function(given: Any) -> Any:
    """Return an estimator as a scatter function, and anything else as it is."""
    if not (hasattr(given, "fit") and hasattr(given, "get_params")):
        return given
    if isinstance(given, type):
        raise ScatterError(f"Pass an estimator and not its class: {given.__name__}().")
    if callable(given):
        return given
    estimator = deepcopy(given)
    if estimator.get_params().get("random_state", 0) is None:
        # It would draw from NumPy's global state, and give another answer each time.
        estimator.set_params(random_state=0)
    return CovarianceEstimator(estimator)
