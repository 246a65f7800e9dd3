"""The parameters of a scatter function, and the ranges that their annotations declare."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Annotated, Any

from ics._errors import ScatterError


@dataclass(frozen=True)
class Range:
    """The numbers above `low` and below `high`, or up to `high` if `closed`."""

    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    integer: bool = False

    def check(self, value: Any, what: str) -> None:
        """Refuse a value outside the range."""
        is_number = isinstance(value, Integral if self.integer else Real)
        if isinstance(value, bool) or not (
            is_number and (self.low < value < self.high or (self.closed and value == self.high))
        ):
            raise ScatterError(
                f"{what} must be {'an integer' if self.integer else 'a number'} in the range "
                f"({self.low:g}, {self.high:g}{']' if self.closed else ')'}, not {value!r}."
            )


Finite = Annotated[float, Range()]
Positive = Annotated[float, Range(0)]
Count = Annotated[int, Range(0, integer=True)]

REQUIRED = inspect.Parameter.empty


def keyword_parameters(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the named arguments after the data, with their defaults or `REQUIRED`."""
    _, *rest = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in rest if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}


def check_parameters(function: Callable[..., Any], values: Mapping[str, Any], name: str) -> None:
    """Refuse a missing value, or one outside the `Range` in its argument's annotation."""
    annotations = getattr(function, "__annotations__", {})
    for key, value in values.items():
        if value is REQUIRED:
            raise ScatterError(f"Scatter {name} needs a value: ics.scatter({name!r}, {key}=...).")
        for rule in getattr(annotations.get(key), "__metadata__", ()):
            if isinstance(rule, Range) and not (value is None and _optional(function, key)):
                rule.check(value, f"Parameter {key} of scatter {name}")


def _optional(function: Callable[..., Any], key: str) -> bool:
    return keyword_parameters(function)[key] is None


def suggest(word: str, known: Iterable[str]) -> str:
    """Say which of the `known` names are nearest to a mistaken one."""
    names = sorted(known)
    nearest = get_close_matches(word, names)
    hint = f"Did you mean {' or '.join(nearest)}? " if nearest else ""
    return f"{hint}Available: {', '.join(names) or 'none'}."
