"""From the caller's covariates, as values or as names, to a `Design`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ics._covariates.design import Design
from ics._data.containers import Layout
from ics._data.row_values import cells_per_row, plain_values
from ics._errors import DataError, warn
from ics._linalg.dense import Array, Indices, Mask
from ics._records import Record
from ics._rows.dask_frames import is_lazy
from ics._rows.machine import usable_memory
from ics._words import full_text, one_line

# Slopes are dense, and their time grows with the square of their number.
_MOST_SLOPES = 1000


class Given(NamedTuple):
    """The caller's covariates one by one, and their names if they have any."""

    columns: list[Any]
    names: tuple[str, ...] | None


def _column_names(X: Any) -> list[Hashable]:
    """Return the names by which a container gives its columns, or xarray its other variables."""
    if hasattr(X, "coords"):
        return [*getattr(X, "data_vars", ()), *X.coords]
    kind = type(X)
    return list(X.column_names if hasattr(kind, "column_names") else getattr(X, "columns", ()))


def _without(X: Any, names: Sequence[Hashable]) -> Any:
    if hasattr(X, "coords"):
        return X.drop_vars([name for name in names if name in getattr(X, "data_vars", ())])
    if hasattr(type(X), "drop_columns"):
        return X.drop_columns(list(names))
    return X.drop(columns=list(names)) if hasattr(type(X), "iloc") else X.drop(list(names))


def separated(X: Any, covariates: Any) -> tuple[Any, Given]:
    """Return the table without the columns that `covariates` names, and the covariates."""
    if is_lazy(X):
        raise DataError(
            "Covariates need all rows at once, and this table is on Dask. Pass X.compute() if that "
            "fits in memory. Or fit a sample of the rows, and judge the others a part at a time."
        )
    known = _column_names(X)
    names = [covariates] if isinstance(covariates, str) else covariates
    if not _are_names(names, X, known):
        return X, _split(covariates)
    for name in names:
        if known.count(name) != 1:
            count = "several columns" if name in known else "no column"
            way_out = "Pass their values in place of names." if not known else "Check its spelling."
            raise DataError(f"The table has {count} {name!r} to take as a covariate. {way_out}")
    names = list(dict.fromkeys(names))
    return _without(X, names), Given([X[name] for name in names], tuple(map(full_text, names)))


def _are_names(given: Any, X: Any, known: list[Hashable]) -> bool:
    """Whether a list names columns. As long a one as the table may hold a label for each row."""
    if not (isinstance(given, list | tuple) or type(given).__name__ == "Index"):
        return False
    if not all(isinstance(each, str) or np.isscalar(each) for each in given):
        return False
    texts = all(isinstance(each, str) for each in given)
    if texts and set(given) <= set(known) and len(set(given)) == len(given):
        return True
    n = X.shape[0] if hasattr(X, "shape") and not hasattr(X, "coords") else None
    return len(given) != n and len(given) <= max(len(known), 3 * texts)


def _split(given: Any) -> Given:
    """Take covariates that are given as values apart."""
    if hasattr(given, "data_vars") or isinstance(given, Mapping):
        return Given([given[name] for name in given], tuple(map(full_text, given)))
    if hasattr(given, "dims") or not (names := _column_names(given)):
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


class _Read(NamedTuple):
    """A covariate's numbers, or else the places of its rows' labels among its `levels`."""

    values: Any
    lacking: Mask
    levels: list[str] | None


def _label(level: Any) -> str:
    """Write a level, so that 3, 3.0 and "3" are one."""
    is_number = isinstance(level, Real) and not isinstance(level, bool)
    return str(int(level)) if is_number and level % 1 == 0 else full_text(level)


def _read(column: Any, layout: Layout, name: str, as_labels: bool) -> _Read:
    import pandas as pd

    values, lacking, declared = cells_per_row(column, layout.rows, name)
    as_labels |= declared or values.dtype.kind in "bUST"
    if not as_labels and values.dtype.kind != "O":
        return _Read(*plain_values(values, lacking, False, name), None)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"{name} must hold a number or a label for each row.") from None
    lacking = lacking | (codes < 0)
    numbers, _ = plain_values(np.asarray(distinct), np.zeros(len(distinct), bool), False, name)
    if as_labels or numbers.dtype.kind != "f":
        levels, merged = np.unique(list(map(_label, distinct.tolist())), return_inverse=True)
        return _Read(np.append(merged, 0).astype(np.intp)[codes], lacking, levels.tolist())
    return _Read(np.append(numbers, np.nan)[codes], lacking, None)


@dataclass(frozen=True, eq=False)
class Coding(Record, kind="covariate_coding"):
    """How covariates become a `Design`, for the fitted rows and for new ones."""

    names: tuple[str, ...] | None
    # For each covariate: the levels of a category, or else a typical value of a number.
    levels: tuple[tuple[str, ...] | float, ...]

    def called(self, place: int) -> str:
        """Name a covariate at the start of a sentence."""
        return _called(self.names, place, len(self.levels))

    @property
    def absorbed(self) -> int | None:
        """The place of the category whose levels are the design's groups."""
        sizes = [len(each) if isinstance(each, tuple) else 0 for each in self.levels]
        return int(np.argmax(sizes)) if any(sizes) else None

    @property
    def owners(self) -> Indices:
        """The covariate from which each of the design's numbers comes."""
        counts = [len(each) if isinstance(each, tuple) else 1 for each in self.levels]
        return np.arange(len(counts)).repeat(
            [0 if j == self.absorbed else count for j, count in enumerate(counts)]
        )

    def _design(self, columns: list[_Read], layout: Layout, strict: bool) -> Design:
        n, owners = layout.rows.size, self.owners
        if len(owners) > _MOST_SLOPES or 32 * n * len(owners) > usable_memory():
            raise DataError(
                f"The covariates need {len(owners):,} slopes for {n:,} rows, which is too many. "
                "Only one category may have very many levels: join them into one, or leave one out."
            )
        groups, numbers = np.zeros(n, np.intp), np.zeros((n, len(owners)), order="F")
        unknown = np.zeros(n, dtype=bool)
        for j, (column, levels) in enumerate(zip(columns, self.levels, strict=True)):
            name, values, lacking = self.called(j), column.values, column.lacking
            if strict and lacking.any():
                raise DataError(
                    f"{name} is missing, first at {layout.locate(int(lacking.argmax()))}. Pass "
                    'nan_policy="omit" to leave out such rows.'
                )
            if isinstance(levels, tuple):
                places = {level: k for k, level in enumerate(levels)}
                codes = np.array([*(places.get(x, -1) for x in column.levels or ()), -1])[values]
                if (unseen := (codes < 0) & ~lacking).any():
                    level = one_line((column.levels or [])[values[row := int(unseen.argmax())]])
                    fault = f"{name} is '{level}' at {layout.locate(row)}, and the model has not "
                    refuse_or_omit(f"{fault}seen that level.", strict)
                lacking = lacking | (codes < 0)
                if j == self.absorbed:
                    groups = codes
                else:
                    numbers[np.arange(n), np.searchsorted(owners, j) + np.maximum(codes, 0)] = 1
            elif column.levels is not None:
                raise DataError(f"{name} held numbers in the fit, and now holds labels.")
            elif (infinite := np.isinf(values)).any():
                raise DataError(f"{name} is infinite at {layout.locate(int(infinite.argmax()))}.")
            else:
                numbers[:, np.searchsorted(owners, j)] = np.where(lacking, 0, values - levels)
            unknown |= lacking
        count = 1 if self.absorbed is None else len(self.levels[self.absorbed])  # type: ignore[arg-type]
        return Design(np.where(unknown, -1, groups), numbers, count)

    def taken_from(self, X: Any, covariates: Any, own: Sequence[Hashable]) -> tuple[Any, Given]:
        """Return new rows without the covariates that are not among the fit's `own` columns."""
        by_text = {full_text(name): name for name in _column_names(X)}
        if covariates is None:
            if self.names is None or not by_text.keys() >= set(self.names):
                which = "" if self.names is None else f", or the columns {list(self.names)}"
                raise DataError(
                    f"The fit took out covariates, so new rows need covariates={which}."
                )
            covariates = {name: X[by_text[name]] for name in self.names}
        X, given = separated(X, covariates)
        if self.names is not None:
            present = {full_text(name): name for name in _column_names(X) if name not in own}
            if surplus := [present[name] for name in self.names if name in present]:
                X = _without(X, surplus)
            if given.names is not None and set(given.names) >= set(self.names):
                places = map(given.names.index, self.names)
                given = Given([given.columns[j] for j in places], self.names)
            elif given.names is not None:
                raise DataError(
                    f"The fit's covariates are {list(self.names)}, not {list(given.names)}."
                )
        if len(given.columns) != len(self.levels):
            raise DataError(
                f"The fit took out {len(self.levels)} covariates, and there are "
                f"{len(given.columns)} for the new rows."
            )
        return X, given

    def design(self, given: Given, layout: Layout, strict: bool) -> Design:
        """Return the design of new rows. If `strict`, refuse those whose covariates are unknown."""
        columns = [
            _read(column, layout, self.called(j), isinstance(self.levels[j], tuple))
            for j, column in enumerate(given.columns)
        ]
        return self._design(columns, layout, strict)


def refuse_or_omit(fault: str, strict: bool) -> None:
    """Say why nothing can be predicted for some new rows."""
    if strict:
        raise DataError(f'{fault} Fit it again, or pass nan_policy="omit" to leave out such rows.')
    warn(f"{fault} Such rows are left out.", UserWarning)


def _called(names: tuple[str, ...] | None, place: int, count: int) -> str:
    if names is not None:
        return f"Covariate '{one_line(names[place])}'"
    return "The covariate" if count == 1 else f"Covariate {place} (counting from 0)"


def _middle(values: Array) -> float:
    """Return a value within a number's range, about which it keeps its digits."""
    finite = values[np.isfinite(values)]
    some = np.sort(finite[:: len(finite) // 1000 + 1])
    return float(some[len(some) // 2]) if len(some) else 0.0


class Covariates(NamedTuple):
    """The design of some rows, and how it was made."""

    coding: Coding
    design: Design

    def taken(self, places: Indices | Mask) -> "Covariates":
        """Return those of these rows."""
        return Covariates(self.coding, self.design[places])


def coded(given: Given, layout: Layout, strict: bool) -> Covariates:
    """Return the covariates of the rows to fit. If `strict`, refuse missing ones."""
    if not (count := len(given.columns)):
        raise DataError("covariates names nothing. Leave it out, or pass at least one.")
    columns = [
        _read(column, layout, _called(given.names, j, count), False)
        for j, column in enumerate(given.columns)
    ]
    levels = (_middle(x.values) if x.levels is None else tuple(x.levels) for x in columns)
    coding = Coding(given.names, tuple(levels))
    return Covariates(coding, coding._design(columns, layout, strict))
