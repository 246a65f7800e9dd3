import numpy as np

from ics._results.summary import Summary


def test_both_tables_are_ruled_to_one_width():
    summary = Summary(
        "Title", {"Rows": 5}, ["IC1"], {"a long heading": np.array([-1e-9])}, ["Note."]
    )
    assert summary.as_text().splitlines() == [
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
