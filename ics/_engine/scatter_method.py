"""The engine: whiten by one scatter, then rotate to diagonalize the others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._data.rank import WhiteSample
from ics._engine.diagonalization import ALGORITHMS, joint_diagonalize
from ics._engine.method import Method, Solution, check_limits, lost_function, register_method
from ics._errors import ScatterError, require_choice
from ics._linalg.dense import Array, eigh_decreasing, squared_norms
from ics._rows.statistics import fobi_rotation
from ics._scatters.foreign import for_columns, given_scatter
from ics._scatters.recipes import from_recipe, recipe
from ics._scatters.registry import scatter
from ics._scatters.scatter import Scatter, cautions, evaluate, same_call, scatter_roots

EIGENVALUE = "eigenvalue"
# Eigenvalues that differ by this share of their size differ by rounding.
_SAME_EIGENVALUE = 1e-10
# The influence terms that are known, by the theories of the two scatters.
_INFLUENCE = {("covariance", "fourth_moments"): "fobi", ("covariance", "cumulants"): "jade"}


@dataclass(frozen=True)
class ScatterMethod(Method, kind="scatter_method", in_files=False):
    """One scatter to whiten by, and one or a list to diagonalize."""

    first: Scatter
    others: tuple[Scatter, ...]
    # A list is diagonalized jointly, even if it has one member.
    listed: bool
    algorithm: str
    tol: float
    max_iter: int

    @classmethod
    def of(
        cls,
        scatter1: Any,
        scatter2: Any,
        algorithm: str = "auto",
        tol: float = 1e-9,
        max_iter: int = 2000,
    ) -> "ScatterMethod":
        """Return the method that the caller named, or refuse it."""
        check_limits(tol, max_iter)
        require_choice("algorithm", algorithm, ALGORITHMS)
        if isinstance(scatter1, list | tuple) or (first := _resolved(scatter1)).family:
            raise _family_first("a list" if isinstance(scatter1, list | tuple) else first)
        listed = isinstance(scatter2, list | tuple)
        others = tuple(map(_resolved, scatter2 if listed else [scatter2]))
        if not others:
            raise ScatterError("scatter2 is an empty list. Give it at least one scatter.")
        if all(same_call(other, first) for other in others):
            raise ScatterError(
                f"scatter1 and scatter2 are the same scatter, {first}, so no direction stands out. "
                'Choose two that differ, such as "cov" and "cov4".'
            )
        return cls(first, others, listed, algorithm, tol, max_iter)

    @classmethod
    def from_settings(cls, scatter1: Any, scatter2: Any, **options: Any) -> "ScatterMethod":
        """Return the method of these `settings`, or raise `DataError` if a scatter is lost."""
        try:
            listed = isinstance(scatter2, list)
            second = list(map(from_recipe, scatter2)) if listed else from_recipe(scatter2)
            return cls.of(from_recipe(scatter1), second, **options)
        except ScatterError:
            raise lost_function() from None

    def settings(self) -> dict[str, Any]:
        others = list(map(recipe, self.others))
        return {
            "function": "fit",
            "scatter1": recipe(self.first),
            "scatter2": others if self.listed else others[0],
            "algorithm": self.algorithm,
            "tol": self.tol,
            "max_iter": self.max_iter,
        }

    def __str__(self) -> str:
        names = ", ".join(map(str, self.others))
        return f"{self.first} and [{names}]" if self.listed else f"{self.first} and {names}"

    @property
    def scatters(self) -> tuple[Scatter, ...]:
        return self.first, *self.others

    def using(self, scatters: tuple[Scatter, ...]) -> "ScatterMethod":
        return replace(self, first=scatters[0], others=scatters[1:])

    @property
    def influence(self) -> str | None:
        """Which influence terms its coordinates have, if any."""
        theories: Any = self.first.theory, self.others[0].theory
        return None if self.listed else _INFLUENCE.get(theories)

    def solve(self, white: WhiteSample) -> Solution:
        first, *others = (for_columns(each, white.sample) for each in self.scatters)
        found = [evaluate(first, white)]
        reference = found[0].estimate
        if reference.matrix.ndim == 3:
            raise _family_first(first)
        basis, inverse = scatter_roots(first, reference)
        # Under cov both are the one identity, which need not be applied.
        found += [evaluate(each, white, None if basis is inverse else basis) for each in others]
        said, n_iter = cautions(found), sum(each.estimate.n_iter for each in found)
        shrinkage = max(each.estimate.shrinkage for each in found)
        matrices = [each.estimate.matrix for each in found[1:]]
        del found
        values: Array | None
        if not self.listed and matrices[0].ndim == 2:
            with white.rows.between_passes():
                measure, (values, rotation) = EIGENVALUE, _eigenvectors(matrices[0], basis)
        else:
            family = np.concatenate([matrix.reshape(-1, *basis.shape) for matrix in matrices])
            del matrices
            # Series or fields that differ only in their spectra may all be Gaussian.
            by_neighbours = all(each.ordered or each.coords for each in others)
            # An equivariant start keeps the fit equivariant where there are several optima.
            rows = white.rows.without_response().mapped(basis)
            start = own_start(family) if by_neighbours else fobi_rotation(rows)
            options = self.algorithm, self.tol, self.max_iter
            rotation, steps, solved = joint_diagonalize(family, start, *options)
            if not solved:
                said = said._replace(unconverged=(*said.unconverged, unsolved(self.max_iter)))
            measure, values, n_iter = "excess kurtosis", None, n_iter + steps
            if by_neighbours:
                measure, (values, rotation) = "squared diagonals", by_diagonals(family, rotation)
        return Solution(
            unmixer=rotation @ basis,
            mixer=inverse @ rotation.T,
            centre=reference.location,
            values=values,
            measure=measure,
            description=str(self),
            n_iter=n_iter,
            shrinkage=shrinkage,
            cautions=said,
            influence=self.influence,
        )


register_method("fit", ScatterMethod.from_settings)


def _eigenvectors(matrix: Array, basis: Array) -> tuple[Array, Array]:
    """Return decreasing eigenvalues, and their vectors as rows.

    Any axes will do within the space of a repeated eigenvalue. So that rounding does not choose
    them, they follow the principal axes of the whitened rows, on which `basis` acts.
    """
    values, vectors = eigh_decreasing(matrix)
    apart = values[:-1] - values[1:] > _SAME_EIGENVALUE * np.abs(values[1:])
    if np.count_nonzero(apart) < len(apart):
        for tied in np.split(np.arange(len(values)), np.flatnonzero(apart) + 1):
            axes = vectors[tied] @ basis
            turn = np.linalg.eigh(axes * np.arange(1, len(values) + 1) @ axes.T).eigenvectors
            vectors[tied] = turn.T @ vectors[tied]
    return values, vectors


def own_start(family: Array) -> Array:
    """Return a first rotation that turns with the matrices, whatever their axes."""
    return eigh_decreasing((family @ family).sum(axis=0))[1]


def by_diagonals(family: Array, rotation: Array) -> tuple[Array, Array]:
    """Return each coordinate's sum of squared diagonal entries, decreasing, and their rotation."""
    values = squared_norms(np.einsum("kij,ij->ik", rotation @ family, rotation))
    order = np.argsort(-values, kind="stable")
    return values[order], rotation[order]


def unsolved(max_iter: int) -> str:
    """Return the warning for a joint diagonalization that stopped at its limit."""
    return (
        f"Joint diagonalization did not converge in {max_iter} iterations; its last estimate is "
        "used. Nearly Gaussian coordinates do this. Raise max_iter or tol."
    )


def _resolved(named: Any) -> Scatter:
    return given_scatter(named) if isinstance(named, np.ndarray) else scatter(named)


def _family_first(name: object) -> ScatterError:
    return ScatterError(
        f"scatter1 must be one matrix, but {name} is a family. Pass it as scatter2."
    )
