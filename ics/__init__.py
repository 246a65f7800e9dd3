"""Invariant coordinate selection: the directions in which two scatter matrices disagree.

Start with `fit` to see those directions, `screen` to find odd rows, `cluster` to find groups, or
`ica` and `sobi` to separate sources. `report` puts the main findings on one page.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

from ics import _old_pickles as _old_pickles
from ics import asymptotics, dimension, metrics, moments, normality, testing
from ics._clusters.cluster import cluster
from ics._clusters.result import Clusters
from ics._dimension.selection import select
from ics._errors import ConvergenceWarning, DataError, RankWarning, ScatterError, ShrinkageWarning
from ics._fit.diagonalize import Diagonalization, diagonalize
from ics._fit.fit import amuse, fit, fobi, jade, kjade, sbss, sobi
from ics._fit.result import Result, load
from ics._ica.fastica import fastica
from ics._ica.likelihood import ica
from ics._outliers.outliers import Outliers, outliers
from ics._page import Report, report
from ics._reports.summary import Summary
from ics._scatters.blocks import Blocks
from ics._scatters.estimate import Estimate
from ics._scatters.m_estimators import m_scatter
from ics._scatters.one_step import weighted_scatter
from ics._scatters.pairwise import symmetrized
from ics._scatters.parameters import Range
from ics._scatters.registry import available_scatters, register_scatter, scatter
from ics._scatters.scatter import Scatter
from ics._screen.result import Screening
from ics._screen.screen import screen

__all__ = [
    "Blocks",
    "Clusters",
    "ConvergenceWarning",
    "DataError",
    "Diagonalization",
    "Estimate",
    "Outliers",
    "Range",
    "RankWarning",
    "Report",
    "Result",
    "Scatter",
    "ScatterError",
    "Screening",
    "ShrinkageWarning",
    "Summary",
    "amuse",
    "asymptotics",
    "available_scatters",
    "cluster",
    "diagonalize",
    "dimension",
    "fastica",
    "fit",
    "fobi",
    "ica",
    "jade",
    "kjade",
    "load",
    "m_scatter",
    "metrics",
    "moments",
    "normality",
    "outliers",
    "register_scatter",
    "report",
    "sbss",
    "scatter",
    "screen",
    "select",
    "sobi",
    "symmetrized",
    "testing",
    "weighted_scatter",
]


def __getattr__(name: str) -> _Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("ics-toolkit")
    # These are slow to import, and two need an extra.
    if name in ("mne", "plot", "sklearn"):
        return _import_module(f"ics.{name}")
    raise AttributeError(f"module 'ics' has no attribute {name!r}")
