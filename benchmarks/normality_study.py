"""`python -m benchmarks.normality_study [PART ...]`: the level and power of the normality tests.

The parts are level, missing, design, held_out and real; by default, all of them.
"""

from collections.abc import Iterable

import numpy as np

import ics
from benchmarks import normality_tables as tables
from benchmarks.studies import header, print_row, run_parts
from ics._normality.verdict import ALL_TESTS, DEFAULT_TESTS

NEW = [name for name in ALL_TESTS if name not in DEFAULT_TESTS]
COLUMNS = ["omnibus", "affine omnibus", "five tests", *ALL_TESTS[:-1]]


def rejections(drawn: Iterable[np.ndarray]) -> np.ndarray:
    """Return the share of the tables that each of `COLUMNS` rejects at 5%."""
    pvalues = []
    for X in drawn:
        tests = ics.normality.report(X, tests="all", n_simulations=999).tests
        own = {name: test.pvalue for name, test in tests.items()}
        own["affine omnibus"] = ics.normality.omnibus_test(X, affine=True, n_simulations=999).pvalue
        own["five tests"] = 5 * min(own[name] for name in DEFAULT_TESTS)
        pvalues.append([own[name] for name in COLUMNS])
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


def equicorrelated(rng: np.random.Generator, n: int, p: int, r: float) -> np.ndarray:
    return np.sqrt(r) * rng.normal(size=(n, 1)) + np.sqrt(1 - r) * rng.normal(size=(n, p))


def level_of(drawn: Iterable[np.ndarray], **options: object) -> np.ndarray:
    """Each table has its own seed, so that the errors of one simulation are not in all."""
    reports = (
        ics.normality.report(X, tests=NEW, n_simulations=19, rng=seed, **options)
        for seed, X in enumerate(drawn)
    )
    return np.mean([[test.pvalue <= 0.05 for test in r.tests.values()] for r in reports], axis=0)


def level(count: int = 5000) -> None:
    header("normal", "tables", "correlation", *NEW)
    for n, p, r in [(9, 6, 0.5), (25, 2, 0), (25, 4, 0.95), (100, 10, 0.5), (1200, 3, 0.9)]:
        rng, drawn = np.random.default_rng([n, p]), count if n < 100 else count * 2 // 5
        found = level_of(equicorrelated(rng, n, p, r) for _ in range(drawn))
        print_row(f"{n} x {p}", drawn, str(r), *found)


def missing(count: int = 1000) -> None:
    header(f"{count:,} normal tables", "missing", *NEW)
    for n, p, share in [(50, 4, 0.1), (200, 5, 0.3)]:
        rng = np.random.default_rng([n, p])
        drawn = (
            np.where(rng.random((n, p)) < share, np.nan, equicorrelated(rng, n, p, 0.5))
            for _ in range(count)
        )
        print_row(f"{n} x {p}", share, *level_of(drawn, nan_policy="fill"))


def power(kinds: dict[str, tables.Kind], count: int = 100) -> None:
    header(f"{count} tables at each of {tables.SIZES}", *COLUMNS)
    rng, found = np.random.default_rng(0), []
    for name, kind in kinds.items():
        found.append(rejections(kind(rng, *size) for size in tables.SIZES for _ in range(count)))
        print_row(name, *found[-1])
    print_row("mean", *np.mean(found, axis=0))
    losses = np.array(found) - np.array(found)[:, :1]
    print_row("the omnibus test's worst loss to it", *losses.max(axis=0))


def design() -> None:
    power(tables.DESIGN)


def held_out() -> None:
    power(tables.HELD_OUT)


def real(count: int = 50) -> None:
    header(f"25 rows and 4 columns, {count} times from each table", "tables", *COLUMNS)
    for name, unseen in [("groups (design)", False), ("outliers (held out)", True)]:
        rng = np.random.default_rng(0)
        drawn = [
            [tables.real_rows(X, rng) for _ in range(count)] for X in tables.real_classes(unseen)
        ]
        drawn = [[X for X in each if X is not None] for each in drawn]
        print_row(name, sum(map(bool, drawn)), *rejections(X for each in drawn for X in each))


if __name__ == "__main__":
    run_parts(level, missing, design, held_out, real)
