"""`ics.fit` and `ics.ica` as transformers."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from ics._data.containers import NO_ROWS
from ics._data.rank import Room
from ics._data.request import Algorithm, ColumnLike, Rank, Request, SelectionRule, Signs, TableLike
from ics._dimension.selection import RULES, select
from ics._engine.method import Method
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, ScatterError, check_integer, check_switch, require_choice
from ics._fit.fit import run
from ics._fit.result import Result, result_without_rows
from ics._ica.likelihood import ICAMethod
from ics._linalg.dense import Array
from ics._rows.progress import Progress
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import Scatter, honours
from ics.sklearn._tables import (
    Estimator,
    EstimatorNanPolicy,
    by_position,
    in_memory,
    new_table,
    require_finite,
    training_table,
)

_RULES = ("first", *RULES)


class GivesScores(Estimator, TransformerMixin):  # type: ignore[misc]
    """An estimator with the options `signs`, `progress` and `keep_rows`."""

    def _run(self, method: Method, table: Any, rank: float | str, **extras: Any) -> Result:
        check_switch("keep_rows", self.keep_rows)
        # scikit-learn requires a fit of fewer distinct rows than columns, if they are repeated.
        # Such a table gets a RankWarning.
        room = Room(most_rank=lambda n: 0, points=self.n_features_in_)
        request = Request(table, None, self.nan_policy, rank, **extras)
        return run(method, request, self.signs, self.progress, room)

    def _keep(self, result: Result, chosen: Result) -> None:
        self._kept = result_without_rows(chosen, NO_ROWS)
        self.result_ = result if self.keep_rows else result_without_rows(result, NO_ROWS)
        self.n_iter_ = max(result.n_iter, 1)

    def transform(self, X: TableLike) -> Array:
        """Return the rows' scores on the coordinates kept."""
        rows = new_table(self, X)
        scores = self._kept.transform(rows, nan_policy=self.nan_policy)
        return scores if self.nan_policy == "raise" else np.where(np.isnan(scores), 0, scores)

    def inverse_transform(self, X: TableLike) -> Array:
        """Return the rows that have these scores, rebuilt from the coordinates kept."""
        check_is_fitted(self)
        imputes = self.nan_policy == "fill"
        values = check_array(in_memory(X, imputes), ensure_min_features=0, ensure_all_finite=False)
        require_finite(values, X, imputes)
        return np.asarray(self._kept.inverse_transform(X if hasattr(X, "columns") else values))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return "IC1", "IC2", …, by each kept coordinate's place in the full fit."""
        # The public way to scikit-learn's own check of `input_features`.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._kept._fit.components.keys(), dtype=object)


class ICS(GivesScores, BaseEstimator):  # type: ignore[misc]
    """Invariant coordinate selection, as a transformer.

    Parameters
    ----------
    scatter1, scatter2 : str, Scatter or callable
        As in `ics.fit`; `scatter2` may be a family. One that takes a response, such as "sir",
        gets `y`.
    n_components : int, optional
        The number of coordinates to keep: the `k` of `ics.select`. By default "first" keeps all.
    select : {"first", "normal", "unimodal", "median", "variance", "discriminatory"} or list of int
        Which to keep: the leading ones, those that a rule of `ics.select` picks, or those at these
        indices, such as ``[0, -1]``. "discriminatory" takes its groups from `y`.
    level : float
        For "normal" and "unimodal".
    location, rank, signs, algorithm, tol, max_iter, progress
        As in `ics.fit`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared.
    nan_policy : {"raise", "fill"}
        "fill" imputes missing values, as in `ics.fit`. A row without any value has scores of 0.

    Attributes
    ----------
    result_ : ics.Result
        The fit, with all its coordinates.
    indices_ : tuple of int
        The coordinates kept, counted from 0.
    n_iter_ : int
        The iterations taken; a closed form counts as one.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    See Also
    --------
    ics.fit : The same, as a function.
    ics.select : The rules for keeping coordinates.

    References
    ----------
    .. [1] Tyler, Critchley, Dümbgen and Oja (2009). Invariant co-ordinate selection. Journal of the
       Royal Statistical Society B 71, 549-592.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).exponential(size=(500, 4))
    >>> model = ICS(select=[0, -1]).fit(X)
    >>> model.transform(X).shape, model.get_feature_names_out().tolist()
    ((500, 2), ['IC1', 'IC4'])
    """

    # Pickles name the public module, so that this file may move.
    __module__ = "ics.sklearn"
    # For earlier releases' pickles, which lack it.
    location: Any = None

    def __init__(
        self,
        scatter1: ScatterLike = "cov",
        scatter2: ScatterLike | Sequence[ScatterLike] = "cov4",
        *,
        n_components: int | None = None,
        select: Literal["first"] | SelectionRule | Sequence[int] = "first",
        level: float = 0.05,
        location: ArrayLike | None = None,
        rank: Rank = "auto",
        signs: Signs = "skewness",
        algorithm: Algorithm = "auto",
        tol: float = 1e-9,
        max_iter: int = 2000,
        progress: Progress = "auto",
        keep_rows: bool = True,
        nan_policy: EstimatorNanPolicy = "raise",
    ) -> None:
        self.scatter1 = scatter1
        self.scatter2 = scatter2
        self.n_components = n_components
        self.select = select
        self.level = level
        self.location = location
        self.rank = rank
        self.signs = signs
        self.algorithm = algorithm
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(
        self, X: TableLike, y: ColumnLike | None = None, sample_weight: ColumnLike | None = None
    ) -> Self:
        """Fit the coordinates and choose among them.

        `y` is for "discriminatory", and for a scatter that takes a response. `sample_weight` is
        the `weights` of `ics.fit`. Both are paired with the rows by position.
        """
        if isinstance(self.select, str):
            require_choice("select, unless it lists indices,", self.select, _RULES)
        elif not isinstance(self.select, Sequence | np.ndarray):
            raise DataError(
                f"select must be a rule or a list of indices, not {self.select!r}. "
                "To keep a number of coordinates, use n_components."
            )
        elif self.n_components is not None:
            raise DataError("select lists the coordinates, so leave n_components at None.")
        if self._needs_y() and y is None:
            what = 'select="discriminatory"' if self._needs_groups() else "This scatter"
            raise DataError(f"{what} requires y to be passed, but the target y is None.")
        takes_y = any(honours(scatter, "y") for scatter in self._scatters())
        table = training_table(self, X)
        if sample_weight is not None:
            sample_weight = by_position(sample_weight, len(table), "sample_weight")
        if y is not None and (takes_y or self._needs_groups()):
            y = by_position(y, len(table), "y")
        method = ScatterMethod.of(
            self.scatter1, self.scatter2, self.algorithm, self.tol, self.max_iter
        )
        extras = {"weights": sample_weight, "y": y if takes_y else None, "location": self.location}
        result = self._run(method, table, self.rank, **extras)
        self._keep(result, self._choose(result, y))
        self.indices_ = self._kept.indices
        return self

    def _scatters(self) -> tuple[Scatter, ...]:
        try:
            return ScatterMethod.of(self.scatter1, self.scatter2).scatters
        except ScatterError:
            # Only `fit` may refuse the parameters.
            return ()

    def _needs_y(self) -> bool:
        return self._needs_groups() or any(scatter.response for scatter in self._scatters())

    def _needs_groups(self) -> bool:
        return isinstance(self.select, str) and self.select == "discriminatory"

    def _choose(self, result: Result, y: Any) -> Result:
        if not isinstance(self.select, str):
            return result.subset(self.select)
        k = self.n_components
        if k is not None:
            advice = f" That is the rank of this table, of n_features={len(result.location)}."
            k = check_integer("n_components", k, 1, result.rank, advice)
        elif self.select in ("median", "variance"):
            raise DataError(f"select={self.select!r} needs n_components, the number to keep.")
        if self.select == "first":
            return result if k is None else result.subset(slice(k))
        groups = y if self._needs_groups() else None
        return select(result, self.select, k=k, level=self.level, groups=groups)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_y()
        return tags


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
        "fill" imputes missing values, as in `ics.fit`. A row without any value has scores of 0.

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
        result = self._run(method, table, rank, weights=sample_weight)
        self._keep(result, result)
        self.components_, self.mixing_, self.mean_ = result.unmixing, result.mixing, result.location
        return self
