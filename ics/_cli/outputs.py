"""The files that a command writes: checked before the work, and written whole or not at all."""

import gc
import io
import os
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import gettempdir
from typing import TYPE_CHECKING, Any

from ics._cli.terminal import UsageError, status
from ics._errors import require_extra, warn
from ics._io.reader.layout import distinct_names
from ics._io.writing import replacing, require_replaceable, unwinding_on_signals
from ics._reports.document import Document

if TYPE_CHECKING:
    from pandas import DataFrame

ARROW_SUFFIXES = (".parquet", ".feather", ".arrow")
SUFFIXES = (".csv", ".tsv", ".xlsx", *ARROW_SUFFIXES)

_SUFFIXES = {"--output": SUFFIXES, "--plot": (".png", ".svg", ".pdf"), "--save": (".nc",)}
_PAGE_SUFFIXES = (".html", ".htm")
_SHEET_ROWS = 2**20 - 1

# What XML forbids or would change, and an underscore that would pass for the start of an escape.
_ESCAPED_IN_SHEETS = re.compile(
    r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})"
)
_CELL_LETTERS = 32_767


@dataclass(frozen=True)
class Outputs:
    """The paths to write, by their flags."""

    paths: dict[str, Path]

    @classmethod
    def checked(
        cls,
        source: Path | None,
        table: Path | None,
        plot: Path | None,
        save: Path | None,
        page: bool = False,
    ) -> "Outputs":
        """Refuse a path that cannot be written, or that would replace the input or another.

        With `page`, --output writes a page and not a table.
        """
        suffixes = _SUFFIXES | ({"--output": _PAGE_SUFFIXES} if page else {})
        given = {"--output": table, "--plot": plot, "--save": save}
        paths = {flag: path for flag, path in given.items() if path is not None}
        taken = {} if source is None else {"the input": source}
        for flag, path in paths.items():
            for other, other_path in taken.items():
                if _same_file(path, other_path):
                    raise UsageError(f"{flag} {str(path)!r} would replace {other}. Rename it.")
            if path.suffix.lower() not in suffixes[flag]:
                raise UsageError(f"{flag} {str(path)!r} must end in {', '.join(suffixes[flag])}.")
            if problem := _obstacle(Path(os.path.realpath(path))):
                raise UsageError(f"{flag} {str(path)!r} cannot be written: {problem}.")
            taken[f"the file of {flag}"] = path
        if table is not None and table.suffix.lower() in ARROW_SUFFIXES:
            require_extra("pyarrow", "arrow")
        return cls(paths)

    def check_rows(self, count: int) -> None:
        """Refuse more rows than the table's format holds."""
        if count > _SHEET_ROWS and self.paths.get("--output", Path()).suffix.lower() == ".xlsx":
            raise UsageError(f"--output: a sheet holds only {_SHEET_ROWS:,} rows. Write .csv.")

    def write(self, table: Callable[[], "DataFrame"] | None, report: Document, result: Any) -> None:
        """Make what was asked for. No file takes its place before all are complete.

        The `result` saves itself, also for --output if there is no `table`.
        """
        with unwinding_on_signals(), status("Writing"), ExitStack() as drafts:
            for flag, path in self.paths.items():
                draft = drafts.enter_context(replacing(path))
                if flag == "--output" and table is not None:
                    write_table(table(), draft)
                elif flag == "--plot":
                    # After a failed write, matplotlib's PDF writer fails again with other errors.
                    (figure,) = report.figures
                    content, remark = figure.image(path.suffix[1:].lower(), own_style=False)
                    draft.write_bytes(content)
                    if remark:
                        warn(f"--plot: {remark}", UserWarning)
                else:
                    result.save(draft)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _obstacle(target: Path) -> str | None:
    try:
        if os.path.lexists(target) and not target.is_file():
            return "it is not a regular file"
        require_replaceable(target)
        tempfile.TemporaryFile(dir=target.parent).close()
    except FileNotFoundError:
        return "its folder does not exist"
    except OSError as error:
        return error.strerror
    return None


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
