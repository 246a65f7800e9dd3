"""The parameters of a scatter function, and the ranges that their annotations declare."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from numbers import Integral, Real
from types import NoneType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from ics._errors import DataError, ScatterError
from ics._rows.simulation import Seed, as_seed

# Their arguments have meanings of their own: NumPy's `y` is more columns, and ICSpyLab's `location`
# is a switch. They are listed by name, since a user's own package is installed just as they are.
_LIBRARIES = (
    *("numpy", "scipy", "statsmodels", "sklearn", "pandas", "polars", "xarray", "dask"),
    *("cupy", "jax", "torch", "tensorflow", "mne", "nilearn", "pyriemann", "pingouin", "icspylab"),
)


@dataclass(frozen=True)
class Range:
    """The values that a scatter's parameter may have: ``q: Annotated[float, ics.Range(0, 1)]``.

    It allows the numbers from `low` to `high`, or with `integer` only the whole ones. `ends` is
    written as for an interval: "[)" includes `low` but not `high`. The strings in `words` are
    allowed too, and with `several` so is a list of values.

    See Also
    --------
    ics.register_scatter : Reads these from a function's annotations.
    """

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"
    integer: bool = False
    words: tuple[str, ...] = ()
    several: bool = False

    def check(self, value: Any, what: str) -> None:
        """Refuse a value outside the range."""
        listed = self.several and isinstance(value, list | tuple | range | np.ndarray)
        values = np.atleast_1d(np.asarray(value, dtype=object)).tolist() if listed else [value]
        if not (values and all(map(self._holds, values))):
            others = [*map(repr, self.words), *(["a list of such"] if self.several else [])]
            raise ScatterError(
                f"{what} must be {'an integer' if self.integer else 'a number'} in the range "
                f"{self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"
                f"{''.join(f' or {other}' for other in others)}, not {value!r}."
            )

    def _holds(self, value: Any) -> bool:
        if isinstance(value, str | bool):
            return value in self.words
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

Quantile = Annotated[float, Range(0, 1)]
REQUIRED = inspect.Parameter.empty


class Parameters(dict[str, Any]):
    """Values that cannot be changed. An array or a list is copied on the way in, and out."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        super().__init__({key: _copied(value) for key, value in (values or {}).items()})

    def __getitem__(self, key: str) -> Any:
        return _copied(super().__getitem__(key))

    def __iter__(self) -> Iterator[str]:
        # With this, `dict` and `**` go through __getitem__.
        return super().__iter__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def items(self) -> Any:
        return dict(self).items()

    def values(self) -> Any:
        return dict(self).values()

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError(
            "A scatter's parameters cannot be changed. Make another scatter: "
            "ics.scatter(this_one, name=value)."
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def _copied(value: Any) -> Any:
    if type(value) in (list, tuple, set):
        return type(value)(map(_copied, value))
    if type(value) is dict:
        return {key: _copied(each) for key, each in value.items()}
    # An array without axes becomes the number that it holds.
    return value.copy()[()] if isinstance(value, np.ndarray) else value


def as_call(name: str, parameters: Mapping[str, Any]) -> str:
    """Write a scatter as "t(df=4)". A long array is known by its shape."""
    arguments = ", ".join(f"{key}={_shown(value)}" for key, value in parameters.items())
    return f"{name}({arguments})" if arguments else name


def _shown(value: Any) -> str:
    return (
        f"<array of shape {value.shape}>"
        if isinstance(value, np.ndarray) and value.size > 20
        else repr(value)
    )


def _keywords(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        rest = list(inspect.signature(function).parameters.values())[1:]
    except ValueError:
        # Some compiled functions do not tell.
        return []
    return [p for p in rest if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)]


def keyword_parameters(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the named arguments after the data, with their defaults or `REQUIRED`."""
    return {p.name: p.default for p in _keywords(function)}


def check_parameters(function: Callable[..., Any], values: Mapping[str, Any], name: str) -> None:
    """Refuse a missing value, or one outside the `Range` in its argument's annotation."""
    annotations = {p.name: p.annotation for p in _keywords(function)}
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


def seed_of(rng: Seed) -> int:
    """Return the seed for a scatter's `rng`."""
    try:
        return as_seed(rng)
    except DataError as error:
        raise ScatterError(str(error)) from None


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a scatter's `rng`."""
    return np.random.default_rng(seed_of(rng))


def suggest(word: str, known: Iterable[str]) -> str:
    """Say which of the `known` names are nearest to a mistaken one."""
    names = sorted(known)
    nearest = get_close_matches(word, names)
    hint = f"Did you mean {' or '.join(nearest)}? " if nearest else ""
    return f"{hint}Available: {', '.join(names) or 'none'}."


def is_from_library(function: Callable[..., Any]) -> bool:
    """Whether a function was written with no thought of this package's options."""
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__module__", "")).partition(".")[0] in _LIBRARIES
