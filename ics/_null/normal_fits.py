"""A method, solved on simulated tables."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from ics._data.rank import WhiteSample
from ics._data.sample import Sample
from ics._engine.method import Solution
from ics._engine.scatter_method import EIGENVALUE, ScatterMethod
from ics._errors import DataError, ScatterError, warn
from ics._linalg.dense import Array
from ics._null import table_sums
from ics._null.calibration import scatter_cost, table_cost
from ics._null.tables import NullTables, whiten_resamples, whiten_stack
from ics._rows.rows import Rows
from ics._rows.simulation import simulate
from ics._rows.stack import OneAtATime, Stack
from ics._scatters.foreign import is_given
from ics._scatters.recipes import is_built_in
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import Scatter, run_on_stack

# A random search, or a scatter that is nearly equivariant, may move the eigenvalues by this share.
_DRIFT = 0.2


def require_simulable(scatter: Scatter) -> Scatter:
    """Refuse a scatter that cannot be judged by tables of independent normal rows."""
    faults = {
        "depends on the rows' order": scatter.ordered,
        "needs a response": scatter.response,
        "needs the rows' places": scatter.coords,
        "cannot be computed anew": is_given(scatter),
    }
    if fault := next((text for text, found in faults.items() if found), None):
        raise ScatterError(
            f"This compares the table with simulated ones of independent rows, but scatter "
            f'{scatter} {fault}. Use one such as "cov4".'
        )
    return scatter


def cache_key(*parts: Hashable) -> Hashable | None:
    """Return the key of a simulation that depends on these, or None if it must not be cached."""
    lasting = all(is_built_in(part) for part in parts if isinstance(part, Scatter))
    return parts if lasting else None


def pair_of(scatter1: ScatterLike, scatter2: ScatterLike) -> ScatterMethod:
    """Return two single scatters of independent rows, or refuse what the caller named."""
    pair = ScatterMethod.of(scatter1, scatter2)
    for scatter in pair.scatters:
        require_simulable(scatter)
    if pair.listed or pair.others[0].family:
        raise _not_a_pair(pair)
    return pair


def _not_a_pair(pair: ScatterMethod) -> ScatterError:
    return ScatterError(
        f"This needs the eigenvalues of two scatters, but in {pair} the second is a family. "
        'Use a single matrix, such as "cov4".'
    )


def solve_pair(pair: ScatterMethod, white: WhiteSample) -> tuple[Array, Solution]:
    """Return the decreasing eigenvalues, and the whole solution."""
    found = pair.solve(white)
    if found.values is None or found.measure != EIGENVALUE:
        raise _not_a_pair(pair)
    return found.values, found


def whiten_simulated(table: Array) -> WhiteSample:
    """Whiten one table of a stack."""
    white = WhiteSample.of(Sample.of(Rows(table.T.astype(np.float64, copy=False))))
    if white.rank < len(table):
        raise DataError(
            "A resampled table lost a direction that only a few rows span. Leave out columns "
            "that are nearly constant, or keep fewer directions with rank=."
        )
    return white


def cov4_factor(n: int, p: int) -> float:
    """Return what turns Σ ‖z‖² z zᵀ, of rows whitened with divisor n, into cov⁻¹ cov4."""
    return (n - 1) ** 2 / (n**3 * (p + 2))


def warn_unless_equivariant(pair: ScatterMethod, rows: Rows, found: Array) -> None:
    """Warn if scatters that declare nothing give other eigenvalues once `rows` are whitened.

    The tables that are simulated to judge the caller's are white.
    """
    if pair.affine:
        return
    table = WhiteSample.of(Sample.of(Rows(rows.to_array()))).rows.to_array().T
    if not np.allclose(solve_pair(pair, whiten_simulated(table))[0], found, _DRIFT, 0):
        warn(
            f"The eigenvalues of {pair} depend on the columns' units or axes, so simulated "
            "tables cannot judge this one. Use scatters that are affine equivariant.",
            UserWarning,
        )


def is_consistent(pair: ScatterMethod) -> bool:
    """Whether its eigenvalues tend to 1 on normal tables."""
    return all(scatter.consistent for scatter in pair.scatters)


def _stacks(pair: ScatterMethod) -> bool:
    return all(scatter.stacks and scatter.affine and not scatter.shape for scatter in pair.scatters)


def fit_cost(pair: ScatterMethod, n: int, p: int) -> float:
    """Return the nominal cost of fitting one normal table."""
    if pair.influence == "fobi":
        return table_cost(n, p) + 300 * p * p
    return 1e5 + 20 * table_cost(n, p) if _stacks(pair) else scatter_cost(n, p)


def _solve_stack(pair: ScatterMethod, tables: Array) -> tuple[Array, Array, Array]:
    """Return each table's eigenvalues, unmixing and location, from one call of each scatter."""
    count, p, n = tables.shape
    means = tables.mean(axis=-1, dtype=np.float64)
    white, whitener = whiten_stack(tables.astype(np.float64))
    white, whitener = (np.sqrt((n - 1) / n) * each for each in (white, whitener))
    first, second = (run_on_stack(scatter, Stack(white)) for scatter in pair.scatters)
    basis = np.linalg.inv(np.linalg.cholesky(np.broadcast_to(first.matrix, (count, p, p))))
    values, vectors = np.linalg.eigh(basis @ second.matrix @ basis.mT)
    if first.location is not None:
        centres = np.broadcast_to(first.location, (count, p))
        means += np.linalg.solve(whitener, centres[..., None])[..., 0]
    return values[:, ::-1], vectors.mT[:, ::-1] @ basis @ whitener, means


def _solve_each(
    pair: ScatterMethod, tables: Array, together: bool = True
) -> tuple[Array, Array, Array]:
    """Return each table's eigenvalues, unmixing and location."""
    if together and _stacks(pair):
        with suppress(OneAtATime, ScatterError, np.linalg.LinAlgError):
            return _solve_stack(pair, tables)
    outcomes = []
    for white in map(whiten_simulated, tables):
        values, found = solve_pair(pair, white)
        shift = 0 if found.centre is None else white.inverse @ found.centre
        outcomes.append((values, found.unmixer @ white.matrix, white.mean + shift))
    values, matrices, locations = map(np.array, zip(*outcomes, strict=True))
    return values, matrices, locations


def eigenvalues(pair: ScatterMethod, tables: Array, resampled: bool = False) -> Array:
    """Return the decreasing eigenvalues of each table of a stack, which may be overwritten."""
    if pair.influence != "fobi":
        # A resample may have lost a direction, or have ties, so it needs the usual checks.
        return _solve_each(pair, tables, together=not resampled)[0]
    _, p, n = tables.shape
    white = whiten_resamples(tables) if resampled else whiten_stack(tables)[0]
    fourth = table_sums.kurtosis_sum(white).astype(np.float64)
    return np.asarray(np.linalg.eigvalsh(fourth * cov4_factor(n, p))[:, ::-1])


def unmixings(pair: ScatterMethod, tables: Array) -> tuple[Array, Array]:
    """Return each normal table's unmixing matrix, and its location."""
    if pair.influence != "fobi":
        return _solve_each(pair, tables)[1:]
    n, means = tables.shape[-1], tables.mean(axis=-1)
    white, whitener = whiten_stack(tables.copy())
    rotation = np.linalg.eigh(table_sums.kurtosis_sum(white))[1].mT[:, ::-1]
    return ((n - 1) / n) ** 0.5 * rotation @ whitener, means


def normal_eigenvalues(pair: ScatterMethod, tables: NullTables, **options: Any) -> Array:
    """Return the decreasing eigenvalues of normal tables, under these options of `simulate`."""
    return simulate(
        lambda generator, size: eigenvalues(pair, tables.raw(generator, size)),
        cells=tables.cells,
        key=cache_key("eigenvalues", *pair.scatters, tables.key),
        **options,
    )


def normal_unit(
    pair: ScatterMethod, n: int, tables: NullTables, normal: Array, options: dict[str, Any]
) -> tuple[float, float]:
    """Return the mean eigenvalue of normal tables of n rows, and the variance of that estimate.

    It is 1 for consistent scatters. Others were simulated on `tables`, which gave `normal`. If n is
    larger, they are also at half the height, which shows the bias. That falls as 1 / n.
    """
    if is_consistent(pair):
        return 1.0, 0.0
    reach = 1 - tables.n / n
    means = [(1 + reach) * normal.mean(axis=1)]
    if reach:
        apart = options | {"rng": options["rng"] + 1}
        means.append(
            -reach * normal_eigenvalues(pair, tables.resized(tables.n // 2), **apart).mean(1)
        )
    return sum(each.mean() for each in means), sum(each.var() for each in means) / len(normal)
