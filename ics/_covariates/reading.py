"""From the caller's covariates, as values or as names, to a `Design`."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from ics._covariates.coding import Coding, Covariates, Values, covariate_name
from ics._covariates.design import Design
from ics._data.beside import Given, column_names, columns_apart, without_columns
from ics._data.containers import Layout
from ics._data.row_values import cells_per_row, plain_values
from ics._errors import DataError
from ics._linalg.dense import Array
from ics._rows.dask_frames import is_lazy
from ics._words import full_text


def separated(X: Any, covariates: Any) -> tuple[Any, Given]:
    """Return the table without the columns that `covariates` names, and the covariates."""
    if is_lazy(X):
        raise DataError(
            "Covariates need all rows at once, and this table is on Dask. Pass X.compute() if that "
            "fits in memory. Or fit a sample of the rows, and judge the others a part at a time."
        )
    return columns_apart(X, covariates, "covariate")


def _label(level: Any) -> str:
    """Write a level, so that 3, 3.0 and "3" are one, and so are the two encodings of "é"."""
    is_number = isinstance(level, Real) and not isinstance(level, bool)
    return str(int(level)) if is_number and level % 1 == 0 else normalize("NFC", full_text(level))


def _read(column: Any, layout: Layout, name: str, as_labels: bool) -> Values:
    import pandas as pd

    values, lacking, declared = cells_per_row(column, layout.rows, name)
    if values.dtype.kind in "mM" and not (as_labels or declared):
        # New rows may count their times in another unit.
        values = (values - np.zeros((), f"{values.dtype.kind}8[s]")) / np.timedelta64(1, "s")
    as_labels |= declared or values.dtype.kind in "bUST"
    if not as_labels and values.dtype.kind != "O":
        return Values(*plain_values(values, lacking, False, name), None)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"{name} must hold a number or a label for each row.") from None
    lacking = lacking | (codes < 0)
    numbers, _ = plain_values(np.asarray(distinct), np.zeros(len(distinct), bool), False, name)
    if as_labels or numbers.dtype.kind != "f":
        levels, merged = np.unique(list(map(_label, distinct.tolist())), return_inverse=True)
        return Values(np.append(merged, 0).astype(np.intp)[codes], lacking, levels.tolist())
    return Values(np.append(numbers, np.nan)[codes], lacking, None)


def _middle(values: Array) -> float:
    """Return a value within a number's range, about which it keeps its digits."""
    finite = values[np.isfinite(values)]
    some = np.sort(finite[:: len(finite) // 1000 + 1])
    return float(some[len(some) // 2]) if len(some) else 0.0


def coded(given: Given, layout: Layout, strict: bool) -> Covariates:
    """Return the covariates of the rows to fit. If `strict`, refuse missing ones."""
    if not (count := len(given.columns)):
        raise DataError("covariates names nothing. Leave it out, or pass at least one.")
    columns = [
        _read(column, layout, covariate_name(given.names, j, count), False)
        for j, column in enumerate(given.columns)
    ]
    for j, column in enumerate(columns):
        if column.lacking.all():
            raise DataError(f"{covariate_name(given.names, j, count)} is empty. Leave it out.")
    levels = (_middle(x.values) if x.levels is None else tuple(x.levels) for x in columns)
    coding = Coding(given.names, tuple(levels))
    return Covariates(coding, coding.design(columns, layout, strict))


def taken_from(
    coding: Coding, X: Any, covariates: Any, own: Sequence[Hashable]
) -> tuple[Any, Given]:
    """Return new rows without the covariates that are not among the fit's `own` columns."""
    by_text = {full_text(name): name for name in column_names(X)}
    if covariates is None:
        if coding.names is None or not by_text.keys() >= set(coding.names):
            which = "" if coding.names is None else f", or the columns {list(coding.names)}"
            raise DataError(f"The fit took out covariates, so new rows need covariates={which}.")
        covariates = {name: X[by_text[name]] for name in coding.names}
    X, given = separated(X, covariates)
    if coding.names is not None:
        present = {full_text(name): name for name in column_names(X) if name not in own}
        if surplus := [present[name] for name in coding.names if name in present]:
            X = without_columns(X, surplus)
        if given.names is not None and set(given.names) >= set(coding.names):
            places = map(given.names.index, coding.names)
            given = Given([given.columns[j] for j in places], coding.names)
        elif given.names is not None:
            raise DataError(
                f"The fit's covariates are {list(coding.names)}, not {list(given.names)}."
            )
    if len(given.columns) != len(coding.levels):
        raise DataError(
            f"The fit took out {len(coding.levels)} covariates, and there are "
            f"{len(given.columns)} for the new rows."
        )
    return X, given


def design_of(coding: Coding, given: Given, layout: Layout, strict: bool) -> Design:
    """Return the design of new rows. If `strict`, refuse those whose covariates are unknown."""
    columns = [
        _read(column, layout, coding.called(j), isinstance(coding.levels[j], tuple))
        for j, column in enumerate(given.columns)
    ]
    return coding.design(columns, layout, strict)
