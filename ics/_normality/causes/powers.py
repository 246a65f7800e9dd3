"""The power or logarithm of each column that makes a table nearest to normal (Box and Cox 1964)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ics._linalg.dense import Array, squared_norms

# The powers on offer, the plainest first. 0 stands for the logarithm.
_POWERS = (0.0, 0.5, -1.0, 2.0, 1 / 3, -0.5, 3.0, -2.0)
# A column need not start at 0. Its origin may lie this far below its least value, as a share of
# the way from there to the median.
_DEPTHS = (0.01, 0.03, 0.1, 0.3, 1.0)
# A plainer power is taken if its log-likelihood is within this of the best: a 95% interval.
_AS_GOOD = 1.92
_SWEEPS = 2
# Less than this share of a column's variance, left by its regression on the others, is rounding.
_LEAST_RESIDUAL = 1e-12


class Power(NamedTuple):
    """The transform (x − origin)^power, or (origin − x)^power if it is `reflected`."""

    power: float = 1.0
    origin: float = 0.0
    reflected: bool = False

    def formula(self, name: str) -> str:
        """Write it for a column."""
        inner = name
        if self.reflected:
            inner = f"{self.origin:.12g} - {name}" if self.origin else f"-{name}"
        elif self.origin:
            inner = f"{name} {'-' if self.origin > 0 else '+'} {abs(self.origin):.12g}"
        if self.power in (0, 0.5):
            return f"{'sqrt' if self.power else 'log'}({inner})"
        base = inner if inner == name else f"({inner})"
        return f"{base} ** {'(1/3)' if self.power == 1 / 3 else format(self.power, 'g')}"


def best_powers(
    table: Array, residuals: Callable[[Array], Array] = np.asarray
) -> tuple[dict[int, Power], Array, float]:
    """Return the columns that gain by a transform, the new table, and the cost of those choices.

    Each new column is scaled to keep its volume, so the two tables' likelihoods compare. The new
    table holds the `residuals` of those columns.
    """
    n, p = table.shape
    offers = [_offers(column) for column in table.T]
    # BIC's cost for a power and for an origin, and that of picking the column.
    costs = [
        np.array([0, *(math.log(p * n ** (1 if x.origin else 0.5)) for x in each[1:])])
        for each in offers
    ]
    chosen, found = np.zeros(p, np.intp), residuals(table - table.mean(axis=0))
    # First each column by itself, and then given the others, which shows a power more sharply.
    for sweep in range(_SWEEPS + 1 if p > 1 else 1):
        before, unit = chosen.copy(), found / np.sqrt(squared_norms(found.T))
        if sweep:
            precision = np.linalg.inv(unit.T @ unit + _LEAST_RESIDUAL * np.eye(p))
        for j in range(p):
            trials = residuals(_transformed(table[:, j], offers[j]).T).T
            left = totals = squared_norms(trials)
            if sweep:
                # That of the other columns alone. Updating it spares a factorization for each.
                precision -= np.outer(precision[j], precision[j] / precision[j, j])
                slopes = (crossed := trials @ unit) @ precision
                left = np.maximum(totals - np.vecdot(crossed, slopes), _LEAST_RESIDUAL * totals)
            gains = np.nan_to_num(-n / 2 * np.log(left) - costs[j], nan=-np.inf)
            chosen[j] = (
                gains.argmax() and np.flatnonzero(gains[1:] >= gains.max() - _AS_GOOD)[0] + 1
            )
            found[:, j], size = trials[chosen[j]], math.sqrt(totals[chosen[j]])
            if sweep:
                unit[:, j], contrast = found[:, j] / size, -slopes[chosen[j]] / size
                contrast[j] = 1
                precision += np.outer(contrast, contrast * (size**2 / left[chosen[j]]))
        if sweep and (chosen == before).all():
            break
    powers = {int(j): offers[j][chosen[j]] for j in np.flatnonzero(chosen)}
    return powers, found, float(sum(costs[j][chosen[j]] for j in powers))


def _offers(column: Array) -> list[Power]:
    """Return no change, and then the transforms from below and from above, the plainest first."""
    mirrored = [Power(power, -origin + 0.0, True) for power, origin, _ in _from_below(-column)]
    return [Power(), *sorted(_from_below(column) + mirrored, key=lambda x: x.origin != 0)]


def _from_below(column: Array) -> list[Power]:
    least, way = column.min(), np.median(column) - column.min()
    offers = [Power(power) for power in _POWERS if least > 0]
    # Nearer than their rounding, an origin would make the least values seem ever likelier.
    nearest = column[column > least].min() - least if (column == least).sum() > 1 else 0
    for depth in (each for each in _DEPTHS if each * way > 0 and each * way >= nearest / 2):
        # A round number, which a reader can type.
        step = 10 ** math.floor(math.log10(depth * way))
        origin = math.floor((least - depth * way) / step) * step
        offers += [Power(power, origin) for power in _POWERS[:2] if origin < least]
    return offers


def _transformed(column: Array, offers: list[Power]) -> Array:
    """Return the centred column under each offer, with a mean log-slope of 0."""
    found = np.empty((len(offers), len(column)))
    found[0], logs = column, {}
    with np.errstate(all="ignore"):
        for place, (power, origin, _) in enumerate(offers[1:], 1):
            if origin not in logs:
                own = np.log(np.abs(column - origin))
                logs[origin] = own - own.mean(), np.exp(own.mean())
            relative, middle = logs[origin]
            found[place] = middle * (np.expm1(power * relative) / power if power else relative)
        return found - found.mean(axis=1, keepdims=True)
