"""Whether a scatter that does not say so depends on the order of its rows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ics._data.rank import WhiteSample
from ics._errors import ScatterError
from ics._numerics.linalg import Array
from ics._scatters.evaluation import evaluate
from ics._scatters.scatter import Scatter

_SHUFFLES = 3


def following(scatter: Scatter, places: NDArray[np.intp], n: int) -> Scatter:
    """Return the scatter for these of its n rows: a parameter with a value for each goes along."""
    moved = {
        key: value.take(places, axis=0) if hasattr(value, "take") else [value[i] for i in places]
        for key, value in scatter.parameters.items()
        if (len(value) if isinstance(value, list | tuple) else (*getattr(value, "shape", ()), 0)[0])
        == n
    }
    return replace(scatter, parameters={**scatter.parameters, **moved}) if moved else scatter


def depends_on_order(scatter: Scatter, white: WhiteSample) -> bool:
    """Whether the scatter of rows in memory differs from that of the same rows shuffled.

    A random search differs a little from one order to another. So the difference must exceed both
    that between shuffles and the error of a mean.
    """
    n, generator = white.rows.length, np.random.default_rng(0)

    def shuffled() -> Array:
        places = generator.permutation(n)
        sample = white.sample.taken(places)
        rows = replace(white.rows, source=sample.rows.source, row_values=sample.rows.row_values)
        moved = replace(white, sample=sample, rows=rows)
        return evaluate(following(scatter, places, n), moved).estimate.matrix

    try:
        own, other = evaluate(scatter, white).estimate.matrix, shuffled()
        if own.shape != other.shape:
            return True
        gap = np.linalg.norm(own - other)
        if gap <= np.linalg.norm(own) / np.sqrt(n) / 10:
            return False
        return all(gap > 2 * np.linalg.norm(shuffled() - other) for _ in range(_SHUFFLES))
    except ScatterError:
        return True
