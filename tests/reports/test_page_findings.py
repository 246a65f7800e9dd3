"""What the page says of categories, dates, columns and rows."""

import json
import re
import shlex
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_mutual_info_score

import ics
from ics._cli import main
from ics._page.association import Factor, matches, shares_explained
from ics._page.columns import constant_sums, ties_of
from ics._page.wording import written
from ics._reports.document import Figure
from tests.support import shared_file
from tests.test_page import Page

LEVEL = "<script>$x^$"


@pytest.fixture(autouse=True)
def quick(monkeypatch, request):
    """Keep the simulations and the search for groups short, and draw only if asked."""
    monkeypatch.setattr("ics._null.calibration.FREE", 0)
    monkeypatch.setattr("ics._null.calibration._FOR_DEPTH", 0)
    monkeypatch.setattr("ics._page.cluster", partial(ics.cluster, max_clusters=3))
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr(Figure, "image", lambda *_: (b"", ""))


@pytest.fixture
def drawn(monkeypatch):
    """The texts of each of the page's pictures."""
    from matplotlib.text import Text

    from ics._reports.drawing import Sheet

    found = []

    def note(figure, *_, **__):
        found.append({text.get_text() for text in figure.findobj(Text)})

    monkeypatch.setattr(Sheet, "savefig", note)
    return found


def parts(n=90):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(50, 1, (n, 2)).round(3), columns=["bore", "mass"])
    table["machine"], table["shift"] = rng.choice([LEVEL, "B"], n), rng.choice(list("xyz"), n)
    table["bore"] += 9 * (table.machine == "B")
    table["serial_no"] = 7000 + 3 * np.arange(n)
    table.loc[40, "mass"] = 81.25
    return table


def said(findings, words):
    (found,) = (each for each in findings if words in each)
    return found


def test_the_groups_are_matched_with_a_category_and_the_call_takes_it_out(drawn):
    X = parts()
    page = ics.report(X)
    assert list(page.screening.fit.location.shape) == [2]
    assert page.screening.flagged.index.equals(X.index)
    assert "They match 'machine' (2 levels)" in said(page.findings, "2 groups")
    odd = f"serial_no 7120 (machine: {X.machine[40]}; shift: {X['shift'][40]}), where 'mass' is"
    assert f"{odd} 81.25," in page.findings[0]
    html = Page(page.as_html())
    assert "script" not in html.tags and "details" in html.tags
    sizes = X.machine.value_counts()
    assert re.search(
        rf"{sizes.index[0].replace('$', '.').replace('^', '.')} +{sizes.iloc[0]} +0", html.text
    )
    assert not re.search(r"row 40\b", html.text)
    groups, structure = (each for each in drawn if LEVEL in each)
    assert "discriminant 1" in groups and "IC1" in structure
    assert sum(any("IC1" in text for text in each) for each in drawn) == 1
    assert "7120" in drawn[0]
    call = re.search(r"ics\.report\(.*", said(page.findings, "take it out"))[0]
    X["setting"] = 2.5 * (X.machine == "B")
    again = eval(call)
    assert (
        again.clusters.n_clusters == 1 and "explain: column 'setting'" in Page(again.as_html()).text
    )


def test_a_row_without_any_value_is_counted_and_never_named():
    X = parts()[["bore", "mass"]].rename(index=lambda i: "blank part" if i == 7 else f"part {i}")
    X.loc["blank part"] = X.loc["part 3", "bore"] = np.nan
    text = Page(ics.report(X, nan_policy="fill").as_html()).text
    assert "Omitted: 1 row" in text and "part 40" in text
    assert "blank part" not in text


def test_the_command_names_rows_by_their_lines_and_its_advice_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = parts().drop(columns="serial_no")
    table.assign(batch=1 + (table.pop("machine") == "B")).to_csv("my parts.csv", index=False)

    def findings(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)["findings"]

    found = findings("report", "my parts.csv")
    assert "line 42 (shift:" in found[0]
    assert not re.search(r"rows? 4[01]\b", (tmp_path / "my parts.html").read_text("utf-8"))
    again = findings(*shlex.split(said(found, "take it out").partition(": ics ")[2]))
    assert "allows for batch (2 levels)" in again[0] and "No distinct groups were found." in again


def test_a_date_that_accounts_for_a_drift_can_be_taken_out():
    X = parts()[["mass"]].assign(wear=lambda x: x.mass[::-1].to_numpy().clip(max=53) + x.index / 5)
    X["day"] = pd.date_range("2024-01-01", periods=len(X)).strftime("%d/%m/%Y")
    drift = said(ics.report(X).findings, "A steady drift with 'day'")
    assert "of the variance of 'wear'" in drift
    again = eval(re.search(r"ics\.report\(.*", drift)[0])
    assert again.findings[0] == "All that follows allows for day (a number)."


def test_counts_sums_copies_and_missing_values_are_told_of():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(100 * rng.dirichlet([4, 5, 6], 100), columns=list("abc")).round(1)
    X["rating"] = rng.integers(1, 4, 100)
    X["spill"] = rng.exponential(size=100) * (rng.random(100) < 0.3)
    X.loc[5, "spill"] = 123456789
    page = ics.report(pd.concat([X, X.tail(25)], ignore_index=True))
    assert "'spill' is 123456789," in page.findings[0]
    assert "'a', 'b' and 'c' sum to about 100" in said(page.findings, " sum ")
    assert "25 of the 125" in said(page.findings, "identical")
    normality = said(page.findings, "not expected to be normal")
    assert normality.startswith("'rating' is discrete") and ". 'spill' is largely one" in normality
    assert page.normality.report.rank == 3

    X = parts()[["bore", "mass"]].assign(width=rng.normal(size=90))
    page = ics.report(X.mask(rng.random(X.shape) < 0.25), nan_policy="fill")
    assert "of the cells were missing" in said(page.findings, "doubtful")


def test_outliers_that_lie_together_are_told_of_with_their_column():
    X = parts()[["mass"]].drop(40).assign(bore=np.random.default_rng(1).normal(size=89))
    X.iloc[::10, 1] = X.iloc[::10, 1] / 4 + 14
    assert "above all in 'bore'" in said(ics.report(X).findings, "9 rows lie together")


def test_a_time_series_is_allowed_for():
    from scipy.signal import lfilter

    page = ics.report(lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(300, 2)), 0))
    assert page.normality.report.ordered and said(page.findings, "time series")


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_results_come_back_in_the_frames_own_library(library):
    module = pytest.importorskip(library)
    X = module.from_pandas(parts()) if library == "polars" else module.table(parts())
    page = ics.report(X)
    assert type(page.clusters.labels).__module__.startswith(library)
    assert said(page.findings, "They match 'machine'")


def test_the_penguins_groups_are_their_species():
    page = ics.report(pd.read_csv(shared_file("data/third/raw/penguins.csv")), nan_policy="fill")
    assert "They match 'species'" in page.findings[0]


def factor(codes):
    return Factor.of("f", pd.Series(codes).astype(str))


def test_the_agreement_is_the_adjusted_mutual_information():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=400)
    near = np.where(rng.random(400) < 0.8, labels, 3)
    fine = 20 * labels + rng.integers(20, size=400)
    found = matches([factor(fine), factor(near)], np.arange(400), labels, 0)
    expected = [adjusted_mutual_info_score(labels, each) for each in (near, fine)]
    assert [each.agreement for each in found] == pytest.approx(expected, abs=0.01)


def test_random_categories_seldom_beat_the_shuffles_however_many_they_are():
    rng, claims = np.random.default_rng(0), 0
    for seed in range(20):
        factors = [factor(rng.integers(levels, size=30)) for levels in (2, 2, 3, 5, 15)]
        claims += matches(factors, np.arange(30), rng.integers(2, size=30), seed)[0].significant
    assert claims <= 2


def test_the_share_explained_is_the_adjusted_r_squared():
    from statsmodels.api import OLS, add_constant

    rng = np.random.default_rng(0)
    codes, time = rng.integers(4, size=60), rng.random(60)
    y = codes + 4 * time + rng.normal(size=60)
    y[:9] = np.nan
    shares, chance = shares_explained([codes, time], y[:, None], 0, 0)
    designs = np.eye(4)[codes], add_constant(time)
    expected = [OLS(y[9:], design[9:]).fit().rsquared_adj for design in designs]
    assert shares[:, 0] == pytest.approx(expected) and 0 < chance < shares.max()


def test_sums_are_found_among_other_columns_and_beside_a_mistyped_value():
    rng = np.random.default_rng(0)
    others = rng.normal(1000, [0.01, 1, 50], (200, 3))
    shares, percents = rng.dirichlet([2, 3], 200), (100 * rng.dirichlet([3] * 6, 200)).round()
    percents[7, 0] *= 100
    found = constant_sums(np.c_[shares, others, percents])
    assert [places.tolist() for places, _ in found] == [[0, 1], [5, 6, 7, 8, 9, 10]]
    assert not constant_sums(others) and not constant_sums(rng.gamma(2, size=(200, 100)))


def test_only_a_column_with_one_value_in_most_rows_is_largely_one_value():
    rng = np.random.default_rng(0)
    normal, place = rng.normal(size=300), np.arange(300)
    columns = [place % 3, rng.poisson(4, 300), normal * (place < 100), normal * (place < 180)]
    assert ties_of(np.column_stack([*columns, (40 * normal).round()])) == ([0, 1], [2], [3])


def test_a_value_is_written_as_a_file_holds_it():
    values = (12345678, 0), (0.25, 1), (1e9 + 0.125, 1e9), (3e-20, 0)
    assert [written(*each) for each in values] == ["12345678", "0.25", "1000000000.12", "3e-20"]
