"""Tables as they come from practice: counts, zeros, derived columns, repeats and wild cells."""

import numpy as np
from hypothesis import strategies as st

MEASURED = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(sigma=rng.uniform(0.5, 2.5), size=n),
    "counts": lambda rng, n: rng.poisson(10 ** rng.uniform(-1, 1.5), n),
    "wide counts": lambda rng, n: rng.lognormal(1, 1.5, n).round(),
    "rare ones": lambda rng, n: rng.permutation(n) < rng.integers(1, n // 2),
    "mostly zero": lambda rng, n: (rng.random(n) < rng.uniform(0.02, 0.4)) * rng.lognormal(size=n),
    "constant": lambda rng, n: np.full(n, 0.1),
}


def total(rng, X):
    return X[:, rng.permutation(X.shape[1])[: rng.integers(1, 4)]].sum(axis=1)


def nearly_a_total(rng, X):
    """A total that a few rows miss by 1."""
    return total(rng, X) + (rng.permutation(len(X)) < rng.integers(1, 5))


DERIVED = {
    "total": total,
    "rounded multiple": lambda rng, X: (total(rng, X) / rng.uniform(1, 30)).round(rng.integers(7)),
    "single-precision total": lambda rng, X: (total(rng, X) / 3).astype(np.float32),
    "nearly a total": nearly_a_total,
    "rounded product": lambda rng, X: (total(rng, X) * total(rng, X)).round(2),
}


def ugly_table(seed, n, measured, derived, repeats, wild):
    """`repeats` is the share of rows that copy others, and `wild` the sizes of some wild cells."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([MEASURED[kind](rng, n) for kind in measured]).astype(float)
    cells = [(rng.integers(n), rng.random(), size * rng.choice([-1, 1])) for size in wild]
    # A wild cell that came before the derived columns is carried into them.
    early = rng.integers(len(cells) + 1)
    for row, place, value in cells[:early]:
        X[row, int(place * X.shape[1])] = value
    for kind in derived:
        X = np.column_stack([X, DERIVED[kind](rng, X)])
    for row, place, value in cells[early:]:
        X[row, int(place * X.shape[1])] = value
    copies = rng.permutation(n)[: round(repeats * n)]
    X[copies] = X[rng.choice(rng.permutation(n)[: rng.choice([1, 3, n])], len(copies))]
    return X * (10.0 ** rng.integers(-6, 7, X.shape[1]) if rng.random() < 0.3 else 1)


def ugly_tables():
    return st.builds(
        ugly_table,
        seed=st.integers(0, 2**32 - 1),
        n=st.integers(12, 300),
        measured=st.lists(st.sampled_from(sorted(MEASURED)), min_size=1, max_size=6),
        derived=st.lists(st.sampled_from(sorted(DERIVED)), max_size=4),
        repeats=st.sampled_from([0, 0, 0.1, 0.5, 0.8]),
        wild=st.lists(st.sampled_from([999, 1e4, 1e6, 1e9]), max_size=3),
    )
