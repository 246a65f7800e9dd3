"""Invariant coordinate selection: the directions in which two scatter matrices disagree."""

from ics import metrics
from ics._engine.fit import fit, fobi, jade, kjade
from ics._engine.result import Result
from ics._errors import ConvergenceWarning, DataError, RankWarning, ScatterError
from ics._scatters.estimate import Estimate
from ics._scatters.one_step import weighted_scatter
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
    "available_scatters",
    "fit",
    "fobi",
    "jade",
    "kjade",
    "metrics",
    "register_scatter",
    "scatter",
    "weighted_scatter",
]
