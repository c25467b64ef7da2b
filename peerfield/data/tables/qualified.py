"""Values that come with more than a number: an interval, or a sign for "less than"."""

import re
from collections.abc import Sequence
from typing import Self

from peerfield.data.grid.cells import Row, is_spreadsheet_error
from peerfield.data.grid.numbers import is_number
from peerfield.data.tables.records import Record
from peerfield.support.errors import shorten

_LIMIT = r"[<>]? ?[-\u2212]?[0-9][0-9., ]*%? ?"
_QUALIFIED = re.compile(
    rf"(?P<below>< ?)?(?P<number>[-\u2212]?[0-9][0-9., ]*%?) ?"
    rf"(?:[(\[] ?{_LIMIT}(?:[-\u2010-\u2015;]|, |to) ?{_LIMIT}[)\]]|± ?{_LIMIT})?"
)
# Up to 1, a bound is how a value too small to print is rounded. A larger one hides a count.
_SMALL_BOUND = re.compile(r"(1([.,]0{1,2})?|0[.,][0-9]+) ?%?")
_TOO_LONG = 80  # Characters. The pattern would be slow on long text.


class Qualified(str):
    """The number in a cell that says more."""

    written: str
    is_bound: bool

    @classmethod
    def of(cls, number: str, written: str, is_bound: bool) -> Self:
        cell = cls(number)
        cell.written = written
        cell.is_bound = is_bound
        return cell


def with_bare_numbers(row: Row) -> Row:
    return Row(row.line, [_bare(cell) for cell in row.cells])


def _bare(cell: str) -> str:
    may_be = cell.startswith("<") or cell.endswith((")", "]")) or "±" in cell
    match = _QUALIFIED.fullmatch(cell) if may_be and len(cell) < _TOO_LONG else None
    if not match or not is_number(number := match["number"].strip()):
        return cell
    if match["below"] and not _SMALL_BOUND.fullmatch(number):
        return cell
    return Qualified.of(number, cell, is_bound=bool(match["below"]))


def as_written(cell: str) -> str:
    """For a label, which may be an age such as `<1`."""
    return cell.written if isinstance(cell, Qualified) else cell


def is_bound(cell: str) -> bool:
    return isinstance(cell, Qualified) and cell.is_bound


def value_notes(records: Sequence[Record]) -> list[str]:
    """What became of the values that are no plain numbers."""
    qualified = [record for record in records if isinstance(record.value, Qualified)]
    fates = {
        "are taken as half their bound": [r for r in qualified if is_bound(r.value)],
        "are read without their intervals": [r for r in qualified if not is_bound(r.value)],
        "are errors, and count as missing": [r for r in records if is_spreadsheet_error(r.value)],
    }
    return [
        f"{len(found)} value(s) such as '{shorten(as_written(found[0].value))}' in line "
        f"{found[0].line} {fate}."
        for fate, found in fates.items()
        if found
    ]
