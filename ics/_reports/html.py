"""A document as a piece or a page of HTML that needs no network, and in which text stays text."""

from base64 import b64encode
from html import escape

from ics._reports.document import Cell, Column, Document, Figure, Table, lines_of
from ics._rows.progress import counting
from ics._words import one_line

# Notebooks look for formulas between dollar signs, except within these classes.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_UNBROKEN = 16
# The letters that fit across a page, on a desktop or on paper, and those that part two columns.
_ACROSS, _BETWEEN = 100, 2
_CELL_STYLE = "vertical-align: top; padding: 0.2em 0.6em"

# By this a command knows a page as its own, which it may replace unasked.
GENERATOR = '<meta name="generator" content="ics-toolkit">'

# Every rule is under one class, so that a notebook's own look stays as it is.
_STYLE = """<style>
.ics-page { max-width: 56rem; margin: 0 auto; padding: 0.5rem 1rem 2rem; color: #1b1f23;
  background: #fff; font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
.ics-page h1 { font-size: 1.6em; line-height: 1.25 }
.ics-page h2 { font-size: 1.3em; margin-top: 2em; padding-top: 0.6em; border-top: 1px solid #ccc }
.ics-page h3 { font-size: 1.1em; margin-top: 1.6em }
.ics-page h1 ~ p { font-size: 1.1em; margin: 0; padding: 0.35em 0.9em; background: #eef4fa;
  border-left: 4px solid #1f77b4 }
.ics-page table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.ics-page .facts th { white-space: nowrap; padding-left: 0 !important }
.ics-page .wide { overflow-x: auto }
.ics-page .wide table { font-size: 0.88em }
.ics-page .wide .long { min-width: 9em }
.ics-page .wide tr { border-bottom: 1px solid #e3e3e3 }
.ics-page .wide tr:first-child { border-bottom-color: #555 }
.ics-page caption { font-weight: 600; padding: 0.4em 0; min-width: 16em }
.ics-page figure { margin: 1.2em 0 }
.ics-page figure img { width: 100% }
.ics-page figcaption { color: #555; font-size: 0.9em }
.ics-page details { margin: 0.8em 0; font-size: 0.94em }
.ics-page summary { color: #175d8d; cursor: pointer }
.ics-page details > div { padding: 0.4em 0 0.1em 0.9em; border-left: 2px solid #ddd }
@media (max-width: 36rem) {
  .ics-page { padding: 0 0.2rem 1rem }
  .ics-page h1 ~ p { font-size: 1em }
  .ics-page .facts th, .ics-page .facts td { display: block; padding: 0 !important }
  .ics-page .facts td { margin-bottom: 0.4em }
  .ics-page .wide th, .ics-page .wide td { padding: 0.2em 0.3em !important }
  .ics-page .wide table:has(td.long:last-child) tr { display: flex; flex-wrap: wrap }
  .ics-page .wide table:has(td.long:last-child) tr > * { flex: 1 1 0 }
  .ics-page .wide table:has(td.long:last-child) tr > :last-child { flex-basis: 95% }
}
@media print {
  .ics-page { max-width: none; font-size: 10pt; padding: 0 }
  .ics-page .wide { overflow: visible }
  .ics-page .wide table { font-size: 0.8em }
  .ics-page details { font-size: 0.9em }
  .ics-page details::details-content { content-visibility: visible }
  .ics-page figure img { width: auto; max-height: 13cm }
  .ics-page figure, .ics-page tr, .ics-page .facts { break-inside: avoid }
  .ics-page tr:first-child { break-after: avoid }
  .ics-page h2, .ics-page h3, .ics-page caption, .ics-page summary { break-after: avoid }
}
</style>"""


def as_html(document: Document, level: int = 4) -> str:
    """Return the document, under a heading of this level, and its parts. Figures are drawn now."""
    facts = [
        _cell("th", f"{fact.name}:", True) + _cell("td", fact.text, True)
        for fact in document.shown_facts
    ]
    title = escaped(document.title)
    tables = [piece for table in document.shown_tables for piece in _narrow(table)]
    blocks = [
        f"<h{level}>{title}</h{level}>" if title and not document.folded else "",
        f'<div class="facts">{_framed(facts)}</div>' if facts else "",
        *(f'<div class="wide">{_table(table)}</div>' for table in tables),
        *(f"<p>{escaped(text)}</p>" for text in document.paragraphs),
        *map(_figure, document.figures),
        *(as_html(part, min(level + bool(document.title), 4)) for part in document.parts),
    ]
    whole = "\n".join([_OPENING, *filter(None, blocks), "</div>"])
    return f"<details><summary>{title}</summary>\n{whole}\n</details>" if document.folded else whole


def _narrow(table: Table) -> list[Table]:
    """Cut a table that cannot wrap to a page's width into several, each with the first column."""

    def width(column: Column) -> int:
        lines = (line for cell in (column.heading, *column.cells) for line in lines_of(cell))
        return min(max(map(len, lines)), _UNBROKEN) + _BETWEEN

    names, *others = table.shown
    pieces = [[names]]
    for column in others:
        if sum(map(width, [*pieces[-1], column])) > _ACROSS:
            pieces.append([names])
        pieces[-1].append(column)
    return [Table(columns, "" if k else table.title) for k, columns in enumerate(pieces)]


def _table(table: Table) -> str:
    names, *others = table.shown
    columns = [[_cell("th", cell, True, names.wraps) for cell in (names.heading, *names.cells)]]
    for column in others:
        cells = [_cell("td", cell, column.words, column.wraps) for cell in column.cells]
        columns.append([_cell("th", column.heading, column.words), *cells])
    return _framed(["".join(row) for row in zip(*columns, strict=True)], table.title)


def _framed(rows: list[str], title: str = "") -> str:
    lines = ['<table class="simpletable" style="margin-bottom: 1em">']
    if title:
        lines.append(f'<caption style="text-align: left">{escaped(title)}</caption>')
    return "\n".join([*lines, *(f"<tr>{row}</tr>" for row in rows), "</table>"])


def _cell(tag: str, cell: Cell, left: bool, wraps: bool = False) -> str:
    style, lines = f"text-align: {'left' if left else 'right'}; {_CELL_STYLE}", lines_of(cell)
    # A date must not break, and as a rule a cell's lines stay level with those beside it.
    long = (wraps or isinstance(cell, str)) and max(map(len, lines), default=0) > _UNBROKEN
    look = f'class="long" style="{style}"' if long else f'style="{style}; white-space: nowrap"'
    return f"<{tag} {look}>{'<br>'.join(map(escaped, lines))}</{tag}>"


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
