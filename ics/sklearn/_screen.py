"""`ics.screen` as an estimator."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OutlierMixin

from ics._inference.outliers.screen import screened
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed
from ics.sklearn._tables import new_table, training_table


class ICSScreen(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.screen`, as an outlier detector: -1 marks an outlier, and +1 any other row.

    A row that was fitted keeps the p-value that it got there, so `level` holds for fitted and for
    new rows alike. A table that is too short to calibrate gets a warning, where `ics.screen`
    refuses it.

    Parameters
    ----------
    level, control, rng, progress, rank
        As in `ics.screen`.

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

    def __init__(
        self,
        *,
        level: float = 0.025,
        control: str = "row",
        rng: Seed = 0,
        progress: Progress = "auto",
        rank: int | str = "auto",
    ) -> None:
        self.level = level
        self.control = control
        self.rng = rng
        self.progress = progress
        self.rank = rank

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the distances and their laws. `y` is ignored."""
        table = training_table(self, X)
        options = self.level, self.control, self.rng, self.progress
        found = screened(table, *options, None, "raise", self.rank, refuse_short=False)
        rows, logs = np.asarray(table, dtype=np.float64), np.asarray(found.log_pvalues)
        # Of a long table only a sample was held out in folds; the rest were judged as new rows.
        held_out = logs != found.score(rows).log_pvalues
        self._held_out = dict(zip(_keys(rows[held_out]), logs[held_out].tolist(), strict=True))
        self.result_, self.offset_ = found, math.log(found.cutoff)
        return self

    def score_samples(self, X: Any) -> Array:
        """Return the log of each row's p-value: the lower, the more abnormal."""
        rows = np.asarray(new_table(self, X), dtype=np.float64)
        logs = self.result_.score(rows).log_pvalues.tolist()
        return np.array(list(map(self._held_out.get, _keys(rows), logs)))

    def decision_function(self, X: Any) -> Array:
        """Return the log of each row's p-value over the cutoff: negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.intp]:
        """Return -1 for each outlier, and +1 for the other rows."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")


def _keys(rows: Array) -> list[bytes]:
    return np.ascontiguousarray(rows).view(f"V{8 * rows.shape[1]}").ravel().tolist()
