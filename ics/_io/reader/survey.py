"""What must be known of a sheet before calamine reads it.

calamine allocates the whole rectangle that a sheet's values span, and gives an empty cell for an
error or for a formula without a result. So the XML is searched for these first.
"""

import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat
from zipfile import ZipFile

from ics._errors import DataError
from ics._io.reader.limits import MOST_LINE_BYTES, check_sheet
from ics._io.reader.model import Merge
from ics._io.reader.numbers import MISSING, UNCALCULATED, is_failure

Attributes = dict[str, str]

_CHUNK = 2**22
_PLACE = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]{1,10})")
# As spreadsheets write a cell with a value, and any other way to write a cell.
_USUAL = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>/]*+>(?!</c>)')
_UNUSUAL = re.compile(rb'<c[\s>/](?!r="[A-Z]{1,3}[0-9]{1,10}"(?: [st]="\w+")*+ ?/?>)')
_FORMULA_WITHOUT_VALUE = re.compile(rb"<f\b(?:[^>]*/>|[^<]*+</f>)(?!<v>[^<])")
_MERGE = re.compile(rb"mergeCell\s+ref\s*=\s*[\"']([^\"']*)")
_STRING_COUNT = re.compile(rb"uniqueCount\s*=\s*[\"'](\d+)")


@dataclass
class Survey:
    """How far a sheet's values reach, its failed cells by row and column from 1, and merges."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    failures: dict[tuple[int, int], str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)

    def add(self, row: int, column: int, count: int = 1) -> None:
        """Note values that reach to this row and column."""
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)
        self.filled += count

    def check(self, title: str) -> None:
        """Refuse a sheet that is too large."""
        check_sheet(title, self.rows, self.columns, self.filled)


def _parse(
    xml: IO[bytes],
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Call back with each element's name, less its prefix."""

    def refuse_entity(*_: object) -> None:
        raise DataError("The workbook declares XML entities, as no spreadsheet does. Save it anew.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = lambda name, given: start(name.rpartition(":")[2], given)
    if end is not None:
        parser.EndElementHandler = lambda name: end(name.rpartition(":")[2])
    parser.CharacterDataHandler = text
    while chunk := xml.read(_CHUNK):
        parser.Parse(chunk)
    parser.Parse(b"", True)


def _local(given: Attributes) -> Attributes:
    return {key.rpartition(":")[2]: value for key, value in given.items()}


def _failure(shown: str) -> str:
    """Return an error cell's text, in a form that cannot pass for a label or a number."""
    return shown if shown in MISSING - {""} or is_failure(shown) else "#ERROR!"


class XlsxSurveyor:
    """Surveys the sheets of an xlsx workbook, Strict or not."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._members = {m.filename.replace("\\", "/").lower(): m for m in archive.infolist()}
        book = next(iter(self._related("", "officeDocument").values()), "xl/workbook.xml")
        elements = self._elements(book)
        parts = self._related(book, "")
        self._parts = {e["name"]: parts.get(e["id"], "") for tag, e in elements if tag == "sheet"}
        # A program that cannot calculate stores nothing, or else 0 and a request to calculate.
        self._pending = any(e.get("fullCalcOnLoad") in ("1", "true") for _, e in elements)
        for name, member in self._members.items():
            if name.endswith("sharedstrings.xml"):
                with archive.open(member) as xml:
                    count = _STRING_COUNT.search(xml.read(_CHUNK))
                if count and int(count[1]) > max(member.file_size, _CHUNK):
                    raise ValueError("it declares more strings than it holds")

    def survey(self, title: str) -> Survey:
        """Return the survey of a sheet."""
        with self._open(self._parts[title]) as xml:
            if (found := self._glance(xml)) is not None:
                return found
        walk = _XlsxWalk(self._pending)
        with self._open(self._parts[title]) as xml:
            _parse(xml, walk.start, walk.end, walk.text)
        return walk.survey

    def _open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._members[part.lower()])

    def _elements(self, part: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        with self._open(part) as xml:
            _parse(xml, lambda tag, given: found.append((tag, _local(given))))
        return found

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """Return the parts of a kind that a part refers to, by their ids."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
            for tag, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship" and link.get("Type", "").endswith(kind)
        }

    def _glance(self, xml: IO[bytes]) -> Survey | None:
        """Survey a usual sheet without failures, five times faster than a parser; or give None."""
        found = Survey()
        for piece in _whole_cells(xml):
            if (
                any(mark in piece for mark in (b't="e"', b":c ", b":c>", b"\0", b"<!"))
                or len(piece) > MOST_LINE_BYTES
                or _UNUSUAL.search(piece)
                or _FORMULA_WITHOUT_VALUE.search(piece)
                or (self._pending and (b"<f>" in piece or b"<f " in piece))
            ):
                return None
            if b"mergeCell" in piece:
                found.merges += (_merge(each.decode()) for each in _MERGE.findall(piece))
            if places := _USUAL.findall(piece):
                letters, rows = ({place[k] for place in places} for k in (0, 1))
                columns = (_column_number(each.decode()) for each in letters)
                found.add(max(map(int, rows)), max(columns), len(places))
        return found


def _whole_cells(xml: IO[bytes]) -> Iterator[bytes]:
    """Yield a sheet in pieces that cut through no cell."""
    rest = b""
    while chunk := xml.read(_CHUNK):
        rest += chunk
        if len(rest) > MOST_LINE_BYTES:
            break
        cut = max(rest.rfind(b"<c "), rest.rfind(b"<row "), 0)
        yield rest[:cut]
        rest = rest[cut:]
    yield rest


def _column_number(letters: str) -> int:
    return sum(26**k * (ord(letter) - ord("@")) for k, letter in enumerate(reversed(letters)))


def _place(name: str) -> tuple[int, int]:
    """Return the row and the column of a cell such as B5, from 1."""
    if not (place := _PLACE.fullmatch(name.upper())):
        raise ValueError(f"a cell at {name[:20]!r}")
    return int(place[2]), _column_number(place[1])


def _merge(span: str) -> Merge:
    corners = span.split(":")
    (top, left), (bottom, right) = _place(corners[0]), _place(corners[-1])
    return Merge(range(top - 1, bottom), range(left - 1, right))


class _XlsxWalk:
    """Follows a sheet's elements. A row or a cell that names no place comes after the last."""

    def __init__(self, pending: bool) -> None:
        self.survey, self._pending = Survey(), pending
        self._row, self._place = 0, (0, 0)
        self._type, self._value, self._within = "", "", ""
        self._children: set[str] = set()

    def start(self, tag: str, given: Attributes) -> None:
        self._within = tag
        if tag == "c":
            self._place = self._row, self._place[1] + 1
            if "r" in given:
                self._place = _place(given["r"])
            self._type, self._value, self._children = given.get("t", ""), "", set()
        elif tag == "row":
            self._row = int(given.get("r", self._row + 1))
            self._place = self._row, 0
        elif tag == "mergeCell" and "ref" in given:
            self.survey.merges.append(_merge(given["ref"]))
        else:
            self._children.add(tag)

    def text(self, text: str) -> None:
        if self._within == "v" and not self._value:
            self._value = text.strip()

    def end(self, tag: str) -> None:
        self._within = ""
        if tag != "c" or not self._children:
            return
        self.survey.add(*self._place)
        if self._type == "e":
            self.survey.failures[self._place] = _failure(self._value)
        elif "f" in self._children and "is" not in self._children and self._lacks_result():
            self.survey.failures[self._place] = UNCALCULATED

    def _lacks_result(self) -> bool:
        if not self._value:
            return self._type != "str" or self._pending
        return self._pending and self._type in ("", "n", "b") and not self._value.strip("0.")


def survey_ods(archive: ZipFile) -> dict[str, Survey]:
    """Return the survey of each sheet of an OpenDocument spreadsheet."""
    with archive.open("mimetype") as member:
        if b"spreadsheet" not in member.read(100):
            raise DataError("The file is an OpenDocument text or drawing. Save the table as CSV.")
    with archive.open("META-INF/manifest.xml") as member:
        if b"encryption-data" in member.read(_CHUNK):
            raise DataError("The workbook is protected by a password. Save it without one.")
    walk = _OdsWalk()
    with archive.open("content.xml") as xml:
        _parse(xml, walk.start, walk.end, walk.text)
    return walk.surveys


class _OdsWalk:
    """Follows the elements of every sheet. Equal rows and cells are written once, with a count."""

    def __init__(self) -> None:
        self.surveys: dict[str, Survey] = {}
        self._title, self._shown = "", ""
        self._rows = self._columns = range(1, 1)
        self._cell: Attributes = {}
        # A formula whose result is the empty text has an empty paragraph, and no value.
        self._has_paragraph = False
        # calamine holds all sheets at once.
        self._all = Survey()

    def start(self, tag: str, given: Attributes) -> None:
        if tag == "table":
            self._title, self._rows = _local(given).get("name", ""), range(1, 1)
            self.surveys.setdefault(self._title, Survey())
        elif tag == "table-row":
            self._rows = _after(self._rows, given.get("table:number-rows-repeated", "1"))
            self._columns = range(1, 1)
        elif tag.endswith("table-cell"):
            self._columns = _after(self._columns, given.get("table:number-columns-repeated", "1"))
            self._cell, self._shown, self._has_paragraph = given, "", False
        elif tag == "p":
            self._has_paragraph = True
        elif tag == "s" and int(given.get("text:c", "1")) > MOST_LINE_BYTES:
            raise ValueError("a cell declares millions of spaces")

    def text(self, text: str) -> None:
        self._shown = self._shown or text.strip()

    def end(self, tag: str) -> None:
        if tag == "table":
            survey = self.surveys[self._title]
            self._all.add(self._all.rows + survey.rows * survey.columns, 1, survey.filled)
            check_sheet(self._title, self._all.rows, 1, self._all.filled)
        if not tag.endswith("table-cell"):
            return
        cell, survey = self._cell, self.surveys[self._title]
        has_value = any(key.startswith("office:") and "value" in key for key in cell)
        has_formula = "table:formula" in cell
        if not (has_value or has_formula):
            return
        # Repeats cost the file nothing, so they do not count as filled.
        survey.add(self._rows[-1], self._columns[-1])
        survey.check(self._title)
        down, across = (int(cell.get(f"table:number-{x}-spanned", 1)) for x in ("rows", "columns"))
        if down > 1 or across > 1:
            # Equal merged cells side by side may be written once. Below each other, none is tall.
            top, left = self._rows[0] - 1, self._columns[0] - 1
            rows = range(top, top + max(down, len(self._rows)))
            survey.merges.append(Merge(rows, range(left, left + max(across, len(self._columns)))))
        if cell.get("calcext:value-type") == "error" or (has_formula and is_failure(self._shown)):
            failure = _failure(self._shown)
        elif has_formula and not has_value and not self._has_paragraph:
            failure = UNCALCULATED
        else:
            return
        survey.failures |= {(i, j): failure for i in self._rows for j in self._columns}


def _after(last: range, count: str) -> range:
    if int(count) < 1:
        raise ValueError(f"a row or a cell repeated {count} times")
    return range(last.stop, last.stop + int(count))
