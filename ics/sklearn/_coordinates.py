"""What the transformers share: a fit, and the way to its scores and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from ics._data.aliases import TableLike
from ics._data.containers import NO_ROWS
from ics._data.rank import Room
from ics._data.row_values import Extras
from ics._engine.method import Method
from ics._errors import check_switch
from ics._numerics.linalg import Array
from ics._results.fit import run
from ics._results.result import Result, result_without_rows
from ics.sklearn._tables import Estimator, in_memory, new_table, require_finite


class GivesScores(Estimator, TransformerMixin):  # type: ignore[misc]
    """An estimator with the options `signs`, `progress` and `keep_rows`."""

    def _run(self, method: Method, table: Any, extras: Extras, rank: float | str) -> Result:
        check_switch("keep_rows", self.keep_rows)
        # scikit-learn requires a fit of fewer distinct rows than columns, if they are repeated.
        # Such a table gets a RankWarning.
        room = Room(most_rank=lambda n: 0, points=self.n_features_in_)
        options = self.nan_policy, rank, self.signs, self.progress
        return run(method, table, extras, None, *options, room=room)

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
        fills = self.nan_policy == "fill"
        values = check_array(in_memory(X, fills), ensure_min_features=0, ensure_all_finite=False)
        require_finite(values, X, fills)
        return np.asarray(self._kept.inverse_transform(X if hasattr(X, "columns") else values))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return "IC1", "IC2", …, by each kept coordinate's place in the full fit."""
        # The public way to scikit-learn's own check of `input_features`.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._kept._fit.components.keys(), dtype=object)
