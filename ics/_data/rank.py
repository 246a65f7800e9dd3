"""Whitening of a checked table, with what the caller is told about its rank."""

from dataclasses import dataclass

import numpy as np

from ics._data.sample import Sample
from ics._errors import DataError, RankWarning, check_integer, warn
from ics._numerics.whitening import Whitening, whiten

# Beside a value this many times the typical one, the others are little more than rounding.
_SWAMPS = 1e12


def check_rank(rank: int | str) -> int | None:
    """Return the number of directions asked for, or None for the numerical rank."""
    if isinstance(rank, str) and rank == "auto":
        return None
    return check_integer('rank, unless it is "auto",', rank, 1)


@dataclass(frozen=True, eq=False)
class WhiteSample(Whitening):
    """A sample, and the coordinates in which its rows are white."""

    sample: Sample

    @classmethod
    def of(cls, sample: Sample, rank: int | None = None) -> "WhiteSample":
        """Whiten a sample, whatever its rank turns out to be."""
        return cls(**vars(whiten(sample.rows, sample.epsilon, rank, sample.scan)), sample=sample)


def whiten_sample(sample: Sample, rank: int | None) -> WhiteSample:
    """Whiten the caller's sample, refusing it where no two scatters could differ."""
    n, p = sample.rows.n, sample.rows.p
    whitening = WhiteSample.of(sample, rank)
    if whitening.rank == 0 and n > 1:
        raise DataError(
            "Every column is constant, to the precision of its type: nothing varies."
            + sample.omissions()
        )
    if sample.rows.total <= whitening.rank + (sample.rows.location is None):
        if omissions := sample.omissions():
            raise DataError(f"Too few rows: {n} are left, for {p} columns.{omissions}")
        way_out = f", or pass rank= with at most {n - 2} to keep fewer directions" * (n > 2)
        dims = list(getattr(sample.layout.rows, "sizes", ()))
        which = f", and lie along dim={dims} here" * bool(dims)
        raise DataError(
            f"Too few rows: {n} for {p} columns of rank {whitening.rank}. With at most rank + 1 "
            "rows all scatters are proportional. Is the table transposed? Rows must be "
            f"observations{which}. If not, add rows{way_out}."
        )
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


def _swamping(sample: Sample, whitening: Whitening) -> str:
    """Name a row that may have caused the dependence, by dwarfing all others."""
    if sample.rows.lazy or not len(whitening.dependent):
        return ""
    sizes = np.nan_to_num(np.abs(sample.rows.source[:, whitening.dependent[0]].astype(float)))
    if sizes.max() / _SWAMPS <= np.median(sizes[sizes > 0]):
        return ""
    row = sample.layout.locate(int(sizes.argmax()))
    return f" The cause may be huge values, such as an error code in {row}."
