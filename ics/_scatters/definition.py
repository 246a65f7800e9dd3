"""What a scatter is: a function, its parameters, and all that it declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ics._records import Record
from ics._scatters.parameters import REQUIRED, Parameters, as_call, keyword_parameters

# The declarations that are true or false.
PROPERTIES = (
    "affine",
    "independence",
    "consistent",
    "shape",
    "family",
    "ordered",
    "response",
    "weights",
    "location",
    "location_free",
    "gaps",
    "blocks",
    "gathers",
    "stacks",
)
THEORIES = ("covariance", "fourth_moments", "cumulants")
# Functions that pickles know by these names, and not by their modules.
LASTING: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Definition(Record):
    """See `Scatter`, which can also be called on a table."""

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=Parameters)
    affine: bool = False
    independence: bool = False
    consistent: bool = False
    shape: bool = False
    family: bool = False
    ordered: bool = False
    response: bool = False
    weights: bool = False
    location: bool = False
    location_free: bool = False
    gaps: bool = False
    blocks: bool = False
    gathers: bool = False
    stacks: bool = False
    theory: str | None = None
    check_size: Callable[..., None] | None = None

    def __post_init__(self) -> None:
        if type(self.parameters) is not Parameters:
            object.__setattr__(self, "parameters", Parameters(self.parameters))

    def __repr__(self) -> str:
        return as_call(self.name, self.parameters)

    def __str__(self) -> str:
        """Leave out the parameters that have their defaults."""
        if not self.parameters:
            return self.name
        defaults = keyword_parameters(self.function)
        changed = {
            key: value
            for key, value in self.parameters.items()
            if repr(value) != repr(defaults.get(key, REQUIRED))
        }
        return as_call(self.name, changed)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Definition)
            and same_call(self, other)
            and all(
                getattr(self, each.name) == getattr(other, each.name)
                for each in fields(self)
                if each.name != "parameters"
            )
        )

    def __hash__(self) -> int:
        return hash((self.name, *sorted(self.parameters)))

    def _stored(self) -> dict[str, Any]:
        stored = super()._stored() | {"parameters": dict(self.parameters)}
        for key in ("function", "check_size"):
            names = (name for name, function in LASTING.items() if function is stored[key])
            stored[key] = next(names, stored[key])
        return stored

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Self:
        for key in ("function", "check_size"):
            if isinstance(stored[key], str):
                stored[key] = LASTING[stored[key]]
        return cls(**stored)


def same_call(one: Definition, other: Definition) -> bool:
    """Whether two scatters call one function with the same parameters."""
    return (
        one.function == other.function
        and one.parameters.keys() == other.parameters.keys()
        and all(_same(value, other.parameters[key]) for key, value in one.parameters.items())
    )


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return _same(list(one.items()), list(other.items()))
    return one is other or np.array_equal(one, other)
