"""What the caller should know before trusting the groups, and what to try."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._clusters.comparison import Comparison
from ics._data.sample import Sample
from ics._numerics.linalg import Array
from ics._words import plural

_MOST_PAIRS_NAMED = 3


def too_short(n: int, p: int, k: int) -> bool:
    """Whether n rows are too few to find k groups, or at least two, in p columns."""
    return n < settings.ROWS_PER_COLUMN * max(k, 2) * p


def doubts(
    comparison: Comparison,
    sample: Sample,
    order: NDArray[np.intp],
    sizes: Array,
    given: bool,
) -> Iterator[str]:
    """Yield each warning. `order` holds the mixture's groups by their labels, which `sizes` use."""
    n, p = round(sample.rows.effective_size), len(comparison.bulk.matrix)
    k = comparison.chosen.k
    if short := too_short(n, p, k):
        yield _few_rows(n, p, k)
    if not given:
        yield from _passed_over(comparison)
    elif k > 1:
        yield from _weaknesses(comparison, np.argsort(order), sizes, short)
    yield from _ties(comparison, sample)


def _few_rows(n: int, p: int, k: int) -> str:
    said = f"{n:,} rows are few for {f'{k} groups' if k > 1 else 'finding groups'} in {p} "
    said += f"{plural('column', p)}: real groups may be missed, and chance ones found."
    # k groups span k − 1 directions, and one more leaves room for their common size.
    rank = k if k > 1 else max(n // (4 * settings.ROWS_PER_COLUMN), 1)
    if rank >= p:
        return f"{said} Add rows, or ask for fewer groups."
    return f"{said} Try rank={rank}, which keeps the main principal directions, or fewer columns."


def _weaknesses(
    comparison: Comparison, labels: NDArray[np.intp], sizes: Array, short: bool
) -> Iterator[str]:
    k, place = comparison.chosen.k, comparison.place
    if comparison.criterion[place] <= 0:
        # Whitening discards the correlations, which may be the only sign of overlapping groups.
        reduce = ""
        if k < len(comparison.bulk.matrix) and not short:
            reduce = f" If groups that differ in many columns at once overlap, try rank={k}."
        yield (
            f"These {k} groups are poorly supported: a single group explains the table as well. "
            f"Leave out n_clusters= to have the number chosen.{reduce}"
        )
    elif pairs := sorted(
        {tuple(sorted(labels[list(pair)].tolist())) for pair in comparison.touching[place]}
    ):
        named = "; ".join(f"{a} and {b}" for a, b in pairs[:_MOST_PAIRS_NAMED])
        more = "; and others" if len(pairs) > _MOST_PAIRS_NAMED else ""
        yield (
            f"There is no gap between groups {named}{more}. They overlap, or are pieces of one "
            "skewed or evenly filled group, so the split is poorly supported. Try fewer groups, or "
            "take logarithms of skewed columns."
        )
    if comparison.chosen.smallest < comparison.bulk.min_size:
        yield (
            f"Group {k - 1} has only {sizes[-1]:,.0f} {plural('row', sizes[-1])}, too few to "
            "tell a group from outliers. Try fewer groups."
        )


def _passed_over(comparison: Comparison) -> Iterator[str]:
    k, best = comparison.chosen.k, int(comparison.criterion.argmax())
    if best != comparison.place and comparison.touching[best]:
        other = comparison.candidates[best].k
        yield (
            f"{other} groups fit better than {k}, but some have no gap between them, as the pieces "
            "of a skewed or evenly filled group do. If you expect groups that overlap, pass "
            f"n_clusters={other}."
        )
    if k == comparison.most > 1:
        yield f"{k} groups are the most that were tried. Raise max_clusters= to look for more."


def _ties(comparison: Comparison, sample: Sample) -> Iterator[str]:
    """Name the columns whose values a reader may expect to be groups."""
    rows, named = comparison.bulk.rows, []
    for place, _, values, _ in comparison.search.space.ties.columns:
        if len(values) == 2 or np.mean(rows[:, place] == np.median(rows[:, place])) > 0.5:
            named.append(place)
    if named:
        yield (
            f"Most rows share one value, or there are only two, in {sample.name_columns(named)}. "
            "Such a value counts as an interval, so sharing it does not make rows a group. To "
            "look within one value, cluster its rows alone."
        )
