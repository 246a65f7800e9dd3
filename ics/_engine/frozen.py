"""Results whose arrays cannot be changed."""

from typing import Any

import numpy as np


class ReadOnlyArrays:
    """A base for frozen dataclasses whose arrays stay read-only, after pickling too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
