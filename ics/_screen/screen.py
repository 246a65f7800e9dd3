"""Outlier detection with p-values from the table's own bulk."""

import math
from functools import partial
from typing import Literal

from ics._data.rank import Room
from ics._data.request import CovariatesLike, Dims, NanPolicy, Ordered, Rank, Request, TableLike
from ics._data.series import check_ordered
from ics._errors import DataError, check_switch, require_choice, warn
from ics._fit.result import Result
from ics._missing.stage import Draws
from ics._null.hypothesis import check_level
from ics._null.normal_fits import pair_of
from ics._outliers.ranking import LOG_PVALUE
from ics._outliers.reference import fit_reference
from ics._outliers.result import with_cells
from ics._rows.blocks import gathered
from ics._rows.progress import Progress, check_progress, watching
from ics._rows.rows import Rows
from ics._rows.sampling import patched
from ics._rows.simulation import Seed, as_seed
from ics._screen.calibration import fit_screen_model
from ics._screen.constants import rows_to_calibrate
from ics._screen.result import Screening

# With fewer, a fold could not test its coordinates for skewness.
_FEWEST_ROWS = 10
# The inverse of `rows_to_calibrate`.
_ROOM = Room(lambda n: (n - 10) // 2 if n >= 20 else 0)


def screen(
    X: TableLike,
    *,
    level: float = 0.025,
    control: Literal["row", "table", "fdr"] = "row",
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    affine: bool = False,
    ordered: Ordered = "auto",
    clean: bool = False,
) -> Screening:
    """Give each row a p-value for being an outlier, without assuming that the table is normal.

    Rows are measured by robust distances, in all directions and in the leading invariant
    coordinates. Each column is also looked at by itself. The null distributions are fitted to the
    table, so columns may be skewed, heavy-tailed, rounded, counts, 0/1 or mostly zero. Up to 15% of
    the rows may be scattered outliers. Rows that lie together beyond a gap are named as a group,
    and flagged if they are at most about a fifth of the table. The p-values do not depend on the
    columns' units, origins or order.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation: at least 20. If there are over 20,000 rows, the model is fitted to
        a sample of about that many, and every row is then judged. For a Dask array that is done
        lazily.
    level : float
        The rate of false alarms.
    control : {"row", "table", "fdr"}
        What `level` bounds: the share of clean rows flagged, the chance that a clean table has any
        flag, or the expected share of the flags that are false (Benjamini and Hochberg 1995).
    rng : int, Generator or None
        The seed of the sample, the folds, the search for groups and the imputation.
    covariates : frame, series, array, or list of str, optional
        As in `ics.fit`. Each row is judged by how far it lies from what a robust regression on the
        other rows expects for its covariates. A row that is alone in its group gets no verdict.
    progress, dim, nan_policy
        As in `ics.fit`.
    rank : "auto", int or float
        Keep this many principal directions of the standardized columns, or this share of their
        variance, and also judge each row's distance from the space that they span. This is not
        affine invariant. If p directions vary and there are at least 2p + 10 rows, "auto" keeps
        them all. Otherwise it keeps those that stand out from noise, with a `RankWarning`.
    affine : bool
        If True, columns are not tested one by one, so no affine map of them changes the
        p-values. One long-tailed column among normal ones then causes too many small p-values.
    ordered : "auto" or bool
        Whether neighbouring rows resemble each other, as slow sensors' readings do. `score` then
        allows for later rows lying farther out than the fitted ones. "auto" takes the rows for a
        time series if each is nearer to its neighbour than to rows a little farther on, and
        otherwise, also if they are sorted, for independent. The report says what was assumed.
    clean : bool
        True says that the rows are known to be good, spikes and all. No p-value is then below the
        share of them that are as extreme, so `score` flags later rows like them at about `level`.

    Returns
    -------
    Screening

    See Also
    --------
    ics.outliers : The published method, which assumes that the ordinary rows are normal.
    ics.plot.outliers : Draw the p-values.
    ics.sklearn.ICSScreen : The same, as an estimator.

    Notes
    -----
    The method is this package's own. It builds on robust distances (Rousseeuw and Van Driessen
    1999) and on outlier detection by ICS (Archimbaud, Nordhausen and Ruiz-Gazen 2018).

    References
    ----------
    .. [1] Archimbaud, Nordhausen and Ruiz-Gazen (2018). ICS for multivariate outlier detection with
       application to quality control. Computational Statistics & Data Analysis 128, 184-199.
    .. [2] Rousseeuw and Van Driessen (1999).
    .. [3] Benjamini and Hochberg (1995).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).gamma(2, size=(500, 5))
    >>> X[[7, 42], 3] += 60
    >>> found = ics.screen(X, control="fdr")
    >>> np.flatnonzero(found.flagged).tolist()
    [7, 42]
    >>> found.score([[2, 2, 2, 2, 2], [2, 2, 2, 2, 90]]).flagged.tolist()
    [False, True]
    """
    request = Request(X, dim, nan_policy, rank, covariates=covariates)
    return screened(request, level, control, rng, progress, affine, ordered, True, clean)


def screened(
    request: Request,
    level: float,
    control: str,
    rng: Seed,
    progress: Progress,
    affine: bool,
    ordered: Ordered,
    refuse_short: bool,
    clean: bool = False,
) -> Screening:
    """As `screen`, which may only warn of a table that is too short to calibrate."""
    require_choice("control", control, ("row", "table", "fdr"))
    check_progress(progress)
    affine, clean = check_switch("affine", affine), check_switch("clean", clean)
    ordered = check_ordered(ordered)
    level, seed = check_level(level), as_seed(rng)
    with watching("Screening", progress):
        reference = fit_reference(pair_of("cov", "cov4"), request, Draws(seed=seed), _ROOM)
        fit, rows = reference.fit, reference.sample.given
        spent, adjusted = reference.sample.spent, reference.sample.adjusted
        if rows.n < (needed := rows_to_calibrate(fit.rank) + spent):
            most = _ROOM.most_rank(rows.n - spent)
            way_out = f", or keep fewer directions with rank={most} or less" if most else ""
            message = (
                f"Screening needs at least {needed} rows to calibrate p-values in {fit.rank} "
                f"dimensions, and there are {rows.n}. Add rows{way_out}."
                + reference.sample.omissions()
            )
            if refuse_short or rows.n < max(_FEWEST_ROWS, 2 * fit.rank):
                raise DataError(message)
            warn(f"{message} Until then, trust only the order of the rows.", UserWarning)
        with rows.between_passes():
            model, held_out = fit_screen_model(reference, affine, ordered, clean, seed)
            has_missing = reference.sample.observed is not None
            cells = Rows(rows.source) if has_missing else rows.about(None)
            measures = gathered(cells.map(partial(model.measure, False, gapped=has_missing), 2))
        found = Screening(
            fit=Result(fit),
            level=level,
            control=control,
            _measures=patched(measures, reference.places, LOG_PVALUE, held_out),
            _cells=None,
            _layout=fit.layout,
            _profile=reference.profile,
            _gauge=model,
            _n_below=int((held_out <= math.log(level)).sum()),
        )
        return with_cells(found, rows, adjusted and (adjusted.given, adjusted.scales))
