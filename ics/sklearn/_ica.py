"""`ics.ica` as a transformer."""

from typing import Self

from sklearn.base import BaseEstimator

from ics._data.aliases import ColumnLike, Signs, TableLike
from ics._data.row_values import Extras
from ics._engine.ica import ICAMethod
from ics._errors import check_integer
from ics._numerics.progress import Progress
from ics.sklearn._coordinates import GivesScores
from ics.sklearn._tables import EstimatorNanPolicy, by_position, training_table


class ICA(GivesScores, BaseEstimator):  # type: ignore[misc]
    """`ics.ica`, as a transformer that stands in for scikit-learn's FastICA.

    Parameters
    ----------
    n_components : int, optional
        The number of sources: the `rank` of `ics.ica`. By default, as many as vary.
    signs, tol, max_iter, progress
        As in `ics.ica`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared.
    nan_policy : {"raise", "fill"}
        "fill" takes missing cells, as in `ics.fit`. A row without any value has scores of 0.

    Attributes
    ----------
    components_, mixing_, mean_ : ndarray
        The result's `unmixing`, `mixing` and `location`.
    result_ : ics.Result
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    See Also
    --------
    ics.ica : The method, and its sources.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).laplace(size=(500, 4))
    >>> model = ICA(3).fit(X)
    >>> model.transform(X).shape, model.mixing_.shape
    ((500, 3), (4, 3))
    """

    # Pickles name the public module, so that this file may move.
    __module__ = "ics.sklearn"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        signs: Signs = "skewness",
        tol: float = ICAMethod.tol,
        max_iter: int = ICAMethod.max_iter,
        progress: Progress = "auto",
        keep_rows: bool = True,
        nan_policy: EstimatorNanPolicy = "raise",
    ) -> None:
        self.n_components = n_components
        self.signs = signs
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(
        self, X: TableLike, y: ColumnLike | None = None, sample_weight: ColumnLike | None = None
    ) -> Self:
        """Separate the sources. `y` is ignored, and `sample_weight` is `weights` of `ics.ica`."""
        method, table = ICAMethod(self.tol, self.max_iter), training_table(self, X)
        if sample_weight is not None:
            sample_weight = by_position(sample_weight, len(table), "sample_weight")
        rank: int | str = "auto"
        if self.n_components is not None:
            advice = f" This table has n_features={self.n_features_in_}."
            rank = check_integer("n_components", self.n_components, 1, self.n_features_in_, advice)
        result = self._run(method, table, Extras(sample_weight), rank)
        self._keep(result, result)
        self.components_, self.mixing_, self.mean_ = result.unmixing, result.mixing, result.location
        return self
