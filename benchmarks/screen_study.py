"""`python -m benchmarks.screen_study [PART ...]`: how well `screen` ranks, and its false alarms.

The parts are real, parts, clean, discoveries, power and auto; by default, all of them. The first
two read other people's tables, from a folder `shared` beside the checkout.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ics
from benchmarks.inference_study import print_header, print_row

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DEFECTIVE = {"htp": [580, 618], "htp2": [27], "htp3": [31]}

Generator = np.random.Generator
LAWS: dict[str, Callable[[Generator, tuple[int, int]], np.ndarray]] = {
    "normal": lambda rng, size: rng.normal(size=size),
    "t(5) columns": lambda rng, size: rng.standard_t(5, size),
    "t(5) rows": lambda rng, size: rng.normal(size=size) / rng.chisquare(5, (size[0], 1)) ** 0.5,
    "gamma(2)": lambda rng, size: rng.gamma(2, size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "Poisson(3)": lambda rng, size: rng.poisson(3, size).astype(float),
}
# Rows, columns, and the number of tables.
SIZES = [(100, 5, 60), (300, 20, 20), (1000, 8, 40), (10_000, 30, 10)]


def mixed(rng: Generator, X: np.ndarray) -> np.ndarray:
    return X @ rng.normal(size=(X.shape[1],) * 2)


def shifted(rng: Generator) -> tuple[np.ndarray, int]:
    """20 of 1,000 rows, shifted by 7 in one of 40 mixed directions"""
    X = rng.normal(size=(1000, 40))
    X[:20, 0] += 7
    return mixed(rng, X), 20


def tight_cluster(rng: Generator) -> tuple[np.ndarray, int]:
    """150 of 1,000 x 10 rows in a cluster of spread 0.1, 8 away"""
    X = rng.normal(size=(1000, 10))
    X[:150] *= 0.1
    X[:150, 0] += 8
    return mixed(rng, X), 150


def beside_a_huge_cell(rng: Generator) -> tuple[np.ndarray, int]:
    """one of 300 x 5 rows at 10 deviations, and one at 1e7 in the same column"""
    X = rng.normal(size=(300, 5))
    X[:2, 0] = 10, 1e7
    return X, 2


def scattered(rng: Generator) -> tuple[np.ndarray, int]:
    """50 of 1,000 x 8 rows, each moved by 7 in a direction of its own"""
    X, moves = rng.normal(size=(1000, 8)), rng.normal(size=(50, 8))
    X[:50] += 7 * moves / np.linalg.norm(moves, axis=1, keepdims=True)
    return mixed(rng, X), 50


PLANTED = [shifted, tight_cluster, beside_a_huge_cell, scattered]


def false_alarms(law: str, n: int, p: int, count: int) -> np.ndarray:
    """Return the shares of fitted rows, of unseen rows and of whole tables that are flagged."""
    rng, shares = np.random.default_rng([n, p]), []
    for _ in range(count):
        found = ics.screen(LAWS[law](rng, (n, p)), control="table")
        unseen = found.score(LAWS[law](rng, (1000, p)))
        rows = [np.mean(each.pvalues <= found.level) for each in (found, unseen)]
        shares.append([*rows, found.flagged.any()])
    return np.mean(shares, axis=0)


def found_and_false(plant: Callable, control: str, level: float, count: int) -> np.ndarray:
    """Return the mean share of the planted rows that are flagged, and of flags that are false."""
    rng, shares = np.random.default_rng(0), []
    for _ in range(count):
        X, planted = plant(rng)
        flagged = ics.screen(X, level=level, control=control).flagged
        shares.append([flagged[:planted].mean(), flagged[planted:].sum() / max(flagged.sum(), 1)])
    return np.mean(shares, axis=0)


def labelled_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with np.load(path) as table:
        return table["X"].astype(float), table["y"].astype(bool)


def real() -> None:
    from sklearn.covariance import MinCovDet
    from sklearn.ensemble import IsolationForest
    from sklearn.metrics import roc_auc_score

    names = "screen", "IsolationForest", "MinCovDet", "Mahalanobis"
    print_header("table", "size", *names, "inliers flagged", "anomalies flagged")
    results = []
    for path in sorted((DATA / "outliers").glob("*.npz")):
        X, y = labelled_table(path)
        found = ics.screen(X)
        rankings = [
            -found.log_pvalues,
            -IsolationForest(random_state=0).fit(X).score_samples(X),
            MinCovDet(random_state=0).fit(X).mahalanobis(X),
            (found.fit.scores**2).sum(axis=1),
        ]
        areas = [roc_auc_score(y, ranking) for ranking in rankings]
        results.append([*areas, found.flagged[~y].mean(), found.flagged[y].mean()])
        size = "{:,} x {}".format(*X.shape)
        print_row(path.stem, size, *(f"{area:.3f}" for area in areas), *results[-1][4:])
    means = np.mean(results, axis=0)
    print_row("mean", "", *(f"{area:.3f}" for area in means[:4]), *means[4:])


def parts() -> None:
    print_header("table", "size", "defective part", "its rank", "its p-value", "rows flagged")
    for name, rows in DEFECTIVE.items():
        X = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
        found = ics.screen(X)
        for row in rows:
            rank = (found.log_pvalues <= found.log_pvalues[row]).sum()
            size = "{:,} x {}".format(*X.shape)
            print_row(name, size, row, rank, f"{found.pvalues[row]:.1g}", found.flagged.mean())


def clean() -> None:
    print_header("size", "tables", *LAWS)
    for n, p, count in SIZES:
        shares = (false_alarms(law, n, p, count) for law in LAWS)
        cells = ("{:.1f} / {:.1f} / {:.0f}".format(*100 * each) for each in shares)
        print_row(f"{n:,} x {p}", count, *cells)


def discoveries() -> None:
    print_header("10 tables, at level 10%", "planted rows found", "flags that are false")
    for plant in (shifted, tight_cluster, scattered):
        print_row(plant.__doc__, *found_and_false(plant, "fdr", 0.1, 10))


def power() -> None:
    print_header("planted rows found in 10 tables", '"row"', '"table"')
    for plant in PLANTED:
        found = (found_and_false(plant, control, 0.025, 10)[0] for control in ("row", "table"))
        print_row(plant.__doc__, *found)


def alarms_by_rule(n: int, p: int, count: int) -> np.ndarray:
    """Return the shares of normal tables in which `outliers` flags a row, by control and rule."""
    tables = np.random.default_rng([n, p]).normal(size=(count, n, p))
    options = [(rule, control) for control in ("row", "table") for rule in ("skewness", "auto")]
    alarms = [
        [ics.outliers(X, components=rule, control=by).flagged.any() for rule, by in options]
        for X in tables
    ]
    return np.mean(alarms, axis=0)


def auto() -> None:
    rules = "skewness, by row", "auto, by row", "skewness, by table", "auto, by table"
    print_header("500 normal tables", *rules)
    for n, p in [(20, 2), (50, 10), (200, 5), (1000, 8)]:
        print_row(f"{n:,} x {p}", *alarms_by_rule(n, p, 500))


if __name__ == "__main__":
    studies = {each.__name__: each for each in (real, parts, clean, discoveries, power, auto)}
    if unknown := set(sys.argv[1:]) - set(studies):
        sys.exit(f"Unknown parts {sorted(unknown)}. Choose from {list(studies)}.")
    # Some of the real tables have dependent columns, and the peers warn of those too.
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or studies:
        studies[name]()
