"""`python -m benchmarks.ica_study [PART ...]`: how well `ics.ica` separates sources.

The parts are recordings, simulations, awkward, ties and coverage; by default, all. The first reads
other people's recordings, from a folder `shared` beside the checkout.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

import ics
from benchmarks.fastica_jobs import scikit_learn
from benchmarks.ica_jobs import RECORDINGS, picard
from benchmarks.recordings import information_removed, load
from benchmarks.studies import header, run_parts, show
from ics._precision.refits import matched

Generator = np.random.Generator
LAWS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "exponential": lambda rng, n: rng.exponential(size=n),
    "uniform": lambda rng, n: rng.uniform(0, 12**0.5, n),
    "Laplace": lambda rng, n: rng.laplace(size=n) / 2**0.5,
    "t5": lambda rng, n: rng.standard_t(5, n) * 0.6**0.5,
    "t3": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "gamma": lambda rng, n: rng.gamma(4, size=n) / 2,
    "logistic": lambda rng, n: rng.logistic(size=n) * 3**0.5 / np.pi,
    "groups": lambda rng, n: (rng.normal(size=n) + 4 * (rng.random(n) < 0.21)) / 3.6544**0.5,
    "normal": lambda rng, n: rng.normal(size=n),
    "binary": lambda rng, n: 2.0 * rng.integers(2, size=n),
    "counts": lambda rng, n: rng.poisson(1, n),
    "sparse": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.04) * 5,
}
EIGHT = list(LAWS)[:8]


def mixtures(laws: list[str], n: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return tables of these sources, each with its mixing matrix."""
    rng, found = np.random.default_rng([n, len(laws)]), []
    for _ in range(count):
        mixing = rng.normal(size=(len(laws),) * 2)
        found.append((np.column_stack([LAWS[law](rng, n) for law in laws]) @ mixing.T, mixing))
    return found


def tanh(X: np.ndarray) -> ics.Result:
    return ics.fastica(X, g="tanh")


def mean_md(fit: Callable[[np.ndarray], ics.Result], tables: list) -> float:
    return float(np.mean([ics.metrics.md_index(fit(X).unmixing, A) for X, A in tables]))


def recordings() -> None:
    header("bits gained over fastica(X)", "ica", 'g="tanh"', "scikit-learn", "Picard")
    for path in sorted(RECORDINGS.glob("*.npz")):
        X, judged = load(path)
        matrices = [ics.fastica(X).unmixing, ics.ica(X).unmixing, tanh(X).unmixing]
        matrices += [scikit_learn(X).components_, picard(X)]
        base, *bits = (information_removed(judged, each) for each in matrices)
        show(f"{path.stem}, {X.shape[1]} channels", *np.subtract(bits, base), form=".2f")


def simulations() -> None:
    header("MD index, mean of 24", "ica", 'g="tanh"', "JADE", "bound")
    for name, laws, n, law in [
        ("the first four laws", EIGHT[:4], 500, None),
        ("the eight laws", EIGHT, 2000, None),
        ("the eight laws", EIGHT, 20_000, None),
        ("six Laplace", ["Laplace"] * 6, 5000, stats.laplace()),
        ("four logistic", ["logistic"] * 4, 5000, stats.logistic()),
        ("four logistic", ["logistic"] * 4, 20_000, stats.logistic()),
        ("four t5", ["t5"] * 4, 20_000, stats.t(5)),
    ]:
        tables, bound = mixtures(laws, n, 24), np.nan
        if law is not None:
            bound = np.sqrt(ics.asymptotics.variances("ica", [law] * 2)[0, 1] * len(laws) / n)
        show(f"{name}, {n:,} rows", *(mean_md(f, tables) for f in (ics.ica, tanh, ics.jade)), bound)


def with_errors(tables: list, count: int, size: float) -> list:
    rng = np.random.default_rng(0)
    return [(np.vstack([X, size * rng.normal(size=(count, len(A))) @ A.T]), A) for X, A in tables]


def awkward() -> None:
    header("MD index, mean of 24", "ica", 'g="tanh"', "converged")
    four = EIGHT[:4]
    for name, tables in {
        "four binary, 1,000 rows": mixtures(["binary"] * 4, 1000, 24),
        "binary, counts, sparse, Laplace": mixtures([*list(LAWS)[-3:], "Laplace"], 1000, 24),
        "one row at 1e6": with_errors(mixtures(four, 2000, 24), 1, 1e6),
        "20 rows at 1,000": with_errors(mixtures(four, 2000, 24), 20, 1000),
        "20 rows at 20": with_errors(mixtures(four, 2000, 24), 20, 20),
        **{f"four laws, {n} rows": mixtures(four, n, 24) for n in (20, 50, 100, 200)},
        **{f"four Laplace, {n} rows": mixtures(["Laplace"] * 4, n, 24) for n in (50, 200)},
        **{f"four uniform, {n} rows": mixtures(["uniform"] * 4, n, 24) for n in (50, 200)},
    }.items():
        converged = np.mean([ics.ica(X).converged for X, _ in tables])
        show(name, mean_md(ics.ica, tables), mean_md(tanh, tables), converged)


def ties() -> None:
    header("pairs marked as tied", "Gaussian", "others")
    for n in (300, 2000, 20_000):
        for count in (2, 4):
            marked: list[list[bool]] = [[], []]
            for X, mixing in mixtures(["normal"] * count + ["Laplace", "uniform"], n, 20):
                result = ics.ica(X)
                normal = np.abs(result.unmixing @ mixing).argmax(axis=1) < count
                pairs = result._fit.precision.unidentifiable_pairs(None)
                both, upper = np.outer(normal, normal), np.triu(np.ones_like(pairs), 1)
                marked[0] += [*pairs[both & upper]]
                marked[1] += [*pairs[~both & upper]]
            show(f"{count} Gaussian of {count + 2}, {n:,} rows", *map(np.mean, marked), form=".0%")


def coverage() -> None:
    header("95% intervals, 100 tables", "1,000 rows", "5,000 rows", "20,000 rows")
    for laws in (
        ["Laplace", "logistic", "gamma"],
        ["exponential", "uniform", "t5"],
        ["logistic"] * 3,
    ):
        shares = []
        for n in (1000, 5000, 20_000):
            covered = []
            for X, mixing in mixtures(laws, n, 100):
                fit = ics.ica(X)
                truth = matched(np.linalg.solve(mixing, fit.mixing)) @ fit.unmixing
                covered.append(np.abs(fit.unmixing - truth) <= 1.96 * fit.standard_errors())
            shares.append(np.mean(covered))
        show(", ".join(laws), *shares, form=".1%")


if __name__ == "__main__":
    run_parts(recordings, simulations, awkward, ties, coverage)
