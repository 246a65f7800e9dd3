"""FastICA: the rotation of the whitened rows whose scores are least Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ics._data.rank import WhiteSample
from ics._data.request import ColumnLike, Dims, NanPolicy, Rank, Request, Signs, TableLike
from ics._engine.diagonalization import joint_diagonalize
from ics._engine.method import Method, Solution, check_limits, lost_function, register_method
from ics._errors import DataError, require_choice
from ics._fit.fit import run
from ics._fit.result import Result
from ics._ica import variances
from ics._ica.fastica_solver import solve
from ics._ica.nonlinearities import BUILT_IN, POW3, Nonlinearity, nonlinearity
from ics._linalg.dense import Array
from ics._rows.progress import Progress
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places
from ics._rows.statistics import fobi_rotation, skewness_and_kurtosis
from ics._scatters.cumulants import cumulant_matrices
from ics._scatters.scatter import Cautions

_VARIANTS = ("symmetric", "squared", "deflation", "reloaded", "adaptive")
# k-JADE costs about p/8 of FastICA's steps. On wider tables it saves fewer than that.
_WIDEST_KJADE_START = 64
# A first estimate only has to fall near the right optimum and rank the sources.
_PILOT_TOL = 1e-3
_PILOT_STEPS = 50
# So many rows for each column are enough for that.
_START_ROWS = 500


@dataclass(frozen=True, eq=False)
class _Directions:
    """Directions in the order of extraction, and the nonlinearity that found each."""

    rotation: Array
    used: list[Nonlinearity]
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class FastICAMethod(Method, kind="fastica_method", in_files=False):
    """One of FastICA's variants, with `g` as the caller gave it."""

    variant: str
    g: Any
    tol: float
    max_iter: int

    @classmethod
    def of(cls, method: str, g: Any, tol: float = 1e-8, max_iter: int = 1000) -> "FastICAMethod":
        """Return the method that the caller named, or refuse it."""
        require_choice("method", method, _VARIANTS)
        check_limits(tol, max_iter)
        _candidates(method, g)
        return cls(method, tuple(g) if isinstance(g, list) else g, tol, max_iter)

    @classmethod
    def from_settings(cls, method: str, g: list[str], **options: Any) -> "FastICAMethod":
        """Return the method of these `settings`, or raise `DataError` if g was a user's own."""
        try:
            return cls.of(method, g if method == "adaptive" else g[0], **options)
        except DataError:
            raise lost_function() from None

    def settings(self) -> dict[str, Any]:
        names = [g.name for g in self._candidates]
        limits = {"tol": self.tol, "max_iter": self.max_iter}
        return {"function": "fastica", "method": self.variant, "g": names, **limits}

    @cached_property
    def _candidates(self) -> list[Nonlinearity]:
        return _candidates(self.variant, self.g)

    def solve(self, white: WhiteSample) -> Solution:
        candidates, limits = self._candidates, (self.tol, self.max_iter)
        kind = self.variant if self.variant in ("symmetric", "squared") else "deflation"
        with white.rows.between_passes():
            # Every step passes over the rows, so they are whitened once and kept.
            rows = white.rows.settled()
            # A user's g is promised double precision.
            rough = rows.rough() if set(candidates) <= set(BUILT_IN.values()) else rows
            if kind == "deflation":
                found = _one_by_one(rows, rough, self.variant, candidates, *limits)
            else:
                rotation, n_iter, converged = solve(
                    rows,
                    candidates[0],
                    first_rotation(rough),
                    rows.p,
                    *limits,
                    kind == "squared",
                    rough,
                )
                found = _Directions(rotation, candidates * rows.p, n_iter, converged)
            estimated = _variances(rough, found, kind)
        unconverged = (
            f"FastICA did not converge in {self.max_iter} iterations; its last estimate is used. "
            "Nearly Gaussian coordinates do this. Raise max_iter or tol, or try another g."
        )
        # The last source of a deflation is what remains, whatever its g.
        names = dict.fromkeys(each.name for each in found.used[:-1] or found.used)
        # Weighing each source by its kurtosis gives JADE's estimating equations.
        influence = "jade" if kind == "squared" and candidates == [POW3] else kind
        # A user's g may change with a source's sign, and no result says which of several was used.
        known = len(candidates) == 1 and candidates[0] in BUILT_IN.values()
        return Solution(
            unmixer=found.rotation,
            mixer=found.rotation.T,
            description=f"{self.variant} FastICA ({', '.join(names)})",
            n_iter=found.n_iter,
            cautions=Cautions(() if found.converged else (unconverged,)),
            influence=influence if known else None,
            variances=estimated,
        )


register_method("fastica", FastICAMethod.from_settings)


def _candidates(method: str, g: Any) -> list[Nonlinearity]:
    if isinstance(g, list | tuple) and g and not any(map(callable, g)):
        if method != "adaptive":
            raise DataError(f'Only method="adaptive" takes several g. Give {method!r} one.')
        return list(dict.fromkeys(map(nonlinearity, g)))
    defaults = BUILT_IN.values() if method == "adaptive" else ()
    return list(dict.fromkeys([*defaults, nonlinearity(g)]))


def first_rotation(rows: Rows) -> Array:
    """Return an equivariant first rotation."""
    some = rows
    if (
        rows.weights is None
        and not rows.lazy
        and rows.n > 2 * (count := _START_ROWS * max(rows.p, 32))
    ):
        # By chance and not by a stride, which a periodic signal could defeat.
        places = np.sort(draw_places(rows, count, np.random.default_rng(0)))
        some = replace(rows, source=rows.source[places])
    rotation = fobi_rotation(some)
    if rows.p <= _WIDEST_KJADE_START:
        family = cumulant_matrices(some.mapped(rotation), 1)
        turn = joint_diagonalize(family, np.eye(rows.p), "auto", _PILOT_TOL, _PILOT_STEPS)[0]
        rotation = turn @ rotation
    # A g that is neither odd nor even sees the signs, so they must be equivariant too.
    skewness, _ = skewness_and_kurtosis(some.mapped(rotation))
    return np.where(skewness[:, None] < 0, -rotation, rotation)


def _one_by_one(
    rows: Rows, rough: Rows, method: str, candidates: list[Nonlinearity], tol: float, max_iter: int
) -> _Directions:
    """Extract the sources in turn, in the order that a rough symmetric fit suggests."""
    start = first_rotation(rough)
    pilots = [solve(rough, g, start, rows.p, _PILOT_TOL, _PILOT_STEPS) for g in candidates]
    n_iter = sum(steps for _, steps, _ in pilots)
    if method == "deflation":
        rotation = pilots[0][0]
        costs = -_kurtosis_sizes(rows, rotation)[None]
    else:
        rotation, costs = _best_pilot(rows, [pilot[0] for pilot in pilots], candidates)
    order = np.argsort(costs.min(axis=0), kind="stable")
    rotation, used = rotation[order], [candidates[i] for i in costs.argmin(axis=0)[order]]

    solved = np.ones(rows.p, dtype=bool)
    first = 0
    for rounds_left in reversed(range(rows.p)):
        for k in range(first, rows.p - 1):
            rotation[k:], steps, solved[k] = solve(rows, used[k], rotation[k:], 1, tol, max_iter)
            n_iter += steps
        if method != "deflation" or candidates != [POW3]:
            break
        # A source that ends with more kurtosis than an earlier one was a better optimum for that
        # stage, so the extraction resumes there.
        order = np.argsort(-_kurtosis_sizes(rows, rotation), kind="stable")
        misplaced = np.flatnonzero(order != np.arange(rows.p))
        if len(misplaced) == 0 or rounds_left == 0:
            break
        rotation, first = rotation[order], misplaced[0]
    return _Directions(rotation, used, n_iter, bool(solved.all()))


def _best_pilot(
    rows: Rows, rotations: list[Array], candidates: list[Nonlinearity]
) -> tuple[Array, Array]:
    """Return the rotation that promises the least variance, and its α for each g and source.

    No one g will do for all first estimates, since each is blind to some sources.
    """
    alphas = np.array(
        [[variances.sample_profile(rows.mapped(u), g).alpha for g in candidates] for u in rotations]
    )
    # A source's α counts once for each source that is extracted after it.
    totals = np.sort(alphas.min(axis=1))[:, :-1] @ np.arange(rows.p - 1, 0, -1)
    best = totals.argmin()
    return rotations[best], alphas[best]


def _kurtosis_sizes(rows: Rows, rotation: Array) -> Array:
    return np.abs(skewness_and_kurtosis(rows.mapped(rotation))[1])


def _variances(rows: Rows, found: _Directions, kind: str) -> Array:
    scores = rows.mapped(found.rotation)
    profiles = {g: variances.sample_profile(scores, g, kind == "squared") for g in set(found.used)}
    if kind != "deflation":
        return variances.of_method(kind, profiles[found.used[0]])
    alpha = np.array([profiles[g].alpha[k] for k, g in enumerate(found.used)])
    return variances.deflation(alpha, np.arange(rows.p))


def fastica(
    X: TableLike,
    method: Literal["symmetric", "squared", "deflation", "reloaded", "adaptive"] = "symmetric",
    g: Any = "pow3",
    *,
    weights: ColumnLike | None = None,
    location: ArrayLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    signs: Signs = "skewness",
    tol: float = 1e-8,
    max_iter: int = 1000,
    progress: Progress = "auto",
) -> Result:
    """Separate independent sources by FastICA.

    A blend of independent sources is closer to normal than they are. So FastICA looks for the
    directions in which the rows are least normal, as measured by a function `g`. It starts from
    k-JADE or FOBI and never at random, so the fit is repeatable and affine equivariant.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation. It is never changed.
    method : {"symmetric", "squared", "deflation", "reloaded", "adaptive"}
        "symmetric" finds all sources at once. So does "squared", which gives more weight to those
        that are less Gaussian. The others find them one after another. "deflation" goes by
        decreasing absolute kurtosis. "reloaded" starts with the source that can be found most
        precisely (the least α in the notes), which gives the least total variance. "adaptive" does
        so too, and chooses the best g for each source.
    g : {"pow3", "tanh", "gauss", "skew"}, a pair of functions, or a list of these
        z³, tanh z, z exp(−z²/2), z², or your own (g, g′), which act on each entry of an array and
        may be called from several threads. "adaptive" chooses among these four and `g`. If `g` is
        a list, it chooses only among its members.
    weights, location, dim, nan_policy, rank, signs, progress
        As in `ics.fit`.
    tol : float
        Stop when a step would turn no pair of coordinates by more than this, in radians.
    max_iter : int
        The limit on steps, for each source if they are found in turn. At the limit it warns and
        returns its last estimate.

    Returns
    -------
    Result
        Its scores have unit variance, and are ordered by decreasing excess kurtosis.

    See Also
    --------
    ics.jade : Separates sources by their fourth cumulants.
    ics.asymptotics.recommend : Which method suits your data.

    Notes
    -----
    On whitened rows z, each direction u is a fixed point of u ← mean(g(uᵀz) z) − mean(g′(uᵀz)) u,
    kept orthogonal to the others.

    α = (Var g(s) − E[s g(s)]²) / (E[s g(s)] − E g′(s))² measures how imprecisely a source s is
    found.

    References
    ----------
    .. [1] Hyvärinen (1999). Fast and robust fixed-point algorithms for independent component
       analysis. IEEE Transactions on Neural Networks 10, 626-634.
    .. [2] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.
    .. [3] Nordhausen et al. (2011), for "reloaded".
    .. [4] Miettinen et al. (2014), for "adaptive".
    .. [5] Miettinen et al. (2017), for "squared".

    Examples
    --------
    >>> import ics, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sources = np.column_stack([rng.laplace(size=5000), rng.uniform(size=5000)])
    >>> mixing = np.array([[1.0, 2.0], [-1.0, 3.0]])
    >>> result = ics.fastica(sources @ mixing.T, g="tanh")
    >>> ics.metrics.md_index(result.unmixing, mixing * sources.std(axis=0)) < 0.05
    True
    """
    asked = FastICAMethod.of(method, g, tol, max_iter)
    request = Request(X, dim, nan_policy, rank, weights, location=location)
    return run(asked, request, signs, progress)
