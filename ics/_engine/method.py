"""What was asked for. Fits, bootstraps, null simulations and loaded files all go through it."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ics._data.rank import WhiteSample
from ics._errors import DataError, check_integer
from ics._linalg.dense import Array
from ics._records import Record, record_of, restore
from ics._scatters.scatter import Cautions, Scatter


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The coordinates ``unmixer · (z − centre)`` of whitened rows z, before they get their signs.

    Attributes
    ----------
    mixer : ndarray
        The inverse of `unmixer`.
    values : ndarray or None
        What orders them, decreasing. Without it, their excess kurtosis will.
    measure : str
        The name of that.
    description : str
        The method, in words.
    influence : {"fobi", "jade", "symmetric", "squared", "deflation", "likelihood"} or None
        Which influence terms they have, if any.
    variances : ndarray or None
        Estimates of n · Var(w_kl) for the scores, where only the solver can compute them.
    """

    unmixer: Array
    mixer: Array
    centre: Array | None = None
    values: Array | None = None
    measure: str = "excess kurtosis"
    description: str
    n_iter: int
    shrinkage: float = 0.0
    cautions: Cautions = field(default_factory=Cautions)
    influence: str | None = None
    variances: Array | None = None


class Traits(NamedTuple):
    """What reports must know of a method, also of a stored one that can no longer be run."""

    # Its coordinates are sources, which are ordered by their shares of the variance.
    finds_sources: bool = False
    # Its first scatter is the one within groups, and its second the total one.
    within_groups: bool = False
    # Its first scatter is the covariance.
    starts_from_cov: bool = False


class Method(Record, ABC):
    """A way to turn whitened rows into coordinates, with all its options.

    A saved file holds its `settings`. `register_method` says how to make it again from those.
    """

    @property
    def scatters(self) -> tuple[Scatter, ...]:
        """The scatters that it computes."""
        return ()

    @property
    def affine(self) -> bool:
        """Whether it is affine equivariant, so that scores may stand for the data."""
        return all(scatter.affine for scatter in self.scatters)

    @property
    def traits(self) -> Traits:
        """What reports must know of it."""
        return _traits(self.settings())

    def using(self, scatters: tuple[Scatter, ...]) -> "Method":
        """Return the method with these in place of its `scatters`."""
        return self

    @abstractmethod
    def solve(self, white: WhiteSample) -> Solution:
        """Find the coordinates. It warns of nothing: the solution holds its cautions."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the method as plain values. Under "function" stands its registered name."""


_METHODS: dict[str, Callable[..., Method]] = {}
_TRAITS: dict[str, Traits] = {}


def register_method(name: str, from_settings: Callable[..., Method], **traits: bool) -> None:
    """Let stored fits find a method: ``from_settings(**settings)``, without "function".

    It raises `DataError` where the method cannot be run again, and says why.
    """
    _METHODS[name], _TRAITS[name] = from_settings, Traits(**traits)


def _traits(settings: Mapping[str, Any]) -> Traits:
    first = settings.get("scatter1", {}).get("name")
    return _TRAITS.get(settings["function"], Traits())._replace(starts_from_cov=first == "cov")


def method_from(settings: Mapping[str, Any]) -> Method:
    """Return the method that gave these settings, or raise `DataError`."""
    options = dict(settings)
    if (name := options.pop("function")) not in _METHODS:
        raise DataError(
            f"This release has no method {name!r}, so it cannot fit resamples. Upgrade ics-toolkit."
        )
    return _METHODS[name](**options)


def lost_function() -> DataError:
    """Return the error for a stored method that was built on a user's function."""
    return DataError(
        "The bootstrap needs the fit's own scatter or g, which did not survive pickling or "
        "saving. Fit again. A scatter survives if it is registered in both programs."
    )


def check_limits(tol: Any, max_iter: Any) -> None:
    """Refuse a bad value of the options that all solvers share."""
    if not (isinstance(tol, Real) and 0 < float(tol) < np.inf):
        raise DataError(f"tol must be a positive number, not {tol!r}.")
    check_integer("max_iter", max_iter, 1)


@dataclass(frozen=True, eq=False)
class StoredMethod(Record, kind="stored_method", in_files=False):
    """A method's settings, and in a pickle also the pickled call that makes it.

    A user's function that cannot be pickled, or found again by the program that loads the result,
    must cost only the bootstrap and not the result. So that call is pickled apart.
    """

    plain: Mapping[str, Any]
    call: bytes | None = None

    @classmethod
    def of(cls, method: "Method | StoredMethod") -> "StoredMethod":
        """Prepare a method for pickling."""
        if isinstance(method, StoredMethod):
            return method
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            return cls(method.settings(), pickle.dumps(partial(restore, *record_of(method))))
        return cls(method.settings())

    def settings(self) -> dict[str, Any]:
        """Return the method as plain values."""
        return dict(self.plain)

    @property
    def traits(self) -> Traits:
        """What reports must know of it."""
        return _traits(self.plain)


def revived(method: Method | StoredMethod) -> Method:
    """Return the method itself, or say why it is lost."""
    if isinstance(method, Method):
        return method
    if method.call is not None:
        with suppress(ImportError, AttributeError):
            return pickle.loads(method.call)()
    return method_from(method.settings())
