"""The calls that the manual offers to R's users, which stand in tables where no doctest runs."""

import re
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import ics

PAGE = Path(__file__).parents[1] / "docs" / "from-r.md"


def python_cells():
    """The second cell of each row, in the tables that have R's calls beside ours."""
    tables, _ = PAGE.read_text(encoding="utf-8").split("## Deliberate differences")
    return re.findall(r"^\| `[^|]+\|([^|]+)", tables, re.MULTILINE)


def test_every_call_runs_in_the_order_given():
    rng = np.random.default_rng(0)
    groups, mixing = np.repeat([0, 1], [85, 15]), rng.normal(size=(4, 4))
    sources = rng.uniform(size=(100, 4)) + np.outer(groups, [5, 0, 0, 0])
    names = {"ics": ics, "X": sources @ mixing.T, "groups": groups, "mixing": mixing}
    cells = python_cells()
    assert len(cells) > 30
    for cell in cells:
        calls = re.findall("`([^`]+)`", cell)
        assert calls or "](" in cell, f"neither a call nor a link: {cell}"
        for call in calls:
            exec(f"value = {call}", names)
            assert names["value"] is not None, call
    pyplot.close("all")
