"""What the categories and the dates account for, and the page's part on them."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ics._clusters.model import labels_of
from ics._clusters.result import Clusters
from ics._io.reader.roles import has_levels
from ics._linalg.dense import Array, Indices
from ics._page.association import EMPTY, SHUFFLES, Factor, Match, matches, shares_explained
from ics._page.figures import Colouring
from ics._page.subject import Subject
from ics._page.wording import CLEAR, NOTABLE, Sentence, capitalized, in_words, percent, quoted
from ics._precision.identifiability import PLAIN, least_normal, looks_of
from ics._reports.document import Column, Document, Notes, Table
from ics._rows.sampling import rows_at

# The work is bounded by so many categories, rows and columns.
_MOST_FACTORS, _MOST_ROWS, _MOST_COLUMNS = 40, 5000, 100
# A date is cut into the finest of these periods that gives at most so many, of so many rows each.
_PERIODS = {"min": "minute", "h": "hour", "D": "day", "M": "month", "Y": "year"}
_MOST_PERIODS, _ROWS_PER_PERIOD = 60, 10
# In a long table a trifle is significant. A match also needs this agreement, and this gain over a
# guess. From the third figure the groups are largely the factor.
_LEAST_AGREEMENT, _LEAST_GAIN, CLOSE = 0.1, 0.2, 0.5
# A factor accounts for a column from this share of its variance, and for the structure from this
# share of a coordinate that is far from normal.
_LEAST_SHARE, _MUCH = 1 / 3, 1 / 2
# Two categories crossed must do this much better than one, and a date's periods this much better
# than a column or a straight line, which takes three quarters of a step.
_BETTER_CROSSED, _BETTER_PERIODS = 1.25, 1.5
# Values are drawn in to so many robust standard deviations, lest a few rows be all the variance.
_FARTHEST = 5


def factor_name(factor: Factor, periods: bool = True) -> str:
    """Name a factor in a sentence."""
    names = " and ".join(map(quoted, factor.names)) + " together" * (len(factor.names) > 1)
    return f"the {factor.period} of {names}" if factor.period and periods else names


class Account(NamedTuple):
    """The shares of the variance that a factor explains, or a straight line in a date."""

    factor: Factor
    is_trend: bool
    # Of each column, and the largest of any coordinate that is far from normal.
    columns: Array
    structure: float
    significant: bool

    @property
    def name(self) -> str:
        """What it is, in a sentence."""
        name = factor_name(self.factor, not self.is_trend)
        return f"a steady drift with {name}" if self.is_trend else name


@dataclass(frozen=True, eq=False)
class Accounts:
    """All the factors, with the best match for the groups first and the best account first."""

    matches: list[Match] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)

    @property
    def match(self) -> Match | None:
        """The factor that the groups follow, if there is one."""
        return next(filter(_is_claimed, self.matches), None)

    def is_matched(self, account: Account) -> bool:
        """Return whether the groups are largely the levels of this account's factor."""
        match = self.match
        return match is not None and match.factor is account.factor and match.agreement >= CLOSE

    @property
    def claimed(self) -> list[Account]:
        """The account of the groups' factor or else the best one, and the best by a date."""
        found = [each for each in self.accounts if each.significant or self.is_matched(each)]
        matched = self.match.factor.names if self.match else ()
        found.sort(key=lambda each: each.factor.names != matched)
        dated = [x for x in found if x.factor.period and x.factor.names != found[0].factor.names]
        return found[:1] + ([] if not found or found[0].factor.period else dated[:1])

    @property
    def colouring(self) -> Colouring | None:
        """The levels that matter most. Those of the groups' factor take their groups' colours."""
        if not (best := self.match or next(iter(self.claimed), None)):
            return None
        factor, order = best.factor, self.match and self.match.groups
        name = factor_name(factor)
        return Colouring(name, factor.codes, factor.levels, bool(factor.period), order)


def _is_claimed(match: Match) -> bool:
    is_large = match.agreement >= _LEAST_AGREEMENT and max(match.gains) >= _LEAST_GAIN
    return match.significant and is_large


def _periods(name: str, dates: Any) -> Factor | None:
    most = min(_MOST_PERIODS, len(dates) // _ROWS_PER_PERIOD)
    for unit, word in _PERIODS.items():
        if 2 <= (periods := dates.dt.to_period(unit)).nunique() <= most:
            codes, levels = periods.factorize(sort=True)
            names = [*map(str, levels), *[EMPTY] * (-1 in codes)]
            return Factor((name,), np.where(codes < 0, len(levels), codes), names, word)
    return None


def _factors(subject: Subject) -> tuple[list[Factor], list[tuple[Factor, Array]]]:
    """Return the factors that are no covariates yet, and the dates' seconds."""
    table, known = subject.source.table, subject.sample.covariates
    taken = (known and known.coding.names) or ()
    factors, trends = [], []
    for name in [name for name in subject.telling if name not in taken][:_MOST_FACTORS]:
        assert table is not None
        own = None
        if has_levels(table.labels[name]):
            factors.append(own := Factor.of(name, table.labels[name]))
        if name not in table.dates:
            continue
        dates = table.dates[name]
        periods = _periods(name, dates)
        if periods is not None and (own is None or len(periods.levels) < len(own.levels)):
            factors.append(periods)
        if own is None:
            seconds = (dates - dates.min()).dt.total_seconds()
            whole = Factor((name,), np.zeros(len(dates), np.intp), [EMPTY], "time")
            trends.append((periods or whole, seconds.fillna(seconds.mean()).to_numpy()))
    return factors, trends


def _matches(subject: Subject, factors: list[Factor], groups: Clusters | None) -> list[Match]:
    if groups is None or groups.n_clusters == 1 or not factors:
        return []
    labels = labels_of(rows_at(groups._probabilities, subject.places))
    places, labels = subject.places[labels >= 0], labels[labels >= 0]
    found = matches(factors, places, labels, subject.seed)
    # Only categories that go with the groups by themselves are crossed.
    best = [each.factor for each in found if _is_claimed(each) and not each.factor.period][:3]
    if pairs := [one.crossed(other) for one, other in combinations(best, 2)]:
        crossed = matches(pairs, places, labels, subject.seed)[0]
        if crossed.agreement > _BETTER_CROSSED * found[0].agreement:
            return [crossed, *found]
    return found


def _structured(subject: Subject, places: Indices) -> Array:
    """Return these rows' scores on the few coordinates that are farthest from normal."""
    if subject.result is None:
        return np.empty((len(places), 0))
    fit = subject.result._fit
    looks = looks_of(fit.coordinates, fit.rows.n, fit.rank)
    chosen = [k for k in least_normal(fit.coordinates, fit.rows.n) if looks[k] != PLAIN]
    return rows_at(fit.values, places)[:, chosen]


def accounts_of(subject: Subject, groups: Clusters | None) -> Accounts:
    """Compare each category and date with the groups, the columns and the coordinates."""
    factors, trends = _factors(subject)
    if not factors and not trends:
        return Accounts()
    found = _matches(subject, factors, groups)
    factors += [each.factor for each in found if len(each.factor.names) > 1]
    places, profile = subject.places[:_MOST_ROWS], subject.profile
    cells = profile.in_spreads(rows_at(subject.judged.rows.source, places))
    cells *= profile.spreads / profile.steps
    looked_at = np.arange(0, cells.shape[1], -(-cells.shape[1] // _MOST_COLUMNS))
    values = np.hstack([cells[:, looked_at], _structured(subject, places)])
    predictors: list[Any] = [
        *(each.codes[places] for each in factors),
        *(x[places] for _, x in trends),
    ]
    shares, bar = shares_explained(
        predictors, values.clip(-_FARTHEST, _FARTHEST), _LEAST_SHARE, subject.seed
    )
    accounts = []
    for k, factor in enumerate([*factors, *(each for each, _ in trends)]):
        columns, coordinates = np.zeros(cells.shape[1]), shares[k, len(looked_at) :]
        columns[looked_at] = shares[k, : len(looked_at)]
        significant = bool(shares[k].max() > max(bar, _LEAST_SHARE))
        structure = float(coordinates.max(initial=0))
        accounts.append(Account(factor, k >= len(factors), columns, structure, significant))

    def merit(account: Account) -> float:
        # No column of the table holds a date's periods, so they are harder to take out.
        is_plain = account.is_trend or not account.factor.period
        return (account.columns.mean() + account.structure / 2) * (
            _BETTER_PERIODS if is_plain else 1
        )

    return Accounts(found, sorted(accounts, key=merit, reverse=True))


def _largest(account: Account, most: int) -> list[int]:
    order = np.argsort(-account.columns, kind="stable")[:most]
    return [int(j) for j in order if account.columns[j] >= account.columns.max() / 2]


def accounts_sentences(subject: Subject, found: Accounts) -> list[Sentence]:
    """Say what a category or a date accounts for, and give the call that takes it out."""
    said = []
    for account in found.claimed:
        factor = account.factor
        shares = [
            f"{percent(account.columns[j])}{'' if k else ' of the variance'} of {subject.column(j)}"
            for k, j in enumerate(_largest(account, 2))
        ]
        much = found.is_matched(account) or account.structure >= _MUCH
        what = ["much of the structure"] if much else []
        if account.columns.max() >= _LEAST_SHARE:
            what.append(in_words(shares))
        elif not much:
            what.append(f"{percent(account.structure)} of the variance of a non-normal coordinate")
        verb = "account" if len(factor.names) > 1 else "accounts"
        text = f"{account.name} {verb} for {', and for '.join(what)}. To see what is left, "
        if factor.period and not account.is_trend:
            unit = next(unit for unit, word in _PERIODS.items() if word == factor.period)
            call = subject.source.calls.by_period(factor.names[0], factor.period, unit)
            by_hand = f"add a column of text for the {factor.period}, and make it a covariate."
            text += f"take it out: {call}" if call else by_hand
        else:
            gaps = any(EMPTY in level for level in factor.levels)
            text += f"take it out: {subject.source.calls.taking_out(factor.names, gaps)}"
        said.append(Sentence(CLEAR if much else NOTABLE, capitalized(text)))
    return said


def categories_document(subject: Subject, found: Accounts) -> tuple[Document, Document]:
    """Return what is in view, and the notes on the method."""
    accounts, matched = found.accounts, {id(each.factor): each for each in found.matches}

    def agreement(account: Account) -> str:
        if account.is_trend or (match := matched.get(id(account.factor))) is None:
            return "-"
        return f"{match.agreement:z.2f}" + ("" if match.significant else ", chance?")

    def explained(account: Account) -> tuple[str, ...]:
        shares = {j: share for j in _largest(account, 3) if (share := account.columns[j]) >= 0.05}
        said = ", ".join(f"{percent(share)} of {subject.column(j)}" for j, share in shares.items())
        return (said or "under 5% of each column",)

    levels = ["-" if each.is_trend else f"{each.factor.n_levels:,}" for each in accounts]
    columns = [
        Column("", [each.name for each in accounts]),
        Column("levels", levels),
        Column("agreement with the groups", list(map(agreement, accounts)) if matched else ()),
        Column("variance explained", list(map(explained, accounts)), words=True, wraps=True),
    ]
    notes = [
        "The agreement is the adjusted mutual information: 0 for unrelated labels however many "
        "levels they have, and 1 for the same partition.",
        f"The variance explained is the adjusted R², once values beyond {_FARTHEST} robust "
        "standard deviations are drawn in to that distance.",
        f"The opening names a category only if it does better than the best of them in each of "
        f"{SHUFFLES} shuffles of the rows, which is a test at level 1%. An empty cell counts as a "
        "level.",
    ]
    if subject.sample.rows.n > _MOST_ROWS:
        notes.append("These figures are from a sample of the rows.")
    return Document(tables=[Table(columns)]), Document(notes=[Notes(notes[not matched :])])
