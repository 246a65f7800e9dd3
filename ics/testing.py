"""A check for scatters of one's own. It needs no test framework."""

import numpy as np

from ics._errors import ScatterError
from ics._numerics.linalg import Array, roots
from ics._numerics.simulation import Seed
from ics._results.fit import fit
from ics._scatters.parameters import generator
from ics._scatters.registry import ScatterLike, scatter
from ics._scatters.value import Scatter, undeclared
from ics.metrics import md_index

__all__ = ["check_scatter"]


def check_scatter(candidate: ScatterLike, *, rng: Seed = 0) -> None:
    """Try each property that a scatter declares, on generated tables.

    Raises
    ------
    AssertionError
        Names each property that fails, and by how much.

    Examples
    --------
    >>> check_scatter("cov4")
    """
    value, draw = scatter(candidate), generator(rng)
    checks = {
        "valid output": (True, _output_error, 1e-9),
        "affine": (value.affine, _equivariance_error, 1e-5),
        "independence": (value.independence, _independence_error, 0.005),
        "consistent": (value.consistent, _consistency_error, 0.08),
    }
    failures = []
    for name, (declared, measure, allowed) in checks.items():
        try:
            if declared and not (error := measure(value, draw)) <= allowed:
                failures.append(f"{name}: {measure.__doc__} is {error:.2g}, above {allowed:g}")
        except ScatterError as refusal:
            failures.append(f"{name}: {refusal}")
    if failures:
        raise AssertionError("\n- ".join([f"Scatter {value} fails:", *failures]))


def _skewed_table(draw: np.random.Generator) -> Array:
    return draw.gamma([0.7, 2, 5], size=(200, 3))


def _output_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative difference between two calls on one table"""
    X = _skewed_table(draw)
    first, second = value(X).matrix, value(X).matrix
    if value.family and first.ndim == 2:
        raise ScatterError("It is declared a family, but returns one matrix.")
    return float(np.abs(first - second).max() / (np.abs(first).max() or 1))


def _equivariance_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change under an affine map"""
    X = _skewed_table(draw)
    left, right = np.linalg.qr(draw.normal(size=(2, 3, 3))).Q
    A, shift = left * [8, 1, 0.3] @ right, draw.normal(size=3)
    Y = X @ A.T + shift
    if value(X).matrix.ndim == 3:
        # Cumulant matrices mix with one another under a map, so a family is judged by its fit.
        return float(np.abs(fit(X, "cov", value).scores - fit(Y, "cov", value).scores).max())
    # The engine's whitening would hide any dependence on the units, so go round it.
    before, after = undeclared(value)(X), undeclared(value)(Y)
    whitener, _ = roots(np.cov(Y.T))
    expected, found = (whitener @ m @ whitener.T for m in (A @ before.matrix @ A.T, after.matrix))
    if value.shape:
        found = found * np.trace(expected) / np.trace(found)
    error = np.abs(found - expected).max() / np.abs(expected).max()
    if before.location is not None:
        error = max(error, np.abs(whitener @ (A @ before.location + shift - after.location)).max())
    return float(error)


def _independence_error(value: Scatter, draw: np.random.Generator) -> float:
    """the dependence found between independent columns"""
    # In a full grid of skewed levels the columns are exactly independent.
    levels = [np.linspace(0.2, 1, count) ** power for count, power in ((9, 7), (8, 4), (7, 2))]
    X = np.stack(np.meshgrid(*levels), axis=-1).reshape(-1, 3)
    X /= X.std(axis=0)
    matrix = value(X).matrix
    if matrix.ndim == 3:
        return md_index(fit(X, "cov", value).unmixing, np.eye(3))
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    return float(np.abs(np.triu(matrix / spreads / spreads[:, None], 1)).max())


def _consistency_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative bias on normal tables"""
    A = np.array([[2, 0, 0], [1, 1, 0], [-1, 0.5, 0.5]])
    total = np.zeros((3, 3))
    for X in (tables := draw.normal(size=(12, 700, 3)) @ A.T):
        # Comparing with the table's own covariance removes most of the sampling error.
        total += value(X).matrix - np.cov(X.T)
    inverse = np.linalg.inv(A)
    return float(np.abs(inverse @ total @ inverse.T).max() / len(tables))
