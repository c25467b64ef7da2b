"""Splitting millions of lines into cells, and numbering the different ones, in compiled loops.

One pass over the bytes gives each wanted cell a 64-bit key: its own bytes if they fit, and else
their FNV-1a hash (Fowler, Noll and Vo). pandas numbers the keys. A second pass confirms that cells
with one key have the same bytes, and copies each different cell out once.

It takes only plain text: no quote inside a cell, and no comment after one. For the rest it gives
up, and `text.text_rows` is the reader. The arrays are:

- `slots`, by column of the file: where its cell goes among the wanted, or -1.
- `keys`, `starts` and `lengths`, by row and wanted cell. A cell that a row lacks is empty.
- `lines` and `widths`, by row: its line number, and its cells up to the last that is not empty.
- `numbers`, by row: the value in one more column, by C's `strtod`. NaN unless it is a plain number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import types
from numpy.typing import NDArray

from peerfield.data.grid.columns import Columns
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import inlined, kernel
from peerfield.support.prefetch import prefetch

_Bytes = NDArray[np.uint8]
_Places = NDArray[np.int32]

_NEWLINE, _TAB, _SPACE, _QUOTE, _HASH, _PERCENT, _SLASH = b'\n\t "#%/'
_NOT_PLAIN = -1
_KEY_BYTES = 8
_AHEAD = 8  # Cells.
_FNV_OFFSET = np.uint64(0xCBF29CE484222325)
_FNV_PRIME = np.uint64(0x100000001B3)
_BYTE_BITS = np.uint64(8)
_DIGIT_0, _DIGIT_9, _POINT, _PLUS, _MINUS, _SMALL_E, _CAPITAL_E = b"09.+-eE"

_strtod = types.ExternalFunction("strtod", types.float64(types.uintp, types.uintp))


class _Found(NamedTuple):
    keys: NDArray[np.uint64]
    starts: _Places
    lengths: _Places
    lines: _Places
    widths: _Places
    numbers: Floats
    number_end: NDArray[np.intp]
    """Where `strtod` writes the address at which it stopped."""


def scan(
    text: str, separator: str, first_line: int, wanted: Sequence[int], numeric: int | None = None
) -> Columns | None:
    """These columns from `first_line` on, without comment lines. None unless the text is plain."""
    if not separator.isascii():
        return None
    content = np.frombuffer(text.encode(), np.uint8)  # Python ends bytes with a zero, as C needs.
    most_rows = text.count("\n") + 1
    slots = np.full(max(wanted) + 1, -1, np.int64)
    slots[list(wanted)] = range(len(wanted))
    keys = np.zeros((most_rows, len(wanted)), np.uint64)
    starts = np.zeros(keys.shape, np.int32)
    lengths = np.zeros(keys.shape, np.int32)
    lines = np.zeros(most_rows, np.int32)
    widths = np.zeros(most_rows, np.int32)
    numbers = np.full(0 if numeric is None else most_rows, np.nan)
    found = _Found(keys, starts, lengths, lines, widths, numbers, np.zeros(1, np.intp))
    number_column = -1 if numeric is None else numeric
    rows = _split(content, ord(separator), first_line, slots, number_column, found)
    if rows == _NOT_PLAIN:
        return None

    codes, _ = pd.factorize(keys[:rows].ravel())
    del keys, found
    first_copies = np.zeros(codes.max(initial=-1) + 1, np.int64)
    copied = np.empty(len(content) + len(first_copies), np.uint8)
    size = _copy_distinct(content, codes, starts.ravel(), lengths.ravel(), first_copies, copied)
    if size == _NOT_PLAIN:
        return None
    spellings = copied[:size].tobytes().decode().split("\n")[:-1]
    values = None if numeric is None else numbers[:rows]
    return Columns(codes.reshape(rows, len(wanted)), spellings, lines[:rows], widths[:rows], values)


@inlined
def _is_blank(byte: int, separator: int) -> bool:
    """Whether it is white space that ends no cell by itself."""
    return byte == _SPACE or (byte == _TAB and separator != _TAB)


@inlined
def _after_blanks(content: _Bytes, at: int, end: int, separator: int) -> int:
    while at < end and _is_blank(content[at], separator):
        at += 1
    return at


@inlined
def _is_comment(content: _Bytes, at: int, end: int) -> bool:
    while at < end and (content[at] == _SPACE or content[at] == _TAB):
        at += 1
    if at == end:
        return False
    two_slashes = content[at] == _SLASH and at + 1 < end and content[at + 1] == _SLASH
    return bool(content[at] == _HASH or content[at] == _PERCENT or two_slashes)


@inlined
def _key(content: _Bytes, start: int, stop: int) -> np.uint64:
    if stop - start <= _KEY_BYTES:
        key = np.uint64(0)
        for at in range(start, stop):
            key = (key << _BYTE_BITS) | np.uint64(content[at])
        return key
    key = _FNV_OFFSET
    for at in range(start, stop):
        key = (key ^ np.uint64(content[at])) * _FNV_PRIME
    return key


@inlined
def _number(content: _Bytes, start: int, stop: int, number_end: NDArray[np.intp]) -> float:
    for at in range(start, stop):
        byte = content[at]
        is_mark = byte in (_POINT, _PLUS, _MINUS, _SMALL_E, _CAPITAL_E)
        if not (_DIGIT_0 <= byte <= _DIGIT_9 or is_mark):
            return np.nan
    address = np.uintp(content.ctypes.data) + np.uintp(start)
    value: float = _strtod(address, number_end.ctypes.data)
    # It stops short of the end of 1.2.3, and of 1.5 in a locale with a decimal comma.
    return value if number_end[0] - np.intp(address) == stop - start else np.nan


@inlined
def _next_cell(content: _Bytes, at: int, end: int, separator: int) -> tuple[int, int, int]:
    """Where the cell starts and stops, and where the next begins. It starts at -1 if not plain."""
    start = _after_blanks(content, at, end, separator)
    at = start
    if at < end and content[at] == _QUOTE:
        start += 1
        at += 1
        while at < end and content[at] != _QUOTE:
            at += 1
        if at == end or (at + 1 < end and content[at + 1] != separator):
            return _NOT_PLAIN, at, at
        return start, at, at + 2
    while at < end and content[at] != separator:
        follows_blank = at > 0 and _is_blank(content[at - 1], separator)
        stands_alone = at + 1 == end or content[at + 1] == _SPACE or separator == _SPACE
        if content[at] == _HASH and follows_blank and stands_alone:
            return _NOT_PLAIN, at, at
        at += 1
    stop = at
    while stop > start and _is_blank(content[stop - 1], separator):
        stop -= 1
    return start, stop, at + 1


@kernel
def _split(
    content: _Bytes,
    separator: int,
    first_line: int,
    slots: Integers,
    number_column: int,
    found: _Found,
) -> int:
    """Returns the number of rows."""
    keys, starts, lengths, lines, widths, numbers, number_end = found
    rows = 0
    line = 0
    end = -1
    while end < len(content):
        at = end + 1
        end = at
        while end < len(content) and content[end] != _NEWLINE:
            end += 1
        line += 1
        if line < first_line or _is_comment(content, at, end):
            continue
        column = 0
        while at < end:
            start, stop, at = _next_cell(content, at, end, separator)
            if start == _NOT_PLAIN:
                return _NOT_PLAIN
            if stop > start:
                widths[rows] = column + 1
                if column < len(slots) and slots[column] >= 0:
                    keys[rows, slots[column]] = _key(content, start, stop)
                    starts[rows, slots[column]] = start
                    lengths[rows, slots[column]] = stop - start
                if column == number_column:
                    numbers[rows] = _number(content, start, stop, number_end)
            column += 1
        if widths[rows]:
            lines[rows] = line
            rows += 1
    return rows


@kernel
def _copy_distinct(
    content: _Bytes,
    codes: Integers,
    starts: _Places,
    lengths: _Places,
    first_copies: Integers,
    copied: _Bytes,
) -> int:
    """Write each code's cell and a newline. Returns the bytes written, or -1 if two keys clash."""
    size = 0
    seen = 0
    any_hashed = False
    for cell in range(len(codes)):
        any_hashed = any_hashed or lengths[cell] > _KEY_BYTES
    for cell in range(len(codes)):
        start = starts[cell]
        length = lengths[cell]
        if codes[cell] == seen:  # Codes count up in the order in which they first appear.
            first_copies[seen] = size
            seen += 1
            for offset in range(length):
                copied[size + offset] = content[start + offset]
            copied[size + length] = _NEWLINE
            size += length + 1
        elif any_hashed:
            if cell + 2 * _AHEAD < len(codes):  # Each look-up would wait for memory twice.
                prefetch(first_copies, codes[cell + 2 * _AHEAD])
                prefetch(copied, first_copies[codes[cell + _AHEAD]])
            first = first_copies[codes[cell]]
            for offset in range(length):
                if copied[first + offset] != content[start + offset]:
                    return _NOT_PLAIN
            if copied[first + length] != _NEWLINE:
                return _NOT_PLAIN
    return size
