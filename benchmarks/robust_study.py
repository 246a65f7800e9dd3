"""`python -m benchmarks.robust_study [SCATTER ...]`: robust scatters on real, tied tables.

It ranks each table's rows by their distance under a scatter, and gives the AUC against the rows
that the table's source calls anomalies. A star marks an estimate that had to shrink.
"""

import sys
import warnings

import numpy as np
from sklearn.metrics import roc_auc_score

import ics
from benchmarks.workloads import DATA

TABLES = DATA / "outliers"
SCATTERS = ["cov", "t", "huber", "tyler", "duembgen", "symmetrized_huber", "lcov", "mcd", "s", "mm"]


def judge(X: np.ndarray, y: np.ndarray, name: str) -> tuple[float, ics.Result]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ics.fit(X, name, "cov4" if name == "cov" else "cov", progress=False)
    return roc_auc_score(y, np.sum(result.scores**2, axis=1)), result


def main(names: list[str]) -> None:
    print("| table | size |", " | ".join(names), "|\n" + "|---" * (len(names) + 2) + "|")
    found = []
    for path in sorted(TABLES.glob("*.npz")):
        with np.load(path) as table:
            X, y = table["X"], table["y"]
        found.append([judge(X, y, name) for name in names])
        cells = [
            f"{auc:.3f}{'*' * bool(fit.shrinkage)}{' (not converged)' * (not fit.converged)}"
            for auc, fit in found[-1]
        ]
        print(f"| {path.stem} | {len(X):,} x {X.shape[1]} |", " | ".join(cells), "|", flush=True)
    columns = list(zip(*found, strict=True))
    print("| mean AUC | |", " | ".join(f"{np.mean([a for a, _ in c]):.3f}" for c in columns), "|")
    print("| shrunk | |", " | ".join(str(sum(f.shrinkage > 0 for _, f in c)) for c in columns), "|")


if __name__ == "__main__":
    main(sys.argv[1:] or SCATTERS)
