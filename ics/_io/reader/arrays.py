"""Typed arrays as columns, and npy files."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._errors import DataError
from ics._io.reader.layout import distinct_names
from ics._io.reader.limits import check_bytes, check_width
from ics._io.reader.model import Cells, Origin, reading

if TYPE_CHECKING:
    from pandas import DataFrame


def read_npy(path: Path) -> Cells:
    """Map an array of rows by columns, or of records, into memory."""
    import pandas as pd

    with reading("an npy array of numbers; pickled objects are never loaded"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)) or any(
        array[f].ndim > 1 for f in fields or ()
    ):
        raise DataError(f"The array has shape {array.shape}. Save it as rows by columns.")
    check_width(len(fields) if fields else math.prod(array.shape[1:]))
    if not array.nbytes:
        # Such an array may declare any number of rows.
        raise DataError("The file has no rows of numbers.")
    if fields:
        frame = pd.concat([as_frame(array[name], name) for name in fields], axis=1)
    else:
        frame = as_frame(array, "The array")
    frame.columns = distinct_names(fields or [""] * frame.shape[1])
    return Cells(frame, Origin("npy array"))


def as_frame(values: Any, name: str) -> "DataFrame":
    """Return real numbers as they are, and text and dates as strings."""
    import pandas as pd

    kind = values.dtype.kind
    if kind in "cV":
        raise DataError(f"{name} holds {values.dtype} values. Save real numbers.")
    if kind in "biuf":
        return pd.DataFrame(values.astype(values.dtype.newbyteorder("="), copy=False), copy=False)
    check_bytes(values.nbytes)
    with reading("an array of text or dates"):
        if kind == "S":
            values = np.char.decode(values, "utf-8", errors="replace")
        return pd.DataFrame(values).astype(str).astype(object).fillna("")
