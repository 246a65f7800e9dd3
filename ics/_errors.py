"""The errors and warnings that users see, and the checks of plain options."""

import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from numbers import Integral
from types import FrameType

import numpy as np


class DataError(ValueError):
    """The data, or an option that says how to treat them, cannot be used."""


class ScatterError(ValueError):
    """A scatter is unknown, badly specified, or gave an unusable result."""


class RankWarning(UserWarning):
    """Some columns are constant or combinations of others, or there are too few rows for them."""


class ShrinkageWarning(UserWarning):
    """A robust scatter does not exist on these tied data, so it was shrunk to get an answer."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped at its limit; the result is its last estimate."""


# The warnings that this thread is collecting, innermost first, with their categories.
_collectors: ContextVar[tuple[tuple[tuple[type[Warning], ...], list[Warning]], ...]] = ContextVar(
    "collectors", default=()
)


@contextmanager
def collecting(*categories: type[Warning]) -> Iterator[list[Warning]]:
    """Yield a list that takes this package's warnings of these categories, in place of the user.

    `warnings.catch_warnings` would change the whole process, and so take other threads' too.
    """
    caught: list[Warning] = []
    token = _collectors.set(((categories, caught), *_collectors.get()))
    try:
        yield caught
    finally:
        _collectors.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that is outside this package."""
    for categories, caught in _collectors.get():
        if issubclass(category, categories):
            caught.append(category(message))
            return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "ics":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is none of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_switch(name: str, value: object, others: str = "") -> bool:
    """Return an option that must be True or False, or refuse it."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False{others}, not {value!r}.")
    return bool(value)


def check_integer(
    name: str, value: object, low: int, high: int | None = None, advice: str = ""
) -> int:
    """Return an option that must be an integer from `low` to `high`, or refuse it."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    bounds = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise DataError(f"{name} must be an integer {bounds}, not {value!r}.{advice}")


def require_extra(package: str, extra: str) -> None:
    """Say how to install an optional package, if it is missing."""
    if find_spec(package) is None:
        raise ModuleNotFoundError(
            f'This needs {package}. Install it with: pip install "ics-toolkit[{extra}]"',
            name=package,
        )
