"""Other libraries' functions and estimators, as scatters."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from ics._errors import ScatterError
from ics._numerics.linalg import Array
from ics._records import Record
from ics._scatters.estimate import Estimate

# Their arguments have meanings of their own: NumPy's `y` is more columns, and ICSpyLab's `location`
# is a switch. They are listed by name, since a user's own package is installed just as they are.
_LIBRARIES = (
    *("numpy", "scipy", "statsmodels", "sklearn", "pandas", "polars", "xarray", "dask"),
    *("cupy", "jax", "torch", "tensorflow", "mne", "nilearn", "pyriemann", "pingouin", "icspylab"),
)


def is_from_library(function: Callable[..., Any]) -> bool:
    """Whether a function was written with no thought of this package's options."""
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__module__", "")).partition(".")[0] in _LIBRARIES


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
