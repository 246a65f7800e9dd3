"""One document, as text, HTML and JSON."""

import json
import pickle
from base64 import b64decode
from xml.etree import ElementTree

import numpy as np
import pytest

import ics
from ics._records import restore
from ics._reports.document import Column, Document, Fact, Figure, Notes, Table
from ics._reports.html import as_html
from ics._reports.json import as_json
from ics._reports.text import as_text


def test_facts_and_tables_are_ruled_to_one_width():
    table = Table([Column("", ["IC1"]), Column.of("a long heading", np.array([-1e-9]))])
    document = Document("Title", [Fact("Rows", "5")], [table], [Notes(["Note."])])
    assert as_text(document).splitlines() == [
        "Title",
        "====================",
        "Rows: 5",
        "====================",
        "      a long heading",
        "--------------------",
        "IC1           0.0000",
        "====================",
        "Note.",
    ]


def test_words_are_shown_and_keys_go_to_json():
    columns = [Column.of("x", [1.0, np.inf], ".1f", "x"), Column(key="hidden", values=[7, 8])]
    lot = Document(tables=[Table(columns, key="rows")], notes=[Notes([], "cautions")], key="lots")
    document = Document(facts=[Fact("Size", "two", {"n": 2}), Fact(data={"m": 9})], parts=[lot])
    assert as_text(document).split() == ["Size:", "two", "x", "1.0", "inf"]
    rows = [{"x": 1, "hidden": 7}, {"x": None, "hidden": 8}]
    expected = {"n": 2, "m": 9, "lots": [{"rows": rows, "cautions": []}]}
    assert json.loads(as_json(document)) == expected


def test_a_part_does_not_repeat_a_fact_of_the_whole():
    part = Document(facts=[Fact("Again", "1", {"n": 1}), Fact("New", "2", {"m": 2})])
    whole = Document(facts=[Fact("First", "1", {"n": 1})]).joined([Document(parts=[part])])
    assert as_text(whole).split() == ["First:", "1", "New:", "2"]


@pytest.mark.parametrize("titled", [False, True])
def test_text_stays_text_in_every_place(titled):
    odd = '<i a="1">\x1b[2J'
    table = Table([Column(odd, [odd]), Column(odd, [(odd, odd)])], odd)
    inner = Document(odd if titled else "", [Fact(odd, odd)], [table], [Notes([odd], prefix=odd)])
    document = Document(odd, parts=[inner])
    text, html = as_text(document), as_html(document)
    assert "\x1b" not in text + html and "<i " not in html
    assert text.count(r"\x1b[2J") == html.count(r"&gt;\x1b[2J") == 11 + titled


def test_only_html_draws_a_figure():
    drawn = []
    document = Document(figures=[Figure('a "b"', drawn.append, (1, 1))])
    assert (as_text(document), as_json(document), drawn) == ("", "{}", [])
    page = ElementTree.fromstring(as_html(document).replace("<figcaption", "</img><figcaption"))
    image = page.find("figure/img")
    assert image.get("alt") == 'a "b"' and len(drawn) == 1
    assert b64decode(image.get("src").removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_a_summary_of_several_tables_opens_as_the_second_release_stored_it():
    def stored(title, facts, name, **rest):
        fields = {"_title": title, "_facts": facts, "_row_names": [name]}
        return restore("summary", 1, fields | {"_columns": {"x": np.ones(1)}} | rest)

    summary = stored("Groups", {"Rows": 3}, "a", _notes=["Note."], _more=[stored("More", {}, "b")])
    words = [word for word in summary.as_text().split() if word[0] not in "=-"]
    assert " ".join(words) == "Groups Rows: 3 x a 1.0000 More x b 1.0000 Note."


def test_a_pickled_summary_looks_the_same():
    X = np.random.default_rng(0).normal(size=(60, 3))
    X[3, :2] += 20
    summary = ics.screen(X).summary()
    again = pickle.loads(pickle.dumps(summary))
    assert (again.as_text(), again.as_html()) == (summary.as_text(), summary.as_html())


def test_html_folds_a_part_and_cuts_a_wide_table_without_losing_a_cell():
    numbers = [Column.of(f"c{j}", [1e9 + j], ".2f") for j in range(12)]
    part = Document("<Method>", tables=[Table([Column("", ["a"]), *numbers])], folded=True)
    details = ElementTree.fromstring(as_html(Document(parts=[part]))).find("details")
    assert details.find("summary").text == "<Method>"
    rows = [[cell.text for cell in table[-1]] for table in details.iter("table")]
    assert len(rows) == 2 and [row[0] for row in rows] == ["a", "a"]
    assert [cell for row in rows for cell in row[1:]] == [each.cells[0] for each in numbers]
