"""What a result remembers of how it was fitted, to tell its own precision."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._numerics.linalg import Array


class Refit:
    """The call that repeats a fit on other rows.

    It may hold a user's functions. One that cannot be pickled, or found again by the program that
    loads the result, must cost only the bootstrap and not the result. So the call is pickled
    apart. If `deferred`, `call` makes it on first use, or returns None.
    """

    def __init__(self, call: Callable[..., Any] | None, deferred: bool = False) -> None:
        self._call, self._deferred = call, deferred

    def __reduce__(self) -> tuple[Any, ...]:
        if self._deferred or self._call is None:
            return Refit, (self._call, self._deferred)
        try:
            return Refit, (partial(_unpickled, pickle.dumps(self._call)), True)
        except (pickle.PicklingError, AttributeError, TypeError):
            return Refit, (None,)

    def __deepcopy__(self, memo: object) -> "Refit":
        return self

    def load(self) -> Callable[..., Any]:
        """Return the call, which takes a table and `rank`."""
        call = self._call() if self._call and self._deferred else self._call
        if call is None:
            raise DataError(
                "The bootstrap needs the fit's own scatter or g, which did not survive pickling or "
                "saving. Fit again. A scatter survives if it is registered in both programs."
            )
        return call


def _unpickled(call: bytes) -> Any:
    with suppress(ImportError, AttributeError):
        return pickle.loads(call)


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method, as far as its standard errors depend on it.

    Attributes
    ----------
    refit : Refit
    settings : mapping
        The same call in plain values, which a saved file can hold.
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
    settings: Mapping[str, Any]
    affine: bool = True
    influence: str | None = None
    variances: Array | None = None
    stages: NDArray[np.intp] | None = None

    def reordered(self, order: NDArray[np.intp]) -> "Estimator":
        """Return it for the coordinates as found, rearranged into `order`."""
        variances = None if self.variances is None else self.variances[np.ix_(order, order)]
        return replace(self, variances=variances, stages=order)
