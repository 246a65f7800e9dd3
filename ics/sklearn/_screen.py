"""`ics.screen` as an estimator."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OutlierMixin

from ics._data.aliases import ColumnLike, Rank, TableLike
from ics._data.containers import NO_ROWS
from ics._errors import check_switch
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed
from ics._outliers.measured import detector_without_rows
from ics._outliers.screen import screened
from ics.sklearn._fitted_rows import FittedRows
from ics.sklearn._tables import Estimator, EstimatorNanPolicy, new_table, training_table


class ICSScreen(Estimator, OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.screen`, as an outlier detector: -1 marks an outlier, and +1 any other row.

    A row that was fitted keeps the p-value that it got there, so `level` holds for fitted and for
    new rows alike. A table that is too short to calibrate gets a warning, where `ics.screen`
    refuses it.

    Parameters
    ----------
    level, control, rng, progress, rank, affine, ordered
        As in `ics.screen`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared. It then judges every row as new, in `fit_predict` too.
    nan_policy : {"raise", "fill"}
        "fill" takes missing cells, as in `ics.fit`. A row without any value has the p-value 1.

    Attributes
    ----------
    result_ : Screening
        What `ics.screen` found among the fitted rows.
    offset_ : float
        The log of the p-value below which a row is an outlier. Under "table" and "fdr" it is the
        one that the fitted rows gave.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    See Also
    --------
    ics.screen : The method, which is this package's own, and its sources.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).gamma(2, size=(500, 5))
    >>> X[[7, 42], 3] += 60
    >>> np.flatnonzero(ICSScreen(control="fdr").fit_predict(X) == -1).tolist()
    [7, 42]
    """

    # Pickles name the public module, so that this file may move.
    __module__ = "ics.sklearn"
    # For earlier releases' pickles, which lack them.
    keep_rows, affine = True, False
    ordered: bool | Literal["auto"] = "auto"
    _fitted: FittedRows | None

    def __init__(
        self,
        *,
        level: float = 0.025,
        control: Literal["row", "table", "fdr"] = "row",
        rng: Seed = 0,
        progress: Progress = "auto",
        rank: Rank = "auto",
        affine: bool = False,
        ordered: bool | Literal["auto"] = "auto",
        keep_rows: bool = True,
        nan_policy: EstimatorNanPolicy = "raise",
    ) -> None:
        self.level = level
        self.control = control
        self.rng = rng
        self.progress = progress
        self.rank = rank
        self.affine = affine
        self.ordered = ordered
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(self, X: TableLike, y: ColumnLike | None = None) -> Self:
        """Fit the distances and their laws. `y` is ignored."""
        check_switch("keep_rows", self.keep_rows)
        table = training_table(self, X)
        options = (
            self.level,
            self.control,
            self.rng,
            self.progress,
            None,
            self.nan_policy,
            self.rank,
        )
        found = screened(table, *options, self.affine, self.ordered, refuse_short=False)
        self.offset_ = math.log(found.cutoff)
        if self.keep_rows:
            self.result_ = found
            self._fitted = FittedRows.of(found, new_table(self, table))
        else:
            self.result_, self._fitted = detector_without_rows(found, NO_ROWS), None
        return self

    def score_samples(self, X: TableLike) -> Array:
        """Return the log of each row's p-value: the lower, the more abnormal."""
        rows = np.asarray(new_table(self, X), dtype=np.float64)
        judged = self.result_.score(rows, nan_policy=self.nan_policy)
        logs = (
            judged.log_pvalues if self._fitted is None else self._fitted.log_pvalues(rows, judged)
        )
        return np.where(np.isnan(logs), 0, logs)

    def decision_function(self, X: TableLike) -> Array:
        """Return the log of each row's p-value over the cutoff: negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: TableLike) -> NDArray[np.intp]:
        """Return -1 for each outlier, and +1 for the other rows."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # An earlier release kept a copy of the fitted rows, and knew them by their bytes.
        if self.__dict__.pop("_held_out", None) is not None:
            self._fitted = FittedRows(self.result_, np.ones(self.result_.fit.n_obs, dtype=bool))
