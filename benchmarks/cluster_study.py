"""`python -m benchmarks.cluster_study [PART ...]`: how well `ics.cluster` finds known groups.

The parts are real, advice, planted, no_groups, shapes, long, outliers and folding; by default, all
of them. The first two read other people's tables from ../shared/data.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

import ics
from benchmarks.cluster_tables import GROUPS, ONE_GROUP, Labelled, with_far_group
from benchmarks.studies import header, run_parts
from benchmarks.workloads import DATA
from ics._dimension.selection import double_folding, folding_pvalue


def real_tables(folder: str = "groups") -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each table's name, measurements and known groups."""
    for path in sorted((DATA / folder).glob("*.csv")):
        frame = pd.read_csv(path)
        yield path.stem, frame.drop(columns="label").to_numpy(float), pd.factorize(frame.label)[0]


def mixed(rng: np.random.Generator, X: np.ndarray, condition: float = 1e4) -> np.ndarray:
    """Mix the columns by a matrix of this condition number."""
    left, right = np.linalg.qr(rng.normal(size=(2, X.shape[1], X.shape[1]))).Q
    return X @ (left * np.geomspace(1, condition, X.shape[1]) @ right)


def unequal_groups(rng: np.random.Generator, n: int, distance: float = 8) -> Labelled:
    """Normal groups of 80, 13 and 7%, `distance` apart in a plane, and ten columns of noise."""
    labels = np.searchsorted([0.8, 0.93], (rng.permutation(n) + 0.5) / n)
    X = rng.normal(size=(n, 12))
    X[:, :2] += distance * np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])[labels]
    return mixed(rng, X), labels


def one_group(rng: np.random.Generator, n: int, p: int, df: float | None) -> np.ndarray:
    """A normal table, or one of a t law."""
    X = rng.normal(size=(n, p))
    return X if df is None else X / np.sqrt(rng.chisquare(df, size=(n, 1)))


def with_outliers(rng: np.random.Generator, count: int, distance: float, tight: bool) -> Labelled:
    """Three groups of 100 rows in five columns, and then outliers, together or scattered."""
    labels = np.repeat([0, 1, 2], 100)
    X = rng.normal(size=(300 + count, 5))
    X[:300, :2] += 7 * np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])[labels]
    directions = rng.normal(size=(1 if tight else count, 5))
    X[300:] += distance * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return mixed(rng, X, 100), labels


def ours(X: np.ndarray, k: int) -> np.ndarray:
    return ics.cluster(X, k, progress=False).labels


def gaussian_mixture(X: np.ndarray, k: int) -> np.ndarray:
    return GaussianMixture(k, n_init=10, random_state=0).fit_predict(scale(X))


def k_means(X: np.ndarray, k: int) -> np.ndarray:
    return KMeans(k, n_init=10, random_state=0).fit_predict(scale(X))


def k_means_on_coordinates(X: np.ndarray, k: int) -> np.ndarray:
    kept = ics.select(ics.fit(X, "tcov", "cov"), "median", k=min(k - 1, X.shape[1]))
    return KMeans(k, n_init=10, random_state=0).fit_predict(kept.scores)


def number_by_bic(X: np.ndarray) -> int:
    """The number of groups, up to 9, that BIC chooses for GaussianMixture."""
    Z = scale(X)
    fits = (GaussianMixture(k, n_init=2, random_state=0).fit(Z) for k in range(1, 10))
    return int(np.argmin([fit.bic(Z) for fit in fits])) + 1


METHODS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "`cluster`": ours,
    "GaussianMixture": gaussian_mixture,
    "k-means": k_means,
    "k-means on `tcov`, `cov`": k_means_on_coordinates,
}


def indices(X: np.ndarray, labels: np.ndarray) -> list[float]:
    """Each method's adjusted Rand index on the rows that have labels, given their number."""
    found = (method(X, labels.max() + 1)[: len(labels)] for method in METHODS.values())
    return [adjusted_rand_score(labels, each) for each in found]


def row(*cells: object) -> None:
    texts = (f"{cell:z.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def real() -> None:
    for folder in "groups", "more/groups":
        real_in(folder)


def real_in(folder: str) -> None:
    header("table", "size", "groups", *METHODS, "supported", "chosen", "chosen by BIC")
    scores, right = [], []
    for name, X, labels in real_tables(folder):
        k, numbers = labels.max() + 1, (ics.cluster(X).n_clusters, number_by_bic(X))
        scores.append(indices(X, labels))
        right.append([number == k for number in numbers])
        supported = "yes" if ics.cluster(X, k).supported else "no"
        row(name, "{} x {}".format(*X.shape), k, *scores[-1], supported, *numbers)
    means = (f"{mean:.3f}" for mean in np.mean(scores, axis=0))
    row("mean", "", "", *means, "", *(f"{count} right" for count in np.sum(right, axis=0)))


def advice() -> None:
    """Follow the advice on `rank` that poorly supported groups come with."""
    header("table", "all columns", "advice", "with it")
    for name, X, labels in real_tables():
        groups = ics.cluster(X, labels.max() + 1)
        for warning in groups.warnings:
            if found := re.search(r"rank=(\d+)", warning):
                rank = int(found[1])
                reduced = ics.cluster(X, groups.n_clusters, rank=rank)
                before, after = (adjusted_rand_score(labels, g.labels) for g in (groups, reduced))
                row(name, before, f"`rank={rank}`", after)


def planted(count: int = 10) -> None:
    header("rows", "distance", *METHODS, "`cluster`, least", "three chosen")
    for n, distance in [(300, 8), (1000, 8), (1000, 6), (1000, 4)]:
        tables = [unequal_groups(np.random.default_rng(i), n, distance) for i in range(count)]
        scores = np.array([indices(*table) for table in tables])
        three = sum(ics.cluster(X).n_clusters == 3 for X, _ in tables)
        row(n, distance, *scores.mean(axis=0), scores[:, 0].min(), f"{three} of {count}")


def no_groups(count: int = 10) -> None:
    laws = {"normal": None, "t, 5 df": 5, "t, 3 df": 3, "Cauchy": 1}
    header("size", *laws, "uniform", "exponential")
    for n, p in [(20, 2), (60, 10), (150, 4), (500, 10)]:
        rng = np.random.default_rng([n, p])
        tables = [[one_group(rng, n, p, df) for _ in range(count)] for df in laws.values()]
        tables += [rng.random((count, n, p)), rng.exponential(size=(count, n, p))]
        ones = (sum(ics.cluster(X).n_clusters == 1 for X in each) for each in tables)
        row(f"{n} x {p}", *(f"{one} of {count}" for one in ones))


def shapes(count: int = 5) -> None:
    """Rounded, tied and evenly filled tables, with the number of groups chosen."""
    seeds = range(100, 100 + count)
    header("one group", "one chosen")
    for name, draw in ONE_GROUP.items():
        ones = sum(ics.cluster(draw(np.random.default_rng(i))).n_clusters == 1 for i in seeds)
        row(name, f"{ones} of {count}")
    header("groups", "their number chosen", "Rand index")
    for name, labelled in GROUPS.items():
        found = [
            (ics.cluster(X), y) for X, y in (labelled(np.random.default_rng(i)) for i in seeds)
        ]
        right = sum(groups.n_clusters == y.max() + 1 for groups, y in found)
        index = np.mean([adjusted_rand_score(y, groups.labels[: len(y)]) for groups, y in found])
        row(name, f"{right} of {count}", index)


def finds_far_group(X: np.ndarray, labels: np.ndarray, k: int | None, skip: int = 0) -> bool:
    """Whether the third group is that of `with_far_group` within a tenth, past `skip` rows."""
    found = ics.cluster(X, k, progress=False).labels
    return np.sum(((found == 2) != (labels == 2))[skip:]) <= 0.1 * np.sum(labels == 2)


def long(count: int = 5) -> None:
    header("size", "far rows", "distance", "found, three given", "found, number chosen")
    for n, p, size, far in [(5000, 4, 40, 10), (20_000, 6, 100, 15), (100_000, 6, 200, 8)]:
        tables = [with_far_group(np.random.default_rng(i), n, p, size, far) for i in range(count)]
        found = (sum(finds_far_group(*table, k) for table in tables) for k in (3, None))
        row(f"{n:,} x {p}", size, far, *(f"{each} of {count}" for each in found))


def outliers(count: int = 5) -> None:
    header("outliers", "distance", *METHODS)
    for number, tight in [(3, True), (8, True), (15, True), (15, False), (30, False)]:
        for distance in (20, 1000):
            seeds = map(np.random.default_rng, range(count))
            scores = [indices(*with_outliers(rng, number, distance, tight)) for rng in seeds]
            row(f"{number}, {'together' if tight else 'scattered'}", distance, *np.mean(scores, 0))


def folding_rate(draw: Callable[[int], np.ndarray], n: int, count: int) -> float:
    """The share of samples of n values that the folding test rejects at 0.05."""
    return float(np.mean([folding_pvalue(double_folding(draw(n)), n) < 0.05 for _ in range(count)]))


def folding(count: int = 4000) -> None:
    rng = np.random.default_rng(0)
    draws = {
        "uniform": rng.random,
        "normal": rng.standard_normal,
        "exponential": rng.standard_exponential,
        "two equal groups, 5 apart": lambda n: rng.normal(5 * (np.arange(n) % 2)),
        "three in a line, 6 apart": lambda n: rng.normal(6 * (np.arange(n) % 3)),
    }
    header("values", *draws)
    for n in (20, 100, 500, 5000):
        row(n, *(f"{folding_rate(draw, n, count):.1%}" for draw in draws.values()))


if __name__ == "__main__":
    run_parts(real, advice, planted, no_groups, shapes, long, outliers, folding)
