"""What a user of a release may have pickled, and the uses to which each object is put.

`python -m tests.store.stored NAME` writes `formats/NAME.pickle` with the code of the checkout, and
beside it what each use gave. From the second release on, whatever can be saved is also saved in
`formats/NAME/`. The files of a release are never written again.

| name | written by the code of |
|---|---|
| first_release | 7c9735f |
| second_release | 46845f5, the first commit with all of format version 2 |
| release_1dbe191 | 1dbe191, the second release |
| third_release | b2aa17d, with format version 3 |
| release_e02435f | e02435f, the third release |
| fourth_release | the last commits with format version 4, of which it holds what is new |
"""

import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ics
from ics.sklearn import ICS, ICSOutlierDetector

FORMATS = Path(__file__).with_name("formats")
MIXING = np.array([[1, 0.5, 0], [0.2, 1, -1], [0, 0.3, 2]])


def rows(seed, n=60):
    # Legacy seeding gives the same numbers under every NumPy.
    table = np.random.RandomState(seed).gamma([0.5, 2, 9], size=(n, 3))
    table[0, 0] += 12
    return table @ MIXING


def gentle(r2):
    return 6 / (3 + r2)


def trimmed(X, *, share=0.9):
    centred = X - X.mean(axis=0)
    r2 = np.sum(centred @ np.linalg.inv(np.cov(X.T)) * centred, axis=1)
    return np.cov(X[r2 <= np.quantile(r2, share)].T)


def reloaded(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(f"{folder}/fit.nc")
        return ics.load(f"{folder}/fit.nc")


def first_release():
    X, gapped = rows(0), rows(0)
    gapped[5, 1] = np.nan
    t = ics.scatter("t", df=4)
    return {
        "fit": ics.fit(X),
        "subset": ics.fit(X, t, "cov").subset([2, 0]),
        "omitted": ics.fit(gapped, "mcd", "cov", nan_policy="omit"),
        "family": ics.kjade(X, 2),
        "list": ics.fit(X, "cov", ["cov4", "tcov"]),
        "fastica": ics.fastica(X, "deflation", "tanh"),
        "adaptive": ics.fastica(X, "adaptive", ["pow3", "skew"]),
        "built": ics.fit(X, ics.m_scatter(gentle), ics.weighted_scatter(gentle)),
        "symmetrized": ics.fit(X, ics.symmetrized(t, pairs_per_row=5), "cov"),
        "function": ics.fit(X, ics.scatter(trimmed, share=0.8), "cov"),
        "loaded": reloaded(ics.fit(X, t, "cov")),
        "outliers": ics.outliers(X, n_simulations=50),
        "scored": ics.outliers(X, components=2, n_simulations=50).score(rows(2, 9)),
        "none kept": ics.outliers(X, components=0),
        "transformer": ICS(t, "cov", select=[0, -1]).fit(X),
        "unfitted": ICS(ics.scatter("mcd", support=0.8), "cov", n_components=2),
        "detector": ICSOutlierDetector(n_simulations=50, novelty=True).fit(X),
        "scatter": ics.symmetrized(ics.scatter("huber", q=0.8)),
        "estimate": t(X),
        "test": ics.normality.kurtosis_test(X, n_simulations=99),
        "report": ics.normality.report(X, n_simulations=199),
        "dimension": ics.dimension.estimate(X),
        "ladle": ics.dimension.ladle(X, n_simulations=20),
        "recommendation": ics.asymptotics.recommend(X),
        "summary": ics.fit(X).summary(),
    }


def second_release():
    from ics.sklearn import ICSCluster, ICSScreen

    X, counts = rows(0), np.arange(60) % 3
    tied, grouped = np.c_[X[:, :2], np.arange(60) < 2], X + 40 * counts[:, None] * [1, 0, 0]
    flat = np.c_[X, np.ones(60)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            "shrunk": ics.fit(tied, "t", "cov"),
            "weighted": ics.fit(X, "cov", "scovq", weights=counts, y=X[:, 1], location=1),
            "labels": ics.fit(X, "cov", "sir", y=np.array(["a", "b", "c"])[counts]).subset([0, 1]),
            "sobi": ics.sobi(X, [1, 3]),
            "squared": ics.fastica(X, "squared", "tanh"),
            "outliers": ics.outliers(X, n_simulations=50),
            "scored": ics.outliers(X, components=2, n_simulations=50).score(rows(2, 9)),
            "screening": ics.screen(X, control="fdr"),
            "screened": ics.screen(X).score(rows(2, 9)),
            "constant column": ics.screen(flat),
            "cut": ics.screen(X, rank=2),
            "clusters": ics.cluster(grouped, 3),
            "transformer": ICS(location=0.5, n_components=2).fit(X, sample_weight=counts),
            "screen estimator": ICSScreen().fit(X),
            "cluster estimator": ICSCluster(3).fit(grouped),
            "scatter": ics.symmetrized(ics.m_scatter(gentle, shrinkage=0.1)),
            "diagonalization": ics.diagonalize([np.cov(X.T), np.cov(rows(1).T)]),
            "report": ics.normality.report(X, n_simulations=199),
        }


def release_1dbe191():
    import pandas as pd

    X, gapped, counts = rows(0), rows(0), np.arange(60) % 3
    gapped[[5, 17], 1] = np.nan
    grouped = X + 40 * counts[:, None] * [1, 0, 0]
    # Labels of plain objects, which every version of pandas unpickles.
    names = pd.Index([f"part {i}" for i in range(60)], dtype=object)
    frame = pd.DataFrame(X, names, pd.Index(["a", "b", "c"], dtype=object))
    lopsided = np.random.RandomState(3).normal(size=(200, 3))
    lopsided[:30] = 0.05 * lopsided[:30] + [4, 0, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return second_release() | {
            "fit": ics.fit(X),
            "jade": ics.jade(X),
            "omitted": ics.fit(gapped, "mcd", "cov", nan_policy="omit"),
            "frame": ics.fit(frame, "tcov", "cov"),
            "screening of a frame": ics.screen(frame, control="table"),
            "screening with gaps": ics.screen(gapped, nan_policy="omit"),
            "screening with ties": ics.screen(np.c_[rows(0, 200)[:, :2], np.arange(200) < 15]),
            "screening with a sum": ics.screen(np.c_[X, X.sum(axis=1)]),
            "screening with a cluster": ics.screen(lopsided),
            "outliers with gaps": ics.outliers(gapped, nan_policy="omit", n_simulations=50),
            "clusters chosen": ics.cluster(grouped),
            "clusters with gaps": ics.cluster(grouped + 0 * gapped, 2, nan_policy="omit"),
            "clusters with ties": ics.cluster(np.c_[grouped[:, :2].round(), counts == 0], 3),
            "detector": ICSOutlierDetector(n_simulations=50).fit(X),
            "novelty detector": ICSOutlierDetector(n_simulations=50, novelty=True).fit(X),
            "supervised transformer": ICS("cov", "sir", n_components=1).fit(X, X[:, 0] ** 2),
        }


def third_release():
    from ics.sklearn import ICA, ICSCluster, ICSScreen

    X, long, counts, fill = rows(0), rows(0, 400), np.arange(60) % 3, {"nan_policy": "fill"}
    gapped = np.where(np.random.RandomState(4).rand(60, 3) < 0.1, np.nan, X)
    gapped[9] = np.nan
    grouped = gapped + 40 * counts[:, None] * [1, 0, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return release_1dbe191() | {
            "ica": ics.ica(long),
            "ica estimator": ICA(2, keep_rows=False).fit(long),
            "share": ics.fit(X, rank=0.9),
            "filled": ics.fit(gapped, "t", "cov", weights=counts + 1, **fill),
            "filled series": ics.sobi(gapped, [1, 3], **fill),
            "filled outliers": ics.outliers(gapped, n_simulations=50, **fill),
            "filled screening": ics.screen(gapped, **fill),
            "filled clusters": ics.cluster(grouped, 3, **fill),
            "filled test": ics.normality.kurtosis_test(gapped, n_simulations=99, **fill),
            "filling transformer": ICS(**fill).fit(gapped),
            "filling screen estimator": ICSScreen(keep_rows=False, **fill).fit(gapped),
            "filling cluster estimator": ICSCluster(3, **fill).fit(grouped),
            "ordered screening": ics.screen(X.cumsum(axis=0), ordered=True),
            "affine screening": ics.screen(X, affine=True),
            "weighted clusters": ics.cluster(grouped, 3, weights=counts + 1, **fill),
            "recommendation": ics.asymptotics.recommend(long),
            "explanation": ics.normality.explain(np.exp(X / 4), n_simulations=199),
            "page": ics.report(X),
        }


def release_e02435f():
    X = rows(0)
    tied = np.c_[X[:, :2], np.arange(60) < 2]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return third_release() | {
            "biweight": ics.fit(X, "s", "mm"),
            "shrunk shape": ics.fit(tied, "tyler", "cov"),
            "function": ics.fit(X, ics.scatter(trimmed, share=0.8), "cov"),
            "dimension": ics.dimension.estimate(X),
            "ladle": ics.dimension.ladle(X, n_simulations=20),
            "summary": ics.fit(X).summary(),
        }


def fourth_release():
    from ics.sklearn import ICSScreen

    X, long, places = rows(0), rows(0, 400), np.random.RandomState(5).rand(60, 2)
    series, apart = long + np.sin(np.arange(400)[:, None] * [0.1, 0.2, 0.3]) * 9, long.copy()
    apart[:40] = apart[:40] / 9 + [30, -30, 0]
    return {
        "places": ics.sbss(X, places),
        "sphere": ics.fit(X, "cov", "ldiff", coords={"lat": places[:, 0], "lon": places[:, 1]}),
        "volatility": ics.fit(X, "cov", ics.scatter("gfobi", lags=2)),
        "tanh": ics.fastica(series, g="tanh", tol=1e-12),
        "outliers": ics.outliers(series, n_simulations=50),
        "screening": ics.screen(apart),
        "rounded screening": ics.screen(np.c_[X.round(1)[:, :2], X[:, :2].sum(axis=1).round(1)]),
        "clean screening": ics.screen(series, clean=True),
        "clean estimator": ICSScreen(clean=True).fit(long),
        "omnibus": ics.normality.omnibus_test(series, ordered=True, n_simulations=19),
        "verdict": ics.normality.report(X, tests="all", n_simulations=39),
        "ladle": ics.dimension.ladle(series, n_simulations=20),
        "page": ics.report(X),
    }


def uses(stored):
    """Return the numbers and words that an object gives, on rows that it has not seen too.

    A list may grow at its end: an earlier release is then held to the part that it stored.
    """
    new, holed = rows(1, 7), rows(1, 7)
    holed[[0, 3], [1, 2]] = np.nan
    match type(stored).__name__:
        case "Result":
            # The refits of `ica` stop within their tolerance, where rounding decides.
            how = "influence" if stored.method == "likelihood ICA" else "bootstrap"
            errors = stored.standard_errors(how, n_resamples=4)
            fields = stored.unmixing, stored.mixing, stored.location, stored.kurtosis
            filled = stored.n_filled, stored.transform(holed, nan_policy="fill")
            facts = stored.method, stored.n_obs, stored.indices, stored.converged
            return [*fields, *facts, stored.scores, stored.transform(new), errors, *filled]
        case "Outliers":
            judged = stored.score(new)
            fields = stored.distances, stored.flagged, stored.cutoff, stored.components
            return [*fields, stored.drivers, judged.distances, judged.cutoff, stored.fit.unmixing]
        case "Screening":
            p = len(stored.fit.location)
            new, holed = (np.c_[each, np.ones(7)][:, :p] for each in (new, holed))
            filled = stored.score(holed, nan_policy="fill").log_pvalues
            fields = stored.log_pvalues, stored.flagged, stored.distances, stored.control
            return [*fields, stored.score(new).log_pvalues, filled]
        case "Clusters":
            fields = stored.labels, stored.probabilities, stored.predict(9 * new), stored.fit.scores
            filled = stored.predict_proba(9 * holed, nan_policy="fill")
            return [*fields, stored.predict_proba(9 * new), stored.centres, filled]
        case "ICSScreen":
            return [stored.decision_function(new), stored.decision_function(rows(0))]
        case "ICSCluster":
            return [stored.labels_, stored.predict(9 * new), stored.predict_proba(9 * new)]
        case "Diagonalization":
            return [stored.rotation, stored.diagonals]
        case "ICS" | "ICA":
            fitted = stored if hasattr(stored, "result_") else stored.fit(rows(0))
            return [fitted.transform(new), fitted.get_feature_names_out().tolist()]
        case "ICSOutlierDetector":
            return [stored.decision_function(new), stored.predict(new), stored.components]
        case "Scatter":
            return [stored(new).matrix, str(stored), stored.independence]
        case "Estimate":
            return [stored.matrix, stored.location, stored.n_iter]
        case "HypothesisTest" | "NormalityReport":
            return [stored.pvalue, stored.log_pvalue]
        case "DimensionEstimate":
            return [stored.k, stored.tests[0].statistic]
        case "Ladle":
            return [stored.criterion]
        case "Recommendation":
            return [stored.methods, stored.variances]
        case "Explanation":
            return [stored.causes, stored.rows, list(stored.powers.items()), stored.pvalue]
        case "Report":
            return [stored.findings, stored.as_html().count("<img"), *uses(stored.screening)]
        case "Summary":
            return [stored.as_text().split()[-40:]]
    raise AssertionError(f"No use is known for {stored!r}.")


def write(name):
    # Through the module's own name, so that the pickles find the functions above.
    from tests.store import stored

    pickled = {key: pickle.dumps(value) for key, value in getattr(stored, name)().items()}
    FORMATS.joinpath(f"{name}.pickle").write_bytes(pickle.dumps(pickled))
    if name != "first_release":
        (folder := FORMATS / name).mkdir(exist_ok=True)
        for key, content in pickled.items():
            # A file does not hold a user's function, without which there is no bootstrap.
            if hasattr(value := pickle.loads(content), "to_xarray") and key != "function":
                value.save(folder / f"{key.replace(' ', '_')}.nc")
        for key in ("outliers", "screening"):
            pickle.loads(pickled[key]).save(folder / f"{key}-without-rows.nc", rows=False)
    expected = {
        f"{key}/{place}": np.asarray(value)
        for key, content in pickled.items()
        for place, value in enumerate(uses(pickle.loads(content)))
    }
    np.savez_compressed(FORMATS / f"{name}.npz", **expected)


if __name__ == "__main__":
    write(sys.argv[1])
