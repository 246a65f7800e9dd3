"""A method, solved on simulated tables."""

import numpy as np

from ics._data.rank import WhiteSample
from ics._data.sample import Sample
from ics._engine.method import Solution
from ics._engine.scatter_method import EIGENVALUE, ScatterMethod
from ics._errors import DataError, ScatterError, warn
from ics._inference.null import table_sums
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.rows import Rows
from ics._numerics.simulation import simulate
from ics._scatters.given import is_given
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import Scatter

# A random search, or a scatter that is nearly equivariant, may move the eigenvalues by this share.
_DRIFT = 0.2
_FEWEST_SINGLE_COLUMNS = 20


def require_simulable(scatter: Scatter) -> Scatter:
    """Refuse a scatter that cannot be judged by tables of independent normal rows."""
    faults = {
        "depends on the rows' order": scatter.ordered,
        "needs a response": scatter.response,
        "cannot be computed anew": is_given(scatter),
    }
    if fault := next((text for text, found in faults.items() if found), None):
        raise ScatterError(
            f"This compares the table with simulated ones of independent rows, but scatter "
            f'{scatter} {fault}. Use one such as "cov4".'
        )
    return scatter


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
    white = WhiteSample.of(Sample.of(Rows(table.T)))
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


def eigenvalues(pair: ScatterMethod, tables: Array, resampled: bool = False) -> Array:
    """Return the decreasing eigenvalues of each table of a stack, which may be overwritten."""
    if pair.influence != "fobi":
        return np.array([solve_pair(pair, whiten_simulated(table))[0] for table in tables])
    _, p, n = tables.shape
    white = table_sums.whiten_resamples(tables) if resampled else table_sums.whiten_stack(tables)[0]
    values = np.linalg.eigvalsh(table_sums.kurtosis_sum(white) * cov4_factor(n, p))
    return np.asarray(values[:, ::-1], dtype=np.float64)


def unmixings(pair: ScatterMethod, tables: Array) -> tuple[Array, Array]:
    """Return each normal table's unmixing matrix, and its location."""
    if pair.influence == "fobi":
        (_, p, n), means = tables.shape, tables.mean(axis=-1)
        # Tall normal tables are well conditioned, so single precision rounds far below the
        # error of any simulation. With many columns it is faster.
        single = p >= _FEWEST_SINGLE_COLUMNS and n >= 2 * p
        white, whitener = table_sums.whiten_stack(tables.astype(np.float32 if single else float))
        rotation = np.linalg.eigh(table_sums.kurtosis_sum(white))[1].mT[:, ::-1]
        return np.sqrt((n - 1) / n) * rotation @ whitener, means
    matrices, locations = [], []
    for sample in map(whiten_simulated, tables):
        found = solve_pair(pair, sample)[1]
        matrices.append(found.unmixer @ sample.matrix)
        shift = 0 if found.centre is None else sample.inverse @ found.centre
        locations.append(sample.mean + shift)
    return np.array(matrices), np.array(locations)


def normal_eigenvalues(
    pair: ScatterMethod, n: int, p: int, count: int, seed: int, progress: Progress
) -> Array:
    """Return the decreasing eigenvalues of `count` standard normal tables."""
    return simulate(
        lambda generator, size: eigenvalues(pair, generator.standard_normal((size, p, n))),
        count,
        cells=n * p,
        rng=seed,
        progress=progress,
        key=("eigenvalues", pair, n, p),
    )


def normal_unit(
    pair: ScatterMethod, n: int, height: int, p: int, count: int, seed: int, progress: Progress
) -> tuple[float, float]:
    """Return the mean eigenvalue of normal tables of n rows, and the variance of that estimate.

    It is 1 for consistent scatters. Others are simulated at `height` rows, and also at half as
    many if n is larger: the difference shows the bias, which falls as 1 / rows.
    """
    if all(scatter.consistent for scatter in pair.scatters):
        return 1.0, 0.0
    reach = 1 - height / n
    terms = [(1 + reach, height, seed)] + [(-reach, height // 2, seed + 1)] * (n > height)
    means = [
        weight * normal_eigenvalues(pair, rows, p, count, stream, progress).mean(axis=1)
        for weight, rows, stream in terms
    ]
    return sum(each.mean() for each in means), sum(each.var() for each in means) / count
