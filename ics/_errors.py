"""The errors and warnings that users see."""

import sys
import warnings
from collections.abc import Collection
from importlib.util import find_spec
from types import FrameType


class DataError(ValueError):
    """The data, or an option that says how to treat them, cannot be used."""


class ScatterError(ValueError):
    """A scatter is unknown, badly specified, or gave an unusable result."""


class RankWarning(UserWarning):
    """Some columns are constant or linear combinations of others."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped at its limit; the result is its last estimate."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that is outside this package."""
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


def require_extra(package: str, extra: str) -> None:
    """Say how to install an optional package, if it is missing."""
    if find_spec(package) is None:
        raise ModuleNotFoundError(
            f'This needs {package}. Install it with: pip install "ics-toolkit[{extra}]"',
            name=package,
        )
