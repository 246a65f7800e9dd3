"""Limits of n · Var(w_kl) at an identity mixing (Miettinen, Taskinen, Nordhausen and Oja 2015).

Each function returns a p x p matrix with zeros on its diagonal, and infinity where the method
cannot separate two sources.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ics._ica.densities import ScoreFunctions
from ics._ica.nonlinearities import Nonlinearity
from ics._linalg.dense import Array
from ics._rows.rows import Rows
from ics._rows.values import weighed


@dataclass(frozen=True, eq=False)
class Profile:
    """What a nonlinearity g sees of each standardized source z.

    Attributes
    ----------
    signal : ndarray
        E[z g(z)] − E g′(z). For g = z³, the excess kurtosis κ.
    noise : ndarray
        Var g(z) − E[z g(z)]². For g = z³, σ² − (κ + 3)².
    contrast : ndarray or None
        E G(z) less its value at the normal distribution, with G′ = g. For g = z³, κ/4.
    mean, slope : ndarray or None
        E g(z) and E g′(z), in a sample.
    """

    signal: Array
    noise: Array
    contrast: Array | None = None
    mean: Array | None = None
    slope: Array | None = None

    @property
    def alpha(self) -> Array:
        """The variance of each source's direction, were it extracted first."""
        return _ratio(self.noise, self.signal**2)


def sample_profile(scores: Rows, g: Nonlinearity, with_contrast: bool = False) -> Profile:
    """Return the profile of each column of standardized scores."""

    def kernel(block: Array, weights: Array | None = None) -> Array:
        y = block.T
        values, slopes = g.apply(y, weights)
        shares = weighed(values, weights)
        sums = [shares.sum(axis=1), np.vecdot(shares, values), np.vecdot(shares, y), slopes]
        if with_contrast:
            sums.append(weighed(g.integral(y), weights).sum(axis=1))
        return np.array(sums)

    mean, square, product, slope, *level = scores.reduce(kernel).astype(float) / scores.total
    noise = np.maximum(square - mean**2 - product**2, 0)
    return Profile(
        product - slope, noise, level[0] - g.normal_level if level else None, mean, slope
    )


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


def squared(profile: Profile) -> Array:
    """(a_k + a_l + b_l²) / (b_k + b_l)², with a = contrast² · noise and b = contrast · signal."""
    assert profile.contrast is not None
    a, b = profile.contrast**2 * profile.noise, profile.contrast * profile.signal
    return _off_diagonal(_ratio(a[:, None] + a + b**2, (b[:, None] + b) ** 2))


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
    return squared(Profile(profile.signal, profile.noise, profile.signal))


def likelihood(psi: ScoreFunctions) -> Array:
    """Those of the equations mean(ψ_k z_l) = 0, whether or not each ψ is its source's own."""
    a, b, s = psi.fair_slope, psi.product, psi.square
    above = a**2 * s[:, None] + b[:, None] ** 2 * (s - 2 * a * b)
    return _off_diagonal(_ratio(np.abs(above), psi.determinants**2))


def bound(information: Array) -> Array:
    """κ_l / (κ_k κ_l − 1), for the sources' Fisher information κ: no estimator has less."""
    return _off_diagonal(
        _ratio(np.ones((len(information),) * 2), information[:, None] - 1 / information)
    )


def of_method(method: str, profile: Profile, kurtosis: Array | None = None) -> Array:
    """Return the variances of a method by its name. FOBI and JADE need the profile of z³."""
    if method == "deflation":
        return deflation(
            profile.alpha, _stages_by_kurtosis(profile.signal if kurtosis is None else kurtosis)
        )
    formulas = {"symmetric": symmetric, "squared": squared, "fobi": fobi}
    return formulas.get(method, jade)(profile)


def _ratio(above: Array, below: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.divide(above, below, out=np.full(above.shape, np.inf), where=below > 0)


def _off_diagonal(matrix: Array) -> Array:
    np.fill_diagonal(matrix, 0)
    return matrix
