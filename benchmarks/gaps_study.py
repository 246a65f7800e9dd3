"""`python -m benchmarks.gaps_study [PART ...]`: what missing cells cost under "fill".

The parts are ranking, groups, tests, alarms and coverage; by default, all. The first two read other
people's tables, from a folder `shared` beside the checkout.
"""

import numpy as np
from scipy.special import expit
from sklearn.ensemble import IsolationForest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import ics
from benchmarks.cluster_study import gaussian_mixture, real_tables
from benchmarks.screen_study import LAWS, mixed, mixture
from benchmarks.studies import header, run_parts, show
from benchmarks.workloads import DATA
from ics._precision.refits import matched

FILL = {"nan_policy": "fill"}
Generator = np.random.Generator


def at_random(rng: Generator, X: np.ndarray, share: float = 0.1) -> np.ndarray:
    """Delete this share of the cells, but never a whole row."""
    gaps = rng.random(X.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, X)


def by_another_column(rng: Generator, X: np.ndarray) -> np.ndarray:
    """Delete about 30% of column 1, the more often the higher column 0 is."""
    gapped, first = X.copy(), (X[:, 0] - X[:, 0].mean()) / X[:, 0].std()
    gapped[rng.random(len(X)) < expit(first - 1), 1] = np.nan
    return gapped


def above_a_limit(rng: Generator, X: np.ndarray) -> np.ndarray:
    """Delete column 1 in the 30% of rows in which column 0 is highest."""
    gapped = X.copy()
    gapped[X[:, 0] > np.quantile(X[:, 0], 0.7), 1] = np.nan
    return gapped


PATTERNS = {
    "by another column": by_another_column,
    "above its limit": above_a_limit,
    "a tenth at random": at_random,
}


def ranking() -> None:
    header("AUC", "screen", "with gaps", "IsolationForest", "with gaps")
    found = []
    for path in sorted((DATA / "outliers").glob("*.npz")):
        with np.load(path) as stored:
            X, y = stored["X"].astype(float), stored["y"]
        tables = X, at_random(np.random.default_rng(0), X)
        scores = [ics.screen(each, **FILL).log_pvalues for each in tables]
        scores += [IsolationForest(random_state=0).fit(each).score_samples(each) for each in tables]
        found.append([roc_auc_score(y, -each) for each in scores])
        show(path.stem, *found[-1])
    show("mean", *np.mean(found, axis=0))


def groups() -> None:
    peers = "GaussianMixture", "on medians", "after IterativeImputer"
    header("Rand index", "cluster", "with gaps", "number chosen", "with gaps", *peers)
    found = []
    for name, X, y in real_tables():
        k, draws = len(set(y)), [at_random(np.random.default_rng(seed), X) for seed in range(3)]
        imputers = SimpleImputer(strategy="median"), IterativeImputer(random_state=0)
        labels = [
            *(
                [ics.cluster(each, count, **FILL).labels for each in tables]
                for count in (k, None)
                for tables in ([X], draws)
            ),
            [gaussian_mixture(X, k)],
            *([gaussian_mixture(by.fit_transform(each), k) for each in draws] for by in imputers),
        ]
        found.append([np.mean([adjusted_rand_score(y, x) for x in each]) for each in labels])
        show(name, *found[-1])
    show("mean", *np.mean(found, axis=0))


def tests() -> None:
    header("rejected at 5%", "skewness", "kurtosis", "Mardia 3", "Mardia 4", "HZ", "dimension")
    for n, p, count in [(50, 3, 1000), (200, 4, 1000), (500, 10, 300)]:
        for name, delete in PATTERNS.items():
            rng, found = np.random.default_rng([n, p]), []
            for _ in range(count):
                X = delete(rng, mixed(rng, rng.normal(size=(n, p))))
                outcomes = ics.normality.report(X, n_simulations=1999, **FILL).tests.values()
                outcomes = [*outcomes, ics.dimension.asymptotic_test(X, 0, **FILL)]
                found.append([test.pvalue <= 0.05 for test in outcomes])
            show(f"{count:,} of {n} x {p}, {name}", *np.mean(found, axis=0), form=".1%")


def alarms() -> None:
    header("flagged at 2.5%", "complete table", "complete rows", "rows with gaps", "new such rows")
    laws = {
        "normal": lambda rng, n, p: mixed(rng, rng.normal(size=(n, p))),
        "t(5) rows": lambda rng, n, p: mixed(rng, LAWS["t(5) rows"](rng, (n, p))),
        "lognormal": lambda rng, n, p: LAWS["lognormal"](rng, (n, p)),
        "all kinds": lambda rng, n, p: mixture(rng, "all kinds", n, p),
    }
    for law, draw in laws.items():
        for n, p, count in [(200, 3, 60), (1000, 6, 20), (1000, 20, 10)]:
            for name, delete in PATTERNS.items():
                rng, flags = np.random.default_rng([n, p]), [[], [], [], []]
                for _ in range(count):
                    whole = draw(rng, 2 * n, p)
                    X, new = np.split(delete(rng, whole), 2)
                    found, gapped = ics.screen(X, **FILL), np.isnan(X).any(axis=1)
                    flags[0] += [*ics.screen(whole[:n]).flagged]
                    flags[1] += [*found.flagged[~gapped]]
                    flags[2] += [*found.flagged[gapped]]
                    flags[3] += [*found.score(new[np.isnan(new).any(axis=1)]).flagged]
                show(f"{law}, {n:,} x {p}, {name}", *map(np.mean, flags), form=".1%")


def coverage() -> None:
    header("FOBI's 95% intervals", "complete table", "filled", "rows omitted")
    for n, count in [(500, 60), (2000, 40)]:
        for name, delete in PATTERNS.items():
            rng, covered = np.random.default_rng(n), []
            for _ in range(count):
                sources = rng.exponential(size=n), rng.uniform(0, 12**0.5, n), rng.normal(size=n)
                mixing = rng.normal(size=(3, 3))
                X = np.transpose(sources) @ mixing.T
                gapped = delete(rng, X)
                fits = ics.fobi(X), ics.fobi(gapped, **FILL), ics.fobi(gapped, nan_policy="omit")
                covered.append([_covered(fit, np.linalg.inv(mixing)) for fit in fits])
            show(f"{count} of {n:,} x 3, {name}", *np.mean(covered, axis=0), form=".1%")


def _covered(fit: ics.Result, unmixing: np.ndarray) -> float:
    truth = matched(unmixing @ fit.mixing) @ fit.unmixing
    errors = fit.standard_errors("bootstrap", n_resamples=60)
    return float(np.mean(np.abs(fit.unmixing - truth) <= 1.96 * errors))


if __name__ == "__main__":
    run_parts(ranking, groups, tests, alarms, coverage)
