"""Seeded draws for the missing cells of a table. Expected values would make the cloud too thin.

A row takes the values of an anchor, corrected by regression for the cells in which the two differ.
The anchor is a similar row of the table, which keeps skewness, groups and ties whatever their
distribution. For methods that assume a normal distribution, it is a draw from that.

What is random in a draw depends only on the seed, the pattern of missing values, and the row's
place among those that count, so blocks, chunks and threads change nothing.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from ics._data.columns import ColumnScales
from ics._linalg.dense import Array, Indices, nearest_orthogonal, squared_norms
from ics._missing.conditional import MissingCells, Regression
from ics._missing.em import NARROWEST, fit_normal
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, evenly_by_weight, rows_at
from ics._rows.values import RowValues

# The sample, for the distribution and the donors, is a quarter of the rows within these bounds, or
# so many for each column.
_FEWEST_ROWS, _MOST_ROWS, _ROWS_PER_COLUMN = 2000, 20_000, 10
# Donors need the regression only for small corrections. Normal draws must pass tests of normality.
_ROUGH, _FINE = 0.02, 0.001
# So many consecutive rows share a random stream, or a choice of donors.
_STRIP = 256
# A row chooses among so many donors over the square of the columns, and at least so many. In many
# columns none is close, however long the search.
_MOST_DONORS, _FEWEST_DONORS = 8192, 32
# So many normal draws serve in turn to spread the donors.
_MOST_STRAYS = 4096
# Donors are compared within so many spreads, where ties are still broken by this much chance.
_REACH, _CHANCE = 100.0, 1e-3
# A draw moves onto one of a tied column's values by at most so many of its standard deviations.
_LONGEST_MOVE = 3.0
# Keeps our streams apart from those that a caller spawns from the same seed to make data.
_STREAM = 0xF111


class NoValues(Exception):
    """The rows that count have no value in the column at this place."""


class Drawn(NamedTuple):
    """The imputed rows, as lazy as the given ones; and how exact each column's draws are."""

    values: Any
    blur: Array


def drawn(rows: Rows, normal: bool, seed: int, guides: Array | None = None) -> Drawn:
    """Impute the NaN in rows. Only the rows that count, by `row_values`, are learnt from.

    `guides` are further columns in memory, such as a response, that help to predict the missing
    values.
    """
    generator, p = _generator(seed), rows.p
    count = max(min(rows.n // 4, _MOST_ROWS), _FEWEST_ROWS, _ROWS_PER_COLUMN * p)
    places = draw_places(rows, count, generator)
    values = rows.row_values or RowValues()
    weights = None if values.weights is None else values.weights[places]
    cells = _beside(rows_at(rows.source, places), guides, places)
    if (lacking := np.isnan(cells).all(axis=0)).any():
        raise NoValues(int(lacking.argmax()))
    columns = ColumnScales.of(cells)
    sample = columns.standardized(cells)

    whole = None
    if normal and rows.n > count:
        # The distribution's own error must be small beside what a test on all the rows can see.
        whole = rows.holding(rows.map(columns.standardized, p))
    first = slice(None if normal else max(2 * _FEWEST_ROWS, _ROWS_PER_COLUMN * p))
    some = sample[first], None if weights is None else weights[first]
    regression, root = fit_normal(*some, _FINE if normal else _ROUGH, whole)
    # With the same noise for every table, a test would hold its level only on average over seeds.
    pattern = crc32(np.isnan(sample).sum(axis=1, dtype="<u4").tobytes())
    normals = _Normals.of(regression, root, sample, seed + pattern, generator)
    anchors: _Normals | _Donors = normals
    if not normal:
        pool = regression.completed(sample, normals.at(sample, np.arange(len(sample))))
        chosen = (
            slice(None) if weights is None else evenly_by_weight(weights, weights.sum(), len(pool))
        )
        some_more = len(sample) + np.arange(min(len(sample), _MOST_STRAYS))
        strays, centre = normals.at(sample[:_MOST_STRAYS], some_more), regression.centre
        anchors = _Donors(pool[chosen] - centre, np.isnan(sample[chosen]), centre, strays - centre)
    skipped = np.empty(0, np.intp) if values.counted is None else np.flatnonzero(~values.counted)
    columns = replace(columns, levels={}) if normal else columns
    kernel = partial(_imputed_block, columns, regression, anchors, skipped, guides)
    blur = NARROWEST * columns.spreads * columns.varies
    return Drawn(Rows(rows.source).map(kernel, p, positions=True), blur[:p])


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, *key)))


def _beside(block: Array, guides: Array | None, places: Indices) -> Array:
    return block if guides is None else np.hstack([block, guides[places]])


def _strips(ranks: Indices) -> Iterator[tuple[int, Any]]:
    """Yield the number of each strip, and which of the rows are in it."""
    numbers = ranks // _STRIP
    edges = [0, *np.flatnonzero(np.diff(numbers)) + 1, len(numbers)]
    return ((int(numbers[a]), slice(a, b)) for a, b in itertools.pairwise(edges))


@dataclass(frozen=True, eq=False)
class _Normals:
    """Anchors from a normal distribution."""

    centre: Array
    root: Array
    seed: int

    @classmethod
    def of(
        cls,
        regression: Regression,
        root: Array,
        sample: Array,
        seed: int,
        generator: np.random.Generator,
    ) -> "_Normals":
        # The rows fix the root's axes, which would else depend on the columns' order and signs.
        if 0 < len(root) <= root.shape[1] < len(sample):
            white = (regression.completed(sample) - regression.centre) @ np.linalg.pinv(root)
            white /= np.sqrt(1 + squared_norms(white))[:, None]
            root = (
                nearest_orthogonal(np.transpose(generator.standard_normal(white.shape)) @ white)
                @ root
            )
        return cls(regression.centre, root, seed)

    def at(self, block: Array, ranks: Indices) -> Array:
        noise = np.empty((len(block), len(self.root)))
        for number, part in _strips(ranks):
            strip = _generator(self.seed, number).standard_normal((_STRIP, len(self.root)))
            noise[part] = strip[ranks[part] % _STRIP]
        return noise @ self.root + self.centre


@dataclass(frozen=True, eq=False)
class _Donors:
    """Anchors from among complete rows: the nearest of a few, in the cells that a row has."""

    # As offsets from the distribution's centre; which of their cells were drawn; and draws of such
    # offsets.
    rows: Array
    lacked: Any
    centre: Array
    strays: Array

    @cached_property
    def _shares(self) -> Array:
        return np.asarray(self.lacked.mean(axis=0))

    @cached_property
    def _terms(self) -> Array:
        """A donor's cost is the product of these with the row's own. Workers make them anew."""
        n, p = self.rows.shape
        near, angles = (
            np.clip(self.rows + self.centre, -_REACH, _REACH),
            _turned(np.arange(n)),
        )
        # Lacking the same cell costs a donor the squared distance of two unrelated rows.
        costs = 2 * p * self.lacked - near**2
        chances = _CHANCE * np.c_[np.cos(angles), np.sin(angles)]
        terms = np.c_[-2 * near, costs, chances, squared_norms(near)]
        # The last choices go round to the first rows.
        return np.vstack([terms, terms[: min(n, max(_MOST_DONORS // p**2, _FEWEST_DONORS))]])

    def at(self, block: Array, ranks: Indices) -> Array:
        (n, p), missing, angles = block.shape, np.isnan(block), _turned(ranks * np.sqrt(2))
        own = np.empty((n, 2 * p + 3))
        own[:, :p] = np.fmin(np.fmax(block, -_REACH), _REACH) * ~missing
        own[:, p:-3], own[:, -3], own[:, -2], own[:, -1] = (
            missing,
            np.cos(angles),
            np.sin(angles),
            1,
        )
        chosen, count = np.empty(n, np.intp), len(self._terms) - len(self.rows)
        for number, part in _strips(ranks):
            start = number * count % len(self.rows)
            costs = np.dot(own[part], self._terms[start : start + count].T)
            chosen[part] = start + costs.argmin(axis=1)
        # Where a column has many missing values, each donor serves many rows, and its copies would
        # pass for a group. So they are spread, by that share of the distribution's own spread.
        order = np.argsort(-self._shares)
        blur = self._shares[order][missing[:, order].argmax(axis=1), None]
        strays = self.strays.take(ranks % len(self.strays), axis=0)
        anchors = self.rows.take(chosen % len(self.rows), axis=0)
        anchors *= np.sqrt(1 - blur**2)
        strays *= blur
        anchors += strays
        anchors += self.centre
        return anchors


def _turned(steps: Any) -> Array:
    """Return so many golden angles, which spread evenly around the circle."""
    return steps * (np.pi * (3 - np.sqrt(5)))


def _imputed_block(
    columns: ColumnScales,
    regression: Regression,
    anchors: _Normals | _Donors,
    skipped: Indices,
    guides: Array | None,
    block: Array,
    positions: Indices,
) -> Array:
    missing = MissingCells.of(block)
    if not len(chosen := np.flatnonzero(missing.counts)):
        return block
    places, counts, at = positions[chosen], missing.counts[chosen], missing.columns
    standard = columns.standardized(_beside(block.take(chosen, axis=0), guides, places))
    rows = np.repeat(np.arange(len(chosen)), counts)
    own = MissingCells(rows * standard.shape[1] + at, rows, at, counts)
    ranks = places - np.searchsorted(skipped, places)
    draws = regression.completed(standard, anchors.at(standard, ranks), own).take(own.places)
    draws = draws * (columns.spreads * columns.varies).take(at) + columns.medians.take(at)
    for j, levels in columns.levels.items():
        its = np.flatnonzero(at == j)
        nearest = levels[np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, draws[its])]
        reach = _LONGEST_MOVE * regression.units[j] * columns.spreads[j]
        draws[its] = np.where(np.abs(nearest - draws[its]) <= reach, nearest, draws[its])
    block = np.array(block, order="C")
    block.ravel()[missing.places] = draws
    return block
