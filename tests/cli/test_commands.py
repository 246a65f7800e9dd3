"""What each command reports, and how it ends."""

import json
import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ics
from ics._cli import fit, main, terminal
from ics._normality.causes.explain import explanation_of
from tests.support import shared_file

PAGE = Path(__file__).parents[2] / "docs" / "command.md"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_demo_explains_its_two_leading_coordinates(run):
    output = run("demo").out
    assert "IC1 singles out District of Columbia" in output
    assert "IC2 singles out Hawaii" in output


@pytest.mark.parametrize("spelling", ["t:df=4", "T(df=4)"])
def test_fit_gives_the_librarys_numbers(run, parts, spelling):
    found = strict_json(run(f"fit parts.csv --json --scatter1 {spelling} --scatter2 cov").out)
    expected = ics.fit(parts.iloc[:, :3].to_numpy(), ics.scatter("t", df=4), "cov")
    np.testing.assert_allclose(found["kurtosis"], expected.kurtosis, rtol=1e-10)
    np.testing.assert_allclose(found["unmixing"], expected.unmixing, atol=1e-10)
    assert (found["rank"], found["n_obs"]) == (3, 60)
    assert found["columns"] == ["length", "width", "mass"]


def test_fit_reports_the_columns_and_what_drives_a_coordinate(run, parts):
    report = run("fit parts.csv --exclude width").out
    assert "2 used: length, mass" in report
    assert "Left out: width (excluded); lot, part (text)" in report
    assert re.search(r"IC1 +mass \(\+1\.00\)|IC1 +mass \(\+0\.9", report)
    assert "correlated with (as t measures it)" in run("fit parts.csv --scatter1 t").out


def test_test_gives_the_librarys_verdict(run, parts):
    found = strict_json(run("test parts.csv --json --simulations 199 --seed 3 --level 0.1").out)
    expected = ics.normality.report(parts.iloc[:, :3], level=0.1, n_simulations=199, rng=3)
    assert (found["rejected"], found["level"]) == (True, 0.1)
    assert {name: test["pvalue"] for name, test in found["tests"].items()} == {
        name: test.pvalue for name, test in expected.tests.items()
    }
    assert "no evidence against" in run("test parts.csv --exclude mass --simulations 199").out


def test_test_takes_the_scatters_of_its_kurtosis_test(run, parts):
    found = strict_json(run("test parts.csv --json --simulations 99 --scatter2 scov").out)
    expected = ics.normality.kurtosis_test(parts.iloc[:, :3], "cov", "scov", n_simulations=99)
    assert found["tests"]["kurtosis"]["statistic"] == pytest.approx(expected.statistic)


def test_outliers_are_named_by_row_line_label_and_column(run, parts):
    parts.loc[2, "width"] = np.nan
    parts.to_csv("parts.csv", index=False)
    line = "outliers parts.csv --missing omit --control table"
    report = run(line).out
    assert re.search(r"\n +7 +9 +P7 +[\d.]+ +mass \(\+", report)
    assert "59, and 1 omitted" in report
    found = strict_json(run(f"{line} --json").out)
    assert [(row["row"], row["line"], row["label"]) for row in found["outliers"]] == [(7, 9, "P7")]
    assert found["distances"][2] is None
    assert "no row" in run(f"{line} --components 0").out


@pytest.mark.parametrize(
    ("flags", "advised"),
    [
        ("", {"--components", "--scatter1"}),
        ("--components simulation", {"--scatter1"}),
        ("--scatter1 t --scatter2 cov", {"--components"}),
        ("--scatter1 t --scatter2 cov --components 0", set()),
    ],
)
def test_advice_never_names_what_is_already_in_use(run, parts, flags, advised):
    report = run(f"outliers parts.csv --exclude mass --simulations 40 {flags}").out
    assert "no row" in report
    assert set(re.findall("--components|--scatter1", report)) == advised


def test_too_few_simulations_are_not_blamed_on_the_rows(run, parts):
    result = run("test parts.csv --simulations 5")
    assert "undecided" in result.out
    assert "few rows" not in result.out
    assert "Raise --simulations" in result.err


def test_the_defective_parts_of_htp_are_flagged(run):
    report = run(["outliers", str(shared_file("data/htp.csv")), "--simulations", "50"]).out
    assert {"580", "618"} <= set(re.findall(r"^ *(\d+) ", report, re.MULTILINE))
    assert "Rows count from 0" in report


def test_scatters_are_listed_as_the_flags_take_them(run):
    assert strict_json(run("scatters --json").out).keys() == ics.available_scatters().keys()
    assert "\nmcd:support=None,reweight=True,rng=0,shrinkage=auto " in run("scatters").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("fit", "See 'ics fit --help'"),
        ("fit absent.csv", "'absent.csv': No such file"),
        ("fit parts.csv --col mass", "unrecognized .*: --col mass. See 'ics fit --help'"),
        ("fit parts.csv --groups lot", "Add --plot"),
        ("fit parts.csv --scatter1 mdc", "Did you mean mcd"),
        ("fit parts.csv --scatter1 t:4", "t:df=4"),
        ("fit parts.csv --scatter1 t:df=-1", "range"),
        ("fit parts.csv --scatter1 jade", "Pass it as --scatter2"),
        ("fit parts.csv --rank 9", "--rank 9 exceeds .* --rank auto"),
        ("fit parts.csv --skip 5-61", "--rank with at most 1"),
        ("fit parts.csv --skip 9-2", "line numbers"),
        ("fit parts.csv --sheet 1", "--sheet does not apply"),
        ("fit parts.csv --encoding hex", "--encoding hex is unknown"),
        ("fit parts.csv --separator 1", "punctuation"),
        ("fit parts.csv --columns lot", "'lot' has 'a' in line 2"),
        ("fit parts.csv --columns scatter1", "no column 'scatter1'"),
        ("test parts.csv --level nan", "between 0 and 1"),
        ("outliers parts.csv --components 4", "--components must"),
        ("outliers parts.csv --control table --level 1e-5", "Raise --simulations"),
    ],
)
def test_refusals_are_one_line_in_the_commands_terms(refusal, parts, line, message):
    assert re.search(message, refusal(line))


def test_a_warning_is_one_line_and_never_joins_a_refusal(run, refusal, parts):
    parts.assign(copy=parts["mass"]).to_csv("parts.csv", index=False)
    assert re.fullmatch(r"ics: warning: .*rank 3.*'copy'.*\n", run("fit parts.csv --json").err)
    assert "--components" in refusal("outliers parts.csv --components 4")


def test_control_characters_do_not_reach_the_terminal(run, refusal, parts):
    parts["part"] += "\x1b[2J\x9b\u202e"
    parts.rename(columns={"mass": "m\x1b\x07"}).to_csv("parts.csv", index=False)
    texts = [run(f"{command} parts.csv").out for command in ("fit", "outliers")]
    texts += [run("outliers parts.csv --json").out, refusal("fit parts.csv --columns \x1b")]
    assert all(text.replace("\n", "").isprintable() for text in texts)
    assert r"P7\x1b[2J" in texts[1]


def test_ctrl_c_ends_quietly(run, parts, monkeypatch):
    def interrupted(**_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fit, "fit", interrupted)
    assert vars(run("fit parts.csv", status=130)) == {"out": "", "err": ""}


def test_slow_work_is_named_on_a_terminal(run, parts, monkeypatch):
    monkeypatch.setattr(terminal, "_DELAY_SECONDS", 0)
    assert run("fit parts.csv").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Reading...\r          \r" in run("fit parts.csv").err


def test_a_closed_pipe_ends_quietly_and_help_needs_no_heavy_package():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-X", "importtime", "-m", "ics", "--help"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert all(line.startswith("import time") for line in done.stderr.splitlines())
    assert not re.search(r"\| +(pandas|xarray|matplotlib)$", done.stderr, re.MULTILINE)


def test_version(run):
    assert run("--version").out == f"ics {version('ics-toolkit')}\n"


def test_the_manuals_examples_run(run, parts):
    examples = re.findall(r"^ics (.*)", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(examples) >= 5
    for example in examples:
        assert run(shlex.split(example, comments=True)).err == ""
    drawn = set(re.findall("<!-- (.*) -->", Path("fit.svg").read_text(encoding="utf-8")))
    assert {"IC2", "eigenvalue", "width", "a", "b"} <= drawn


def test_the_manual_names_every_flag(run):
    helps = "".join(
        run(f"{command} --help").out
        for command in ("report", "fit", "ica", "test", "screen", "outliers", "cluster", "score")
    )
    flags = set(re.findall(r"--\w+", helps))
    pages = "".join(page.read_text(encoding="utf-8") for page in (PAGE, PAGE.with_name("files.md")))
    assert set(re.findall(r"--\w+", pages)) == flags | {"--version"}


def test_the_farthest_outlier_is_listed_first(run, parts):
    parts.loc[[7, 20, 40], "mass"] = [40, 50, 30]
    parts.to_csv("parts.csv", index=False)
    found = strict_json(run("outliers parts.csv --json --components 1 --simulations 50").out)
    assert [entry["row"] for entry in found["outliers"]] == [20, 7, 40]


def test_fit_takes_weights_a_response_and_a_location(tmp_path, capsys):
    X, weights = np.random.default_rng(0).exponential(size=(90, 3)), np.arange(90) % 3
    kinds = np.where(X[:, 0] > X[:, 1], "left", "right")
    frame = pd.DataFrame(X, columns=list("abc")).assign(count=weights, kind=kinds)
    frame.to_csv(tmp_path / "table.csv", index=False)
    command = ["fit", str(tmp_path / "table.csv"), "--scatter2", "sir", "--weights", "count"]
    assert main([*command, "--response", "kind", "--location=-1,0,2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = ics.fit(X, "cov", "sir", weights=weights, y=kinds, location=[-1, 0, 2])
    assert (found["columns"], found["n_omitted"]) == (["a", "b", "c"], 0)
    np.testing.assert_allclose(found["unmixing"][0], expected.unmixing[0])
    assert main(command) == 2
    assert "pass --response COLUMN" in capsys.readouterr().err


def test_the_verdict_is_printed_before_its_cause_is_sought(parts, run, capsys, monkeypatch):
    whole, early = run("test parts.csv --simulations 199").out, []

    def explaining(*arguments, **options):
        early.append(capsys.readouterr().out)
        return explanation_of(*arguments, **options)

    monkeypatch.setattr("ics._cli.normality.explanation_of", explaining)
    rest = run("test parts.csv --simulations 199").out
    assert "not normal at level" in early[0] and "Cause" in rest
    assert early[0] + rest == whole and whole.count("Verdict") == 1
