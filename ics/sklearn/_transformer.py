"""`ics.fit` as a transformer."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ics._data.aliases import Algorithm, ColumnLike, Rank, SelectionRule, Signs, TableLike
from ics._data.row_values import Extras
from ics._dimension.selection import RULES, select
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, ScatterError, check_integer, require_choice
from ics._numerics.progress import Progress
from ics._results.result import Result
from ics._scatters.admission import honours
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import Scatter
from ics.sklearn._coordinates import GivesScores
from ics.sklearn._tables import (
    EstimatorNanPolicy,
    by_position,
    training_table,
)

_RULES = ("first", *RULES)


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
        "fill" takes missing cells, as in `ics.fit`. A row without any value has scores of 0.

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
        extras = Extras(sample_weight, y if takes_y else None, self.location)
        result = self._run(method, table, extras, self.rank)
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
