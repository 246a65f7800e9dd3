"""A method that was pickled or saved, and is made again only when a bootstrap needs it."""

import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ics._engine.method import Method, method_from
from ics._records import Record, record_of, restore


@dataclass(frozen=True, eq=False)
class StoredMethod(Record, kind="stored_method", in_files=False):
    """A method's settings, and in a pickle also the pickled call that makes it.

    A user's function that cannot be pickled, or found again by the program that loads the result,
    must cost only the bootstrap and not the result. So that call is pickled apart.
    """

    plain: Mapping[str, Any]
    call: bytes | None = None

    @classmethod
    def of(cls, method: "Method | StoredMethod") -> "StoredMethod":
        """Prepare a method for pickling."""
        if isinstance(method, StoredMethod):
            return method
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            return cls(method.settings(), pickle.dumps(partial(restore, *record_of(method))))
        return cls(method.settings())

    def settings(self) -> dict[str, Any]:
        """Return the method as plain values."""
        return dict(self.plain)


def revived(method: Method | StoredMethod) -> Method:
    """Return the method itself, or say why it is lost."""
    if isinstance(method, Method):
        return method
    if method.call is not None:
        with suppress(ImportError, AttributeError):
            return pickle.loads(method.call)()
    return method_from(method.settings())
