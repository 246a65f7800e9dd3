"""Whitening of a checked table, with what the caller is told about its rank."""

from ics._data.table import Table
from ics._errors import DataError, RankWarning, check_integer, warn
from ics._numerics.whitening import Whitening, whiten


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
        raise DataError(
            f"Too few rows: {n} for {p} columns of rank {whitening.rank}. With at most rank + 1 "
            "rows all scatters are proportional. Is the table transposed? Rows must be "
            f"observations. If not, add rows{way_out}."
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
            "Only the directions that vary are used.",
            RankWarning,
        )
    return whitening
