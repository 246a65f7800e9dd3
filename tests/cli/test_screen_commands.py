"""`ics screen`, `ics score` and `--by`."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ics

MEASURED = ["length", "width", "mass"]


def test_screen_gives_the_librarys_pvalues_and_its_report(run, parts):
    expected = ics.screen(parts[MEASURED], control="fdr", level=0.05)
    line = "screen parts.csv --control fdr --level 0.05"
    found = json.loads(run(f"{line} --json --output rows.csv").out)
    np.testing.assert_allclose(found["pvalues"], expected.pvalues, rtol=1e-6)
    (row,) = found["outliers"]
    assert (row["row"], row["line"], row["label"], row["clear"]) == (7, 9, "P7", True)
    assert row["values"][0]["value"] == pytest.approx(parts.loc[7, "mass"])
    written = pd.read_csv("rows.csv")
    assert written["flagged"].tolist() == expected.flagged.tolist()
    assert written.loc[7, "drivers"].startswith("mass (+")
    library, command = (" ".join(text.split()) for text in (repr(expected), run(line).out))
    assert re.search(r"row 7 (.*?) =", library)[1] in command
    assert library.rsplit("=", 1)[1] in command


def test_clean_says_that_the_rows_are_good(run, parts):
    found = json.loads(run("screen parts.csv --clean --json").out)
    assert found["clean"]
    np.testing.assert_allclose(found["pvalues"], ics.screen(parts[MEASURED], clean=True).pvalues)


@pytest.mark.parametrize("command", ["screen", "outliers --simulations 40"])
def test_text_json_and_output_name_the_same_drivers(run, parts, command):
    # With correlated columns, a coordinate also moves values that are ordinary.
    parts["width"] = parts["length"] + parts["width"] / 4
    parts.loc[20, "length"] += 9
    parts.loc[30, ["width", "mass"]] += 7
    parts.to_csv("parts.csv", index=False)
    rows = json.loads(run(f"{command} parts.csv --json --output rows.csv").out)["outliers"]
    named = [name for row in rows for name in row["drivers"]]
    written = pd.read_csv("rows.csv")["drivers"][[row["row"] for row in rows]]
    assert len(named) > len(rows) > 1
    assert named == [value["column"] for row in rows for value in row["values"]]
    for text in run(f"{command} parts.csv").out, " ".join(written):
        assert re.findall(r"(\w+) \([-+]\d", text) == named


@pytest.mark.parametrize("command", ["screen", "outliers --simulations 40"])
@pytest.mark.parametrize("flag", ["", "--without-rows"])
def test_score_matches_a_new_file_by_column_name(run, parts, command, flag):
    run(f"{command} parts.csv --save model.nc {flag}")
    new = parts.loc[:5, ["part", "mass", "width", "length"]].assign(surplus=1.5)
    new.loc[2, "width"], new.loc[4, "mass"] = 500, np.nan
    new.to_csv("new.csv", index=False)
    found = json.loads(run("score model.nc new.csv --missing omit --json").out)
    assert found["outliers"][0]["label"] == "P2"
    assert found["distances"][4] is None
    model = ics.load("model.nc")
    np.testing.assert_allclose(found["distances"][:4], model.score(new[MEASURED][:4]).distances)
    fit = model.fit if command == "screen" else model
    assert isinstance(fit, ics.Result)
    assert len(fit.scores) == (0 if flag else 60)


def test_score_takes_a_model_of_unnamed_columns_and_draws_the_new_rows(run, parts):
    ics.screen(parts[MEASURED].to_numpy()).save("model.nc")
    assert re.search(r"P7 .* mass \(\+", run("score model.nc parts.csv --plot new.svg").out)
    assert "<!-- P7 -->" in Path("new.svg").read_text(encoding="utf-8")


def test_score_refuses_what_it_cannot_use(run, refusal, parts):
    run("fit parts.csv --save fit.nc")
    assert "holds only a fit" in refusal("score fit.nc parts.csv")
    assert "not a saved" in refusal("score parts.csv parts.csv")
    run("screen parts.csv --save model.nc")
    parts.drop(columns="width").to_csv("new.csv", index=False)
    assert "'width'" in refusal("score model.nc new.csv")


@pytest.fixture
def lots(parts):
    """Two lots far apart, a row of the one among the other, and a lot of three rows."""
    rows = np.random.default_rng(1).normal(size=(203, 3))
    frame = pd.DataFrame(rows, columns=MEASURED).assign(lot=[1, 2] * 100 + [3] * 3)
    frame.loc[frame["lot"] == 2, "mass"] += 40
    frame.loc[11, "mass"] = 0
    frame.to_csv("lots.csv", index=False)
    return frame


@pytest.mark.parametrize("command", ["screen", "outliers --simulations 99"])
def test_by_judges_each_group_on_its_own(run, lots, command):
    line = f"{command} lots.csv --by lot --control table"
    result = run(f"{line} --json --output rows.csv")
    found = json.loads(result.out)
    assert np.flatnonzero(found["flagged"]).tolist() == [11]
    first, second, third = found["groups"]
    assert (first["outliers"], second["outliers"][0]["line"]) == ([], 13)
    assert "rows" in third["error"]
    assert "1 of the 3 groups were not analysed. In group '3'" in result.err
    assert pd.read_csv("rows.csv")["flagged"].isna().tolist() == [False] * 200 + [True] * 3
    assert re.search(r"(?s)lot = 2 .*\n +11 +13 .*lot = 3 .*Not analysed", run(line).out)


def test_by_draws_a_panel_for_each_group(run, lots):
    run("screen lots.csv --by lot --plot lots.svg")
    titles = re.findall(r"<!-- (\d): \d+ of 100 rows", Path("lots.svg").read_text(encoding="utf-8"))
    assert titles == ["1", "2"]


def test_by_tests_each_group_on_its_own(run, lots):
    found = json.loads(run("test lots.csv --by lot --simulations 199 --json --output t.csv").out)
    expected = ics.normality.report(lots.loc[lots["lot"] == 1, MEASURED], n_simulations=199)
    assert found["groups"][0]["pvalue"] == pytest.approx(expected.pvalue)
    assert [group.get("rejected") for group in found["groups"]] == [False, True, None]
    assert pd.read_csv("t.csv")["group"].tolist() == [1] * 5 + [2] * 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by part", "No group of --by 'part' can be analysed"),
        ("--by lot --save model.nc", "--save holds one detector"),
        ("--by absent", "no column 'absent'"),
        ("--without-rows", "Add --save"),
        ("--skip 20-61", "at least 20 rows"),
    ],
)
def test_refusals(refusal, parts, flags, message):
    assert message in refusal(f"screen parts.csv {flags}")
