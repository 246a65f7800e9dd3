"""How far out the rows of a normal table lie: simulated cutoffs, and bounds for gross errors."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import median_and_quartile_spread
from ics._distributions import quadratic_form_tails
from ics._engine.scatter_method import ScatterMethod
from ics._linalg.dense import Array, squared_norms
from ics._null import normal_fits
from ics._null.calibration import FREE, affordable
from ics._null.table_sums import squared_radii
from ics._null.tables import NullTables, raw_tables
from ics._records import Record
from ics._rows.progress import Progress
from ics._rows.rows import Rows
from ics._rows.simulation import simulate

# The limit needs only two means from its tables.
_MOST_LIMIT_TABLES = 200
_COUNTS = (32, 64, 128, 256, 512, 1000)
# Unasked, a cutoff that is a mean is simulated to this relative standard error.
_PRECISION = 0.01

# The chance that a normal table has a row that is called far.
_FAR_ROW_LEVEL = 0.01
# The chance of what practically never happens to a new normal row.
_NEVER = 1e-6


@dataclass(frozen=True)
class Plan:
    """What is simulated for a table of n x p: normal ones, of `height` rows."""

    pair: ScatterMethod
    n: int
    p: int
    height: int
    uses_limit: bool
    # The number that the caller asked for, if any.
    asked: int | None
    seed: int

    @classmethod
    def of(
        cls, pair: ScatterMethod, n: int, p: int, method: str, count: int | None, seed: int
    ) -> "Plan":
        """Choose between the table's own size and the limit."""
        moderate = max(5000, 100 * p)
        if method == "asymptotic" or (method == "auto" and n >= max(20_000, 2 * moderate)):
            return cls(pair, n, p, min(n, moderate), True, count, seed)
        return cls(pair, n, p, n, False, count, seed)

    @property
    def count(self) -> int:
        """The most tables to simulate."""
        return self.asked or _COUNTS[-1]

    @property
    def shrinkage(self) -> float:
        """What is left at n rows of a chance deviation at `height`."""
        return math.sqrt(self.height / self.n)

    def eigenvalues(self, progress: Progress) -> Array:
        """Return draws of the decreasing eigenvalues of a normal table of n rows."""
        options = {"count": self.count, "rng": self.seed, "progress": progress}
        tables = NullTables(self.height, self.p)
        normal = normal_fits.normal_eigenvalues(self.pair, tables, **options)
        if self.height == self.n:
            return normal
        unit, variance = normal_fits.normal_unit(self.pair, self.n, tables, normal, options)
        error = math.sqrt(variance) * np.random.default_rng(self.seed).normal(size=(self.count, 1))
        return unit + error + (normal - normal.mean()) * self.shrinkage


@dataclass(frozen=True, eq=False)
class Cutoffs(Record, kind="cutoffs"):
    """The cutoff for the fitted rows, and what is needed to find it for unseen ones.

    Unseen rows did not shape the fit, so their distances follow another distribution. Under each
    simulated fit it is Σ (spread · Z + shift)², with Z standard normal.
    """

    fitted: float
    spreads: Array
    shifts: Array
    n: int
    level: float
    control: str

    def unseen(self, n_new: int) -> float:
        """Return the cutoff for a table of `n_new` unseen rows."""
        if self.spreads.size == 0:
            return 0.0
        rows = 1 if self.control == "row" else max(n_new, self.n)
        terms = np.array([self.spreads, self.shifts])
        return _unseen_cutoff(terms.tobytes(), terms.shape, rows, self.level)


@lru_cache(maxsize=32)
def _unseen_cutoff(terms: bytes, shape: tuple[int, ...], rows: int, level: float) -> float:
    """Return what any of so many rows exceeds with chance `level`, on average over the fits."""
    from scipy.optimize import brentq

    spreads, shifts = np.frombuffer(terms).reshape(shape)

    def excess(log_cutoff: float) -> float:
        tails = quadratic_form_tails(math.exp(log_cutoff), spreads, shifts)
        with np.errstate(divide="ignore"):
            return -np.expm1(rows * np.log1p(-tails)).mean() - level

    typical = math.log((spreads**2 + shifts**2).sum(axis=1).mean())
    return math.exp(brentq(excess, typical - 40, typical + 15, xtol=1e-6))


def find_cutoffs(plan: Plan, k: int, level: float, control: str, progress: Progress) -> Cutoffs:
    """Fit the plan's normal tables, and keep the first k coordinates of each."""
    if k == 0:
        return Cutoffs(0.0, np.empty((0, 0)), np.empty((0, 0)), plan.n, level, control)
    pair, height, p = plan.pair, plan.height, plan.p

    def draw(generator: np.random.Generator, batch: int) -> Array:
        tables = raw_tables(generator, batch, height, p)
        unmixing, location = normal_fits.unmixings(pair, tables)
        unit, unmixing = (unmixing**2).sum(axis=(1, 2)) / p, unmixing[:, :k]
        offset = unmixing @ location[..., None]
        distances = squared_radii(unmixing @ tables - offset).astype(np.float64)
        variances, axes = np.linalg.eigh(unmixing @ unmixing.mT)
        # An axis has no sign, and the distribution of the distances does not depend on it.
        shifts = np.abs(axes.mT @ offset)[..., 0]
        size = distances.mean(axis=1) / k
        weight = (distances**2).mean(axis=1) / size**2 - k * (k + 2)
        quantiles = np.quantile(distances, [1 - level, 1], axis=1)
        return np.column_stack([*quantiles, unit, size, weight, variances, shifts])

    count = min(plan.count, _MOST_LIMIT_TABLES) if plan.uses_limit else plan.count
    key = normal_fits.cache_key("distances", *pair.scatters, height, p, k, level)
    stops = []
    # A far quantile of the tables' largest distances needs them all.
    if plan.asked is None and (control == "row" or plan.uses_limit):
        first = affordable(normal_fits.fit_cost(pair, height, p), FREE, _COUNTS)
        stops = [each for each in _COUNTS if each >= first]
    outcomes = simulate(
        draw,
        count,
        cells=height * p,
        rng=plan.seed,
        progress=progress,
        key=key,
        stops=stops,
        enough=partial(_is_precise, plan, k, level, control),
    )
    variances, shifts = np.hsplit(outcomes[:, 5:], 2)
    if not plan.uses_limit:
        quantiles, largest = outcomes[:, :2].T
        fitted = quantiles.mean() if control == "row" else np.quantile(largest, 1 - level)
        return Cutoffs(float(fitted), np.sqrt(variances), shifts, plan.n, level, control)
    fitted = _limit_cutoff(plan, k, level, control, outcomes[:, 2:5].mean(axis=0))
    unit = 1.0 if pair.first.consistent else outcomes[:, 2].mean()
    spreads = np.sqrt(unit + (variances - unit) * plan.shrinkage)
    return Cutoffs(fitted, spreads, shifts * plan.shrinkage, plan.n, level, control)


def _is_precise(plan: Plan, k: int, level: float, control: str, outcomes: Array) -> bool:
    """Whether the means of the tables' cutoffs, and of their scales for new rows, are known."""
    cutoffs = outcomes[:, 0]
    if plan.uses_limit:
        cutoffs = np.array([_limit_cutoff(plan, k, level, control, x) for x in outcomes[:, 2:5]])
    both = np.array([cutoffs, outcomes[:, 5 : 5 + k].sum(axis=1)])
    return bool((both.std(axis=1) <= _PRECISION * both.mean(axis=1) * len(outcomes) ** 0.5).all())


def _limit_cutoff(plan: Plan, k: int, level: float, control: str, means: Array) -> float:
    unit, size, weight = means
    unit, shrinkage = 1.0 if plan.pair.first.consistent else unit, plan.shrinkage
    tail = level if control == "row" else -math.expm1(math.log1p(-level) / plan.n)
    return float((unit + (size - unit) * shrinkage) * _limit_quantile(k, tail, weight * shrinkage))


def _limit_quantile(k: int, tail: float, weight: float) -> float:
    """Return a quantile of χ²_k, corrected for a mean square that is larger by `weight`.

    The leading coordinates were chosen for their heavy tails, which fade only as 1/√n. This is the
    first term of the Cornish-Fisher expansion for that.
    """
    from scipy.special import chdtri

    c = chdtri(k, tail)
    return c * (1 + max(weight, 0) / (4 * k) * (c / (k + 2) - 1))


def unseen_quantile(n: int, p: int, tail: float) -> float:
    """Return a quantile of the squared Mahalanobis distance of a row from n other normal ones."""
    from scipy.special import betaincinv

    beta = betaincinv(max(n - p, 1) / 2, p / 2, tail)
    return float((n * n - 1) / n * (1 - beta) / beta)


def exceeds_normal_range(scores: Rows, sample: Array) -> NDArray[np.bool_]:
    """Return whether each coordinate has a row farther out than any row of a normal table is.

    Outliers inflate a coordinate's variance, so its unit here is the spread of the bulk of a
    `sample` of the scores. No direction shows more of a row than its whole distance, so the bound
    holds however the coordinates were chosen.
    """
    middle, spreads = median_and_quartile_spread(sample)
    farthest = scores.reduce(partial(_farthest, middle), lambda a, b: np.maximum(a, b))
    return farthest > spreads * np.sqrt(
        unseen_quantile(scores.n - 1, scores.p, _FAR_ROW_LEVEL / scores.n)
    )


def _farthest(middle: Array, block: Array) -> Array:
    return np.abs(block - middle).max(axis=0)


def reach(sample: Array, k: int, n: int) -> float:
    """Return the squared length, past the first k coordinates, beyond which a new row is absurd.

    It is twice as far as a normal row practically ever gets, or any of a `sample` of the n fitted.
    """
    from scipy.special import chdtri

    p = sample.shape[1]
    if k == p:
        return 1.0
    lengths = squared_norms(sample[:, k:])
    # A scatter need not have the scale of the covariance.
    unit = np.median(lengths) / chdtri(p - k, 0.5)
    return 4 * float(max(unit * unseen_quantile(n, p, _NEVER), lengths.max()))
