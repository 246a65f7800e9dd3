"""What a result keeps of the missing values, and how its reports tell of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ics._records import Record
from ics._reports.document import Fact
from ics._words import plural

# How the gaps were treated: by draws from similar rows or from a normal law; as breaks in a time
# series; or, in new rows, only by their expected values.
Treatment: TypeAlias = Literal["donors", "normal", "breaks", "expected"]

_MOST_NAMED = 12

_AT_RANDOM = (
    "This assumes that they are missing at random: whether a cell is missing may depend on the "
    "row's other values, but not on its own, as it does below a limit of detection."
)
_TREATMENTS = {
    "donors": "The fit took values drawn from similar rows. Each row's own result rests only on "
    "the cells that it has.",
    "normal": "They were drawn from the normal law that fits the other cells, which makes a "
    "departure from that law somewhat harder to see.",
    "breaks": "Drawn values would break the autocorrelations, so the fit left those rows out, as "
    "gaps in the series. Their scores rest on the cells that they have.",
    "expected": "Each row is judged on the cells that it has.",
}


@dataclass(frozen=True)
class Imputation(Record, kind="filling"):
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


def count_filled(filling: Imputation | None) -> int:
    """Return the number of cells that were filled."""
    return 0 if filling is None else sum(count for _, count in filling.columns)


def missing_facts(n_omitted: int, filling: Imputation | None) -> list[Fact]:
    """Return how many rows were omitted and cells filled. A count of none is not shown."""
    omitted = f"{n_omitted:,} {plural('row', n_omitted)} with missing values" if n_omitted else ""
    count, said = count_filled(filling), ""
    data: dict[str, object] = {"n_filled": count}
    if filling is not None:
        data |= {"filled": dict(filling.columns), "too_empty": dict(filling.too_empty)}
        if count:
            rows = f"{filling.n_rows:,} {plural('row', filling.n_rows)}"
            said = f"{count:,} missing {plural('cell', count)}, in {rows}"
    return [Fact("Omitted", omitted, {"n_omitted": n_omitted}), Fact("Filled", said, data)]


def missing_clause(n_omitted: int, filling: Imputation | None) -> str:
    """Return the same as the end of a line."""
    omitted, filled = (fact.text for fact in missing_facts(n_omitted, filling))
    said = [f"{omitted} omitted"] if omitted else []
    if filled:
        said.append(f"{filled}, filled")
    if filling is not None and filling.too_empty:
        said.append(f"{_listed(filling.too_empty)} too empty")
    return "".join(f"; {each}" for each in said)


def missing_notes(filling: Imputation | None) -> list[str]:
    """Return where cells were filled, how, on what assumption, and what was too empty for that."""
    if filling is None:
        return []
    notes = []
    if filling.columns:
        where = _listed(sorted(filling.columns, key=lambda column: -column[1]))
        notes.append(f"Cells filled: {where}. {_TREATMENTS[filling.treatment]} {_AT_RANDOM}")
    if filling.too_empty:
        notes.append(
            f"Too empty to use, and left out, with the number of values in each: "
            f"{_listed(filling.too_empty)}."
        )
    if filling.empty_rows:
        notes.append(f"Left out for having no value to go by: {filling.empty_rows}.")
    return notes


def _listed(columns: Sequence[tuple[str, int]]) -> str:
    named = ", ".join(f"{name} ({count:,})" for name, count in columns[:_MOST_NAMED])
    rest = len(columns) - _MOST_NAMED
    return f"{named} and {rest:,} more {plural('column', rest)}" if rest > 0 else named
