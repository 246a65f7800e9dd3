"""A check for scatters of one's own. It needs no test framework."""

from dataclasses import replace
from typing import Any

import numpy as np

from ics._data.door import prepare
from ics._data.request import Request
from ics._errors import ScatterError, warn
from ics._fit.fit import fit, jade
from ics._linalg.dense import Array, roots
from ics._precision.refits import depends_on_order
from ics._rows.blocks import Stream
from ics._rows.simulation import Seed
from ics._rows.stack import Stack
from ics._scatters.estimate import Estimate
from ics._scatters.parameters import generator
from ics._scatters.registry import BUILT_IN, ScatterLike, scatter
from ics._scatters.scatter import Scatter, honours, needs_of, run_function, run_on_stack
from ics.metrics import md_index

__all__ = ["check_scatter"]


def check_scatter(candidate: ScatterLike, *, rng: Seed = 0) -> None:
    """Try a scatter's declared properties, and the options that it takes, on generated tables.

    Raises
    ------
    AssertionError
        Names each property that fails, and by how much.

    Warns
    -----
    UserWarning
        If it depends on the rows' order, and does not declare ``ordered=True``.

    See Also
    --------
    ics.register_scatter : The properties that a scatter can declare.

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
        "theory": (value.theory, _theory_error, 0.02 if value.theory == "cumulants" else 1e-7),
        "weights": (honours(value, "weights"), _weights_error, 1e-5),
        "location": (honours(value, "location"), _location_error, 1e-5),
        "location_free": (value.location_free, _shift_error, 1e-5),
        "response": (honours(value, "y"), _response_sameness, 1 - 1e-9),
        "coords": (honours(value, "coords"), _places_sameness, 1 - 1e-9),
        "coords, in another order": (value.coords and not value.ordered, _order_error, 1e-5),
        "gaps": (value.gaps, _gaps_error, 0.2),
        "stacks": (value.stacks, _stacks_error, 1e-6),
        "blocks": (value.blocks and not value.gathers, _blocks_error, 1e-5),
    }
    failures = []
    for name, (declared, measure, allowed) in checks.items():
        try:
            if declared and not (error := measure(value, draw)) <= allowed:
                failures.append(f"{name}: {measure.__doc__} is {error:.2g}, above {allowed:g}")
        except (ValueError, TypeError) as refusal:
            failures.append(f"{name}: {refusal}")
    if failures:
        raise AssertionError("\n- ".join([f"Scatter {value} fails:", *failures]))
    X = _series(draw, 300)
    white = prepare(Request(X, **_response(value, X)), needs_of([value]))
    if not value.ordered and depends_on_order(value, white):
        warn(
            f"Scatter {value} depends on the order of the rows. Register it with ordered=True, "
            "so that methods which take rows to be independent refuse it.",
            UserWarning,
        )


def _response(value: Scatter, X: Array) -> dict[str, Any]:
    """Return a response and places for these rows as keywords, where the scatter takes them."""
    y = X[:, 0] - X[:, 1] + np.sin(5 * X[:, 2])
    given = {"y": y, "coords": np.c_[y, X.sum(axis=1)]}
    return {option: values for option, values in given.items() if honours(value, option)}


def _on(value: Scatter, X: Array, **options: Any) -> Estimate:
    return value(X, **_response(value, X) | options)


def _difference(found: Array, expected: Array) -> float:
    """Compare two matrices or families. The sign of a family's member means nothing."""
    if found.shape != expected.shape:
        return np.inf
    gaps: list[Any] = [
        np.abs(found - sign * expected).max(axis=(-2, -1)) for sign in (1, -1)[: found.ndim - 1]
    ]
    return float(np.min(gaps, axis=0).max() / (np.abs(expected).max() or 1))


def _fitted_difference(value: Scatter, X: Array, Y: Array, of_x: Any, of_y: Any) -> float:
    """Compare a scatter on two tables. A family's members depend on the axes, so its fit counts."""
    one, other = value(X, **of_x).matrix, value(Y, **of_y).matrix
    if one.ndim == 2:
        return _difference(one, other)
    first, second = fit(X, "cov", value, **of_x), fit(Y, "cov", value, **of_y)
    return md_index(first.unmixing, second.mixing)


def _series(draw: np.random.Generator, n: int) -> Array:
    """Return skewed rows that follow slow waves, and whose spread changes."""
    time = np.arange(n)[:, None]
    waves = 2 * np.sin(time * [0.11, 0.31, 0.7]) * (1 + time / n * [3, 0, -0.7])
    return waves + draw.gamma([0.7, 1, 2], size=(n, 3))


def _theory_error(value: Scatter, draw: np.random.Generator) -> float:
    """the distance from the built-in scatter of that theory"""
    if value.theory == "cumulants":
        X = np.column_stack([draw.laplace(size=20_000), draw.random(20_000)])
        return md_index(fit(X, "cov", value).unmixing, jade(X).mixing)
    X, known = _skewed_table(draw), BUILT_IN["cov" if value.theory == "covariance" else "cov4"]
    return _difference(_on(value, X).matrix, known(X).matrix)


def _weights_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative difference between whole weights and repeated rows"""
    X = _skewed_table(draw)
    counts = draw.integers(0, 4, len(X))
    repeated = np.repeat(X, counts, axis=0)
    weighted = _response(value, X) | {"weights": counts}
    return _fitted_difference(value, X, repeated, weighted, _response(value, repeated))


def _location_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change when the rows and the location move together, or 1 if it is ignored"""
    X, point = _skewed_table(draw), np.array([3.0, -1, 2])
    response = _response(value, X)
    about: dict[str, Any] = response | {"location": point}
    own, moved = value(X, **response).matrix, value(X, **about).matrix
    if not value.location_free and _difference(moved, own) < 1e-6:
        return 1.0
    return _fitted_difference(value, X, X - point, about, response | {"location": 0})


def _shift_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change when the rows move"""
    X = _skewed_table(draw)
    given, response = value if value.blocks else replace(value, affine=False), _response(value, X)
    return _fitted_difference(given, X, X + np.array([3, -1, 2]), response, response)


def _response_sameness(value: Scatter, draw: np.random.Generator) -> float:
    """the agreement between its values for two unrelated responses"""
    X = _skewed_table(draw)
    return 1 - _difference(_on(value, X, y=draw.normal(size=len(X))).matrix, _on(value, X).matrix)


def _places_sameness(value: Scatter, draw: np.random.Generator) -> float:
    """the agreement between its values for two unrelated maps"""
    X = _skewed_table(draw)
    other = draw.permutation(_response(value, X)["coords"])
    return 1 - _difference(_on(value, X, coords=other).matrix, _on(value, X).matrix)


def _order_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change when the rows are shuffled with their places"""
    X = _skewed_table(draw)
    Y = draw.permutation(X)
    return _fitted_difference(value, X, Y, _response(value, X), _response(value, Y))


def _gaps_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change when a third of a long series is missing"""
    X = _series(draw, 60_000)
    gapped = np.where(draw.random((len(X), 1)) < 1 / 3, np.nan, X)
    found = value(gapped, nan_policy="omit", **_response(value, X))
    return _difference(found.matrix, _on(value, X).matrix)


def _blocks_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative difference between one block of rows and many"""
    X = _series(draw, 3500)
    rows = prepare(Request(X, **_response(value, X)), needs_of([value])).rows.settled()
    # Blocks hold a fixed number of cells, so columns that are mapped away make them short.
    wide = replace(rows, source=np.pad(rows.source, [(0, 0), (0, 127)]), matrix=np.eye(3, 130))
    lazy = replace(wide, source=Stream(wide.source, wide.source.shape))
    return _difference(run_function(value, lazy).matrix, run_function(value, rows).matrix)


def _stacks_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative difference between tables taken together and one at a time"""
    tables = [prepare(Request(draw.normal(size=(50, 3)))).rows for _ in range(3)]
    together = run_on_stack(value, Stack(np.array([rows.to_array().T for rows in tables]))).matrix
    alone = np.array([run_function(value, rows).matrix for rows in tables])
    return _difference(np.broadcast_to(together, alone.shape), alone)


def _skewed_table(draw: np.random.Generator) -> Array:
    return draw.gamma([0.7, 2, 5], size=(200, 3))


def _output_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative difference between two calls on one table"""
    X = _skewed_table(draw)
    first, second = _on(value, X).matrix, _on(value, X).matrix
    if value.family and first.ndim == 2:
        raise ScatterError("It is declared a family, but returns one matrix.")
    return float(np.abs(first - second).max() / (np.abs(first).max() or 1))


def _equivariance_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative change under an affine map"""
    X = _skewed_table(draw)
    left, right = np.linalg.qr(draw.normal(size=(2, 3, 3))).Q
    A, shift = left * [8, 1, 0.3] @ right, draw.normal(size=3)
    Y = X @ A.T + shift
    response = _response(value, X)
    if _on(value, X).matrix.ndim == 3:
        # Cumulant matrices mix with one another under a map, so a family is judged by its fit.
        first, second = (fit(table, "cov", value, **response).scores for table in (X, Y))
        return float(np.abs(first - second).max())
    # The engine's whitening would hide any dependence on the units, so go round it.
    given = value if value.blocks else replace(value, affine=False)
    before, after = given(X, **response), given(Y, **response)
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
    matrix = _on(value, X).matrix
    if matrix.ndim == 3:
        return md_index(fit(X, "cov", value, **_response(value, X)).unmixing, np.eye(3))
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    return float(np.abs(np.triu(matrix / spreads / spreads[:, None], 1)).max())


def _consistency_error(value: Scatter, draw: np.random.Generator) -> float:
    """the relative bias on normal tables"""
    A = np.array([[2, 0, 0], [1, 1, 0], [-1, 0.5, 0.5]])
    total = np.zeros((3, 3))
    for X in (tables := draw.normal(size=(12, 700, 3)) @ A.T):
        # Comparing with the table's own covariance removes most of the sampling error.
        total += _on(value, X).matrix - np.cov(X.T)
    inverse = np.linalg.inv(A)
    return float(np.abs(inverse @ total @ inverse.T).max() / len(tables))
