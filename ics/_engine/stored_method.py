"""A method that was pickled or saved, and is made again only when a bootstrap needs it."""

import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ics._engine.fastica import FastICAMethod
from ics._engine.method import Method
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, ScatterError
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
    options = method.settings()
    if options["function"] == "cluster":
        raise DataError(
            "These coordinates rest on groups that were found in the same rows, so a bootstrap "
            "would understate their errors."
        )
    kind = FastICAMethod if options.pop("function") == "fastica" else ScatterMethod
    with suppress(DataError, ScatterError):
        return kind.from_settings(**options)
    raise DataError(
        "The bootstrap needs the fit's own scatter or g, which did not survive pickling or "
        "saving. Fit again. A scatter survives if it is registered in both programs."
    )
