"""Trying the remedies on a table that was rejected, and choosing among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._covariates.coding import Covariates
from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import Request
from ics._errors import DataError
from ics._linalg.dense import Array, Indices, Mask
from ics._linalg.rounding import TIE
from ics._normality.causes import remedies
from ics._normality.causes.remedies import Remedy
from ics._normality.columns import independent_columns
from ics._normality.verdict import DEFAULT_TESTS, MOST_ROWS_AT_ONCE, Battery
from ics._null.calibration import COUNTS
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, rows_at

# Of a longer table, the remedies are tried on a sample of so many rows.
SAMPLE_ROWS = 20_000
# No transform makes a column normal in which more than this share of the rows have one value.
_MOST_TIED = 1 / 3
# A p-value from the limiting distributions that is below this needs no simulation to be believed.
_PLAIN = math.log(1e-15)
# In more directions than this a test takes seconds, so only remedies that can be chosen get one.
MOST_DIRECTIONS = 30


class Trial(NamedTuple):
    """Remedies that were applied in turn, and the log p-value that the table then has."""

    steps: tuple[Remedy, ...]
    log_pvalue: float


class Search(NamedTuple):
    """What was tried, and the trial that accounts best for the rejection, if any does."""

    trials: list[Trial]
    best: Trial | None
    # The places among the used columns of those that were searched, and of those with many ties.
    columns: Indices
    tied: Indices
    # The log p-value without the tied columns, or of the sample; NaN if that is the table itself.
    log_pvalue: float
    n_rows: int


@dataclass(frozen=True, eq=False)
class _Judge:
    """Gives the verdict's log p-value for other tables, as it was given for the caller's."""

    battery: Battery
    n: int
    # Those of the rows that are searched.
    covariates: Covariates | None
    series: bool | None

    def covariates_after(self, steps: Sequence[Remedy]) -> Covariates | None:
        known = self.covariates
        return known and known.taken(_without_rows(np.arange(len(known.design.groups)), steps))

    def of_table(self, table: Array, missing: Mask, steps: Sequence[Remedy] = ()) -> float:
        table = np.where(_without_rows(missing, steps), np.nan, table)
        known = self.covariates_after(steps)
        request = Request(table, None, "fill", covariates=known, ordered=self.series)
        try:
            return self.of(prepare(request, Needs(draws=self.battery.calibration.draws)))
        except DataError:
            return -math.inf

    def of(self, white: WhiteSample) -> float:
        battery, asked = (
            replace(self.battery, most_rows=MOST_ROWS_AT_ONCE),
            self.battery.calibration,
        )
        if by_omnibus := "omnibus" in battery.names:
            battery = replace(battery, names=("omnibus",))
        moments = tuple(x for x in DEFAULT_TESTS[:4] if by_omnibus or x in battery.names)
        if moments and white.independent:
            limits = replace(asked, method="asymptotic")
            quick = replace(battery, names=moments, calibration=limits).verdict(white)
            if quick.log_pvalue < _PLAIN and white.rows.n > 20 * white.rank:
                return quick.log_pvalue
        # These simulations are not those of the verdict, and are kept short.
        if (by_omnibus or white.rows.n != self.n) and asked.n_simulations is None:
            count = max(battery.needed, COUNTS[0])
            battery = replace(battery, calibration=replace(asked, n_simulations=count))
        found = battery.verdict(white)
        # A table that more simulations might reject has not passed.
        return math.log(battery.level) if found.undecided else found.log_pvalue


def least_passing(level: float) -> float:
    """Return the log p-value above which a table passes. A simulated one may equal the level."""
    return math.log(level) + TIE


def search(
    white: WhiteSample,
    battery: Battery,
    groups_of: Callable[[Array, Indices], Indices],
) -> Search:
    """Try each remedy on a table whose missing values were imputed from similar rows.

    ``groups_of(table, places)`` labels the rows that stand at those places.
    """
    sample, passing = white.sample, least_passing(battery.level)
    places = np.sort(
        draw_places(sample.rows, SAMPLE_ROWS, np.random.default_rng(battery.calibration.seed))
    )
    known = sample.covariates and sample.covariates.taken(places)
    judge = _Judge(battery, sample.rows.n, known, white.series)
    adjusted = sample.adjusted
    table, cells = rows_at(sample.rows.source, places), rows_at(sample.given.source, places)
    if white.noise is None:
        tied = _tied(cells) | (adjusted is not None and _tied(adjusted.given[places]))
        tied &= white.spreads > 0
        columns = independent_columns(white, np.flatnonzero(~tied & (white.spreads > 0)))
        # Powers of two change no digit, and keep squares finite in any units.
        units = np.ldexp(1.0, np.frexp(white.spreads[columns])[1])
        units = np.where(np.abs(np.log2(units)) > 100, units, 1)
        table = table[:, columns] / units
        missing = drawn = np.isnan(cells[:, columns])
    else:
        table, tied = (table - white.mean) @ white.matrix.T, np.zeros(0, dtype=bool)
        columns, missing = np.empty(0, np.intp), np.zeros(table.shape, dtype=bool)
        drawn = missing | _doubtful_rows(white, table, cells)[:, None]
    found = Search([], None, columns, np.flatnonzero(tied), math.nan, len(places))
    if not table.shape[1]:
        return found

    if len(places) < sample.rows.n and white.independent and not tied.any():
        trial = _without_far_rows_of_all(white, places, judge)
        if trial is not None and trial.log_pvalue > passing:
            return found._replace(trials=[trial], best=trial, n_rows=sample.rows.n)
    if tied.any() or len(places) < sample.rows.n:
        found = found._replace(log_pvalue=judge.of_table(table, missing))
        if found.log_pvalue > passing:
            return found

    def tried(before: tuple[Remedy, ...], offered: list[Remedy | None]) -> list[Trial]:
        trials = [Trial((*before, x), math.nan) for x in offered if x and x.evidence > 0]
        return [
            Trial(steps, judge.of_table(steps[-1].table, missing, steps))
            for steps, _ in (_contenders(trials) if table.shape[1] > MOST_DIRECTIONS else trials)
        ]

    if drawn.any():
        # Far rows may have lent their values to so many others that they would make a group.
        mended = remedies.far_rows(table, drawn)[1]
        table, missing = mended, missing | (mended != table)
    labels = groups_of(table, places)

    def offered(first: Remedy | None) -> list[Remedy | None]:
        given, done = (table, "") if first is None else (first.table, first.cause)
        steps = [first] if first else []
        imputed, labelled = (_without_rows(x, steps) for x in (drawn, labels))
        found = [
            remedies.without_far_rows(given, imputed) if done != "rows" else None,
            remedies.with_normal_tails(given) if done != "tails" else None,
        ]
        # A power must come while the columns still are the caller's.
        if done in ("", "rows") and len(columns) and (units == 1).all():
            known, own = judge.covariates_after(steps), given
            if adjusted is not None:
                own = _without_rows(adjusted.imputed[places][:, columns], steps)
            found.append(remedies.with_powers(own, known and known.design))
        if done in ("", "rows", "powers"):
            found.append(remedies.within_groups(given, imputed, labelled))
        return found

    trials = tried((), offered(None))
    best = _best(trials, passing)
    if best is not None and best.log_pvalue <= passing:
        firsts = sorted(trials, key=_evidence)[-2:]
        pairs = [each for trial in firsts for each in tried(trial.steps, offered(trial.steps[0]))]
        # The right remedy fails now and then by chance. A second one must also fit better.
        pairs = [trial for trial in pairs if _evidence(trial) > _evidence(best)]
        if (both := _best(pairs, passing)) is not None and both.log_pvalue > passing:
            trials, best = [*trials, both], both
    placed = [_placed(trial, places) for trial in trials]
    chosen = next((new for old, new in zip(trials, placed, strict=True) if old is best), None)
    return found._replace(trials=placed, best=chosen)


def _without_rows(values: NDArray[Any], steps: Sequence[Remedy]) -> NDArray[Any]:
    return np.delete(values, [row for step in steps for row in step.rows], axis=0)


def _doubtful_rows(white: WhiteSample, scores: Array, cells: Array) -> Mask:
    """Return the rows that lack some cells, and are not far by the scores that the others imply."""
    if not (gapped := np.asarray(np.isnan(cells).any(axis=1))).any():
        return gapped
    bulk = remedies.bulk_of(scores, len(scores)).in_columns(white, white.noise)
    return gapped & ~bulk.is_far(cells)


def _contenders(trials: list[Trial]) -> list[Trial]:
    """Return the trials that have at least half the evidence of the best."""
    return [trial for trial in trials if _evidence(trial) >= max(map(_evidence, trials)) / 2]


def _best(trials: list[Trial], passing: float) -> Trial | None:
    """Return the contender with the most evidence, among those that pass if any does."""
    return max(
        _contenders(trials),
        key=lambda trial: (trial.log_pvalue > passing, _evidence(trial)),
        default=None,
    )


def _evidence(trial: Trial) -> float:
    return sum(step.evidence for step in trial.steps)


def _placed(trial: Trial, places: Indices) -> Trial:
    """Return the trial without its tables, and with its rows' places in the caller's."""
    empty = np.empty((0, 0))
    return trial._replace(
        steps=tuple(replace(x, table=empty, rows=places[x.rows]) for x in trial.steps)
    )


def _tied(cells: Array) -> NDArray[np.bool_]:
    seen = (column[~np.isnan(column)] for column in cells.T)
    counts = [np.unique(column, return_counts=True)[1] for column in seen]
    return np.array([each.max() > max(_MOST_TIED * each.sum(), 5) for each in counts])


def _without_far_rows_of_all(white: WhiteSample, places: Indices, judge: _Judge) -> Trial | None:
    """Look for far rows in the whole of a long table, since a sample would miss them."""
    rows = white.sample.rows
    bulk = remedies.bulk_of(rows_at(rows.source, places), rows.n)
    given = rows if white.sample.observed is None else Rows(white.sample.observed.source)
    beyond = given.reduce(lambda block, positions: [positions[bulk.is_far(block)]], positions=True)
    if not 0 < len(far := np.concatenate(beyond)) <= remedies.MOST_ROWS * rows.n:
        return None
    rest = replace(white.sample, rows=rows.where(lambda block: ~bulk.is_far(block)), adjusted=None)
    log_pvalue = judge.of(WhiteSample.of(rest, white.rank))
    return Trial((Remedy("rows", np.empty((0, 0)), math.inf, rows=far),), log_pvalue)
