"""Splitting text into records, and finding the separator that does so."""

import csv
import re
from collections.abc import Iterator
from io import BytesIO, TextIOWrapper
from itertools import islice
from typing import NamedTuple

from ics._cli.files.layout import Record
from ics._cli.files.model import Hints
from ics._cli.files.spelling import looks_numeric, marks_of
from ics._errors import DataError

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}

_SAMPLE_BYTES, _SAMPLE_LINES = 2**18, 200
_LOOSE_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_FRACTION = re.compile(r"[.,]\d")
_TWO_INTEGERS = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)


def records(text: bytes, separator: str, first: int = 1) -> Iterator[Record]:
    """Yield each record with the line on which it starts, counted from `first`."""
    lines = TextIOWrapper(BytesIO(text), encoding="utf-8", newline="\n")
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    line = first
    try:
        for cells in reader:
            if first + reader.line_num > line + 1 and (
                separator == " " or _holds_rows(cells, separator)
            ):
                raise csv.Error("its quotes enclose whole rows")
            yield Record(line, cells)
            line = first + reader.line_num
    except csv.Error as error:
        raise DataError(
            f"The cells of line {line} cannot be told apart ({error}). Check its quotation marks "
            f"and --separator, or pass --skip {line}."
        ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Return whether a cell of several lines has a row's worth of numbers, as after ditto marks."""
    needed = max(sum(looks_numeric(cell.strip()) for cell in cells), 1)
    pieces = (cell.replace("\n", separator).split(separator) for cell in cells if "\n" in cell)
    return any(sum(looks_numeric(p.strip()) for p in each) >= needed for each in pieces)


def find_separator(text: bytes, hints: Hints) -> str:
    """Return the separator that leaves most of the first lines' digits in cells of numbers."""
    sample = text[:_SAMPLE_BYTES].decode(errors="ignore").replace("\t", "\t ").split("\n")
    lines = list(islice(filter(str.strip, sample), _SAMPLE_LINES))
    body = lines[len(lines) // 2 :]
    marks = [mark for mark in SEPARATORS.values() if mark != " " and any(mark in b for b in body)]
    if hints.decimal == ",":
        # Commas can then separate only cells that are in quotes.
        marks = [mark for mark in marks if mark != "," or any('"' in line for line in body)]
    best = max(marks, key=lambda mark: _yield(body, mark).digits, default=None)
    spaced = _yield(body, " ")
    if best is None:
        # Any mark that is absent serves for a single column.
        return " " if spaced.digits and any(len(line.split()) > 1 for line in body) else ";"
    found = _yield(body, best)
    # Labels hold spaces and whole numbers, so spaces need better evidence than more digits.
    bare = (re.sub('"[^"]*"', "", line) for line in body)
    within_numbers = best == "," and not any(map(_LOOSE_COMMA.search, bare))
    if spaced.digits > found.digits and (
        spaced.fractions > found.fractions or not found.digits or within_numbers
    ):
        return " "
    if best == "," and not hints.decimal and all(_TWO_INTEGERS.fullmatch(b.strip()) for b in body):
        _require_two_names(lines)
    # Commas stand within numbers too, but the other marks cannot explain each other.
    rivals = [m for m in marks if m != "," and 2 * _yield(body, m).digits >= found.digits > 0]
    if best != "," and len(rivals) > 1:
        flags = (f"--separator {name}" for name, mark in SEPARATORS.items() if mark in rivals)
        raise DataError(f"More than one mark may separate the cells. Pass {' or '.join(flags)}.")
    return best


class _Yield(NamedTuple):
    """What a separator leaves in cells of numbers."""

    digits: int
    fractions: int


def _yield(lines: list[str], separator: str) -> _Yield:
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return _Yield(0, 0)
    numbers = [cell for row in rows for cell in map(str.strip, row) if looks_numeric(cell)]
    digits = sum(map(str.isdigit, "".join(numbers)))
    return _Yield(digits, sum(bool(_FRACTION.search(cell)) for cell in numbers))


def _require_two_names(lines: list[str]) -> None:
    """Refuse lines such as 1,5 unless a header shows two columns, as "size, mm" does not."""
    pairs = (line.split(",") for line in lines if line.count(",") == 1 and ", " not in line)
    if all(any(marks_of(cell.strip()) for cell in pair) for pair in pairs):
        raise DataError(
            f"Lines such as {lines[-1].strip()!r} may be one number or two. "
            "Pass --decimal comma for one, or --separator comma for two."
        )
