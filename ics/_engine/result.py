"""The one result type for fits."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._data.table import check_table
from ics._engine.bootstrap import bootstrap_gains
from ics._engine.estimator import Estimator
from ics._engine.frozen import ReadOnlyArrays
from ics._engine.influence import influence_errors
from ics._engine.summary import Summary
from ics._engine.ties import TIED_ANGLE, tied, ties_by_formula
from ics._errors import ConvergenceWarning, DataError, require_choice
from ics._numerics.linalg import Array
from ics._numerics.moments import skewness_and_kurtosis
from ics._numerics.rows import Rows
from ics._numerics.simulation import MOST_SIMULATIONS, Progress, Seed, check_integer

# A summary should be quick, so unasked it refits only tables of this size, and only this often.
_SUMMARY_ROWS, _SUMMARY_RANK, _SUMMARY_RESAMPLES = 5000, 12, 30
_MOST_TIES_NAMED = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ReadOnlyArrays):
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
        What orders the coordinates. For a pair, the eigenvalues of S1⁻¹ S2; for a family or
        FastICA, each score's excess kurtosis.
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
    _estimator: Estimator
    # The full fit, if this is a subset: each coordinate's error depends on all the others.
    _parent: "Result | None" = None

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
        if self.rank == 0 and np.shape(scores)[1:] == (0,):
            return np.tile(self.location, (len(scores), 1))
        table = check_table(scores, self._nan_policy, np.ones(self.rank, dtype=bool))
        rebuilt = table.rows.map(lambda z: z @ self.mixing.T + self.location, len(self.location))
        return table.per_row(rebuilt)

    def subset(self, indices: int | slice | Sequence[int] | np.ndarray) -> "Result":
        """Return a result with only these coordinates, counted from 0 or, if negative, the end.

        Its `inverse_transform` rebuilds the data from them alone.
        """
        try:
            key = indices if isinstance(indices, slice) else np.atleast_1d(indices).tolist()
            chosen = np.arange(self.rank)[key]
        except (IndexError, ValueError):
            chosen = None
        if chosen is None or chosen.ndim != 1 or len(np.unique(chosen)) < len(chosen):
            raise DataError(
                f"subset needs distinct integers from {-self.rank} to "
                f"{self.rank - 1}, not {indices!r}."
            )
        return replace(
            self,
            unmixing=self.unmixing[chosen],
            mixing=self.mixing[:, chosen],
            kurtosis=self.kurtosis[chosen],
            scores=self.scores[:, chosen],
            indices=tuple(self.indices[i] for i in chosen),
            _parent=self._parent or self,
        )

    def standard_errors(
        self,
        method: str = "auto",
        *,
        n_resamples: int = 200,
        rng: Seed = 0,
        progress: Progress = "auto",
    ) -> Array:
        """Return the standard error of each entry of `unmixing`.

        Rows are taken to be independent. Directions that the fit's `rank` dropped stay dropped.

        Parameters
        ----------
        method : {"auto", "influence", "bootstrap"}
            "influence" uses the covariance of the rows' influence terms. FOBI, JADE, k-JADE and
            FastICA with g = "pow3" have them, and they assume independent sources. "bootstrap"
            refits resamples of the rows, and matches their order and signs to this fit's.
            "auto" is "influence" where the fit has it.
        n_resamples, rng, progress
            For the bootstrap: its size, its seed or generator, and whether to show a bar.

        Examples
        --------
        >>> import ics, numpy as np
        >>> X = np.random.default_rng(0).uniform(-1, 1, size=(10_000, 2))
        >>> ics.jade(X).standard_errors().round(2)
        array([[0.01, 0.01],
               [0.01, 0.01]])
        """
        require_choice("method", method, ("auto", "influence", "bootstrap"))
        check_integer("n_resamples", n_resamples, 2, MOST_SIMULATIONS)
        if self.rank == 0:
            return self.unmixing.copy()
        whole, wanted = self._parent or self, list(self.indices)
        kind, stages = self._estimator.influence, self._estimator.stages
        if method == "influence" and kind is None:
            raise DataError(f'{self.method} has no influence terms. Use method="bootstrap".')
        # Squares of the loadings could overflow in the columns' own units.
        units = np.abs(whole.unmixing).max(axis=0)
        loadings = whole.unmixing / np.where(units > 0, units, 1)
        if method == "bootstrap" or kind is None:
            gains = whole._bootstrap(n_resamples, rng, progress)
            return units * np.array([(gains[:, k] @ loadings).std(axis=0, ddof=1) for k in wanted])
        return units * influence_errors(kind, whole._fitted_scores(), stages, loadings, wanted)

    def _fitted_scores(self) -> Array:
        if len(self.scores) == self.n_obs:
            return self.scores
        return self.scores[~np.isnan(self.scores[:, 0])]

    def _bootstrap(self, n_resamples: int, rng: Seed, progress: Progress) -> Array:
        """Return the unmixing of each resample, as it acts on the scores of this full fit."""
        data, mixing = self._fitted_scores(), np.eye(self.rank)
        # Coordinates are matched by correlation, and under a robust scatter their spreads differ.
        spreads = data.std(axis=0)
        if not self._estimator.affine:
            used = ~np.isnan(self.location)
            mixing = self.mixing[used]
            data = data @ mixing.T + self.location[used]
        refit = self._estimator.refit.load()
        return bootstrap_gains(refit, data, mixing * spreads, n_resamples, rng, progress) / spreads

    def _ties(self, n_resamples: int | None) -> np.ndarray | str:
        """Return which pairs of this full fit's coordinates are tied, or why that is unknown."""
        if self.rank == 1:
            return np.zeros((1, 1), dtype=bool)
        if n_resamples is None:
            pairs = ties_by_formula(self._estimator, self._fitted_scores(), self.kurtosis)
            if pairs is not None:
                return pairs
            if self.n_obs > _SUMMARY_ROWS or self.rank > _SUMMARY_RANK:
                return f"That takes refits: call summary(n_resamples={_SUMMARY_RESAMPLES})."
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                gains = self._bootstrap(n_resamples or _SUMMARY_RESAMPLES, 0, "auto")
        except DataError as error:
            return str(error)
        shares = (gains * self._fitted_scores().std(axis=0)) ** 2
        return tied(np.sqrt(np.mean(shares / shares.sum(axis=2, keepdims=True), axis=0)))

    def summary(self, *, n_resamples: int | None = None) -> Summary:
        """Return a table of the fit and its coordinates, for `print` or a notebook.

        It marks coordinates that the data cannot tell apart: those between which the angle has a
        standard error above 0.15 radians. FOBI, JADE, k-JADE and FastICA have a formula for that.
        Other fits are bootstrapped 30 times, up to 5,000 rows and 12 coordinates. `n_resamples`
        asks for a bootstrap whatever the fit and its size.
        """
        if n_resamples is not None:
            check_integer("n_resamples", n_resamples, 2, MOST_SIMULATIONS)
        facts = {
            "Method": self.method,
            "Rows": self.n_obs,
            "Columns": len(self.location),
            "Coordinates": self.rank,
        }
        if self.n_iter or not self.converged:
            facts["Converged"] = f"{'yes' if self.converged else 'NO'}, {self.n_iter} iterations"
        title = "Invariant coordinate selection"
        if self.rank == 0:
            return Summary(title, facts, ["no coordinate"], {"kurtosis": ["-"]})
        scores = self._fitted_scores()
        skewness, excess = skewness_and_kurtosis(Rows(scores, scores.mean(axis=0)))
        columns: dict[str, Any] = {"eigenvalue": self.kurtosis} if self._from_pair else {}
        columns |= {"skewness": skewness, "excess kurtosis": excess}
        names = [f"IC{index + 1}" for index in self.indices]
        notes = []
        pairs = (self._parent or self)._ties(n_resamples)
        if isinstance(pairs, str):
            notes.append(f"Not checked for coordinates that the data cannot tell apart. {pairs}")
        elif (pairs := pairs[list(self.indices)]).any():
            columns["tied with"] = [_name_ties(np.flatnonzero(row)) for row in pairs]
            notes.append(
                "Tied: the data cannot tell these coordinates apart (as a rule, the angle between "
                f"them has a standard error above {TIED_ANGLE} radians). Interpret the space that "
                "they span, and not each one."
            )
        return Summary(title, facts, names, columns, notes)


def _name_ties(indices: np.ndarray) -> str:
    names = [f"IC{index + 1}" for index in indices]
    if len(names) > _MOST_TIES_NAMED:
        return f"{names[0]}, {names[1]} and {len(names) - 2} more"
    return ", ".join(names)
