"""`python -m benchmarks.coverage_study [TABLES]`: how often 95% intervals hold the true unmixing.

Each case mixes sources by a known matrix, so its inverse is the truth. An interval is an entry of
`unmixing` ± 1.96 standard errors.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import ics

MIXING = np.array([[1, 0.5, 0.2], [-0.4, 1, 0.3], [0.2, -0.6, 1]])
TRUTH = np.linalg.inv(MIXING)
# A fit, and the rows of the truth that it determines.
Case = Callable[[np.random.Generator], tuple[ics.Result, np.ndarray]]


def bounded_sources(rng: np.random.Generator, n: int) -> np.ndarray:
    """Three standardized sources of few values, whose excess kurtoses are 2, −0.5 and −2."""
    rare = rng.choice([-1, 0, 1], n, p=[0.1, 0.8, 0.1]) / np.sqrt(0.2)
    return np.column_stack([rare, rng.binomial(4, 0.5, n) - 2, rng.choice([-1, 1], n)])


def counted_fobi(rng: np.random.Generator) -> tuple[ics.Result, np.ndarray]:
    distinct, counts = np.unique(bounded_sources(rng, 5000), axis=0, return_counts=True)
    return ics.fobi(distinct @ MIXING.T, weights=counts), TRUTH


def weighted_fobi(rng: np.random.Generator) -> tuple[ics.Result, np.ndarray]:
    return ics.fobi(bounded_sources(rng, 5000) @ MIXING.T, weights=rng.gamma(2, size=5000)), TRUTH


def sir(rng: np.random.Generator) -> tuple[ics.Result, np.ndarray]:
    sources = rng.normal(size=(1000, 3))
    y = np.exp(sources[:, 0] + rng.normal(size=1000) / 2)
    return ics.fit(sources @ MIXING.T, "cov", "sir", y=y).subset(0), TRUTH[:1]


def sobi(n: int, memories: tuple[float, ...]) -> Case:
    def case(rng: np.random.Generator) -> tuple[ics.Result, np.ndarray]:
        noise = rng.normal(size=(3, n + 200))
        pairs = zip(memories, noise, strict=True)
        sources = np.array([lfilter([np.sqrt(1 - a * a)], [1, -a], e)[200:] for a, e in pairs])
        return ics.sobi((MIXING @ sources).T), TRUTH

    return case


def fields(rng: np.random.Generator, places: np.ndarray, ranges: tuple[float, ...]) -> np.ndarray:
    """Return independent normal fields of variance 1, whose correlations fade over these ranges."""
    waves = rng.normal(size=(len(ranges), places.shape[1], 400)) / np.reshape(ranges, (-1, 1, 1))
    phases = rng.uniform(0, 2 * np.pi, (len(ranges), 1, 400))
    return np.cos(places @ waves + phases).sum(axis=2).T / np.sqrt(200)


def sbss(rng: np.random.Generator) -> tuple[ics.Result, np.ndarray]:
    places = rng.uniform(0, 50, (2500, 2))
    return ics.sbss(fields(rng, places, (2, 0.9, 0.3)) @ MIXING.T, places), TRUTH


CASES: dict[str, Case] = {
    "FOBI, 5,000 rows as counts": counted_fobi,
    "FOBI, 5,000 rows with gamma weights": weighted_fobi,
    "sir, 1,000 rows": sir,
    "SOBI, 1,000 rows": sobi(1000, (0.8, 0.3, -0.6)),
    "SOBI, 4,000 rows": sobi(4000, (0.9, 0.5, -0.4)),
    "SBSS, 2,500 places": sbss,
}


def coverage(case: Case, tables: int, resamples: int = 60) -> float:
    """Return the share of all intervals that cover."""
    covered = []
    for seed in range(tables):
        result, truth = case(np.random.default_rng(seed))
        agreement = result.unmixing @ MIXING
        nearest = np.abs(agreement).argmax(axis=1) if len(truth) > 1 else [0]
        signs = np.sign(agreement[np.arange(len(truth)), nearest])[:, None]
        errors = result.standard_errors(n_resamples=resamples, rng=seed, progress=False)
        covered.append(np.abs(result.unmixing - signs * truth[nearest]) <= 1.96 * errors)
    return float(np.mean(covered))


if __name__ == "__main__":
    print("| fit | covered |\n|---|---|")
    for name, case in CASES.items():
        share = coverage(case, int(sys.argv[1]) if sys.argv[1:] else 200)
        print(f"| {name} | {share:.1%} |", flush=True)
