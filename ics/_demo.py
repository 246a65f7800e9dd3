"""A first analysis, on a table that ships with statsmodels."""

from typing import Any

import numpy as np

from ics._fit.fit import fit
from ics._reports.document import Document, Notes


def demo_table() -> Any:
    """Return the table of crime in the US states."""
    from statsmodels.datasets import statecrime

    return statecrime.load_pandas().data


def demo() -> Document:
    """Fit that table, and explain its leading coordinates."""
    table = demo_table()
    result = fit(table.to_numpy(), "cov", "cov4")
    paragraphs = [
        f"The table: {len(table)} rows, the US states and the District of Columbia in 2009, with "
        f"columns {', '.join(table.columns)} (statsmodels' statecrime).",
        'ics.fit(X, "cov", "cov4") finds the directions in which the covariance and a scatter of '
        "fourth moments disagree. Normal data would give eigenvalues near 1. Large ones point to "
        "outliers or small groups, and small ones to groups of similar size.",
    ]
    findings = [f"Eigenvalues: {'  '.join(f'{value:.2f}' for value in result.kurtosis)}"]
    for k in range(2):
        scores = result.scores[:, k]
        second, first = np.argsort(np.abs(scores))[-2:]
        correlations = result.mixing[:, k] / table.std().to_numpy()
        column = np.abs(correlations).argmax()
        findings.append(
            f"IC{k + 1} singles out {table.index[first]}, {abs(scores[first]):.1f} standard "
            f"deviations from the mean; no other row is beyond {abs(scores[second]):.1f}. It is "
            f"most correlated with the column '{table.columns[column]}' "
            f"({correlations[column]:+.2f})."
        )
    findings.append(
        "Each of the two rests on one row, so it describes that row and not the states at large. "
        "Unlike PCA's, these scores stay the same whatever the columns' units."
    )
    return Document(notes=[Notes(paragraphs + findings)])
