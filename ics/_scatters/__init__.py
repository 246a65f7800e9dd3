"""Scatter values and their registry. Importing a module here registers its scatters."""

from ics._scatters import (
    cumulants,
    high_breakdown,
    local,
    m_estimators,
    one_step,
    pairwise,
    supervised,
    time_series,
)

__all__ = [
    "cumulants",
    "high_breakdown",
    "local",
    "m_estimators",
    "one_step",
    "pairwise",
    "supervised",
    "time_series",
]
