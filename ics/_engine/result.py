"""The one result type for fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._data.table import check_table
from ics._engine.summary import Summary
from ics._errors import DataError
from ics._numerics.linalg import Array
from ics._numerics.moments import skewness_and_kurtosis
from ics._numerics.rows import Rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A fitted set of invariant coordinates: ``scores = (X − location) @ unmixing.T``.

    Its arrays are read-only.

    Attributes
    ----------
    unmixing : ndarray
        Coordinates by columns.
    mixing : ndarray
        Columns by coordinates.
    location : ndarray
        The location of the first scatter, or the mean if it has none.
    kurtosis : ndarray
        What orders the coordinates. For a pair, the eigenvalues of S1⁻¹ S2; for a family, each
        score's excess kurtosis.
    scores : ndarray
        The coordinates of the fitted rows; NaN for rows that were omitted.
    indices : tuple of int
        The place of each coordinate in the full fit.
    rank : int
        The number of coordinates.
    n_obs : int
        The number of rows used.
    converged : bool
        Whether every iteration converged, those of the scatters included.
    n_iter : int
        The iterations taken in all; 0 for a closed form.
    method : str
        What was fitted, in words.
    """

    unmixing: Array
    mixing: Array
    location: Array
    kurtosis: Array
    scores: Array
    indices: tuple[int, ...]
    n_obs: int
    converged: bool
    n_iter: int
    method: str
    _nan_policy: str
    _from_pair: bool

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        kurtosis = np.array2string(self.kurtosis, precision=3, threshold=8)
        return (
            f"<ics.Result of {self.method}: {self.n_obs} rows, {len(self.location)} columns, "
            f"rank {self.rank}{'' if self.converged else ', not converged'}, kurtosis {kurtosis}>"
        )

    @property
    def rank(self) -> int:
        return len(self.unmixing)

    def transform(self, X: Any) -> Array:
        """Return the scores of new rows. Missing values are treated as in the fit."""
        used = ~np.isnan(self.location)
        table = check_table(X, self._nan_policy, used)
        rows = Rows(table.rows.source, self.location[used], self.unmixing[:, used])
        return table.per_row(rows.to_array())

    def inverse_transform(self, scores: Any) -> Array:
        """Return the rows that have these scores, in all the original columns."""
        table = check_table(scores, self._nan_policy, np.ones(self.rank, dtype=bool))
        rebuilt = table.rows.map(lambda z: z @ self.mixing.T + self.location, len(self.location))
        return table.per_row(rebuilt)

    def subset(self, indices: int | slice | Sequence[int] | np.ndarray) -> "Result":
        """Return a result with only these coordinates, counted from 0 or, if negative, the end.

        Its `inverse_transform` rebuilds the data from them alone.
        """
        try:
            key = indices if isinstance(indices, slice) else np.atleast_1d(indices)
            chosen = np.arange(self.rank)[key]
        except (IndexError, ValueError):
            chosen = np.arange(0)
        if chosen.ndim != 1 or not 0 < len(np.unique(chosen)) == len(chosen):
            raise DataError(
                f"subset needs one or more distinct integers from {-self.rank} to "
                f"{self.rank - 1}, not {indices!r}."
            )
        return replace(
            self,
            unmixing=self.unmixing[chosen],
            mixing=self.mixing[:, chosen],
            kurtosis=self.kurtosis[chosen],
            scores=self.scores[:, chosen],
            indices=tuple(self.indices[i] for i in chosen),
        )

    def summary(self) -> Summary:
        """Return a table of the fit and its coordinates, for `print` or a notebook."""
        scores = self.scores[~np.isnan(self.scores[:, 0])]
        skewness, excess = skewness_and_kurtosis(Rows(scores, scores.mean(axis=0)))
        columns = {"eigenvalue": self.kurtosis} if self._from_pair else {}
        columns |= {"skewness": skewness, "excess kurtosis": excess}
        facts = {
            "Method": self.method,
            "Rows": self.n_obs,
            "Columns": len(self.location),
            "Coordinates": self.rank,
        }
        if self.n_iter or not self.converged:
            facts["Converged"] = f"{'yes' if self.converged else 'NO'}, {self.n_iter} iterations"
        names = [f"IC{index + 1}" for index in self.indices]
        return Summary("Invariant coordinate selection", facts, names, columns)
