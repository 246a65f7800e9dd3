"""`ics.report` and the command of that name."""

import json
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ics
from ics._cli import main
from ics._cli.page import _default_page
from ics._reports.document import Figure

NAMES = ["<script>alert(1)</script>", "$x^$", "=1+1 日本"]


def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3))
    X[:30, 0] += 9
    X[44, 1] += 25
    X[::11, 2] = np.nan
    return pd.DataFrame(X, [f"<b>{i}</b>" for i in range(80)], NAMES)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(Figure, "image", lambda *_: (b"", ""))


def test_the_page_is_whole_and_holds_the_other_reports_words(tmp_path):
    found = ics.report(table(), nan_policy="fill", title="<i>Lot 7")
    pickle.loads(pickle.dumps(found)).save(tmp_path / "page.html")
    for html in ((tmp_path / "page.html").read_text("utf-8"), found._repr_html_()):
        page = Page(html)
        assert not {"script", "b", "i"} & set(page.tags)
        assert len(page.links) == 6
        assert all(link.startswith("data:image/png;base64,") for link in page.links)
        assert all(text in page.text for text in (*NAMES, "<i>Lot 7", *found.findings))
        screening = ics.screen(table(), nan_policy="fill").summary()._document
        notes = [text.removeprefix("Distances are squared. ") for text in screening.paragraphs]
        assert all(page.text.count(text) == 1 for text in notes)
    assert found.findings[0].startswith("One row is a significant outlier.")
    assert f"'<b>44</b>', where '$x^$' is {table().iloc[44, 1]:.6g}," in found.findings[0]
    assert found.findings[1].startswith("The rows fall into 2 groups, of 50 and 30")
    assert set(found.normality.causes) == {"groups", "rows"}
    assert 'ics.cluster(X, nan_policy="fill")' in str(found.summary())


@pytest.mark.usefixtures("no_pictures")
def test_a_part_that_fails_says_why_and_the_rest_appears():
    found = ics.report(np.random.default_rng(0).normal(size=(12, 2)))
    assert found.screening is None and found.clusters.n_clusters == 1
    assert "Not computed. Screening needs at least 20 rows" in found.as_html()
    assert "most extreme" in found.findings[0] and "no evidence against" in found.findings[2]
    with pytest.raises(ics.DataError, match="missing value"):
        ics.report(table())


@pytest.mark.usefixtures("no_pictures")
def test_a_wide_table_gets_one_rank_for_all_parts_and_a_short_page():
    rng = np.random.default_rng(0)
    found = ics.report(
        rng.normal(size=(30, 2)) @ rng.normal(size=(2, 1000)) + rng.normal(size=(30, 1000))
    )
    assert found.screening.fit.rank == found.clusters.fit.rank == found.normality.report.rank == 2
    assert found.as_html().count("analysed with rank=2") == 1
    assert len(found.as_html()) < 100_000


@pytest.mark.usefixtures("no_pictures")
def test_the_command_writes_its_own_page_and_replaces_no_other(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table().to_csv(tmp_path / "parts.csv")
    for _ in range(2):
        assert main(["report", str(tmp_path / "parts.csv"), "--json"]) == 0
        findings = json.loads(capsys.readouterr().out)["findings"]
    page = Page((tmp_path / "parts.html").read_text("utf-8"))
    assert all(text in page.text for text in (*findings, "line", "parts.csv"))
    assert str(tmp_path) not in page.text
    (tmp_path / "parts.html").write_text("mine")
    assert main(["report", "parts.csv"]) == main(["report", "parts.csv", "--output", "a.csv"]) == 2
    assert (tmp_path / "parts.html").read_text() == "mine"
    assert main(["demo", "--output", "demo.html"]) == 0
    assert "District of Columbia" in (tmp_path / "demo.html").read_text("utf-8")


def test_the_command_test_explains_a_rejection_and_draws_it(tmp_path, capsys):
    table().dropna().set_axis(list("abc"), axis=1).to_csv(path := tmp_path / "parts.csv")
    arguments = ["test", str(path), "--simulations", "199"]
    assert main([*arguments, "--plot", str(tmp_path / "why.svg")]) == 0
    assert "Why it is not normal" in capsys.readouterr().out
    assert (tmp_path / "why.svg").read_text("utf-8").count('<g id="axes_') == 2
    assert main([*arguments, "--json"]) == 0
    assert "groups" in json.loads(capsys.readouterr().out)["explanation"]["causes"]


def test_the_page_keeps_the_dots_in_its_files_name():
    names = "week.1.csv", "data/week.2.csv.gz"
    assert [_default_page(Path(name)).name for name in names] == ["week.1.html", "week.2.html"]


def test_within_groups_the_explanation_counts_the_files_rows(tmp_path, capsys):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(160, 2)), columns=["a", "b"])
    table.loc[130, "a"] = 15
    table.assign(lot=["x"] * 80 + ["y"] * 80).to_csv(tmp_path / "parts.csv", index=False)
    main(["test", str(tmp_path / "parts.csv"), "--by", "lot", "--json", "--simulations", "199"])
    assert json.loads(capsys.readouterr().out)["groups"][1]["explanation"]["rows"] == [130]


def test_a_page_does_not_sort_its_columns_while_another_imports(monkeypatch):
    """Both swap the filters of warnings, and would put back each other's."""
    sorting = threading.Event()

    def source_of(_):
        sorting.set()
        raise ics.DataError("far enough")

    def import_module(_):
        if not others:
            others.append(pool.submit(ics.report, np.eye(3)))
            assert not sorting.wait(0.2)

    monkeypatch.setattr("ics._page.source_of", source_of)
    monkeypatch.setattr("ics._page.import_module", import_module)
    others = []
    with ThreadPoolExecutor(1) as pool:
        ics._page._import_libraries()
    with pytest.raises(ics.DataError, match="far enough"):
        others[0].result()


def test_a_page_holds_only_its_own_threads_warnings(monkeypatch):
    def screen(X, **options):
        """While this thread makes its page, another warns."""
        with ThreadPoolExecutor(1) as pool, pytest.raises(ics.RankWarning, match="theirs"):
            pool.submit(ics.fit, table().dropna().assign(theirs=1.0)).result()
        assert warnings.filters == filters
        return ics.screen(X, **options)

    monkeypatch.setattr("ics._page.screen", screen)
    monkeypatch.setattr("ics._page.as_body", lambda page: "")
    filters = list(warnings.filters)
    said = str(ics.report(table().dropna().assign(ours=1.0)).summary())
    assert "ours" in said and "theirs" not in said
