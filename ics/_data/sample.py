"""Checked rows, with all that must stay aligned with them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjusted
from ics._covariates.coding import Covariates
from ics._data.containers import Layout
from ics._data.labels import Labels
from ics._linalg.dense import EPS, Array, Indices
from ics._missing.record import Imputation
from ics._rows.rows import Rows

_COSTLY_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of the columns that are used, and how the caller had laid them out.

    The rows carry their weights, response, fixed location and missing values. They are reordered
    and resampled only here, so these stay together.
    """

    rows: Rows
    layout: Layout
    # The relative precision with which each used column was stored.
    epsilon: Array | float
    nan_policy: str
    used_columns: NDArray[np.bool_]
    # The number of missing values in each used column, if there are any.
    missing: NDArray[np.intp] | None = None
    # False if the rows may still hold NaN or infinity, which the whitening then reports.
    scanned: bool = True
    # Under "fill": its missing values, if it has any, and the places of the rows that have no
    # value. Only those rows count as incomplete, so `imputed` must run before any pass.
    filling: Imputation | None = None
    empty: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    # Once it has run: the rows as they were given, and how exact each column's draws are.
    observed: Rows | None = None
    blur: Array | float = 0.0
    # What is known about the rows, and once `rows` are residuals, the regression that left those.
    covariates: Covariates | None = None
    adjusted: Adjusted | None = None

    @classmethod
    def of(cls, rows: Rows) -> "Sample":
        """Return unmapped rows that need no check and have no labels, such as simulated ones."""
        layout = Layout("array", Labels(rows.length), Labels(rows.p))
        return cls(rows, layout, EPS, "omit", np.ones(rows.p, dtype=bool))

    @property
    def given(self) -> Rows:
        """The rows as the caller gave them, with their missing values."""
        return self.observed or self.rows

    @property
    def spent(self) -> int:
        """The degrees of freedom that covariates have taken, beyond that of the mean."""
        return 0 if self.adjusted is None else self.adjusted.plain.basis.n_parameters - 1

    def counted(self) -> NDArray[np.bool_]:
        """Return which rows count under "fill": they have a value, some weight and a response."""
        if self.rows.row_values is not None and self.rows.row_values.counted is not None:
            return self.rows.row_values.counted
        counted = np.ones(self.rows.length, dtype=bool)
        counted[self.empty] = False
        return counted

    def name_columns(self, indices: Iterable[int]) -> str:
        """Name columns of `rows` as the caller knows them."""
        return self.layout.columns.listed(np.flatnonzero(self.used_columns)[list(indices)])

    def per_column(self, values: Array, fill: float) -> Array:
        """Align the first axis of `values` with the caller's columns; omitted ones get `fill`."""
        if len(values) == len(self.used_columns):
            return values
        result = np.full((len(self.used_columns), *values.shape[1:]), fill)
        result[self.used_columns] = values
        return result

    def per_column_pair(self, matrices: Array) -> Array:
        """Align the last two axes with the caller's columns; omitted ones get NaN."""
        for _ in range(2):
            matrices = np.moveaxis(self.per_column(np.moveaxis(matrices, -1, 0), np.nan), 0, -2)
        return matrices

    def omissions(self) -> str:
        """Say which rows were left out or used up, for an error about too few; or nothing."""
        rows, said = self.rows, ""
        if self.missing is not None:
            costly = np.argsort(-self.missing, kind="stable")[:_COSTLY_COLUMNS]
            costs = [
                f"{self.name_columns([j])} lacks {self.missing[j]:,}"
                for j in costly
                if self.missing[j]
            ]
            said = (
                f" {rows.incomplete:,} of the {rows.length:,} rows were omitted for missing "
                f"values: {', '.join(costs)}. Leave out the columns that lack the most"
            )
            said += "." if self.nan_policy == "fill" else ', or pass nan_policy="fill".'
        elif rows.incomplete:
            said = f" {rows.incomplete:,} of the {rows.length:,} rows have no value."
        if others := rows.length - rows.n - (rows.incomplete or 0):
            said += (
                f" {others:,} rows do not count, as they have weight 0, or no response or place."
            )
        if self.spent:
            said += (
                f" The covariates use up {self.spent:,} of the {rows.n:,} rows that count. Use "
                "fewer covariates, or fewer levels."
            )
        return said

    def taken(self, places: NDArray[np.intp]) -> "Sample":
        """Return these rows of a sample that is in memory."""
        source, row_values = self.rows.source[places], self.rows.row_values
        gaps = int(np.isnan(source).any(axis=1).sum()) if self.rows.incomplete else 0
        taken = self._with(
            source=source, incomplete=gaps, row_values=row_values and row_values[places]
        )
        return replace(taken, covariates=self.covariates and self.covariates.taken(places))

    @property
    def _small_groups(self) -> bool:
        return self.covariates is not None and self.covariates.design.small_groups

    @property
    def _counts(self) -> bool:
        """Whether the weights are numbers of observations, each of which is drawn on its own."""
        values = self.rows.row_values
        return values is not None and values.weights is not None and values.whole

    def resampled(
        self, generator: np.random.Generator, runs: int
    ) -> tuple["Sample", NDArray[np.intp]]:
        """Draw rows with replacement, or else so many `runs`. Return them and their places.

        The runs keep their order, so that whatever changes slowly over time still does.
        """
        rows, n, known = self.rows, self.rows.length, self.covariates
        if runs:
            edges = np.arange(runs + 1) * n // runs
            chosen = np.sort(generator.integers(runs, size=runs))
            places = np.concatenate([np.arange(edges[k], edges[k + 1]) for k in chosen])
            if rows.coords is not None:
                copies = np.arange(runs) - np.searchsorted(chosen, chosen)
                return self.taken(places)._apart(copies.repeat(np.diff(edges)[chosen])), places
        elif known is not None and self._small_groups:
            # Of a pair, single draws would often leave one row.
            places, design = known.design.resampled(generator)
            return replace(self.taken(places), covariates=known._replace(design=design)), places
        elif self._counts:
            assert rows.weights is not None
            return self._counting(
                generator.multinomial(round(rows.total), rows.weights / rows.total)
            )
        else:
            places = generator.integers(n, size=n)
        return self.taken(places), places

    def halves(
        self, generator: np.random.Generator, runs: int
    ) -> list[tuple["Sample", NDArray[np.intp]]]:
        """Deal the rows, or so many `runs`, into two halves. Return each with its places."""
        n = self.rows.length
        if self._counts and not (runs or self._small_groups):
            assert self.rows.weights is not None
            first = generator.binomial(counts := self.rows.weights.astype(np.int64), 1 / 2)
            return [self._counting(first), self._counting(counts - first)]
        if runs:
            # One of each two neighbours, so that both halves have their share of every period.
            units = np.arange(n) * runs // n
            sides = (generator.integers(2, size=runs)[units // 2] + units) % 2
        else:
            known = self.covariates
            units = known.design.groups if known and self._small_groups else np.arange(n)
            sides = generator.permutation(units.max() + 1)[units] % 2
        return [(self.taken(at), at) for at in (np.flatnonzero(sides == side) for side in (0, 1))]

    def _apart(self, copies: Indices) -> "Sample":
        """Put each further copy of a region on a map of its own, where it is no neighbour."""
        values = self.rows.row_values
        assert values is not None and values.coords is not None
        coords = values.coords.copy()
        coords[:, 0] += copies * 3 * np.nanmax(np.nanmax(coords, 0) - np.nanmin(coords, 0))
        return self._with(row_values=replace(values, coords=coords))

    def _counting(self, counts: NDArray[np.int64]) -> tuple["Sample", NDArray[np.intp]]:
        """Return the rows with these weights, but for those of 0, and their places."""
        assert self.rows.row_values is not None
        values = replace(self.rows.row_values.compact(), weights=counts.astype(float))
        places = np.flatnonzero(counts)
        return self._with(row_values=values).taken(places), places

    def _with(self, **changes: Any) -> "Sample":
        return replace(self, rows=replace(self.rows, **changes))
