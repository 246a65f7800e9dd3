"""The jobs that have a speed target."""

import numpy as np

import ics
from benchmarks.harness import Job, timed


def icspylab_fit(X: np.ndarray, **options: str) -> object:
    import icspylab

    return icspylab.ICS(**options).fit_transform(X)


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
]
