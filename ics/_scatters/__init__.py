"""Scatter values and their registry. Importing a module here registers its scatters."""

from ics._scatters import cumulants as cumulants
from ics._scatters import local as local
from ics._scatters import m_estimators as m_estimators
from ics._scatters import mcd as mcd
from ics._scatters import one_step as one_step
from ics._scatters import pairwise as pairwise
from ics._scatters import s_estimators as s_estimators
from ics._scatters import spatial as spatial
from ics._scatters import supervised as supervised
from ics._scatters import time_series as time_series
