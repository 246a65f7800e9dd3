"""The tests of Kankainen, Taskinen and Oja (2007): two locations, or two scatters, must agree.

For any equivariant pair the limiting distributions have the same form as for the default pair. Only
their weights differ, and those are estimated from simulated tables of moderate size.
"""

import numpy as np

from ics._data.door import prepare
from ics._data.rank import WhiteSample
from ics._data.request import (
    CovariatesLike,
    Dims,
    NanPolicy,
    NullMethod,
    Ordered,
    Rank,
    Request,
    TableLike,
)
from ics._distributions import log_chi2_tail, log_weighted_chi2_tail
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, ScatterError
from ics._linalg.dense import EPS, Array, squared_norms
from ics._normality.moments import (
    kurtosis_statistic,
    simulated_moment,
    skewness_statistic,
    whitened_mean3,
    without_rounding,
)
from ics._null import normal_fits, table_sums
from ics._null.calibration import Calibration, scatter_cost
from ics._null.hypothesis import (
    SHRUNK_PVALUE,
    HypothesisTest,
    asymptotic_result,
    simulated_pvalue,
    simulated_result,
    with_context,
    with_shrinkage,
)
from ics._null.normal_fits import (
    pair_of,
    require_simulable,
    solve_pair,
    warn_unless_equivariant,
    whiten_simulated,
)
from ics._null.table_sums import row_mean
from ics._null.tables import NullTables
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._scatters.registry import ScatterLike, scatter
from ics._scatters.scatter import Evaluation, Scatter, cautions, evaluate, needs_of

Location = str | Scatter

_MOMENT_LOCATIONS = ("mean", "mean3")
_LEAST_WEIGHT_TABLES = 99


def _resolve_location(name: ScatterLike) -> Location:
    if isinstance(name, str) and name.lower() in _MOMENT_LOCATIONS:
        return name.lower()
    try:
        found = scatter(name)
    except ScatterError as error:
        raise ScatterError(f'A location is "mean", "mean3" or a scatter. {error}') from None
    return require_simulable(found)


def resolve_locations(location1: ScatterLike, location2: ScatterLike) -> tuple[Location, Location]:
    """Return the two locations that the caller named, or refuse them."""
    first, second = _resolve_location(location1), _resolve_location(location2)
    if first == second:
        raise ScatterError(f"Both locations are {first}. Choose two that differ.")
    return first, second


def _locate(location: Location, whitening: WhiteSample, seen: list[Evaluation]) -> Array:
    """Return a location of the whitened rows, and add its scatter's evaluation to `seen`."""
    if isinstance(location, str):
        return whitened_mean3(whitening) if location == "mean3" else np.zeros(whitening.rank)
    seen.append(evaluate(location, whitening))
    found = seen[-1].estimate.location
    if found is None:
        raise ScatterError(
            f'Scatter {location} has no location. Use "mean", "mean3", or a scatter such as "t".'
        )
    return found


def _is_long(n: int, p: int) -> bool:
    """Whether the limiting distributions of any pair hold their level."""
    return n >= 20_000 + 50 * p * p


def _weight_rows(n: int, p: int, calibration: Calibration) -> int:
    """Return the height of the tables from which the weights in a limit are estimated."""
    if (calibration.n_simulations or _LEAST_WEIGHT_TABLES) < _LEAST_WEIGHT_TABLES:
        raise DataError(
            "The weights in this pair's limit are simulated. "
            f"Raise n_simulations to at least {_LEAST_WEIGHT_TABLES}."
        )
    return min(n, max(1000, 100 * p))


def _require_difference(simulated: Array, what: str) -> None:
    if simulated.max() <= EPS:
        raise ScatterError(f"{what} agree on every table, so they test nothing. Choose others.")


def skewness(
    whitening: WhiteSample, locations: tuple[Location, Location], calibration: Calibration
) -> HypothesisTest:
    """Test whether two locations of a whitened table agree."""
    if set(locations) == set(_MOMENT_LOCATIONS):
        return _moment_skewness(whitening, calibration)
    first, second = locations
    name, n, p = f"Skewness test of {first} and {second}", whitening.rows.n, whitening.rank

    def gap(white: WhiteSample, seen: list[Evaluation]) -> float:
        difference = _locate(first, white, seen) - _locate(second, white, seen)
        return float(without_rounding(white.rows.n * squared_norms(difference)))

    seen: list[Evaluation] = []
    statistic = gap(whitening, seen)
    (said := cautions(seen)).warn(SHRUNK_PVALUE)
    shrunk = max(each.estimate.shrinkage for each in seen), said.shrunk
    use_limit = calibration.uses_limit(whitening, _is_long(n, p))
    height = _weight_rows(n, p, calibration) if use_limit else n
    simulated = calibration.run(
        normal_fits.cache_key(*locations),
        lambda tables: np.array([gap(whiten_simulated(table), []) for table in tables]),
        NullTables.like(whitening).resized(height),
        scatter_cost(height, p),
        None if use_limit else statistic,
    )
    _require_difference(simulated, f"The locations of {first} and {second}")
    if use_limit:
        tail = log_chi2_tail(statistic * p / simulated.mean(), p)
        return with_shrinkage(asymptotic_result(name, statistic, tail, p), *shrunk)
    return with_shrinkage(simulated_result(name, statistic, simulated), *shrunk)


def _moment_skewness(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    name, n, p = "Skewness test", whitening.rows.n, whitening.rank

    statistic = float(skewness_statistic(row_mean(whitening, table_sums.skewness_sum), n))
    # The limit misses the mean by about (p + 8) √(p/2) / n standard deviations.
    if calibration.uses_limit(whitening, n >= 2000 + 30 * (p + 8) * p**0.5):
        return asymptotic_result(name, statistic, log_chi2_tail(statistic, p), p)
    return simulated_result(name, statistic, simulated_moment(0, statistic, whitening, calibration))


def kurtosis(
    whitening: WhiteSample, pair: ScatterMethod, calibration: Calibration
) -> HypothesisTest:
    """Test whether two scatters of a whitened table agree."""
    if pair.influence == "fobi":
        return _moment_kurtosis(whitening, calibration)
    observed, found = solve_pair(pair, whitening)
    found.cautions.warn(SHRUNK_PVALUE)
    warn_unless_equivariant(pair, whitening.rows, observed)
    test = _pair_kurtosis(observed, whitening, pair, calibration)
    return with_shrinkage(test, found.shrinkage, found.cautions.shrunk)


def _pair_kurtosis(
    observed: Array, whitening: WhiteSample, pair: ScatterMethod, calibration: Calibration
) -> HypothesisTest:
    name, n, p = f"Kurtosis test of {pair}", whitening.rows.n, whitening.rank
    use_limit = calibration.uses_limit(whitening, _is_long(n, p))
    height = _weight_rows(n, p, calibration) if use_limit else n

    def pvalue(normal: Array) -> float:
        unit = 1.0 if normal_fits.is_consistent(pair) else normal.mean() or 1.0
        return simulated_pvalue(*(squared_norms(each / unit - 1) for each in (observed, normal)))  # type: ignore[arg-type]

    options = calibration.plan(normal_fits.fit_cost(pair, height, p), None if use_limit else pvalue)
    tables = NullTables.like(whitening).resized(height)
    normal = normal_fits.normal_eigenvalues(pair, tables, **options)
    unit, variance = normal_fits.normal_unit(pair, n, tables, normal, options)
    if not unit > 0:
        raise ScatterError(f"Scatter {pair.others[0]} is not positive definite on normal tables.")
    statistic, deviations = n * float(squared_norms(observed / unit - 1)), normal / unit - 1
    _require_difference(squared_norms(deviations), f"Up to a factor, {pair}")
    if not use_limit:
        return simulated_result(name, statistic, n * squared_norms(deviations))
    df = p * (p + 1) // 2 - 1
    shape_weight = height * p * deviations.var(axis=1).mean() / max(df, 1)
    # The unit is itself an estimate, whose error counts for more on a taller table.
    size_weight = p * (height * deviations.mean(axis=1).var() + n * variance / unit**2)
    tail = log_weighted_chi2_tail(statistic, shape_weight, df, size_weight)
    return asymptotic_result(name, statistic, tail)


def _moment_kurtosis(whitening: WhiteSample, calibration: Calibration) -> HypothesisTest:
    """Test whether cov and cov4 of a whitened table agree."""
    name, n, p = "Kurtosis test", whitening.rows.n, whitening.rank

    statistic = float(kurtosis_statistic(row_mean(whitening, table_sums.kurtosis_sum), n))
    # The limit misses the mean by about p² / n standard deviations, and eighth moments settle late.
    if calibration.uses_limit(whitening, n >= 5000 + 20 * p * p):
        df = p * (p + 1) // 2 - 1
        tail = log_weighted_chi2_tail(statistic, 4 * (p + 4) / (p + 2) ** 2, df, 8 / (p + 2))
        return asymptotic_result(name, statistic, tail)
    return simulated_result(name, statistic, simulated_moment(1, statistic, whitening, calibration))


def skewness_test(
    X: TableLike,
    location1: ScatterLike = "mean",
    location2: ScatterLike = "mean3",
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by comparing two estimates of the centre, which agree on symmetric data.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    location1, location2 : str, Scatter or callable
        "mean", "mean3", or an affine equivariant scatter that has a location.
    method : {"auto", "asymptotic", "monte_carlo"}
        "monte_carlo" ranks the statistic among those of normal tables of the same size, which is
        exact. "auto" does so unless the table is long enough for the limit to hold its level.
    n_simulations : int, optional
        The number of normal tables to simulate. By default it is between 199 and 9,999: the
        simulation stops once the p-value is clearly large or precise enough, and sooner if each
        table is slow to fit. The result says how many it took.
    rng : int or Generator
        The seed. What was simulated for a size and a seed is cached.
    progress : "auto" or bool
        "auto" shows a bar after a second, on a terminal or in a notebook.
    covariates : frame, series, array, or list of str, optional
        As in `ics.fit`. The residuals of least squares are tested, and the simulated tables are
        residuals of the same design, so the test stays exact.
    ordered : bool or "auto"
        If True, the rows are a stationary time series, in memory. The simulated tables then have
        its spectrum. If False, the result's `note` says when the
        rows look like a series. "auto" goes by that.
    dim, nan_policy, rank
        As in `ics.fit`, but "fill" draws from the normal distribution that is being tested, by
        `rng`.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    ics.normality.report : Several tests, with one verdict.
    ics.normality.mardia_skewness_test : The classical test of skewness.

    Notes
    -----
    For the mean and mean3 the statistic is (n − 1) ‖G‖² / (2(p + 2)), where G is Móri's skewness,
    and its limit is χ²_p. For other locations it is n times the squared Mahalanobis distance
    between them.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.

    Examples
    --------
    >>> import ics, numpy as np
    >>> test = ics.normality.skewness_test(np.random.default_rng(0).exponential(size=(100, 2)))
    >>> test.method, test.pvalue
    ('monte_carlo', 0.0001)
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    locations = resolve_locations(location1, location2)
    scatters = [location for location in locations if isinstance(location, Scatter)]
    whitening = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        needs_of(scatters, draws=calibration.draws),
    )
    return with_context(skewness(whitening, locations, calibration), whitening)


def kurtosis_test(
    X: TableLike,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by comparing two scatters, which agree on normal data.

    It sees tails that are too heavy or too light. Both scatters must be affine equivariant. The
    options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : Several tests, with one verdict.
    ics.normality.mardia_kurtosis_test : The classical test of kurtosis.

    Notes
    -----
    The statistic is n Σ(λ − 1)², where λ are the eigenvalues of S1⁻¹ S2. Unless both scatters
    estimate the covariance of normal data, λ is first divided by its mean on simulated normal
    tables. For cov and cov4 the limit is 4(p + 4)/(p + 2)² · χ²_{p(p+1)/2−1} + 8/(p + 2) · χ²_1.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    pair = pair_of(scatter1, scatter2)
    whitening = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        needs_of(pair.scatters, draws=calibration.draws),
    )
    return with_context(kurtosis(whitening, pair, calibration), whitening)
