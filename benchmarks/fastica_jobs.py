"""FastICA's speed target. `python -m benchmarks.fastica_jobs` prints its accuracy."""

from typing import Any

import numpy as np

import ics
from benchmarks.harness import Job, timed
from benchmarks.workloads import mixture

ROWS, COLUMNS = 100_000, 32


def ours(X: np.ndarray) -> ics.Result:
    return ics.fastica(X, "symmetric", "tanh")


def scikit_learn(X: np.ndarray, **options: Any) -> Any:
    from sklearn.decomposition import FastICA

    model = FastICA(algorithm="parallel", fun="logcosh", random_state=0, **options)
    model.fit_transform(X)
    return model


PEERS = {"scikit-learn": timed(scikit_learn)}
JOBS = [
    Job("symmetric FastICA, tanh", ROWS, COLUMNS, ours, PEERS, target=1 / 4),
    Job(
        "symmetric FastICA, tanh, from float32",
        ROWS,
        COLUMNS,
        ours,
        PEERS,
        linear=False,
        load=lambda: mixture(ROWS, COLUMNS)[0].astype(np.float32),
        target=1 / 2,
    ),
]


def report_accuracy() -> None:
    X, mixing = mixture(ROWS, COLUMNS)
    result = ours(X)
    fits = {"ics": (result.unmixing, result.n_iter)}
    for name, options in {"scikit-learn": {}, "scikit-learn, tol=1e-12": {"tol": 1e-12}}.items():
        model = scikit_learn(X, **options)
        fits[name] = model.components_, model.n_iter_
    print("| fit | MD index | steps |\n|---|---|---|")
    for name, (unmixing, steps) in fits.items():
        print(f"| {name} | {ics.metrics.md_index(unmixing, mixing):.6f} | {steps} |")


if __name__ == "__main__":
    report_accuracy()
