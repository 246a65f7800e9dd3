"""The files that the command writes."""

import csv
import errno
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from xml.dom import minidom

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import ics
from ics import _errors, plot
from ics._cli import fit, main, outputs
from tests.support import skewed_sources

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
    parts.rename(columns={"mass": "\U00050001"}).to_csv("parts.csv", index=False)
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


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_arrow_files_hold_the_csvs_table(run, refusal, parts, monkeypatch, suffix):
    run("fit parts.csv --output scores.csv")
    run(f"fit parts.csv --output scores.{suffix}")
    found = getattr(pd, f"read_{suffix}")(f"scores.{suffix}")
    pd.testing.assert_frame_equal(found, pd.read_csv("scores.csv"))
    monkeypatch.setattr(_errors, "find_spec", lambda _: None)
    assert 'pip install "ics-toolkit[arrow]"' in refusal(f"fit parts.csv --output new.{suffix}")


LETTERS = (st.integers(0x0E, 0xD7FF) | st.integers(0xE000, 0x10FFFF)).map(chr)
AWKWARD = st.sampled_from([*"\xa0\u3000\u200c\u200d\u202e\u2028\x1b\x85\n\t\"',=+-@", "_x0041_"])
LABELS = st.lists(LETTERS | AWKWARD, min_size=1, max_size=8).map("".join)


@given(st.lists(LABELS.filter(lambda x: x == x.strip(" \t\n")), min_size=8, max_size=8))
@example(
    ["山田\u3000太郎", "\xa0Jean\xa0", "می\u200cخواهم", "=1", "a\nb", "#N/A", "007", "\x1b_x001B_"]
)
def test_labels_in_any_script_come_back_unchanged(labels):
    frame = pd.DataFrame(skewed_sources(8, 2), columns=["a", "b"]).assign(name=labels)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        frame.to_csv("in.csv", index=False)
        for output in "o.csv", "o.xlsx", "o.parquet":
            assert main(["fit", "in.csv", "--label", "name", "--output", output]) == 0
        with open("o.csv", encoding="utf-8", newline="") as file:
            texts = [row[0] for row in csv.reader(file)][1:]
        assert texts == ["'" * (x[0] in "=+-@") + x for x in labels]
        with CalamineWorkbook.from_path("o.xlsx") as book:
            assert [row[0] for row in book.get_sheet_by_index(0).to_python()[1:]] == labels
        assert pd.read_parquet("o.parquet")["name"].tolist() == labels


def test_a_carriage_return_in_a_label_does_not_end_its_row(run, parts):
    parts.loc[0, "part"] = "a\r=b"
    parts.to_parquet("parts.parquet")
    run("fit parts.parquet --output scores.csv")
    assert pd.read_csv("scores.csv")["part"].tolist() == parts["part"].tolist()


def test_a_label_that_no_sheet_holds_is_cut_with_a_warning(run, parts):
    parts.loc[0, "part"] = "x" * 40_000
    parts.to_csv("parts.csv", index=False)
    assert "32,767 characters" in run("fit parts.csv --output scores.xlsx").err


def test_control_characters_in_names_leave_an_svg_well_formed(run, parts):
    parts["lot"] += "\x1b\uffff"
    parts.rename(columns={"mass": "m\x01"}).to_csv("parts.csv", index=False)
    assert run("fit parts.csv --plot fit.svg --groups lot").err == ""
    minidom.parse("fit.svg")
    assert "<!-- a -->" in Path("fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_draft_of_a_replaced_file_is_private(run, parts, monkeypatch, mode):
    modes = []
    Path("scores.csv").touch()
    Path("scores.csv").chmod(mode)
    monkeypatch.setattr(outputs, "write_table", lambda _, path: modes.append(path.stat().st_mode))
    run("fit parts.csv --output scores.csv")
    assert (modes[0] & 0o777, Path("scores.csv").stat().st_mode & 0o777) == (0o600, mode)


def test_sigterm_leaves_no_draft(run, parts, monkeypatch):
    def terminate(*_):
        assert len(os.listdir()) == 3
        # Without a handler, the signal would end the tests.
        assert callable(signal.getsignal(signal.SIGTERM))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(ics.Result, "save", terminate)
    assert run("fit parts.csv --output scores.csv --save fit.nc", status=143).err == ""
    assert os.listdir() == ["parts.csv"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


NO_ROOM = """
import contextlib, gc, io, os, resource, sys
# The limit would cut Python's own cache files short, and later imports would fail.
sys.dont_write_bytecode = True
from ics._cli import main

# matplotlib may first write its list of fonts, and warn.
with contextlib.redirect_stderr(io.StringIO()):
    main(["fit", "parts.csv", "--plot", "new.svg"]), os.remove("new.svg")
# The collections below need not look through all that was imported.
gc.freeze()
for flag, name in zip(sys.argv[1::2], sys.argv[2::2]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, -1))
    assert main(["fit", "parts.csv", flag, name]) == 2
    gc.collect()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_no_room_is_one_line_for_every_format(parts):
    names = {f"old{end}": flag for flag, ends in outputs._SUFFIXES.items() for end in ends}
    for name in names:
        Path(name).write_text("earlier")
    flags = [word for name, flag in names.items() for word in (flag, name)]
    done = subprocess.run([sys.executable, "-c", NO_ROOM, *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name, line in zip(names, done.stderr.splitlines(), strict=True):
        assert os.strerror(errno.EFBIG) in line
        assert ("TMPDIR" if name == "old.xlsx" else repr(name)) in line
        assert Path(name).read_text() == "earlier"
    assert set(os.listdir()) == {*names, "parts.csv"}
