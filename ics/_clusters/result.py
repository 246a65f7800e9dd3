"""The result of `cluster`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters.gapped import probabilities_of
from ics._clusters.likelihood import log_densities
from ics._clusters.model import Findings, Rule, labels_of
from ics._clusters.summary import clusters_document
from ics._data.aliases import InContainer, NanPolicy, TableLike
from ics._data.containers import Dims, Layout
from ics._data.datasets import Field, to_dataset
from ics._data.labels import Labels, Names
from ics._numerics.linalg import Array
from ics._numerics.streams import gathered, read_only
from ics._records import Record
from ics._reports.missing import missing_clause
from ics._reports.summary import Summary
from ics._results.result import Result, result_without_rows
from ics._results.saving import Attachment, save
from ics._words import plural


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
        self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None
    ) -> InContainer:
        """Return the likeliest group of each new row, in the rows' container.

        Named columns are matched by name, and `nan_policy` is by default the clustering's own.
        Every complete row gets a group, however far it lies from them all. With "fill", so does
        every row that has any value, by the cells that it has.
        """
        new = self.fit._fit.new_rows(X, dim, nan_policy)
        values = probabilities_of(new, self._rule, self.fit._fit)
        return new.layout.wrap(labels_of(gathered(values)), "cluster")

    def predict_proba(
        self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None
    ) -> InContainer:
        """Return each new row's probability of each group. Rows are taken as by `predict`."""
        new = self.fit._fit.new_rows(X, dim, nan_policy)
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
