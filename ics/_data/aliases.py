"""Names for the types in public signatures. docs/reference/ics.md explains them to users."""

from typing import Any, Literal, TypeAlias

# The first three stand for Any, since most containers are from optional packages, and a union of
# them would make callers narrow every result.

# An array, a memory map, a frame of pandas, polars, Arrow or Dask, or an xarray object.
TableLike: TypeAlias = Any
# One value for each row of a table: a list, an array, or a labelled series.
ColumnLike: TypeAlias = Any
# Values for a table's rows, in the kind of container that the table came in.
InContainer: TypeAlias = Any

NanPolicy: TypeAlias = Literal["raise", "omit", "fill"]
Rank: TypeAlias = int | float | Literal["auto"]
Signs: TypeAlias = Literal["skewness", "median", "loadings"]
Algorithm: TypeAlias = Literal["auto", "jacobi", "fixed_point"]
NullMethod: TypeAlias = Literal["auto", "monte_carlo", "asymptotic"]
SelectionRule: TypeAlias = Literal["normal", "unimodal", "median", "variance", "discriminatory"]
