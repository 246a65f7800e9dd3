"""A scatter as plain values, from which another program can make it again."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from ics._errors import ScatterError
from ics._scatters.pairwise import Symmetrized, symmetrized
from ics._scatters.parameters import as_call
from ics._scatters.registry import BUILT_IN, TAKEN, is_registered, scatter, users_own
from ics._scatters.scatter import PROPERTIES, Scatter


def recipe(value: Scatter) -> dict[str, Any]:
    """Return the scatter's name and parameters, and where its function is to be found."""
    parameters = dict(value.parameters)
    plain = {"name": value.name, "parameters": {key: _kept(x) for key, x in parameters.items()}}
    if isinstance(value.function, Symmetrized):
        return plain | {"base": recipe(value.function.inner)}
    # A function that merely bears the name of a known scatter must not turn into that.
    if value.name in BUILT_IN and BUILT_IN[value.name].function is value.function:
        return plain | {"built_in": True}
    return plain | {
        "registered": is_registered(value) and all(map(_is_plain, parameters.values())),
        "declared": _declared(value),
    }


def is_built_in(value: Scatter) -> bool:
    """Whether it runs only this package's code, and so is the same from one call to the next.

    A user's function may read a variable that changes.
    """
    if isinstance(value.function, Symmetrized):
        return is_built_in(value.function.inner)
    return any(value.function is each.function for each in BUILT_IN.values())


def _declared(value: Scatter) -> list[str]:
    return [key for key in PROPERTIES if getattr(value, key)]


def _is_plain(value: Any) -> bool:
    """Whether a file gives the parameter back as it was."""
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    kinds = Number, str, bytes, range, np.ndarray, np.generic, np.random.Generator
    return value is None or isinstance(value, kinds)


def _kept(parameter: Any) -> Any:
    """A generator has moved on since the fit, so it stands for any seed. A function is its name."""
    if isinstance(parameter, np.random.Generator):
        return None
    if isinstance(parameter, range):
        return list(parameter)
    return parameter if _is_plain(parameter) else getattr(parameter, "__name__", str(parameter))


def from_recipe(plain: Mapping[str, Any]) -> Scatter:
    """Return the scatter that `recipe` described, or raise `ScatterError`."""
    name, parameters = plain["name"], plain["parameters"]
    if "base" in plain:
        return symmetrized(from_recipe(plain["base"]), **parameters)
    if plain.get("built_in") and name in BUILT_IN:
        return scatter(BUILT_IN[name], **parameters)
    # The first format did not tell built-in scatters from others, or keep their declarations.
    first_format = "declared" not in plain
    found = users_own(name) or (BUILT_IN[name] if first_format and name in TAKEN else None)
    if found is not None and plain.get("registered"):
        found = scatter(found, **parameters)
        if first_format or _declared(found) == plain["declared"]:
            return found
    raise ScatterError(f"Scatter {name} is not registered as it was for the fit.")


def spelled(plain: Mapping[str, Any] | list[Mapping[str, Any]]) -> str:
    """Write one recipe or several as calls, with every parameter but a shrinkage of "auto"."""
    if isinstance(plain, list):
        return f"[{', '.join(map(spelled, plain))}]"
    shown = {k: x for k, x in plain["parameters"].items() if (k, str(x)) != ("shrinkage", "auto")}
    return as_call(plain["name"], shown)
