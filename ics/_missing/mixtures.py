"""A mixture's density for the cells that a row has, with the missing ones integrated out."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ics._distributions import t_log_peak
from ics._linalg.dense import FARTHEST, Array, squared_norms
from ics._missing.conditional import Dense, MissingCells, Regression


class Mixture(Protocol):
    """A mixture of t distributions, for the coordinates ``matrix · (x − centre)``."""

    @property
    def centre(self) -> Array: ...
    @property
    def matrix(self) -> Array: ...
    @property
    def shares(self) -> Array: ...
    @property
    def centres(self) -> Array: ...
    @property
    def precisions(self) -> Array: ...
    @property
    def degrees(self) -> float: ...
    @property
    def separate(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Margins:
    """Each group's regressions, and the matrix that whitens its rows."""

    rule: Mixture
    regressions: list[Dense]
    whiteners: Array
    # Which columns are not constant.
    varies: Any

    @classmethod
    def of(cls, rule: Mixture, mixing: Array) -> "Margins":
        """Return those of rows that lie in the space which the columns of `mixing` span."""
        centres = rule.centre + (mixing @ np.linalg.solve(rule.matrix @ mixing, rule.centres.T)).T
        whiteners = np.linalg.cholesky(rule.precisions).mT @ rule.matrix
        groups: Any = [
            Regression.of(*each, mixing) for each in zip(centres, whiteners, strict=True)
        ]
        return cls(rule, groups, whiteners, mixing.any(axis=1))

    def log_terms(self, block: Array) -> Array:
        """Return the log of each group's share times its density, by row and group.

        The density is per unit of volume in the rule's coordinates, with the missing values
        integrated out.
        """
        rule, missing = self.rule, MissingCells.of(block)
        dimensions = np.minimum(~np.isnan(block) @ self.varies.astype(float), len(rule.matrix))
        logs, volumes = np.empty((len(block), len(rule.shares)), order="F"), None
        for k, (group, whitener) in enumerate(zip(self.regressions, self.whiteners, strict=True)):
            if volumes is None or rule.separate:
                volumes = group.log_volumes(missing)
            with np.errstate(over="ignore", invalid="ignore"):
                points = (group.completed(block, missing=missing) - group.centre) @ whitener.T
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
