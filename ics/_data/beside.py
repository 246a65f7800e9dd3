"""Columns that are given beside a table, such as covariates: as values, or as names of its own."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ics._errors import DataError
from ics._words import full_text


class Given(NamedTuple):
    """The caller's columns one by one, and their names if they have any."""

    columns: list[Any]
    names: tuple[str, ...] | None


def column_names(X: Any) -> list[Hashable]:
    """Return the names by which a container gives its columns, or xarray its other variables."""
    if hasattr(X, "coords"):
        return [*getattr(X, "data_vars", ()), *X.coords]
    kind = type(X)
    return list(X.column_names if hasattr(kind, "column_names") else getattr(X, "columns", ()))


def without_columns(X: Any, names: Sequence[Hashable]) -> Any:
    if hasattr(X, "coords"):
        return X.drop_vars([name for name in names if name in getattr(X, "data_vars", ())])
    if hasattr(type(X), "drop_columns"):
        return X.drop_columns(list(names))
    return X.drop(columns=list(names)) if hasattr(type(X), "iloc") else X.drop(list(names))


def columns_apart(X: Any, given: Any, role: str) -> tuple[Any, Given]:
    """Return the table without the columns that are `given` by name, and those given."""
    known = column_names(X)
    names = [given] if isinstance(given, str) else given
    if not _are_names(names, X, known):
        return X, _split(given)
    for name in names:
        if known.count(name) != 1:
            count = "several columns" if name in known else "no column"
            way_out = "Pass their values in place of names." if not known else "Check its spelling."
            raise DataError(f"The table has {count} {name!r} to take as a {role}. {way_out}")
    names = list(dict.fromkeys(names))
    return without_columns(X, names), Given(
        [X[name] for name in names], tuple(map(full_text, names))
    )


def _are_names(given: Any, X: Any, known: list[Hashable]) -> bool:
    """Whether a list names columns. As long a one as the table may hold a label for each row."""
    if not (isinstance(given, list | tuple) or type(given).__name__ == "Index"):
        return False
    if not all(map(np.isscalar, given)):
        return False
    texts = all(isinstance(each, str) for each in given)
    if texts and set(given) <= set(known) and len(set(given)) == len(given):
        return True
    n = X.shape[0] if hasattr(X, "shape") and not hasattr(X, "coords") else None
    return len(given) != n and len(given) <= max(len(known), 3 * texts)


def _split(given: Any) -> Given:
    """Take columns that are given as values apart."""
    if hasattr(given, "data_vars") or isinstance(given, Mapping):
        return Given([given[name] for name in given], tuple(map(full_text, given)))
    if hasattr(given, "dims") or not (names := column_names(given)):
        if isinstance(given, list | tuple) and not any(map(np.ndim, given[:1])):
            return Given([given], None)
        if isinstance(given, list | tuple):
            # Rows of labels beside numbers must keep their numbers.
            given = np.array(given, dtype=object)
        if np.ndim(given) == 2 and not hasattr(given, "dims"):
            return Given(list(given.T), None)
        name = getattr(given, "name", None)
        return Given([given], (name,) if isinstance(name, str) and name else None)
    if hasattr(given, "iloc"):
        columns = [given.iloc[:, j] for j in range(len(names))]
    else:
        columns = [given[name] for name in names]
    named = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return Given(columns, tuple(map(str, names)) if named else None)
