"""Tables that are not normal, for the study of power.

The omnibus test's parts and weights were chosen on `DESIGN`. `HELD_OUT` was written at the same
time, and first run once they were fixed. "Hidden" means in one direction, mixed into all columns.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from benchmarks.workloads import DATA

Kind = Callable[[Generator, int, int], np.ndarray]
SIZES = ((25, 2), (50, 4), (100, 10))


def correlated(rng: Generator, n: int, p: int) -> np.ndarray:
    """Return standard normal columns that share two factors."""
    loadings = np.c_[rng.normal(size=(p, 2)), np.diag(rng.uniform(0.5, 1.5, p))]
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return rng.normal(size=(n, p + 2)) @ loadings.T


def mixed(draw: Kind) -> Kind:
    return lambda rng, n, p: draw(rng, n, p) @ rng.normal(size=(p, p))


def hidden(source: Callable[[Generator, int], np.ndarray]) -> Kind:
    return mixed(lambda rng, n, p: np.c_[source(rng, n), rng.normal(size=(n, p - 1))])


def columns(change: Callable[[Generator, np.ndarray], np.ndarray], count: int | None = 1) -> Kind:
    """Change the first `count` of some correlated columns, or all."""

    def draw(rng: Generator, n: int, p: int) -> np.ndarray:
        X = correlated(rng, n, p)
        X[:, :count] = change(rng, X[:, :count])
        return X

    return draw


def given_second(change: Callable[[Generator, np.ndarray, np.ndarray], np.ndarray]) -> Kind:
    """Change the first column by the second."""

    def draw(rng: Generator, n: int, p: int) -> np.ndarray:
        X = correlated(rng, n, p)
        X[:, 0] = change(rng, X[:, 0], X[:, 1])
        return X

    return draw


def radial(scale: Callable[[Generator, int], np.ndarray]) -> Kind:
    return lambda rng, n, p: correlated(rng, n, p) * scale(rng, n)[:, None]


def shifted(shifts: Callable[[int], np.ndarray]) -> Kind:
    return hidden(lambda rng, n: rng.normal(size=n) + shifts(n))


def _ball(rng: Generator, n: int, p: int) -> np.ndarray:
    z = rng.normal(size=(n, p + 6))
    return z[:, :p] / np.linalg.norm(z, axis=1, keepdims=True)


def _two_shapes(rng: Generator, n: int, p: int) -> np.ndarray:
    return np.vstack([correlated(rng, n // 2, p), correlated(rng, n - n // 2, p) + 0.5])


def _copula(rng: Generator, n: int, p: int) -> np.ndarray:
    t = correlated(rng, n, p) / np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    return stats.norm.ppf(stats.t.cdf(t, 3))


def _bad_cells(rng: Generator, X: np.ndarray) -> np.ndarray:
    X = X.copy()
    X[[0, 1], rng.integers(X.shape[1], size=2)] += 4 * rng.choice([-1, 1], 2)
    return X


def _selected(rng: Generator, n: int, p: int) -> np.ndarray:
    X = correlated(rng, 3 * n, p)
    return X[np.argsort(X[:, 0] + X[:, 1])[:n]]


DESIGN: dict[str, Kind] = {
    "multivariate t(10)": radial(lambda rng, n: rng.chisquare(10, n) ** -0.5),
    "mixed uniform sources": mixed(lambda rng, n, p: rng.uniform(size=(n, p))),
    "mixed gamma(6) sources": mixed(lambda rng, n, p: rng.gamma(6, size=(n, p))),
    "mixed logistic sources": mixed(lambda rng, n, p: rng.logistic(size=(n, p))),
    "two equal groups 5 apart, hidden": shifted(lambda n: 5.0 * (np.arange(n) % 2)),
    "groups of 21 and 79%, hidden": shifted(lambda n: 5.0 * (np.arange(n) < 0.21 * n)),
    "two rows 5 deviations out, hidden": shifted(lambda n: 5.0 * (np.arange(n) < 2)),
    "an exponential source, hidden": hidden(lambda rng, n: rng.exponential(size=n)),
    "a t(3) source, hidden": hidden(lambda rng, n: rng.standard_t(3, n)),
    "one column bent by another's square": given_second(lambda rng, x, y: x + 0.4 * y * y),
    "one column lognormal": columns(lambda rng, x: np.exp(0.5 * x)),
    "all columns mildly lognormal": columns(lambda rng, x: np.exp(0.2 * x), None),
    "a fifth of one column at a ceiling": columns(lambda rng, x: np.minimum(x, 0.84)),
    "one column uniform": columns(lambda rng, x: stats.norm.cdf(x)),
    "one column of counts": columns(lambda rng, x: stats.poisson.ppf(stats.norm.cdf(x), 2.5)),
    "two groups of different shapes": _two_shapes,
}
HELD_OUT: dict[str, Kind] = {
    "a tenth of the rows twice as wide": radial(lambda rng, n: 1.0 + (rng.random(n) < 0.1)),
    "light tails in every direction": mixed(_ball),
    "mixed beta(2, 4) sources": mixed(lambda rng, n, p: rng.beta(2, 4, (n, p))),
    "mixed Laplace sources": mixed(lambda rng, n, p: rng.laplace(size=(n, p))),
    "three groups 4.5 apart, hidden": shifted(lambda n: 4.5 * (np.arange(n) % 3)),
    "a tenth of the rows 4 out, hidden": shifted(lambda n: 4.0 * (np.arange(n) < n / 10)),
    "one row 6 deviations out, hidden": shifted(lambda n: 6.0 * (np.arange(n) < 1)),
    "a half-normal source, hidden": hidden(lambda rng, n: np.abs(rng.normal(size=n))),
    "one column's spread grows with another": given_second(lambda rng, x, y: x * np.exp(0.4 * y)),
    "one column steps with another": given_second(lambda rng, x, y: x + 2.5 * np.sign(y)),
    "one column of ratings from 1 to 5": columns(lambda rng, x: np.round(1.1 * x).clip(-2, 2)),
    "a tenth of two columns at a limit": columns(lambda rng, x: np.maximum(x, -1.28), 2),
    "all columns shares, near 1": columns(lambda rng, x: 1 / (1 + np.exp(-1 - 0.6 * x)), None),
    "two cells 4 deviations off": columns(_bad_cells, None),
    "normal columns with a t(3) copula": _copula,
    "the lowest third by a sum of two columns": _selected,
}


def real_classes(held_out: bool) -> Iterator[np.ndarray]:
    """Yield the largest class of each real table: those of groups, or else those of outliers."""
    for folder in (DATA, DATA / "more"):
        if held_out:
            for path in sorted(folder.glob("outliers/*.npz")):
                with np.load(path) as table:
                    yield table["X"][~table["y"].astype(bool)]
        else:
            for frame in map(pd.read_csv, sorted(folder.glob("groups/*.csv"))):
                labels = frame.pop("label")
                yield frame[labels == labels.mode()[0]].to_numpy(float)


def real_rows(table: np.ndarray, rng: Generator, n: int = 25, p: int = 4) -> np.ndarray | None:
    """Draw n rows of p columns, among the columns that have many values. They have full rank."""
    usable = [j for j, column in enumerate(table.T) if len(np.unique(column)) >= 10]
    if len(table) < n or len(usable) < 2:
        return None
    for _ in range(20):
        chosen = rng.permutation(usable)[:p]
        X = table[rng.choice(len(table), n, replace=False)][:, chosen]
        if (X.std(axis=0) > 0).all() and np.linalg.cond(np.corrcoef(X.T)) < 1e8:
            return X
    return None
