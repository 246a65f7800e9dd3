"""Trying the remedies on a table that was rejected, and choosing among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._causes import remedies
from ics._causes.remedies import Remedy
from ics._data.rank import WhiteSample
from ics._errors import DataError
from ics._normality.report import MOST_PAIRED_AT_ONCE, report_of
from ics._null.calibration import Calibration
from ics._null.normal_fits import pair_of
from ics._numerics.linalg import Array, Indices
from ics._numerics.ordering import TIE
from ics._numerics.sampling import draw_places, rows_at
from ics._scatters.admission import prepare

# Of a longer table, the remedies are tried on a sample of so many rows.
SAMPLE_ROWS = 20_000
# No transform makes a column normal in which more than this share of the rows have one value.
_MOST_TIED = 1 / 3
# A p-value from the limit laws that is below this needs no simulation to be believed.
_PLAIN = math.log(1e-15)
# Tables of a new size are simulated so many times as often as a rejection takes.
_SIMULATIONS = 2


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

    calibration: Calibration
    level: float
    n: int

    def of_table(self, table: Array, gaps: NDArray[np.bool_]) -> float:
        draws = self.calibration.draws
        try:
            return self.of(
                prepare(np.where(gaps, np.nan, table), None, "fill", "auto", draws=draws)
            )
        except DataError:
            return -math.inf

    def of(self, white: WhiteSample) -> float:
        pair, calibration = pair_of("cov", "cov4"), self.calibration
        quick = report_of(white, pair, replace(calibration, method="asymptotic"), self.level, 0)
        if quick.log_pvalue < _PLAIN and white.rows.n > 20 * white.rank:
            return quick.log_pvalue
        if white.rows.n != self.n and calibration.n_simulations is None:
            calibration = replace(calibration, n_simulations=_SIMULATIONS * calibration.least - 1)
        return report_of(white, pair, calibration, self.level, MOST_PAIRED_AT_ONCE).log_pvalue


def least_passing(level: float) -> float:
    """Return the log p-value above which a table passes. A simulated one may equal the level."""
    return math.log(level) + TIE


def search(
    white: WhiteSample,
    calibration: Calibration,
    level: float,
    groups_of: Callable[[Array, Indices], Indices],
) -> Search:
    """Try each remedy on a table whose gaps hold values from similar rows.

    ``groups_of(table, places)`` labels the rows that stand at those places.
    """
    sample, passing = white.sample, least_passing(level)
    judge = _Judge(calibration, level, sample.rows.n)
    places = np.sort(draw_places(sample.rows, SAMPLE_ROWS, np.random.default_rng(calibration.seed)))
    table, gaps = (
        rows_at(sample.rows.source, places),
        np.isnan(rows_at(sample.given.source, places)),
    )
    if white.noise is None:
        tied = _tied(np.where(gaps, np.nan, table)) & (white.spreads > 0)
        columns = _independent(white, np.flatnonzero(~tied & (white.spreads > 0)))
        # Powers of two change no digit, and keep squares finite in any units.
        units = np.ldexp(1.0, np.frexp(white.spreads[columns])[1])
        units = np.where(np.abs(np.log2(units)) > 100, units, 1)
        table, gaps = table[:, columns] / units, gaps[:, columns]
    else:
        table, tied = (table - white.mean) @ white.matrix.T, np.zeros(0, dtype=bool)
        columns, gaps = np.empty(0, np.intp), np.zeros(table.shape, dtype=bool)
    found = Search([], None, columns, np.flatnonzero(tied), math.nan, len(places))
    if not table.shape[1]:
        return found

    if len(places) < sample.rows.n and not tied.any():
        trial = _without_far_rows_of_all(white, places, judge)
        if trial is not None and trial.log_pvalue > passing:
            return found._replace(trials=[trial], best=trial, n_rows=sample.rows.n)
    if tied.any() or len(places) < sample.rows.n:
        found = found._replace(log_pvalue=judge.of_table(table, gaps))
        if found.log_pvalue > passing:
            return found

    def tried(before: tuple[Remedy, ...], offered: list[Remedy | None]) -> list[Trial]:
        trials = []
        for remedy in filter(None, offered):
            steps = (*before, remedy)
            left_out = np.concatenate([step.rows for step in steps])
            if remedy.evidence > 0:
                trials.append(
                    Trial(steps, judge.of_table(remedy.table, np.delete(gaps, left_out, 0)))
                )
        return trials

    labels = groups_of(table, places)

    def offered(first: Remedy | None) -> list[Remedy | None]:
        given, done = (table, "") if first is None else (first.table, first.cause)
        found = [
            remedies.without_far_rows(given) if done != "rows" else None,
            remedies.with_normal_tails(given) if done != "tails" else None,
        ]
        # A power must come while the columns still are the caller's.
        if done in ("", "rows") and len(columns) and (units == 1).all():
            found.append(remedies.with_powers(given))
        if done in ("", "rows", "powers"):
            found.append(
                remedies.within_groups(given, np.delete(labels, first.rows) if first else labels)
            )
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


def _best(trials: list[Trial], passing: float) -> Trial | None:
    """Return the trial with the most evidence, or one that passes if its evidence is as good."""
    if not trials:
        return None
    most = max(map(_evidence, trials))
    near = (trial for trial in trials if _evidence(trial) >= most / 2)
    return max(near, key=lambda trial: (trial.log_pvalue > passing, _evidence(trial)))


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


def _independent(white: WhiteSample, columns: Indices) -> Indices:
    """Leave out each column that those before it determine."""
    if white.rank == len(white.spreads):
        return columns
    kept: list[int] = []
    for j in columns:
        directions = white.inverse[[*kept, j]] / white.spreads[[*kept, j], None]
        if len(kept) < white.rank and np.linalg.svd(directions, compute_uv=False)[-1] > 1e-4:
            kept.append(int(j))
    return np.array(kept, np.intp)


def _without_far_rows_of_all(white: WhiteSample, places: Indices, judge: _Judge) -> Trial | None:
    """Look for far rows in the whole of a long table, since a sample would miss them."""
    rows = white.sample.rows
    rule = remedies.far_rows_rule(rows_at(rows.source, places), rows.n)
    beyond = rows.reduce(lambda block, positions: [positions[rule(block) > 1]], positions=True)
    if not 0 < len(far := np.concatenate(beyond)) <= remedies.MOST_ROWS * rows.n:
        return None
    bulk = replace(white.sample, rows=rows.where(lambda block: rule(block) <= 1), scan=None)
    log_pvalue = judge.of(WhiteSample.of(bulk, white.rank))
    return Trial((Remedy("rows", np.empty((0, 0)), math.inf, rows=far),), log_pvalue)
