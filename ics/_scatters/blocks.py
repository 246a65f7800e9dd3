"""What a scatter that works a block at a time may ask of its rows."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ics._linalg.dense import Array


class Blocks(Protocol):
    """The rows, as a scatter that was registered with ``blocks=True`` receives them.

    They may be in memory, in a memory map or in a Dask array. If the scatter is affine they are
    whitened: their mean, or the fixed location, is 0, and unless it is a family their covariance
    is I. Rows that were omitted, or have weight 0, are never seen.

    Kernels run in several threads or on Dask's workers. They must not write into their arguments,
    nor refer to this object, which would be sent along with each of them.

    See Also
    --------
    ics.register_scatter : Declares that a scatter takes blocks.
    """

    @property
    def n(self) -> int:
        """The number of rows."""

    @property
    def p(self) -> int:
        """The number of columns."""

    @property
    def length(self) -> int:
        """The number of rows, with those that were left out."""

    @property
    def total(self) -> float:
        """The sum of the weights, or n: the divisor of a mean."""

    @property
    def weights(self) -> Array | None:
        """The n weights, if the caller gave any."""

    @property
    def y(self) -> Any:
        """The n responses, as floats or texts, if the scatter needs them."""

    @property
    def coords(self) -> Array | None:
        """The n places, as an array of n x d, if the scatter needs them."""

    @property
    def location(self) -> Array | None:
        """The fixed location, if the caller gave one."""

    def reduce(
        self,
        kernel: Callable[..., Any],
        combine: Callable[[Any, Any], Any] = ...,
        *,
        positions: bool = False,
    ) -> Any:
        """Call ``kernel(block)`` on each block of rows, and combine the results in their order.

        By default they are added: they may be numbers, arrays, or tuples of these. The kernel also
        gets its rows' `weights`, `y` and `coords` as keywords where there are any, and if
        asked their `positions` in the table.
        """

    def weighted_sums(
        self,
        weight: Callable[[Array], Array],
        location_weight: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, float, Array]:
        """Return Σ w z zᵀ and Σ w, with w = weight(‖z‖²) times the row's own weight, and a mean.

        The mean is that of the rows under `location_weight`, or 0 without it.
        """

    def lagged_sums(self, lags: Sequence[int], starts: Sequence[int] = (0,)) -> tuple[Array, Array]:
        """Return Σ z_t z_{t+lag}ᵀ and the number of its terms, by period and by lag.

        Periods begin at the rows `starts`. No product crosses into another, or touches a gap.
        """

    def mapped(self, matrix: Array, location: Array | None = None) -> "Blocks":
        """Return the rows z, seen as ``matrix · (z − location)``. Nothing is computed yet."""

    def settled(self) -> "Blocks":
        """Return the same rows, for a scatter that passes over them many times.

        Rows in memory are then whitened once and kept, which saves time and digits in each pass.
        """

    def observations(self) -> "Blocks":
        """Return these rows; or within `ics.symmetrized`, those whose differences they are."""

    def to_array(self, gaps: bool = False) -> Array:
        """Return all rows as a new array; with `gaps`, NaN stands for those left out.

        A scatter that calls this declares ``gathers=True``.
        """
