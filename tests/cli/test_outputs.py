"""The files that the command writes."""

import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ics
from ics import plot
from ics._cli import fit, outputs

FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)"]


def test_scores_and_the_saved_fit_agree(run, parts):
    run("fit parts.csv --output scores.tsv --save fit.nc")
    written = pd.read_csv("scores.tsv", sep="\t")
    assert list(written) == ["lot", "part", "IC1", "IC2", "IC3"]
    scores = ics.load("fit.nc").transform(parts[["mass", "length", "width"]])
    np.testing.assert_allclose(written.iloc[:, 2:], scores, atol=1e-12)


def test_outliers_and_tests_are_written(run, parts):
    parts.rename(columns={"lot": "row"}).to_csv("parts.csv", index=False)
    run("outliers parts.csv --control table --output rows.csv --plot rows.svg")
    flagged = pd.read_csv("rows.csv").query("flagged")
    assert flagged[["row.1", "part", "row", "line"]].to_numpy().tolist() == [["b", "P7", 7, 9]]
    assert "<!-- P7 -->" in Path("rows.svg").read_text(encoding="utf-8")
    run("test parts.csv --simulations 199 --output tests.csv")
    assert pd.read_csv("tests.csv")["n_simulations"].tolist() == [199] * 5


def test_a_plot_takes_empty_groups_and_foreign_letters(run, parts, monkeypatch):
    given = []
    monkeypatch.setattr(plot, "scores", lambda _, groups, figure: given.extend(groups.isna()))
    parts.loc[3, "lot"] = ""
    parts.rename(columns={"mass": "質量"}).to_csv("parts.csv", index=False)
    warnings = run("fit parts.csv --plot fit.svg --groups lot").err.splitlines()
    assert ["lacks some letters" in line for line in warnings] == [True]
    assert np.flatnonzero(given).tolist() == [3]


def test_labels_stay_text(run, parts):
    parts.loc[:4, "part"] = [*FORMULAS, "bell\a"]
    parts.rename(columns={"part": "=part"}).to_csv("parts.csv", index=False)
    run("fit parts.csv --output scores.csv")
    assert pd.read_csv("scores.csv")["'=part"][:4].tolist() == [f"'{x}" for x in FORMULAS]
    run("fit parts.csv --output scores.xlsx")
    cells = openpyxl.load_workbook("scores.xlsx").active["B"][:5]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (x, "s") for x in ["=part", *FORMULAS]
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output ./parts.csv", "would replace the input"),
        ("--output soft.csv", "would replace the input"),
        ("--save hard.nc", "would replace the input"),
        ("--output new.csv --save new.csv", "would replace the file of --output"),
        ("--output absent/new.csv", "folder does not exist"),
        ("--save folder.nc", "not a regular file"),
        ("--save scores.csv", "must end in .nc"),
        ("--output new.json", "must end in .csv"),
        ("--plot new.bmp", "must end in .png"),
        ("--output new.xlsx", "holds only 50 rows"),
    ],
)
def test_outputs_are_checked_before_the_work(refusal, parts, monkeypatch, flags, message):
    Path("soft.csv").symlink_to("parts.csv")
    Path("hard.nc").hardlink_to("parts.csv")
    Path("folder.nc").mkdir()
    monkeypatch.setattr(outputs, "_SHEET_ROWS", 50)
    monkeypatch.setattr(fit, "fit", lambda **_: pytest.fail("The work began."))
    assert message in refusal(f"fit parts.csv {flags}")
    assert sorted(os.listdir()) == ["folder.nc", "hard.nc", "parts.csv", "soft.csv"]


def test_a_failed_write_leaves_every_file_as_it_was(refusal, parts, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    Path("scores.csv").write_text("earlier")
    monkeypatch.setattr(ics.Result, "save", full)
    assert "No space left" in refusal("fit parts.csv --output scores.csv --save fit.nc")
    assert Path("scores.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["parts.csv", "scores.csv"]
