"""Tests of normality, the number and choice of coordinates, and outliers."""
