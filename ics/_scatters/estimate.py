"""What a scatter returns, and the check of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._errors import ScatterError
from ics._linalg.dense import Array, roots
from ics._records import Record

# Loose enough for a matrix that was accumulated in single precision.
_ASYMMETRY = 1e-5


@dataclass(frozen=True, eq=False)
class Estimate(Record, kind="estimate"):
    """A scatter matrix that was computed from one table, with its location.

    Attributes
    ----------
    matrix : ndarray
        The scatter matrix (p x p), or a family of them (K x p x p).
    location : ndarray or None
        The location that belongs to it, if there is one.
    converged : bool
        False if an iteration stopped at its limit.
    n_iter : int
        The iterations taken; 0 for a closed form.
    shrinkage : float
        The share of the covariance that was mixed in; as a rule, 0.

    See Also
    --------
    ics.Scatter : Returns this when it is called on a table.
    """

    matrix: Array
    location: Array | None = None
    converged: bool = True
    n_iter: int = 0
    shrinkage: float = 0.0

    def __post_init__(self) -> None:
        """Its arrays are the caller's own, so they stay writable."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Factored(Estimate):
    """An estimate that also holds a `root` R, with ``matrix = R Rᵀ``.

    Beside one wild cell the other rows may be 1e9 times narrower than the covariance, in some
    slanted direction. The matrix squares that ratio and loses the direction. The root keeps it.
    """

    root: Array


def factored(estimate: Estimate) -> Factored:
    """Add the root to an estimate that keeps its digits, or raise `LinAlgError`."""
    return Factored(**vars(estimate), root=roots(estimate.matrix)[1])


def mapped(estimate: Estimate, matrix: Array, shift: Array | float = 0.0) -> Estimate:
    """Return the estimate for the rows ``matrix · x + shift``."""
    location = None if estimate.location is None else matrix @ estimate.location + shift
    if isinstance(estimate, Factored):
        root = matrix @ estimate.root
        return replace(estimate, matrix=root @ root.T, location=location, root=root)
    moved = matrix @ estimate.matrix @ matrix.T
    return Estimate(moved, location, estimate.converged, estimate.n_iter, estimate.shrinkage)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """Return the estimate with its matrix multiplied by `factor`."""
    stretched = mapped(estimate, np.sqrt(factor) * np.eye(len(estimate.matrix)))
    return replace(stretched, location=estimate.location)


def whitener_of(estimate: Estimate) -> tuple[Array, Array]:
    """Return W with W S Wᵀ = I for the estimate's matrix S, and its inverse, as `roots` does."""
    if not isinstance(estimate, Factored):
        return roots(estimate.matrix)
    axes, spreads, _ = np.linalg.svd(estimate.root)
    # With the narrowest axis first, the other scatter's eigenproblem keeps its small values.
    axes, spreads = axes[:, ::-1], spreads[::-1]
    return (axes / spreads).T, axes * spreads


def checked_estimate(value: Any, p: int, name: object) -> Estimate:
    """Return what the scatter `name` gave for p columns as an `Estimate`, or refuse it."""
    estimate = value if isinstance(value, Estimate) else Estimate(value)
    matrix = _finite(estimate.matrix, "matrix", name)
    if p == 1 and matrix.ndim < 2 and matrix.size == 1:
        matrix = matrix.reshape(1, 1)  # np.cov of one column is a scalar.
    if matrix.ndim > 3 or matrix.shape[-2:] != (p, p) or matrix.size == 0:
        raise ScatterError(
            f"Scatter {name} returned shape {matrix.shape}. "
            f"For {p} columns it must return ({p}, {p}), or (K, {p}, {p}) for a family. "
            "It is given one row per observation, so NumPy's cov needs rowvar=False."
        )
    if not _is_symmetric(matrix):
        raise ScatterError(f"Scatter {name} returned an asymmetric matrix. Return (M + M.T) / 2.")
    location = estimate.location
    if location is not None:
        location = _finite(location, "location", name)
        if location.shape != (p,):
            raise ScatterError(
                f"Scatter {name} returned a location of shape {location.shape}, not ({p},)."
            )
    if matrix is estimate.matrix and location is estimate.location and estimate.converged is True:
        return estimate
    return replace(estimate, matrix=matrix, location=location, converged=bool(estimate.converged))


def _is_symmetric(matrix: Array) -> bool:
    if not np.count_nonzero(matrix != matrix.mT):
        return True
    # Each entry is judged in its own columns' units. A family's diagonals may vanish.
    sizes = np.abs(matrix).reshape(-1, *matrix.shape[-2:]).max(axis=0)
    units = np.sqrt(sizes.diagonal())
    allowed = _ASYMMETRY * np.maximum(sizes, units[:, None] * units)
    return bool((np.abs(matrix - matrix.mT) <= allowed).all())


def _finite(value: Any, what: str, name: object) -> Array:
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise ScatterError(
            f"Scatter {name} returned a {what} that is not an array of real numbers. "
            "Return an array, or ics.Estimate(matrix, location)."
        ) from error
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ScatterError(
            f"Scatter {name} returned a {what} with NaN or infinity. "
            "Check it for overflow and for division by zero."
        )
    return array
