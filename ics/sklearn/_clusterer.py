"""The clusterer."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClusterMixin

from ics._clusters.cluster import cluster
from ics._clusters.result import clusters_without_rows, log_likelihoods
from ics._data.containers import NO_ROWS
from ics._data.request import ColumnLike, Rank, TableLike
from ics._errors import check_switch
from ics._linalg.dense import Array
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics.sklearn._tables import (
    Estimator,
    EstimatorNanPolicy,
    by_position,
    new_table,
    training_table,
)


class ICSCluster(Estimator, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """`ics.cluster`, as a clusterer. Scaling the columns beforehand changes nothing.

    Parameters
    ----------
    n_clusters, max_clusters, rank, rng, progress
        As in `ics.cluster`.
    keep_rows : bool
        If False, the fitted estimator holds no training row, score or row label, so it is small
        and can be shared. `labels_` stays.
    nan_policy : {"raise", "fill"}
        "fill" imputes missing values, as in `ics.fit`. A row without any value has the label -1.

    Attributes
    ----------
    labels_ : ndarray
        Each fitted row's group, from 0 for the largest.
    n_clusters_ : int
    cluster_centers_ : ndarray
        Groups by columns.
    result_ : Clusters
        What `ics.cluster` found, with its `warnings` and `summary`.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    See Also
    --------
    ics.cluster : The method, which is this package's own, and its sources.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4))
    >>> X[:100, 0] += 8
    >>> np.bincount(ICSCluster().fit_predict(X)).tolist()
    [200, 100]
    """

    # Pickles name the public module, so that this file may move.
    __module__ = "ics.sklearn"

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        max_clusters: int = 9,
        rank: Rank = "auto",
        rng: Seed = 0,
        progress: Progress = "auto",
        keep_rows: bool = True,
        nan_policy: EstimatorNanPolicy = "raise",
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.rank = rank
        self.rng = rng
        self.progress = progress
        self.keep_rows = keep_rows
        self.nan_policy = nan_policy

    def fit(
        self, X: TableLike, y: ColumnLike | None = None, sample_weight: ColumnLike | None = None
    ) -> Self:
        """Find the groups. `y` is ignored, and `sample_weight` is `weights` of `ics.cluster`."""
        check_switch("keep_rows", self.keep_rows)
        table = training_table(self, X)
        if sample_weight is not None:
            sample_weight = by_position(sample_weight, len(table), "sample_weight")
        found = cluster(
            table,
            self.n_clusters,
            max_clusters=self.max_clusters,
            weights=sample_weight,
            nan_policy=self.nan_policy,
            rank=self.rank,
            rng=self.rng,
            progress=self.progress,
        )
        self.labels_ = np.array(found.labels).reshape(-1)
        self.result_ = found if self.keep_rows else clusters_without_rows(found, NO_ROWS)
        self.n_clusters_, self.cluster_centers_ = found.n_clusters, found.centres
        return self

    def predict(self, X: TableLike) -> NDArray[np.intp]:
        """Return each row's likeliest group."""
        rows = new_table(self, X)
        return self.result_.predict(rows, nan_policy=self.nan_policy)

    def predict_proba(self, X: TableLike) -> Array:
        """Return each row's probability of each group."""
        rows = new_table(self, X)
        return self.result_.predict_proba(rows, nan_policy=self.nan_policy)

    def score(
        self, X: TableLike, y: ColumnLike | None = None, sample_weight: ColumnLike | None = None
    ) -> float:
        """Return the rows' mean log-likelihood, in the columns' own units. `y` is ignored."""
        rows = new_table(self, X)
        if sample_weight is not None:
            sample_weight = by_position(sample_weight, len(rows), "sample_weight")
        logs = log_likelihoods(self.result_, rows, self.nan_policy)
        # A row without any value has the likelihood 1.
        return float(np.average(np.where(np.isnan(logs), 0, logs), weights=sample_weight))
