"""Versioned records to NetCDF and back."""
