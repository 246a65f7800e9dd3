"""The checked table, with the one sample of its rows that the page's own summaries share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ics._covariates.design import LeastSquares
from ics._data.columns import ColumnProfile
from ics._data.sample import Sample
from ics._fit.result import Result
from ics._linalg.dense import Array, Indices
from ics._missing.policy import NewRows
from ics._page.source import Source
from ics._page.wording import RowNames, column_name, in_words
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, rows_at
from ics._screen.result import Screening

_SAMPLED = 20_000
# Residuals within this share of a column's range are only rounding.
_ROUNDING = 1e-9


def without_determined(source: Source, sample: Sample) -> Source:
    """Leave out the columns that the covariates explain exactly, for which every part would refuse.

    The page advises to take a category out, and a logger's table often holds its code as a number.
    """
    X, known = source.request.X, sample.covariates
    if known is None or source.table is None or not hasattr(X, "iloc"):
        return source
    places = np.flatnonzero(known.design.groups >= 0)
    places = places[:: len(places) // _SAMPLED + 1]
    cells, used = rows_at(sample.rows.source, places), np.flatnonzero(sample.used_columns)
    patterns, which = np.unique(~np.isnan(cells), axis=1, return_inverse=True)
    kept = np.ones(X.shape[1], dtype=bool)
    for k, seen in enumerate(patterns.T):
        own = cells[seen][:, which == k]
        fit = LeastSquares(known.taken(places[seen]).design) if len(own) else None
        if fit is not None and len(own) > fit.basis.n_parameters:
            left, widths = np.abs(fit.residuals(own)).max(axis=0), np.ptp(own, axis=0)
            kept[used[which == k]] = (widths == 0) | (left > _ROUNDING * widths)
    if kept.all() or not kept.any():
        return source
    named = sample.layout.columns.listed(np.flatnonzero(~kept))
    warnings = [*source.warnings, f"Left out, as the covariates leave nothing to explain: {named}."]
    return replace(source, request=replace(source.request, X=X.loc[:, kept]), warnings=warnings)


@dataclass(frozen=True, eq=False)
class Subject:
    """What a page is about."""

    source: Source
    # With its missing values still in it.
    sample: Sample
    seed: int
    screening: Screening | None
    # The screening's fit, or without one a plain fit.
    result: Result | None

    @cached_property
    def rows(self) -> RowNames:
        """The rows' names."""
        return self.source.row_names(self.sample.layout.rows)

    @cached_property
    def places(self) -> Indices:
        """The places of the sampled rows, in random order."""
        rows, generator = self.sample.rows, np.random.default_rng(self.seed)
        if self.sample.nan_policy != "fill":
            return draw_places(rows, _SAMPLED, generator)
        # Until they are imputed, rows with a missing value would pass for omitted ones.
        places = np.flatnonzero(self.sample.counted())
        return generator.choice(places, min(_SAMPLED, len(places)), replace=False)

    @cached_property
    def cells(self) -> Array:
        """The sampled rows, in the columns that are used."""
        return rows_at(self.sample.rows.source, self.places)

    @cached_property
    def judged(self) -> NewRows:
        """All the rows as the fit sees them: as residuals, if there are covariates."""
        request = self.source.request
        if self.result is None or request.covariates is None:
            return NewRows(Rows(self.sample.rows.source), self.sample.layout)
        # Without a policy that omits, a row that is alone in its group would be refused.
        policy = "fill" if request.nan_policy == "fill" else "omit"
        return self.result._fit.new_rows(request.X, request.dim, policy, request.covariates)

    @cached_property
    def profile(self) -> ColumnProfile:
        """The median and the robust spread of each column that is `judged`."""
        if self.screening is not None:
            return self.screening._profile
        return ColumnProfile.of(rows_at(self.judged.rows.source, self.places))

    @cached_property
    def telling(self) -> list[str]:
        """The names of the categories and the dates that vary."""
        if (table := self.source.table) is None:
            return []
        names = [name for name in table.labels if name in table.categories or name in table.dates]
        return [name for name in names if table.labels[name].nunique() > 1]

    def with_values(self, source: Any) -> Rows:
        """Return the rows of the table, or of its residuals, less those that the policy omits."""
        return Rows(source, incomplete=None if self.sample.nan_policy == "omit" else 0)

    def column(self, place: Any) -> str:
        """Name one of the columns that are used, in a sentence."""
        whole = int(np.flatnonzero(self.sample.used_columns)[place])
        return column_name(self.sample.layout.columns, whole)

    def listed(self, places: Iterable[Any], most: int = 4) -> str:
        """Name some of them."""
        return in_words(map(self.column, places), most)
