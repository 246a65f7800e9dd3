"""The one row sampler."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, rows_at


@pytest.mark.parametrize("hold", [np.asarray, lambda X: da.from_array(X, (700, -1))])
@pytest.mark.parametrize("count", [50, 5000])
def test_incomplete_rows_change_nothing_in_the_sample(hold, count):
    X = np.random.default_rng(0).normal(size=(3000, 2))
    X[X > 1] = X[:3] = X[-2:] = np.nan
    complete = X[~np.isnan(X).any(axis=1)]
    rows = Rows(hold(X), incomplete=len(X) - len(complete))
    drawn = rows_at(rows.source, draw_places(rows, count, np.random.default_rng(1)))
    size = min(count, len(complete))
    assert_array_equal(drawn, np.random.default_rng(1).choice(complete, size, replace=False))
