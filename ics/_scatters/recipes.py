"""A scatter as plain values, from which another program can make it again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ics._errors import ScatterError
from ics._scatters.pairwise import Symmetrized, symmetrized
from ics._scatters.registry import is_registered, scatter
from ics._scatters.value import Scatter, as_call


def recipe(value: Scatter) -> dict[str, Any]:
    """Return the scatter's name and parameters, and whether they are enough to make it."""
    # A function that merely bears the name of a registered scatter must not turn into that.
    plain = {
        "name": value.name,
        "parameters": {key: _kept(x) for key, x in value.parameters.items()},
    }
    if isinstance(value._function, Symmetrized):
        return plain | {"base": recipe(value._function.inner)}
    return plain | {
        "registered": is_registered(value) and not any(map(callable, value.parameters.values()))
    }


def _kept(parameter: Any) -> Any:
    """A generator has moved on since the fit, so it stands for any seed. A function is its name."""
    if isinstance(parameter, np.random.Generator):
        return None
    return getattr(parameter, "__name__", str(parameter)) if callable(parameter) else parameter


def from_recipe(plain: Mapping[str, Any]) -> Scatter:
    """Return the scatter that `recipe` described, or raise `ScatterError`."""
    if "base" in plain:
        return symmetrized(from_recipe(plain["base"]), **plain["parameters"])
    if not plain["registered"]:
        raise ScatterError(f"Scatter {plain['name']} was not registered when it was fitted.")
    return scatter(plain["name"], **plain["parameters"])


def spelled(plain: Mapping[str, Any] | list[Mapping[str, Any]]) -> str:
    """Write one recipe or several as calls, with every parameter."""
    if isinstance(plain, list):
        return f"[{', '.join(map(spelled, plain))}]"
    return as_call(plain["name"], plain["parameters"])
