"""The tests and outlier searches that are timed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import ics
from benchmarks.harness import Job, Work, timed
from benchmarks.jobs import seconds_in_r, sklearn_mcd
from benchmarks.release import released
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


def released_report() -> dict[str, Callable[[np.ndarray], float]]:
    forget = "__import__('sys').modules['ics._numerics.simulation'].clear_cache()"
    return released(f"({forget}, ics.normality.report(X))", "e02435f")


def omnibus_job(n: int, p: int, normal: bool, target: float = 1.0) -> Job:
    name = "omnibus_test" + ", normal rows" * normal
    job = waiting(name, n, p, first_call(ics.normality.omnibus_test), normal)
    return replace(job, peers=released_report(), target=target, linear=n >= 100_000 and not normal)


JOBS = [
    *(
        omnibus_job(n, p, normal)
        for n, p in [(100, 10), (1500, 12), (9000, 28)]
        for normal in (False, True)
    ),
    omnibus_job(100_000, 8, False, 0.25),
    omnibus_job(100_000, 8, True, 0.25),
    Job(
        "energy_test, 999 simulations",
        500,
        10,
        first_call(ics.normality.energy_test, n_simulations=999),
        {"R's energy": partial(seconds_in_r, "energy", "mvnorm.etest(x, R = 999)")},
        linear=False,
        target=0.2,
    ),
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
