"""All that reaches the terminal: reports, one-line messages in the command's terms, and status."""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ics._errors import DataError, ScatterError
from ics._words import one_line

# The library's messages speak of Python's arguments.
_FLAGS = {
    r'nan_policy="(omit|fill)"': r"--missing \1",
    r'ics\.scatter\(["\'](\w+)["\'], (\w+=\.\.\.)\)': r"\1:\2",
    r"ics\.kjade\(X, k=1\)": "--scatter2 kjade:k=1",
    r'\btests="all"': "--tests all",
    r"^Each of tests": "Each of --tests",
    r"\bordered=True": "--ordered yes",
    r"\bstability\(\)": "--stability",
    r"\bordered=False": "--ordered no",
    r"\bclean=True": "--clean",
    r"ics\.(screen|cluster)\b": r"'ics \1'",
    r"ics\.fobi\(X\)": "--scatter2 cov4",
    r"pass y=, with one value for each row": "pass --response COLUMN",
    r"pass coords=": "pass --coords COLUMNS",
    r"^The coords": "--coords",
    r"\bresponse y\b": "response",
    r"^(weights|location) (must|cannot|is)": r"--\1 \2",
    r" Raise max_iter or tol\.": "",
    r"call\ssummary\(max_coordinates=None\)": "use --json or --output",
    r"\sThat\stakes\srefits:\scall\ssummary\(\w+=\d+\)\.": "",
    r'\b(rank|components|control|scatter[12])="?(\w+)"?': r"--\1 \2",
    r"\b(rank|components)=": r"--\1",
    r"^(rank|components|level) must": r"--\1 must",
    r"\bn_clusters(?:=(?=\d)|=? )": "--clusters ",
    r"\bn_clusters=": "--clusters",
    r"\bmax_clusters\b=?": "--max-clusters",
    r"\bn_simulations\b": "--simulations",
    r"(?<![-\w])(scatter[12])\b": r"--\1",
}
# Names and cells are quoted so, and must stay as they are.
_QUOTED = re.compile(r"((?<![(\w])'[^']*')")
_DELAY_SECONDS = 1.0


class UsageError(Exception):
    """The command line cannot be followed."""


def explain(error: Exception) -> str:
    """Return what to tell the user about an error."""
    if isinstance(error, UsageError | DataError | ScatterError | ModuleNotFoundError):
        return str(error)
    if isinstance(error, OSError):
        subject = f"{str(error.filename)!r}: " if error.filename else ""
        return f"{subject}{error.strerror or error}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows, or fewer columns with --columns."
    return f"Unexpected {type(error).__name__}: {error}"


def in_flags(text: str) -> str:
    """Return the library's text with the command's flags in place of Python's arguments."""
    parts = _QUOTED.split(text)
    for pattern, flag in _FLAGS.items():
        parts[::2] = [re.sub(pattern, flag, part) for part in parts[::2]]
    return "".join(parts)


def say(kind: str, message: str) -> None:
    """Write an error or a warning as one line on standard error."""
    print(f"ics: {kind}: {one_line(in_flags(' '.join(message.splitlines())))}", file=sys.stderr)


def write(text: str) -> None:
    """Write to standard output, with escapes for letters that its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError:
        # Python flushes again as it exits, and would print the same failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


@contextmanager
def status(activity: str) -> Iterator[None]:
    """Name work that cannot be counted, on a terminal, if it takes over a second."""
    if not sys.stderr.isatty():
        yield
        return

    def show(text: str) -> None:
        print(text, end="\r", file=sys.stderr, flush=True)

    line = f"{activity}..."
    timer = threading.Timer(_DELAY_SECONDS, show, [line])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        show(" " * len(line))
