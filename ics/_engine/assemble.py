"""From an unmixing of the whitened rows to the result that the caller sees."""

import numpy as np

from ics._data.table import Table
from ics._engine.estimator import Estimator
from ics._engine.result import Result
from ics._engine.signs import choose_signs
from ics._numerics.linalg import Array
from ics._numerics.moments import skewness_and_kurtosis
from ics._numerics.rows import Rows
from ics._numerics.whitening import Whitening


def assemble(
    table: Table,
    whitening: Whitening,
    *,
    unmixer: Array,
    mixer: Array,
    centre: Array | None,
    eigenvalues: Array | None,
    signs: str,
    converged: bool,
    n_iter: int,
    method: str,
    estimator: Estimator,
) -> Result:
    """Order and sign the coordinates ``unmixer · (z − centre)`` of the whitened rows z.

    `mixer` is the inverse of `unmixer`. Without `eigenvalues`, which must be decreasing, the
    scores' excess kurtosis orders them.
    """
    scores = whitening.rows.mapped(unmixer, centre).to_array()
    location = whitening.mean
    mean_score = None
    if centre is not None and centre.any():
        location = location + whitening.inverse @ centre
        mean_score = -unmixer @ centre
    skewness, kurtosis = skewness_and_kurtosis(Rows(scores, mean_score))
    if eigenvalues is None:
        order = np.argsort(-kurtosis, kind="stable")
        unmixer, mixer, scores = unmixer[order], mixer[:, order], scores[:, order]
        skewness, kurtosis = skewness[order], kurtosis[order]
        estimator = estimator.reordered(order)

    unmixing = unmixer @ whitening.matrix
    flips = choose_signs(signs, scores, skewness, unmixing)
    for column in np.flatnonzero(flips < 0):
        scores[:, column] *= -1
    return Result(
        unmixing=table.per_column(unmixing.T * flips, 0.0).T,
        mixing=table.per_column(whitening.inverse @ mixer * flips, np.nan),
        location=table.per_column(location, np.nan),
        kurtosis=kurtosis if eigenvalues is None else eigenvalues,
        scores=table.per_row(scores),
        indices=tuple(range(whitening.rank)),
        n_obs=table.rows.n,
        converged=converged,
        n_iter=n_iter,
        method=method,
        _nan_policy=table.nan_policy,
        _from_pair=eigenvalues is not None,
        _estimator=estimator,
    )
