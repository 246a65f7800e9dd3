"""The values of flags, from their text."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from os.path import expanduser
from pathlib import Path

from ics._data.request import Ordered
from ics._errors import ScatterError
from ics._io.reader.model import NO_HEADER
from ics._io.reader.separator import SEPARATORS
from ics._scatters.registry import scatter
from ics._scatters.scatter import Scatter

_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_CONSTANTS = {"true": True, "false": False, "none": None}
ORDERED: dict[str, Ordered] = {"auto": "auto", "yes": True, "no": False}
_OUTER_COMMA = re.compile(r",(?![^\[]*\])")
_SCATTER = re.compile(r"([^:(\s]+)\s*(?::(.*)|\((.*)\))?")


def integer(lowest: int, **words: object) -> Callable[[str], object]:
    """Return a reader of whole numbers from `lowest` up, or of `words` that stand for values."""

    def read(text: str) -> object:
        if text in words:
            return words[text]
        if re.fullmatch("[0-9]{1,18}", text) and int(text) >= lowest:
            return int(text)
        raise _expected(" or ".join([f"a whole number from {lowest}", *words]), text)

    return read


header = integer(1, none=NO_HEADER)


def rank(text: str) -> object:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    with suppress(ArgumentTypeError):
        return integer(1, auto="auto")(text)
    raise _expected("a whole number from 1, a share such as 0.99, or auto", text)


def level(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise _expected("a number between 0 and 1, such as 0.01", text)


def point(text: str) -> float | list[float]:
    with suppress(ValueError):
        return [float(item) for item in text.split(",")] if "," in text else float(text)
    raise _expected("a number, or one for each column such as 0,0,1.5", text)


def lines(text: str) -> list[range]:
    found = []
    for item in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", item)
        if not (ends and 0 < int(ends[1]) <= int(ends[2] or ends[1])):
            raise _expected("line numbers from 1, such as 2 or 2,40-42", text)
        found.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return found


def counts(text: str) -> list[int]:
    found = [re.fullmatch(r"\s*(?:IC)?([0-9]{1,9})\s*", item, re.I) for item in text.split(",")]
    if not all(each and int(each[1]) for each in found):
        raise _expected("numbers from 1, such as 1,4 for IC1 and IC4", text)
    return [int(each[1]) for each in found if each]


def separator(text: str) -> str:
    mark = {**SEPARATORS, r"\t": "\t"}.get(text, text)
    if not re.fullmatch(r'(?![\w"+.-])[ -~\t]', mark):
        raise _expected(f"{', '.join(SEPARATORS)} or one punctuation mark", text)
    return mark


def decimal(text: str) -> str:
    if text not in _DECIMALS:
        raise _expected("point or comma", text)
    return _DECIMALS[text]


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def codes(text: str) -> list[str]:
    if not all(found := names(text)):
        raise _expected("numbers or words between commas, such as -999,n.d.", text)
    return found


def path(text: str) -> Path:
    if not text:
        raise _expected("a file's name", text)
    return Path(expanduser(text))


def scatter_value(text: str) -> Scatter:
    """Read `name`, `name:key=value,key=value`, or the form that reports print. Lists are [1,2]."""
    match = _SCATTER.fullmatch(text.strip())
    listed = match and (match[2] or match[3])
    pairs = [item.partition("=") for item in _OUTER_COMMA.split(listed)] if listed else []
    if not (match and all(equals for _, equals, _ in pairs)):
        raise _expected("a name, or one with parameters such as t:df=4", text)
    try:
        return scatter(match[1], **{key.strip(): _literal(v.strip()) for key, _, v in pairs})
    except ScatterError as error:
        raise ArgumentTypeError(str(error)) from None


def _literal(text: str) -> object:
    if text[:1] + text[-1:] == "[]":
        return [_literal(each.strip()) for each in text[1:-1].split(",")]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _CONSTANTS.get(text.lower(), text)


def _expected(what: str, text: str) -> ArgumentTypeError:
    return ArgumentTypeError(f"expected {what}, not {text!r}")
