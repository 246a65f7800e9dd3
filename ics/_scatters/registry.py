"""Scatters by name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from ics._errors import ScatterError, warn
from ics._scatters.foreign import as_function
from ics._scatters.parameters import REQUIRED, check_parameters, keyword_parameters, suggest
from ics._scatters.scatter import LASTING, PROPERTIES, THEORIES, Scatter


class Estimator(Protocol):
    """A covariance estimator in the manner of scikit-learn."""

    def fit(self, X: Any, /) -> Any: ...


ScatterLike = str | Scatter | Callable[..., Any] | Estimator
Function = TypeVar("Function", bound=Callable[..., Any])

# The first release's names are taken. A later one yields to a user's or a plug-in's scatter.
TAKEN = frozenset(
    ("cov", "cov4", "covaxis", "covw", "scov", "ucov", "t", "huber", "tyler", "mcd", "s", "mm")
) | {"tcov", "duembgen", "symmetrized_huber", "lcov", "jade", "kjade"}
# The declaration that lets a function take each option.
_OPTIONS = {"weights": "weights", "y": "response", "location": "location", "coords": "coords"}
_SHOWN = [name for name in PROPERTIES if name not in ("gaps", "blocks", "gathers", "stacks")]

BUILT_IN: dict[str, Scatter] = {}
_registered: dict[str, Scatter] = {}


def register_scatter(
    name: str,
    *,
    affine: bool = False,
    independence: bool = False,
    consistent: bool = False,
    shape: bool = False,
    family: bool = False,
    theory: str | None = None,
    ordered: bool = False,
    response: bool = False,
    coords: bool = False,
    weights: bool = False,
    location: bool = False,
    location_free: bool = False,
    gaps: bool = False,
    blocks: bool = False,
    gathers: bool = False,
    stacks: bool = False,
    check_size: Callable[..., None] | None = None,
    replace: bool = False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers a scatter function under `name`.

    The function takes an n x p array, which is its own to change, and returns a p x p matrix, an
    `Estimate`, or a K x p x p family. Its keyword arguments become the scatter's parameters. If it
    has the keyword `weights`, `y`, `coords` or `location`, it is given that option of `ics.fit`.
    A `Scatter` may be registered too, and keeps the properties that it has. So may a covariance
    estimator of scikit-learn.

    Parameters
    ----------
    name : str
        Letter case is ignored.
    affine : bool
        It follows any linear change of the columns: S(XAᵀ + b) = A S(X) Aᵀ. It is then given
        whitened rows, on which it is more accurate.
    independence : bool
        It is diagonal whenever the columns are independent.
    consistent : bool
        On normal data it estimates the covariance itself, and not a multiple of it.
    shape : bool
        It is defined only up to a factor. An affine shape is scaled so that the rows' median
        squared distance is the median of χ²_p.
    family : bool
        It returns several matrices.
    theory : {"covariance", "fourth_moments", "cumulants"}, optional
        It is `cov`, it is `cov4`, or it separates sources as `jade` does. Standard errors and tests
        then use the formulas that are known for those.
    ordered : bool
        It depends on the rows' order. The bootstrap then keeps runs of rows together, and methods
        that simulate independent rows refuse it.
    response : bool
        It needs the response `y`.
    coords : bool
        It needs the rows' places, as an array of n x d. Latitude and longitude come as three
        axes, in km from the earth's centre. The bootstrap then draws regions, and methods that
        simulate independent rows refuse it.
    weights, location : bool
        It honours row weights, or a fixed location.
    location_free : bool
        It depends only on differences between rows, so a fixed location does not change it.
    gaps : bool
        It allows for rows that were left out of a series. An array has NaN in their place.
    blocks : bool
        It takes `ics.Blocks` in place of an array, and so runs over threads and on Dask arrays.
    gathers : bool
        It takes blocks, but needs all rows in memory.
    stacks : bool
        It takes blocks, and needs only their `weighted_sums`, `mapped`, `total` and `p`. In a
        simulation these may then hold many tables along a first axis, which is much faster.
    check_size : callable, optional
        ``check_size(n, p, **parameters)`` may refuse a job before any row is read.
    replace : bool
        Allow a name that is taken.

    See Also
    --------
    ics.weighted_scatter, ics.m_scatter : Make a scatter from a weight function alone.
    ics.testing.check_scatter : Check what you declared.
    """
    given = locals()
    if not isinstance(name, str) or not name:
        raise ScatterError('register_scatter needs a name: @ics.register_scatter("name").')
    if theory is not None and theory not in THEORIES:
        raise ScatterError(f"Unknown theory {theory!r}. {suggest(str(theory), THEORIES)}")
    if not (check_size is None or callable(check_size)):
        raise ScatterError(f"check_size must be a function of n and p, not {check_size!r}.")
    declared: dict[str, Any] = {key: True for key in PROPERTIES if given[key]}
    declared |= {key: given[key] for key in ("theory", "check_size") if given[key] is not None}
    key = name.lower()

    def register(function: Function) -> Function:
        if (key in _registered or key in TAKEN) and not replace:
            raise ScatterError(f"The scatter name {name!r} is taken. Pass replace=True to take it.")
        _registered[key] = _defined(key, function, declared)
        return function

    return register


def built_in(name: str, /, **declared: Any) -> Callable[[Function], Function]:
    """As `register_scatter`, for a scatter that comes with the package."""

    def register(function: Function) -> Function:
        BUILT_IN[name] = _defined(name, function, declared)
        LASTING[name] = function
        if "check_size" in declared:
            LASTING[f"{name}.check_size"] = declared["check_size"]
        return function

    return register


def _defined(name: str, function: Callable[..., Any], declared: dict[str, Any]) -> Scatter:
    if isinstance(function, Scatter):
        return replace(function, name=name, **declared)
    parameters = keyword_parameters(function := as_function(function))
    for option, flag in _OPTIONS.items():
        if declared.get(flag) and not declared.get("blocks"):
            if option not in parameters:
                raise ScatterError(
                    f"Scatter {name} declares {flag}=True, so its function needs the keyword "
                    f"argument {option}."
                )
            del parameters[option]
    return Scatter(name, function, parameters, **declared)


def scatter(name: ScatterLike, /, **parameters: Any) -> Scatter:
    """Return the scatter `name` with the given parameters.

    Pass it to `fit`, or call it on a table to get its `Estimate`. The manual's page "Scatters"
    gives the definition and the source of each built-in one.

    See Also
    --------
    ics.available_scatters : The names and their parameters.
    ics.register_scatter : Add your own.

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
            known = keyword_parameters(found.function)
        for key in parameters:
            if key not in known:
                raise ScatterError(
                    f"Scatter {found.name} has no parameter {key!r}. {suggest(key, known)}"
                )
        found = replace(found, parameters={**known, **parameters})
    if not found.parameters:
        return found
    if found.parameters.get("y") is REQUIRED and not found.blocks:
        others = {key: value for key, value in found.parameters.items() if key != "y"}
        found = replace(found, parameters=others, response=True)
    check_parameters(found.function, found.parameters, found.name)
    return found


def _find(name: ScatterLike) -> Scatter:
    if isinstance(name, Scatter):
        return name
    if callable(name := as_function(name)):
        known = (s for s in reversed((BUILT_IN | _registered).values()) if s.function is name)
        return next(known, None) or Scatter(getattr(name, "__name__", repr(name)), name)
    if not isinstance(name, str):
        raise ScatterError(
            f"A scatter is a name, an ics.scatter(...) value, a callable or a covariance "
            f"estimator, not {type(name)}. ics.fit also takes a matrix, as a NumPy array."
        )
    key = name.lower()
    if key in TAKEN and key not in _registered:
        return BUILT_IN[key]
    if (found := users_own(key) or BUILT_IN.get(key)) is None:
        names = BUILT_IN | _registered | _plug_ins()
        raise ScatterError(f"Unknown scatter {name!r}. {suggest(key, names)}")
    return found


def users_own(name: str) -> Scatter | None:
    """Return what a user or a plug-in has registered under this name, if anything."""
    if name not in _registered and name not in TAKEN and name in (plug_ins := _plug_ins()):
        _load(name, plug_ins[name])
    return _registered.get(name)


def is_registered(value: Scatter) -> bool:
    """Whether a user has registered this scatter's function under its name."""
    return value.name in _registered and _registered[value.name].function == value.function


def _plug_ins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group="ics.scatters")}


def _load(name: str, entry: Any) -> None:
    try:
        target = entry.load()
        # Importing a plug-in may have run its own register_scatter.
        if name not in _registered:
            _registered[name] = _defined(name, target, {})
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
            f"{value!r:{width}}  {', '.join(p for p in _SHOWN if getattr(value, p))}".rstrip()
            for value in self.values()
        )


def available_scatters() -> dict[str, Scatter]:
    """Return every scatter by name, with its default parameters and its properties.

    A plug-in that fails to load is left out, with a warning.

    See Also
    --------
    ics.scatter : Set the parameters of one.
    ics.register_scatter : Add your own.

    Examples
    --------
    >>> import ics
    >>> ics.available_scatters()["cov4"].independence
    True
    """
    for name, entry in _plug_ins().items():
        if name not in _registered and name not in TAKEN:
            try:
                _load(name, entry)
            except ScatterError as error:
                warn(str(error), UserWarning)
    return _Catalogue(sorted((BUILT_IN | _registered).items()))
