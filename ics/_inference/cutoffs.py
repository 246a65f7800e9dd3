"""The distances beyond which a row is an outlier, from simulated normal tables."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from ics._inference.pair import Pair
from ics._inference.stacks import squared_radii
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.simulation import simulate

# Unseen rows are drawn until about this many exceed the cutoff, within these limits for each fit.
_TAIL_ROWS = 5000
_LEAST_ROWS, _MOST_ROWS = 100, 5000
_STEP_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Cutoffs:
    """The cutoff for the fitted rows, and what is needed to find it for unseen ones.

    Unseen rows did not shape the fit, so their distances follow another law. Under each simulated
    fit it is Σ (spread · Z + shift)², with Z standard normal.
    """

    fitted: float
    spreads: Array
    shifts: Array
    n: int
    level: float
    control: str
    seed: int

    def unseen(self, n_new: int, progress: Progress) -> float:
        """Return the cutoff for a table of `n_new` unseen rows."""
        count, k = self.spreads.shape
        if k == 0:
            return 0.0
        by_row = self.control == "row"
        wanted = math.ceil(_TAIL_ROWS / (self.level * count))
        rows = min(max(wanted, _LEAST_ROWS), _MOST_ROWS) if by_row else max(n_new, self.n)

        def draw(generator: np.random.Generator, size: int) -> Array:
            fits = generator.integers(count, size=size)
            spreads, shifts = self.spreads[fits, :, None], self.shifts[fits, :, None]
            kept = []
            for start in range(0, rows, _STEP_ROWS):
                noise = generator.standard_normal((size, k, min(_STEP_ROWS, rows - start)))
                distances = squared_radii(spreads * noise + shifts)
                kept.append(distances if by_row else distances.max(axis=1, keepdims=True))
            return np.hstack(kept) if by_row else np.hstack(kept).max(axis=1)

        digest = hashlib.sha256(self.spreads.tobytes() + self.shifts.tobytes()).digest()
        key = ("unseen", digest, rows, by_row)
        # The next seed keeps these rows apart from the tables that made the fits.
        seed = self.seed + 1
        distances = simulate(draw, count, cells=k * rows, rng=seed, progress=progress, key=key)
        return float(np.quantile(distances, 1 - self.level))


def simulate_cutoffs(
    pair: Pair,
    size: tuple[int, int],
    k: int,
    *,
    level: float,
    control: str,
    count: int,
    seed: int,
    progress: Progress,
) -> Cutoffs:
    """Fit `count` normal tables of this size, and keep the first k coordinates of each."""
    n, p = size
    if k == 0:
        return Cutoffs(0.0, np.empty((0, 0)), np.empty((0, 0)), n, level, control, seed)

    def draw(generator: np.random.Generator, batch: int) -> Array:
        tables = generator.standard_normal((batch, p, n))
        unmixing, location = pair.leading(tables, k)
        offset = unmixing @ location[..., None]
        distances = squared_radii(unmixing @ tables - offset)
        variances, axes = np.linalg.eigh(unmixing @ unmixing.mT)
        # An axis has no sign, and the law of the distances does not depend on it.
        shifts = np.abs(axes.mT @ offset)[..., 0]
        return np.hstack([np.quantile(distances, [1 - level, 1], axis=1).T, variances, shifts])

    key = ("distances", pair, size, k, level)
    outcomes = simulate(draw, count, cells=n * p, rng=seed, progress=progress, key=key)
    quantiles, largest = outcomes[:, :2].T
    variances, shifts = np.hsplit(outcomes[:, 2:], 2)
    fitted = quantiles.mean() if control == "row" else np.quantile(largest, 1 - level)
    return Cutoffs(float(fitted), np.sqrt(variances), shifts, n, level, control, seed)
