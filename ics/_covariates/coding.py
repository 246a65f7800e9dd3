"""How the covariates' levels and numbers become a `Design`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ics._covariates.design import Design
from ics._data.containers import Layout
from ics._errors import DataError, warn
from ics._linalg.dense import Indices, Mask
from ics._records import Record
from ics._rows.machine import usable_memory
from ics._words import one_line

# Slopes are dense, and their time grows with the square of their number.
_MOST_SLOPES = 1000


class Values(NamedTuple):
    """A covariate's numbers, or else the places of its rows' labels among its `levels`."""

    values: Any
    lacking: Mask
    levels: list[str] | None


@dataclass(frozen=True, eq=False)
class Coding(Record, kind="covariate_coding"):
    """How covariates become a `Design`, for the fitted rows and for new ones."""

    names: tuple[str, ...] | None
    # For each covariate: the levels of a category, or else a typical value of a number.
    levels: tuple[tuple[str, ...] | float, ...]

    def called(self, place: int) -> str:
        """Name a covariate at the start of a sentence."""
        return covariate_name(self.names, place, len(self.levels))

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

    def design(self, columns: list[Values], layout: Layout, strict: bool) -> Design:
        """Return the rows' design. If `strict`, refuse those whose covariates are unknown."""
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


def refuse_or_omit(fault: str, strict: bool) -> None:
    """Say why nothing can be predicted for some new rows."""
    if strict:
        raise DataError(f'{fault} Fit it again, or pass nan_policy="omit" to leave out such rows.')
    warn(f"{fault} Such rows are left out.", UserWarning)


def covariate_name(names: tuple[str, ...] | None, place: int, count: int) -> str:
    """Name one of `count` covariates at the start of a sentence."""
    if names is not None:
        return f"Covariate '{one_line(names[place])}'"
    return "The covariate" if count == 1 else f"Covariate {place} (counting from 0)"


class Covariates(NamedTuple):
    """The design of some rows, and how it was made."""

    coding: Coding
    design: Design

    def taken(self, places: Indices | Mask) -> "Covariates":
        """Return those of these rows."""
        return Covariates(self.coding, self.design[places])
