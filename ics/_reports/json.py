"""A document as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ics._reports.document import Document, Table


def as_json(document: Document) -> str:
    """Return strict JSON, in ASCII, with null for what is not finite."""
    return json.dumps(_plain(data_of(document)), allow_nan=False, default=repr)


def data_of(document: Document) -> dict[str, Any]:
    """Return the values of the document and its parts, by their keys."""
    data = {key: value for fact in document.facts for key, value in fact.data.items()}
    for table in document.tables:
        data |= _table_data(table)
    data |= {notes.key: notes.texts for notes in document.notes if notes.key}
    for part in document.parts:
        if part.key:
            data.setdefault(part.key, []).append(data_of(part))
        else:
            data |= data_of(part)
    return data


def _table_data(table: Table) -> dict[str, Any]:
    columns = {column.key: column.values for column in table.columns if column.key}
    if not table.key:
        return columns
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {table.key: dict(zip(table.row_keys, rows, strict=True)) if table.row_keys else rows}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
