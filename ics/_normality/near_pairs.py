"""The null distribution of the Henze-Zirkler statistic in many columns.

There nearly all pairs of rows are too far apart to count. The statistic varies through the few that
happen to lie close together, and those come as independent rare events. So it is a compound Poisson
sum, which is far more skewed than the lognormal distribution allows. Whitened normal rows have
‖z_i‖² / (n − 1) and ‖z_i − z_j‖² / 2n both distributed as Beta(p/2, (n − p − 1)/2).
"""

import math

import numpy as np

# It is computed on a grid of so many steps, each this share of its typical spread.
_STEPS, _STEP = 2**17, 1 / 256
# Pairs that are expected this often at one distance or nearer sum to a normal variable.
_COMMON = 2000
# The transform's rounding hides anything smaller.
LEAST_PVALUE = 1e-10


def log_near_pairs_tail(excess: float, n: int, p: int, b: float, share: float) -> float:
    """Return the log p-value of the statistic less 1, for the smoothing b.

    `share` is the part of the pairs' variance that the statistic's other terms do not cancel.
    """
    from scipy.special import betainc, betaincinv, hyp1f1

    shape, pairs = (p / 2, (n - p - 1) / 2), n * (n - 1) / 2

    def mean_weight(rate: float) -> float:
        """E exp(−rate · Beta)."""
        return float(hyp1f1(shape[0], sum(shape), -rate))

    # A pair adds 2/n · exp(−b n · Beta).
    singles = 2 * (1 + b) ** (-p / 2) * n * mean_weight(b * (n - 1) / (2 * (1 + b)))
    mean = (n - 1) * mean_weight(b * n) - singles + n * (1 + 2 * b) ** (-p / 2)
    # The distances of the rare pairs, in cells of equal width on a log scale of their chance.
    expected = np.geomspace(LEAST_PVALUE / 100, _COMMON, 4001)
    jumps = (
        2 / n * np.exp(-b * n * betaincinv(*shape, np.sqrt(expected[1:] * expected[:-1]) / pairs))
    )
    counts = np.diff(expected)
    farther = np.linspace(betaincinv(*shape, _COMMON / pairs), 2 * p / n, 2001)
    small = 2 / n * np.exp(-b * n * (farther[1:] + farther[:-1]) / 2)
    noise = pairs * np.diff(betainc(*shape, farther)) @ small**2
    noise = max(noise - (1 - share) * 2 * mean_weight(2 * b * n), 0)
    step = _STEP * math.sqrt(noise + (counts * jumps**2)[expected[1:] > 0.1].sum())
    # One jump beyond the grid's first quarter decides the matter alone.
    large = jumps > _STEPS / 4 * step
    reach = (excess - mean + counts @ jumps) / step
    if reach >= _STEPS / 4:
        return math.log(max(counts[jumps > reach * step].sum(), LEAST_PVALUE))
    # Each jump is shared between its two neighbours on the grid, which keeps its mean.
    below, part = np.divmod(jumps[~large] / step, 1)
    rates = np.bincount(below.astype(int), counts[~large] * (1 - part), _STEPS)
    rates += np.bincount(below.astype(int) + 1, counts[~large] * part, _STEPS)
    blur = max(noise / step**2 - counts[~large] @ (part * (1 - part)), 1)
    angles = 2 * np.pi * np.fft.rfftfreq(_STEPS)
    transform = np.exp(np.fft.rfft(rates) - rates.sum() - blur * angles**2 / 2)
    # The normal part reaches below 0, which the transform wraps round to the grid's far end.
    masses = np.fft.irfft(transform)[: _STEPS // 2]
    tail = np.interp(reach, np.arange(len(masses)) - 0.5, masses[::-1].cumsum()[::-1])
    return math.log(min(max(tail + counts[large].sum(), LEAST_PVALUE), 1))
