"""Writing a table with its labels as they came, and so that a spreadsheet runs none of them."""

import gc
import io
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import gettempdir
from typing import TYPE_CHECKING, Any

from ics._errors import warn
from ics._files.layout import distinct_names

if TYPE_CHECKING:
    from pandas import DataFrame

ARROW_SUFFIXES = (".parquet", ".feather", ".arrow")
SUFFIXES = (".csv", ".tsv", ".xlsx", *ARROW_SUFFIXES)

# What XML forbids or would change, and an underscore that would pass for the start of an escape.
_ESCAPED_IN_SHEETS = re.compile(
    r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})"
)
_CELL_LETTERS = 32_767


def beside_labels(labels: "DataFrame", results: Mapping[str, Any]) -> "DataFrame":
    """Return the labels and then the results, which keep their names if a label has one too."""
    import pandas as pd

    names = distinct_names([*results, *labels])[len(results) :]
    return pd.concat([labels.set_axis(names, axis=1), pd.DataFrame(results)], axis=1)


def write_table(frame: "DataFrame", path: Path) -> None:
    """Write in the format of the path's suffix."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        frame.to_parquet(path, engine="pyarrow", index=False)
    elif suffix in ARROW_SUFFIXES:
        frame.reset_index(drop=True).to_feather(path)
    elif suffix == ".xlsx":
        _write_sheet(_guarded(frame, _escaped), path)
    else:
        # The csv module quotes a carriage return only if lines end with one.
        returns = any("\r" in label for _, column in _texts(frame) for label in map(str, column))
        _guarded(frame, _defused).to_csv(
            path,
            sep="," if suffix == ".csv" else "\t",
            index=False,
            lineterminator="\r\n" if returns else None,
        )


def _texts(frame: "DataFrame") -> list[tuple[str, Any]]:
    return [(name, column) for name, column in frame.items() if column.dtype.kind == "O"]


def _guarded(frame: "DataFrame", guard: Callable[[str], str]) -> "DataFrame":
    frame = frame.copy(deep=False)
    for name, column in _texts(frame):
        frame[name] = column.map(lambda label: guard(str(label)), na_action="ignore")
    return frame.set_axis([guard(name) for name in frame], axis=1)


def _write_sheet(frame: "DataFrame", path: Path) -> None:
    try:
        workbook = _as_workbook(frame)
    except OSError as error:
        _discard_writers(error)
        reason = f"{error.strerror}. A workbook is put together in this folder: set TMPDIR to "
        raise OSError(error.errno, f"{reason}another, or write .csv", gettempdir()) from None
    path.write_bytes(workbook)


def _as_workbook(frame: "DataFrame") -> bytes:
    import pandas as pd

    with pd.ExcelWriter(packed := io.BytesIO(), engine="openpyxl") as writer:
        frame.to_excel(writer, index=False, freeze_panes=(1, 0))
        for row in writer.book.active.iter_rows():
            for cell in row:
                # openpyxl takes =A1 for a formula, and #N/A for an error.
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
    return packed.getvalue()


def _discard_writers(error: BaseException) -> None:
    """Collect what openpyxl has left open, which fails once more and would print a traceback."""
    usual, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        error.__traceback__ = error.__context__ = None
        gc.collect()
    finally:
        sys.unraisablehook = usual


def _escaped(label: str) -> str:
    """Return a label in the workbook format's own escapes, which spreadsheets undo."""
    label = _ESCAPED_IN_SHEETS.sub(lambda found: f"_x{ord(found[0]):04X}_", label)
    if len(label) > _CELL_LETTERS:
        warn(
            f"A cell of a sheet holds {_CELL_LETTERS:,} characters, so longer labels are cut in "
            "--output. Write .csv to keep them.",
            UserWarning,
        )
    return label[:_CELL_LETTERS]


def _defused(label: str) -> str:
    return f"'{label}" if label.startswith(("=", "+", "-", "@")) else label
