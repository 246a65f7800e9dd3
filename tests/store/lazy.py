"""Lazy results, pickled by whichever release is imported as `ics`: `python lazy.py FILE`.

Their Dask graphs name that release's functions and classes. Beside each pickle stands what it gave.
"""

import pickle
import sys
import warnings
from contextlib import suppress

import cloudpickle
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

import ics

CONTAINERS = {
    "array": lambda X: da.from_array(X, (70, 2)),
    "masked": lambda X: da.from_array(np.ma.masked_invalid(X), (70, -1)),
    "shuffled": lambda X: dd.from_pandas(pd.DataFrame(X).add_prefix("x"), 2).sort_values("x0"),
}
# Each is a container, a policy, the rank, and whether a column is the sum of two others.
CASES = [
    ("shuffled", "omit", "auto", False),
    ("array", "raise", "auto", True),
    ("masked", "fill", "auto", False),
    ("array", "fill", 2, False),
]
PER_ROW = ("scores", "distances", "flagged", "drivers", "pvalues", "probabilities", "labels")


def table(policy, with_sum):
    X = np.random.RandomState(0).gamma([0.5, 2, 9, 4], size=(120, 4))
    X[0, 0], X[:50, 1] = 15, X[:50, 1] + 20
    if with_sum:
        X[:, 3] = X[:, 0] + X[:, 1]
    if policy != "raise":
        X[[3, 80], [1, 2]] = np.nan
    return X


def calls(X, **options):
    """Yield calls that return a lazy result or output. A release may lack or refuse some."""
    counts, made = np.arange(120) % 3 + 1, {}

    def keeping(name, *arguments, **more):
        made[name] = getattr(ics, name)(X, *arguments, **options, **more)
        return made[name]

    yield lambda: ics.fit(X, weights=counts, **options)
    yield lambda: ics.sobi(X, 2, **options)
    yield lambda: keeping("fit")
    yield lambda: made["fit"].subset([1])
    yield lambda: made["fit"].transform(X)
    yield lambda: made["fit"].inverse_transform(made["fit"].scores)
    yield lambda: made["fit"].remove([0], X)
    yield lambda: keeping("outliers", components=1, n_simulations=9)
    yield lambda: made["outliers"].score(X)
    yield lambda: keeping("screen")
    yield lambda: made["screen"].score(X)
    yield lambda: made["screen"].drivers
    yield lambda: keeping("cluster", 2)
    yield lambda: made["cluster"].predict_proba(X)
    yield lambda: made["cluster"].score_samples(X)


def computed(found):
    """Return the values for each row that a result or an output gives."""
    if hasattr(found, "compute"):
        return [np.asarray(found.compute(), float)]
    names = [name for name in PER_ROW if hasattr(found, name)]
    return [np.asarray(getattr(found, name).compute(), float) for name in names]


def write(path):
    pickles = []
    for container, policy, rank, with_sum in CASES:
        with suppress(TypeError, ValueError, AttributeError):
            X = CONTAINERS[container](table(policy, with_sum))
            for call in calls(X, nan_policy=policy, rank=rank):
                with suppress(TypeError, ValueError, AttributeError, KeyError):
                    found = call()
                    pickles.append((cloudpickle.dumps(found), computed(found)))
    with open(path, "wb") as file:
        pickle.dump(pickles, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(sys.argv[1])
