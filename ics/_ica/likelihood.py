"""ICA by maximum likelihood, with a density that is learnt for each source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._data.rank import WhiteSample, check_rank, warn_of_rounding
from ics._data.request import ColumnLike, Dims, NanPolicy, Rank, Request, Signs, TableLike
from ics._data.whitening import whiten
from ics._engine.method import Method, Solution, check_limits, register_method
from ics._engine.scatter_method import ScatterMethod
from ics._fit.fit import run
from ics._fit.result import Result
from ics._ica import fastica_solver, variances
from ics._ica.densities import ScoreFunctions
from ics._ica.fastica import first_rotation
from ics._ica.likelihood_solver import Found, solve
from ics._ica.nonlinearities import BUILT_IN
from ics._linalg.dense import EPS, Array, squared_norms
from ics._rows.progress import Progress
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, rows_at
from ics._rows.statistics import count_distinct
from ics._rows.values import RowValues
from ics._scatters.gross_errors import Ellipsoid, within_reach, without_gross_errors
from ics._scatters.scatter import Cautions

# FastICA's steps are the cheaper ones, and it alone can tell a source of light tails from afar.
_START_TOL, _START_STEPS = 1e-3, 200
# Gross errors are sought against so many rows, or so many for each column.
_SURVEYED_ROWS, _SURVEYED_PER_COLUMN = 2000, 20


@dataclass(frozen=True, eq=False)
class ICAMethod(Method, kind="ica_method", in_files=False):
    """Likelihood ICA, from the start that FastICA gives."""

    tol: float = 1e-5
    max_iter: int = 1000

    def __post_init__(self) -> None:
        check_limits(self.tol, self.max_iter)

    def settings(self) -> dict[str, Any]:
        return {"function": "ica", "tol": self.tol, "max_iter": self.max_iter}

    def solve(self, white: WhiteSample) -> Solution:
        if (
            white.rank > 1
            and count_distinct(white.sample.rows, white.rank + 2, white.pilot) < white.rank + 2
        ):
            # The corners of a simplex, which scikit-learn's checks fit, have many equal optima.
            return ScatterMethod.of("cov", "cov4").solve(white)
        with white.rows.between_passes():
            rows, centre, whitener = _sound_rows(white.rows)
            rough, found = rows.rough(), Found(np.eye(1), 0, True)
            if rows.p > 1:
                start = first_rotation(rough)
                start = fastica_solver.solve(
                    rough, BUILT_IN["tanh"], start, rows.p, _START_TOL, _START_STEPS
                )[0]
                found = solve(rows, rough, start, self.tol, self.max_iter)
            unmixer = found.unmixer / np.sqrt(squared_norms(found.unmixer))[:, None]
            estimated = variances.likelihood(ScoreFunctions.of(rough.mapped(unmixer)))
        unconverged = (
            f"ICA did not converge in {self.max_iter} iterations; its last estimate is used. "
            "Nearly Gaussian coordinates do this. Raise max_iter or tol."
        )
        return Solution(
            unmixer=unmixer @ whitener,
            mixer=np.asarray(np.linalg.inv(unmixer @ whitener)),
            centre=centre,
            description="likelihood ICA",
            n_iter=found.n_iter,
            cautions=Cautions(() if found.converged else (unconverged,)),
            influence="likelihood",
            variances=estimated,
        )


register_method("ica", ICAMethod, finds_sources=True)


def _sound_rows(white: Rows) -> tuple[Rows, Array | None, Array]:
    """Return the rows without gross errors, whitened anew, and the centre and matrix that do it.

    Such a row would take a source for itself, and hold all others at right angles to it.
    """
    # Every step passes over the rows, so they are whitened once and kept.
    rows = white.settled()
    sound = within_reach(rows, _surveyed(rows))
    if sound.n < rows.n and sound.n > rows.p + 1:
        again = whiten(sound.about(None), EPS)
        if again.rank == rows.p:
            return again.rows.settled(), again.mean, again.matrix
    return rows, None, np.eye(rows.p)


def _surveyed(rows: Rows) -> Ellipsoid:
    count = max(_SURVEYED_ROWS, _SURVEYED_PER_COLUMN * rows.p)
    if rows.n <= count:
        return without_gross_errors(rows)
    places = np.sort(draw_places(rows, count, np.random.default_rng(0)))
    values = rows.row_values and RowValues(rows.row_values.weights)[places]
    some = whiten(Rows(rows_at(rows.source, places), row_values=values), EPS)
    if some.rank < rows.p:
        return without_gross_errors(rows)
    return without_gross_errors(some.rows.settled()).mapped_back(some.mean, some.inverse)


def ica(
    X: TableLike,
    *,
    weights: ColumnLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    signs: Signs = "skewness",
    tol: float = ICAMethod.tol,
    max_iter: int = ICAMethod.max_iter,
    progress: Progress = "auto",
) -> Result:
    """Separate independent sources by maximum likelihood, learning each one's density.

    It is the most accurate method here, and the one for real recordings. Sources may be skewed,
    bounded, heavy-tailed or of several modes, and need not be exactly uncorrelated. There is
    nothing to tune. The fit is repeatable and affine equivariant.

    Parameters
    ----------
    X : array, memory map, Dask array, data frame or xarray object
        One row per observation, such as a moment in time, and one column per channel.
    weights, dim, nan_policy, rank, signs, progress
        As in `ics.fit`. With rank="auto" it also warns of directions that seem to hold only
        rounding noise, and names the rank that leaves them out.
    tol : float
        Stop when a step would add to no source more than this share of another.
    max_iter : int
        The limit on steps. At the limit it warns and returns its last estimate.

    Returns
    -------
    Result
        Its scores have unit variance, and are ordered by decreasing excess kurtosis. Rows over 100
        standard deviations from the others are gross errors: they get scores, but are not fitted.

    See Also
    --------
    ics.Result.remove : Take sources out of the recording.
    ics.mne.fit_ica : The same, for MNE's Raw and Epochs.
    ics.sobi : Separates Gaussian sources too, by their spectra.

    Notes
    -----
    The fit makes log |det W| + Σ mean log f_k(y_k) greatest over all invertible W, for the scores
    y = W (x − mean). It starts from FastICA, and takes turns at learning the densities f_k and at
    moving W, until new densities would move W by much less than its standard errors.

    References
    ----------
    .. [1] Pham and Garat (1997).
    .. [2] Chen and Bickel (2006).
    .. [3] Ablin, Cardoso and Gramfort (2018), for the steps.

    Examples
    --------
    >>> import ics, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sources = np.column_stack([rng.exponential(size=5000), rng.uniform(0, 12**0.5, 5000)])
    >>> mixing = np.array([[1.0, 2.0], [-1.0, 3.0]])
    >>> ics.metrics.md_index(ics.ica(sources @ mixing.T).unmixing, mixing) < 0.02
    True
    """
    method = ICAMethod(tol, max_iter)
    result = run(method, Request(X, dim, nan_policy, rank, weights), signs, progress)
    if check_rank(rank) is None:
        warn_of_rounding(result.mixing, result._fit.rows)
    return result
