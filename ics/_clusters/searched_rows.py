"""The rows among which groups are sought: all of a short table, or a sample of a long one."""

import numpy as np
from numpy.random import Generator

from ics._errors import DataError
from ics._numerics.distinct import distinct_rows, first_distinct
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.sampling import draw_places, evenly_by_weight, rows_at


def searched_rows(rows: Rows, count: int, distinct: int, generator: Generator) -> Array:
    """Return up to `count` rows without weights, of which at least `distinct` differ."""
    values = rows.row_values
    if values is None or values.weights is None:
        places = draw_places(rows, count, generator)
    else:
        weights = values.weights if values.counted is None else values.weights * values.counted
        size = round(rows.effective_size)
        if values.whole:
            # The same rows as would be drawn if they were written out.
            ranks = generator.choice(size, min(count, size), replace=False)
            places = np.searchsorted(weights.cumsum(), ranks, side="right")
        else:
            # Such weights are no repeats, so they must not pass for more evidence than they are.
            size = max(size, min(rows.n, rows.p + 2))
            order = generator.permutation(np.flatnonzero(weights))
            places = order[evenly_by_weight(weights[order], rows.total, min(count, size))]
    return _with_distinct(rows_at(rows.source, np.sort(places)), rows, distinct)


def _with_distinct(drawn: Array, rows: Rows, needed: int) -> Array:
    """Add rare rows that the sample has missed, if fewer than the `needed` number of it differ."""
    if len(seen := distinct_rows(drawn)) >= max(needed, 2):
        return drawn
    more = distinct_rows(np.vstack([seen, first_distinct(rows, max(needed, 2))]))[: max(needed, 2)]
    if len(more) < needed:
        raise DataError(
            f"n_clusters={needed} asks for more groups than the table has distinct rows, "
            f"{len(more)}. Lower it, or leave it out to have it chosen."
        )
    return np.vstack([drawn, more[len(seen) :]])
