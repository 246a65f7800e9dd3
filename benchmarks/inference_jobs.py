"""The tests and outlier searches that are timed."""

from collections.abc import Callable

import numpy as np

import ics
from benchmarks.harness import Job, Work, timed
from benchmarks.jobs import sklearn_mcd
from benchmarks.workloads import DATA
from ics._rows.simulation import clear_cache

HTP = DATA / "htp.csv"


def pingouin_test(X: np.ndarray) -> object:
    import pingouin

    return pingouin.multivariate_normality(X)


def first_call(function: Callable[..., object], *arguments: object, **options: object) -> Work:
    """Return the call with nothing simulated before it."""

    def work(X: np.ndarray) -> object:
        clear_cache()
        return function(X, *arguments, progress=False, **options)

    return work


def waiting(name: str, n: int, p: int, work: Work, normal: bool = False) -> Job:
    def load() -> np.ndarray:
        return np.random.default_rng(0).normal(size=(n, p))

    return Job(name, n, p, work, linear=False, load=load if normal else None)


REPORT = first_call(ics.normality.report)


def isolation_forest(X: np.ndarray) -> object:
    from sklearn.ensemble import IsolationForest

    return IsolationForest(random_state=0).fit(X).score_samples(X)


JOBS = [
    waiting("normality.report", 1500, 12, REPORT),
    waiting("normality.report, normal rows", 1500, 12, REPORT, normal=True),
    waiting("normality.report", 9000, 28, REPORT),
    waiting("outliers", 9000, 28, first_call(ics.outliers)),
    waiting("outliers, t and cov", 210, 5, first_call(ics.outliers, "t", "cov")),
    waiting("outliers, mcd and cov", 1500, 11, first_call(ics.outliers, "mcd", "cov")),
    waiting(
        "dimension.estimate, bootstrap",
        9000,
        28,
        first_call(ics.dimension.estimate, "bootstrap"),
    ),
    Job(
        "screen",
        9_000,
        28,
        ics.screen,
        {"IsolationForest": timed(isolation_forest), "MinCovDet": timed(sklearn_mcd)},
    ),
    Job("screen", 1_000_000, 28, ics.screen, {"IsolationForest": timed(isolation_forest)}),
    Job(
        "Henze-Zirkler",
        10_000,
        10,
        ics.normality.henze_zirkler_test,
        {"pingouin": timed(pingouin_test)},
        linear=False,
    ),
    Job(
        "outliers on htp, 1,000 simulations",
        902,
        88,
        first_call(ics.outliers, n_simulations=1000),
        linear=False,
        load=lambda: np.loadtxt(HTP, delimiter=",", skiprows=1),
    ),
]
