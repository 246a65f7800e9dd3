"""ICA by maximum likelihood, with a density that is learnt for each source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._data.rank import WhiteSample
from ics._engine import fastica_solver, variances
from ics._engine.fastica import first_rotation
from ics._engine.ica_solver import Found, solve
from ics._engine.method import Method, Solution, check_limits, register_method
from ics._engine.nonlinearities import BUILT_IN
from ics._engine.scatter_method import ScatterMethod
from ics._numerics.densities import ScoreFunctions
from ics._numerics.distinct import count_distinct
from ics._numerics.gross_errors import Ellipsoid, within_reach, without_gross_errors
from ics._numerics.linalg import EPS, Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.sampling import draw_places, rows_at
from ics._numerics.weighting import RowValues
from ics._numerics.whitening import whiten
from ics._scatters.evaluation import Cautions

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


register_method("ica", ICAMethod)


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
