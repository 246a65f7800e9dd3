"""Limits of n · Var(w_kl) at an identity mixing (Miettinen, Taskinen, Nordhausen and Oja 2015).

Each function returns a p x p matrix with zeros on its diagonal, and infinity where the method
cannot separate two sources.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ics._engine.nonlinearities import Nonlinearity
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows


@dataclass(frozen=True, eq=False)
class Profile:
    """What a nonlinearity g sees of each standardized source z.

    Attributes
    ----------
    signal : ndarray
        E[z g(z)] − E g′(z). For g = z³, the excess kurtosis κ.
    noise : ndarray
        Var g(z) − E[z g(z)]². For g = z³, σ² − (κ + 3)².
    """

    signal: Array
    noise: Array

    @property
    def alpha(self) -> Array:
        """The variance of each source's direction, were it extracted first."""
        return _ratio(self.noise, self.signal**2)


def sample_profile(scores: Rows, g: Nonlinearity) -> Profile:
    """Return the profile of each column of standardized scores."""

    def kernel(block: Array) -> Array:
        y = block.T
        values, slopes = g.apply(y)
        sums = values.sum(axis=1), np.vecdot(values, values), np.vecdot(values, y), slopes
        return np.array(sums)

    mean, square, product, slope = scores.reduce(kernel) / scores.n
    return Profile(product - slope, np.maximum(square - mean**2 - product**2, 0))


def deflation(alpha: Array, stages: NDArray[np.intp]) -> Array:
    """α_k where source k is extracted at an earlier stage than l, and α_l + 1 where at a later."""
    return _off_diagonal(np.where(stages[:, None] < stages, alpha[:, None], alpha + 1))


def _stages_by_kurtosis(kurtosis: Array) -> NDArray[np.intp]:
    """Return when each source is extracted, by decreasing |κ| and then in the order given."""
    return np.argsort(np.argsort(-np.abs(kurtosis), kind="stable"))


def symmetric(profile: Profile) -> Array:
    """(ν_k + ν_l + δ_l²) / (|δ_k| + |δ_l|)², for signals δ and noises ν."""
    size, noise = np.abs(profile.signal), profile.noise
    return _off_diagonal(_ratio(noise[:, None] + noise + size**2, (size[:, None] + size) ** 2))


def fobi(profile: Profile, eigenvalues: Array | None = None) -> Array:
    """(ν_k + ν_l + κ_l² + Σ_{j≠k,l} (κ_j + 2)) / (κ_k − κ_l)², for the profile of z³.

    In a sample the gaps are better taken from the `eigenvalues` of cov⁻¹ cov4.
    """
    kurtosis, noise = profile.signal, profile.noise
    levels = kurtosis if eigenvalues is None else eigenvalues * (len(kurtosis) + 2)
    others = np.maximum((kurtosis + 2).sum() - (kurtosis[:, None] + kurtosis + 4), 0)
    above = noise[:, None] + noise + kurtosis**2 + others
    return _off_diagonal(_ratio(above, (levels[:, None] - levels) ** 2))


def jade(profile: Profile) -> Array:
    """(κ_k² ν_k + κ_l² ν_l + κ_l⁴) / (κ_k² + κ_l²)², for the profile of z³."""
    squares = profile.signal**2
    weighted = squares * profile.noise
    above = weighted[:, None] + weighted + squares**2
    return _off_diagonal(_ratio(above, (squares[:, None] + squares) ** 2))


def of_method(method: str, profile: Profile) -> Array:
    """Return the variances of a method by its name, for the profile of z³."""
    if method == "deflation":
        return deflation(profile.alpha, _stages_by_kurtosis(profile.signal))
    if method == "symmetric":
        return symmetric(profile)
    return fobi(profile) if method == "fobi" else jade(profile)


def _ratio(above: Array, below: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.divide(above, below, out=np.full(above.shape, np.inf), where=below > 0)


def _off_diagonal(matrix: Array) -> Array:
    np.fill_diagonal(matrix, 0)
    return matrix
