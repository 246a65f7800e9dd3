"""Cutting text into blocks of whole rows, and seeing at NumPy's speed that each row is full."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._io.reader.model import Text
from ics._rows.machine import threaded_fold

# Large enough to hide the cost of a call to pandas, and small enough to share among threads.
# That cost grows with the columns, and so do the blocks.
_BLOCK_BYTES, _BLOCK_COLUMNS = 2**23, 128
# A piece and its masks stay in the processor's last cache.
_PIECE_BYTES = 2**21
_NEWLINE, _QUOTE, _SPACE = b'\n" '


class Block(NamedTuple):
    """Where some rows stand in the text, and in the table."""

    text: slice
    rows: slice
    # No row has empty cells beyond the table's width.
    exact: bool = True


def regular_blocks(text: Text, start: int, separator: str, width: int) -> list[Block] | None:
    """Return the blocks from `start` on if each line is plainly one full row, as in most files."""

    def count(span: slice) -> list[int]:
        pieces = _cut(text, span.start, span.stop, _PIECE_BYTES)
        rows = [_count_rows(text, piece, ord(separator), width) for piece in pieces]
        return [sum(rows) * all(rows)]

    spans = _cut(text, start, len(text), _BLOCK_BYTES * (1 + width // _BLOCK_COLUMNS))
    counts = threaded_fold(count, spans, list.__add__)
    if not all(counts):
        return None
    firsts = np.cumsum([0, *counts]).tolist()
    return list(map(Block, spans, map(slice, firsts, firsts[1:])))


def _cut(text: Text, start: int, stop: int, size: int) -> list[slice]:
    """Return spans of whole lines, each of about `size` bytes."""
    cuts = [start]
    while cuts[-1] < stop:
        cuts.append(text.find(b"\n", cuts[-1] + size, stop) + 1 or stop)
    return list(map(slice, cuts, cuts[1:]))


def _count_rows(text: Text, span: slice, separator: int, width: int) -> int:
    """Return the number of lines if each has `width` cells, not all empty; and else 0."""
    codes = np.frombuffer(text, np.uint8)[span]
    if codes[-1] != _NEWLINE:
        codes = np.append(codes, np.uint8(_NEWLINE))
    ends = np.flatnonzero(codes == _NEWLINE)
    if separator == _SPACE:
        # A run of spaces is one separator, so the cells' last letters are counted.
        blank = (codes == _SPACE) | (codes == _NEWLINE)
        marks, expected = ~blank & np.roll(blank, -1), width
    else:
        marks, expected = codes == separator, width - 1
    counts = np.diff(_counts_before(marks, ends), prepend=0)

    if text.find(b'"', span.start, span.stop) >= 0:
        quotes = np.flatnonzero(codes == _QUOTE)
        opening, closing = quotes[::2], quotes[1::2]
        lines = np.searchsorted(ends, opening)
        # Before the first byte stands, in effect, the newline at the end.
        beside = np.concatenate([codes[opening - 1], codes[closing + 1]])
        if not (
            np.array_equal(lines, np.searchsorted(ends, closing))
            and np.isin(beside, [separator, _NEWLINE, _QUOTE]).all()
        ):
            return 0
        before = _counts_before(marks, quotes)
        counts -= np.bincount(lines, before[1::2] - before[::2], len(ends)).astype(counts.dtype)
    if (counts != expected).any():
        return 0

    # Only a line that begins and ends with no letter or digit can be blank.
    edges = np.stack([codes[np.append(0, ends[:-1] + 1)], codes[ends - 1]])
    if ((edges <= _QUOTE) | (edges == separator)).all(axis=0).any():
        blank_line = rb'\n[ \t\f\v"%s]*+\n' % re.escape(bytes([separator]))
        if re.search(blank_line, b"\n" + codes.tobytes()):
            return 0
    return len(ends)


def _counts_before(marks: NDArray[np.bool_], places: NDArray[np.intp]) -> NDArray[np.int64]:
    """Return how many marks lie before each place. It counts 64 at a time, for speed."""
    bits = np.packbits(marks, bitorder="little")
    words = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view("<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    word, bit = np.divmod(places, 64)
    return totals[word] - np.bitwise_count(words[word] >> bit.astype(np.uint64))
