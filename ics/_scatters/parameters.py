"""The parameters of a scatter function, and the ranges that their annotations declare."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from types import NoneType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from ics._errors import DataError, ScatterError
from ics._numerics.simulation import Seed, as_seed


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`; a square bracket in `ends` includes that end."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"
    integer: bool = False

    def check(self, value: Any, what: str) -> None:
        """Refuse a value outside the range."""
        if isinstance(value, bool) or not self._holds(value):
            raise ScatterError(
                f"{what} must be {'an integer' if self.integer else 'a number'} in the range "
                f"{self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}, not {value!r}."
            )

    def _holds(self, value: Any) -> bool:
        if not isinstance(value, Integral if self.integer else Real):
            return False
        number = float(value)
        included = (number == self.low and "[" in self.ends) or (
            number == self.high and "]" in self.ends
        )
        return included or self.low < number < self.high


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
        annotation = annotations.get(key)
        options = get_args(annotation) if get_origin(annotation) is Union else (annotation,)
        what = f"Parameter {key} of scatter {name}"
        if annotation is bool and not isinstance(value, bool | np.bool_):
            raise ScatterError(f"{what} must be True or False, not {value!r}.")
        if value is not None or NoneType not in options:
            for rule in getattr(options[0], "__metadata__", ()):
                if isinstance(rule, Range):
                    rule.check(value, what)


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a scatter's `rng`."""
    try:
        return np.random.default_rng(as_seed(rng))
    except DataError as error:
        raise ScatterError(str(error)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Say which of the `known` names are nearest to a mistaken one."""
    names = sorted(known)
    nearest = get_close_matches(word, names)
    hint = f"Did you mean {' or '.join(nearest)}? " if nearest else ""
    return f"{hint}Available: {', '.join(names) or 'none'}."
