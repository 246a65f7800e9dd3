"""The clusterings that are timed."""

import numpy as np

import ics
from benchmarks.harness import Job, timed


def gaussian_mixture(X: np.ndarray, k: int) -> object:
    from sklearn.mixture import GaussianMixture
    from sklearn.preprocessing import scale

    return GaussianMixture(k, n_init=10, random_state=0).fit(scale(X))


JOBS = [
    Job(
        "cluster, 4 groups",
        9000,
        28,
        lambda X: ics.cluster(X, 4, progress=False),
        {"GaussianMixture, ten starts": timed(lambda X: gaussian_mixture(X, 4))},
    ),
    # Ten times these rows make a million.
    Job("cluster, 4 groups", 100_000, 28, lambda X: ics.cluster(X, 4, progress=False)),
    Job(
        "cluster, choosing among 1 to 9 groups",
        150,
        4,
        lambda X: ics.cluster(X, progress=False),
        {
            "GaussianMixture, ten starts each": timed(
                lambda X: [gaussian_mixture(X, k) for k in range(1, 10)]
            )
        },
        linear=False,
    ),
]
