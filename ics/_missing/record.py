"""What a result keeps of the missing values, and how its reports tell of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ics._records import Record
from ics._reports.document import Fact
from ics._words import plural

# How the missing values were treated: by draws from similar rows or from a normal distribution; as
# breaks in a time series; or, in new rows, only by their expected values.
Treatment: TypeAlias = Literal["donors", "normal", "breaks", "expected"]

_MOST_NAMED = 12

_AT_RANDOM = (
    "This assumes that they are missing at random: whether a cell is missing may depend on the "
    "row's other values, but not on its own, as it does below a limit of detection."
)
_TREATMENTS = {
    "donors": "The fit used values drawn from similar rows. Each row's own result rests only on "
    "the cells that it has.",
    "normal": "They were drawn from the normal distribution that fits the other cells, which "
    "makes a departure from normality somewhat harder to see.",
    "breaks": "Imputed values would distort the autocorrelations, so the fit left those rows out, "
    "as breaks in the series. Their scores rest on the cells that they have.",
    "expected": "Each row is judged on the cells that it has.",
}


@dataclass(frozen=True)
class Imputation(Record, kind="filling"):
    """The missing values of a table under ``nan_policy="fill"``."""

    treatment: Treatment
    # The rows that have both missing and observed cells.
    n_rows: int
    # The name of each column that has missing values in those rows, and their number.
    columns: tuple[tuple[str, int], ...]
    # The name of each column that was too empty to use, and its number of values.
    too_empty: tuple[tuple[str, int], ...]
    # The rows that have no value, as a sentence names them.
    empty_rows: str


def count_imputed(imputation: Imputation | None) -> int:
    """Return the number of cells that were imputed."""
    return 0 if imputation is None else sum(count for _, count in imputation.columns)


def missing_facts(n_omitted: int, imputation: Imputation | None) -> list[Fact]:
    """Return how many rows were omitted and cells imputed. A count of none is not shown."""
    omitted = f"{n_omitted:,} {plural('row', n_omitted)} with missing values" if n_omitted else ""
    count, said = count_imputed(imputation), ""
    data: dict[str, object] = {"n_filled": count}
    if imputation is not None:
        data |= {"filled": dict(imputation.columns), "too_empty": dict(imputation.too_empty)}
        if count:
            rows = f"{imputation.n_rows:,} {plural('row', imputation.n_rows)}"
            said = f"{count:,} missing {plural('cell', count)}, in {rows}"
    return [Fact("Omitted", omitted, {"n_omitted": n_omitted}), Fact("Imputed", said, data)]


def missing_clause(n_omitted: int, imputation: Imputation | None) -> str:
    """Return the same as the end of a line."""
    omitted, imputed = (fact.text for fact in missing_facts(n_omitted, imputation))
    said = [f"{omitted} omitted"] if omitted else []
    if imputed:
        said.append(f"{imputed}, imputed")
    if imputation is not None and imputation.too_empty:
        said.append(f"{_listed(imputation.too_empty)} too empty")
    return "".join(f"; {each}" for each in said)


def missing_notes(imputation: Imputation | None) -> list[str]:
    """Return where cells were imputed, how, on what assumption, and what was too empty."""
    if imputation is None:
        return []
    notes = []
    if imputation.columns:
        where = _listed(sorted(imputation.columns, key=lambda column: -column[1]))
        notes.append(f"Cells imputed: {where}. {_TREATMENTS[imputation.treatment]} {_AT_RANDOM}")
    if imputation.too_empty:
        notes.append(
            f"Too empty to use, and left out, with the number of values in each: "
            f"{_listed(imputation.too_empty)}."
        )
    if imputation.empty_rows:
        notes.append(f"Left out for having no value to go by: {imputation.empty_rows}.")
    return notes


def _listed(columns: Sequence[tuple[str, int]]) -> str:
    named = ", ".join(f"{name} ({count:,})" for name, count in columns[:_MOST_NAMED])
    rest = len(columns) - _MOST_NAMED
    return f"{named} and {rest:,} more {plural('column', rest)}" if rest > 0 else named
