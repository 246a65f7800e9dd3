"""Plots of fits, groups, outliers, normality and asymptotic variances.

A plot of one panel takes `ax` and returns it; a plot of several takes `figure` and returns it.
Given neither, it opens a pyplot figure. Nothing is shown, and no setting of matplotlib is changed.
"""

from ics.plot._clusters import clusters
from ics.plot._contours import variance_contours
from ics.plot._curves import ladle, scree
from ics.plot._loadings import loadings
from ics.plot._maps import maps
from ics.plot._normality import normality
from ics.plot._outliers import outliers
from ics.plot._scores import scores
from ics.plot._signals import signals

__all__ = [
    "clusters",
    "ladle",
    "loadings",
    "maps",
    "normality",
    "outliers",
    "scores",
    "scree",
    "signals",
    "variance_contours",
]
