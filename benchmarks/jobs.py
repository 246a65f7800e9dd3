"""The fits and scatters that are timed."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import ics
from benchmarks.harness import Job, timed
from benchmarks.workloads import mixture
from ics._rows.blocks import fold_blocks


def icspylab_fit(X: np.ndarray, **options: str) -> object:
    import icspylab

    return icspylab.ICS(**options).fit_transform(X)


def bare_products(X: np.ndarray) -> object:
    """Do only the matrix products of `fit`'s three passes, on blocks, over all the cores."""
    matrix, scores = np.eye(X.shape[1]), np.empty(X.shape[::-1])

    def products(part: slice) -> object:
        mapped = matrix @ X[part].T
        return mapped @ mapped.T

    def score(part: slice) -> object:
        return np.matmul(matrix, X[part].T, out=scores[:, part])

    for work in products, products, score:
        fold_blocks(work, *X.shape, lambda *_: None, True)
    return scores


def icspylab_scatter(name: str, X: np.ndarray) -> object:
    import icspylab

    return getattr(icspylab, name)(X)


def sklearn_mcd(X: np.ndarray) -> object:
    from sklearn.covariance import MinCovDet

    return MinCovDet(random_state=0).fit(X)


def seconds_in_r(package: str, call: str, X: np.ndarray) -> float:
    """Time a call on `x` inside R, so that neither start-up nor reading counts."""
    # R's clock counts milliseconds, so a small table is timed many times over.
    times = 1 + 20_000 // X.size
    with tempfile.TemporaryDirectory() as folder:
        X.T.tofile(Path(folder) / "table")
        script = (
            f'x <- matrix(readBin("table", "double", {X.size}), {len(X)}); library({package}); '
            f'cat(min(replicate(3, system.time(for (i in 1:{times}) {call})[["elapsed"]])))'
        )
        run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise ImportError(run.stderr)
    return float(run.stdout) / times


robustbase_seconds = partial(seconds_in_r, "robustbase", "covMcd(x)")


def five_directions() -> np.ndarray:
    rng = np.random.default_rng(0)
    return mixture(1000, 5)[0] @ rng.normal(size=(5, 5000)) + rng.normal(size=(1000, 5000))


def sklearn_pca(X: np.ndarray) -> object:
    from sklearn.decomposition import PCA

    return PCA(5, random_state=0).fit_transform(X)


def with_a_sum() -> np.ndarray:
    X = mixture(1_000_000, 32)[0]
    return np.column_stack([X, X[:, :3].sum(axis=1)])


def quiet_fit(X: np.ndarray) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ics.RankWarning)
        return ics.fit(X).scores


def lagged_products(X: np.ndarray) -> object:
    centred = X - X.mean(axis=0)
    return [centred[:-lag].T @ centred[lag:] for lag in range(1, 13)]


# Within this distance of one of `places_of` lie 30 others.
REACH = (30 / np.pi) ** 0.5


def places_of(n: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0, n**0.5, (n, 2))


def near_pairs(X: np.ndarray) -> object:
    from scipy.spatial import KDTree

    return KDTree(places_of(len(X))).query_pairs(REACH, output_type="ndarray")


JOBS = [
    Job(
        "fit, cov and cov4",
        1_000_000,
        32,
        lambda X: ics.fit(X).scores,
        {
            "its five matrix products alone": timed(bare_products),
            "icspylab (QR)": timed(lambda X: icspylab_fit(X, algorithm="QR")),
        },
    ),
    Job(
        "fit with one dependent column",
        1_000_000,
        33,
        quiet_fit,
        {"our fit without it": lambda X: timed(quiet_fit)(X[:, :32].copy())},
        linear=False,
        load=with_a_sum,
        target=1.5,
    ),
    Job(
        "fit, rank=5",
        1000,
        5000,
        lambda X: ics.fit(X, rank=5).scores,
        {"scikit-learn's PCA(5)": timed(sklearn_pca)},
        linear=False,
        load=five_directions,
        target=1 / 0.4,
    ),
    Job(
        "SOBI, 12 lags",
        1_000_000,
        32,
        ics.sobi,
        {"NumPy's lagged products alone": timed(lagged_products)},
    ),
    Job(
        "SBSS, three rings",
        1_000_000,
        10,
        lambda X: ics.sbss(X, places_of(len(X)), np.linspace(0, REACH, 4)),
        {"KDTree.query_pairs alone": timed(near_pairs)},
        target=3,
    ),
    Job("JADE", 20_000, 40, ics.jade),
    Job("k-JADE, k = 2", 20_000, 64, lambda X: ics.kjade(X, k=2)),
    Job(
        "tcov",
        10_000,
        10,
        ics.scatter("tcov"),
        {"icspylab": timed(lambda X: icspylab_scatter("tcov", X))},
        linear=False,
    ),
    Job("t", 100_000, 20, ics.scatter("t")),
    Job("duembgen", 2_000, 10, ics.scatter("duembgen"), linear=False),
    Job(
        "mcd",
        10_000,
        10,
        ics.scatter("mcd"),
        {"R robustbase": robustbase_seconds, "scikit-learn": timed(sklearn_mcd)},
        target=1 / 5,
    ),
    Job(
        "mcd",
        200,
        5,
        ics.scatter("mcd"),
        {"R robustbase": robustbase_seconds},
        linear=False,
        target=1 / 5,
    ),
    Job("mcd", 100_000, 20, ics.scatter("mcd"), {"R robustbase": robustbase_seconds}, target=1 / 5),
]
