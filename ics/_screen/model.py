"""From a row to its robust distance and its p-value: what `screen` has learnt from a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ics._data.columns import ratios
from ics._linalg.dense import FARTHEST, Array, squared_norms
from ics._missing.conditional import Regression, lost_variances
from ics._outliers.reference import Subspace, regression_of
from ics._records import Record
from ics._screen.bulk_distribution import BulkDistribution
from ics._screen.column_distributions import ColumnDistributions
from ics._screen.constants import REMAINDER_WEIGHT
from ics._screen.groups import Group, group_log_pvalues
from ics._screen.robust_frame import are_copies
from ics._screen.statistics import Statistic

# No reference row leaves an exact sum, so that has no distribution: such a row gets p ≤ 1e-100.
_LOG_IMPOSSIBLE = -100 * np.log(10)


@dataclass(frozen=True, eq=False)
class Remainder(Record, kind="remainder"):
    """The distribution of a row's squared distance off the kept directions, and its units."""

    units: Array
    law: BulkDistribution


@dataclass(frozen=True, eq=False)
class KnownRows(Record, kind="known_rows"):
    """Some log p-values of rows that are known to be good, and the log of the share as extreme."""

    logs: Array
    log_shares: Array

    @classmethod
    def of(cls, logs: Array) -> "KnownRows":
        """Tabulate these rows' p-values, at ranks a few percent apart."""
        n, ordered = len(logs), np.sort(logs)
        knots = np.unique(ordered[np.geomspace(1, n, 200).round().astype(int) - 1])
        # A new row is one of n + 1, and counts itself.
        return cls(knots, np.log((np.searchsorted(ordered, knots, "right") + 1) / (n + 1)))

    def raised(self, logs: Array) -> Array:
        """Raise each p-value to that share. Beyond the most extreme row, it falls as a power."""
        beyond = np.maximum(logs / min(self.logs[0], -1.0), 1)
        return np.maximum(logs, np.interp(logs, self.logs, self.log_shares) * beyond)


@dataclass(frozen=True, eq=False)
class ScreenModel(Record, kind="gauge"):
    """The robust centre and whitener, and the statistics of the rows that they whiten."""

    centre: Array
    whitener: Array
    # This field and `later_laws` keep the names under which they are stored.
    views: tuple[Statistic, ...]
    flat: Subspace | None
    remainder: Remainder | None
    # Positive if in some direction the scatter is mostly what was added to it.
    shrinkage: float
    n_sampled: int
    # They have the Bonferroni weight that the statistics leave.
    columns: ColumnDistributions | None = None
    # A row that is too common to be odd, whitened.
    idle: Array | None = None
    # That of neighbouring rows, if it is evident.
    autocorrelation: float = 0.0
    # If the rows are in time order, what takes the place of the `distributions` for new rows.
    later_laws: tuple[BulkDistribution, ...] = ()
    # What Bonferroni's bound is divided by, since the statistics flag the same rows.
    overlap: float = 1.0
    groups: tuple[Group, ...] = ()
    # If the reference rows are known to be good.
    known: KnownRows | None = None

    @property
    def distributions(self) -> tuple[BulkDistribution, ...]:
        """The distribution of each statistic, and then the remainder's."""
        return tuple(each.law for each in (*self.views, self.remainder) if each is not None)

    def distributions_for(self, unseen: bool) -> tuple[BulkDistribution, ...]:
        """Return the distributions by which new rows, or the reference rows, are judged."""
        return self.later_laws if unseen and self.later_laws else self.distributions

    @cached_property
    def regression(self) -> Regression:
        """What it expects of a row's missing cells."""
        return regression_of(self.centre, self.whitener, self.flat)

    def measure(self, unseen: bool, cells: Array, gapped: bool = False) -> Array:
        """Return each row's squared robust distance, and the log of its p-value.

        With `gapped`, rows may have missing values, and are judged on the cells that they have.
        Stored Dask graphs pass it by that name.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            block = self.regression.completed(cells) if gapped else cells
            points = points_of(block, self.centre, self.whitener)
            distances = [statistic.distances(points) for statistic in self.views]
            if self.flat is not None and self.remainder is not None:
                off = ratios(self.flat.residuals(block), self.remainder.units)
                distances.append(squared_norms(off))
            if self.idle is not None:
                distances = list(np.where(are_copies(points, self.idle[None]), 0, distances))
            if gapped:
                distances = self.allowing_for_missing(cells, distances)
            logs = self.log_pvalues(cells, block, distances, unseen)
            if unseen and self.flat is not None:
                breach = self.flat.breaches(block).max(axis=1)
                impossible = _LOG_IMPOSSIBLE - np.log(np.maximum(breach, 1))
                logs = np.where(breach > 1, np.minimum(logs, impossible), logs)
        measures = np.column_stack([squared_norms(points), logs])
        if gapped:
            measures[np.isnan(block[:, 0])] = np.nan
        return measures

    def allowing_for_missing(self, cells: Array, distances: list[Array]) -> list[Array]:
        """Return the distances that would be as rare in complete rows.

        The root of a χ² variable has nearly the same spread for any degrees of freedom k, about √k.
        So a root moves up by what the missing cells take from that.
        """
        missing, (lost, whole) = np.isnan(cells), self._degrees
        shifts = np.sqrt(whole) - np.sqrt(np.maximum(whole - lost @ missing.T, 0))
        moved = np.where(shifts > 0, (np.sqrt(distances) + shifts) ** 2, distances)
        if self.idle is not None:
            mixing = np.eye(len(self.centre)) if self.flat is None else self.flat.mixing
            units = np.hypot.reduce(self.whitener @ mixing, axis=0)
            idle = self.centre + mixing @ (
                np.linalg.solve(self.whitener @ mixing / units, self.idle) / units
            )
            points = points_of(np.where(missing, idle, cells), self.centre, self.whitener)
            moved[:, are_copies(points, self.idle[None])] = 0
        return list(moved)

    @cached_property
    def _degrees(self) -> tuple[Array, Array]:
        """By distance: the degrees of freedom that it has from each column, and in all."""
        lost = [lost_variances(self.regression, each.matrix @ self.whitener) for each in self.views]
        whole = [np.vdot(statistic.matrix, statistic.matrix) for statistic in self.views]
        if self.flat is not None and self.remainder is not None:
            lost.append(ratios(self.regression.units, self.remainder.units) ** 2)
            whole.append(lost[-1].sum())
        return np.array(lost), np.array(whole)[:, None]

    def log_pvalues(
        self, cells: Array, whole: Array, distances: list[Array], unseen: bool
    ) -> Array:
        """Return the log p-values of rows that have these distances, and are `whole` if imputed."""
        least = self.log_bounds(cells, distances, unseen) - np.log(self.overlap)
        # 1 − exp(−q) is q where that is small. Unlike min(q, 1), it keeps the order of all rows.
        logs = np.where(least < -30, least, np.log(-np.expm1(-np.exp(np.maximum(least, -30)))))
        if self.groups:
            # Idle rows are in no group. The last term keeps the order of the rows within one.
            shared = group_log_pvalues(self.groups, whole) * (distances[0] > 0)
            logs = np.minimum(logs, shared + np.logaddexp(0, logs))
        return logs if self.known is None else self.known.raised(logs)

    def log_bounds(self, cells: Array, distances: list[Array], unseen: bool) -> Array:
        """Return the least of the statistics' p-values, each divided by its Bonferroni weight."""
        weights = [statistic.share for statistic in self.views]
        pairs = zip(self.distributions_for(unseen), distances, strict=True)
        logs = [distribution.log_tail(d) for distribution, d in pairs]
        if self.remainder is not None:
            weights = [*np.multiply(weights, 1 - REMAINDER_WEIGHT), REMAINDER_WEIGHT]
        if self.columns is not None:
            weights.append(1 - sum(weights))
            logs.append(self.columns.log_pvalues(cells))
        return np.asarray(np.min(logs - np.log(weights)[:, None], axis=0))


def points_of(block: Array, centre: Array, whitener: Array) -> Array:
    """Return the whitened rows, whose squares are finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        points = (block - centre) @ whitener.T
    # A NaN, which overflow leaves, is far too.
    return np.fmax(np.fmin(points, FARTHEST, out=points), -FARTHEST, out=points)
