"""Passes over blocks of rows, and samples of them. This part alone knows threads and Dask."""
