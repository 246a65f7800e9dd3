"""What a report says, whichever way it is shown.

Each piece holds its words, for text and HTML, beside its JSON key and value. A piece without words
is only in JSON, and one without a key is not in JSON. No text here is escaped: renderers do that.
"""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ics._records import Record

# A table's cell is one line, or several.
Cell = str | tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Fact(Record, kind="document_fact", in_files=False):
    """A line "name: text", and the JSON keys and values that it stands for."""

    name: str = ""
    text: str = ""
    data: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Column(Record, kind="document_column", in_files=False):
    """A table's cells under a heading, and their values under a JSON key."""

    heading: str = ""
    cells: Sequence[Cell] = ()
    key: str = ""
    values: Any = ()
    # Words are aligned to the left, and numbers to the right.
    words: bool = False
    # Whether the lines of a cell may wrap, since they need not stay level with others.
    wraps: bool = False

    @classmethod
    def of(cls, heading: str, values: Any, form: str = "z.4f", key: str = "") -> "Column":
        """Return a column of numbers, written in this form."""
        return cls(heading, [format(value, form) for value in values], key, values)


@dataclass(frozen=True, eq=False)
class Table(Record, kind="document_table", in_files=False):
    """Columns, of which the first names the rows.

    In JSON each column is a list. With a `key`, the table is a list of rows under that key instead,
    or an object of rows if they have `row_keys`.
    """

    columns: Sequence[Column]
    title: str = ""
    key: str = ""
    row_keys: Sequence[str] = ()

    @property
    def shown(self) -> list[Column]:
        """The columns that have cells."""
        return [column for column in self.columns if column.cells]


@dataclass(frozen=True, eq=False)
class Notes(Record, kind="document_notes", in_files=False):
    """Paragraphs, each shown after `prefix`. Under a JSON `key` they are a list."""

    texts: Sequence[str]
    key: str = ""
    prefix: str = ""


@dataclass(frozen=True, eq=False)
class Figure:
    """A picture that is not drawn, nor matplotlib imported, until it is asked for."""

    caption: str
    # It is given an empty matplotlib figure of this size.
    draw: Callable[[Any], object]
    inches: tuple[float, float]
    dots_per_inch: int = 150

    def image(self, file_format: str, own_style: bool = True) -> tuple[bytes, str]:
        """Draw it, in the page's own style or else in the user's.

        Return the content of a "png", "svg" or "pdf" file, and a sentence on the names that could
        not be written in it, if there are any.
        """
        from ics._reports.drawing import Sheet, drawing, explain_stand_ins

        with drawing(own_style):
            figure: Any = Sheet(self.inches, self.dots_per_inch)
            self.draw(figure)
            # Left to itself, `savefig` would draw everything once more, only to lay it out.
            if figure.axes and (engine := figure.get_layout_engine()):
                engine.execute(figure)
            figure.set_layout_engine(None)
            figure.savefig(content := io.BytesIO(), format=file_format, dpi=self.dots_per_inch)
        return content.getvalue(), explain_stand_ins(figure.stand_ins)


@dataclass(frozen=True, eq=False)
class Document(Record, kind="document", in_files=False):
    """A report, in the order in which it is shown.

    In JSON a part adds its keys to those of the whole. Parts with a `key` are a list under it.
    """

    title: str = ""
    facts: Sequence[Fact] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[Notes] = ()
    figures: Sequence[Figure] = ()
    parts: Sequence["Document"] = ()
    key: str = ""
    # What it found, in a plain sentence or two, for the top of a page that holds several reports.
    finding: str = ""
    # Whether HTML shows only its title, until that is clicked.
    folded: bool = False

    @property
    def shown_facts(self) -> list[Fact]:
        """The facts that have words."""
        return [fact for fact in self.facts if fact.text]

    @property
    def shown_tables(self) -> list[Table]:
        """The tables that have cells."""
        return [table for table in self.tables if table.shown]

    @property
    def paragraphs(self) -> list[str]:
        """The notes as they are shown."""
        return [notes.prefix + text for notes in self.notes for text in notes.texts]

    def reworded(self, reword: Callable[[str], str]) -> "Document":
        """Return it with every note, also of its parts, in other words."""
        notes = [replace(each, texts=list(map(reword, each.texts))) for each in self.notes]
        return replace(self, notes=notes, parts=[part.reworded(reword) for part in self.parts])

    def without_repeats(self, said: set[str] | None = None) -> "Document":
        """Return it without the paragraphs that it, or an earlier part, has already `said`."""
        said, notes = set() if said is None else said, []
        for each in self.notes:
            notes.append(
                replace(each, texts=[x for x in dict.fromkeys(each.texts) if x not in said])
            )
            # Why a part is missing must stand in each such part.
            said.update(() if each.prefix else each.texts)
        return replace(self, notes=notes, parts=[part.without_repeats(said) for part in self.parts])

    def without_figures(self) -> "Document":
        """Return it without its figures, which cannot be pickled."""
        return replace(self, figures=(), parts=[part.without_figures() for part in self.parts])

    def joined(self, parts: Iterable["Document"]) -> "Document":
        """Return it with these further parts. They do not repeat a fact whose key it has itself."""
        stated = {key for fact in self.facts for key in fact.data}

        def new_in(part: Document) -> Document:
            facts = [fact for fact in part.facts if stated.isdisjoint(fact.data)]
            return replace(part, facts=facts, parts=list(map(new_in, part.parts)))

        return replace(self, parts=[*self.parts, *map(new_in, parts)])


def lines_of(cell: Cell) -> tuple[str, ...]:
    """Return the lines of a table's cell."""
    return (cell,) if isinstance(cell, str) else cell
