"""What a result remembers of how it was fitted, to tell its own precision."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._numerics.linalg import Array


class Refit:
    """The call that repeats a fit on other rows.

    It may hold a user's functions. One that cannot be pickled, or found again by the program that
    loads the result, must cost only the bootstrap and not the result. So the call is pickled
    apart, and unpickled on first use.
    """

    def __init__(self, call: Callable[..., Any] | bytes | None) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return Refit, (pickle.dumps(self._call) if callable(self._call) else self._call,)
        except (pickle.PicklingError, AttributeError, TypeError):
            return Refit, (None,)

    def __deepcopy__(self, memo: object) -> "Refit":
        return self

    def load(self) -> Callable[..., Any]:
        """Return the call, which takes a table and `rank`."""
        if self._call is None:
            _refuse_lost()
        if not isinstance(self._call, bytes):
            return self._call
        try:
            return pickle.loads(self._call)
        except (ImportError, AttributeError):
            _refuse_lost()


def _refuse_lost() -> NoReturn:
    raise DataError(
        "The bootstrap needs the fit's own scatter or g, which did not survive pickling. "
        "Fit again, or define the function at the top level of a module."
    )


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method, as far as its standard errors depend on it.

    Attributes
    ----------
    refit : Refit
    affine : bool
        It is affine equivariant, so it may be refitted on the scores in place of the data.
    influence : {"fobi", "jade", "symmetric", "deflation"} or None
        Which influence terms it has, if any.
    variances : ndarray or None
        Estimates of n · Var(w_kl) for the scores, where only the fit can compute them.
    stages : ndarray or None
        The place of each coordinate in the order in which they were found.
    """

    refit: Refit
    affine: bool = True
    influence: str | None = None
    variances: Array | None = None
    stages: NDArray[np.intp] | None = None

    def reordered(self, order: NDArray[np.intp]) -> "Estimator":
        """Return it for the coordinates as found, rearranged into `order`."""
        variances = None if self.variances is None else self.variances[np.ix_(order, order)]
        return replace(self, variances=variances, stages=order)
