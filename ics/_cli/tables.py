"""Writing a table so that a spreadsheet takes none of its labels for a formula."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ics._cli.files.layout import distinct_names
from ics._data.labels import as_text

if TYPE_CHECKING:
    from pandas import DataFrame

SUFFIXES = (".csv", ".tsv", ".xlsx")


def beside_labels(labels: "DataFrame", results: Mapping[str, Any]) -> "DataFrame":
    """Return the labels and then the results, which keep their names if a label has one too."""
    import pandas as pd

    names = distinct_names([*results, *labels])[len(results) :]
    return pd.concat([labels.set_axis(names, axis=1), pd.DataFrame(results)], axis=1)


def write_table(frame: "DataFrame", path: Path) -> None:
    """Write in the format of the path's suffix."""
    import pandas as pd

    suffix = path.suffix.lower()
    guard = as_text if suffix == ".xlsx" else _defused
    texts = {name: frame[name].map(guard) for name in frame if frame[name].dtype.kind == "O"}
    frame = pd.DataFrame({name: texts.get(name, frame[name]) for name in frame})
    frame = frame.set_axis([guard(name) for name in frame], axis=1)
    if suffix != ".xlsx":
        frame.to_csv(path, sep="," if suffix == ".csv" else "\t", index=False)
        return
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False, freeze_panes=(1, 0))
        for row in writer.book.active.iter_rows():
            for cell in row:
                # openpyxl takes =A1 for a formula, and #N/A for an error.
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"


def _defused(label: str) -> str:
    return "'" * label.startswith(("=", "+", "-", "@")) + as_text(label)
