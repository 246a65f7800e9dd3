"""Whitening of a checked table, with what the caller is told about its rank."""

import numpy as np

from ics._data.table import Table
from ics._errors import DataError, RankWarning, check_integer, warn
from ics._numerics.whitening import Whitening, whiten

# Beside a value this many times the typical one, the others are little more than rounding.
_SWAMPS = 1e12


def check_rank(rank: int | str) -> int | None:
    """Return the number of directions asked for, or None for the numerical rank."""
    if isinstance(rank, str) and rank == "auto":
        return None
    return check_integer('rank, unless it is "auto",', rank, 1)


def whiten_table(table: Table, rank: int | None) -> Whitening:
    """Whiten `table`, refusing it where no two scatters could differ."""
    n, p = table.rows.n, table.rows.p
    whitening = whiten(table.rows, table.epsilon, rank)
    if whitening.rank == 0 and n > 1:
        raise DataError("Every column is constant, to the precision of its type: nothing varies.")
    if n <= whitening.rank + 1:
        way_out = f", or pass rank= with at most {n - 2} to keep fewer directions" * (n > 2)
        dims = list(getattr(table.layout.rows, "sizes", ()))
        which = f", and lie along dim={dims} here" * bool(dims)
        raise DataError(
            f"Too few rows: {n} for {p} columns of rank {whitening.rank}. With at most rank + 1 "
            "rows all scatters are proportional. Is the table transposed? Rows must be "
            f"observations{which}. If not, add rows{way_out}."
        )
    if rank is not None and whitening.rank < rank:
        raise DataError(
            f"rank={rank} exceeds the table's numerical rank, {whitening.rank}. "
            'Lower it or pass rank="auto".'
        )
    if rank is None and whitening.rank < p:
        causes = {"constant": whitening.constant, "linearly dependent": whitening.dependent}
        named = [f"{why}: {table.name_columns(at)}" for why, at in causes.items() if len(at)]
        warn(
            f"The {p} columns have rank {whitening.rank} ({'; '.join(named)}). "
            f"Only the directions that vary are used.{_swamping(table, whitening)}",
            RankWarning,
        )
    return whitening


def _swamping(table: Table, whitening: Whitening) -> str:
    """Name a row that may have caused the dependence, by dwarfing all others."""
    if table.rows.lazy or not len(whitening.dependent):
        return ""
    sizes = np.nan_to_num(np.abs(table.rows.source[:, whitening.dependent[0]].astype(float)))
    if sizes.max() / _SWAMPS <= np.median(sizes[sizes > 0]):
        return ""
    row = table.layout.locate(int(sizes.argmax()))
    return f" The cause may be huge values, such as an error code in {row}."
