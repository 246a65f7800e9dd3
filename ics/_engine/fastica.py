"""FastICA: the rotation of the whitened rows whose scores are least Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ics._data.rank import WhiteSample
from ics._engine import variances
from ics._engine.fastica_solver import solve
from ics._engine.method import Method, Solution, check_limits, lost_function, register_method
from ics._engine.nonlinearities import BUILT_IN, POW3, Nonlinearity, nonlinearity
from ics._errors import DataError, require_choice
from ics._numerics.cumulants import cumulant_matrices
from ics._numerics.diagonalization import joint_diagonalize
from ics._numerics.linalg import Array
from ics._numerics.moments import fobi_rotation, skewness_and_kurtosis
from ics._numerics.rows import Rows
from ics._numerics.sampling import draw_places
from ics._scatters.evaluation import Cautions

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
        influence = "jade" if kind == "squared" else kind
        return Solution(
            unmixer=found.rotation,
            mixer=found.rotation.T,
            description=f"{self.variant} FastICA ({', '.join(names)})",
            n_iter=found.n_iter,
            cautions=Cautions(() if found.converged else (unconverged,)),
            influence=influence if candidates == [POW3] else None,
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
