"""A document as a piece or a page of HTML that needs no network, and in which text stays text."""

from base64 import b64encode
from html import escape

from ics._reports.document import Cell, Document, Figure, Table, lines_of
from ics._rows.progress import counting
from ics._words import one_line

# Notebooks look for formulas between dollar signs, except within these classes.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_UNBROKEN = 16
_CELL_STYLE = "vertical-align: top; padding: 0.2em 0.6em"

# By this a command knows a page as its own, which it may replace unasked.
GENERATOR = '<meta name="generator" content="ics-toolkit">'

# Every rule is under one class, so that a notebook's own look stays as it is.
_STYLE = """<style>
.ics-page { max-width: 52rem; margin: 0 auto; padding: 0.5rem 1rem 2rem; color: #1b1f23;
  background: #fff; font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
.ics-page h1 { font-size: 1.6em; line-height: 1.25 }
.ics-page h2 { font-size: 1.3em; margin-top: 2em; padding-top: 0.6em; border-top: 1px solid #ccc }
.ics-page h3 { font-size: 1.1em; margin-top: 1.6em }
.ics-page h1 ~ p { font-size: 1.1em; margin: 0; padding: 0.35em 0.9em; background: #eef4fa;
  border-left: 4px solid #1f77b4 }
.ics-page table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.ics-page .facts th { white-space: nowrap; padding-left: 0 !important }
.ics-page .wide { overflow-x: auto }
.ics-page .wide table { font-size: 0.88em; overflow-wrap: normal }
.ics-page .wide tr { border-bottom: 1px solid #e3e3e3 }
.ics-page .wide tr:first-child { border-bottom-color: #555 }
.ics-page .wide th { white-space: nowrap }
.ics-page caption { font-weight: 600; padding: 0.4em 0; white-space: nowrap }
.ics-page figure { margin: 1.2em 0 }
.ics-page figure img { width: 100% }
.ics-page figcaption { color: #555; font-size: 0.9em }
@media (max-width: 36rem) {
  .ics-page .facts th, .ics-page .facts td { display: block; padding: 0 !important }
  .ics-page .facts td { margin-bottom: 0.4em }
  .ics-page .wide td { white-space: nowrap }
}
@media print {
  .ics-page { max-width: none; font-size: 10pt; padding: 0 }
  .ics-page .wide { overflow: visible }
  .ics-page .wide table { font-size: 0.8em }
  .ics-page figure img { width: auto; max-height: 13cm }
  .ics-page figure, .ics-page tr, .ics-page .facts { break-inside: avoid }
  .ics-page h2, .ics-page h3, .ics-page caption { break-after: avoid }
}
</style>"""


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
    return escape(one_line(text))


def as_body(document: Document) -> str:
    """Return the document with its style, to stand within a page or a notebook."""
    return f'{_STYLE}\n<div class="ics-page">\n{as_html(document, 1)}\n</div>'


def as_page(title: str, body: str) -> str:
    """Return a whole page. Its policy forbids scripts, and anything from elsewhere."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{GENERATOR}\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escaped(title)}</title>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )
