"""Whitening of a checked table, with what the caller is told about its rank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from ics._data.sample import Sample
from ics._data.series import is_series, longest_memory
from ics._data.whitening import Whitening, whiten
from ics._errors import DataError, RankWarning, check_integer, warn
from ics._linalg.dense import Array, squared_norms
from ics._linalg.rounding import SINGLE_EPS, TIE
from ics._rows.rows import Rows
from ics._rows.simulation import simulate
from ics._rows.statistics import count_distinct, first_distinct

# Beside a value this many times the typical one, the others are little more than rounding.
_SWAMPS = 1e12

# The eigenvalues of shuffled tables hardly vary, so a few tables give their range.
_SHUFFLES = 5
# Of a larger table, evenly spaced columns stand for all. That keeps the time under a second or so.
_MOST_CELLS = 2_000_000
# Widths are in the columns' standard deviations. Rounding leaves about SINGLE_EPS / 5 of a value's
# size, so this is its width for values up to 150 deviations from 0 ...
_SURELY_ROUNDING = 30 * SINGLE_EPS
# ... and this for 2,000, as an amplifier's offsets are before a filter takes them out.
_PERHAPS_ROUNDING = 5e-5
# The widths of real directions fall off gradually: in EEG each is over a third of the one before.
_CLIFF = 300
# In this many normal values, skewness and excess kurtosis have standard errors of 0.05 and 0.1.
_JUDGED_ROWS, _MOST_SKEWNESS, _MOST_KURTOSIS = 2048, 0.5, 1.0


def check_rank(rank: float | str) -> float | None:
    """Return the number of directions asked for, a share below 1, or None for all that vary."""
    if isinstance(rank, str) and rank == "auto":
        return None
    if isinstance(rank, Real) and 0 < float(rank) < 1:
        return float(rank)
    return check_integer('rank, unless it is "auto" or a share between 0 and 1,', rank, 1)


@dataclass(frozen=True, eq=False)
class WhiteSample(Whitening):
    """A sample, and the coordinates in which its rows are white.

    `cut` says that a number of directions was set, so that some which vary may be missing. `series`
    is whether to take the rows for a time series, or None if the caller had no say in that.
    """

    sample: Sample
    cut: bool = False
    series: bool | None = None

    @property
    def noise(self) -> Array | None:
        """Each column's standard deviation about the kept directions, if some were cut off."""
        if not self.cut or self.rank == len(self.spreads):
            return None
        kept = squared_norms(self.inverse / np.where(self.spreads > 0, self.spreads, 1)[:, None])
        return self.spreads * np.sqrt(np.maximum(1 - kept, 0))

    @cached_property
    def independent(self) -> bool:
        """Whether the rows behave as independent ones do. Residuals of small groups do not."""
        return not (self.series or self._constrained)

    @cached_property
    def looks_like_series(self) -> bool:
        """Whether the rows do, beyond the likeness of neighbours that small groups leave."""
        return not self._constrained and is_series(self.rows)

    @cached_property
    def series_worth(self) -> float:
        """The independent rows that they are worth as a series, in its slowest direction."""
        return self.rows.n / longest_memory(self.rows)

    @cached_property
    def _constrained(self) -> bool:
        adjusted = self.sample.adjusted
        return adjusted is not None and not adjusted.plain.is_slight(self.rank)

    @classmethod
    def of(cls, sample: Sample, rank: int | None = None) -> "WhiteSample":
        """Whiten a sample, whatever its rank turns out to be."""
        whitening = whiten(sample.rows, sample.epsilon, rank, sample.blur, sample.scanned)
        return cls(**vars(whitening), sample=sample, cut=rank is not None)


class Room(NamedTuple):
    """What a method asks of the rows, if it lowers the rank itself where they are too few.

    It takes at most ``most_rank(n)`` directions of n rows. Up to `points` distinct rows are what
    it looks for, as groups are, and so are never too few.
    """

    most_rank: Callable[[int], int]
    points: int = 0


def whiten_sample(sample: Sample, asked: float | None, room: Room | None = None) -> WhiteSample:
    """Whiten the caller's sample, refusing it where no two scatters could differ."""
    rows = sample.rows
    rank = None if asked is None else _holding(sample, asked) if asked < 1 else int(asked)
    n, p = rows.n, rows.p
    whitening = WhiteSample.of(sample, rank)
    if whitening.rank == 0 and n > 1:
        raise DataError(
            "Every column is constant, to the precision of its type: nothing varies."
            + sample.omissions()
        )
    needed = whitening.rank + 1 + (rows.location is None)
    # A single coordinate leaves no direction to choose, so two values are enough for it.
    distinct = count_distinct(rows, needed, whitening.pilot) if whitening.rank > 1 else needed
    if room is not None and distinct <= room.points:
        distinct = needed
    too_few = distinct < needed or rows.total - sample.spent <= needed - 1
    worth = round(rows.effective_size) - sample.spent
    most = 0 if rank is not None or room is None else room.most_rank(worth)
    if most > 0 and (too_few or whitening.rank > most):
        return _cut_down(sample, min(most, whitening.rank - 1))
    if too_few:
        raise _too_few_rows(whitening, min(distinct, n))
    if rank is not None and whitening.rank < rank:
        raise DataError(
            f"rank={rank} exceeds the table's numerical rank, {whitening.rank}. "
            f'Lower it or pass rank="auto".{sample.omissions()}'
        )
    if rank is None and whitening.rank < p:
        causes = {"constant": whitening.constant, "linearly dependent": whitening.dependent}
        named = [f"{why}: {sample.name_columns(at)}" for why, at in causes.items() if len(at)]
        warn(
            f"The {p} columns have rank {whitening.rank} ({'; '.join(named)}). "
            f"Only the directions that vary are used.{_swamping(sample, whitening)}",
            RankWarning,
        )
    return whitening


def warn_of_rounding(mixing: Array, scores: Rows) -> None:
    """Warn if some of these sources seem to be rounding noise, and name the rank without them."""
    if (real := rank_above_rounding(mixing, scores)) < (rank := scores.p):
        warn(
            f"The columns vary in {rank} directions, but all beyond the first {real} are as narrow "
            "as rounding noise, as when a recording is re-referenced, saved and then filtered. "
            "Sources found there magnify the least change of the data. "
            f"Pass rank={real} to leave them out, or rank={rank} if they are real.",
            RankWarning,
        )


def _holding(sample: Sample, share: float) -> int:
    """Return the fewest principal directions that hold this share of the standardized variance."""
    white = WhiteSample.of(sample)
    varies = white.spreads > 0
    held = squared_norms((white.inverse[varies] / white.spreads[varies, None]).T).cumsum()
    return int(np.searchsorted(held, (1 - TIE) * share * held.max(initial=0))) + 1


def _chosen_rank(sample: Sample, most: int) -> int:
    """Return how many principal directions stand out from noise, from 1 to `most`."""
    # Repeats are no evidence. The table has, or by its weights is worth, fewer than 2p + 10 rows.
    table = first_distinct(sample.rows, 2 * sample.rows.p + 10)
    return max(1, min(directions_above_noise(table), most))


def _cut_down(sample: Sample, most: int) -> WhiteSample:
    rank = _chosen_rank(sample, most)
    values = sample.rows.row_values
    uneven = "" if values is None or values.whole else ", or too uneven weights,"
    warn(
        f"The table has too few distinct rows{uneven} for its {sample.rows.p:,} columns, so it is "
        f"analysed with rank={rank}, which keeps the main principal directions of the standardized "
        f"columns. Pass rank= to keep another number, up to {max(most, 1):,}."
        f"{sample.omissions()}",
        RankWarning,
    )
    return WhiteSample.of(sample, rank)


def _too_few_rows(white: WhiteSample, distinct: int) -> DataError:
    sample = white.sample
    n, p = sample.rows.n, sample.rows.p
    count = f"{n}" if distinct == n else f"{n} ({distinct} of them distinct)"
    if omissions := sample.omissions():
        return DataError(f"Too few rows: {count} are left, for {p} columns.{omissions}")
    way_out = which = ""
    if (most := distinct - 2) > 0:
        way_out = f", or pass rank= with at most {most} to keep fewer directions"
        if not white.cut:
            way_out += f". Try rank={_chosen_rank(sample, most)}"
    if dims := list(getattr(sample.layout.rows, "sizes", ())):
        which = f", and lie along dim={dims} here"
    return DataError(
        f"Too few rows: {count} for {p} columns of rank {white.rank}. With at most rank + 1 "
        "distinct rows, their values say nothing of kurtosis. Is the table transposed? Rows must "
        f"be observations{which}. If not, add rows{way_out}."
    )


def _swamping(sample: Sample, whitening: Whitening) -> str:
    """Name a row that may have caused the dependence, by dwarfing all others."""
    if sample.rows.lazy or not len(whitening.dependent):
        return ""
    sizes = np.nan_to_num(np.abs(sample.rows.source[:, whitening.dependent[0]].astype(float)))
    if sizes.max() / _SWAMPS <= np.median(sizes[sizes > 0]):
        return ""
    row = sample.layout.locate(int(sizes.argmax()))
    return f" The cause may be huge values, such as an error code in {row}."


def directions_above_noise(table: Array) -> int:
    """Count the leading principal directions that are wider than in tables without correlation.

    The columns are standardized. Those tables have the same columns, each shuffled on its own.
    """
    columns = table.T[table.max(axis=0) > table.min(axis=0)]
    columns = columns[:: -(-columns.size // max(_MOST_CELLS, len(table) ** 2))]
    columns = columns / np.abs(columns).max(axis=1, keepdims=True)
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.sqrt(squared_norms(columns))[:, None]

    def draw(generator: np.random.Generator, size: int) -> Array:
        return np.array([_variances(generator.permuted(columns, axis=1)) for _ in range(size)])

    noise = simulate(draw, _SHUFFLES, cells=columns.size).max(axis=0)
    return int(np.logical_and.accumulate(_variances(columns) > noise).sum())


def _variances(columns: Array) -> Array:
    tall = columns if len(columns) > columns.shape[1] else columns.T
    return np.asarray(np.linalg.eigvalsh(tall.T @ tall)[::-1])


def rank_above_rounding(mixing: Array, scores: Rows) -> int:
    """Return how many principal directions of the standardized columns are more than rounding.

    The columns are `mixing` times the unmapped `scores`, which have unit variance and are nearly
    uncorrelated. A filter erases the marks that `was_single` reads, and leaves only directions that
    are far narrower than all others.
    """
    rank, sizes = mixing.shape[1], np.abs(mixing).max(axis=1)
    standard = mixing[sizes > 0] / sizes[sizes > 0, None]
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)
    _, widths, directions = np.linalg.svd(standard, full_matrices=False)
    beyond = widths[1:] < np.minimum(widths[:-1] / _CLIFF, _PERHAPS_ROUNDING)
    if not beyond.any():
        return rank
    real = int(beyond.argmax()) + 1
    some = scores.part(slice(0, None, max(scores.n // _JUDGED_ROWS, 1))).source
    if not len(some):
        return rank
    some = some - np.median(some, axis=0)
    noise = widths[real] * some @ directions[real]
    # By medians, since beside one far row every other direction seems narrow.
    width, spread = np.median(np.abs(noise)), np.median(np.abs(some @ standard.T))
    if width < _SURELY_ROUNDING * spread:
        return real
    if width >= _PERHAPS_ROUNDING * spread:
        return rank
    # Values far from 0 are rounded in even steps, so the errors add up to nothing skewed or
    # heavy-tailed. A real source, such as the time from an event's start to its end, as a rule is.
    source = some[:, np.abs(directions[real]).argmax()]
    z = (source - source.mean()) / (source.std() or 1)
    even = abs(np.mean(z**3)) < _MOST_SKEWNESS and np.mean(z**4) - 3 < _MOST_KURTOSIS
    return real if even else rank
