"""The one input check: from what the caller gave to finite rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError, require_choice
from ics._numerics.linalg import EPS, Array
from ics._numerics.rows import Rows

Mask = NDArray[np.bool_]

_MOST_NAMES = 12
_KIND_NAMES = {"c": "complex numbers", "M": "dates", "m": "durations"}


@dataclass(frozen=True, eq=False)
class Table:
    """Finite rows, and where they stood in the caller's table."""

    rows: Rows
    epsilon: float
    nan_policy: str
    used_columns: Mask
    # None where every row is.
    complete_rows: Mask | None

    def name_columns(self, indices: Iterable[int]) -> str:
        """Name columns of `rows` as the caller knows them."""
        names = [str(column) for column in np.flatnonzero(self.used_columns)[list(indices)]]
        rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        return f"column{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMES])}{rest}"

    def per_row(self, values: Array) -> Array:
        """Align values for `rows` with the caller's rows; omitted rows get NaN."""
        return _spread(values, self.complete_rows, np.nan)

    def per_column(self, values: Array, fill: float) -> Array:
        """Align the first axis of `values` with the caller's columns; omitted ones get `fill`."""
        return _spread(values, self.used_columns, fill)

    def per_column_pair(self, matrices: Array) -> Array:
        """Align the last two axes with the caller's columns; omitted ones get NaN."""
        for _ in range(2):
            matrices = np.moveaxis(self.per_column(np.moveaxis(matrices, -1, 0), np.nan), 0, -2)
        return matrices


def _spread(values: Array, present: Mask | None, fill: float) -> Array:
    if present is None or len(values) == len(present):
        return values
    result = np.full((len(present), *values.shape[1:]), fill)
    result[present] = values
    return result


def check_table(data: Any, nan_policy: str = "raise", used_columns: Mask | None = None) -> Table:
    """Return `data` as a checked table, without a copy where that is possible.

    `used_columns` is for new rows given to an earlier fit: it fixes the width and the columns
    that count, and a 1-D input of that width is then one row.
    """
    require_choice("nan_policy", nan_policy, ("raise", "omit"))
    values = _as_matrix(data, None if used_columns is None else len(used_columns))
    used = np.ones(values.shape[1], dtype=bool) if used_columns is None else used_columns
    epsilon = max(EPS, float(np.finfo(values.dtype).eps)) if values.dtype.kind == "f" else EPS
    if Rows(values).reduce(lambda block: bool(np.isfinite(block).all()), min) and used.all():
        return Table(Rows(values), epsilon, nan_policy, used, None)

    if (infinite := np.isinf(values) & used).any():
        raise DataError(
            f"The table holds infinity, first at {_first_cell(infinite)}. "
            'Correct it, or set it to NaN and pass nan_policy="omit".'
        )
    missing = np.isnan(values) & used
    if nan_policy == "raise" and missing.any():
        raise DataError(
            f"The table has a missing value, first at {_first_cell(missing)}. "
            'Pass nan_policy="omit" to fit on the complete rows.'
        )
    if used_columns is None:
        used = ~missing.all(axis=0)
    complete = ~missing[:, used].any(axis=1)
    if used_columns is None and not (used.any() and complete.any()):
        raise DataError("No row is complete. Drop the columns with most missing values.")
    return Table(Rows(values[np.ix_(complete, used)]), epsilon, nan_policy, used, complete)


def _first_cell(cells: Mask) -> str:
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    return f"row {row}, column {column} (counting from 0)"


def _as_matrix(data: Any, width: int | None) -> NDArray[Any]:
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise DataError("The rows have unequal lengths. Give each the same columns.") from error
    if values.dtype.kind in "USc" and not isinstance(data, np.ndarray):
        # One odd cell turns a whole nested list into its type, which would hide where it is.
        values = np.asarray(data, dtype=object)
    if values.dtype.names or values.ndim not in (1, 2):
        found = f"an array of shape {values.shape}" if values.ndim else type(data).__name__
        raise DataError(
            f"Expected a table of numbers with one row per observation, got {found}"
            f"{' of records' * bool(values.dtype.names)}. Make it a dense array of rows by columns."
        )
    if values.ndim == 1:
        values = values[:, None] if width in (None, 1) else values[None, :]
    if values.size == 0:
        raise DataError(f"The table has no {'columns' if len(values) else 'rows'}.")
    if width not in (None, values.shape[1]):
        raise DataError(f"Expected {width} columns, as in the fit, but got {values.shape[1]}.")
    if np.ma.is_masked(data):
        values = np.where(data.mask.reshape(values.shape), np.nan, values)
    return values if values.dtype.kind in "biuf" else _as_numbers(values)


def _as_numbers(values: NDArray[Any]) -> Array:
    kind = values.dtype.kind
    if kind != "O":
        column = np.iscomplex(values).any(axis=0).argmax() if kind == "c" else 0
        raise DataError(
            f"Column {column} holds {_KIND_NAMES.get(kind, 'text')}. "
            "Convert it to real numbers or leave it out."
        )
    numbers = np.empty(values.shape)
    for (row, column), cell in np.ndenumerate(values):
        if isinstance(cell, Real | Decimal | np.bool_):
            numbers[row, column] = float(cell)
        elif cell is None or type(cell).__name__ == "NAType":
            numbers[row, column] = np.nan
        else:
            raise DataError(
                f"Column {column} holds {cell!r} at row {row} (counting from 0), which is not a "
                "real number. Convert the column or leave it out."
            )
    return numbers
