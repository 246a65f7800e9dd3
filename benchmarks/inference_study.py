"""`python -m benchmarks.inference_study [PART ...]`: error rates and power, by simulation.

The parts are level, power, limits, dimension, outliers and long_tables; by default, all of them.
"""

from collections.abc import Callable, Iterable

import numpy as np

import ics
from benchmarks.studies import header, print_row, run_parts

SIZES = [(20, 2), (30, 3), (100, 10), (500, 30), (1000, 5), (1500, 12)]


def heavy_tailed(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Multivariate t with 7 degrees of freedom."""
    return rng.normal(size=(n, p)) / np.sqrt(rng.chisquare(7, size=(n, 1)))


def skewed(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Independent gamma columns of skewness 1."""
    return rng.gamma(4, size=(n, p))


def two_groups(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """A tenth of the rows, on average, moved by 5 in one column."""
    X = rng.normal(size=(n, p))
    X[:, 0] += 5 * (rng.random(n) < 0.1)
    return X


def normal(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    return rng.normal(size=(n, p))


def three_sources(rng: np.random.Generator, n: int = 2000) -> np.ndarray:
    """Exponential, uniform and Laplace sources, mixed with five Gaussian ones."""
    sources = [rng.exponential(size=n), rng.uniform(size=n), rng.laplace(size=n)]
    return np.column_stack([*sources, rng.normal(size=(n, 5))]) @ rng.normal(size=(8, 8))


def rejections(tables: Iterable[np.ndarray]) -> np.ndarray:
    """Return the share of tables that each default test, and then the verdict, rejects at 5%."""
    reports = map(ics.normality.report, tables)
    pvalues = [[*(test.pvalue for test in r.tests.values()), r.pvalue] for r in reports]
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


def rejection_table(laws: list[Callable], count: int) -> None:
    names = ["skewness", "kurtosis", "Mardia b1", "Mardia b2", "Henze-Zirkler", "verdict"]
    header(f"{count:,} tables", "size", *names)
    for law in laws:
        for n, p in SIZES:
            rng = np.random.default_rng([n, p])
            print_row(law.__name__, f"{n} x {p}", *rejections(law(rng, n, p) for _ in range(count)))


def level() -> None:
    rejection_table([normal], 5000)


def power() -> None:
    rejection_table([heavy_tailed, skewed, two_groups], 200)


def limits(count: int = 2000) -> None:
    """The level of each limit law, on the shortest tables for which "auto" takes it."""
    header("test", "size", "tables", "rejected")
    sizes = {
        ics.normality.skewness_test: [(2425, 2), (3708, 10)],
        ics.normality.kurtosis_test: [(5080, 2), (7000, 10), (23_000, 30)],
        ics.normality.mardia_skewness_test: [(2271, 2), (3791, 10)],
        ics.normality.mardia_kurtosis_test: [(2060, 2), (3500, 10)],
        ics.normality.henze_zirkler_test: [
            (2000, 2),
            (2000, 20),
            (2000, 21),
            (2000, 50),
            (2000, 100),
            (9000, 28),
            (20_001, 30),
            (20_001, 60),
        ],
    }
    for test, shortest in sizes.items():
        for n, p in shortest:
            rng = np.random.default_rng([n, p])
            slow = test is ics.normality.henze_zirkler_test and n > 5000
            found = [test(normal(rng, n, p)) for _ in range(count // 10 if slow else count)]
            rejected = np.mean([one.pvalue <= 0.05 for one in found])
            print_row(f"{found[0].name}, {found[0].method}", f"{n} x {p}", len(found), rejected)


def dimension() -> None:
    header("method", "tables", "k < 3", "k = 3", "k > 3")
    for method, count in {"asymptotic": 1000, "bootstrap": 60, "ladle": 60}.items():
        rng = np.random.default_rng(0)
        k = np.array([ics.dimension.estimate(three_sources(rng), method).k for _ in range(count)])
        print_row(method, count, np.mean(k < 3), np.mean(k == 3), np.mean(k > 3))


def outliers(count: int = 1000) -> None:
    names = ["tables with a flag", "rows", "unseen tables with a flag", "unseen rows"]
    header(f"{count:,} clean tables", "components", "control", *names)
    for n, p in [(50, 10), (300, 6)]:
        for components in ["skewness", "simulation", 2]:
            for control in ["row", "table"]:
                rng, shares = np.random.default_rng([n, p]), []
                for _ in range(count):
                    found = ics.outliers(normal(rng, n, p), components=components, control=control)
                    seen, unseen = found.flagged, found.score(normal(rng, n, p)).flagged
                    shares.append([seen.any(), seen.mean(), unseen.any(), unseen.mean()])
                print_row(f"{n} x {p}", components, control, *np.mean(shares, axis=0))


def long_tables(count: int = 500) -> None:
    """The limits that long tables get, at 10% for a whole table so that `count` shows them."""
    names = ["rows (2.5%)", "unseen rows", "tables (10%)", "unseen tables", "a coordinate (5%)"]
    header(f"{count} clean tables", "pair", *names, "kurtosis test (5%)")
    cases = [(20_000, 3, "cov"), (20_000, 30, "cov"), (200_000, 4, "cov"), (21_000, 4, "t")]
    for n, p, first in cases:
        rng, shares = np.random.default_rng([n, p]), []
        pair = first, "cov4" if first == "cov" else "cov"
        for _ in range(count):
            X, new = normal(rng, n, p), normal(rng, n, p)
            by_row = ics.outliers(X, *pair, components=2)
            by_table = ics.outliers(X, *pair, components=2, level=0.1, control="table")
            shares.append(
                [
                    *(found.flagged.mean() for found in (by_row, by_row.score(new))),
                    *(found.flagged.any() for found in (by_table, by_table.score(new))),
                    bool(ics.outliers(X, *pair, components="simulation").components),
                    ics.normality.kurtosis_test(X, *pair, method="asymptotic").pvalue <= 0.05,
                ]
            )
        print_row(f"{n:,} x {p}", " and ".join(pair), *np.mean(shares, axis=0))


if __name__ == "__main__":
    run_parts(level, power, limits, dimension, outliers, long_tables)
