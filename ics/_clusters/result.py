"""The result of `cluster`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters.model import Findings, Rule, labels_of, log_densities, probabilities_of
from ics._covariates.adjustment import covariate_facts
from ics._data.containers import Field, Layout, to_dataset
from ics._data.labels import Labels, Names
from ics._data.request import CovariatesLike, Dims, InContainer, NanPolicy, TableLike
from ics._fit.fitted import Fit
from ics._fit.result import Result, result_without_rows
from ics._fit.saving import Attachment, save
from ics._linalg.dense import Array
from ics._missing.record import missing_clause, missing_facts, missing_notes
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary
from ics._rows.blocks import gathered, read_only
from ics._words import plural

_NAMED_COLUMNS, _SHOWN_COLUMNS = 3, 20
# A column sets a group apart if their means differ by this many standard deviations.
_LEAST_CONTRAST = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Record, kind="clusters", in_files=False):
    """The groups that `cluster` found. They count from 0, the largest first.

    Attributes
    ----------
    fit : Result
        Fisher's discriminants: the invariant coordinates of the covariance within the groups and
        the covariance, both without the far rows. The first ``n_clusters - 1`` separate the groups.

    See Also
    --------
    ics.cluster : Returns this.
    ics.plot.clusters : Draw the groups.
    """

    fit: Result
    _rule: Rule
    _findings: Findings
    # In memory or lazy, with NaN in the rows that were omitted.
    _probabilities: Any

    def __repr__(self) -> str:
        sizes = np.array2string(self.sizes, threshold=12, separator=", ", formatter={"int": str})
        found = f"{self.n_clusters} groups of {sizes[1:-1]}"
        found = found if self.n_clusters > 1 else f"one group of {sizes[1:-1]}"
        doubt = "" if self.supported else ", poorly supported"
        count = len(self.warnings)
        notes = f"; see {count} {plural('warning', count)} in summary()" if count else ""
        missing = missing_clause(self.fit.n_omitted, self.fit._fit.filling)
        return f"<ics.Clusters: {found} rows{doubt}{missing}{notes}>"

    @property
    def n_clusters(self) -> int:
        """The number of groups; 1 if the table shows none."""
        return len(self.sizes)

    @property
    def labels(self) -> InContainer:
        """Each row's likeliest group, in the table's container; -1 for an omitted row."""
        return self._layout.wrap(labels_of(self._values), "cluster")

    @property
    def probabilities(self) -> InContainer:
        """Each row's probability of each group, in the table's container; NaN if omitted."""
        return self._layout.wrap(self._values, "probabilities", self._groups, "cluster")

    @property
    def sizes(self) -> NDArray[np.intp]:
        """The number of rows in each group; with weights, their sum to the nearest whole."""
        return self._findings.sizes

    @property
    def centres(self) -> Array:
        """Groups by columns: the means in the columns' units, without the far rows."""
        return self._findings.centres

    @property
    def contrasts(self) -> Array:
        """Groups by columns: the group's mean less that of all other rows.

        The unit is the column's standard deviation, so the largest entries of a row show the
        columns that set its group apart.
        """
        return self._findings.contrasts

    @property
    def candidates(self) -> tuple[int, ...]:
        """The numbers of groups that were compared: 1 and up, or 1 and the number given."""
        return self._findings.candidates

    @property
    def criterion(self) -> Array:
        """For each of the `candidates`, the evidence against a single group. Higher is better.

        It approximates the logarithm of the Bayes factor, less log 20 for each further group.
        """
        return self._findings.criterion

    @property
    def distinct(self) -> tuple[bool, ...]:
        """For each of the `candidates`, whether every two groups have a gap, and none is tiny.

        The number chosen has the highest `criterion` among these.
        """
        return self._findings.distinct

    @property
    def supported(self) -> bool:
        """Whether the rows suffice, and several groups are distinct and beat a single one."""
        return self._findings.supported

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the groups, each with what to try. As a rule there are none."""
        return self._findings.warnings

    @property
    def converged(self) -> bool:
        """Whether the EM algorithm settled before its limit of steps."""
        return self._findings.converged

    @property
    def n_iter(self) -> int:
        """The EM steps that the best start took after the search; 0 if that was not stored."""
        return self._findings.n_iter

    @property
    def _layout(self) -> Layout:
        return self.fit._fit.layout

    @property
    def _groups(self) -> Labels:
        return Labels(self.n_clusters)

    @cached_property
    def _values(self) -> Any:
        return read_only(gathered(self._probabilities))

    def predict(
        self,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> InContainer:
        """Return the likeliest group of each new row, in the rows' container.

        Named columns are matched by name, and `nan_policy` is by default the clustering's own.
        Every complete row gets a group, however far it lies from them all. With "fill", so does
        every row that has any value, by the cells that it has. `covariates` are those of the new
        rows, as in `Result.transform`.
        """
        new = self.fit._fit.new_rows(X, dim, nan_policy, covariates)
        values = probabilities_of(new, self._rule, self.fit._fit)
        return new.layout.wrap(labels_of(gathered(values)), "cluster")

    def predict_proba(
        self,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> InContainer:
        """Return each new row's probability of each group. Rows are taken as by `predict`."""
        new = self.fit._fit.new_rows(X, dim, nan_policy, covariates)
        values = probabilities_of(new, self._rule, self.fit._fit)
        return new.layout.wrap(values, "probabilities", self._groups, "cluster")

    def summary(self) -> Summary:
        """Return the groups, their centres, the criterion and the warnings, for `print`."""
        return Summary(clusters_document(self._findings, self._rule, self.fit._fit))

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def to_xarray(self) -> Any:
        """Return the labels, probabilities, sizes, centres, contrasts and criterion as a Dataset.

        Its dimensions are "observation" and "variable", unless the table had its own, and
        "cluster" and "candidate".
        """
        self._layout.require_rows()
        fields: dict[str, Field] = {
            "labels": (("rows",), labels_of(self._values)),
            "probabilities": (("rows", "cluster"), self._values),
            "sizes": (("cluster",), self.sizes),
            "centres": (("cluster", "columns"), self.centres),
            "contrasts": (("cluster", "columns"), self.contrasts),
            "criterion": (("candidate",), self.criterion),
            "distinct": (("candidate",), np.array(self.distinct)),
        }
        dims = {"cluster": self._groups, "candidate": Names(len(self.candidates), self.candidates)}
        return to_dataset(self._layout, dims, fields, self._facts() | {"n_obs": self.fit.n_obs})

    def _facts(self) -> dict[str, Any]:
        # NetCDF has no booleans.
        said = "\n".join(self.warnings)
        facts = {"n_clusters": self.n_clusters, "supported": int(self.supported), "warnings": said}
        if self.n_iter:
            facts |= {"converged": int(self.converged), "n_iter": self.n_iter}
        return facts

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the groups to a NetCDF file, for `ics.load`, the command `ics score`, or xarray.

        The file is complete or absent. It holds the scores, from which the table can be rebuilt.
        """
        arrays: dict[str, Field] = {
            "labels": (("rows",), labels_of(self._values).astype(float)),
            "probabilities": (("rows", "cluster"), self._values),
        }
        model, dims = _Saved(self._rule, self._findings), {"cluster": self._groups}
        save(self.fit._fit, path, Attachment(model, arrays, dims, self._facts()))


def log_likelihoods(found: Clusters, X: Array, nan_policy: str = "raise") -> Array:
    """Return the log-density of each new row, in the columns' own units."""
    fit = found.fit._fit
    return log_densities(found._rule, fit, fit.new_rows(X, None, nan_policy))


def clusters_without_rows(found: Clusters, container: str) -> Clusters:
    """Return the groups with only what assigns new rows, as `Fit.without_rows` does."""
    fit = result_without_rows(found.fit, container)
    return replace(found, fit=fit, _probabilities=np.empty((0, found.n_clusters)))


@dataclass(frozen=True, eq=False)
class _Saved(Record, kind="saved_clusters"):
    """What a file holds of `Clusters`, beside the fit and the rows' probabilities."""

    rule: Rule
    findings: Findings

    def loaded(self, result: Result, arrays: Mapping[str, Any]) -> Clusters:
        return Clusters(result, self.rule, self.findings, np.array(arrays["probabilities"]))


def clusters_document(found: Findings, rule: Rule, fit: Fit) -> Document:
    """Return the facts, the groups, their centres, the criterion, and the warnings."""
    k, n, columns = len(found.sizes), int(found.sizes.sum()), fit.layout.columns
    names = [columns.called(j) for j in range(columns.size)]
    scatters = "a scatter for each group" if rule.separate else "one scatter"
    count = f"{k}, {'chosen' if found.chosen else 'given'}"
    if not found.supported:
        count += "; POORLY SUPPORTED"
    searched = f" ({found.n_searched:,} searched)" if found.n_searched < n else ""
    facts = [
        Fact("Groups", count, {"n_clusters": k, "supported": found.supported}),
        Fact("Rows", f"{n:,}{searched}"),
        *missing_facts(fit.n_omitted, fit.filling),
        *covariate_facts(fit.adjustment),
        Fact("Columns", str(columns.size), {"rank": fit.rank}),
        Fact("Model", f"t with {rule.degrees:g} degrees of freedom, {scatters}"),
        _steps(found),
    ]
    apart = [_set_apart(row, names) for row in found.contrasts] if k > 1 else []
    groups = [
        Column("", _group_names(k)),
        Column.of("rows", found.sizes, ",", "sizes"),
        Column.of("share", found.sizes / n, ".1%"),
        Column.of("certainty", found.certainties if k > 1 else (), ".2f"),
        Column("set apart by", apart, "contrasts", found.contrasts, words=True),
    ]
    notes = []
    if k > 1:
        notes.append(
            "Certainty is the mean probability with which a group's rows belong to it. Beside a "
            "column's name is how many standard deviations the group's mean lies from that of the "
            "other rows."
        )
    elif found.chosen and len(found.candidates) > 1:
        notes.append("No split into distinct groups explains the table better than one group.")
    if found.n_far:
        far = f"{found.n_far:,}, which have labels but do not move the centres"
        facts.append(Fact("Far rows", far))
    tables = [Table(groups), _centres(found, names, fit), _criterion(found)]
    warnings = Notes(found.warnings, "warnings", "Warning: ")
    said = [Notes([*notes, *missing_notes(fit.filling)]), warnings]
    return Document("Groups of rows", facts, tables, said, finding=_finding(found))


def _finding(found: Findings) -> str:
    *others, last = (f"{size:,}" for size in found.sizes)
    if not others:
        doubt = "" if found.supported else ", though the rows are too few to be sure"
        return f"No distinct groups were found{doubt}."
    doubt = "" if found.supported else ", but these are poorly supported"
    sizes = f"{', '.join(others)} and {last}"
    return f"The rows fall into {len(found.sizes)} groups, of {sizes}{doubt}."


def _steps(found: Findings) -> Fact:
    said = f"{found.n_iter}, {'converged' if found.converged else 'NOT CONVERGED'}"
    data = {"converged": found.converged, "n_iter": found.n_iter}
    return Fact("EM steps", said, data) if found.n_iter else Fact(data=data)


def _group_names(k: int) -> list[str]:
    return [f"group {label}" for label in range(k)]


def _set_apart(contrasts: Array, names: list[str]) -> str:
    order = np.argsort(-np.abs(contrasts), kind="stable")[:_NAMED_COLUMNS]
    named = [
        f"{names[j]} {contrasts[j]:+.1f}" for j in order if abs(contrasts[j]) >= _LEAST_CONTRAST
    ]
    return ", ".join(named) or "no single column"


def _centres(found: Findings, names: list[str], fit: Fit) -> Table:
    telling = np.argsort(-np.abs(found.contrasts).max(axis=0), kind="stable")
    shown, title = np.sort(telling[:_SHOWN_COLUMNS]), "Centres"
    if fit.adjustment is not None:
        title += " at the covariates' average"
    if len(shown) < len(names):
        title += f", in the {len(shown)} columns that differ most"
    cells = zip(*(_in_enough_digits(found.centres[:, j]) for j in shown), strict=True)
    groups = map(Column, _group_names(len(found.sizes)), cells)
    whole = Column(key="centres", values=found.centres)
    return Table([Column("", [names[j] for j in shown]), *groups, whole], title)


def _in_enough_digits(values: Array) -> list[str]:
    """Write a column's centres so that they differ, even far from the origin."""
    known, digits = values[~np.isnan(values)], 4
    if len(known) and (span := known.max() - known.min()) > 0:
        # A mean of zeros comes back from the coordinates with their rounding.
        values = np.where(np.abs(values) < 1e-12 * span, 0, values)
        digits = int(np.clip(np.log10(np.abs(known).max() / span) + 3, 4, 12))
    return ["-" if np.isnan(value) else f"{value:z.{digits}g}" for value in values]


def _criterion(found: Findings) -> Table:
    k, counts = len(found.sizes), found.candidates
    distinct = ["yes" if each else "no" for each in found.distinct]
    columns = [
        Column("", [f"{count} {plural('group', count)}" for count in counts], "candidates", counts),
        Column.of("evidence", found.criterion, "z.1f", "criterion"),
        Column("distinct", distinct, "distinct", found.distinct),
    ]
    if found.chosen:
        columns.append(Column("chosen", ["*" if count == k else "" for count in counts]))
    if len(counts) == 1:
        columns = [Column(key=column.key, values=column.values) for column in columns]
    return Table(columns, "Evidence against a single group; higher is better")
