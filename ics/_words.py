"""Labels and plurals, as messages and reports write them."""

import re
from datetime import datetime, time
from typing import Any

# Controls, line breaks, the codes that reorder the text after them, and what is no character.
_OBEYED = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plural(noun: str, count: float) -> str:
    """Return the noun as it stands after this count."""
    return noun if count == 1 else f"{noun}s"


def full_text(label: Any) -> str:
    """Write a label with every character that it has, as data and files need it."""
    if isinstance(label, tuple):
        return ", ".join(map(full_text, label))
    is_midnight = isinstance(label, datetime) and label == label and label.time() == time()
    # pandas' times are finer than Python's.
    if is_midnight and not getattr(label, "nanosecond", 0):
        label = label.date()
    return str(label)


def one_line(label: Any) -> str:
    """Write a label on one line, with escapes for what a terminal would obey.

    Spaces of any width, joiners and direction marks are part of a name's spelling, and stay.
    """
    return _OBEYED.sub(lambda found: ascii(found[0])[1:-1], full_text(label))
