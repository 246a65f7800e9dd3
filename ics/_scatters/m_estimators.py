"""M-estimators of location and scatter, all on one loop."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ics._distributions import t_weights
from ics._errors import ScatterError
from ics._linalg.dense import EPS, Array, roots
from ics._records import Record
from ics._rows.rows import Rows, Weight, WeightedSums
from ics._scatters.estimate import Estimate
from ics._scatters.gross_errors import Ellipsoid
from ics._scatters.one_step import apply_weight, user_weight_scatter
from ics._scatters.parameters import Positive, Quantile
from ics._scatters.registry import built_in, scatter
from ics._scatters.scatter import Scatter, require_rows
from ics._scatters.shrinkage import Collapse, Shrinkage, rows_near, shrinking

_MAX_ITER = 2000
# A step is measured in the estimate's own metric, so these bounds hold in any coordinates.
_TOLERANCE = 1e-9
# Far outliers raise the rounding floor: steps this small that no longer shrink have reached it.
_ROUNDING_FLOOR = 1e-6
_PATIENCE = 10
# An iteration that is still going after so many steps tries a leap, and again every so many.
_SLOW, _LEAP_EVERY = 100, 20
_LONGEST_LEAP = 0.5
# An estimate this many times narrower or wider than the covariance has no limit.
_COLLAPSED = 1e12
# One this much narrower or wider is examined for a hyperplane, and again as it narrows further.
_SUSPECT = 100
# Nearer than this to the centre, Tyler's weights level off, so that they stay finite.
_TYLER_CORE = 1e-14


@dataclass(frozen=True, eq=False)
class ShrinkageTarget:
    """The shrinkage ρ, and its target as the rows that the estimate standardizes see it."""

    share: float
    target: Array


def _per_row(sums: WeightedSums, rows: Rows, toward: ShrinkageTarget | None) -> Array:
    return sums.products / rows.total


@dataclass(frozen=True)
class Equations:
    """An M-estimator. At its solution, on rows standardized by it, `update` gives I.

    `reach` is the limit of weight · r² for far rows. Where it is known, a solution exists only if
    each flat of codimension q leaves out a share q / reach of the rows (Kent and Tyler 1991).
    """

    name: str
    weight: Weight
    location_weight: Weight
    update: Callable[[WeightedSums, Rows, ShrinkageTarget | None], Array] = _per_row
    reach: float = np.inf

    def solve(
        self,
        rows: Rows,
        shrinkage: float = 0.0,
        location: Array | None = None,
        root: Array | None = None,
    ) -> Estimate:
        """Iterate from `location` and the scatter ``root · rootᵀ``: by default, 0 and I.

        Each step is shrunk toward I. Where the rows have a fixed location, only the scatter moves.
        """
        rows = rows.settled()
        identity, moves = np.eye(rows.p), rows.location is None
        location = np.zeros(rows.p) if location is None else location
        root = identity if root is None else root
        whitener = np.asarray(np.linalg.inv(root))
        least, idle, suspect = np.inf, 0, _SUSPECT * _size(whitener)
        earlier, first_suspect = None, suspect
        centred, origin, offset = rows, np.zeros(rows.p), location
        pause, at_last_leap = _LEAP_EVERY, np.inf
        for n_iter in range(1, _MAX_ITER + 1):
            standardized = centred.mapped(whitener, offset)
            toward = ShrinkageTarget(shrinkage, whitener @ whitener.mT) if shrinkage else None
            with np.errstate(all="ignore"):
                sums = standardized.weighted_sums(
                    self.weight, self.location_weight if moves else None
                )
                step = self.update(sums, standardized, toward)
                if toward is not None:
                    step = (1 - shrinkage) * step + shrinkage * toward.target
                change = float(np.hypot(_size(step - identity), _size(sums.mean[..., None])))
            shift = sums.mean
            if earlier is not None and (leap := _leap(earlier, step - identity, shift)) > 1:
                # A leap upsets the quicker motions. If they undid its gain, give them longer.
                pause, at_last_leap = pause * (2 if change > at_last_leap else 1), change
                step, shift, least = identity + leap * (step - identity), leap * shift, np.inf
            if (found := _roots(step, change)) is None or _size(root) > _COLLAPSED:
                raise self._no_solution(rows, whitener, location, step)
            earlier = None
            if n_iter >= _SLOW and n_iter % pause == 0 and step.ndim == 2:
                earlier = found[0] @ np.column_stack([(step - identity) @ found[0].T, shift])
            offset = offset + (root @ shift[..., None])[..., 0]
            location = origin + offset
            if n_iter == _SLOW and moves and step.ndim == 2:
                # A location beside repeated rows needs more digits than it has far from the origin.
                centred, origin, offset = replace(rows, centre=location), location, np.zeros(rows.p)
            root, whitener = root @ found[1], found[0] @ whitener
            if not shrinkage and (narrowness := _size(whitener)) > suspect:
                if narrowness > _COLLAPSED or _is_rounding(rows, whitener):
                    raise self._no_solution(rows, whitener, location)
                self._check_existence(rows, whitener, location)
                suspect = min(10 * narrowness, _COLLAPSED)
            least, idle = (change, 0) if change < least else (least, idle + 1)
            if converged := change < _TOLERANCE or (change < _ROUNDING_FLOOR and idle >= _PATIENCE):
                break
        matrix = root @ root.mT
        # Rounding may halt a collapse, which then looks like convergence.
        # A shape's collapse is shared between narrowing and widening, so both count.
        widened = _size(root) * max(_size(whitener), 1) > _SUSPECT * _size(identity)
        if not shrinkage and (suspect > first_suspect or widened or not converged):
            self._check_existence(rows, whitener, location)
            if rows.observations() is not rows and _roots(matrix, change) is None:
                raise self._no_solution(rows, whitener, location)
        return Estimate(matrix, location, converged, n_iter)

    def _check_existence(self, rows: Rows, whitener: Array, location: Array) -> None:
        """Raise `Collapse` if the rows near a narrow estimate lie on a flat that holds too many."""
        points = rows.observations()
        # A shape has no scale, and may collapse by widening in the other directions.
        near = rows_near(rows, whitener / min(float(np.linalg.norm(whitener, -2)), 1), location)
        ellipsoid = Ellipsoid.of(points, near)
        if not ellipsoid.flat.any():
            return
        collapse = Collapse(points, ellipsoid)
        off = 1 - collapse.count / collapse.total
        if points is not rows:
            # Differences vanish within each of several parallel flats, and not only within one.
            scaled = rows.mapped(collapse.normals)
            off = scaled.weighted_sums(lambda r2: (r2 > 1e-16).astype(float)).total / rows.total
        # At the very limit the iteration creeps toward the flat for ever.
        if collapse.is_tie and off * self.reach <= len(collapse.normals) * (1 + 1e-9):
            raise collapse

    def _no_solution(
        self, rows: Rows, whitener: Array, location: Array, step: Array | None = None
    ) -> ScatterError:
        if step is None or np.isfinite(step).all():
            near = rows_near(rows, whitener, location, None if step is None else self.weight)
            if (collapse := Collapse.onto(rows.observations(), near)).is_tie:
                return collapse
        return ScatterError(
            f"Scatter {self.name} has no solution on these data: its iteration degenerates. Its "
            'weights do not suit them. Use a less robust scatter, such as "cov".'
        )


def _size(matrix: Array) -> float:
    """Return the Frobenius norm; for the matrices of a `Stack`, its root mean square."""
    return math.sqrt(np.vdot(matrix, matrix) / math.prod(matrix.shape[:-2]))


def _leap(earlier: Array, stretch: Array, shift: Array) -> float:
    """Return how many times this step the rest will add up to, if they shrink along one line.

    They do where a hyperplane holds almost too many rows, and then thousands would be needed.
    """
    move = np.column_stack([stretch, shift])
    overlap, size, before = np.vdot(move, earlier), _size(move), _size(earlier)
    if not (overlap > 0.999 * size * before and size < before):
        return 1.0
    # By least squares, so that steps which turn a little get a shorter leap.
    slowing = earlier - move
    return min(float(np.vdot(earlier, slowing) / np.vdot(slowing, slowing)), _LONGEST_LEAP / size)


def _roots(step: Array, change: float) -> tuple[Array, Array] | None:
    if np.isfinite(change):
        with suppress(np.linalg.LinAlgError):
            if step.ndim == 2:
                return roots(step)
            root = np.asarray(np.linalg.cholesky(step))
            return np.asarray(np.linalg.inv(root)), root
    return None


def _is_rounding(rows: Rows, whitener: Array) -> bool:
    """Whether the estimate is as narrow as the rounding that blurs a hyperplane."""
    return rows.rounding is not None and bool(np.linalg.norm(whitener @ rows.rounding) > 0.01)


@dataclass(frozen=True)
class UserM(Record, kind="m_scatter", in_files=False):
    """The function of `m_scatter`, which compares equal when its weight does."""

    weight: Weight

    def __call__(self, rows: Rows, *, shrinkage: Shrinkage = "auto") -> Estimate:
        def finite(squared_distances: Array) -> Array:
            return apply_weight(self.weight, np.maximum(squared_distances, EPS))

        with np.errstate(all="ignore"):
            far = np.array([1e20, 1e24])
            near_limit, limit = far * finite(far)
        # Weights that have no such limit say nothing on where a solution exists.
        reach = limit if np.isclose(near_limit, limit, 1e-6, 0) and limit > rows.p else np.inf
        return shrinking(rows, shrinkage, Equations("m_scatter", finite, finite, reach=reach).solve)


def m_scatter(weight: Weight, *, shrinkage: float | str = "auto") -> Scatter:
    """Return the M-estimator of location and scatter that has this weight function.

    Each row is weighted by its distance under the current estimate, until the estimate settles. It
    then solves μ = Σ w x / Σ w and S = mean(w (x − μ)(x − μ)ᵀ).

    Parameters
    ----------
    weight : callable
        Gives w from r², the squared distance under μ and S themselves. It maps an array to an
        array, and may be called from several threads.
    shrinkage : "auto" or float
        The share of the covariance that is mixed into each step. "auto" is 0, unless so many rows
        lie on one hyperplane that S would be singular.

    See Also
    --------
    ics.weighted_scatter : Weighs the rows only once.

    Notes
    -----
    The automatic shrinkage is this package's own. It builds on regularized M-estimators (Chen,
    Wiesel and Hero 2011), but shrinks toward the covariance and not the identity, and only when it
    must.

    References
    ----------
    .. [1] Maronna (1976).
    .. [2] Chen, Wiesel and Hero (2011).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> mine = ics.m_scatter(lambda r2: 6 / (3 + r2))
    >>> np.allclose(mine(X).matrix, ics.scatter("t", df=3)(X).matrix)
    True
    """
    found = user_weight_scatter("m_scatter", UserM, weight)
    return scatter(replace(found, parameters={"shrinkage": shrinkage}))


def t_equations(p: int, df: float) -> Equations:
    """Return the equations of the t distribution's maximum likelihood estimate."""

    def weight(r2: Array) -> Array:
        return t_weights(1 + r2 / df, df, p)

    # Dividing by Σw keeps the fixed point and takes far fewer steps (Kent, Tyler and Vardi 1994).
    return Equations("t", weight, weight, lambda sums, *_: sums.products / sums.total, df + p)


@built_in("t", stacks=True, affine=True, blocks=True, weights=True, location=True)
def t(rows: Rows, *, df: Positive = 1.0, shrinkage: Shrinkage = "auto") -> Estimate:
    """The maximum likelihood estimate of the t distribution: w = (df + p) / (df + r²)."""
    return shrinking(rows, shrinkage, t_equations(rows.p, df).solve)


def huber_equations(p: int, q: float) -> Equations:
    """Return the equations of Huber's estimate."""
    from scipy.special import chdtr, chdtri

    cutoff = chdtri(p, 1 - q)
    reach = cutoff / (chdtr(p + 2, cutoff) + cutoff * (1 - q) / p)
    return Equations(
        "huber",
        lambda r2: reach / np.maximum(r2, cutoff),
        lambda r2: np.maximum(r2, cutoff) ** -0.5,
        reach=reach,
    )


@built_in(
    "huber", stacks=True, affine=True, consistent=True, blocks=True, weights=True, location=True
)
def huber(rows: Rows, *, q: Quantile = 0.9, shrinkage: Shrinkage = "auto") -> Estimate:
    """Huber's estimate, which weighs down the rows beyond the quantile q of χ²_p."""
    return shrinking(rows, shrinkage, huber_equations(rows.p, q).solve)


def _tyler_update(sums: WeightedSums, rows: Rows, toward: ShrinkageTarget | None) -> Array:
    """A shape has no size, so it takes the target's: else it would outgrow any shrinkage."""
    products = sums.products
    size = np.trace(products if toward is None else np.linalg.solve(toward.target, products))
    return products * (rows.p / size)


@built_in(
    "tyler", affine=True, consistent=True, shape=True, blocks=True, weights=True, location=True
)
def tyler(rows: Rows, *, shrinkage: Shrinkage = "auto") -> Estimate:
    """Tyler's shape, w = p / r², with the spatial median (Hettmansperger and Randles 2002)."""
    require_rows("tyler", rows, rows.p + 3)
    equations = Equations(
        "tyler",
        lambda r2: 1 / (r2 + _TYLER_CORE),
        lambda r2: (r2 + _TYLER_CORE) ** -0.5,
        _tyler_update,
        rows.p,
    )
    return shrinking(rows, shrinkage, equations.solve, shape=True)
