"""`python -m benchmarks.variance_study`: simulated variances and the coverage of intervals."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import ics

ESTIMATORS = {
    "deflation": partial(ics.fastica, method="deflation"),
    "symmetric": ics.fastica,
    "fobi": ics.fobi,
    "jade": ics.jade,
}
MIXING = np.array([[1.0, 0.6, -0.4], [-0.5, 2.0, 0.8], [0.3, -0.7, 0.5]])
# The first two of each are skewed, and the absolute kurtoses are distinct.
BOUNDED = [stats.beta(0.25, 1.5), stats.beta(0.6, 1.2), stats.beta(0.3, 0.3)]
HEAVY = [stats.expon(), stats.beta(0.6, 1.2), stats.beta(0.3, 0.3)]


def study(method: str, laws: list[Any], n: int, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each entry, n · Var over its limit, and the coverage of its 95% interval."""
    rng = np.random.default_rng(0)
    means, deviations = np.array([(law.mean(), law.std()) for law in laws]).T
    truth = np.linalg.inv(MIXING)
    gains, covered = [], []
    for _ in range(repeats):
        sources = np.column_stack([law.rvs(n, random_state=rng) for law in laws])
        result = ESTIMATORS[method]((sources - means) / deviations @ MIXING.T + 1)
        gain = result.unmixing @ MIXING
        order = np.abs(gain).argmax(axis=0)
        matched = np.sign(gain[order].diagonal())[:, None] * result.unmixing[order]
        gains.append(matched @ MIXING)
        covered.append(np.abs(matched - truth) <= 1.96 * result.standard_errors()[order])
    ratios = n * np.var(gains, axis=0, ddof=1) / ics.asymptotics.variances(method, laws)
    return ratios, np.mean(covered, axis=0)


def main() -> None:
    print(
        "| sources | rows | samples | method | n Var / limit | coverage, % |\n" + "|---" * 6 + "|"
    )
    for name, laws, n, repeats in [
        ("bounded", BOUNDED, 5000, 1500),
        ("exponential", HEAVY, 1000, 1000),
        ("exponential", HEAVY, 5000, 1000),
        ("exponential", HEAVY, 50_000, 500),
    ]:
        for method in ESTIMATORS:
            ratios, coverage = study(method, laws, n, repeats)
            print(
                f"| {name} | {n:,} | {repeats:,} | {method} "
                f"| {ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
                f"| {100 * coverage.mean():.1f} "
                f"({100 * coverage.min():.1f} to {100 * coverage.max():.1f}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
