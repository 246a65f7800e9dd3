"""The columns behind a flag: values that are odd themselves, or odd beside the row's others."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ics._data.columns import ColumnProfile, ratios
from ics._linalg.dense import Array, Indices, Mask, squared_norms
from ics._missing.conditional import Regression
from ics._outliers.reference import Subspace, regression_of

_MOST_NAMED = 3
# From this many spreads a value is odd.
_ODD = 3.0
# An ordinary value is named only if it explains this share of what the first one does.
_NAMED_SHARE = 1 / 3
# A value is odd in combination if it is this many times farther from the expected than the usual.
_COMBINED = 1.5


class Driver(NamedTuple):
    """One value that makes a row odd.

    `size` counts spreads from the usual value. But if the combination is what is odd, it counts
    them from the value that is `expected` from the row's others, above all from column `partner`.
    """

    column: int
    size: float
    value: float
    usual: float
    expected: float | None = None
    partner: int | None = None

    def in_own_units(self, value: float, scale: float) -> "Driver":
        """Restate it for a residual that is this `value` less its prediction, over `scale`."""

        def restated(residual: float) -> float:
            return float(value + scale * (residual - self.value))

        expected = None if self.expected is None else restated(self.expected)
        return self._replace(value=float(value), usual=restated(self.usual), expected=expected)


@dataclass(frozen=True, eq=False)
class Explainer:
    """Explains rows that are measured by the length of ``whitener · (x − centre)``."""

    profile: ColumnProfile
    centre: Array
    whitener: Array
    flat: Subspace | None

    @cached_property
    def _lengths(self) -> Array:
        """One over each column's spread about what the others imply. hypot holds in any units."""
        lengths = np.hypot.reduce(self.whitener, axis=0, initial=0)
        return np.where(lengths > 0, lengths, 1)

    @cached_property
    def _pulls(self) -> Array:
        """The unit direction in which each column moves a whitened row, as rows."""
        return (self.whitener / self._lengths).T

    @cached_property
    def _regression(self) -> Regression:
        return regression_of(self.centre, self.whitener, self.flat)

    def sizes(self, cells: Array) -> Array:
        """Return each value's spreads from the usual or the expected one, whichever is more."""
        if (missing := np.isnan(cells)).any():
            return np.where(missing, 0, self._sizes(self._regression.completed(cells)))
        return self._sizes(cells)

    def _sizes(self, cells: Array) -> Array:
        own, flat = self.profile.in_spreads(cells), self.flat
        if flat is not None and flat.noise is not None:
            return _larger(own, ratios(flat.residuals(cells), flat.noise))
        sizes = _larger(own, (cells - self.centre) @ self.whitener.T @ self._pulls.T)
        if flat is None:
            return sizes
        # A row that breaks an exact sum is driven by the columns of that sum alone.
        broken = flat.breaches(cells) > 1
        return np.where(broken | ~broken.any(axis=1, keepdims=True), sizes, 0)

    def drivers(self, row: Array) -> list[Driver]:
        """Return the few values that are worth naming for one row. None is a missing one."""
        flat, seen = self.flat, ~np.isnan(row)
        row = row if seen.all() else self._regression.completed(row[None])[0]
        own = self.profile.in_spreads(row) * seen
        if flat is not None and flat.noise is not None:
            return self._off_noisy_flat(row, own, flat.residuals(row) * seen, flat.noise)
        if flat is not None and (broken := (flat.breaches(row) > 1) & seen).any():
            return self._off_exact_flat(row, own, flat, np.flatnonzero(broken))
        named = self._correcting(row, own, seen)
        # In a row that is far out in many columns at once, no one correction helps much.
        least = max(_ODD, _NAMED_SHARE * max(abs(each.size) for each in named)) if named else 0
        farthest = map(int, np.argsort(-np.abs(own), kind="stable")[:_MOST_NAMED])
        chosen = {each.column for each in named}
        odd = [j for j in farthest if abs(own[j]) >= least and seen[j] and j not in chosen]
        return [*named, *(self._driver(row, own, j) for j in odd)][:_MOST_NAMED]

    def _driver(
        self,
        row: Array,
        own: Array,
        j: int,
        size: float = 0.0,
        error: float = 0.0,
        partner: int | None = None,
    ) -> Driver:
        """Describe a value that is `error` above the expected one, which is `size` spreads."""
        plain = Driver(j, float(own[j]), float(row[j]), float(self.profile.usual[j]))
        gap = plain.value - plain.usual
        # Such a value is odd whatever the others are, and they do little to explain it.
        gross = abs(own[j]) >= 2 * _ODD and abs(gap - error) < abs(gap) / 2
        if gross or abs(size) <= _COMBINED * abs(own[j]) or len(row) == 1:
            return plain
        return plain._replace(size=float(size), expected=float(row[j] - error), partner=partner)

    def _correcting(self, row: Array, own: Array, seen: Mask) -> list[Driver]:
        """Choose, one by one, the values whose correction would shorten the distance most.

        Where columns are collinear, the value that is farthest from its usual one need not be it.
        """
        whitened = self.whitener @ (row - self.centre)
        # What the missing cells could explain is explained. An exact sum may fix such a cell.
        free = ~seen & (self._regression.units * self._lengths > 1 / 2) if not seen.all() else ~seen
        unknown = np.linalg.qr(self._pulls[free].T).Q
        known = (self._pulls - self._pulls @ unknown @ unknown.T) * seen[:, None]
        left, pulls = whitened, known
        gains: dict[int, float] = {}
        for _ in range(min(_MOST_NAMED, len(whitened))):
            lengths = np.sqrt(squared_norms(pulls))
            # A column that those already chosen determine has nothing left but rounding.
            sizes = np.abs(pulls @ left) / np.where(lengths > 1e-6, lengths, np.inf)
            # Two copies of a column explain equally much; the odder value is then the culprit.
            j = int(np.where(sizes >= (1 - 1e-9) * sizes.max(), np.abs(own), -1).argmax())
            minor = abs(own[j]) < _ODD and sizes[j] < _NAMED_SHARE * max(gains.values(), default=0)
            if lengths[j] <= 1e-6 or (gains and (sizes[j] < _ODD or minor)):
                break
            gains[j], direction = sizes[j], pulls[j] / lengths[j]
            left = left - direction * (direction @ left)
            pulls = pulls - np.outer(pulls @ direction, direction)
        chosen = list(gains)
        corrections = np.linalg.lstsq(known[chosen].T, whitened)[0]
        return [
            self._driver(
                row,
                own,
                j,
                np.sign(step) * gains[j],
                step / self._lengths[j],
                self._partner(j, known),
            )
            for j, step in zip(chosen, corrections, strict=True)
        ]

    def _partner(self, j: int, pulls: Array) -> int | None:
        """Return the column that does most to predict column j, if any does."""
        weights = np.abs(pulls @ pulls[j]) * self._lengths * self.profile.spreads
        weights[j] = 0
        return int(weights.argmax()) if weights.any() else None

    def _off_exact_flat(
        self, row: Array, own: Array, flat: Subspace, broken: Indices
    ) -> list[Driver]:
        residuals, sizes = flat.residuals(row), self.sizes(row[None])[0]
        broken = broken[np.argsort(-np.abs(sizes[broken]), kind="stable")][:_MOST_NAMED]
        constant = flat.constant
        named = []
        for j in map(int, broken):
            plain = self._driver(row, own, j)
            if constant[j]:
                named.append(plain)
                continue
            # Moving this value alone would mend the sum.
            error = residuals[j] / max(1 - flat.mixing[j] @ flat.unmixing[:, j], 1e-12)
            partner = next((int(k) for k in broken if k != j and not constant[k]), None)
            size = float(error / self.profile.spreads[j])
            named.append(plain._replace(size=size, expected=float(row[j] - error), partner=partner))
        return named

    def _off_noisy_flat(
        self, row: Array, own: Array, residuals: Array, noise: Array
    ) -> list[Driver]:
        off = ratios(residuals, noise)
        sizes = np.abs(_larger(own, off))
        largest = np.argsort(-sizes, kind="stable")[:_MOST_NAMED]
        kept = largest[sizes[largest] > _NAMED_SHARE * sizes.max()]
        return [self._driver(row, own, int(j), off[j], residuals[j]) for j in kept]


def _larger(one: Array, other: Array) -> Array:
    return np.where(np.abs(one) >= np.abs(other), one, other)
