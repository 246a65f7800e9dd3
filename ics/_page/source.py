"""The caller's table as the page takes it: its measurements, and all that tells of its rows."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ics._covariates.reading import separated
from ics._data.labels import Labels, Names
from ics._data.request import Request
from ics._errors import collecting
from ics._io.reader import read_frame
from ics._io.reader.facts import column_facts
from ics._io.reader.model import FileTable
from ics._io.reader.roles import has_levels
from ics._page.calls import CommandCalls, PythonCalls
from ics._page.wording import RowNames
from ics._reports.document import Fact
from ics._rows.dask_frames import is_partitioned
from ics._words import full_text

# A Dask frame's columns are sorted by so many rows.
_HEAD = 10_000


@dataclass(frozen=True, eq=False)
class Source:
    """The measurements, and if they came from a file or a frame, its sorted columns."""

    request: Request
    calls: PythonCalls | CommandCalls
    table: FileTable | None = None
    # How it was read, and what the reader warned of.
    reading: Sequence[Fact] = ()
    warnings: Sequence[str] = ()
    # It puts the library's notes in the user's terms.
    reword: Callable[[str], str] = str

    def row_names(self, own: Labels) -> RowNames:
        """Name the rows by the container's `own` labels, or else by the column that names them."""
        import pandas as pd

        if (table := self.table) is None:
            return RowNames.of(own)
        if table.row_names is not None and not own.labelled:
            own = Names(own.size, pd.Index(table.labels[table.row_names]))
        return RowNames.of(own, table.origin.lines, table.origin.line_word)


def with_dates(covariates: Mapping[Any, Any], table: FileTable) -> dict[Any, Any]:
    """Return covariates with each date as a time, if most rows would be alone in its levels."""
    times = {name: x.to_numpy() for name, x in table.dates.items() if not has_levels(x)}
    return {key: times.get(full_text(key), values) for key, values in covariates.items()}


def _in_pandas(X: Any) -> Any:
    """Return a frame of any library as one of pandas, and None for all else."""
    library = type(X).__module__.partition(".")[0]
    if not hasattr(type(X), "columns") and library != "pandas":
        return None
    import pandas as pd

    if library == "polars" and hasattr(X, "height"):
        return pd.DataFrame({column.name: column.to_numpy() for column in X})
    if library == "pyarrow":
        return X.to_pandas()
    if is_partitioned(X):
        # It warns if there are fewer rows.
        with collecting(UserWarning):
            return X.head(_HEAD, npartitions=-1)
    return X if isinstance(X, pd.DataFrame) else None


def source_of(request: Request) -> Source:
    """Sort a frame's columns as the command sorts a file's. Any other table is all measurements."""
    X, known, policy = request.X, request.covariates, request.nan_policy
    calls = PythonCalls(nan_policy=policy, covariates=() if known is None else None)
    frame = _in_pandas(X) if request.dim is None else None
    if frame is None or frame.empty:
        return Source(request, calls)
    with collecting(UserWarning) as caught:
        table = read_frame(frame, policy)
    keys = {full_text(key): key for key in frame.columns}
    rest, given = (X, None) if known is None else separated(X, known)
    if given is not None and rest is not X:
        calls = replace(calls, covariates=(named := [keys[name] for name in given.names or ()]))
        known = with_dates(dict(zip(named, given.columns, strict=True)), table)
        table = replace(table, numbers=table.numbers.drop(columns=named, errors="ignore"))
    numbers, used = table.numbers, list(table.numbers.columns)
    calls = replace(calls, measurements=_selecting(used, frame.columns))
    if is_partitioned(X):
        return Source(replace(request, X=X if used == list(frame.columns) else X[used]), calls)
    # Results come back in the caller's container, unless its cells had to be converted.
    if frame is not X and all(frame[key].dtype.kind in "biuf" for key in used):
        numbers = X if used == list(frame.columns) else X.select(list(map(str, used)))
    kinds = {full_text(key): dtype.kind for key, dtype in frame.dtypes.items()}
    coded = [
        name
        for name in table.descriptive
        if kinds.get(name, "i") in "iufM" and has_levels(table.labels[name])
    ]
    timed = [name for name, kind in kinds.items() if kind == "M" and frame is X]
    calls = replace(calls, keys=keys, coded=coded, timed=timed)
    request = replace(request, X=numbers, covariates=known)
    return Source(request, calls, table, column_facts(table), list(map(str, caught)))


def _selecting(used: list[Hashable], keys: Sequence[Hashable]) -> str:
    """Return the shorter way to write these columns of `X`."""
    kept = set(used)
    others = [key for key in keys if key not in kept]
    return min(f"X[{used}]", f"X.drop(columns={others})", key=len) if others else "X"
