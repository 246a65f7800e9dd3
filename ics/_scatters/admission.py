"""The door for a table and the scatters that will be computed on it: each must suit the others."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ics._data.containers import Dims, Layout
from ics._data.filling import DONORS, Draws, filled
from ics._data.labels import Grid, Names
from ics._data.rank import Room, WhiteSample, check_rank, whiten_sample
from ics._data.row_values import NO_EXTRAS, Extras, attach
from ics._data.sample import Sample
from ics._data.table import check_table
from ics._errors import ScatterError, warn
from ics._scatters.definition import Definition
from ics._scatters.foreign import is_from_library
from ics._scatters.parameters import REQUIRED, keyword_parameters

_LACKS = {
    "weights": 'takes no weights. Repeat the rows instead, or use a scatter such as "t"',
    "location": 'takes no fixed location. Leave location out, or use a scatter such as "t"',
}


def honours(scatter: Definition, option: str) -> bool:
    """Whether the scatter's function is given `weights`, `y` or `location`, where there is one.

    Beside those that declare it, a function of an array does if it has a keyword of that name,
    which the caller has not set as a parameter. A library's function must also require it.
    """
    if getattr(scatter, "response" if option == "y" else option):
        return True
    if scatter.blocks or scatter.parameters.get(option) is not None:
        return False
    keywords = keyword_parameters(scatter.function)
    return option in keywords and (
        keywords[option] is REQUIRED or not is_from_library(scatter.function)
    )


def check_size(scatter: Definition, n: int, p: int) -> None:
    """Let the scatter refuse a table of this size."""
    if scatter.check_size is not None:
        scatter.check_size(n, p, **scatter.parameters)


def _check_sizes(scatters: Sequence[Definition], n: int, p: int) -> None:
    # A table too short for its width is refused for that, by the whitening.
    if n > p + 1:
        for scatter in scatters:
            check_size(scatter, n, p)


def _needs_response(scatter: Definition) -> bool:
    if scatter.blocks or scatter.parameters:
        return scatter.response
    return scatter.response or keyword_parameters(scatter.function).get("y") is REQUIRED


def _check_options(scatters: Sequence[Definition], given: list[str]) -> None:
    """Refuse an option that a scatter would ignore, or the lack of one that it needs."""
    for scatter in scatters:
        if "y" not in given and _needs_response(scatter):
            raise ScatterError(
                f"Scatter {scatter} needs a response: pass y=, with one value for each row."
            )
        for option in given:
            free = option == "y" or (option == "location" and scatter.location_free)
            if not (free or honours(scatter, option)):
                # Repeating the rows of a series would change its lags.
                in_time = option == "weights" and scatter.ordered
                lacks = "takes no weights. Leave them out" if in_time else _LACKS[option]
                raise ScatterError(f"Scatter {scatter} {lacks}.")
    if "y" in given and not any(honours(scatter, "y") for scatter in scatters):
        raise ScatterError(
            f"The response y would be ignored by {' and '.join(map(str, scatters))}. "
            'Leave it out, or use a scatter that takes one, such as "sir".'
        )


def _warn_unless_in_order(layout: Layout) -> None:
    """Warn if the rows' labels are times that neither rise nor fall throughout."""
    if not isinstance(layout.rows, Names | Grid) or not layout.rows.labelled:
        return
    index = layout.rows.index()
    is_number = index.dtype.kind in "iuf" and str(index.name).lower() in ("t", "time", "times")
    if not (is_number or index.inferred_type.startswith(("date", "time", "period"))):
        return
    known = np.flatnonzero(index.notna())
    if not (index[known].is_monotonic_increasing or index[known].is_monotonic_decreasing):
        row = known[1 + np.argmax(index[known[1:]] < index[known[:-1]])]
        warn(
            f"The times are not in order: {layout.locate(int(row))} is earlier than the one "
            "before. Lags go by the rows' places, so sort the table by time first.",
            UserWarning,
        )


def admit(
    X: Any,
    dim: Dims,
    nan_policy: str,
    most_columns: int | None,
    scatters: Sequence[Definition],
    gatherer: str | None = None,
    extras: Extras = NO_EXTRAS,
    whitened_next: bool = False,
    admit_job: Callable[[int, int], None] = lambda n, p: None,
    draws: Draws = DONORS,
) -> Sample:
    """Check the caller's table, once the `scatters` have accepted its size and the options.

    Under "fill", its gaps are then filled by these `draws`.
    """
    _check_options(scatters, given := extras.given())

    def admit_size(n: int, p: int) -> None:
        admit_job(n, p)
        _check_sizes(scatters, n, min(p, most_columns or p))

    gatherers = (f"Scatter {s.name}" for s in scatters if s.gathers or not s.blocks)
    sample = check_table(
        X,
        dim,
        nan_policy,
        gatherer or next(gatherers, None),
        admit_size,
        whitened_next and not given,
    )
    sample = attach(sample, extras) if given else sample
    for scatter in scatters:
        if scatter.ordered and not scatter.gaps and sample.rows.n < sample.rows.length:
            raise ScatterError(
                f"Scatter {scatter} depends on the rows' order, and does not declare gaps=True, "
                "so no row may be left out. Fill in the missing values."
            )
    if in_time := [scatter.gaps for scatter in scatters if scatter.ordered]:
        _warn_unless_in_order(sample.layout)
    return filled(sample, Draws("breaks") if in_time and all(in_time) else draws)


def prepare(
    X: Any,
    dim: Dims,
    nan_policy: str,
    rank: float | str,
    scatters: Sequence[Definition] = (),
    gatherer: str | None = None,
    extras: Extras = NO_EXTRAS,
    room: Room | None = None,
    admit_job: Callable[[int, int], None] = lambda n, p: None,
    draws: Draws = DONORS,
) -> WhiteSample:
    """Check the caller's table and whiten it.

    `gatherer` names a method that will need all the rows in memory, whatever the scatters.
    ``admit_job(n, p)`` may refuse the table's size.
    """
    asked = check_rank(rank)
    # How many directions a share keeps is known only once the table is whitened.
    most = None if asked is None else math.ceil(asked)
    sample = admit(X, dim, nan_policy, most, scatters, gatherer, extras, True, admit_job, draws)
    white = whiten_sample(sample, asked, room)
    if asked is not None and asked < 1:
        _check_sizes(scatters, white.rows.n, white.rank)
    return white
