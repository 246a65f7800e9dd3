"""Multivariate moments, and tests of normality."""
