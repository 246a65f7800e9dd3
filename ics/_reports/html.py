"""A document as a piece of HTML that needs no network, and in which all text stays text."""

from base64 import b64encode
from html import escape

from ics._data import labels
from ics._numerics.progress import counting
from ics._reports.document import Cell, Document, Figure, Table, lines_of

# Notebooks look for formulas between dollar signs, except within these classes.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_UNBROKEN = 16
_CELL_STYLE = "vertical-align: top; padding: 0.2em 0.6em"


def as_html(document: Document, level: int = 4) -> str:
    """Return the document, under a heading of this level, and its parts. Figures are drawn now."""
    facts = [
        _cell("th", f"{fact.name}:", True) + _cell("td", fact.text, True)
        for fact in document.shown_facts
    ]
    blocks = [
        f"<h{level}>{escaped(document.title)}</h{level}>" if document.title else "",
        f'<div class="facts">{_framed(facts)}</div>' if facts else "",
        *(f'<div class="wide">{_table(table)}</div>' for table in document.shown_tables),
        *(f"<p>{escaped(text)}</p>" for text in document.paragraphs),
        *map(_figure, document.figures),
        *(as_html(part, min(level + bool(document.title), 4)) for part in document.parts),
    ]
    return "\n".join([_OPENING, *filter(None, blocks), "</div>"])


def _table(table: Table) -> str:
    names, *others = table.shown
    columns = [[_cell("th", cell, True) for cell in (names.heading, *names.cells)]]
    for column in others:
        cells = [_cell("td", cell, column.words) for cell in column.cells]
        columns.append([_cell("th", column.heading, column.words), *cells])
    return _framed(["".join(row) for row in zip(*columns, strict=True)], table.title)


def _framed(rows: list[str], title: str = "") -> str:
    lines = ['<table class="simpletable" style="margin-bottom: 1em">']
    if title:
        lines.append(f'<caption style="text-align: left">{escaped(title)}</caption>')
    return "\n".join([*lines, *(f"<tr>{row}</tr>" for row in rows), "</table>"])


def _cell(tag: str, cell: Cell, left: bool) -> str:
    style = f"text-align: {'left' if left else 'right'}; {_CELL_STYLE}"
    if not isinstance(cell, str) or len(cell) <= _UNBROKEN:
        # Its lines must stay level with those of the cells beside it, and a date must not break.
        style += "; white-space: nowrap"
    return f'<{tag} style="{style}">{"<br>".join(map(escaped, lines_of(cell)))}</{tag}>'


def _figure(figure: Figure) -> str:
    with counting(1) as meter:
        png, remark = figure.image("png")
        meter.advance()
    caption, content = escaped(f"{figure.caption} {remark}".rstrip()), b64encode(png).decode()
    image = f'<img src="data:image/png;base64,{content}" alt="{caption}" style="max-width: 100%">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def escaped(text: str) -> str:
    """Return text that a browser shows as it is."""
    return escape(labels.as_text(text))
