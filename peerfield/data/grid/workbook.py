"""A sheet of an Excel workbook as a grid."""

import io
import warnings
import zipfile

from peerfield.data.grid.cells import Grid, Row, check_size, make_row
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown


def workbook_grid(content: bytes, source: str, sheet: str | None) -> Grid:
    sheets = _read_sheets(content, source)
    if sheet is not None:
        if sheet not in sheets:
            raise PeerfieldError(f"{source}: {unknown('sheet', sheet, sheets)}")
        return Grid(source, sheets[sheet])
    candidates = [name for name, rows in sheets.items() if _holds_numbers(rows)] or list(sheets)
    if len(candidates) > 1:
        raise PeerfieldError(
            f"{source}: several sheets hold tables ({', '.join(candidates)}). Pick one with "
            "--sheet."
        )
    return Grid(source, sheets[candidates[0]] if candidates else [])


def _holds_numbers(rows: list[Row]) -> bool:
    """Whether several rows have a number after their first cell, unlike a sheet of notes."""
    with_number = [row for row in rows if any(cell[:1].isdigit() for cell in row.cells[1:])]
    return len(with_number) > 1


def _read_sheets(content: bytes, source: str) -> dict[str, list[Row]]:
    """The rows of each sheet that is not empty."""
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        _check_unpacked_size(content, source)
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            cell_count = 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cell_count += len(values) + 1
                    check_size(cell_count, source)
                    row = make_row(line, values)
                    if row.cells:
                        sheets.setdefault(sheet.title, []).append(row)
    except PeerfieldError:
        raise
    except Exception:  # A damaged workbook can fail in any of openpyxl's parsers.
        raise PeerfieldError(
            f"{source}: is no readable .xlsx workbook. Unzip it, or save it as .csv."
        ) from None
    return sheets


def _check_unpacked_size(content: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limits.TABLE_FILE_BYTES:
        megabytes = limits.TABLE_FILE_BYTES // 10**6
        raise PeerfieldError(
            f"{source}: unpacks to more than {megabytes} MB. Keep only the part that you need."
        )
