"""FastICA's nonlinearities g, and the check of a user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ics._errors import DataError
from ics._numerics.linalg import Array

Function = Callable[[Array], Array]

# Standardized values on which a nonlinearity is tried. None is a round number, where kinks lie.
_PROBE = np.linspace(-3.01, 3.02, 64).reshape(2, 32)
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Nonlinearity:
    """A function g. For scores y, one source a row, `apply` gives g(y) and each row's Σ g′(y)."""

    name: str
    apply: Callable[[Array], tuple[Array, Array]]

    @cached_property
    def size(self) -> float:
        """The typical size of g on standardized scores, against which rounding is judged."""
        return float(self.apply(_PROBE)[0].std())


def _pow3(y: Array) -> tuple[Array, Array]:
    values = y * y
    values *= y
    return values, 3 * np.vecdot(y, y)


def _tanh(y: Array) -> tuple[Array, Array]:
    # As 1 − 2/(exp(2y) + 1), since NumPy vectorizes exp on more processors than tanh.
    values = 2 * y
    with np.errstate(over="ignore", under="ignore"):
        np.exp(values, out=values)
        values += 1
        np.divide(-2, values, out=values)
    values += 1
    return values, y.shape[1] - np.vecdot(values, values)


def _gauss(y: Array) -> tuple[Array, Array]:
    values = y * y
    values *= -0.5
    with np.errstate(under="ignore"):
        np.exp(values, out=values)
        total = values.sum(axis=1)
        values *= y
        return values, total - np.vecdot(values, y)


def _skew(y: Array) -> tuple[Array, Array]:
    return y * y, 2 * y.sum(axis=1)


POW3 = Nonlinearity("pow3", _pow3)
BUILT_IN = {
    "pow3": POW3,
    "tanh": Nonlinearity("tanh", _tanh),
    "gauss": Nonlinearity("gauss", _gauss),
    "skew": Nonlinearity("skew", _skew),
}


def nonlinearity(g: Any) -> Nonlinearity:
    """Return the nonlinearity that a name or a pair (g, g′) stands for, or refuse it."""
    if isinstance(g, str) and g.lower() in BUILT_IN:
        return BUILT_IN[g.lower()]
    if not (isinstance(g, tuple | list) and len(g) == 2 and all(map(callable, g))):
        raise DataError(
            f"g must be one of {', '.join(map(repr, BUILT_IN))}, or a pair of functions "
            f"(g, its derivative), not {g!r}."
        )
    _check_pair(*g)
    name = getattr(g[0], "__name__", "<lambda>")
    return Nonlinearity("own g" if name == "<lambda>" else f"own {name}", partial(_apply, *g))


def _apply(function: Function, derivative: Function, y: Array) -> tuple[Array, Array]:
    return _call(function, y, "g"), _call(derivative, y, "The derivative of g").sum(axis=1)


def _call(function: Function, y: Array, what: str) -> Array:
    try:
        with np.errstate(all="ignore"):
            # It gets a copy, so it may write into it.
            values = np.asarray(function(y.copy())).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} must map an array of scores to an array of real numbers (use np.where, "
            f"not if). It failed: {error}"
        ) from error
    if values.shape not in (y.shape, ()):
        raise DataError(
            f"{what} returned shape {values.shape} for scores of shape {y.shape}. "
            "It must return one value for each score."
        )
    if not (finite := np.isfinite(values)).all():
        raise DataError(
            f"{what} returned NaN or infinity at {y.flat[finite.argmin()]:.3g}. "
            "It must be finite for every score."
        )
    return np.broadcast_to(values, y.shape)


def _check_pair(function: Function, derivative: Function) -> None:
    above, below = (_call(function, _PROBE + h, "g") for h in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP))
    slopes = (above - below) / (2 * _DIFFERENCE_STEP)
    errors = np.abs(_call(derivative, _PROBE, "The derivative of g") - slopes)
    # The quantile forgives a probe that falls on a kink.
    if np.quantile(errors, 0.9) > 1e-2 * np.abs(slopes).max():
        worst = errors.argmax()
        raise DataError(
            "The second function of g is not the derivative of the first, whose slope at "
            f"{_PROBE.flat[worst]:.2f} is {slopes.flat[worst]:.4g}. Pass (g, its derivative)."
        )
    if np.ptp(slopes) <= 1e-9 * np.abs(slopes).max():
        raise DataError("g is linear or flat, so it cannot tell sources apart. Use a curved one.")
