"""Frozen values that are stored by a lasting name and a version, and never by their module.

Every pickle names `restore` in this module, so that one name must stay. Records may move.
The Dask graph of a lazy result names its tasks, though: `_old_pickles.py` keeps those.
"""

from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from ics._errors import DataError

_KINDS: dict[str, type["Record"]] = {}


class Record:
    """A base for frozen dataclasses, whose arrays it makes read-only.

    ``class Ladle(Record, kind="ladle")`` is stored as that kind and its fields. A new field needs
    only a default. After any other change, raise `version` and extend `_migrated`. A kind that
    may hold code says ``in_files=False``: it is then pickled, but never read from a saved file.
    """

    _kind: ClassVar[str]
    _version: ClassVar[int]
    _in_files: ClassVar[bool]

    def __init_subclass__(cls, kind: str = "", version: int = 1, in_files: bool = True) -> None:
        cls._kind, cls._version, cls._in_files = kind, version, in_files
        if kind:
            _KINDS[kind] = cls

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, record_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Only the first release's pickles come this way.
        vars(self).update(state)
        self.__post_init__()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _stored(self) -> dict[str, Any]:
        """Return the values to store."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Self:
        """Build the value from what this version, or an earlier one, stored."""
        return cls(**stored)


def record_of(value: Record) -> tuple[str, int, dict[str, Any]]:
    """Return the arguments from which `restore` makes the value again."""
    return value._kind, value._version, value._stored()


def restore(kind: str, version: int, stored: dict[str, Any]) -> Any:
    """Return the value of a record."""
    if kind not in _KINDS or version > _KINDS[kind]._version:
        raise DataError(
            f"This was stored by a newer release (record {kind!r}, version {version}). "
            "Upgrade ics-toolkit to open it."
        )
    return _KINDS[kind]._migrated(version, stored)


def restore_from_file(kind: str, version: int, stored: dict[str, Any]) -> Any:
    """As `restore`, for a file that may come from anyone."""
    if kind in _KINDS and not _KINDS[kind]._in_files:
        raise ValueError(f"it holds a record of kind {kind!r}")
    return restore(kind, version, stored)
