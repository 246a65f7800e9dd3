"""What a plot is asked to draw: a result of the right kind, and some of its coordinates."""

from collections.abc import Sequence

from ics._errors import DataError
from ics._fit.result import Result
from ics.plot._canvas import AnyFigure
from ics.plot._ink import Ink, make_legible

Coordinates = int | slice | Sequence[int] | None

_MOST_PANELS = 32


def require_result(value: object, kind: type, source: str) -> None:
    """Refuse a value that the function named `source` did not return."""
    if not isinstance(value, kind):
        advice = " Pass its .fit." if isinstance(getattr(value, "fit", None), kind) else ""
        raise DataError(
            f"This plot takes the result of {source}, not {type(value).__name__}.{advice}"
        )


def choose(result: Result, coordinates: Coordinates, per_end: int) -> Result:
    """Return the coordinates asked for, or else the first and the last `per_end`."""
    require_result(result, Result, "ics.fit")
    if coordinates is not None:
        return result.subset(coordinates)
    if result.rank <= 2 * per_end:
        return result
    return result.subset([*range(per_end), *range(-per_end, 0)])


def choose_panels(result: Result, coordinates: Coordinates, first: int) -> Result:
    """Return the coordinates asked for, or else the `first`, for a panel of each one's scores."""
    require_result(result, Result, "ics.fit")
    chosen = result.subset(slice(first) if coordinates is None else coordinates)
    chosen._fit.layout.require_rows()
    if chosen.rank > _MOST_PANELS:
        raise DataError(f"This plot holds at most {_MOST_PANELS} coordinates, not {chosen.rank}.")
    return chosen


def left_out(chosen: Result, result: Result) -> str:
    """Return the words for a plot that shows only some of a result's coordinates, or nothing."""
    return f"{chosen.rank} of the {result.rank} coordinates" if chosen.rank < result.rank else ""


def say_left_out(figure: AnyFigure, chosen: Result, result: Result) -> None:
    """Say so under a figure, if it leaves coordinates out."""
    if words := left_out(chosen, result):
        note = f"This shows {words}. Choose others with coordinates=."
        make_legible(figure.supxlabel(note, size="small"), Ink(figure))
