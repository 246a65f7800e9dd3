"""Plots of fits, groups, outliers and asymptotic variances. They need the extra `plot`.

A plot of one panel takes `ax` and returns it; a plot of several takes `figure` and returns it.
Given neither, it opens a pyplot figure. Nothing is shown, and no setting of matplotlib is changed.
"""

from ics._errors import require_extra

require_extra("matplotlib", "plot")

from ics.plot._clusters import clusters  # noqa: E402
from ics.plot._contours import variance_contours  # noqa: E402
from ics.plot._curves import ladle, scree  # noqa: E402
from ics.plot._loadings import loadings  # noqa: E402
from ics.plot._outliers import outliers  # noqa: E402
from ics.plot._scores import scores  # noqa: E402
from ics.plot._signals import signals  # noqa: E402

__all__ = [
    "clusters",
    "ladle",
    "loadings",
    "outliers",
    "scores",
    "scree",
    "signals",
    "variance_contours",
]
