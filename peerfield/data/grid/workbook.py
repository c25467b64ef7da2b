"""A sheet of an Excel workbook as a grid."""

import bisect
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from peerfield.data.grid.cells import (
    ExactNumber,
    Grid,
    Row,
    StoredPercent,
    check_size,
    label_key,
    make_row,
)
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown, warn

# In a number format: text that is shown as it stands, and padding.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PADDING = re.compile(r"[_*].")
_RECALCULATE = "Open the workbook in a spreadsheet program and save it, or paste the values."


@dataclass
class _Markup:
    """What openpyxl's streaming reader does not tell about a sheet."""

    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first column, first line and last line of each range of merged cells."""
    formulas: dict[str, str | None] = field(default_factory=dict)
    """The stored value of each formula that gives no text, by its cell."""
    hidden_rows: int = 0


def workbook_grid(content: bytes, source: str, sheet: str | None) -> Grid:
    import openpyxl

    try:
        _check_unpacked_size(content, source)
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            name, rows = _chosen_sheet(book, source, sheet)
            markup = _read_markup(book[name])
    except PeerfieldError:
        raise
    except Exception:  # A damaged workbook can fail in any of openpyxl's parsers.
        raise PeerfieldError(
            f"{source}: is no readable .xlsx workbook. Unzip it, or save it as .csv."
        ) from None
    _check_formulas(markup.formulas, source)
    notes = []
    if sheet is None and (others := [other for other in book.sheetnames if other != name]):
        notes.append(f"read the sheet '{shorten(name)}', and not {listing(others)}.")
    if markup.hidden_rows:
        notes.append(f"{markup.hidden_rows} hidden row(s) are read like the others.")
    copies = _fill_merged(rows, markup.merged, source)
    lines = {row.line for row in rows}
    empty = tuple(line for line in range(1, max(lines, default=0)) if line not in lines)
    return Grid(source, rows, notes=tuple(notes), copies=copies, empty_rows=empty, open_ended=True)


def _chosen_sheet(book: Any, source: str, wanted: str | None) -> tuple[str, list[Row]]:
    """The one that is named, or else the only visible one with a table."""
    sheets = book.worksheets
    if wanted is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    else:
        exact = [sheet for sheet in sheets if sheet.title == wanted]
        sheets = exact or [s for s in sheets if label_key(s.title) == label_key(str(wanted))]
        if not sheets:
            raise PeerfieldError(f"{source}: {unknown('sheet', wanted, book.sheetnames)}")
    read = _read_sheets(sheets, source)
    candidates = [name for name, rows in read.items() if _holds_numbers(rows)] or list(read)
    if len(candidates) > 1:
        raise PeerfieldError(
            f"{source}: several sheets hold tables ({listing(candidates)}). Pick one with --sheet."
        )
    return (candidates[0], read[candidates[0]]) if candidates else (sheets[0].title, [])


def _holds_numbers(rows: list[Row]) -> bool:
    """Whether several rows have a number after their first cell, unlike a sheet of notes."""
    with_number = [row for row in rows if any(cell[:1].isdigit() for cell in row.cells[1:])]
    return len(with_number) > 1


def _read_sheets(sheets: list[Any], source: str) -> dict[str, list[Row]]:
    """The rows of each sheet that is not empty."""
    read: dict[str, list[Row]] = {}
    cell_count = 0
    for sheet in sheets:
        sheet.reset_dimensions()
        for line, cells in enumerate(sheet.iter_rows(), 1):
            cell_count += len(cells) + 1
            check_size(cell_count, source)
            row = make_row(line, (cell.value for cell in cells))
            for column, text in enumerate(row.cells):
                if isinstance(text, ExactNumber):
                    row.cells[column] = _as_formatted(text, cells[column].number_format or "")
            if row.cells:
                read.setdefault(sheet.title, []).append(row)
    return read


def _as_formatted(number: ExactNumber, number_format: str) -> ExactNumber:
    """A sign in the format shows 0.03 as 3%. One in quotes shows 3 so."""
    if "%" not in number_format:
        return number
    if "%" in _PADDING.sub("", _LITERAL.sub("", number_format)):
        return StoredPercent(number)
    if any("%" in literal for literal in _LITERAL.findall(number_format)):
        return ExactNumber(f"{number}%")
    return number


def _read_markup(sheet: Any) -> _Markup:
    # openpyxl's full reader knows all this, but makes an object for every cell of a merged range.
    from openpyxl.utils import range_boundaries

    markup = _Markup()
    with sheet._get_source() as stream:
        for _, element in ElementTree.iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "c" and len(element) and element[0].tag.endswith("}f"):
                if element.get("t") not in ("str", "inlineStr"):
                    markup.formulas[element.get("r", "?")] = element.findtext("{*}v")
            elif tag == "mergeCell":
                column, first, _, last = range_boundaries(element.attrib["ref"])
                markup.merged.append((column - 1, int(first), int(last)))
            elif tag == "row":
                markup.hidden_rows += element.get("hidden") in ("1", "true")
                element.clear()
    return markup


def _check_formulas(formulas: dict[str, str | None], source: str) -> None:
    """Programs that write formulas without working them out store nothing, or else 0."""
    if empty := [cell for cell, value in formulas.items() if not value]:
        raise PeerfieldError(
            f"{source}, cell {listing(empty)}: holds a formula with no stored value. {_RECALCULATE}"
        )
    if set(formulas.values()) == {"0"}:
        warn(f"{source}: every formula has the value 0, so may never have been run. {_RECALCULATE}")


def _fill_merged(
    rows: list[Row], merged: list[tuple[int, int, int]], source: str
) -> frozenset[tuple[int, int]]:
    """Repeats a merged cell in each of its rows. Not along a row, since titles are merged so."""
    lines = [row.line for row in rows]
    copies = set()
    cell_count = 0
    for column, first, last in merged:
        spanned = rows[bisect.bisect_left(lines, first) : bisect.bisect_right(lines, last)]
        cell_count += len(spanned) * (column + 1)
        check_size(cell_count, source)
        if not spanned or spanned[0].line != first or not spanned[0].cell(column):
            continue
        for row in spanned[1:]:
            row.cells.extend([""] * (column + 1 - len(row.cells)))
            row.cells[column] = spanned[0].cells[column]
            copies.add((row.line, column))
    return frozenset(copies)


def _check_unpacked_size(content: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limits.TABLE_FILE_BYTES:
        megabytes = limits.TABLE_FILE_BYTES // 10**6
        raise PeerfieldError(
            f"{source}: unpacks to more than {megabytes} MB. Keep only the part that you need."
        )
