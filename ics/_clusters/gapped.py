"""The groups of rows that lack some cells, by each group's law for the cells that they have."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._clusters.model import Rule
from ics._data.missing import NewRows
from ics._numerics.conditional import Dense, Gaps, Regression
from ics._numerics.linalg import FARTHEST, Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.t_law import t_log_peak
from ics._results.fitted import Fit, in_used_columns


def probabilities_of(new: NewRows, rule: Rule, fit: Fit) -> Any:
    """Return each row's probability of each group, as lazily as the rows are held."""
    if not new.gapped or (margins := Margins.of(rule, fit)) is None:
        return rule.probabilities(new.completed(lambda: fit.regression))
    with new.rows.between_passes():
        return Rows(new.rows.source).map(margins.probabilities, len(rule.shares))


@dataclass(frozen=True, eq=False)
class Margins:
    """Each group's regressions, and the matrix that whitens its rows."""

    rule: Rule
    regressions: list[Dense]
    whiteners: Array
    # Which columns are not constant.
    varies: Any

    @classmethod
    def of(cls, rule: Rule, fit: Fit) -> "Margins | None":
        """Return None if directions were cut off. The other columns then tell the missing ones."""
        mixing = in_used_columns(fit)[2]
        cut = fit.coordinates.noise is not None or rule.residual_spreads is not None
        if cut or len(rule.matrix) != fit.rank:
            return None
        centres = rule.centre + (mixing @ np.linalg.solve(rule.matrix @ mixing, rule.centres.T)).T
        whiteners = np.linalg.cholesky(rule.precisions).mT @ rule.matrix
        laws: Any = [Regression.of(*each, mixing) for each in zip(centres, whiteners, strict=True)]
        return cls(rule, laws, whiteners, mixing.any(axis=1))

    def log_terms(self, block: Array) -> Array:
        """Return the log of each group's share times its density, by row and group.

        The density is per unit of volume in the rule's coordinates, with the gaps integrated out.
        """
        rule, gaps = self.rule, Gaps.of(block)
        dimensions = np.minimum(~np.isnan(block) @ self.varies.astype(float), len(rule.matrix))
        logs, volumes = np.empty((len(block), len(rule.shares)), order="F"), None
        for k, (law, whitener) in enumerate(zip(self.regressions, self.whiteners, strict=True)):
            if volumes is None or rule.separate:
                volumes = law.log_volumes(gaps)
            with np.errstate(over="ignore", invalid="ignore"):
                points = (law.completed(block, gaps=gaps) - law.centre) @ whitener.T
            distances = np.fmin(squared_norms(np.clip(points, -FARTHEST, FARTHEST)), FARTHEST**2)
            logs[:, k] = volumes - (rule.degrees + dimensions) / 2 * np.log1p(
                distances / rule.degrees
            )
        logs += np.log(rule.shares) + np.linalg.slogdet(rule.precisions)[1] / 2
        peaks = t_log_peak(rule.degrees, np.arange(len(rule.matrix) + 1))[dimensions.astype(int)]
        return logs + np.where(np.isnan(block).all(axis=1), np.nan, peaks)[:, None]

    def probabilities(self, block: Array) -> Array:
        """Return each row's probability of each group; NaN if it has no value."""
        from scipy.special import softmax

        return np.asarray(softmax(self.log_terms(block), axis=1))
