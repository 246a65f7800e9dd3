"""The size of a Feather file once unpacked, which pyarrow tells only by unpacking it.

The file's footer and headers are FlatBuffers. The numbers of their fields are those of the Arrow
format's File.fbs and Message.fbs.
"""

from struct import unpack_from
from typing import Any

_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER, _DICTIONARY_DATA = 2, 1
_BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 3
_BLOCK_BYTES, _BUFFER_BYTES = 24, 16
# The footer's length, and the letters ARROW1.
_ENDING_BYTES = 10
_CONTINUATION = -1


def unpacked_size(data: Any) -> int:
    """Return the bytes that the buffers in a file's `data` declare."""

    def number(kind: str, at: int) -> int:
        return unpack_from(f"<{kind}", data, at)[0]

    def follow(at: int) -> int:
        return at + number("I", at)

    def field(table: int, index: int) -> int:
        """Return where the table or vector in a field starts, or 0 if it is absent."""
        slots, slot = table - number("i", table), 4 + 2 * index
        offset = number("H", slots + slot) if slot < number("H", slots) else 0
        return offset and follow(table + offset)

    def items(vector: int, size: int) -> range:
        return range(vector + 4, vector + 4 + size * (vector and number("I", vector)), size)

    end = len(data) - _ENDING_BYTES
    footer, total = follow(end - number("i", end)), 0
    for kind in _FOOTER_DICTIONARIES, _FOOTER_BATCHES:
        for block in items(field(footer, kind), _BLOCK_BYTES):
            start = number("q", block)
            body = start + number("i", block + 8)
            message = follow(start + (8 if number("i", start) == _CONTINUATION else 4))
            batch = field(message, _MESSAGE_HEADER)
            if kind == _FOOTER_DICTIONARIES:
                batch = field(batch, _DICTIONARY_DATA)
            compressed = field(batch, _BATCH_COMPRESSION)
            for buffer in items(field(batch, _BATCH_BUFFERS), _BUFFER_BYTES):
                size = number("Q", buffer + 8)
                # A compressed buffer begins with its full size, or with -1 if it was left plain.
                total += max(
                    size, number("q", body + number("q", buffer)) if compressed and size else 0
                )
    return total
