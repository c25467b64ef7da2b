"""Numbers as people and statistical offices write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from peerfield.data.grid.cells import ExactNumber, is_spreadsheet_error
from peerfield.support.errors import PeerfieldError, shorten

_MISSING = re.compile(
    r"(:|\.+|…|[-\u2010-\u2015]+|n/?a|n\.[ad]\.?|nd|nan|null|none|missing|#n/a|<na>|\?|\*|x|\[[a-z]\])?"
    r"((?<=:) ?@?[a-z]{1,3})?",
    re.IGNORECASE,
)
# A flag is a mark or a few letters after the value. "k" and "m" could be multipliers, so are not.
_CELL = re.compile(
    r"'?(?P<number>[-+\u2212]?[.,]?[0-9][0-9.,'\u2019 ]*?(?:[eE][-+]?[0-9]+)?) ?(?P<percent>%)?"
    r"(?: ?(?:[*†‡¹²³]+|\([a-zA-Z]{1,3}\)|\[[a-zA-Z0-9]{1,3}\])| [bcdefinprsuzBEP]{1,3}|[pru])?"
)
# For each decimal mark. The other one, an apostrophe or a space may group the thousands.
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])([0-9]{{2,3}}(?P=gap))*[0-9]{{3}})"
        rf"([{mark}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_TOO_LONG = 60  # Characters. The patterns would be slow on long text, which is no number anyway.
# How a spreadsheet rewrites a whole number, up to the 15 digits that it keeps.
_REWRITTEN_INTEGER = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?E\+(0\d|1[0-4])")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell)) or is_spreadsheet_error(cell)


@lru_cache(maxsize=100_000)
def _values_by_mark(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it makes sense."""
    match = _CELL.fullmatch(cell) if len(cell) < _TOO_LONG else None
    if not match:
        return {}
    text = match["number"].replace("\u2212", "-").replace("\u2019", "'").strip()
    values = {}
    for mark, grammar in _GRAMMAR.items():
        if grammar.fullmatch(text):
            ungrouped = re.sub(rf"[^-+0-9eE{mark}]", "", text)
            value = float(ungrouped.replace(",", "."))
            if math.isfinite(value):
                values[mark] = hundredth(value) if match["percent"] else value
    return values


def hundredth(value: float) -> float:
    """So that 3.4 % is the same float as 0.034."""
    return float(f"{value / 100:.15g}")


def is_number(cell: str) -> bool:
    return bool(_values_by_mark(cell))


class NumberReader:
    """Reads the numbers of one table, all with the same decimal mark."""

    def __init__(self, cells: Iterable[str], separator: str, decimal: str | None = None) -> None:
        if decimal not in (None, ".", ","):
            raise PeerfieldError(f"the decimal mark is '.' or ',', not '{shorten(str(decimal))}'.")
        self._mark = decimal
        self._evidence = "--decimal"
        if decimal is None:
            self._find_mark(cells)
        # Only those who separate by semicolons are likely to write 1.234 for 1234.
        self._point_may_group = separator == ";"

    def _find_mark(self, cells: Iterable[str]) -> None:
        """From the first cell that makes sense with only one."""
        for cell in cells:
            values = _values_by_mark(cell)
            if len(values) == 1 and not isinstance(cell, ExactNumber):
                self._mark = next(iter(values))
                self._evidence = f"'{cell}' elsewhere in the table"
                return

    def read(self, cell: str) -> float | None:
        """None if the cell says that the value is missing."""
        if is_missing(cell):
            return None
        values = _values_by_mark(cell)
        if not values:
            raise PeerfieldError(
                f"'{shorten(cell)}' is not a number. Correct it, or leave the cell empty."
            )
        mark = "." if isinstance(cell, ExactNumber) else self._mark
        if mark is None:
            mark_matters = len(set(values.values())) > 1
            if mark_matters and ("," in cell or self._point_may_group):
                raise PeerfieldError(
                    f"'{cell}' is ambiguous: {values['.']:g} with a decimal point, or "
                    f"{values[',']:g} with a decimal comma. Say which with --decimal . or "
                    "--decimal ,"
                )
            mark = next(iter(values))
        if mark not in values:
            raise PeerfieldError(
                f"'{cell}' does not use the decimal mark '{mark}' of {self._evidence}. Use one "
                "mark throughout."
            )
        return values[mark]


def plain_label(text: str) -> str:
    """A person's number, without what a spreadsheet adds to it: 12.0 and 1.2E+01 are 12."""
    digits = unicodedata.normalize("NFKC", text)
    if _REWRITTEN_INTEGER.fullmatch(digits) and float(digits).is_integer():
        return str(int(float(digits)))
    return digits if digits.isdecimal() else text
