"""The one result type for fits, and the function that opens what was saved."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ics._data.containers import along_components, to_dataset
from ics._data.door import check_new_rows
from ics._data.request import CovariatesLike, Dims, InContainer, NanPolicy, Ordered, TableLike
from ics._data.series import check_ordered
from ics._errors import DataError, check_integer, require_choice
from ics._fit.fitted import Fit
from ics._fit.saving import read, save
from ics._fit.summary import MOST_COORDINATES, fit_document
from ics._linalg.dense import Array
from ics._missing.conditional import Regression
from ics._missing.record import count_imputed, missing_clause
from ics._records import Record
from ics._reports.summary import Summary
from ics._rows.progress import Progress
from ics._rows.simulation import MOST_SIMULATIONS, Seed

_NO_ROWS = "The rows were not saved or kept."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record, kind="result", in_files=False):
    """A fitted set of invariant coordinates: ``scores = (X − location) @ unmixing.T``.

    With covariates, X stands for the residuals. Its arrays are read-only.

    See Also
    --------
    ics.fit : Returns this.
    ics.select : Keep the coordinates that show structure.
    ics.plot.scores : Draw the rows in these coordinates.
    """

    _fit: Fit

    def __repr__(self) -> str:
        kurtosis = np.array2string(self.kurtosis, precision=3, threshold=8, suppress_small=True)
        shrunk = f", shrinkage {self.shrinkage:g}" if self.shrinkage else ""
        return (
            f"<ics.Result of {self.method}: {self.n_obs} rows, {len(self.location)} columns, "
            f"rank {self.rank}{shrunk}{'' if self.converged else ', not converged'}, "
            f"kurtosis {kurtosis}{missing_clause(self.n_omitted, self._fit.filling)}>"
        )

    @property
    def unmixing(self) -> Array:
        """Coordinates by columns: each row holds the weights that make one coordinate."""
        return self._fit.coordinates.unmixing

    @property
    def mixing(self) -> Array:
        """Columns by coordinates: each column shows how the table moves along one coordinate."""
        return self._fit.coordinates.mixing

    @property
    def location(self) -> Array:
        """The location of the first scatter, the mean if it has none, or the one that was fixed."""
        return self._fit.coordinates.location

    @property
    def kurtosis(self) -> Array:
        """The value by which the coordinates are ordered, largest first.

        For a pair of scatters, these are the eigenvalues of S1⁻¹ S2, also called generalized
        kurtoses. For a family, `ica` or FastICA, they are the scores' excess kurtoses. For SOBI,
        SBSS and other families of neighbours, they are the sums of each score's squared diagonals.
        """
        return self._fit.coordinates.kurtosis

    @property
    def explained(self) -> Array:
        """Each coordinate's share of the table's total variance, which depends on the units.

        The shares sum to 1 if the scores are uncorrelated and `rank` has cut nothing off.
        """
        return self._fit.explained

    @property
    def indices(self) -> tuple[int, ...]:
        """The place of each coordinate in the full fit."""
        return self._fit.indices

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self._fit.coordinates.n_obs

    @property
    def n_omitted(self) -> int:
        """The number of rows that `nan_policy` left out."""
        return self._fit.n_omitted

    @property
    def n_filled(self) -> int:
        """The number of cells that ``nan_policy="fill"`` imputed."""
        return count_imputed(self._fit.filling)

    @property
    def converged(self) -> bool:
        """Whether every iteration converged, those of the scatters included."""
        return self._fit.coordinates.converged

    @property
    def n_iter(self) -> int:
        """The iterations taken in all; 0 for a closed form."""
        return self._fit.coordinates.n_iter

    @property
    def method(self) -> str:
        """What was fitted, in words."""
        return self._fit.coordinates.description

    @property
    def shrinkage(self) -> float:
        """The share of the covariance that was mixed into a robust scatter; as a rule, 0."""
        return self._fit.coordinates.shrinkage

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self._fit.rank

    @property
    def columns(self) -> tuple[Hashable, ...] | None:
        """The labels of the table's columns, or None if it had none."""
        columns = self._fit.layout.columns
        return tuple(columns.keys()) if columns.labelled else None

    @property
    def scores(self) -> InContainer:
        """The coordinates of the fitted rows, in the table's container; NaN for omitted rows.

        They are lazy for a Dask array. For a large memory map they are computed on first use.
        """
        fit = self._fit
        return fit.layout.wrap(fit.values, "scores", fit.components, "component")

    def transform(
        self,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> InContainer:
        """Return the scores of new rows, in their container.

        Named columns are matched by name, and `nan_policy` is by default the fit's own. In xarray,
        the observations lie by default along the dimensions that were not the fit's columns.

        With "fill", a missing cell takes the value that the first scatter expects from the row's
        others. Any fit can do that, also one of complete rows.

        If the fit took out `covariates`, the new rows need their own. Those that had names are
        found in `X`. A level that the fit has not seen is refused, or by `nan_policy` omits
        its row.
        """
        fit = self._fit
        new = fit.new_rows(X, dim, nan_policy, covariates)
        return new.layout.wrap(fit.scores_of(new), "scores", fit.components, "component")

    def inverse_transform(
        self, scores: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None
    ) -> InContainer:
        """Return the rows that have these scores, in their container, with the fit's columns.

        If the fit took out covariates, these are residuals.
        """
        advice = "To rebuild from some of the coordinates, take their subset first."
        scores, others = along_components(scores)
        dim = others if dim is None else dim
        used, mixing, location = np.ones(self.rank, dtype=bool), self.mixing, self.location
        policy = self._fit.nan_policy if nan_policy is None else nan_policy
        new = check_new_rows(scores, dim, policy, self._fit.components, used, advice)
        rows = new.completed(lambda: Regression.of(np.zeros(self.rank), np.eye(self.rank)))
        rebuilt = rows.map(partial(_rebuilt, location, mixing), len(location))
        return new.layout.wrap(rebuilt, "rebuilt", self._fit.layout.columns, "variable")

    def remove(
        self,
        indices: int | slice | Sequence[int] | np.ndarray,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> InContainer:
        """Return `X` with these coordinates removed, in the same kind of container.

        They count from 0, as in `subset`. `X` is taken as by `transform`, and need not be the
        fitted table: fit a filtered recording, and remove from the unfiltered one. What lies
        outside the fit's `rank` stays, and so do missing cells.

        Examples
        --------
        >>> import ics, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> clean = rng.uniform(-1, 1, (5000, 2)) @ [[1, 0, 1], [0, 1, 1]]
        >>> X = clean + rng.laplace(size=(5000, 1)) ** 3 * [1, 2, 0]
        >>> bool(np.std(ics.ica(X).remove(0, X) - clean) < 0.3)
        True
        """
        fit = self.subset(indices)._fit
        new = fit.new_rows(X, dim, nan_policy, covariates)
        return new.layout.wrap(fit.removed_from(new), "cleaned", new.layout.columns, "variable")

    def subset(self, indices: int | slice | Sequence[int] | np.ndarray) -> "Result":
        """Return a result with only these coordinates. They count from 0, and -1 is the last.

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
        return Result(self._fit.subset(chosen))

    def standard_errors(
        self,
        method: Literal["auto", "influence", "bootstrap"] = "auto",
        *,
        ordered: Ordered = "auto",
        n_resamples: int = 200,
        rng: Seed = 0,
        progress: Progress = "auto",
    ) -> Array:
        """Return the standard error of each entry of `unmixing`.

        A whole weight counts as that many rows. Directions that the fit's `rank` dropped stay
        dropped. If missing values were imputed, only the bootstrap applies, and it imputes them
        anew in each resample. It also repeats the regression on covariates, and draws whole groups
        where those outnumber their rows.

        Parameters
        ----------
        method : {"auto", "influence", "bootstrap"}
            "auto" uses influence terms if the fit has them, and else the bootstrap. `ica`, FOBI,
            JADE, k-JADE and FastICA with one built-in g have them, and they assume independent
            sources. "influence" insists on them, but for independent rows takes only their sample
            covariance, which is too small on a few thousand skewed rows. "bootstrap" refits
            resamples of the rows, and matches their order and signs to this fit's.
        ordered : "auto" or bool
            Whether the rows are a time series. Influence terms then allow for their
            autocorrelation, and the bootstrap draws runs of consecutive rows, as it always does for
            a scatter that depends on their order. `summary` says what "auto" finds.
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
        check_ordered(ordered)
        if self.rank == 0:
            return self.unmixing.copy()
        precision = self._fit.precision.assuming(ordered)
        return precision.standard_errors(list(self.indices), method, n_resamples, rng, progress)

    def stability(
        self,
        n_splits: int = 5,
        rng: Seed = 0,
        *,
        ordered: Ordered = "auto",
        progress: Progress = "auto",
    ) -> Array:
        """Return how well each coordinate comes back in disjoint halves of the rows, from 0 to 1.

        The rows are dealt into two halves, each half is fitted afresh, and its coordinates are
        matched to this fit's. A coordinate and its two matches have three correlations, and the
        stability is the least of them, averaged over the splits. Trust a coordinate above 0.9.
        Two that cannot be told apart get about 0.8, and many far less.

        Parameters
        ----------
        n_splits : int
            How often the rows are dealt. Each split takes about as long as the fit.
        rng, ordered, progress
            As in `standard_errors`. A time series is dealt in 40 runs of consecutive rows.

        Examples
        --------
        >>> import ics, numpy as np
        >>> X = np.random.default_rng(0).normal(size=(2000, 5))
        >>> X[:, 0] **= 3
        >>> (ics.jade(X).stability() > 0.9).tolist()
        [True, False, False, False, False]
        """
        check_integer("n_splits", n_splits, 1, MOST_SIMULATIONS)
        check_ordered(ordered)
        if self.rank == 0:
            return np.empty(0)
        refits = self._fit.precision.assuming(ordered).refits()
        return refits.stability(n_splits, rng, progress)[list(self.indices)]

    def summary(
        self,
        *,
        n_resamples: int | None = None,
        max_coordinates: int | None = MOST_COORDINATES,
        ordered: Ordered = "auto",
        stability: ArrayLike | None = None,
    ) -> Summary:
        """Return a table that says which coordinates matter, for `print` or a notebook.

        It names those whose skewness or kurtosis is far from a normal distribution's. That is a
        rough guide: `ics.dimension` has tests. It also marks two coordinates as not identifiable if
        the angle between them has a standard error above 0.15 radians. Both rules are this
        package's own.

        Parameters
        ----------
        n_resamples : int, optional
            Check identifiability by a bootstrap of this size. By default the methods of ICA use a
            formula. Other fits use 30 resamples, if they have at most 5,000 rows and 12
            coordinates.
        max_coordinates : int or None
            The most coordinates to list, taken from the two ends of the fit. None lists all.
        ordered : "auto" or bool
            As in `standard_errors`. Both rules allow for a time series.
        stability : array, optional
            What `stability` returned, to be shown beside the rest.
        """
        if n_resamples is not None:
            check_integer("n_resamples", n_resamples, 2, MOST_SIMULATIONS)
        if max_coordinates is not None:
            check_integer("max_coordinates", max_coordinates, 1)
        check_ordered(ordered)
        fit, shown = self._fit, check_stability(stability, self.rank)
        precision = fit.precision.assuming(ordered) if fit.rank and fit.rows.length else None
        pairs = precision.unidentifiable_pairs(n_resamples) if precision else _NO_ROWS
        return Summary(fit_document(fit, pairs, max_coordinates, precision, shown))

    def _repr_html_(self) -> str:
        # Showing a result must not refit it, or read a Dask array.
        return Summary(fit_document(self._fit)).as_html()

    def to_xarray(self) -> Any:
        """Return `scores`, `unmixing`, `mixing`, `location` and `kurtosis` as a labelled Dataset.

        Its dimensions are "observation", "variable" and "component", unless the table had its own.
        """
        fit = self._fit
        fit.layout.require_rows()
        return to_dataset(fit.layout, {"component": fit.components}, fit.fields(), fit.facts())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a NetCDF file, for `ics.load` or plain xarray.

        The file is complete or absent, and a failure leaves an earlier one as it was. It holds the
        scores, from which the table can be rebuilt.
        """
        save(self._fit, path)


def check_stability(stability: ArrayLike | None, rank: int) -> Array | None:
    """Return the caller's stabilities of so many coordinates, or refuse them."""
    if stability is None:
        return None
    values = np.asarray(stability)
    if values.shape != (rank,) or values.dtype.kind != "f":
        raise DataError(
            f"stability must have a number for each of the {rank} coordinates. Pass what this "
            "result's stability() returns."
        )
    return values


def _rebuilt(location: Array, mixing: Array, scores: Array) -> Array:
    return scores @ mixing.T + location


def result_without_rows(result: Result, container: str) -> Result:
    """Return the result with none of its rows, as `Fit.without_rows` does."""
    return Result(result._fit.without_rows(container))


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote: a fit, or a result of `screen`, `outliers` or `cluster`.

    The file holds no code, so loading runs none. What is loaded can transform and judge new rows
    even if its scatters are not registered in this program.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved result, or is from a newer release.

    See Also
    --------
    ics.Result.save : Write a fit.
    ics.Screening.save : Write a detector.
    ics.Clusters.save : Write groups.

    Examples
    --------
    >>> import ics, numpy as np, tempfile
    >>> result = ics.fit(np.random.default_rng(0).exponential(size=(100, 3)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.nc")
    ...     np.array_equal(ics.load(f"{folder}/fit.nc").unmixing, result.unmixing)
    True
    """
    fit, model, arrays = read(path)
    return Result(fit) if model is None else model.loaded(Result(fit), arrays)
