"""The pieces of a report, as text or JSON."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ics._data.labels import as_text

_WIDTH, _KEY_WIDTH = 80, 10
_MOST_NAMES = 200


def paragraph(text: str, key: str = "") -> str:
    """Wrap text, but never within a flag or a name."""
    return textwrap.fill(
        as_text(text),
        _WIDTH,
        initial_indent=key,
        subsequent_indent=" " * len(key),
        break_long_words=False,
        break_on_hyphens=False,
    )


def facts(items: Mapping[str, str]) -> str:
    """Return each fact after its name."""
    return "\n".join(paragraph(text, f"{key}:".ljust(_KEY_WIDTH)) for key, text in items.items())


def listing(names: Sequence[str]) -> str:
    """List names; of thousands, only the first."""
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {rest:,} more" * (rest > 0)


def grid(columns: Mapping[str, Sequence[str]], numbers: Sequence[str] = ()) -> str:
    """Align columns of text under their titles; those named in `numbers` to the right."""
    aligned = []
    for title, cells in columns.items():
        texts = [as_text(text) for text in (title, *cells)]
        width, pad = max(map(len, texts)), str.rjust if title in numbers else str.ljust
        aligned.append([pad(text, width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def to_json(content: Mapping[str, Any]) -> str:
    """Return strict JSON, in ASCII, with null for what is not finite."""
    return json.dumps(_plain(content), allow_nan=False, default=repr)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
