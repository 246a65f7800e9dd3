"""The one result type for fits."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ics._data.containers import Dims, Layout, along_components
from ics._data.datasets import Field, to_dataset
from ics._data.labels import Labels, Names
from ics._data.table import check_new_rows
from ics._engine.estimator import Estimator
from ics._errors import DataError, check_integer, require_choice
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.rows import Rows, take_columns
from ics._numerics.simulation import MOST_SIMULATIONS, Seed
from ics._numerics.streams import gathered
from ics._precision import errors as precision
from ics._precision.ties import TIED_ANGLE
from ics._records import Record
from ics._results.summary import Summary
from ics._scatters.recipes import spelled

_MOST_TIES_NAMED = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record, kind="result"):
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
    indices : tuple of int
        The place of each coordinate in the full fit.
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
    indices: tuple[int, ...]
    n_obs: int
    converged: bool
    n_iter: int
    method: str
    # In memory or lazy, with NaN in the rows that were omitted.
    _scores: Any
    _skewness: Array
    _excess_kurtosis: Array
    _layout: Layout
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
        """The number of coordinates."""
        return len(self.unmixing)

    @property
    def columns(self) -> tuple[Hashable, ...] | None:
        """The labels of the table's columns, or None if it had none."""
        return tuple(self._layout.columns.keys()) if self._layout.columns.labelled else None

    @property
    def scores(self) -> Any:
        """The coordinates of the fitted rows, in the table's container; NaN for omitted rows.

        They are lazy for a Dask array. For a large memory map they are computed on first use.
        """
        return self._layout.wrap(self._values, "scores", self._components, "component")

    @cached_property
    def _values(self) -> Any:
        values = gathered(self._scores)
        if not is_chunked(values):
            values.setflags(write=False)
        return values

    @property
    def _rows(self) -> Rows:
        return Rows(self._scores, incomplete=self._scores.shape[0] - self.n_obs)

    @property
    def _spreads(self) -> Array:
        """Each column's spread under the first scatter, as a column; 1 where it has none."""
        # S1 is mixing · mixingᵀ. Unlike a sum of squares, hypot holds in any units.
        spreads = np.hypot.reduce((self._parent or self).mixing, axis=1, keepdims=True, initial=0)
        return np.where(spreads > 0, spreads, 1)

    @property
    def _components(self) -> Labels:
        return Names(self.rank, tuple(f"IC{index + 1}" for index in self.indices))

    def transform(self, X: Any, *, dim: Dims = None) -> Any:
        """Return the scores of new rows, in their container.

        Named columns are matched by name, and missing values are treated as in the fit. In xarray,
        the observations lie by default along the dimensions that were not the fit's columns.
        """
        rows, layout = self._new_scores(X, dim)
        return layout.wrap(rows.values(), "scores", self._components, "component")

    def _new_scores(self, X: Any, dim: Dims) -> tuple[Rows, Layout]:
        used = ~np.isnan(self.location)
        advice = "Give it exactly the columns of the fit."
        rows, layout = check_new_rows(X, dim, self._nan_policy, self._layout.columns, used, advice)
        return rows.about(self.location[used], self.unmixing[:, used]), layout

    def inverse_transform(self, scores: Any, *, dim: Dims = None) -> Any:
        """Return the rows that have these scores, in their container, with the fit's columns."""
        advice = "To rebuild from some of the coordinates, take their subset first."
        scores, others = along_components(scores)
        dim = others if dim is None else dim
        used, mixing, location = np.ones(self.rank, dtype=bool), self.mixing, self.location
        rows, layout = check_new_rows(scores, dim, self._nan_policy, self._components, used, advice)
        rebuilt = rows.map(lambda block: block @ mixing.T + location, len(location))
        return layout.wrap(rebuilt, "rebuilt", self._layout.columns, "variable")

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
            _scores=take_columns(self._scores, chosen),
            _skewness=self._skewness[chosen],
            _excess_kurtosis=self._excess_kurtosis[chosen],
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
        return precision.standard_errors(whole, wanted, method, n_resamples, rng, progress)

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
        columns: dict[str, Any] = {"eigenvalue": self.kurtosis} if self._from_pair else {}
        columns |= {"skewness": self._skewness, "excess kurtosis": self._excess_kurtosis}
        notes = []
        pairs = precision.tied_pairs(self._parent or self, n_resamples)
        if isinstance(pairs, str):
            notes.append(f"Not checked for coordinates that the data cannot tell apart. {pairs}")
        elif (pairs := pairs[list(self.indices)]).any():
            columns["tied with"] = [_name_ties(np.flatnonzero(row)) for row in pairs]
            notes.append(
                "Tied: the data cannot tell these coordinates apart (as a rule, the angle between "
                f"them has a standard error above {TIED_ANGLE} radians). Interpret the space that "
                "they span, and not each one."
            )
        return Summary(title, facts, list(map(str, self._components.keys())), columns, notes)

    def to_xarray(self) -> Any:
        """Return `scores`, `unmixing`, `mixing`, `location` and `kurtosis` as a labelled Dataset.

        Its dimensions are "observation", "variable" and "component", unless the table had its own.
        """
        components = {"component": self._components}
        return to_dataset(self._layout, components, self._fields(), self._facts())

    def _fields(self) -> dict[str, Field]:
        return {
            "scores": (("rows", "component"), self._values),
            "unmixing": (("component", "columns"), self.unmixing),
            "mixing": (("columns", "component"), self.mixing),
            "location": (("columns",), self.location),
            "kurtosis": (("component",), self.kurtosis),
        }

    def _facts(self) -> dict[str, Any]:
        # NetCDF has no booleans.
        counts = {"n_obs": self.n_obs, "converged": int(self.converged), "n_iter": self.n_iter}
        settings = self._estimator.settings
        scatters = {
            key: spelled(settings[key]) for key in ("scatter1", "scatter2") if key in settings
        }
        return {"method": self.method, **scatters, **counts}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a NetCDF file, for `ics.load` or plain xarray.

        The file is complete or absent, and a failure leaves an earlier one as it was. It holds the
        scores, from which the table can be rebuilt.
        """
        from ics._results.saving import save

        save(self, path)


def _name_ties(indices: np.ndarray) -> str:
    names = [f"IC{index + 1}" for index in indices]
    if len(names) > _MOST_TIES_NAMED:
        return f"{names[0]}, {names[1]} and {len(names) - 2} more"
    return ", ".join(names)
