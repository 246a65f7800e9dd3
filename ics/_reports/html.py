"""A document as a piece of HTML that needs no network, and in which all text stays text."""

from base64 import b64encode
from html import escape

from ics._data import labels
from ics._reports.document import Cell, Document, Figure, Table, lines_of

# Notebooks look for formulas between dollar signs, except within these classes.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_CELL_STYLE = "vertical-align: top; padding: 0.2em 0.6em"


def as_html(document: Document) -> str:
    """Return the document and then its parts. Their figures are drawn now."""
    facts = [
        _cell("th", f"{fact.name}:", True) + _cell("td", fact.text, True)
        for fact in document.shown_facts
    ]
    blocks = [
        f"<h4>{_escaped(document.title)}</h4>" if document.title else "",
        _framed(facts) if facts else "",
        *map(_table, document.shown_tables),
        *(f"<p>{_escaped(text)}</p>" for text in document.paragraphs),
        *map(_figure, document.figures),
        *map(as_html, document.parts),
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
        lines.append(f'<caption style="text-align: left">{_escaped(title)}</caption>')
    return "\n".join([*lines, *(f"<tr>{row}</tr>" for row in rows), "</table>"])


def _cell(tag: str, cell: Cell, left: bool) -> str:
    style = f"text-align: {'left' if left else 'right'}; {_CELL_STYLE}"
    if not isinstance(cell, str):
        # Its lines must stay level with those of the cells beside it.
        style += "; white-space: nowrap"
    return f'<{tag} style="{style}">{"<br>".join(map(_escaped, lines_of(cell)))}</{tag}>'


def _figure(figure: Figure) -> str:
    caption, content = _escaped(figure.caption), b64encode(figure.image("png")).decode()
    image = f'<img src="data:image/png;base64,{content}" alt="{caption}" style="max-width: 100%">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _escaped(text: str) -> str:
    return escape(labels.as_text(text))
