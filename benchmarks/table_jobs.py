"""The jobs that are timed on real tables, with gaps or covariates, and the page."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import ics
from benchmarks.harness import Job, Work, timed
from benchmarks.inference_jobs import first_call, isolation_forest
from benchmarks.release import released
from benchmarks.workloads import DATA, mixture, with_gaps


def table(name: str) -> np.ndarray:
    with np.load(DATA / f"{name}.npz") as stored:
        return stored["X"].astype(float)


def all_tables() -> list[np.ndarray]:
    if not (paths := sorted((DATA / "outliers").glob("*.npz"))):
        raise FileNotFoundError(DATA)
    return [table(f"outliers/{path.stem}") for path in paths]


def in_turn(work: Work) -> Work:
    return lambda tables: [work(X) for X in tables]


def gapped(name: str, n: int, call: Callable[..., object], target: float) -> Job:
    """Return the job with a tenth of the cells missing, beside that on the complete table."""
    work = partial(call, nan_policy="fill", progress=False)
    peers = {"the complete table": lambda _: timed(work)(mixture(n, 28)[0])}
    return Job(f"{name}, with gaps", n, 28, work, peers, make=with_gaps, target=target)


def adjusted(name: str, n: int, call: Callable[..., object], target: float) -> Job:
    """Return the job with a category of 50 levels and two numbers, beside that without."""

    def make(n: int, p: int) -> tuple[np.ndarray, pd.DataFrame]:
        rng = np.random.default_rng(0)
        known = pd.DataFrame(rng.normal(size=(n, 2)), columns=["heat", "speed"])
        known["machine"] = pd.Categorical(rng.integers(50, size=n))
        return mixture(n, p)[0], known

    def work(given: tuple[np.ndarray, pd.DataFrame]) -> object:
        return call(given[0], covariates=given[1], progress=False)

    peers = {"without": timed(lambda given: call(given[0], progress=False))}
    return Job(f"{name}, with covariates", n, 28, work, peers, make=make, target=target)


def three_parts(X: np.ndarray) -> object:
    return [first_call(part)(X) for part in (ics.screen, ics.cluster, ics.normality.report)]


JOBS = [
    Job(
        "screen, 21 real tables in turn",
        3000,
        64,
        in_turn(ics.screen),
        {"IsolationForest": timed(in_turn(isolation_forest))},
        linear=False,
        load=all_tables,
        target=1.2,
    ),
    Job(
        "screen, financial_distress",
        3000,
        82,
        ics.screen,
        {"IsolationForest": timed(isolation_forest)},
        linear=False,
        load=partial(table, "more/outliers/financial_distress"),
        target=4,
    ),
    Job(
        "cluster, choosing the number, spambase",
        3000,
        57,
        partial(ics.cluster, progress=False),
        released("ics.cluster(X, progress=False)"),
        linear=False,
        load=partial(table, "outliers/spambase"),
        target=1 / 4,
    ),
    *(
        gapped(name, n, call, target)
        for name, call in {"screen": ics.screen, "cluster": ics.cluster}.items()
        for n, target in {9000: 1.5, 1_000_000: 3}.items()
    ),
    *(
        adjusted(name, n, call, target)
        for name, call, target in [("screen", ics.screen, 1.5), ("fit", ics.fit, 2.5)]
        for n in (9000, 1_000_000)
    ),
    Job(
        "report and its page",
        3000,
        30,
        lambda X: first_call(ics.report)(X).as_html(),
        {"screen, cluster and normality.report": timed(three_parts)},
        target=1.5,
    ),
    Job("report and its page", 1_000_000, 30, lambda X: first_call(ics.report)(X).as_html()),
]
