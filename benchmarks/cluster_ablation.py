"""`python -m benchmarks.cluster_ablation [WORD ...]`: what `ics.cluster` loses without each part.

Most constants of ics/_clusters/settings.py, and each rule, are taken out in turn, and the simulated
studies that bear on it are run again. Every score is from 0 to 1, and higher is better. With WORDs,
only the parts whose names hold one of them are taken out.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

import ics
from benchmarks import cluster_study as study
from benchmarks import cluster_tables as tables
from ics._clusters import points
from ics._rows.rows import Rows
from ics._scatters.gross_errors import without_gross_errors


def one_chosen(draws: Iterable[Callable], count: int) -> float:
    found = (ics.cluster(f(default_rng(i)), max_clusters=3) for f in draws for i in range(count))
    return np.mean([groups.n_clusters == 1 for groups in found])


def recovered(labelled: Iterable[tables.Labelled], given: bool = True, most: int = 4) -> float:
    found = (
        (y, ics.cluster(X, y.max() + 1 if given else None, max_clusters=most)) for X, y in labelled
    )
    return np.mean([adjusted_rand_score(y, groups.labels[: len(y)]) for y, groups in found])


def tied() -> float:
    """Rounded and tied tables without groups get one."""
    return one_chosen(list(tables.ONE_GROUP.values())[:8], 2)


def even() -> float:
    """So do bands, rings and boxes."""
    return one_chosen(list(tables.ONE_GROUP.values())[8:], 4)


def tails() -> float:
    """So do short tables, and those with heavy or skewed tails."""
    sizes = [(20, 2, None), (20, 2, 1), (30, 2, 0.7), (40, 6, 3), (300, 3, 0.7)]
    draws = [lambda rng, size=size: study.one_group(rng, *size) for size in sizes]
    return one_chosen([*draws, lambda rng: rng.exponential(size=(150, 4))], 10)


def power() -> float:
    """Groups of many kinds are found, with their number chosen."""
    return recovered((f(default_rng(i)) for f in tables.GROUPS.values() for i in range(2)), False)


def small() -> float:
    """Small groups that overlap a large one are found among columns of noise."""
    return recovered(study.unequal_groups(default_rng(i), 1000, 4) for i in range(20))


def counted() -> float:
    """The known groups of real tables are found, with their number chosen."""
    return recovered(((X, labels) for _, X, labels in study.real_tables()), False, 6)


def boxes() -> float:
    """The halves of a short box are not supported."""
    found = (ics.cluster(default_rng(i).random((150, 4)), 2) for i in range(100, 180))
    return 1 - np.mean([groups.supported for groups in found])


def short() -> float:
    """Groups are found in few rows for the columns."""
    return recovered(tables.in_groups(default_rng(i), 90, 10, 3, 5) for i in range(20))


def many() -> float:
    """Eight groups are found, with their number chosen."""
    labels, rngs = np.arange(320) % 8, map(default_rng, range(5))
    drawn = (rng.normal(size=(320, 8)) + rng.normal(0, 3, (8, 8))[labels] for rng in rngs)
    return recovered(((X, labels) for X in drawn), False, 9)


def outliers() -> float:
    """Outliers take no group."""
    kinds = [(1, 1e9, True), (8, 20, True), (8, 1e3, True), (15, 20, False), (30, 1e3, False)]
    return recovered(study.with_outliers(default_rng(i), *kind) for kind in kinds for i in range(3))


def codes() -> float:
    """A few far rows, or a huge code for a missing value, move no centre."""
    (X, _), same = tables.in_groups(default_rng(0), 300, 4, 3, 8), []
    for far in 40, 1e3, 1e6, 1e36, 1e300:
        found = ics.cluster(np.vstack([X, X[:3] + np.array([0, 0, far, 0])]), 3)
        same.append(np.abs(found.centres[:, 2]).max() < 0.3 and found.sizes.min() >= 100)
    return np.mean(same)


def real() -> float:
    """The known groups of real tables are found, if those are at hand."""
    return recovered((X, labels) for _, X, labels in study.real_tables())


def kept() -> float:
    """Rows in the tail of a skewed table count toward its centre."""
    found = (ics.cluster(default_rng(i).lognormal(0, 2, (300, 10)), 1) for i in range(5))
    return 1 - np.mean([groups._findings.n_far for groups in found]) / 300


def flat() -> float:
    """Groups are found where some rows obey an exact relation, or lie very far from the rest."""
    labelled = [tables.in_groups(default_rng(i), 300, 4, 3, 6) for i in range(8)]
    for X, _ in labelled[:4]:
        X[::2, 3] = X[::2, 2]
    for X, labels in labelled[4:]:
        X[labels == 2, 1] += 1e9
    labels = np.arange(30) % 3
    labelled.append((np.eye(3)[labels, :2], labels))
    return recovered(labelled)


def far() -> float:
    """A small far group is found in a long table that also has scattered outliers."""
    drawn = [tables.with_far_group(default_rng(i), 40_000, 4, 110, 10) for i in range(4)]
    for X, _ in drawn:
        X[:100, 2:] *= 100
    return np.mean([study.finds_far_group(X, labels, 3, 100) for X, labels in drawn])


def settled() -> float:
    """EM converges, on short and long tables."""
    drawn = (study.unequal_groups(default_rng(i), n, 4)[0] for n in (500, 8000) for i in range(4))
    return np.mean([ics.cluster(X, 3).converged for X in drawn])


def _by_the_shared_guard(sample: np.ndarray, matrix: np.ndarray, *_: Any) -> tuple:
    centre = sample.mean(axis=0)
    core = without_gross_errors(Rows((sample - centre) @ matrix.T))
    within = core.axes / core.spreads[:, None] @ matrix
    return centre + np.linalg.pinv(matrix) @ core.centre, within, 50.0**2


def _unit_widths(self: points.Ties, block: np.ndarray) -> np.ndarray:
    return np.ones((len(self.columns), len(block)))


def rule(name: str, target: str, replacement: Any, *studies: Callable) -> tuple:
    return name, patch(f"ics._clusters.{target}", replacement), studies


def constant(name: str, value: Any, *studies: Callable) -> tuple:
    return rule(f"{name} = {value}", f"settings.{name}", value, *studies)


PARTS = [
    rule("no steps", "points._tied", lambda *_: None, tied, power),
    rule("no wider interval for a common value", "points.Ties.widths", _unit_widths, tied, power),
    rule("no look along bends", "gaps._bridged", lambda *_: [], even),
    rule("no second look", "cluster.missed_rows", lambda *_: (), far),
    rule(
        "the shared guard against gross errors", "bulk._core", _by_the_shared_guard, outliers, codes
    ),
    rule("no soft edges", "gaps._as_plateau", lambda x: -len(x) * np.log(np.ptp(x)), boxes),
    constant("SEARCHED_ROWS", 200, far, small),
    constant("LEAST_GROUP", 0.01, outliers),
    constant("MOST_SET_ASIDE", 1, kept, real),
    constant("FAR", 1, outliers, kept),
    constant("WORST_GROUPS", 1, far),
    constant("DEGREES", np.array([4.0]), small, power, tails),
    constant("HEAVY_DEGREES", np.array([4.0, 8, 16, 64]), tails),
    constant("SHAPE_ROWS", 0.01, short, real),
    constant("VOLUME_ROWS", 1e-6, tails, counted),
    constant("SHARE_ROWS", 1e-6, tails, real),
    constant("LEAST_OF_POOLED", 0, flat, real),
    constant("LEAST_OF_TOTAL", 0, flat),
    constant("TRIES", 1, small),
    constant("LLOYD_STEPS", 1, small, short, many),
    constant("BLIND_RUNS", 1, small, short, many),
    constant("LOCAL_ROWS", 1, small, short, many),
    constant("ROUND_STEPS", 0, small, short),
    constant("THINNING", 100, small, short),
    constant("LOOK_AHEAD", 0, counted),
    constant("WINNER_STEPS", 1, settled, even),
    constant("LAST_STEPS", 0, settled, small),
    constant("TOLERANCE", 1e-1, small),
    constant("COST_OF_A_GROUP", 0, tails, even),
    constant("GAP", 1, even, tails),
    constant("GAP_ERRORS", 1, even),
    constant("BELL_ERRORS", 0, even, tails),
    constant("BELL_ERRORS", 3, power),
    constant("EVEN", 1, even),
    constant("ROWS_PER_COLUMN", 1, tails),
]


@cache
def whole(measure: Callable[[], float]) -> float:
    return measure()


def scored(measure: Callable[[], float]) -> str:
    try:
        return f"{measure():.3f}"
    except (np.linalg.LinAlgError, ValueError) as error:
        return type(error).__name__


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study.header("change", "studies, before and after")
    for name, change, studies in PARTS:
        if len(sys.argv) == 1 or any(word in name for word in sys.argv[1:]):
            before = [f"{each.__name__} {whole(each):.3f}" for each in studies]
            with change:
                after = [scored(each) for each in studies]
            study.row(name, "; ".join(map(" to ".join, zip(before, after, strict=True))))
