"""The joint diagonalizer alone, for matrices that the caller has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ics._data.request import Algorithm
from ics._engine.diagonalization import ALGORITHMS, joint_diagonalize
from ics._engine.method import check_limits
from ics._engine.scatter_method import by_diagonals, own_start, unsolved
from ics._errors import ConvergenceWarning, DataError, require_choice, warn
from ics._linalg.dense import Array
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Table
from ics._reports.summary import Summary

# Loose enough for a matrix that was accumulated in single precision.
_ASYMMETRY = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Diagonalization(Record, kind="diagonalization"):
    """A rotation U that makes ``U @ C @ U.T`` nearly diagonal for each of several matrices C.

    Attributes
    ----------
    rotation : ndarray
        Its rows are the directions, by decreasing sum of squared `diagonals`.
    diagonals : ndarray
        Matrices by directions: the diagonal of each rotated matrix.
    residual : float
        The share of the matrices' sum of squares that is left off their diagonals.
    converged : bool
    n_iter : int

    See Also
    --------
    ics.diagonalize : Returns this.
    """

    rotation: Array
    diagonals: Array
    residual: float
    converged: bool
    n_iter: int

    def __repr__(self) -> str:
        count, p = self.diagonals.shape
        return (
            f"<ics.Diagonalization of {count} matrices of {p} x {p}: {self.residual:.3g} of their "
            f"squares is off the diagonals{'' if self.converged else ', not converged'}>"
        )

    def summary(self) -> Summary:
        """Return a table of the directions, for `print` or a notebook."""
        facts = [
            Fact("Matrices", str(len(self.diagonals))),
            Fact("Off the diagonals", f"{self.residual:.3g} of their sum of squares"),
            Fact("Converged", f"{'yes' if self.converged else 'NO'}, {self.n_iter} iterations"),
        ]
        names = [f"direction {k + 1}" for k in range(len(self.rotation))]
        sizes = np.hypot.reduce(self.diagonals, axis=0, initial=0)
        table = Table([Column("", names), Column.of("norm of its diagonals", sizes, ".4g")])
        return Summary(Document("Joint diagonalization", facts, [table]))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def diagonalize(
    matrices: ArrayLike, *, algorithm: Algorithm = "auto", tol: float = 1e-9, max_iter: int = 2000
) -> Diagonalization:
    """Find one rotation that makes several symmetric matrices as nearly diagonal as possible.

    The rotation U maximizes Σ ‖diag(U C Uᵀ)‖², where the sum is over the matrices C.

    Parameters
    ----------
    matrices : array_like
        K x p x p, or a single p x p matrix.
    algorithm, tol, max_iter
        As in `ics.fit`.

    Returns
    -------
    Diagonalization

    See Also
    --------
    ics.fit : Does this for a family of scatters of a table.

    References
    ----------
    .. [1] Cardoso and Souloumiac (1993). Blind beamforming for non-Gaussian signals. IEE
       Proceedings F 140, 362-370.

    Examples
    --------
    >>> import ics
    >>> found = ics.diagonalize([[[2, 1], [1, 2]], [[0, 4], [4, 0]]])
    >>> found.diagonals.round(6)
    array([[ 3.,  1.],
           [ 4., -4.]])
    """
    check_limits(tol, max_iter)
    require_choice("algorithm", algorithm, ALGORITHMS)
    given = _checked(matrices)
    family = given / (np.abs(given).max() or 1)
    start = own_start(family)
    rotation, n_iter, converged = joint_diagonalize(family, start, algorithm, tol, max_iter)
    if not converged:
        warn(unsolved(max_iter), ConvergenceWarning)
    rotation = by_diagonals(family, rotation)[1]
    rotation *= np.sign(rotation[np.arange(len(rotation)), np.abs(rotation).argmax(axis=1)])[
        :, None
    ]
    off = rotation @ family @ rotation.T * (1 - np.eye(len(rotation)))
    residual = float(np.vdot(off, off) / (np.vdot(family, family) or 1))
    diagonals = np.einsum("kij,ij->ki", rotation @ given, rotation)
    return Diagonalization(rotation, diagonals, residual, converged, n_iter)


def _checked(matrices: Any) -> Array:
    try:
        family = np.ma.filled(np.ma.asarray(matrices).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise DataError("matrices must be real matrices that all have one size.") from None
    if family.ndim not in (2, 3) or family.shape[-1] != family.shape[-2] or not family.size:
        raise DataError(f"matrices must have shape (K, p, p), not {family.shape}.")
    family = np.asarray(family).reshape(-1, *family.shape[-2:])
    if not (finite := np.isfinite(family).all(axis=(1, 2))).all():
        raise DataError(f"Matrix {finite.argmin()} (counting from 0) holds NaN or infinity.")
    gaps = np.abs(family / 2 - family.mT / 2).max(axis=(1, 2))
    if (uneven := gaps > _ASYMMETRY * np.abs(family).max(axis=(1, 2))).any():
        raise DataError(
            f"Matrix {uneven.argmax()} (counting from 0) is asymmetric. Pass (M + M.T) / 2."
        )
    return family / 2 + family.mT / 2
