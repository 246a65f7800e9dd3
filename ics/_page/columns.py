"""What the page says of the cells themselves: few values, constant sums and identical rows.

These go by the columns' own meaning. Only a sum depends on their units.
"""

from typing import NamedTuple

import numpy as np

from ics._linalg.dense import Array, Indices, squared_norms
from ics._page.subject import Subject
from ics._page.wording import NOTABLE, WEAK, Sentence, capitalized, percent, written

# Whole numbers are discrete if two of n rows tie with a chance above 1/√n, since from there the
# steps alone make a test reject. In a long table they must tie as often as so many values would.
_FEW_VALUES = 25
# So many values are a scale even if they are not whole, as ratings in half points are.
_SCALE = 10
# A value is heaped if this share of the rows have it, and over so many. No transform mends that.
_HEAPED, _LEAST_HEAP = 1 / 3, 5
# A sum is constant if it varies this much less than that of independent columns would,
_STEADY = 0.15
# and is this near its median in this share of the rows. Ten shares in whole percent stay within it.
_NEAR, _MOST_ROWS = 0.025, 0.95
# Beyond so many columns, only the sum of them all is tried.
_MOST_SEARCHED = 300
_MANY_IDENTICAL, _LEAST_IDENTICAL = 0.05, 5


class Ties(NamedTuple):
    """The places of the columns that cannot be normal, by the reason."""

    # Counts, ratings and codes.
    discrete: list[int]
    # Of the others, those with one value in most rows, and those with one in over a third.
    mostly_one: list[int]
    heaped: list[int]

    @property
    def places(self) -> list[int]:
        """All of them."""
        return sorted(j for kind in self for j in kind)


def ties_of(cells: Array) -> Ties:
    """Sort out the columns that vary, and have too many ties to be normal."""
    found = Ties([], [], [])
    for j, column in enumerate(cells.T):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) < 2:
            continue
        n, most = counts.sum(), counts.max()
        tying = counts @ (counts - 1) / (n * (n - 1))
        stepped = (values % 1 == 0).all() or (len(values) <= _SCALE and np.median(counts) > 1)
        if stepped and tying >= max(n**-0.5, 1 / _FEW_VALUES):
            found.discrete.append(j)
        elif most > max(_HEAPED * n, _LEAST_HEAP):
            (found.mostly_one if 2 * most > n else found.heaped).append(j)
    return found


def may_be_counts(column: Array) -> bool:
    """Return whether a column holds whole numbers from near 0 up, which are not all round ones."""
    values = column[~np.isnan(column)]
    from_zero = 0 <= values.min() <= values.max() / 50
    return bool(from_zero and not (values % 1).any() and (values % 5).any())


def _candidate_sums(cells: Array) -> list[Indices]:
    """Return the sets in which a column is predicted by subtracting each of the others."""
    missing = np.isnan(cells)
    # A column with many missing values would leave too few complete rows.
    kept = np.flatnonzero(missing.mean(axis=0) < 1 / 2)
    rows = cells[~missing[:, kept].any(axis=1)][:, kept]
    if not len(rows):
        return []
    varies = rows.max(axis=0) > rows.min(axis=0)
    kept, rows = kept[varies], rows[:, varies]
    if not 2 <= len(kept) <= min(len(rows) // 2, _MOST_SEARCHED):
        return [kept]
    sizes = np.abs(rows).max(axis=0)
    rows = rows / sizes
    # The second round is without the farthest rows, since one mistyped value would hide a sum.
    for _ in range(2):
        rows = rows - rows.mean(axis=0)
        spreads = np.sqrt(squared_norms(rows.T))
        standard = rows / np.where(spreads > 0, spreads, 1)
        # An exact sum has no inverse. Its direction then outweighs all others, as it should.
        precision = np.linalg.inv(standard.T @ standard + 1e-10 * np.eye(len(kept)))
        leverages = np.vecdot(standard @ precision, standard)
        rows = rows[leverages <= np.quantile(leverages, _MOST_ROWS)]
    units = sizes * np.where(spreads > 0, spreads, np.inf)
    with np.errstate(all="ignore"):
        slopes = precision / precision.diagonal()[:, None] * (units[:, None] / units)
    sets = {tuple(kept[np.abs(row - 1) < 1 / 2]) for row in slopes}
    return [*map(np.array, sorted(sets)), kept]


def constant_sums(cells: Array) -> list[tuple[Indices, Array]]:
    """Return the sets of columns whose sum is constant, or nearly so, each with its rows' sums."""
    steady = []
    for places in _candidate_sums(cells):
        parts = cells[:, places][~np.isnan(cells[:, places]).any(axis=1)] if len(places) > 1 else ()
        if len(parts) < 2 * _LEAST_IDENTICAL:
            continue
        sums = np.sum(parts, axis=1)
        total = np.median(sums)
        near = np.abs(sums - total) <= _NEAR * abs(total)
        if total and near.mean() >= _MOST_ROWS:
            shares = np.asarray(parts)[near] / total
            free = np.sqrt(shares.var(axis=0).sum())
            if (spread := shares.sum(axis=1).std()) < _STEADY * free:
                steady.append((spread / free, places, sums))
    found: list[tuple[Indices, Array]] = []
    for _, places, sums in sorted(steady, key=lambda each: (round(each[0], 6), len(each[1]))):
        if not any(np.isin(places, earlier).any() for earlier, _ in found):
            found.append((places, sums))
    return found


def _fingerprints(block: Array) -> list[Array]:
    """Return a 64-bit hash of each row that has a value."""
    missing = np.isnan(block)
    # Zero has two bit patterns, and NaN has many.
    bits = np.add(np.where(missing, np.inf, block)[~missing.all(axis=1)], 0.0, dtype=float)
    bits = np.ascontiguousarray(bits).view(np.uint64)
    odd = np.random.default_rng(0).integers(2**63, size=block.shape[1], dtype=np.uint64) * 2 + 1
    mixed = (bits ^ (bits >> 32)) * odd
    return [((mixed ^ (mixed >> 29)) * odd).sum(axis=1)]


def _identical_rows(subject: Subject) -> list[Sentence]:
    n, prints = subject.sample.rows.n, subject.with_values(subject.sample.rows.source)
    counts = np.unique(np.concatenate(prints.reduce(_fingerprints)), return_counts=True)[1]
    repeats = int(counts.sum()) - len(counts)
    if repeats < max(_MANY_IDENTICAL * n, _LEAST_IDENTICAL):
        return []
    said = (
        f"Many rows are identical: {repeats:,} of the {n:,} ({percent(repeats / n)}) repeat an "
        f"earlier row in every measurement, and the commonest occurs {counts.max():,} times."
    )
    shuffled = np.random.default_rng(subject.seed).permuted(subject.cells, axis=0)
    own, by_chance = (len(x) - len(set(*_fingerprints(x))) for x in (subject.cells, shuffled))
    if own > 2 * by_chance:
        doubt = "If they are copies, and not separate observations, all evidence is overstated."
        return [Sentence(NOTABLE, f"{said} {doubt}")]
    return [Sentence(WEAK, f"{said} With so few distinct values, that is to be expected.")]


def remarks(subject: Subject) -> list[Sentence]:
    """Say which columns sum to a constant, and whether many rows are identical."""
    said = []
    for places, sums in constant_sums(subject.cells)[:3]:
        total = float(np.median(sums))
        exact = np.abs(sums - total) <= 1e-6 * abs(total)
        amount = f"to {written(total)} in {'every row' if exact.all() else 'nearly every row'}"
        if exact.mean() < _MOST_ROWS:
            amount = f"to about {written(total, digits=3)}"
        text = (
            f"{capitalized(subject.listed(places, 8))} sum {amount}. They are parts of "
            "a constant whole, so any one follows from the others, and one can rise only if "
            "others fall."
        )
        said.append(Sentence(NOTABLE, text))
    return [*said, *_identical_rows(subject)]
