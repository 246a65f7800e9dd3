"""The result of outlier detection: distances, flags, and the report."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ics._data.containers import Dims, Layout
from ics._data.datasets import Field, to_dataset
from ics._data.labels import Labels
from ics._errors import check_integer
from ics._inference.outliers.cutoffs import Cutoffs
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.streams import gathered
from ics._records import Record
from ics._results.result import Result, fit_of
from ics._results.summary import Summary

_NOTHING_STANDS_OUT = (
    'Outliers on opposite sides cancel in the skewness rule: components="simulation" sees them. '
    "Many alike can mask each other: try mcd as scatter1 and cov as scatter2. The more robust "
    "scatter must be the first."
)

_NAMED_VARIABLES = 3
# A variable is named only if it moves by this share of the one that moves most.
_NAMED_SHARE = 1 / 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(Record, kind="outliers"):
    """Each row's distance, and whether it is an outlier. Print it for a report.

    Attributes
    ----------
    cutoff : float
        0 where no coordinate was kept: so are all the distances.
    components : tuple of int
        The indices of the coordinates used.
    method : {"monte_carlo", "asymptotic"}
        Whether the cutoff was simulated, or is from its limit law.
    fit : Result
        The fit, with all its coordinates.
    level : float
    control : {"row", "table"}
    """

    cutoff: float
    components: tuple[int, ...]
    method: str
    fit: Result
    level: float
    control: str
    _cutoffs: Cutoffs
    # Each row's distance, and then its scores on the components: in memory, or a Dask array.
    _measures: Any
    _layout: Layout

    @property
    def _distances(self) -> Any:
        return self._measures[:, 0]

    @property
    def distances(self) -> Any:
        """The sum of each row's squared scores on `components`; NaN for rows that were omitted."""
        return self._layout.wrap(self._distances, "distance")

    @property
    def flagged(self) -> Any:
        """Whether each row's distance exceeds the cutoff."""
        flagged = self._distances > self.cutoff
        if not is_chunked(flagged):
            flagged.setflags(write=False)
        return self._layout.wrap(flagged, "flagged")

    @property
    def drivers(self) -> Any:
        """Flagged rows by columns: how far the components move each variable from the location.

        The unit is the variable's spread under the first scatter.
        """
        return self._moves(self._measures[self._distances > self.cutoff])

    def _moves(self, measures: Any) -> Any:
        loadings = np.nan_to_num(
            self.fit.mixing[:, : len(self.components)] / fit_of(self.fit).spreads
        )
        return measures[:, 1:] @ loadings.T

    def score(self, X: Any, *, dim: Dims = None) -> "Outliers":
        """Judge rows that the fit has not seen, against a cutoff that is made for such rows.

        With ``control="table"``, `level` bounds the chance of any flag among clean rows: as many
        as `X` has, or as were fitted, whichever is more.
        """
        scores, layout = fit_of(self.fit).new_scores(X, dim)
        cutoff = self._cutoffs.unseen(layout.rows.size)
        measures = measure(scores, len(self.components))
        return replace(self, cutoff=cutoff, _measures=measures, _layout=layout)

    def to_xarray(self) -> Any:
        """Return `distances`, `flagged`, `cutoff` and the `scores` used as a labelled Dataset."""
        fields: dict[str, Field] = {
            "distances": (("rows",), self._distances),
            "flagged": (("rows",), self._distances > self.cutoff),
            "cutoff": ((), np.array(self.cutoff)),
            "scores": (("rows", "component"), self._measures[:, 1:]),
        }
        facts = {"cutoff": self.cutoff, "level": self.level, "control": self.control}
        facts |= {"method": self.method, "fit": self.fit.method}
        used = fit_of(self.fit.subset(list(self.components))).components
        return to_dataset(self._layout, {"component": used}, fields, facts)

    def summary(self, max_rows: int | None = 20) -> Summary:
        """Return a report of the farthest flagged rows, with the variables that drive each."""
        if max_rows is not None:
            max_rows = check_integer("max_rows", max_rows, 1)
        judged, flagged, places, measures = self._farthest(max_rows)
        cut = f" (the farthest {len(places)} are listed)" * (len(places) < flagged)
        k, rows, columns = len(self.components), self._layout.rows, fit_of(self.fit).layout.columns
        origin = "simulated" if self.method == "monte_carlo" else "from its limit law"
        facts = {
            "Method": self.fit.method,
            "Coordinates": f"the first {k} of {self.fit.rank}" if k else "none stands out",
            "Cutoff": f"{self.cutoff:.4f}, at level {self.level:g} per {self.control} ({origin})",
            "Flagged": f"{flagged:,} of {judged:,} rows{cut}",
        }
        if not k:
            del facts["Cutoff"]
        drivers = [_name_drivers(moves, columns) for moves in self._moves(measures)]
        table = {
            "distance": [f"{x:.2f}" for x in measures[:, 0]] or ["-"],
            "driven by (in spreads)": drivers or ["-"],
        }
        names = [f"{'row ' * (not rows.labelled)}{rows.name(row)}" for row in places] or ["no row"]
        counted = [
            name for name, axis in (("rows", rows), ("columns", columns)) if not axis.labelled
        ]
        note = f" ({' and '.join(counted)} count from 0)" * bool(counted)
        return Summary(f"Outliers{note}", facts, names, table, [] if k else [_NOTHING_STANDS_OUT])

    def _farthest(self, most: int | None) -> tuple[int, int, Any, Array]:
        """Return how many rows were judged and flagged, and where and what the farthest are."""
        cutoff = self.cutoff

        def kept(judged: int, flagged: int, n: int, places: Any, measures: Array) -> Any:
            order = np.argsort(-measures[:, 0], kind="stable")[:most]
            return judged, flagged, n, places[order], measures[order]

        def kernel(block: Array) -> Any:
            places = np.flatnonzero(block[:, 0] > cutoff)
            judged = int((block[:, 0] >= 0).sum())
            return kept(judged, len(places), len(block), places, block[places])

        def join(upper: Any, lower: Any) -> Any:
            counts = (a + b for a, b in zip(upper[:3], lower[:3], strict=True))
            places = np.append(upper[3], lower[3] + upper[2])
            return kept(*counts, places, np.vstack([upper[4], lower[4]]))  # type: ignore[call-arg]

        judged, flagged, _, places, measures = Rows(self._measures).reduce(kernel, join)
        return judged, flagged, places, measures

    def __repr__(self) -> str:
        if is_chunked(self._measures):
            return f"<Outliers of a Dask array, cutoff {self.cutoff:.4f}: summary() computes them>"
        return self.summary().as_text()

    def _repr_html_(self) -> str | None:
        return None if is_chunked(self._measures) else self.summary().as_html()


def measure(scores: Rows, k: int) -> Any:
    """Return each row's distance on the first k coordinates, and then those coordinates."""
    return gathered(scores.map(partial(_measure_block, k), k + 1))


def _measure_block(k: int, block: Array) -> Array:
    return np.column_stack([squared_norms(block[:, :k]), block[:, :k]])


def main_drivers(moves: Array) -> Any:
    """Return the few columns that are worth naming for one row, the one that moves most first."""
    sizes = np.abs(moves)
    largest = np.argsort(-sizes, kind="stable")[:_NAMED_VARIABLES]
    return largest[sizes[largest] >= _NAMED_SHARE * sizes.max()]


def _name_drivers(moves: Array, columns: Labels) -> str:
    prefix = "column " * (not columns.labelled)
    return ", ".join(f"{prefix}{columns.name(j)} ({moves[j]:+.1f})" for j in main_drivers(moves))
