"""`ics.outliers` as an estimator."""

from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OutlierMixin

from ics._data.containers import NO_ROWS
from ics._data.request import ColumnLike, NullMethod, Rank, TableLike
from ics._errors import check_integer, check_switch
from ics._linalg.dense import Array
from ics._outliers.outliers import heights, outliers
from ics._outliers.result import detector_without_rows
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._scatters.registry import ScatterLike
from ics.sklearn._tables import Estimator, EstimatorNanPolicy, new_table, training_table


class ICSOutlierDetector(Estimator, OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.outliers`, as an outlier detector: -1 marks an outlier, and +1 any other row.

    Parameters
    ----------
    scatter1, scatter2, components, level, control, method
        As in `ics.outliers`.
    min_components : int
        The fewest coordinates that a rule may keep. With none, all rows would score alike, but
        scikit-learn expects a ranking. With one or more, about `level` of a clean table's rows are
        flagged. 0 gives exactly `ics.outliers`, which flags no row in most clean tables.
    novelty : bool
        Which rows the cutoff is for. False: the fitted rows, as in ``fit_predict(X)``. True: rows
        that the fit has not seen, as in ``fit(X).predict(X_new)``. Their distances follow
        different distributions, and `level` holds only for the kind that is chosen here.
    n_simulations, rng, progress, rank
        As in `ics.outliers`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared.
    nan_policy : {"raise", "fill"}
        "fill" imputes missing values, as in `ics.fit`. A row without any value is no outlier.

    Attributes
    ----------
    result_ : Outliers
        What `ics.outliers` found among the fitted rows.
    offset_ : float
        Minus the cutoff. With `novelty` and ``control="table"``, it holds for as many unseen rows
        as were fitted.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    See Also
    --------
    ics.outliers : The same, as a function.
    ics.sklearn.ICSScreen : Does not assume that the ordinary rows are normal.

    References
    ----------
    .. [1] Archimbaud, Nordhausen and Ruiz-Gazen (2018). ICS for multivariate outlier detection with
       application to quality control. Computational Statistics & Data Analysis 128, 184-199.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> X[[7, 42], 3] += 9
    >>> np.flatnonzero(ICSOutlierDetector(control="table").fit_predict(X) == -1).tolist()
    [7, 42]
    """

    # Pickles name the public module, so that this file may move.
    __module__ = "ics.sklearn"

    def __init__(
        self,
        scatter1: ScatterLike = "cov",
        scatter2: ScatterLike = "cov4",
        *,
        components: Literal["auto", "skewness", "simulation"] | int = "auto",
        min_components: int = 1,
        level: float = 0.025,
        control: Literal["row", "table"] = "row",
        method: NullMethod = "auto",
        novelty: bool = False,
        n_simulations: int | None = None,
        rng: Seed = 0,
        progress: Progress = "auto",
        rank: Rank = "auto",
        keep_rows: bool = True,
        nan_policy: EstimatorNanPolicy = "raise",
    ) -> None:
        self.scatter1 = scatter1
        self.scatter2 = scatter2
        self.components = components
        self.min_components = min_components
        self.level = level
        self.control = control
        self.method = method
        self.novelty = novelty
        self.n_simulations = n_simulations
        self.rng = rng
        self.progress = progress
        self.rank = rank
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(self, X: TableLike, y: ColumnLike | None = None) -> Self:
        """Fit the coordinates, and simulate the cutoff. `y` is ignored."""
        check_switch("novelty", self.novelty)
        check_switch("keep_rows", self.keep_rows)
        find = partial(
            outliers,
            training_table(self, X),
            self.scatter1,
            self.scatter2,
            level=self.level,
            control=self.control,
            method=self.method,
            n_simulations=self.n_simulations,
            rng=self.rng,
            progress=self.progress,
            nan_policy=self.nan_policy,
            rank=self.rank,
        )
        found = find(components=self.components)
        if isinstance(self.components, str):
            least = check_integer("min_components", self.min_components, 0, found.fit.rank)
            if len(found.components) < least:
                found = find(components=least)
        # The cutoff for unseen rows is the same for any one of them, such as the centre.
        judged = found.score([np.nan_to_num(found.fit.location)]) if self.novelty else found
        self.offset_ = -judged.cutoff
        self.result_ = found if self.keep_rows else detector_without_rows(found, NO_ROWS)
        return self

    def score_samples(self, X: TableLike) -> Array:
        """Return minus each row's distance: the lower, the more abnormal.

        A row that is absurd in a direction that was not kept, or that leaves a constant column or
        an exact sum, counts as beyond the cutoff.
        """
        rows = new_table(self, X)
        measures = self.result_.score(rows, nan_policy=self.nan_policy)._measures
        return -heights(-self.offset_, np.where(np.isnan(measures), 0, measures))

    def decision_function(self, X: TableLike) -> Array:
        """Return the cutoff less each row's distance, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: TableLike) -> NDArray[np.intp]:
        """Return -1 for each row beyond the cutoff, and +1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)
