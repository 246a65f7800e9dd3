"""From an unmixing of the whitened rows to the result that the caller sees."""

from typing import Any

import numpy as np

from ics._data.table import Table
from ics._engine.estimator import Estimator
from ics._engine.signs import choose_signs
from ics._numerics.linalg import Array
from ics._numerics.moments import skewness_and_kurtosis
from ics._numerics.rows import Rows
from ics._numerics.streams import spans
from ics._numerics.whitening import Whitening
from ics._results.result import Result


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
    scores = Rows(whitening.rows.mapped(unmixer, centre).values(), incomplete=table.rows.incomplete)
    location = whitening.mean
    mean_score = None
    if centre is not None and centre.any():
        location = location + whitening.inverse @ centre
        mean_score = -unmixer @ centre
    centred = scores.about(mean_score)
    skewness, excess = skewness_and_kurtosis(centred)
    flips = choose_signs(signs, centred, skewness, unmixer @ whitening.matrix)
    unmixer, mixer, skewness = unmixer * flips[:, None], mixer * flips, skewness * flips
    values, order = scores.source, None
    if eigenvalues is None:
        order = np.argsort(-excess, kind="stable")
        unmixer, mixer = unmixer[order], mixer[:, order]
        skewness, excess, estimator = skewness[order], excess[order], estimator.reordered(order)
    if scores.lazy:
        values = whitening.rows.mapped(unmixer, centre).values()
    else:
        _rearrange(values, flips, order)
    return Result(
        unmixing=table.per_column((unmixer @ whitening.matrix).T, 0.0).T,
        mixing=table.per_column(whitening.inverse @ mixer, np.nan),
        location=table.per_column(location, np.nan),
        kurtosis=excess if eigenvalues is None else eigenvalues,
        indices=tuple(range(whitening.rank)),
        n_obs=table.rows.n,
        converged=converged,
        n_iter=n_iter,
        method=method,
        _scores=values,
        _skewness=skewness,
        _excess_kurtosis=excess,
        _layout=table.layout,
        _nan_policy=table.nan_policy,
        _from_pair=eigenvalues is not None,
        _estimator=estimator,
    )


def _rearrange(scores: Array, flips: Array, order: Any) -> None:
    """Flip and then reorder the columns in place, since they are as large as the table."""
    for column in (flips < 0).nonzero()[0]:
        scores[:, column] *= -1
    if order is not None:
        for span in spans(*scores.shape):
            scores[span] = scores[span][:, order]
