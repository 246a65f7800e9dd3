"""A document as plain text, with escapes for whatever a terminal would obey."""

import textwrap
from itertools import zip_longest

from ics._reports.document import Document, Table, lines_of
from ics._words import one_line

_WIDTH, _NAME_WIDTH = 80, 10


def as_text(document: Document) -> str:
    """Return the document and then its parts, without their figures.

    What has a title and a table stands between rules. All else is set apart by blank lines.
    """
    blocks = [_ruled(document)] if document.title and document.tables else _unruled(document)
    return "\n\n".join(filter(None, [*blocks, *map(as_text, document.parts)]))


def wrapped(text: str, start: str = "") -> str:
    """Wrap text beside `start`, but never within a flag or a name."""
    return textwrap.fill(
        one_line(text),
        _WIDTH,
        initial_indent=one_line(start),
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _ruled(document: Document) -> str:
    facts = document.shown_facts
    width = max((len(fact.name) + 2 for fact in facts), default=0)
    blocks = [[one_line(f"{fact.name}:".ljust(width) + fact.text) for fact in facts]]
    for table in document.shown_tables:
        head, *body = _aligned(table, "   ", [place == 0 for place in range(len(table.shown))])
        title = [one_line(table.title)] if table.title else []
        blocks.append([*title, head, "-" * len(head), *body])
    rule = "=" * max(len(line) for block in blocks for line in block)
    lines = [one_line(document.title), rule]
    for block in filter(None, blocks):
        lines += [*map(str.rstrip, block), rule]
    return "\n".join([*lines, *map(wrapped, document.paragraphs)])


def _unruled(document: Document) -> list[str]:
    facts = (wrapped(f.text, f"{f.name}: ".ljust(_NAME_WIDTH)) for f in document.shown_facts)
    blocks = [wrapped(f"== {document.title} ==") if document.title else "", "\n".join(facts)]
    for table in document.shown_tables:
        lines = _aligned(table, "  ", [column.words for column in table.shown])
        blocks.append("\n".join(map(str.rstrip, [one_line(table.title), *lines])).strip("\n"))
    return [*blocks, *map(wrapped, document.paragraphs)]


def _aligned(table: Table, gap: str, to_left: list[bool]) -> list[str]:
    """Return the line of the headings, and then the lines of the rows."""
    rows = zip(*([column.heading, *column.cells] for column in table.shown), strict=True)
    lines = [
        list(map(one_line, line))
        for row in rows
        for line in zip_longest(*map(lines_of, row), fillvalue="")
    ]
    widths = [max(map(len, texts)) for texts in zip(*lines, strict=True)]
    return [
        gap.join(
            text.ljust(width) if left else text.rjust(width)
            for text, width, left in zip(line, widths, to_left, strict=True)
        )
        for line in lines
    ]
