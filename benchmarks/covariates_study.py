"""`python -m benchmarks.covariates_study [PART ...]`: inference and screening with covariates.

The parts are level, screening, labels and errors; by default, all of them.
"""

import warnings

import numpy as np
import pandas as pd

import ics
from benchmarks.studies import header, print_row, run_parts
from benchmarks.workloads import DATA
from ics._normality.verdict import ALL_TESTS


def labelled(sizes: list[int]) -> np.ndarray:
    return np.repeat(np.arange(len(sizes)), sizes).astype(str)


def level(count: int = 2000) -> None:
    """Each table has its own seed, and 39 simulations, with which 5% is met exactly."""
    header(f"{count:,} normal tables of 3 columns", *ALL_TESTS)
    rng = np.random.default_rng(0)
    for name, known in {
        "30 pairs": labelled([2] * 30),
        "groups of 2, 2, 3, 5, 8 and 30": labelled([2, 2, 3, 5, 8, 30]),
        "30 rows, 10 numbers": rng.exponential(size=(30, 10)),
    }.items():
        options = {"covariates": known, "tests": "all", "n_simulations": 39}
        tables = enumerate(rng.normal(size=(count, len(known), 3)))
        reports = (ics.normality.report(X, rng=seed, **options) for seed, X in tables)
        found = [[test.pvalue <= 0.05 for test in each.tests.values()] for each in reports]
        print_row(name, *np.mean(found, axis=0))


def screening(count: int = 100) -> None:
    header(f"{count} normal tables of 300 x 5", "flagged", "highest tenth by leverage", "new rows")
    rng = np.random.default_rng(0)
    for name, draw in {
        "pairs": lambda: labelled([2] * 150),
        "groups of 3": lambda: labelled([3] * 100),
        "groups of 5": lambda: labelled([5] * 60),
        "10 groups of 3, and one of 270": lambda: labelled([3] * 10 + [270]),
        "two t(2) numbers": lambda: rng.standard_t(2, (300, 2)),
        "30 numbers": lambda: rng.normal(size=(300, 30)),
    }.items():
        shares = []
        for _ in range(count):
            known, (X, new) = draw(), rng.normal(size=(2, 300, 5))
            found = ics.screen(X, covariates=known)
            design = np.column_stack([np.ones(300), pd.get_dummies(pd.DataFrame(known))])
            highest = np.argsort((design * np.linalg.pinv(design).T).sum(axis=1))[-30:]
            later = found.score(new, covariates=known).flagged
            shares.append([found.flagged.mean(), found.flagged[highest].mean(), later.mean()])
        print_row(name, *np.mean(shares, axis=0))


def labels(count: int = 10) -> None:
    """Three rows get the label of the group whose median is farthest from them.

    They are drawn from all rows, or from the tenth for which that distance is greatest.
    """
    ways = "without covariates", "less the groups' medians", "with covariates"
    paths = sorted(DATA.glob("**/groups/*.csv"))
    header(f"{len(paths)} real tables", *ways)
    for name, share in {"any rows": 1, "the farthest tenth": 0.1}.items():
        rng, found = np.random.default_rng(0), []
        for X in map(pd.read_csv, paths):
            true = X.pop("label").astype(str)
            centres, plain = X.groupby(true).median(), ics.screen(X).flagged
            precision = np.linalg.pinv((X - centres.loc[true].to_numpy()).cov())
            distances = pd.DataFrame(
                {
                    label: np.vecdot((X - x).to_numpy() @ precision, (X - x).to_numpy())
                    * (true != label)
                    for label, x in centres.iterrows()
                }
            )
            pool = distances.max(axis=1).nlargest(int(share * len(X))).index
            for _ in range(count):
                wrong = X.index.isin(rng.permutation(pool)[:3])
                given = true.mask(wrong, distances.idxmax(axis=1))
                centred = ics.screen(X - X.groupby(given).transform("median")).flagged
                flags = plain, centred, ics.screen(X, covariates=given).flagged
                found.append([[each[rows].mean() for each in flags] for rows in (wrong, ~wrong)])
        planted, others = np.mean(found, axis=0)
        print_row(f"wrong labels for {name}", *planted)
        print_row("the other rows", *others)


def errors(count: int = 300) -> None:
    header("FOBI, 600 x 2", "the bootstrap's errors over the true spread")
    rng = np.random.default_rng(0)
    for name, known in {
        "3 groups": labelled([200] * 3),
        "groups of 10": labelled([10] * 60),
        "60 numbers": rng.normal(size=(600, 60)),
    }.items():
        tables = np.stack([rng.gamma(3, size=(count, 600)), rng.random((count, 600))], axis=-1)
        fits = [ics.fit(X, covariates=known) for X in tables]
        spread = np.std([x.unmixing * np.sign(x.unmixing.diagonal())[:, None] for x in fits], 0)
        ratios = np.median([x.standard_errors("bootstrap") for x in fits[:20]], axis=0) / spread
        print_row(name, f"{ratios.min():.2f} to {ratios.max():.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(level, screening, labels, errors)
