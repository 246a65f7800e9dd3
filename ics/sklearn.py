"""ICS as a scikit-learn transformer and outlier detector. They need the extra `sklearn`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ics._engine.fit import fit
from ics._engine.result import Result
from ics._errors import DataError, check_integer, require_choice, require_extra
from ics._inference.outliers import outliers
from ics._inference.selection import select
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed
from ics._scatters.registry import ScatterLike

require_extra("sklearn", "sklearn")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    OneToOneFeatureMixin,
    OutlierMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["ICS", "ICSOutlierDetector"]

_RULES = ("first", "normal", "median", "variance", "discriminatory")


def _in_memory(X: Any) -> Any:
    """Refuse what scikit-learn's check would gather whole, or strip of its mask."""
    if is_chunked(X) or is_chunked(getattr(X, "data", None)):
        raise DataError(
            "scikit-learn needs its data in memory. Pass X.compute(), or give the Dask array to "
            "ics.fit or ics.outliers."
        )
    if np.ma.is_masked(X):
        raise DataError("The table has masked entries. Impute them, or drop their rows.")
    return X


def _training_table(estimator: Any, X: Any) -> Any:
    """Check `X` and note its columns. A frame goes on as it is, so that the fit has its labels."""
    values = validate_data(estimator, _in_memory(X), ensure_min_samples=2)
    return X if hasattr(estimator, "feature_names_in_") else values


def _new_table(estimator: Any, X: Any) -> Array:
    check_is_fitted(estimator)
    return validate_data(estimator, _in_memory(X), reset=False)


class ICS(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Invariant coordinate selection, as a transformer.

    Parameters
    ----------
    scatter1, scatter2 : str, Scatter or callable
        As in `ics.fit`; `scatter2` may be a family.
    n_components : int, optional
        The number of coordinates to keep: the `k` of `ics.select`. By default "first" keeps all.
    select : {"first", "normal", "median", "variance", "discriminatory"} or sequence of int
        Which to keep: the leading ones, those that a rule of `ics.select` picks, or those at these
        indices, such as ``[0, -1]``. "discriminatory" takes its groups from `y`.
    level : float
        For "normal".
    rank, signs, algorithm, tol, max_iter, progress
        As in `ics.fit`.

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

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).exponential(size=(500, 4))
    >>> model = ICS(select=[0, -1]).fit(X)
    >>> model.transform(X).shape, model.get_feature_names_out().tolist()
    ((500, 2), ['IC1', 'IC4'])
    """

    def __init__(
        self,
        scatter1: ScatterLike = "cov",
        scatter2: ScatterLike | Sequence[ScatterLike] = "cov4",
        *,
        n_components: int | None = None,
        select: str | Sequence[int] = "first",
        level: float = 0.05,
        rank: int | str = "auto",
        signs: str = "skewness",
        algorithm: str = "auto",
        tol: float = 1e-9,
        max_iter: int = 2000,
        progress: Progress = "auto",
    ) -> None:
        self.scatter1 = scatter1
        self.scatter2 = scatter2
        self.n_components = n_components
        self.select = select
        self.level = level
        self.rank = rank
        self.signs = signs
        self.algorithm = algorithm
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the coordinates and choose among them. Only "discriminatory" looks at `y`."""
        if isinstance(self.select, str):
            require_choice("select, unless it lists indices,", self.select, _RULES)
        elif not isinstance(self.select, Sequence | np.ndarray):
            raise DataError(
                f"select must be a rule or a list of indices, not {self.select!r}. "
                "To keep a number of coordinates, use n_components."
            )
        elif self.n_components is not None:
            raise DataError("select lists the coordinates, so leave n_components at None.")
        if self._needs_groups() and y is None:
            raise DataError(
                'select="discriminatory" requires y to be passed, but the target y is None.'
            )
        result = fit(
            _training_table(self, X),
            self.scatter1,
            self.scatter2,
            rank=self.rank,
            signs=self.signs,
            algorithm=self.algorithm,
            tol=self.tol,
            max_iter=self.max_iter,
            progress=self.progress,
        )
        self._kept = self._choose(result, y)
        self.result_, self.indices_ = result, self._kept.indices
        self.n_iter_ = max(result.n_iter, 1)
        return self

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
        # scikit-learn pairs y with the rows by position, whatever its index.
        groups = np.asarray(y) if self._needs_groups() else None
        return select(result, self.select, k=k, level=self.level, groups=groups)

    def transform(self, X: Any) -> Array:
        """Return the rows' scores on the coordinates kept."""
        rows = _new_table(self, X)
        return self._kept.transform(rows)

    def inverse_transform(self, X: Any) -> Array:
        """Return the rows that have these scores, rebuilt from the coordinates kept."""
        check_is_fitted(self)
        values = check_array(_in_memory(X), ensure_min_features=0)
        return np.asarray(self._kept.inverse_transform(X if hasattr(X, "columns") else values))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return "IC1", "IC2", …, by each kept coordinate's place in the full fit."""
        # The public way to scikit-learn's own check of `input_features`.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._kept._components.keys(), dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_groups()
        return tags


class ICSOutlierDetector(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.outliers`, as an outlier detector: -1 marks an outlier, and +1 any other row.

    Parameters
    ----------
    scatter1, scatter2, components, level, control, method
        As in `ics.outliers`.
    min_components : int
        The fewest coordinates that a rule may keep. With none, all rows would score alike, and
        scikit-learn expects a ranking. The price is that about `level` of a clean table's rows are
        flagged; 0 gives exactly `ics.outliers`, which flags none in most such tables.
    novelty : bool
        Which rows the cutoff is for. False: the fitted rows, as in ``fit_predict(X)``. True: rows
        that the fit has not seen, as in ``fit(X).predict(X_new)``. Their distances follow
        different laws, and `level` holds only for the kind that is chosen here.
    n_simulations, rng, progress, rank
        As in `ics.outliers`.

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

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> X[[7, 42], 3] += 9
    >>> np.flatnonzero(ICSOutlierDetector(control="table").fit_predict(X) == -1).tolist()
    [7, 42]
    """

    def __init__(
        self,
        scatter1: ScatterLike = "cov",
        scatter2: ScatterLike = "cov4",
        *,
        components: str | int = "skewness",
        min_components: int = 1,
        level: float = 0.025,
        control: str = "row",
        method: str = "auto",
        novelty: bool = False,
        n_simulations: int = 1000,
        rng: Seed = 0,
        progress: Progress = "auto",
        rank: int | str = "auto",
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the coordinates, and simulate the cutoff. `y` is ignored."""
        if not isinstance(self.novelty, bool | np.bool_):
            raise DataError(f"novelty must be True or False, not {self.novelty!r}.")
        find = partial(
            outliers,
            _training_table(self, X),
            self.scatter1,
            self.scatter2,
            level=self.level,
            control=self.control,
            method=self.method,
            n_simulations=self.n_simulations,
            rng=self.rng,
            progress=self.progress,
            rank=self.rank,
        )
        found = find(components=self.components)
        if isinstance(self.components, str):
            least = check_integer("min_components", self.min_components, 0, found.fit.rank)
            if len(found.components) < least:
                found = find(components=least)
        # The cutoff for unseen rows is the same for any one of them, such as the centre.
        judged = found.score([found.fit.location]) if self.novelty else found
        self.result_, self.offset_ = found, -judged.cutoff
        return self

    def score_samples(self, X: Any) -> Array:
        """Return minus each row's distance: the lower, the more abnormal."""
        rows = _new_table(self, X)
        return -squared_norms(self.result_.fit.transform(rows)[:, list(self.result_.components)])

    def decision_function(self, X: Any) -> Array:
        """Return the cutoff less each row's distance, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.intp]:
        """Return -1 for each row beyond the cutoff, and +1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")
