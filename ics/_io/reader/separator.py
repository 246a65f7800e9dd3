"""Splitting text into records, and finding the separator that does so."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import islice
from typing import NamedTuple

from ics._errors import DataError
from ics._io.reader.faults import FaultsError, in_lines
from ics._io.reader.limits import MOST_LINE_BYTES
from ics._io.reader.model import Hints, Text, TextRow
from ics._io.reader.numbers import looks_numeric, marks_of

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}

_SAMPLE_BYTES, _SAMPLE_LINES = 2**18, 200
_LOOSE_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_FRACTION = re.compile(r"[.,]\d")
_TWO_INTEGERS = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)
_QUOTED = re.compile(rb'"(?<![^\n,;|\t ]")[^"]*+(?:""[^"]*+)*+"(?![^\n,;|\t ])')
_LONG_NOTE = 1000


@contextmanager
def long_cells() -> Iterator[None]:
    """Raise the csv module's limit on a cell, which is the whole process's, for a while."""
    before = csv.field_size_limit(MOST_LINE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def records(text: Text, separator: str, first: int = 1) -> Iterator[TextRow]:
    """Yield each record with the line on which it starts, counted from `first`."""
    stream = BytesIO(text) if isinstance(text, bytes) else text
    stream.seek(0)
    lines = map(bytes.decode, iter(stream.readline, b""))
    reader = csv.reader(
        (f"{line.strip()}\n" for line in lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    line = first
    try:
        for cells in reader:
            if first + reader.line_num > line + 1 and _holds_rows(cells, separator):
                raise csv.Error("its quotes enclose whole rows")
            yield TextRow(line, cells)
            line = first + reader.line_num
    except csv.Error as error:
        found = f"The cells of line {line} cannot be told apart ({error})"
        advice = "Check its quotation marks and --separator, or pass {}."
        raise FaultsError(in_lines(found, [line], "line", advice)) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Return whether a cell of several lines is no note, but rows between two stray quotes."""
    numeric = [j for j, cell in enumerate(cells) if looks_numeric(cell.strip())]
    for j, cell in enumerate(cells):
        if "\n" not in cell:
            continue
        # The rows that there would be if the two quotation marks were plain letters.
        rows = [line.split(separator.strip() or None) for line in f'"{cell}"'.split("\n")]
        ditto = rows[0][0] == rows[-1][-1] == '"'
        rows[0], rows[-1] = cells[:j] + rows[0], rows[-1] + cells[j + 1 :]
        if ditto and len(rows[0]) == len(rows[-1]) == len(cells):
            return True
        if all(len(row) == len(cells) for row in rows):
            alike = all(looks_numeric(row[k].strip()) for row in rows for k in numeric)
            # A note may list as many readings as a row has cells. Rows have a label in its place.
            readings = all(marks_of(row[j].strip(' "')) for row in rows[1:])
            if numeric and alike and not readings:
                return True
    return False


def _without_notes(text: Text) -> bytes:
    """Return the start of a text, less long notes and those of several lines, which mislead."""
    kept, start = bytearray(), 0
    for quoted in _QUOTED.finditer(text, 0, MOST_LINE_BYTES):
        if len(kept) + quoted.start() - start > _SAMPLE_BYTES:
            break
        if len(quoted[0]) > _LONG_NOTE or b"\n" in quoted[0]:
            kept += text[start : quoted.start()] + b'"note"'
            start = quoted.end()
    return bytes(kept + text[start : start + _SAMPLE_BYTES])[:_SAMPLE_BYTES]


def find_separator(text: Text, hints: Hints) -> str:
    """Return the separator that leaves most of the first lines' digits in cells of numbers."""
    sample = _without_notes(text).decode(errors="ignore").replace("\t", "\t ").split("\n")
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
