"""Tables, reference values and comparisons that the tests share."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import ics

SHARED = Path(__file__).resolve().parents[2] / "shared"
OWN = Path(__file__).with_name("reference")
REFERENCE_TABLES = [
    "synthetic_sources",
    "synthetic_clusters",
    "synthetic_normal",
    "iris",
    "crabs",
    "hbk",
]


def shared_file(relative):
    """Our synthetic tables and R's values for them are here. Other people's are in ../shared."""
    if (own := OWN / relative.partition("/")[2]).is_file():
        return own
    if not SHARED.is_dir():
        pytest.skip("needs the third-party tables and R's values in ../shared")
    return SHARED / relative


def table(name):
    """The numeric columns of a shared table."""
    with shared_file(f"data/{name}.csv").open() as file:
        _, *rows = csv.reader(file)
    return np.array([[cell for cell in row if not cell.isalpha()] for row in rows], dtype=float)


def reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())


def scatter_from_key(key):
    """'t df=4' as ics.scatter('t', df=4)."""
    name, *pairs = key.split()
    return ics.scatter(name, **{k: json.loads(v) for k, v in (p.split("=") for p in pairs)})


def relative_eigenvalues(expected, found):
    return np.linalg.eigvals(np.linalg.solve(expected, found)).real


def distance(unmixing, other):
    """The MD index between two unmixing matrices."""
    return ics.metrics.md_index(unmixing, np.linalg.inv(other))


def least_gap(eigenvalues):
    """An eigenvector moves by its matrix's relative error over this relative gap."""
    return np.abs(np.diff(eigenvalues)).min() / np.abs(eigenvalues).max()


def condition(X):
    """The condition number of the standardized columns."""
    centred = X - X.mean(axis=0, dtype=float)
    return np.linalg.cond(centred / centred.std(axis=0))


def cross_product_error(X):
    """The relative error of a matrix that is whitened by the cross-products of X.

    Rounding each correlation moves their p x p matrix by up to p eps, and whitening magnifies
    that by the matrix's condition number, which is the square of the columns'.
    """
    return X.shape[1] * np.finfo(float).eps * condition(X) ** 2


def skewed_sources(n, p, seed=0):
    """Independent gamma columns of distinct shapes."""
    return np.random.default_rng(seed).gamma(0.7 + np.arange(p), size=(n, p))


COLUMN_KINDS = {
    "skewed": lambda rng, n: rng.gamma(rng.uniform(0.7, 3), size=n),
    "heavy-tailed": lambda rng, n: rng.standard_t(rng.uniform(3, 6), n),
    "uniform": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "two groups": lambda rng, n: rng.normal(size=n) + 6 * (rng.random(n) < rng.uniform(0.3, 0.5)),
    "counts": lambda rng, n: rng.poisson(rng.uniform(3, 20), n),
    "a few outliers": lambda rng, n: rng.normal(size=n) + 12 * (rng.permutation(n) < 3),
}


def mixed_sources(n, p, seed=0, kinds=tuple(COLUMN_KINDS)):
    """Independent columns of variance 1. No kind comes again until all have come."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([COLUMN_KINDS[k](rng, n) for k in np.resize(rng.permutation(kinds), p)])
    return X / X.std(axis=0)


def conditioned_matrix(p, number, seed=0):
    left, right = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, p, p))).Q
    return left * np.geomspace(1, 1 / number, p) @ right


def registered_scatters():
    """Every scatter in the registry, with few enough lags and blocks for a short table."""
    smaller = {"sobi": {"lags": [1, 2, 7]}, "nss": {"blocks": 3, "lags": 2}}
    return [ics.scatter(name, **smaller.get(name, {})) for name in ics.available_scatters()]


def built_scatters():
    """One from each function that builds scatters, and the options that change the code run."""
    return [
        ics.weighted_scatter(lambda r2: 1 / (1 + r2)),
        ics.m_scatter(lambda r2: 8 / (3 + r2)),
        ics.symmetrized("t"),
        ics.scatter("duembgen", pairs_per_row=5),
        ics.scatter("mcd", reweight=False),
    ]


def partner(scatter):
    """A first scatter to fit this one with."""
    return "cov4" if scatter.name == "cov" else "cov"


def takes_location(scatter):
    return scatter.location or scatter.location_free


def response_for(scatter, X):
    """The option `y` or `coords` for the rows of X, if the scatter needs it."""
    y = X[:, 0] - np.sqrt(np.abs(X[:, -1])) + np.sin(9 * X[:, 0])
    if scatter.coords:
        return {"coords": np.c_[y, np.cos(X[:, -1])]}
    return {"y": y} if scatter.response else {}


def series(n, seed=0, memories=(0.8, 0.3, -0.6)):
    """Independent Gaussian autoregressions of variance 1."""
    from scipy.signal import lfilter

    noise = np.random.default_rng(seed).normal(size=(len(memories), n + 100))
    parts = zip(memories, noise, strict=True)
    return np.column_stack([lfilter([np.sqrt(1 - a * a)], [1, -a], e)[100:] for a, e in parts])


@st.composite
def affine_cases(draw):
    """A table X, with a matrix A and a shift b for X Aᵀ + b."""
    seed = draw(st.integers(0, 2**32 - 1))
    n, p = draw(st.integers(80, 200)), draw(st.integers(2, 5))
    A = conditioned_matrix(p, 10.0 ** draw(st.integers(0, 4)), seed + 1)
    return mixed_sources(n, p, seed), A, np.random.default_rng(seed + 2).normal(size=p)
