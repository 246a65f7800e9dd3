"""The tests and outlier searches that have a speed target."""

from pathlib import Path

import numpy as np

import ics
from benchmarks.harness import Job, timed
from ics._numerics.simulation import clear_cache

HTP = Path(__file__).resolve().parents[2] / "shared" / "data" / "htp.csv"


def pingouin_test(X: np.ndarray) -> object:
    import pingouin

    return pingouin.multivariate_normality(X)


def uncached_outliers(X: np.ndarray) -> object:
    clear_cache()
    return ics.outliers(X, n_simulations=1000, progress=False)


JOBS = [
    Job(
        "Henze-Zirkler",
        10_000,
        10,
        1.4,
        ics.normality.henze_zirkler_test,
        {"pingouin": timed(pingouin_test)},
        linear=False,
    ),
    Job(
        "outliers on htp, 1,000 simulations",
        902,
        88,
        12,
        uncached_outliers,
        linear=False,
        load=lambda: np.loadtxt(HTP, delimiter=",", skiprows=1),
    ),
]
