"""What a result keeps of the cells that were filled, so that its reports can name them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ics._records import Record

# How the gaps were treated: by draws from similar rows or from a normal law; as breaks in a time
# series; or, in new rows, only by their expected values.
Treatment: TypeAlias = Literal["donors", "normal", "breaks", "expected"]


@dataclass(frozen=True)
class Filling(Record, kind="filling"):
    """The gaps of a table under ``nan_policy="fill"``."""

    treatment: Treatment
    # The rows that have both gaps and values.
    n_rows: int
    # The name of each column that has gaps in those rows, and their number.
    columns: tuple[tuple[str, int], ...]
    # The name of each column that was too empty to use, and its number of values.
    too_empty: tuple[tuple[str, int], ...]
    # The rows that have no value, as a sentence names them.
    empty_rows: str


def count_filled(filling: Filling | None) -> int:
    """Return the number of cells that were filled."""
    return 0 if filling is None else sum(count for _, count in filling.columns)
