"""Invariant coordinate selection: the directions in which two scatter matrices disagree."""

from importlib import import_module as _import_module
from typing import Any as _Any

from ics import _first_pickles as _first_pickles
from ics import asymptotics, dimension, metrics, moments, normality, testing
from ics._engine.fastica import fastica
from ics._errors import ConvergenceWarning, DataError, RankWarning, ScatterError
from ics._inference.dimension.selection import select
from ics._inference.outliers.leading import outliers
from ics._results.fit import fit, fobi, jade, kjade
from ics._results.result import Result
from ics._results.saving import load
from ics._scatters.estimate import Estimate
from ics._scatters.m_estimators import m_scatter
from ics._scatters.one_step import weighted_scatter
from ics._scatters.pairwise import symmetrized
from ics._scatters.registry import available_scatters, register_scatter, scatter
from ics._scatters.value import Scatter

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "Estimate",
    "RankWarning",
    "Result",
    "Scatter",
    "ScatterError",
    "asymptotics",
    "available_scatters",
    "dimension",
    "fastica",
    "fit",
    "fobi",
    "jade",
    "kjade",
    "load",
    "m_scatter",
    "metrics",
    "moments",
    "normality",
    "outliers",
    "register_scatter",
    "scatter",
    "select",
    "symmetrized",
    "testing",
    "weighted_scatter",
]


def __getattr__(name: str) -> _Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("ics-toolkit")
    # These need an extra, and are slow to import.
    if name in ("plot", "sklearn"):
        return _import_module(f"ics.{name}")
    raise AttributeError(f"module 'ics' has no attribute {name!r}")
