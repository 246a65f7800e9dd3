"""`python -m benchmarks.explain_study`: how often `normality.explain` names the planted cause."""

import warnings
from collections.abc import Callable

import numpy as np

import ics
from benchmarks.studies import header, show

Generator = np.random.Generator


def normal(rng: Generator, n: int, p: int) -> np.ndarray:
    """Correlated columns of variance 1."""
    mixing = np.eye(p) + 0.5 * rng.normal(size=(p, p))
    return rng.normal(size=(n, p)) @ (mixing / np.linalg.norm(mixing, axis=0))


def moved(rng: Generator, X: np.ndarray, count: int, distance: float) -> np.ndarray:
    """So many moves of this Mahalanobis length, each in a direction of its own."""
    ways = rng.normal(size=(count, X.shape[1]))
    root = np.linalg.cholesky(np.cov(X.T))
    return distance * ways / np.linalg.norm(ways, axis=1, keepdims=True) @ root.T


def few_rows(rng: Generator, X: np.ndarray) -> np.ndarray:
    count = rng.integers(1, 6)
    X[:count] += moved(rng, X, count, rng.uniform(9, 15))
    return X


def skewed_columns(rng: Generator, X: np.ndarray) -> np.ndarray:
    for j in range(rng.integers(1, 3)):
        X[:, j] = np.exp(rng.uniform(0.6, 1.2) * X[:, j])
    return X


def groups(rng: Generator, X: np.ndarray) -> np.ndarray:
    shares = rng.dirichlet([8] * (k := rng.integers(2, 4)))
    root = np.linalg.cholesky(np.cov(X.T))
    return X + 6 * root.T[:k][rng.choice(k, len(X), p=shares)]


def heavy_tails(rng: Generator, X: np.ndarray) -> np.ndarray:
    return X / np.sqrt(rng.chisquare(rng.uniform(3, 5), (len(X), 1)))


PLANTED: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "rows": few_rows,
    "powers": skewed_columns,
    "groups": groups,
    "tails": heavy_tails,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("named, of 50 tables", *PLANTED, "nothing, in normal tables")
    for n, p in [(100, 3), (300, 5), (2000, 10)]:
        shares = []
        for cause, plant in [*PLANTED.items(), ("", lambda _, X: X)]:
            rng = np.random.default_rng([n, p])
            tables = (plant(rng, normal(rng, n, p)) for _ in range(50))
            found = [ics.normality.explain(X, n_simulations=499).causes for X in tables]
            shares.append(np.mean([(each or ("",))[0] == cause for each in found]))
        show(f"{n:,} x {p}", *shares, form=".0%")
