"""`ics.screen` as an estimator."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator, OutlierMixin

from ics._data.containers import NO_ROWS
from ics._data.request import ColumnLike, Rank, Request, TableLike
from ics._errors import check_switch
from ics._linalg.dense import Array
from ics._linalg.rounding import SINGLE_EPS
from ics._outliers.ranking import DISTANCE, LOG_PVALUE
from ics._outliers.result import detector_without_rows
from ics._records import Record
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._screen.result import Screening, breaks_relation
from ics._screen.screen import screened
from ics.sklearn._tables import Estimator, EstimatorNanPolicy, new_table, training_table

# Lengths here are in the invariant coordinates, so in standard deviations.
# Rows further apart than this always differ.
_WIDEST = 1e-2
# About this share of new rows may lie so near a fitted one that they are taken for it.
_MISTAKEN = 1e-4
# A few steps of arithmetic in single precision leave this relative error.
_ROUNDING = 8 * SINGLE_EPS
# Fitted rows that agree to this many decimals are copies of one row.
_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class FittedRows(Record, kind="fitted_rows", in_files=False):
    """A screening, and which of its rows have another p-value than they would get as new rows."""

    found: Screening
    held_out: NDArray[np.bool_]
    # Whether the rows came in single precision.
    single: bool = False

    @classmethod
    def of(cls, found: Screening, rows: Array) -> Self:
        """Of a long table only a sample was held out in folds; the rest were judged as new rows."""
        as_new = found.score(rows.astype(float, copy=False)).log_pvalues
        held_out = found._measures[:, LOG_PVALUE] != as_new
        held_out |= found._gauge.n_sampled == found.fit.n_obs
        held_out &= ~np.isnan(as_new)
        return cls(found, held_out, rows.dtype == np.float32)

    def log_pvalues(self, rows: Array, judged: Screening) -> Array:
        """Return those of `rows`, which were `judged` as new, with the fitted rows' own."""
        logs = np.array(judged.log_pvalues)
        tree, known = self._index
        with np.errstate(over="ignore", invalid="ignore"):
            points = _points(self.found.fit.transform(rows, nan_policy="fill"), judged.distances)
        asked = np.flatnonzero(np.isfinite(points).all(axis=1))
        nearest = tree.query(points[asked], distance_upper_bound=self._radius)[1]
        places, twins = asked[nearest < tree.n], nearest[nearest < tree.n]
        # The scores do not show that a row has left a constant column or an exact sum.
        same = ~breaks_relation(self.found, rows[places])
        logs[places[same]] = known[twins[same]]
        return logs

    @cached_property
    def _index(self) -> tuple[Any, Array]:
        """A search tree of the distinct rows that were held out, and their log p-values."""
        # Copies fall in different folds. The last one speaks for all, however they are rounded.
        places = np.flatnonzero(self.held_out)[::-1]
        measures = self.found._measures[places]
        points = _points(self.found.fit._fit.rows.source[places], measures[:, DISTANCE])
        distinct = np.sort(np.unique(points.round(_DECIMALS), axis=0, return_index=True)[1])
        tree, speakers = KDTree(points[distinct]), np.arange(len(distinct))
        if self.single:
            first, second = tree.query_pairs(self._rounding, output_type="ndarray").T
            np.minimum.at(speakers, second, first)
        return tree, measures[distinct[speakers], LOG_PVALUE]

    @cached_property
    def _rounding(self) -> float:
        """How far single precision may move a row."""
        fit = self.found.fit
        sizes = np.abs(np.nan_to_num(fit.location)) + fit._fit.spreads[:, 0]
        return min(_ROUNDING * float(np.linalg.norm(np.abs(fit.unmixing) @ sizes)), _WIDEST)

    @cached_property
    def _radius(self) -> float:
        """How near a fitted row another must lie to be the same."""
        # A ball of radius r holds less than r to the power of the rank of white normal data.
        unlikely = (_MISTAKEN / max(self._index[0].n, 1)) ** (1 / self.found.fit.rank)
        return max(min(unlikely, _WIDEST), self._rounding)


class ICSScreen(Estimator, OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.screen`, as an outlier detector: -1 marks an outlier, and +1 any other row.

    A row that was fitted keeps the p-value that it got there, so `level` holds for fitted and for
    new rows alike. A table that is too short to calibrate gets a warning, where `ics.screen`
    refuses it.

    Parameters
    ----------
    level, control, rng, progress, rank, affine, ordered, clean
        As in `ics.screen`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared. It then judges every row as new, in `fit_predict` too.
    nan_policy : {"raise", "fill"}
        "fill" imputes missing values, as in `ics.fit`. A row without any value has the p-value 1.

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
    keep_rows, affine, clean = True, False, False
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
        clean: bool = False,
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
        self.clean = clean
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(self, X: TableLike, y: ColumnLike | None = None) -> Self:
        """Fit the distances and their distributions. `y` is ignored."""
        check_switch("keep_rows", self.keep_rows)
        table = training_table(self, X)
        request = Request(table, None, self.nan_policy, self.rank)
        options = self.level, self.control, self.rng, self.progress, self.affine, self.ordered
        found = screened(request, *options, refuse_short=False, clean=self.clean)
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


def _points(scores: Array, distances: Array) -> Array:
    """Add the robust distance, which tells rows apart where a gross error dwarfs their scores."""
    return np.column_stack([scores, np.log1p(np.sqrt(distances))])
