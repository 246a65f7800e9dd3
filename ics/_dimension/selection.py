"""The rules that pick the interesting coordinates of a fit."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._data.cubes import labels_by_row
from ics._data.door import require_memory
from ics._data.request import ColumnLike, SelectionRule
from ics._dimension.dagostino import critical_values, skewness_z
from ics._dimension.non_gaussian import outside_tightest_run
from ics._errors import DataError, check_integer, require_choice
from ics._fit.result import Result
from ics._linalg.dense import EPS, Array
from ics._null.hypothesis import check_level

RULES = ("normal", "unimodal", "median", "variance", "discriminatory")
# The folding test's distribution is a limit. It holds its level well enough from this many rows.
_LEAST_ROWS_TO_FOLD = 8

# Under the uniform distribution, the least favourable of the unimodal ones, √n (Φ − 1) has this
# standard deviation, and the two folds have this correlation.
_SPREAD = 1.092
_CORRELATION = -0.37


def select(
    result: Result,
    rule: SelectionRule = "normal",
    *,
    k: int | None = None,
    level: float = 0.05,
    groups: ColumnLike | None = None,
) -> Result:
    """Keep the coordinates of a fit that show structure, and drop those that look like noise.

    Parameters
    ----------
    result : Result
        A fit.
    rule : {"normal", "unimodal", "median", "variance", "discriminatory"}
        "normal" keeps skewed coordinates. At step j it looks at the first and the last that remain,
        and takes the more skewed one if D'Agostino's test rejects at `level` / j. Otherwise it
        stops, so it may keep none. "unimodal" does the same with the double folding test, which
        looks for several peaks, and so also sees groups of equal size. "median" keeps the k
        eigenvalues farthest from their median. "variance" drops the p − k neighbouring eigenvalues
        that vary least. "discriminatory" keeps the k coordinates from the two ends that best
        separate `groups`, by η² = 1 − det(within) / det(total).
    k : int, optional
        The number to keep; by default, one fewer than there are groups. For "normal" and
        "unimodal", the most.
    level : float
        For "normal" and "unimodal".
    groups : array_like, optional
        One label for each row of the scores.

    Returns
    -------
    Result
        A subset, in the fit's order. Its `indices` are the places in the full fit.

    See Also
    --------
    ics.dimension.estimate : Count the coordinates that are not normal.
    ics.Result.subset : Keep coordinates by their indices.

    References
    ----------
    .. [1] Alfons et al. (2022).
    .. [2] D'Agostino (1970).
    .. [3] Siffer, Fouque, Termier and Largouët (2018), for the folding test.

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 4))
    >>> X[:50, 0] += 8
    >>> ics.select(ics.fit(X)).indices
    (0,)
    """
    if not isinstance(result, Result):
        raise DataError(f"select takes the result of ics.fit, not {type(result).__name__}.")
    require_choice("rule", rule, RULES)
    level = check_level(level)
    if result.rank == 0:
        raise DataError("This result has no coordinates to select from.")
    # A subset may hold its coordinates in any order, but the rules speak of ends and runs.
    order = np.argsort(-result.kurtosis, kind="stable")
    eigenvalues = result.kurtosis[order]
    labels = None if groups is None else _group_numbers(groups, result)
    if k is not None:
        k = check_integer("k", k, 1, result.rank)

    if rule == "normal":
        rows = result._fit.rows
        size = round(rows.effective_size) if rows.length else result.n_obs
        z = skewness_z(result._fit.coordinates.skewness, size, "Use another rule.")
        chosen = _skewed_ends(z[order], level)[:k]
    elif rule == "unimodal":
        chosen = _multimodal_ends(result, order, level)[:k]
    elif rule == "discriminatory":
        if labels is None:
            raise DataError('rule="discriminatory" needs groups=, one label for each row.')
        rows = result._fit.rows
        weights = np.ones(rows.n) if rows.weights is None else rows.weights
        chosen = _separating_ends(
            rows.to_array()[:, order], weights, labels, k or _default_k(labels, result.rank)
        )
    elif rule == "median":
        chosen = _far_from_median(eigenvalues)[: k or _default_k(labels, result.rank)]
    else:
        chosen = outside_tightest_run(eigenvalues, k or _default_k(labels, result.rank))
    return result.subset(np.sort(order[chosen]))


def _default_k(labels: NDArray[np.intp] | None, p: int) -> int:
    if labels is None:
        raise DataError("This rule needs k=, the number of coordinates to keep.")
    return min(int(labels.max()), p)


def _group_numbers(groups: Any, result: Result) -> NDArray[np.intp]:
    result._fit.layout.require_rows()
    require_memory(result._fit.rows.source, "Selecting by groups")
    complete = ~np.isnan(result._fit.rows.to_array(gaps=True)[:, 0])
    labels = labels_by_row(groups, result._fit.layout.rows)
    if labels.shape != complete.shape:
        raise DataError(
            f"groups must hold one label for each of the {len(complete)} rows, "
            f"but has shape {labels.shape}."
        )
    numbers: dict[Any, int] = {}
    found = [numbers.setdefault(label, len(numbers)) for label in labels[complete]]
    if any(x is None or type(x).__name__ == "NAType" or x != x for x in numbers):
        raise DataError("groups has a missing label. Give those rows a label of their own.")
    if not 2 <= len(numbers) < len(found):
        raise DataError(
            f"groups has {len(numbers)} distinct labels for {len(found)} rows. "
            "It needs at least two, and fewer than the rows."
        )
    return np.array(found)


def _skewed_ends(z: Array, level: float) -> list[int]:
    chosen, left = [], list(range(len(z)))
    for critical in critical_values(level, len(z)):
        end = 0 if z[left[0]] >= z[left[-1]] else -1
        if z[left[end]] <= critical:
            break
        chosen.append(left.pop(end))
    return chosen


def _multimodal_ends(result: Result, order: NDArray[np.intp], level: float) -> list[int]:
    result._fit.layout.require_rows()
    require_memory(result._fit.rows.source, "The folding test")
    scores, weights = result._fit.rows.to_array(), result._fit.rows.weights
    if weights is not None:
        raise DataError('rule="unimodal" cannot honour the weights of this fit. Use another rule.')
    if (n := len(scores)) < _LEAST_ROWS_TO_FOLD:
        raise DataError(
            f"The folding test needs {_LEAST_ROWS_TO_FOLD} rows, and there are {n}. "
            "Use another rule."
        )

    # The statistic orders the ends as their p-values do, but never underflows.
    @cache
    def statistic(place: int) -> float:
        return double_folding(scores[:, order[place]])

    chosen: list[int] = []
    left = list(range(len(order)))
    while left:
        end = min(left[0], left[-1], key=statistic)
        if folding_pvalue(statistic(end), n) >= level / (len(chosen) + 1):
            break
        chosen.append(end)
        left.remove(end)
    return chosen


def _far_from_median(eigenvalues: Array) -> list[int]:
    middle = eigenvalues[[(len(eigenvalues) - 1) // 2, len(eigenvalues) // 2]]
    # Measured from both middle values, those two tie exactly, and the first wins on any machine.
    distances = np.abs(eigenvalues[:, None] - middle).sum(axis=1)
    return np.argsort(-distances, kind="stable").tolist()


def _separating_ends(scores: Array, weights: Array, labels: NDArray[np.intp], k: int) -> list[int]:
    p = scores.shape[1]
    means = np.array([np.bincount(labels, weights * column) for column in scores.T])
    means = means / np.bincount(labels, weights)
    centred, residuals = scores - np.average(scores, 0, weights), scores - means.T[labels]
    total, within = (centred.T * weights) @ centred, (residuals.T * weights) @ residuals

    def log_wilks(ends: list[int]) -> float:
        block = np.ix_(ends, ends)
        return np.linalg.slogdet(within[block])[1] - np.linalg.slogdet(total[block])[1]

    candidates = ([*range(j), *range(p - k + j, p)] for j in range(k, -1, -1))
    return min(candidates, key=log_wilks)


def folding_ratio(values: Array) -> float:
    """Return Φ = 4 min_s Var|x − s| / Var x, which is below 1 for values that fall in groups.

    While s lies between two neighbouring values, mean|x − s| is a line a s + b, and the variance
    is a parabola in s. So the minimum is exact.
    """
    n, x = len(values), np.sort(values - values.mean())
    variance = x @ x / n
    slopes, intercepts = 2 * np.arange(1, n) / n - 1, -2 * x.cumsum()[:-1] / n
    pivots = np.clip(slopes * intercepts / (1 - slopes**2), x[:-1], x[1:])
    least = variance + (pivots**2 - (slopes * pivots + intercepts) ** 2).min()
    return float(4 * max(least, 0) / variance)


def double_folding(values: Array) -> float:
    """Return the smaller Φ of the values and of their fold, which sees three groups in a line."""
    x = values - values.mean()
    x /= np.sqrt(x @ x / len(x))
    folded = np.abs(x - (x * x) @ x / len(x) / 2)
    # Two distinct values fold onto one.
    return min(folding_ratio(x), folding_ratio(folded)) if folded.var() > EPS else 0.0


def folding_pvalue(statistic: float, n: int) -> float:
    """Return the chance that n uniform values have a `double_folding` as small as this."""
    from scipy.special import ndtr, owens_t

    u = (statistic - 1) * np.sqrt(n) / _SPREAD
    # The distribution of the smaller of two correlated normal variables.
    return float(ndtr(u) + 2 * owens_t(u, np.sqrt((1 - _CORRELATION) / (1 + _CORRELATION))))
