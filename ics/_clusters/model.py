"""What a clustering keeps beside its rows: the rule that assigns them, and what it found."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters.mixture import Mixtures
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._records import Record


@dataclass(frozen=True, eq=False)
class Rule(Record, kind="cluster_rule"):
    """A mixture of t laws, for the coordinates ``matrix · (x − centre)`` of the columns in use.

    Attributes
    ----------
    steps : ndarray or None
        Each column's step, or 0 if it has no ties. The first models have none.
    residual_spreads : ndarray or None
        If `rank` cut directions off, the unit in each column in which those have variance 1.
    """

    centre: Array
    matrix: Array
    shares: Array
    centres: Array
    precisions: Array
    degrees: float
    separate: bool
    steps: Array | None = None
    residual_spreads: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        k, p = self.centres.shape
        shapes = self.matrix.shape, self.shares.shape, self.precisions.shape
        by_column = {x.shape for x in (self.steps, self.residual_spreads) if x is not None}
        if shapes != ((p, len(self.centre)), (k,), (k, p, p)) or by_column - {self.centre.shape}:
            raise ValueError("the parts of its mixture do not fit together")

    @classmethod
    def of(cls, centre: Array, matrix: Array, mixture: Mixtures) -> "Rule":
        """Return the rule of one fitted mixture."""
        groups = mixture.shares[0], mixture.centres[0], mixture.precisions[0]
        return cls(centre, matrix, *groups, float(mixture.degrees[0]), bool(mixture.separate[0]))

    def reordered(self, order: NDArray[np.intp]) -> "Rule":
        """Return the rule with its groups in this order."""
        names = "shares", "centres", "precisions"
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def mixture(self) -> Mixtures:
        """Return the mixture, as far as assigning rows depends on it."""
        return Mixtures(
            shares=self.shares[None],
            centres=self.centres[None],
            precisions=self.precisions[None],
            log_determinants=-np.linalg.slogdet(self.precisions)[1][None],
            degrees=np.array([self.degrees]),
            separate=np.array([self.separate]),
            volumes=np.ones((1, len(self.shares))),
            penalty=np.zeros(1),
        )

    def probabilities(self, rows: Rows) -> Any:
        """Return each row's probability of each group, as lazily as the rows are held."""
        mixture, standardized = self.mixture(), rows.about(self.centre, self.matrix)
        return standardized.map(partial(_probabilities, mixture), len(self.shares))


def _probabilities(mixture: Mixtures, block: Array) -> Array:
    return mixture.probabilities(block)[0].T


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings(Record, kind="cluster_findings"):
    """See `Clusters` for most fields.

    Attributes
    ----------
    certainties : ndarray
        The mean probability with which each group's rows belong to it.
    n_far, n_searched : int
        The rows that were too far out to count, and those among which groups were sought.
    chosen : bool
        The number of groups was not given.
    converged, n_iter
        Results that were stored without them have True and 0, as a fit without steps has.
    """

    sizes: NDArray[np.intp]
    centres: Array
    contrasts: Array
    certainties: Array
    n_far: int
    n_searched: int
    chosen: bool
    candidates: tuple[int, ...]
    criterion: Array
    distinct: tuple[bool, ...]
    supported: bool
    warnings: tuple[str, ...]
    converged: bool = True
    n_iter: int = 0


def labels_of(probabilities: Any) -> Any:
    """Return each row's likeliest group, or -1 if it was omitted. A Dask array's stay lazy."""
    if is_chunked(probabilities):
        # The graph of Dask's own argmax cannot be pickled.
        return probabilities.map_blocks(labels_of, drop_axis=1, meta=np.empty(0, np.intp))
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))
