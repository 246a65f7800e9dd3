"""FastICA's nonlinearities g, and the check of a user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ics._errors import DataError
from ics._linalg.dense import Array
from ics._rows.values import weighed

Function = Callable[[Array], Array]

# Standardized values on which a nonlinearity is tried. None is a round number, where kinks lie.
_PROBE = np.linspace(-3.01, 3.02, 64).reshape(2, 32)
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Nonlinearity:
    """A function g. For scores y, one source a row, `apply` gives g(y) and each row's Σ w g′(y).

    `integral` is a function G with G′ = g.
    """

    name: str
    apply: Callable[[Array, Array | None], tuple[Array, Array]]
    integral: Function

    @cached_property
    def normal_level(self) -> float:
        """E G(z), for a standard normal z."""
        nodes = np.linspace(-12, 12, 481)
        return float(np.average(self.integral(nodes), weights=np.exp(-(nodes**2) / 2)))

    @cached_property
    def size(self) -> float:
        """The typical size of g on standardized scores, against which rounding is judged."""
        return float(self.apply(_PROBE, None)[0].std())


def _pow3(y: Array, weights: Array | None) -> tuple[Array, Array]:
    values = y * y
    values *= y
    return values, 3 * np.vecdot(weighed(y, weights), y)


def _tanh(y: Array, weights: Array | None) -> tuple[Array, Array]:
    values = np.tanh(y)
    total = y.shape[1] if weights is None else weights.sum()
    return values, total - np.vecdot(weighed(values, weights), values)


def _gauss(y: Array, weights: Array | None) -> tuple[Array, Array]:
    values = y * y
    values *= -0.5
    with np.errstate(under="ignore"):
        np.exp(values, out=values)
        total = weighed(values, weights).sum(axis=1)
        values *= y
        return values, total - np.vecdot(weighed(values, weights), y)


def _skew(y: Array, weights: Array | None) -> tuple[Array, Array]:
    return y * y, 2 * weighed(y, weights).sum(axis=1)


def _log_cosh(y: Array) -> Array:
    with np.errstate(under="ignore"):
        return np.abs(y) + np.log1p(np.exp(-2 * np.abs(y))) - np.log(2)


def _bell(y: Array) -> Array:
    with np.errstate(under="ignore"):
        return -np.exp(-y * y / 2)


POW3 = Nonlinearity("pow3", _pow3, lambda y: (y * y) ** 2 / 4)
BUILT_IN = {
    "pow3": POW3,
    "tanh": Nonlinearity("tanh", _tanh, _log_cosh),
    "gauss": Nonlinearity("gauss", _gauss, _bell),
    "skew": Nonlinearity("skew", _skew, lambda y: y * y * y / 3),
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
    name = "own g" if name == "<lambda>" else f"own {name}"
    return Nonlinearity(name, partial(_apply, *g), partial(_integrated, g[0]))


def _apply(
    function: Function, derivative: Function, y: Array, weights: Array | None
) -> tuple[Array, Array]:
    values = _call(function, y, "g")
    return values, weighed(_call(derivative, y, "The derivative of g"), weights).sum(axis=1)


def _integrated(function: Function, y: Array) -> Array:
    """Integrate a user's g from 0 to each y, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    terms = zip((nodes + 1) / 2, weights / 2, strict=True)
    return y * sum(weight * _call(function, node * y, "g") for node, weight in terms)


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
