"""What a clustering keeps beside its rows, and the groups and the density that it gives to rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters.mixture import Mixtures
from ics._fit.fitted import Fit, in_used_columns
from ics._linalg.dense import Array, squared_norms
from ics._missing.mixtures import Margins
from ics._missing.policy import NewRows
from ics._records import Record
from ics._rows.dask_arrays import is_chunked
from ics._rows.rows import Rows


@dataclass(frozen=True, eq=False)
class Rule(Record, kind="cluster_rule"):
    """A t mixture, for the coordinates ``matrix · (x − centre)`` of the columns in use.

    Attributes
    ----------
    steps : ndarray or None
        Each column's step, or 0 if it has no ties. The first models have none.
    residual_spreads : ndarray or None
        If `rank` cut directions off, the unit in each column in which those have variance 1.
    """

    centre: Array
    matrix: Array
    shares: Array
    centres: Array
    precisions: Array
    degrees: float
    separate: bool
    steps: Array | None = None
    residual_spreads: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        k, p = self.centres.shape
        shapes = self.matrix.shape, self.shares.shape, self.precisions.shape
        by_column = {x.shape for x in (self.steps, self.residual_spreads) if x is not None}
        if shapes != ((p, len(self.centre)), (k,), (k, p, p)) or by_column - {self.centre.shape}:
            raise ValueError("the parts of its mixture do not fit together")

    @classmethod
    def of(cls, centre: Array, matrix: Array, mixture: Mixtures) -> "Rule":
        """Return the rule of one fitted mixture."""
        groups = mixture.shares[0], mixture.centres[0], mixture.precisions[0]
        return cls(centre, matrix, *groups, float(mixture.degrees[0]), bool(mixture.separate[0]))

    def reordered(self, order: NDArray[np.intp]) -> "Rule":
        """Return the rule with its groups in this order."""
        names = "shares", "centres", "precisions"
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def mixture(self) -> Mixtures:
        """Return the mixture, as far as assigning rows depends on it."""
        return Mixtures(
            shares=self.shares[None],
            centres=self.centres[None],
            precisions=self.precisions[None],
            log_determinants=-np.linalg.slogdet(self.precisions)[1][None],
            degrees=np.array([self.degrees]),
            separate=np.array([self.separate]),
            volumes=np.ones((1, len(self.shares))),
            penalty=np.zeros(1),
        )

    def probabilities(self, rows: Rows) -> Any:
        """Return each row's probability of each group, as lazily as the rows are held."""
        mixture, standardized = self.mixture(), rows.about(self.centre, self.matrix)
        return standardized.map(partial(_probabilities, mixture), len(self.shares))


def _probabilities(mixture: Mixtures, block: Array) -> Array:
    return mixture.probabilities(block)[0].T


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings(Record, kind="cluster_findings"):
    """See `Clusters` for most fields.

    Attributes
    ----------
    certainties : ndarray
        The mean probability with which each group's rows belong to it.
    n_far, n_searched : int
        The rows that were too far out to count, and those among which groups were sought.
    chosen : bool
        The number of groups was not given.
    converged, n_iter
        Results that were stored without them have True and 0, as a fit without steps has.
    """

    sizes: NDArray[np.intp]
    centres: Array
    contrasts: Array
    certainties: Array
    n_far: int
    n_searched: int
    chosen: bool
    candidates: tuple[int, ...]
    criterion: Array
    distinct: tuple[bool, ...]
    supported: bool
    warnings: tuple[str, ...]
    converged: bool = True
    n_iter: int = 0


def labels_of(probabilities: Any) -> Any:
    """Return each row's likeliest group, or -1 if it was omitted. A Dask array's stay lazy."""
    if is_chunked(probabilities):
        # The graph of Dask's own argmax cannot be pickled.
        return probabilities.map_blocks(labels_of, drop_axis=1, meta=np.empty(0, np.intp))
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))


def probabilities_of(new: NewRows, rule: Rule, fit: Fit) -> Any:
    """Return each row's probability of each group, as lazily as the rows are held."""
    if not new.has_missing or (margins := _margins(rule, fit)) is None:
        return rule.probabilities(new.completed(lambda: fit.regression))
    with new.rows.between_passes():
        return Rows(new.rows.source).map(margins.probabilities, len(rule.shares))


def residual_spreads(rows: Array, matrix: Array) -> Array | None:
    """Return the columns' standard deviations, scaled to those of what `matrix` does not see."""
    centred = rows - rows.mean(axis=0)
    spreads = np.hypot.reduce(centred, axis=0) / np.sqrt(len(rows)) * (rows != rows[0]).any(axis=0)
    if (free := np.count_nonzero(spreads) - len(matrix)) <= 0:
        return None
    variance = _residuals(centred, matrix, spreads)[0].mean() / free
    # What only rounding leaves is no direction of the table.
    return spreads * np.sqrt(variance) if variance > np.finfo(float).eps else None


def _margins(rule: Rule, fit: Fit) -> Margins | None:
    """Return None if directions were cut off. The other columns then tell the missing ones."""
    cut = fit.coordinates.noise is not None or rule.residual_spreads is not None
    return (
        None if cut or len(rule.matrix) != fit.rank else Margins.of(rule, in_used_columns(fit)[2])
    )


def log_densities(rule: Rule, fit: Fit, new: NewRows) -> Array:
    """Return each row's log-density. At full rank, an incomplete row gets that of its cells."""
    found = _of_complete(rule, fit, new.completed(lambda: fit.regression))
    margins = _margins(rule, fit) if new.has_missing and fit.rank == new.rows.p else None
    if margins is not None:
        from scipy.special import logsumexp

        cells, mixing = new.rows.to_array(), in_used_columns(fit)[2]
        incomplete = np.isnan(cells).any(axis=1) & ~np.isnan(found)
        found[incomplete] = logsumexp(margins.log_terms(cells[incomplete]), axis=1)
        found[incomplete] += np.linalg.slogdet(rule.matrix @ mixing)[1] - _log_volume(mixing)
    return found


def _of_complete(rule: Rule, fit: Fit, rows: Rows) -> Array:
    """Return each row's log-density.

    Directions that the mixture leaves out get a normal distribution, so that models of any rank
    compare. Where the table did not vary at all, the density is that within the space which it
    spans.
    """
    mixture, matrix, spreads = rule.mixture(), rule.matrix, rule.residual_spreads
    fitted, mixing = fit.coordinates, in_used_columns(fit)[2]
    moves = None if rule.steps is None else (matrix * rule.steps).T[rule.steps > 0]
    if len(matrix) < mixing.shape[1]:
        # Earlier releases left out the directions of ties.
        spreads = np.hypot.reduce(mixing * np.sqrt(fitted.kurtosis), axis=1, initial=0)

    def kernel(block: Array) -> Array:
        found = mixture.log_densities(block @ matrix.T, moves)[0]
        if spreads is None:
            return found + np.linalg.slogdet(matrix @ mixing)[1] - _log_volume(mixing)
        distances, log_jacobian = _residuals(block, matrix, spreads)
        free = np.count_nonzero(spreads) - len(matrix)
        return found + log_jacobian - (distances + free * np.log(2 * np.pi)) / 2

    return rows.about(rule.centre).map(kernel)


def _residuals(centred: Array, matrix: Array, spreads: Array) -> tuple[Array, float]:
    """Return the squared lengths that `matrix` does not see, in units of the `spreads`.

    With them comes the log-determinant of the map to its coordinates and those unseen ones.
    """
    varies = spreads > 0
    standardized, seen = centred[:, varies] / spreads[varies], (matrix * spreads).T[varies]
    axes = np.linalg.qr(seen).Q
    distances = squared_norms(standardized - standardized @ axes @ axes.T)
    return distances, _log_volume(seen) - np.log(spreads[varies]).sum()


def _log_volume(vectors: Array) -> float:
    """Return the logarithm of the volume that the columns of `vectors` span."""
    # Largest rows first, or their rounding would swamp the columns in small units.
    ordered = vectors[np.argsort(-np.abs(vectors).max(axis=1))]
    return float(np.log(np.abs(np.linalg.qr(ordered).R.diagonal())).sum())
