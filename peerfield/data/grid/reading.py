"""Telling what kind of table a source is."""

import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from peerfield.data.grid.cells import Grid
from peerfield.data.grid.frame import frame_grid
from peerfield.data.grid.statistical import is_statistical, statistical_grid
from peerfield.data.grid.text import text_grid
from peerfield.data.grid.workbook import workbook_grid
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike, decode, read_bytes

TableLike: TypeAlias = PathLike | pd.DataFrame | Mapping[str, object] | Iterable[object]
"""A file, a data frame, or anything that pandas makes one from, such as a dictionary of columns."""

_XLSX_SIGNATURE = b"PK\x03\x04"  # That of any zip archive.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_grid(source: TableLike, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """`sheet` is for a workbook, and `encoding` for a text file."""
    if isinstance(source, Grid):
        return source
    if not isinstance(source, str | os.PathLike):
        _warn_unused("the data frame", sheet, encoding)
        return frame_grid(source)
    return content_grid(read_bytes(source, limits.TABLE_FILE_BYTES), str(source), sheet, encoding)


def is_binary_table(content: bytes) -> bool:
    """Whether a file is a workbook or the like, and so must not be decoded as text."""
    return content.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE)) or is_statistical(content)


def content_grid(
    content: bytes, source: PathLike, sheet: str | None = None, encoding: str | None = None
) -> Grid:
    """The grid in a file that has been read already."""
    if content.startswith(_XLSX_SIGNATURE):
        _warn_unused(source, None, encoding)
        return workbook_grid(content, str(source), sheet)
    if content.startswith(_XLS_SIGNATURE):
        raise PeerfieldError(f"{source}: is an old or locked Excel file. Save it as .xlsx or .csv.")
    if is_statistical(content):
        _warn_unused(source, sheet, encoding)
        return statistical_grid(content, str(source))
    _warn_unused(source, sheet, None)
    text = decode(content, source, encoding)
    return _with_empty_lines(text_grid(text, str(source)), text)


def _with_empty_lines(grid: Grid, text: str) -> Grid:
    empty = []
    blank = []
    for number, line in enumerate(text.removesuffix("\n").split("\n"), 1):
        if not line.strip():
            blank.append(number)
        elif not line.replace('""', "").strip(f" \r{grid.separator}"):
            empty.append(number)
    return grid._replace(empty_rows=tuple(empty), blank_lines=tuple(blank))


def _warn_unused(source: PathLike, sheet: str | None, encoding: str | None) -> None:
    if sheet is not None:
        warn(f"{source}: is no workbook, so --sheet is not used.")
    if encoding is not None:
        warn(f"{source}: is no text file, so --encoding is not used.")
