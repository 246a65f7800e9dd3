"""The files that a command writes: checked before the work, and written whole or not at all."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ics._cli.tables import ARROW_SUFFIXES, SUFFIXES, write_table
from ics._cli.terminal import UsageError, status
from ics._errors import require_extra, warn
from ics._reports.document import Document
from ics._store.atomic import replacing, require_replaceable
from ics._store.signals import unwinding_on_signals

if TYPE_CHECKING:
    from pandas import DataFrame

_SUFFIXES = {"--output": SUFFIXES, "--plot": (".png", ".svg", ".pdf"), "--save": (".nc",)}
_PAGE_SUFFIXES = (".html", ".htm")
_SHEET_ROWS = 2**20 - 1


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
