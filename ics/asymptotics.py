"""The asymptotic variances of ICA estimators, and which is best for a table.

The formulas are those of Miettinen, Taskinen, Nordhausen and Oja (2015). FastICA has g = z³,
unless another is given. The bound for all estimators is that of Ollila, Kim and Koivunen (2008).
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any, Literal

import numpy as np

from ics._data.door import prepare
from ics._data.request import Dims, NanPolicy, Rank, Request, TableLike
from ics._errors import DataError, check_integer, require_choice
from ics._ica import variances as formulas
from ics._ica.densities import ScoreFunctions
from ics._ica.fastica import FastICAMethod
from ics._ica.likelihood import ICAMethod
from ics._ica.nonlinearities import POW3, Nonlinearity, nonlinearity
from ics._ica.source_moments import InfiniteMomentError, information, standardized_nodes
from ics._linalg.dense import Array
from ics._missing.record import Imputation, missing_facts, missing_notes
from ics._null.hypothesis import with_context
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary
from ics._reports.text import as_text
from ics._rows.progress import watching
from ics._rows.rows import Rows
from ics._rows.values import RowValues

__all__ = ["Recommendation", "recommend", "variances"]

_CALLS = {
    "jade": "ics.jade(X)",
    "symmetric": 'ics.fastica(X, "symmetric")',
    "deflation": 'ics.fastica(X, "deflation")',
    "fobi": "ics.fobi(X)",
}
# Kurtoses closer than this share of the fourth moment differ by the error of integration only.
_SAME_KURTOSIS = 1e-7
_NORMAL_INFORMATION = 1e-6
_ORDINALS = {2: "second", 4: "fourth", 6: "sixth"}


def variances(
    method: Literal["deflation", "symmetric", "squared", "fobi", "jade", "kjade", "ica"],
    laws: Iterable[Any],
    *,
    k: int = 1,
    g: Any = "pow3",
) -> Array:
    """Return how precisely a method separates independent sources of known distributions.

    Entry (k, l) says how much of source l leaks into the estimate of source k. It is the limit of
    n · Var(w_kl), where w is the estimated unmixing matrix and the true mixing is the identity.

    Parameters
    ----------
    method : {"deflation", "symmetric", "squared", "fobi", "jade", "kjade", "ica"}
        "deflation" extracts by decreasing absolute kurtosis, and equal ones in the order given.
        "ica" gives the Cramér-Rao bound. No method does better, and `ics.ica` comes close to it.
    laws : sequence of scipy.stats distributions
        One for each source, continuous or discrete. Location and scale do not matter.
    k : int
        For "kjade", which separates up to `k` sources of equal kurtosis.
    g : str or a pair of functions
        For the three kinds of FastICA, as in `ics.fastica`.

    Returns
    -------
    ndarray
        p x p, with the sources in the order given; `inf` where the method cannot separate two.

    Raises
    ------
    DataError
        If a distribution's sixth moment is infinite (for a single source, or another g, its fourth;
        for "ica", its variance).

    See Also
    --------
    ics.asymptotics.recommend : Estimates them from a table.
    ics.plot.variance_contours : Maps them for two sources.

    References
    ----------
    .. [1] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.

    Examples
    --------
    >>> from scipy import stats
    >>> variances("jade", [stats.expon(), stats.uniform()]).round(3)
    array([[2.   , 4.625],
           [5.548, 0.2  ]])
    """
    require_choice("method", method, [*_CALLS, "kjade", "squared", "ica"])
    check_integer("k", k, 1)
    laws = list(laws) if isinstance(laws, Iterable) and not isinstance(laws, str) else []
    if not laws:
        raise DataError(
            "laws must list a distribution for each source, such as [expon(), uniform()]."
        )
    chosen = nonlinearity(g)
    if chosen is not POW3 and method in ("fobi", "jade", "kjade", "ica"):
        raise DataError(f"g is for FastICA. Leave it out for {method!r}.")
    if method == "ica":
        return _bound(laws)
    order = 6 if len(laws) > 1 and chosen is POW3 else 4
    nodes = [_nodes(source, index, order) for index, source in enumerate(laws)]
    profile = _profile(nodes, order)
    kurtosis = profile.signal
    if chosen is not POW3:
        profile = _profile_under(chosen, nodes)
    limits = formulas.of_method(method, profile, kurtosis)
    if method == "kjade":
        equal = kurtosis[:, None] == kurtosis
        limits[equal & (equal.sum(axis=1) > k)] = np.inf
    np.fill_diagonal(limits, (kurtosis + 2) / 4)
    return limits


def _bound(laws: list[Any]) -> Array:
    kurtoses = np.full(len(laws), np.inf)
    for index, source in enumerate(laws):
        _nodes(source, index, 2)
        with suppress(InfiniteMomentError):
            kurtoses[index] = _profile([standardized_nodes(source, 4)], 4).signal[0]
    found = np.array([information(source) for source in laws])
    # Only the normal distribution has information 1.
    limits = formulas.bound(np.where(found < 1 + _NORMAL_INFORMATION, 1, found))
    np.fill_diagonal(limits, (kurtoses + 2) / 4)
    return limits


def _profile_under(g: Nonlinearity, nodes: list[tuple[Array, Array]]) -> formulas.Profile:
    """Return what g sees of each distribution, whose quadrature is a weighted sample."""
    sources = (Rows(points[:, None], row_values=RowValues(masses)) for points, masses in nodes)
    found = np.array([astuple(formulas.sample_profile(x, g, True)) for x in sources])[..., 0].T
    # What is left of a Gaussian source's signal is the error of integration.
    found[::2, np.abs(found[0]) < _SAME_KURTOSIS * g.size] = 0
    return formulas.Profile(*found)


def _profile(nodes: list[tuple[Array, Array]], order: int) -> formulas.Profile:
    """Return what z³ sees of each distribution."""
    with np.errstate(under="ignore"):
        moments = np.array([x ** np.arange(order + 1)[:, None] @ masses for x, masses in nodes])
    third, fourth, last = moments[:, [3, 4, -1]].T
    kurtosis = fourth - 3
    # Exact ties decide the order of extraction and what cannot be separated, so restore them.
    sizes = np.append(0.0, np.abs(kurtosis))
    close = np.abs(sizes[1:, None] - sizes) <= _SAME_KURTOSIS * fourth[:, None]
    kurtosis = np.sign(kurtosis) * sizes[close.argmax(axis=1)]
    return formulas.Profile(kurtosis, np.maximum(last - third**2 - fourth**2, 0), kurtosis / 4)


def _nodes(source: Any, index: int, order: int) -> tuple[Array, Array]:
    name = getattr(getattr(source, "dist", source), "name", None) or type(source).__name__
    try:
        return standardized_nodes(source, order)
    except InfiniteMomentError as error:
        raise DataError(
            f"Distribution {index} ({name}) has an infinite {_ORDINALS[order]} moment, "
            f"which these variances need: its moments are finite below order {error.args[0]:.3g} "
            "only. For such sources use ics.ica(X) and its standard_errors()."
        ) from None
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Distribution {index} ({name}) cannot be used: {error}. "
            "Give one with its parameters, such as scipy.stats.gamma(2)."
        ) from error


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation(Record, kind="recommendation"):
    """Methods ranked by their estimated variance. It is also a sequence of their names.

    Attributes
    ----------
    methods : tuple of str
        "deflation", "symmetric", "fobi" and "jade", best first.
    variances : ndarray
        For each, how much the sources leak into one another: the sum of n · Var(w_kl) over k ≠ l,
        as in `variances`. Less is better.
    expected_md : ndarray
        For each, the root mean square of the MD index that this implies, and at most 1.
    best : str
        The first of `methods`.
    bound : float
        The least sum that any method could have, for the sources' densities as `ics.ica` learns
        them. It is NaN in a recommendation that an earlier release stored.
    n_omitted : int
        The rows that `nan_policy` left out.

    See Also
    --------
    ics.asymptotics.recommend : Returns this.
    """

    methods: tuple[str, ...]
    variances: Array
    expected_md: Array
    n_omitted: int = 0
    bound: float = np.nan
    _bound_md: float = np.nan
    _filling: Imputation | None = None

    @property
    def best(self) -> str:
        return self.methods[0]

    def __len__(self) -> int:
        return len(self.methods)

    def __iter__(self) -> Iterator[str]:
        return iter(self.methods)

    def __getitem__(self, place: int) -> str:
        return self.methods[place]

    def __repr__(self) -> str:
        table = self._table("method", ".3f")
        return as_text(Document(facts=missing_facts(self.n_omitted, self._filling), tables=[table]))

    def _table(self, heading: str, md_form: str) -> Table:
        rows = [
            *zip(
                self.methods,
                self.variances,
                self.expected_md,
                map(_CALLS.get, self.methods),
                strict=True,
            )
        ]
        if not np.isnan(self.bound):
            rows.append(("bound", self.bound, self._bound_md, "ics.ica(X) comes near it"))
        names, sums, indices, calls = zip(*rows, strict=True)
        columns = [
            Column(heading, names, words=True),
            Column.of("n * variance", sums, ".4g"),
            Column.of("expected MD", indices, md_form),
            Column("call", calls, words=True),
        ]
        return Table(columns)

    def summary(self) -> Summary:
        """Return the ranking as a table, for `print` or a notebook."""
        note = "Lower is better. The variances are noisy estimates, so treat close ones as equal."
        facts = [Fact("Best", self.best), *missing_facts(self.n_omitted, self._filling)]
        table = self._table("", ".4f")
        return Summary(
            Document(
                "Source separation", facts, [table], [Notes([note, *missing_notes(self._filling)])]
            )
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def recommend(
    X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> Recommendation:
    """Rank FOBI, JADE and two kinds of FastICA by how precisely they would separate these data.

    The sources are estimated by symmetric FastICA, and their sample moments go into the formulas of
    `variances`. It also gives the bound for all methods. The options are those of `ics.fit`.

    See Also
    --------
    ics.asymptotics.variances : The same variances, for sources of known distributions.

    References
    ----------
    .. [1] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.

    Examples
    --------
    >>> import numpy as np
    >>> recommend(np.random.default_rng(0).uniform(size=(5000, 3))).methods[2:]
    ('deflation', 'fobi')
    """
    with watching("Fitting", "auto"):
        white = prepare(Request(X, dim, nan_policy, rank))
        pilot = FastICAMethod.of("symmetric", "pow3").solve(white)
        sources = ICAMethod().solve(white)
    pilot.cautions.warn()
    profile = formulas.sample_profile(white.rows.mapped(pilot.unmixer), POW3)
    totals = {method: formulas.of_method(method, profile).sum() for method in _CALLS}
    methods = tuple(sorted(totals, key=totals.__getitem__))
    ranked = np.array([totals[method] for method in methods])
    psi = ScoreFunctions.of(white.rows.mapped(sources.unmixer, sources.centre))
    bound = float(formulas.bound(np.maximum(psi.fair_slope**2 / psi.square, 1)).sum())
    expected = np.minimum(
        np.sqrt(np.r_[ranked, bound] / (white.rows.n * max(white.rank - 1, 1))), 1
    )
    found = Recommendation(methods, ranked, expected[:-1], bound=bound, _bound_md=expected[-1])
    return with_context(found, white)
