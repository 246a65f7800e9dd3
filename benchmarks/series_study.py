"""`python -m benchmarks.series_study [PART ...]`: inference on skewed sources and on series.

The parts are `rule`, `coverage`, `resampling`, `marks`, `tests` and `stability`, which needs
../shared.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import ics
from benchmarks import recordings
from benchmarks.coverage_study import MIXING, TRUTH
from benchmarks.studies import header, print_row, run_parts
from ics._normality.verdict import ALL_TESTS
from ics._precision.refits import matched

Table = Callable[[np.random.Generator], np.ndarray]

FITS = {
    "FOBI": ics.fobi,
    "JADE": ics.jade,
    "k-JADE": ics.kjade,
    "FastICA, tanh": partial(ics.fastica, g="tanh"),
    "ica": ics.ica,
}
SKEWED = stats.expon(), stats.uniform(), stats.laplace()
MIXED = stats.laplace(), stats.uniform(), stats.gamma(5)


def autoregression(rng: np.random.Generator, n: int, p: int, phi: float) -> np.ndarray:
    """Return p independent, stationary, standard normal AR(1) series."""
    noise = rng.normal(size=(n, p)) * np.sqrt(1 - phi**2)
    noise[0] = rng.normal(size=p)
    return lfilter([1], [1, -phi], noise, axis=0)


def sources(distributions, n: int, phi: float, rng: np.random.Generator) -> np.ndarray:
    """Return standardized sources of these distributions, each made from a normal series."""
    levels = stats.norm.cdf(autoregression(rng, n, len(distributions), phi)).T
    pairs = zip(distributions, levels, strict=True)
    return np.column_stack([(each.ppf(u) - each.mean()) / each.std() for each, u in pairs])


def loud_together(rng: np.random.Generator) -> np.ndarray:
    """Return sources that share a slow loudness, whose logarithm has standard deviation 0.3."""
    loudness = np.exp(0.3 * autoregression(rng, 10_000, 1, 0.98) - 0.3**2)
    return sources(MIXED, 10_000, 0.5, rng) * loudness


CASES: dict[str, Table] = {
    "skewed, 300 rows": partial(sources, SKEWED, 300, 0),
    "skewed, 1,000 rows": partial(sources, SKEWED, 1000, 0),
    "φ = 0.9": partial(sources, MIXED, 10_000, 0.9),
    "φ = 0.98": partial(sources, MIXED, 10_000, 0.98),
    "loud together": loud_together,
}


def covered(fit, table: Table, tables: int, **options) -> tuple[float, float]:
    """Return the share of 95% intervals that cover, and the errors over the true spread."""
    misses, errors = [], []
    for seed in range(tables):
        result = fit(table(np.random.default_rng(seed)) @ MIXING.T)
        gain = result.unmixing @ MIXING
        turn = np.rint(matched(gain) @ np.linalg.inv(gain))
        misses.append(turn @ result.unmixing - TRUTH)
        errors.append(np.abs(turn) @ result.standard_errors(**options))
    ratios = np.median(errors, axis=0) / np.sqrt(np.mean(np.square(misses), axis=0))
    return float(np.mean(np.abs(misses) <= 1.96 * np.array(errors))), float(ratios.mean())


def coverage() -> None:
    header("fit", *CASES)
    for name, fit in FITS.items():
        found = (covered(fit, table, 200) for table in CASES.values())
        print_row(name, *(f"{share:.1%} ({ratio:.2f})" for share, ratio in found))


def resampling() -> None:
    header("fit", *list(CASES)[2:])
    options = {"method": "bootstrap", "n_resamples": 100}
    found = (covered(ics.jade, table, 60, **options) for table in list(CASES.values())[2:])
    print_row("JADE, bootstrap", *(f"{share:.1%} ({ratio:.2f})" for share, ratio in found))


def share(holds: Callable[[np.ndarray], bool], table: Table, tables: int) -> float:
    return float(np.mean([holds(table(np.random.default_rng(seed))) for seed in range(tables)]))


def in_groups(count: int, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(n, p)) + 2 * rng.normal(size=(count, p))[np.arange(n) * count // n]


def by_column(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    X = rng.exponential(size=(n, 1)) + rng.normal(size=(n, p)) / 2
    return X[X[:, 0].argsort()]


def taken_for_series(X: np.ndarray) -> bool:
    return ics.normality.skewness_test(X, ordered="auto", method="asymptotic").ordered


def rule() -> None:
    sizes = (30, 3), (100, 5), (600, 4), (600, 20), (10_000, 3)
    kinds = {
        "independent t(3)": lambda n, p, rng: rng.standard_t(3, (n, p)),
        "sorted by a column": by_column,
        **{f"sorted by {count} groups": partial(in_groups, count) for count in (3, 10, 30)},
        **{
            f"AR({phi})": lambda n, p, rng, phi=phi: autoregression(rng, n, p, phi)
            for phi in (0.3, 0.5, 0.9)
        },
        "one column AR(0.9)": lambda n, p, rng: np.c_[
            autoregression(rng, n, 1, 0.9), rng.normal(size=(n, p - 1))
        ],
    }
    header("rows", *(f"{n:,} x {p}" for n, p in sizes))
    for name, kind in kinds.items():
        print_row(name, *(share(taken_for_series, partial(kind, n, p), 100) for n, p in sizes))


def marks() -> None:
    normal, apart = stats.norm(), (stats.laplace(), stats.uniform(), stats.norm())
    kinds = {"two normal": (normal, normal, stats.uniform()), "apart": apart}
    cases = {
        f"{name}, φ = {phi}": partial(sources, kind, 10_000, phi)
        for name, kind in kinds.items()
        for phi in (0.9, 0.98)
    }
    header("fit", *cases)
    for name, fit in FITS.items():

        def marked(X: np.ndarray, fit=fit) -> bool:
            return "not identifiable from" in fit(X @ MIXING.T).summary().as_text()

        print_row(name, *(share(marked, table, 100) for table in cases.values()))


def tests() -> None:
    def lognormal(rng: np.random.Generator) -> np.ndarray:
        X = autoregression(rng, 300, 3, 0.9)
        return np.c_[np.exp(X[:, 0]), X[:, 1:]]

    def delayed(rng: np.random.Generator) -> np.ndarray:
        X = autoregression(rng, 303, 2, 0.9)
        return np.c_[X[3:, 0], X[:-3, 0] + X[3:, 1] / 5, rng.normal(size=300)]

    cases: dict[str, Table] = {
        **{f"AR({phi})": partial(autoregression, n=300, p=3, phi=phi) for phi in (0, 0.9, 0.98)},
        "one column a delayed copy": delayed,
        "AR(0.9), one column lognormal": lognormal,
    }
    names = [name for name in ALL_TESTS if name != "energy"]
    header("series", *names)
    for case, table in cases.items():
        found = [
            ics.normality.report(
                table(np.random.default_rng(seed)),
                tests=names,
                ordered=True,
                n_simulations=39,
                rng=seed,
            ).tests
            for seed in range(1000)
        ]
        print_row(case, *(np.mean([each[name].pvalue <= 0.05 for each in found]) for name in names))


def stability() -> None:
    header("recording", "sources", "above 0.9", "of which came back", "of the others")
    for path in sorted((Path(__file__).parents[2] / "shared/data/more/recordings").glob("*.npz")):
        fitted, unseen = recordings.load(path)
        result = ics.ica(fitted)
        p, stable = result.rank, result.stability() > 0.9
        both = np.abs(np.corrcoef(result.transform(unseen).T, ics.ica(unseen).scores.T)[:p, p:])
        back = both[linear_sum_assignment(both, maximize=True)] > 0.9
        print_row(path.stem, p, stable.sum(), back[stable].sum(), back[~stable].sum())


if __name__ == "__main__":
    run_parts(rule, coverage, resampling, marks, tests, stability)
