"""The reader's limits. Each is checked before anything of that size is allocated."""

from mmap import mmap

from ics._errors import DataError

MOST_BYTES = 4 * 2**30
MOST_COLUMNS = 100_000
MOST_LINE_BYTES = 16 * 2**20
MOST_CELLS = 100_000_000
# Contents up to this size are harmless, however small the file that holds them.
HARMLESS_BYTES = 256 * 2**20
# Tables of text shrink 2 to 20 times when compressed.
MOST_UNPACKING = 100
# More than deflate can reach, so such arrays were declared and never written, or are constant.
_MOST_DECLARING = 1100
# A sheet is held as a full rectangle, of 32 bytes a cell.
_HARMLESS_CELLS, _MOST_EMPTINESS = 2**24, 10


def check_bytes(size: int) -> None:
    """Refuse contents that are too large to hold."""
    if size > MOST_BYTES:
        raise DataError(
            f"The file holds more than {MOST_BYTES / 2**30:g} GiB, the limit for its format. "
            "Save the numbers as npy, which has none."
        )


def check_unpacked(size: int, stored: int) -> None:
    """Refuse what a compressed file of `stored` bytes unpacks to, if that is out of proportion."""
    check_bytes(size)
    if size > max(HARMLESS_BYTES, MOST_UNPACKING * stored):
        raise DataError(
            f"The file is too large once unpacked. The limit is {MOST_BYTES / 2**30:g} GiB, and "
            f"beyond {HARMLESS_BYTES / 2**20:g} MiB, {MOST_UNPACKING} times the file's own size. "
            "If you trust it, save its table as plain CSV."
        )


def check_declared(size: int, stored: int) -> None:
    """Refuse arrays that are too large, or far larger than their file of `stored` bytes."""
    check_bytes(size)
    if size > max(HARMLESS_BYTES, _MOST_DECLARING * stored):
        raise DataError(
            f"The file has {stored:,} bytes, yet declares {size / 2**20:,.0f} MiB of values. "
            f"Beyond {HARMLESS_BYTES / 2**20:g} MiB, the limit is {_MOST_DECLARING:,} times its "
            "size. Save only the part that holds data."
        )


def check_width(count: int) -> None:
    """Refuse too many columns."""
    if count > MOST_COLUMNS:
        raise DataError(
            f"The table has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Is it transposed? Rows must be observations."
        )


def check_lines(text: bytearray | mmap, start: int = 0) -> int:
    """Refuse too long a line from `start` on, and return where to go on once the text has grown.

    It leaps to the last line end within reach, and so looks at little of the text.
    """
    while (stop := start + MOST_LINE_BYTES + 1) <= len(text):
        end = text.rfind(b"\n", start, stop)
        if end < 0 and (end := text.rfind(b"\r", start, stop)) < 0:
            raise DataError(
                f"The file has a line longer than the limit of {MOST_LINE_BYTES / 2**20:g} MiB, "
                f"from byte {start:,} on. A table has one line for each row."
            )
        start = end + 1
    return start


def check_sheet(title: str, rows: int, columns: int, filled: int) -> None:
    """Refuse a sheet whose values lie too far apart."""
    if rows * columns > min(MOST_CELLS, max(_HARMLESS_CELLS, _MOST_EMPTINESS * filled)):
        raise DataError(
            f"Sheet {title!r} spans {rows:,} rows and {columns:,} columns. The limit is "
            f"{MOST_CELLS:,} cells, or {_HARMLESS_CELLS:,} if nearly all are empty. "
            "Copy the table to a new sheet, or save it as CSV."
        )
