"""The units that a model was learnt in, and whether a new file has the same."""

import unicodedata
from dataclasses import replace
from typing import Any

from ics._data.labels import Names
from ics._errors import warn
from ics._fit.result import Result
from ics._io.reader.model import FileTable
from ics._io.reader.numbers import PARENTHESES


def with_units(model: Any, table: FileTable) -> Any:
    """Return a model that knows the units of the table that it was learnt from."""
    return replace(model, fit=Result(replace(model.fit._fit, units=_units(table))))


def warn_of_other_units(model: Any, table: FileTable) -> None:
    """Warn, and do not refuse: mm and millimetres are one unit, and a file may omit its own."""
    if (learnt := model.fit._fit.units) is None:
        return
    columns = Names(table.numbers.shape[1], tuple(table.numbers))
    changes: dict[tuple[str, str], list[int]] = {}
    for j, (old, new) in enumerate(zip(learnt, _units(table), strict=True)):
        # This makes one of ℃ and °C, of m² and m2, and of the two signs for micro.
        if unicodedata.normalize("NFKC", old) != unicodedata.normalize("NFKC", new):
            changes.setdefault((old, new), []).append(j)
    if changes:
        cases = "; ".join(
            f"{_quoted(new)} in {columns.listed(places)}, where the model has {_quoted(old)}"
            for (old, new), places in changes.items()
        )
        warn(
            f"The file's units are not the model's: it has {cases}. Nothing is converted, so the "
            "results are wrong unless these are the same units.",
            UserWarning,
        )


def _units(table: FileTable) -> tuple[str, ...]:
    remarks = (table.units.get(name, "") for name in table.numbers)
    return tuple(remark.removesuffix(PARENTHESES).removesuffix(", ") for remark in remarks)


def _quoted(unit: str) -> str:
    return repr(unit) if unit else "no unit"
