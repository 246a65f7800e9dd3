"""Stata files, whose value labels stand beside the stored numbers."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from ics._io.reader.columnar import typed_cells
from ics._io.reader.limits import check_bytes
from ics._io.reader.model import Cells, Hints, reading
from ics._io.reader.numbers import spell


def read_stata(path: Path, hints: Hints) -> Cells:
    """Read the stored numbers. A variable with a label for each of its values is a category."""
    import pandas as pd

    check_bytes(path.stat().st_size)
    # From memory, a read of more than the file holds allocates nothing.
    data = BytesIO(path.read_bytes())
    with reading("a Stata file"), warnings.catch_warnings():
        # pandas falls back on Latin-1, in which older versions wrote, and warns of it.
        warnings.simplefilter("ignore", UnicodeWarning)
        with pd.read_stata(data, convert_categoricals=False, iterator=True) as reader:
            frame, label_sets = reader.read(), reader.value_labels()
            # Variables share sets of labels. pandas tells which only by putting the labels in
            # place of the numbers, and refuses to if one is repeated.
            set_names = vars(reader)["_lbllist"]
        cells = typed_cells(frame, "Stata", hints)
    categories, value_labels = [], {}
    for (name, column), set_name in zip(cells.frame.items(), set_names, strict=True):
        if column.dtype.kind in "iuf" and (labels := label_sets.get(set_name)):
            values = column.dropna().unique().tolist()
            if words := _distinct({x: labels[x] for x in values if labels.get(x)}):
                value_labels[name] = words
                if len(words) == len(values):
                    categories.append(name)
    return replace(cells, categories=tuple(categories), value_labels=value_labels)


def _distinct(labels: Mapping[float, str]) -> dict[float, str]:
    """Add its number to a label that several values have, so that they stay apart."""
    counts = Counter(labels.values())
    return {x: text if counts[text] == 1 else f"{text} ({spell(x)})" for x, text in labels.items()}
