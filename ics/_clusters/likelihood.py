"""The density that a clustering gives to rows, in the columns' own units."""

import numpy as np

from ics._clusters.gapped import Margins
from ics._clusters.model import Rule
from ics._data.missing import NewRows
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows
from ics._results.fitted import Fit, in_used_columns


def residual_spreads(rows: Array, matrix: Array) -> Array | None:
    """Return the columns' standard deviations, scaled to those of what `matrix` does not see."""
    centred = rows - rows.mean(axis=0)
    spreads = np.hypot.reduce(centred, axis=0) / np.sqrt(len(rows)) * (rows != rows[0]).any(axis=0)
    if (free := np.count_nonzero(spreads) - len(matrix)) <= 0:
        return None
    variance = _residuals(centred, matrix, spreads)[0].mean() / free
    # What only rounding leaves is no direction of the table.
    return spreads * np.sqrt(variance) if variance > np.finfo(float).eps else None


def log_densities(rule: Rule, fit: Fit, new: NewRows) -> Array:
    """Return each row's log-density. At full rank, a row with gaps gets that of its other cells."""
    found = _of_complete(rule, fit, new.completed(lambda: fit.regression))
    margins = Margins.of(rule, fit) if new.gapped and fit.rank == new.rows.p else None
    if margins is not None:
        from scipy.special import logsumexp

        cells, mixing = new.rows.to_array(), in_used_columns(fit)[2]
        gapped = np.isnan(cells).any(axis=1) & ~np.isnan(found)
        found[gapped] = logsumexp(margins.log_terms(cells[gapped]), axis=1)
        found[gapped] += np.linalg.slogdet(rule.matrix @ mixing)[1] - _log_volume(mixing)
    return found


def _of_complete(rule: Rule, fit: Fit, rows: Rows) -> Array:
    """Return each row's log-density.

    Directions that the mixture leaves out get a normal law, so that models of any rank compare.
    Where the table did not vary at all, the density is that within the space which it spans.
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
