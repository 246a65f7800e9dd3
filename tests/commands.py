"""Fixtures that run the command and its reader."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ics._cli import main
from ics._io.reader import read_file
from ics._io.reader.model import ColumnChoice, Hints


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """Work in a folder with parts.csv, whose row 7 is far too heavy; return its table."""
    values = np.random.default_rng(0).normal(size=(60, 3))
    values[7, 2] += 12
    frame = pd.DataFrame(values, columns=["length", "width", "mass"])
    frame = frame.assign(lot=["a", "b"] * 30, part=[f"P{i}" for i in range(60)])
    monkeypatch.chdir(tmp_path)
    frame.to_csv("parts.csv", index=False)
    return frame


@pytest.fixture
def read(tmp_path):
    """Read a file of this content, in whatever format."""

    def read(content, *, choice=None, **hints):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, Hints(**hints), choice or ColumnChoice())

    return read


@pytest.fixture
def run(capsys):
    """Run a command line, which must succeed."""

    def run(line, status=0):
        found = main(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refusal(run):
    """Run a command line, which must be refused in one line; return that."""

    def refusal(line):
        result = run(line, status=2)
        assert result.out == ""
        assert result.err.startswith("ics: error: ")
        assert result.err.count("\n") == 1
        return result.err

    return refusal
