"""`python -m benchmarks.screen_study [PART ...]`: how well `screen` ranks, and its false alarms.

The parts are real, textbook, parts, cells, process, servers, ablation, clean, mixtures, short,
rounding, series, groups, discoveries, power and auto; by default, all. The first seven read other
people's tables, from a folder `shared` beside the checkout.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.signal import lfilter

import ics
from benchmarks.studies import header, print_row, run_parts
from benchmarks.workloads import DATA
from ics._reports.json import data_of
from ics._screen import constants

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


COLUMNS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(size=n) if rng.random() < 0.5 else rng.gamma(2, size=n),
    "heavy": lambda rng, n: rng.standard_t(rng.choice([3, 5]), n),
    "count": lambda rng, n: rng.poisson(rng.choice([0.3, 1, 3, 10]), n),
    "0/1": lambda rng, n: rng.random(n) < rng.choice([0.02, 0.1, 0.3, 0.5]),
    "zeros": lambda rng, n: (rng.random(n) < rng.choice([0.05, 0.2, 0.4])) * rng.lognormal(size=n),
}
# The kinds that a table's columns take in turn.
MIXTURES = {
    "one skewed": ["skewed"] + ["normal"] * 29,
    "one heavy": ["heavy"] + ["normal"] * 29,
    "half normal": [each for kind in list(COLUMNS)[1:] for each in (kind, "normal")],
    "continuous": ["skewed", "heavy", "normal"],
    "discrete": ["0/1", "zeros", "count", "0/1", "normal"],
    "all kinds": list(COLUMNS)[::-1],
}
MIXTURE_SIZES = [(100, 5, 100), (300, 20, 100), (1000, 10, 100), (10_000, 30, 12)]


def mixture(rng: Generator, name: str, n: int, p: int) -> np.ndarray:
    kinds = np.resize(MIXTURES[name], p)
    return np.column_stack([COLUMNS[kind](rng, n) for kind in kinds]).astype(float)


def slow_series(rng: Generator, memory: float, n: int, p: int) -> np.ndarray:
    return lfilter([1], [1, -memory], rng.normal(size=(200 + n, p)), axis=0)[200:]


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


def beside_long_tails(rng: Generator) -> tuple[np.ndarray, int]:
    """10 of 1,000 rows at 10 deviations in a normal column, beside skewed and heavy-tailed ones"""
    X = mixture(rng, "continuous", 1000, 9)
    X[:10, 2] += 10
    return X, 10


def lone(rng: Generator) -> tuple[np.ndarray, int]:
    """one of 100 x 5 rows at 12 deviations"""
    X = rng.normal(size=(100, 5))
    X[0, 0] = 12
    return X, 1


def crowd(rng: Generator) -> tuple[np.ndarray, int]:
    """150 of 1,000 x 8 rows, moved either way by 7 and by 5 along two mixed directions"""
    X = rng.normal(size=(1000, 8))
    X[:150, :2] += [7, 5] * rng.choice([-1, 1], (150, 2))
    return mixed(rng, X), 150


def both_ways(rng: Generator) -> tuple[np.ndarray, int]:
    """24 of 2,000 rows, moved by 7 either way along three of 40 mixed directions"""
    X = rng.normal(size=(2000, 40))
    X[:24, :3] += 7 * np.tile(np.r_[np.eye(3), -np.eye(3)], (4, 1))
    return mixed(rng, X), 24


def beside_zeros(rng: Generator) -> tuple[np.ndarray, int]:
    """10 of 1,000 rows, 12 deviations off a relation, beside six mostly-zero columns"""
    X = np.c_[
        rng.normal(size=(1000, 3)), np.transpose([COLUMNS["zeros"](rng, 1000) for _ in range(6)])
    ]
    X[:10, 1] += 12
    X[:, 1] += 20 * X[:, 0]
    return X, 10


PLANTED = [
    shifted,
    tight_cluster,
    beside_a_huge_cell,
    scattered,
    both_ways,
    beside_zeros,
    crowd,
    lone,
    beside_long_tails,
]


# Tables in which chance leaves gaps.
GAPPY: dict[str, Callable[[Generator, tuple[int, int]], np.ndarray]] = {
    "normal": LAWS["normal"],
    "t(3)": lambda rng, size: rng.standard_t(3, size),
    "lognormal": LAWS["lognormal"],
    "uniform": lambda rng, size: rng.random(size),
    "rounded": lambda rng, size: rng.normal(size=size).round(),
    "Poisson(1)": lambda rng, size: rng.poisson(1, size).astype(float),
}


def with_group(rng: Generator, law: str, n: int, p: int, share: float) -> tuple[np.ndarray, int]:
    """Return a table whose first rows lie 10 deviations out, with half the others' spread."""
    X, size, way = GAPPY[law](rng, (n, p)), round(share * n), rng.normal(size=p)
    moves = 10 * way / np.linalg.norm(way) + rng.normal(size=(size, p)) / 2
    X[:size] = np.median(X, axis=0) + GAPPY[law](rng, (10_000, 1)).std() * moves
    return X.round() if law in ("rounded", "Poisson(1)") else X, size


def with_total(rng: Generator, n: int, totals: int = 1, decimals: int = 1) -> np.ndarray:
    """Return pairs of parts, their totals and one more column, each rounded by itself."""
    parts = rng.normal(30, 6, (2, n, totals))
    return np.c_[*parts, parts.sum(axis=0), rng.normal(170, 8, n)].round(decimals)


def groups_of(found: ics.Screening) -> list[dict]:
    return data_of(found.summary()._document)["row_groups"]


def false_alarms(law: str, n: int, p: int, count: int) -> np.ndarray:
    """Return the shares of fitted rows, of unseen rows and of whole tables that are flagged."""
    rng, shares = np.random.default_rng([n, p]), []
    for _ in range(count):
        found = ics.screen(LAWS[law](rng, (n, p)), control="table")
        unseen = found.score(LAWS[law](rng, (1000, p)))
        rows = [np.mean(each.pvalues <= found.level) for each in (found, unseen)]
        shares.append([*rows, found.flagged.any()])
    return np.mean(shares, axis=0)


def mixture_alarms(name: str, n: int, p: int, count: int) -> np.ndarray:
    """Return the shares of rows and of whole tables that are flagged."""
    rng = np.random.default_rng([n, p])
    found = (ics.screen(mixture(rng, name, n, p), control="table") for _ in range(count))
    return np.mean([[np.mean(f.pvalues <= f.level), f.flagged.any()] for f in found], axis=0)


def later_alarms(memory: float, n: int, p: int, count: int, **options: object) -> float:
    """Return the share that is flagged of the next 1,000 rows of an unchanged AR(1) process."""
    rng = np.random.default_rng([n, p])
    tables = (slow_series(rng, memory, n + 1000, p) for _ in range(count))
    return np.mean([ics.screen(X[:n], **options).score(X[n:]).flagged.mean() for X in tables])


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
    header("table", "size", *names, "inliers flagged", "anomalies flagged")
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


def textbook_table(name: str) -> tuple[np.ndarray, np.ndarray]:
    table = np.loadtxt(DATA / "third" / "textbook" / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1] == 1


def textbook() -> None:
    header("table", "size", "known outliers", "of them flagged", "other rows flagged")
    for name in ("stars", "animals", "wood", "forged_notes", "bushfire"):
        X, y = textbook_table(name)
        flagged = ics.screen(X).flagged
        print_row(name, "{} x {}".format(*X.shape), y.sum(), flagged[y].sum(), flagged[~y].sum())


def pca_flags(train: np.ndarray, X: np.ndarray, level: float) -> np.ndarray:
    """Flag by T² or Q, on components with 90% of the variance, and with the reference's limits."""
    spreads = np.where(np.ptp(train, axis=0) > 0, train.std(axis=0), 1)
    own, new = ((each - train.mean(axis=0)) / spreads for each in (train, X))
    _, widths, axes = np.linalg.svd(own, full_matrices=False)
    k = np.searchsorted(np.cumsum(widths**2), 0.9 * np.sum(widths**2)) + 1
    own, new = (
        np.c_[((z[:, :k] / widths[:k]) ** 2).sum(axis=1), (z[:, k:] ** 2).sum(axis=1)]
        for z in (own @ axes.T, new @ axes.T)
    )
    return (new > np.quantile(own, 1 - level / 2, axis=0)).any(axis=1)


def servers() -> None:
    header("later rows flagged at level 1%: normal / faulty", "screen", "clean=True", "T² and Q")
    results = {}
    for path in sorted((DATA / "third" / "process").glob("*.npz")):
        (X, y), train = labelled_table(path), np.load(path)["train"].astype(float)
        flags = [ics.screen(train, level=0.01, clean=c).score(X).flagged for c in (False, True)]
        flags.append(pca_flags(train, X, 0.01))
        results[path.stem] = np.array([[each[~y].mean(), each[y].mean()] for each in flags])
    for name, shares in (results | {"mean": np.mean(list(results.values()), axis=0)}).items():
        print_row(name, *("{:.1%} / {:.0%}".format(*each) for each in shares))


def parts() -> None:
    header("table", "size", "defective part", "its rank", "its p-value", "rows flagged")
    for name, rows in DEFECTIVE.items():
        X = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
        found = ics.screen(X)
        for row in rows:
            rank = (found.log_pvalues <= found.log_pvalues[row]).sum()
            size = "{:,} x {}".format(*X.shape)
            print_row(name, size, row, rank, f"{found.pvalues[row]:.1g}", found.flagged.mean())


def with_wild_cells() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each real table's ordinary rows, and three rows that were given a far cell."""
    for path in sorted(DATA.glob("**/outliers/*.npz")):
        X, y = labelled_table(path)
        X, rng = X[~y], np.random.default_rng(0)
        ranges = np.ptp(X, axis=0)
        rows, columns = rng.choice(len(X), 3, False), rng.choice(np.flatnonzero(ranges), 3)
        X[rows, columns] = (X.max(axis=0) + 10 * ranges)[columns]
        yield X, rows


def cells() -> None:
    from sklearn.ensemble import IsolationForest

    header("wild cells", "flagged", "in screen's first ten", "in IsolationForest's first ten")
    found = []
    for X, rows in with_wild_cells():
        ours, forest = ics.screen(X), IsolationForest(random_state=0).fit(X).score_samples(X)
        firsts = (np.isin(rows, np.argsort(each)[:10]) for each in (ours.log_pvalues, forest))
        found.append([ours.flagged[rows], *firsts])
    print_row(3 * len(found), *np.mean(found, axis=(0, 2)))


def process() -> None:
    header("Tennessee Eastman, at level 1%", "before the faults", "after")
    with np.load(DATA / "more" / "process" / "tep.npz") as runs:
        for ordered in ("auto", False):
            model = ics.screen(runs["train"].astype(float), level=0.01, ordered=ordered)
            flags = np.array([model.score(run.astype(float)).flagged for run in runs["test"]])
            print_row(f"ordered={ordered}", flags[:, :160].mean(), flags[1:, 160:].mean())


def _without(view: str) -> dict[str, object]:
    return {"BONFERRONI_WEIGHTS": constants.BONFERRONI_WEIGHTS | {view: 1e-12}}


ABLATIONS: dict[str, dict[str, object]] = {
    "nothing": {},
    **{f'the view "{view}"': _without(view) for view in constants.BONFERRONI_WEIGHTS},
    "the search for groups": {"GROUP_LEVEL": 1e-320},
    "unequal shares": {"BONFERRONI_WEIGHTS": dict.fromkeys(constants.BONFERRONI_WEIGHTS, 1)},
    "the gap": {"GAP": 0.02},
    "the cost of any outliers": {"COST_OF_ANY": 0},
    "the cost of many": {"COST_OF_ALL": 0},
    "the limit on wild cells": {"WILD_CELLS": 0.4},
    "the most telling rows": {"MOST_TELLING_ROWS": np.inf},
    "the most misfit": {"MOST_MISFIT": np.inf},
    "the prior against heavy tails": {"HEAVY": 2.5},
    "the floor from long tails": {"EVIDENT": np.inf},
    "leaving out suspects": {"SUSPECT": 1e-300},
}


def ablation() -> None:
    from sklearn.metrics import roc_auc_score

    names = "AUC", "inliers flagged", "anomalies flagged", "alarms", "found at fdr"
    header("without", *names)
    tables = [labelled_table(path) for path in sorted(DATA.glob("**/outliers/*.npz"))]
    for name, changes in ABLATIONS.items():
        with mock.patch.dict(vars(constants), changes):
            found = [(ics.screen(X), y) for X, y in tables]
            area = np.mean([roc_auc_score(y, -f.log_pvalues) for f, y in found])
            flags = np.mean([[f.flagged[~y].mean(), f.flagged[y].mean()] for f, y in found], axis=0)
            alarms = np.mean([mixture_alarms(each, 300, 6, 20)[1] for each in MIXTURES])
            powers = (found_and_false(plant, "fdr", 0.025, 10)[0] for plant in PLANTED)
            power = " / ".join(f"{100 * each:.0f}" for each in powers)
        print_row(name, f"{area:.3f}", *flags, alarms, power)


def mixtures() -> None:
    header("size", "tables", *MIXTURES)
    for n, p, count in MIXTURE_SIZES:
        shares = (mixture_alarms(name, n, p, count) for name in MIXTURES)
        print_row(
            f"{n:,} x {p}", count, *("{:.1f} / {:.0f}".format(*100 * each) for each in shares)
        )


def short() -> None:
    header("100 tables", *GAPPY)
    for n, p in [(20, 2), (20, 5), (50, 5), (100, 3)]:
        cells = []
        for draw in GAPPY.values():
            rng = np.random.default_rng([n, p])
            found = [ics.screen(draw(rng, (n, p)), control="table") for _ in range(100)]
            shares = [
                [np.mean(f.pvalues <= f.level), f.flagged.any(), bool(groups_of(f))] for f in found
            ]
            cells.append("{:.1f} / {:.0f} / {:.0f}".format(*100 * np.mean(shares, axis=0)))
        print_row(f"{n} x {p}", *cells)


def rounding() -> None:
    header("flags in 500 rows with a rounded total", "20 tables", "20 seeds, on the first")
    tables = [with_total(np.random.default_rng(seed), 500) for seed in range(20)]
    for affine in (False, True):
        by_table = [ics.screen(X, affine=affine).flagged.sum() for X in tables]
        by_seed = [ics.screen(tables[0], affine=affine, rng=k).flagged.sum() for k in range(20)]
        print_row(f"affine={affine}", *(f"{min(x)} to {max(x)}" for x in (by_table, by_seed)))


def groups() -> None:
    laws = "normal", "t(3)", "lognormal", "Poisson(1)"
    header("5 tables of each: named / rows flagged", "share", *laws)
    for n, p in [(40, 3), (200, 6), (2000, 12), (20_000, 5)]:
        for share in (0.03, 0.1, 0.2, 0.45)[n < 100 :]:
            cells = []
            for law in laws:
                rng, shares = np.random.default_rng([n, p]), []
                for X, size in (with_group(rng, law, n, p, share) for _ in range(5)):
                    found = ics.screen(X)
                    named = any(abs(each["size"] - size) < size / 3 for each in groups_of(found))
                    shares.append([named, found.flagged[:size].mean()])
                cells.append("{:.0f} / {:.0f}".format(*100 * np.mean(shares, axis=0)))
            print_row(f"{n:,} x {p}", f"{share:.0%}", *cells)


def series() -> None:
    memories = 0.9, 0.95
    header("20 tables", *(f"AR({memory})" for memory in memories), "AR(0.95), ordered=False")
    for n, p in [(100, 5), (200, 5), (500, 20), (2000, 10), (10_000, 30)]:
        shares = (later_alarms(memory, n, p, 20) for memory in memories)
        print_row(f"{n:,} x {p}", *shares, later_alarms(0.95, n, p, 20, ordered=False))


def clean() -> None:
    header("size", "tables", *LAWS)
    for n, p, count in SIZES:
        shares = (false_alarms(law, n, p, count) for law in LAWS)
        cells = ("{:.1f} / {:.1f} / {:.0f}".format(*100 * each) for each in shares)
        print_row(f"{n:,} x {p}", count, *cells)


def discoveries() -> None:
    header("10 tables, at level 10%", "planted rows found", "flags that are false")
    for plant in (shifted, tight_cluster, scattered):
        print_row(plant.__doc__, *found_and_false(plant, "fdr", 0.1, 10))


def power() -> None:
    header("planted rows found in 10 tables", '"row"', '"table"')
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
    header("500 normal tables", *rules)
    for n, p in [(20, 2), (50, 10), (200, 5), (1000, 8)]:
        print_row(f"{n:,} x {p}", *alarms_by_rule(n, p, 500))


if __name__ == "__main__":
    run_parts(
        *(real, textbook, parts, cells, process, servers, ablation, clean, mixtures, short),
        *(rounding, series, groups, discoveries, power, auto),
    )
