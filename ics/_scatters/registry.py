"""Scatters by name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from ics._errors import ScatterError, warn
from ics._scatters.parameters import check_parameters, keyword_parameters, suggest
from ics._scatters.value import Scatter

ScatterLike = str | Scatter | Callable[..., Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_PROPERTIES = ("affine", "independence", "consistent", "shape", "family")
_registered: dict[str, Scatter] = {}


def register_scatter(
    name: str,
    *,
    affine: bool = False,
    independence: bool = False,
    consistent: bool = False,
    shape: bool = False,
    family: bool = False,
    replace: bool = False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers a scatter function under `name`.

    The function takes an n x p array, which is its own to change, and returns a p x p matrix, an
    `Estimate`, or a K x p x p family. Its keyword arguments become the scatter's parameters.
    A `Scatter` may be registered too, and keeps the properties that it has.

    Parameters
    ----------
    name : str
        Letter case is ignored.
    affine : bool
        It is affine equivariant, so it may be given whitened rows.
    independence : bool
        It is diagonal whenever the columns are independent.
    consistent : bool
        It estimates the covariance at the normal law.
    shape : bool
        It is defined only up to a factor. An affine shape is scaled so that the rows' median
        squared distance is the median of χ²_p.
    family : bool
        It returns several matrices.
    replace : bool
        Allow a name that is taken.
    """
    if not isinstance(name, str) or not name:
        raise ScatterError('register_scatter needs a name: @ics.register_scatter("name").')
    flags = (affine, independence, consistent, shape, family)
    declared = {key: True for key, flag in zip(_PROPERTIES, flags, strict=True) if flag}

    def register(function: Function) -> Function:
        if name.lower() in _registered and not replace:
            raise ScatterError(f"The scatter name {name!r} is taken. Pass replace=True to take it.")
        _store(name.lower(), function, declared)
        return function

    return register


def _store(name: str, function: Callable[..., Any], declared: dict[str, Any]) -> None:
    if not isinstance(function, Scatter):
        function = Scatter(name, function, keyword_parameters(function))
    _registered[name] = replace(function, name=name, **declared)


def scatter(name: ScatterLike, /, **parameters: Any) -> Scatter:
    """Return the scatter `name` with the given parameters.

    Examples
    --------
    >>> import ics
    >>> ics.scatter("covw", alpha=0.5)
    covw(alpha=0.5, factor=1.0)
    >>> ics.scatter("cov")([1, 2, 3, 6]).location
    array([3.])
    """
    found = _find(name)
    if parameters:
        known = found.parameters
        if not known and not isinstance(name, str | Scatter):
            known = keyword_parameters(name)
        for key in parameters:
            if key not in known:
                raise ScatterError(
                    f"Scatter {found.name} has no parameter {key!r}. {suggest(key, known)}"
                )
        found = replace(found, parameters={**known, **parameters})
    check_parameters(found._function, found.parameters, found.name)
    return found


def _find(name: ScatterLike) -> Scatter:
    if isinstance(name, Scatter):
        return name
    if callable(name):
        registered = (s for s in reversed(_registered.values()) if s._function is name)
        return next(registered, None) or Scatter(getattr(name, "__name__", repr(name)), name)
    if not isinstance(name, str):
        raise ScatterError(
            f"A scatter is a name, an ics.scatter(...) value or a callable, not {type(name)}."
        )
    key = name.lower()
    if key not in _registered:
        plug_ins = _plug_ins()
        if key not in plug_ins:
            raise ScatterError(f"Unknown scatter {name!r}. {suggest(key, _registered | plug_ins)}")
        _load(key, plug_ins[key])
    return _registered[key]


def is_registered(value: Scatter) -> bool:
    """Whether the scatter's name would find its function."""
    return value.name in _registered and _registered[value.name]._function == value._function


def _plug_ins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group="ics.scatters")}


def _load(name: str, entry: Any) -> None:
    try:
        target = entry.load()
        # Importing a plug-in may have run its own register_scatter.
        if name not in _registered:
            _store(name, target, {})
    except Exception as error:
        raise ScatterError(
            f"The plug-in scatter {name!r} ({entry.value}) failed to load: {error!r}. "
            "Repair or uninstall its package."
        ) from error


class _Catalogue(dict[str, Scatter]):
    """Scatters by name, printed as a table."""

    def __repr__(self) -> str:
        width = max(len(repr(value)) for value in self.values())
        return "\n".join(
            f"{value!r:{width}}  {', '.join(p for p in _PROPERTIES if getattr(value, p))}".rstrip()
            for value in self.values()
        )


def available_scatters() -> dict[str, Scatter]:
    """Return every scatter by name, with its default parameters and its properties.

    A plug-in that fails to load is left out, with a warning.

    Examples
    --------
    >>> import ics
    >>> ics.available_scatters()["cov4"].independence
    True
    """
    for name, entry in _plug_ins().items():
        if name not in _registered:
            try:
                _load(name, entry)
            except ScatterError as error:
                warn(str(error), UserWarning)
    return _Catalogue(sorted(_registered.items()))
