"""Scatter values and their registry. Importing a module here registers its scatters."""

from ics._scatters import cumulants, one_step

__all__ = ["cumulants", "one_step"]
