"""How `ICSScreen` knows a fitted row again, though an earlier step has rounded it otherwise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ics._numerics.linalg import Array
from ics._numerics.single_precision import SINGLE_EPS
from ics._outliers.measures import DISTANCE, LOG_PVALUE
from ics._outliers.screening import Screening, breaks_relation
from ics._records import Record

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
        # A ball of radius r holds less than r to the power of the rank of a white normal law.
        unlikely = (_MISTAKEN / max(self._index[0].n, 1)) ** (1 / self.found.fit.rank)
        return max(min(unlikely, _WIDEST), self._rounding)


def _points(scores: Array, distances: Array) -> Array:
    """Add the robust distance, which tells rows apart where a gross error dwarfs their scores."""
    return np.column_stack([scores, np.log1p(np.sqrt(distances))])
