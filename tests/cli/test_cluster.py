"""`ics cluster`, and its model in `ics score`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ics

LABELS = np.repeat([1, 0], [30, 50])


@pytest.fixture
def lots(tmp_path, monkeypatch):
    """Work in a folder with lots.csv, whose first 30 rows are heavier; return its table."""
    values = np.random.default_rng(0).normal(size=(80, 3))
    values[:30, 2] += 9
    frame = pd.DataFrame(values, columns=["length", "width", "mass"])
    frame = frame.assign(part=[f"P{i}" for i in range(80)])
    monkeypatch.chdir(tmp_path)
    frame.to_csv("lots.csv", index=False)
    return frame


def test_report_and_files(lots, run):
    out = run("cluster lots.csv --max-clusters 3 --output g.csv --plot g.png --save g.nc").out
    assert "2, chosen" in out
    assert "mass +2.0" in out
    written = pd.read_csv("g.csv")
    assert list(written) == ["part", "cluster", "probability_0", "probability_1", "IC1"]
    assert written.cluster.tolist() == ics.load("g.nc").labels.tolist() == LABELS.tolist()
    assert Path("g.png").read_bytes().startswith(b"\x89PNG")


def test_weights(lots, run):
    lots.assign(count=np.arange(80) % 3).to_csv("lots.csv", index=False)
    found = json.loads(run("cluster lots.csv --clusters 2 --weights count --json").out)
    assert found["labels"] == LABELS.tolist()
    assert found["sizes"] == np.bincount(LABELS, np.arange(80) % 3).tolist()
    assert (found["n_obs"], found["n_omitted"], found["converged"]) == (80, 0, True)
    assert found["n_iter"] > 0


def test_json_is_the_librarys_result(lots, run):
    found = json.loads(run("cluster lots.csv --clusters 2 --seed 3 --json").out)
    expected = ics.cluster(lots.drop(columns="part"), 2, rng=3)
    assert (found["n_clusters"], found["labels"]) == (2, LABELS.tolist())
    assert (found["supported"], found["warnings"]) == (True, [])
    for name in ("probabilities", "centres", "criterion"):
        np.testing.assert_allclose(found[name], getattr(expected, name), atol=1e-9)


def test_warnings_and_errors_speak_of_flags(lots, run, refusal):
    out = " ".join(run("cluster lots.csv --clusters 2 --exclude mass").out.split())
    assert "POORLY SUPPORTED" in out
    assert "Leave out --clusters to" in out
    assert "Raise --max-clusters to" in " ".join(
        run("cluster lots.csv --max-clusters 2").out.split()
    )
    assert "--clusters 81 asks for more groups" in refusal("cluster lots.csv --clusters 81")
    assert "--clusters must be" in refusal("cluster lots.csv --clusters 500")


def test_one_group(lots, run):
    run("cluster lots.csv --exclude mass --max-clusters 3 --output g.csv --plot g.svg")
    assert pd.read_csv("g.csv").cluster.tolist() == [0] * 80


def test_score_puts_new_rows_in_the_groups(lots, run, refusal):
    run("cluster lots.csv --clusters 2 --save g.nc")
    new = lots.iloc[[0, 40, 41, 5], ::-1].copy()
    new.iloc[2, 1] = np.nan
    new.to_csv("new.csv", index=False)
    out = run("score g.nc new.csv --missing omit --output rows.csv").out
    assert ["3", "P40", "0", "1.00"] in [line.split() for line in out.splitlines()]
    assert pd.read_csv("rows.csv").cluster.tolist() == [1, 0, -1, 1]
    found = json.loads(run("score g.nc new.csv --missing omit --json").out)
    assert (found["labels"], found["sizes"]) == ([1, 0, -1, 1], [1, 2])
    assert "holds groups" in refusal("score g.nc lots.csv --plot rows.png")
