"""The page's part on odd rows, and its sentences on them."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ics._data.columns import ColumnProfile, ratios
from ics._linalg.dense import Array, Indices
from ics._outliers.drivers import Driver
from ics._outliers.ranking import DISTANCE, LOG_PVALUE
from ics._outliers.report import too_many_flags
from ics._page import figures
from ics._page.subject import Subject
from ics._page.wording import CLEAR, NOTABLE, WEAK, Sentence, in_words, percent, quoted, written
from ics._reports.document import Cell, Column, Document, Table
from ics._reports.json import data_of
from ics._rows.rows import Rows
from ics._rows.sampling import rows_at
from ics._screen.result import Screening
from ics._words import one_line

_LISTED_ROWS = 10
_SHOWN_CATEGORIES = 4
# In robust standard deviations. Not one value in a hundred million normal ones lies so far out.
_FAR = 6
# From so many, a value comes before all other findings, whatever its p-value.
_GROSS = 50
# For a level that the odd rows share, after Bonferroni's correction for all the levels.
_LEVEL = 0.005


class _Farthest(NamedTuple):
    """The cell that is most steps from its column's median, and the rows with any far cell."""

    steps: float
    row: int
    column: int
    n_far: int


def _farthest_in(profile: ColumnProfile, block: Array, positions: Indices) -> _Farthest:
    steps = np.nan_to_num(np.abs(ratios(block - profile.usual, profile.steps)), nan=-1)
    row, column = np.unravel_index(steps.argmax(), steps.shape)
    n_far = int((steps.max(axis=1) > _FAR).sum())
    return _Farthest(float(steps[row, column]), int(positions[row]), int(column), n_far)


def _farther(upper: _Farthest, lower: _Farthest) -> _Farthest:
    best = lower if lower.steps > upper.steps else upper
    return best._replace(n_far=upper.n_far + lower.n_far)


def _farthest(subject: Subject) -> _Farthest:
    rows = subject.with_values(subject.judged.rows.source)
    return rows.reduce(partial(_farthest_in, subject.profile), _farther, positions=True)


def _drivers(subject: Subject, place: int, column: int | None = None) -> list[Driver]:
    """Return the values that make a row odd, or that of one column, in their own units."""
    judged, profile = subject.judged, subject.profile
    (row,) = rows_at(judged.rows.source, np.array([place]))
    sizes, found = profile.in_spreads(row), []
    if column is None and subject.screening is not None:
        found = subject.screening._explainer.drivers(row)
    if not found:
        j = int(np.nan_to_num(np.abs(sizes), nan=-1).argmax()) if column is None else column
        found = [Driver(j, float(sizes[j]), float(row[j]), float(profile.usual[j]))]
    if judged.unadjusted is None:
        return found
    own, scales = judged.unadjusted
    return [each.in_own_units(own[place, each.column], scales[place]) for each in found]


def _value(subject: Subject, driver: Driver, brief: bool = False) -> str:
    """Say what a value is, and what it might have been."""
    other = driver.usual if driver.expected is None else driver.expected
    is_median = driver.expected is None and subject.judged.unadjusted is None
    name, value = subject.column(driver.column), written(driver.value, other)
    usual = written(other, driver.value, 6 if is_median else 3)
    size = written(abs(driver.size), digits=2)
    if brief:
        kind = "median" if is_median else "expected"
        partner = "" if driver.partner is None else f" from {subject.column(driver.partner)}"
        return f"{name} is {value}, {kind} {usual}{partner} ({'−+'[driver.size > 0]}{size})"
    compared = f"the median of {usual}"
    if not is_median:
        basis = "its covariates" if driver.expected is None else "its other values"
        compared = f"the {usual} that {basis} predict"
    side = "above" if driver.size > 0 else "below"
    return f"{name} is {value}, {size} robust standard deviations {side} {compared}"


def _labels(subject: Subject, place: int) -> tuple[str, ...]:
    """Return a row's first few categories and dates, other than its name."""
    if (table := subject.source.table) is None:
        return ()
    varied = [name for name in subject.telling if name != table.row_names]
    cells = {name: table.labels[name].iloc[place] for name in varied[:_SHOWN_CATEGORIES]}
    return tuple(one_line(f"{name}: {cell}") for name, cell in cells.items() if cell)


class OddRows:
    """The rows in the order of their oddness, with what the page says of them."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._far = subject, _farthest(subject)
        self._order, self.n_significant, self._n_flagged = np.array([self._far.row]), 0, 0
        # The size of each group of rows beyond a gap, whether they are outliers, and their shifts.
        self.sets: list[dict[str, Any]] = []
        if (found := subject.screening) is not None:
            self._own = found._document(_LISTED_ROWS)
            self.sets = data_of(self._own)["row_groups"]
            self._measures = Rows(found._measures).to_array()
            logs = self._measures[:, LOG_PVALUE]
            self._n_flagged = int((logs <= found._log_cutoff).sum())
            self.n_significant = found._discoveries[0]
            self._order = np.lexsort((-self._measures[:, DISTANCE], logs))

    @cached_property
    def _leading(self) -> list[tuple[int, Driver]]:
        """The most extreme row, and then the farthest single value if that says more."""
        subject, far, top = self._subject, self._far, int(self._order[0])
        first = max(_drivers(subject, top), key=lambda each: abs(each.size))
        (single,) = _drivers(subject, far.row, far.column)
        if far.steps <= _FAR or (far.row == top and first.column == far.column):
            return [(top, first)]
        if far.row == top:
            return [(top, single)]
        own = abs(_drivers(subject, top, first.column)[0].size)
        # Beside a row that is odd in combination, a value must be very far out to be news.
        is_news = abs(single.size) > max(1.5 * own, min(abs(first.size), 2 * _FAR))
        return [(top, first), (far.row, single)] if is_news else [(top, first)]

    def sentence(self) -> Sentence:
        """Say how many rows are outliers, and name the most extreme one with its value."""
        subject, count, (top, *other) = self._subject, self.n_significant, self._leading
        rows = subject.rows

        def named(place: int, driver: Driver) -> str:
            counting = ["counting from 0"] if rows.positional else []
            called = rows.called(place, [*counting, *_labels(subject, place)])
            return f"{called}, where {_value(subject, driver)}."

        noun = "" if rows.names is None and rows.word.endswith("row") else " row"
        noun += " as a whole" * len(other)
        said = [f"The most extreme{noun} is {named(*top)}"]
        if count == 1:
            said.insert(0, "One row is a significant outlier.")
        elif count:
            listed = f", above all {rows.listed(self._order[:3])}"
            listed = f": {rows.listed(self._order[:count], 5)}" if count <= 5 else listed
            said.insert(0, f"{count:,} rows are significant outliers{listed}.")
        said += [f"The farthest single value is in {named(*each)}" for each in other]
        rank = CLEAR if count else NOTABLE
        if not count and subject.screening is not None:
            rank, verdict = self._insignificant(subject.screening, abs(top[1].size))
            said.append(verdict)
        return Sentence(rank, " ".join([*said, *self._shared_level()]))

    def sets_apart(self, has_groups: bool) -> list[Sentence]:
        """Tell of rows that lie together beyond a gap, unless they are among the table's groups."""
        said = []
        for each in self.sets:
            if each["outliers"] or not has_groups:
                verdict = "are taken for" if each["outliers"] else "are too many to be"
                text = (
                    f"{each['size']:,} rows lie together, apart from the others above all in "
                    f"{in_words(map(quoted, each['shifts']))}. They {verdict} outliers."
                )
                said.append(Sentence(CLEAR, text))
        return said

    def _shared_level(self) -> list[str]:
        """Name a level that most of the odd rows have, if chance would hardly give it so many."""
        from scipy.special import bdtrc

        table, count = self._subject.source.table, self.n_significant or self._n_flagged
        if table is None or not count:
            return []
        cases = []
        for name, column in table.categories.items():
            own = column.iloc[self._order[:count]].value_counts()
            level, most = own.index[0], int(own.iloc[0])
            share = float((column == level).mean())
            if level and 2 * most > count and share < most / count / 2:
                chance = (
                    bdtrc(most - 1, count, share) * column.nunique() * table.categories.shape[1]
                )
                cases.append((chance, name, level, most, share))
        if not cases or min(cases)[0] > _LEVEL:
            return []
        _, name, level, most, share = min(cases)
        rows = f"{count:,} {'outliers' if self.n_significant else 'flagged rows'}"
        return [
            f"{'All' if most == count else f'{most:,} of the'} {rows} have {quoted(level)} for "
            f"{quoted(name)}, against {percent(share)} of all rows."
        ]

    def _insignificant(self, found: Screening, size: float) -> Sentence:
        """Say what to make of the most extreme row, where none is significant."""
        n, flagged, far = found.fit.n_obs, self._n_flagged, self._far.n_far
        if too_many_flags(flagged, n, found.level):
            said = (
                f"{flagged:,} rows are flagged, where chance would flag {found.level * n:,.0f}. "
                "So odd rows are common here, although none is significant by itself."
            )
            return Sentence(NOTABLE, said)
        if max(size, self._far.steps) <= _FAR:
            return Sentence(WEAK, f"Among {n:,} rows like these, that may well be chance.")
        common = f": {far:,} rows have a value over {_FAR} deviations out" if far > 2 else ""
        said = (
            "That is worth checking, although it is not significant by a test that allows for "
            f"this table's size and shape{common}."
        )
        return Sentence(CLEAR if self._far.steps > _GROSS else NOTABLE, said)

    def document(self, found: Screening) -> tuple[Document, Document]:
        """Return what is in view, and the notes on the method."""
        subject, own = self._subject, self._own
        leading = dict(self._leading)
        places = list(
            dict.fromkeys([*self._order[: min(self._n_flagged, _LISTED_ROWS)].tolist(), *leading])
        )
        rows: list[Cell] = []
        values: list[Cell] = []
        for place in places:
            drivers = _drivers(subject, place)
            if place in leading and leading[place].column not in {x.column for x in drivers}:
                drivers.append(leading[place])
            rows.append(subject.rows.parts(place))
            values.append(tuple(_value(subject, each, brief=True) for each in drivers))
        labels = [_labels(subject, place) for place in places]
        columns = [
            Column("row", rows, wraps=True),
            Column("categories", labels if any(labels) else (), words=True, wraps=True),
            Column("p-value", [self._verdict(found, place) for place in places], words=True),
            Column("odd values (robust standard deviations)", values, words=True, wraps=True),
        ]
        cautions, *notes = own.notes
        flagged = [fact for fact in own.facts if fact.name == "Flagged"]
        pictures = figures.screening_figures(found, subject.rows)
        shown = Document("", flagged, [Table(columns)], [cautions], pictures)
        facts = [fact for fact in own.facts if fact not in flagged]
        method = Document(facts=facts, notes=notes)
        # This table has no distances.
        return shown, method.reworded(lambda text: text.removeprefix("Distances are squared. "))

    def _verdict(self, found: Screening, place: int) -> Cell:
        log = self._measures[place, LOG_PVALUE]
        if math.isnan(log):
            return "none"
        verdict = "chance?" if log <= found._log_cutoff else "not flagged"
        if self.n_significant and log <= found._discoveries[1]:
            verdict = "significant"
        return "< 1e-99" if log < math.log(1e-99) else f"{math.exp(log):.2g}", verdict
