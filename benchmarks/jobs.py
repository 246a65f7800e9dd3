"""The jobs that have a speed target."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import ics
from benchmarks.harness import Job, timed


def icspylab_fit(X: np.ndarray, **options: str) -> object:
    import icspylab

    return icspylab.ICS(**options).fit_transform(X)


def icspylab_scatter(name: str, X: np.ndarray) -> object:
    import icspylab

    return getattr(icspylab, name)(X)


def sklearn_mcd(X: np.ndarray) -> object:
    from sklearn.covariance import MinCovDet

    return MinCovDet(random_state=0).fit(X)


def robustbase_seconds(X: np.ndarray) -> float:
    """Time R's covMcd inside R, so that neither start-up nor reading counts."""
    with tempfile.TemporaryDirectory() as folder:
        X.T.tofile(Path(folder) / "table")
        script = (
            f'x <- matrix(readBin("table", "double", {X.size}), {len(X)}); library(robustbase); '
            'cat(min(replicate(3, system.time(covMcd(x))[["elapsed"]])))'
        )
        run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise ImportError(run.stderr)
    return float(run.stdout)


JOBS = [
    Job(
        "fit, cov and cov4",
        1_000_000,
        32,
        2.5,
        lambda X: ics.fit(X).scores,
        {"icspylab (QR)": timed(lambda X: icspylab_fit(X, algorithm="QR"))},
    ),
    Job("JADE", 20_000, 40, 2.5, ics.jade),
    Job("k-JADE, k = 2", 20_000, 64, 2.5, lambda X: ics.kjade(X, k=2)),
    Job(
        "tcov",
        10_000,
        10,
        1.8,
        ics.scatter("tcov"),
        {"icspylab": timed(lambda X: icspylab_scatter("tcov", X))},
        linear=False,
    ),
    Job("t", 100_000, 20, 1.3, ics.scatter("t")),
    Job("duembgen", 2_000, 10, 1.5, ics.scatter("duembgen"), linear=False),
    Job(
        "mcd",
        10_000,
        10,
        0.9,
        ics.scatter("mcd"),
        {"R robustbase": robustbase_seconds, "scikit-learn": timed(sklearn_mcd)},
    ),
    Job("mcd", 100_000, 20, 3, ics.scatter("mcd"), {"R robustbase": robustbase_seconds}),
]
