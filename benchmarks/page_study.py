"""How often the page claims that a category or a date goes with the table.

python -m benchmarks.page_study [unrelated] [related]
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import ics
from benchmarks.studies import header, print_row, run_parts
from ics._data.door import check_table
from ics._data.request import Request
from ics._page.categories import accounts_of
from ics._page.odd_rows import OddRows
from ics._page.source import source_of
from ics._page.subject import Subject

TABLES = 100
# It takes a generator and each row's group.
Measurements = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def normal(rng: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    return rng.normal(size=(len(groups), 4))


def skewed(rng: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    n = len(groups)
    return np.c_[rng.lognormal(size=(n, 2)), rng.poisson(2, n), rng.random(n) < 0.1]


def grouped(rng: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    return normal(rng, groups) + 7 * np.eye(4)[groups]


def claims(make: Measurements, seed: int, kept: float) -> tuple[bool, bool, bool, bool]:
    """Return whether there are groups, a match, an account, and a level that odd rows share.

    The table has 30 to 500 rows, seven random categories of up to n/3 levels, and random dates. One
    more category is the true group in the share `kept` of the rows, and otherwise random.
    """
    rng = np.random.default_rng(seed)
    n = int(np.geomspace(30, 500, TABLES)[seed])
    groups = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    table = pd.DataFrame(make(rng, groups), columns=list("abcd"))
    for k, levels in enumerate([2, 2, 3, 4, 6, 12, n // 3]):
        table[f"kind {k}"] = pd.Categorical(rng.choice(levels, n, p=rng.dirichlet([2] * levels)))
    table["when"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(700, size=n), "D")
    table["own"] = pd.Categorical(np.where(rng.random(n) < kept, groups, rng.integers(3, size=n)))
    source = source_of(Request(table))
    X = source.request.X
    screening = ics.screen(X, progress=False)
    subject = Subject(source, check_table(source.request), seed, screening, screening.fit)
    accounts = accounts_of(subject, found := ics.cluster(X, progress=False))
    shared = "of all rows." in OddRows(subject).sentence().text
    return found.n_clusters > 1, accounts.match is not None, bool(accounts.claimed), shared


def _show(name: str, make: Measurements, kept: float) -> None:
    found = np.array([claims(make, seed, kept) for seed in range(TABLES)])
    print_row(name, *found.mean(axis=0).tolist(), float(found[:, 1:].any(axis=1).mean()))


def _header() -> None:
    header("table", "groups", "a match", "an account", "a level of the odd rows", "any claim")


def unrelated() -> None:
    _header()
    for make in normal, skewed, grouped:
        _show(make.__name__, make, 0)


def related() -> None:
    _header()
    for kept in 1, 0.7:
        _show(f"grouped, {kept:.0%} of the labels kept", grouped, kept)


if __name__ == "__main__":
    run_parts(unrelated, related)
