"""What the caller asked for, and the names of its types. docs/reference/ics.md explains those."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

# The first five stand for Any, since most containers are from optional packages, and a union of
# them would make callers narrow every result.

# An array, a memory map, a frame of pandas, polars, Arrow or Dask, or an xarray object.
TableLike: TypeAlias = Any
# One value for each row of a table: a list, an array, or a labelled series.
ColumnLike: TypeAlias = Any
# Categories and numbers for each row, or the names of the table's own columns that hold them.
CovariatesLike: TypeAlias = Any
# The place of each row, or the names of the table's own columns or coordinates that hold it.
CoordsLike: TypeAlias = Any
# Values for a table's rows, in the kind of container that the table came in.
InContainer: TypeAlias = Any

Dims = Hashable | Sequence[Hashable] | None
NanPolicy: TypeAlias = Literal["raise", "omit", "fill"]
Rank: TypeAlias = int | float | Literal["auto"]
Ordered: TypeAlias = bool | Literal["auto"]
Signs: TypeAlias = Literal["skewness", "median", "loadings"]
Algorithm: TypeAlias = Literal["auto", "jacobi", "fixed_point"]
NullMethod: TypeAlias = Literal["auto", "monte_carlo", "asymptotic"]
SelectionRule: TypeAlias = Literal["normal", "unimodal", "median", "variance", "discriminatory"]


@dataclass(frozen=True, eq=False)
class Request:
    """The caller's table, with all that they said about it. Nothing is checked yet."""

    X: Any
    dim: Dims = None
    nan_policy: str = "raise"
    rank: float | str = "auto"
    weights: Any = None
    y: Any = None
    location: Any = None
    covariates: Any = None
    # None for a method that cannot allow for a time series.
    ordered: Any = None
    coords: Any = None

    @property
    def extras(self) -> list[str]:
        """The names of the values beside the table that a scatter must be able to take."""
        names = "weights", "y", "location", "coords"
        return [name for name in names if getattr(self, name) is not None]

    def keywords(self) -> dict[str, Any]:
        """Return it as the arguments of a public function."""
        return {name: value for name, value in vars(self).items() if value is not None}
