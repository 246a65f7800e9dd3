"""The test of how many directions carry a response."""

import numpy as np

from ics._data.door import prepare
from ics._data.request import ColumnLike, Dims, NanPolicy, Rank, Request, TableLike
from ics._distributions import log_chi2_tail
from ics._errors import DataError, check_integer
from ics._missing.stage import NORMAL
from ics._null.hypothesis import HypothesisTest, asymptotic_result, with_context
from ics._scatters.registry import BUILT_IN, scatter
from ics._scatters.scatter import needs_of
from ics._scatters.supervised import slice_means
from ics._words import plural


def sir_test(
    X: TableLike,
    y: ColumnLike,
    k: int,
    slices: int = 10,
    *,
    weights: ColumnLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test that `k` directions of sliced inverse regression hold all that `X` says about `y`.

    A small p-value says that more directions are needed. The rows should be nearly normal.

    `y`, `weights`, `dim`, `nan_policy` and `rank` are as in `ics.fit`. If `y` holds labels, or at
    most `slices` distinct values, each value gets its own slice.

    See Also
    --------
    ics.fit : Finds the directions, with ``scatter2="sir"``.

    Notes
    -----
    The statistic is n times the sum of all but the first k eigenvalues of "sir", relative to the
    covariance with divisor n. For h slices it tends to χ² with (p − k)(h − k − 1) degrees of
    freedom.

    References
    ----------
    .. [1] Li (1991).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X, noise = np.split(np.random.default_rng(0).normal(size=(500, 5)), [4], axis=1)
    >>> y = np.exp(X[:, 0] - X[:, 1]) + noise[:, 0]
    >>> [ics.dimension.sir_test(X, y, k).pvalue < 0.01 for k in (0, 1)]
    [True, False]
    """
    sir = scatter(BUILT_IN["sir"], slices=slices)
    white = prepare(Request(X, dim, nan_policy, rank, weights, y), needs_of([sir], draws=NORMAL))
    rows = white.rows
    shares, means = slice_means(rows, slices)
    p, h, n = rows.p, len(shares), rows.total
    advice = f" With {p} columns and {h} slices, no more can be tested."
    k = check_integer("k", k, 0, min(p, h - 1) - 1, advice)
    if rows.row_values is not None and not rows.row_values.whole:
        raise DataError(
            "sir_test needs whole weights: its asymptotic distribution counts independent rows."
        )
    values = np.linalg.eigvalsh((means.T * shares) @ means) * n / (n - 1)
    statistic, df = n * max(values[: p - k].sum(), 0), (p - k) * (h - k - 1)
    name = f"Test of at most {k} {plural('direction', k)} for the response"
    return with_context(asymptotic_result(name, statistic, log_chi2_tail(statistic, df), df), white)
