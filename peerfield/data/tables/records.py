"""One record a value, which is what every layout of a table becomes."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from peerfield.data.grid.cells import Row, plain_name
from peerfield.data.grid.numbers import is_number
from peerfield.support.errors import PeerfieldError, shorten

# Most exact first. A table with "date" and "year" is read by its dates.
SURE_TIME_NAMES = (
    "time", "time period", "date", "fecha", "datum", "period", "periodo", "período", "période",
    "year", "years", "año", "ano", "anno", "année", "annee", "jahr", "jaar", "yr", "quarter",
    "trimestre", "month", "months", "mes", "week", "weeks", "day", "days",
    "mmwr year", "epi year", "epiyear", "mmwr week", "epi week", "epiweek",
)  # fmt: skip
TIME_NAMES = (*SURE_TIME_NAMES, "t", "step", "wave")  # These three may also head values.

_REMARK = re.compile(
    r"\b(status|flags?|notes?|footnotes?|comments?|remarks?|sources?|conf|decimals|unit "
    r"mult\w*|last update\w*)\b"
)


class Record(NamedTuple):
    """The cells that say what one value is."""

    line: int
    time: str
    keys: tuple[str, ...]
    """The row's labels, such as a country and a sex."""
    column: str
    """The header of the value's column; empty if that is a time."""
    value: str
    sample_size: str = ""


class Fault(NamedTuple):
    """A row that cannot be read."""

    line: int
    keys: tuple[str, ...]
    error: PeerfieldError


class Layout(NamedTuple):
    time_name: str
    key_names: list[str]
    records: list[Record]
    roles: dict[str, list[str]]
    """The names of the columns that were taken for each thing."""
    unused: list[str]
    notes: list[str]
    years_first: bool = False
    """Whether it is of a kind that lists its years, and then the same by quarter and month."""
    faults: tuple[Fault, ...] = ()
    """They spoil the table, or only their own series where each is read on its own."""
    empty: tuple[Fault, ...] = ()
    """Rows that are skipped for want of a number, though their labels may name a series."""

    def numeric_cells(self) -> Iterator[str]:
        """Those that may show the table's decimal mark."""
        for record in self.records:
            yield from (record.value, record.sample_size, record.time)


def is_remark(header: str) -> bool:
    """Whether a column says something about a value, rather than which series it belongs to."""
    return bool(_REMARK.search(plain_name(header)))


def is_tagged(row: Row) -> bool:
    """Whether it begins with a label such as #metoo. A comment has a space after its sign."""
    return row.is_comment and bool(re.match(r"#[^\s#]", row.cell(0)))


def without_comments(
    rows: list[Row], is_data: Callable[[Row], bool]
) -> tuple[list[Row], list[str]]:
    """A tagged row that is like the data stays. The notes tell of all that were in doubt."""
    comments = [row for row in rows if row.is_comment]
    tagged = {row.line: row for row in comments if is_tagged(row) and is_data(row)}
    skipped = [r for r in comments if r.line not in tagged and any(map(is_number, r.cells[1:]))]
    fates = {"are read as data, not as comments": [*tagged.values()], "are comments": skipped}
    notes = [
        f"{len(found)} row(s) such as '{shorten(found[0].cell(0))}' in line {found[0].line} {fate}."
        for fate, found in fates.items()
        if found
    ]
    return [row for row in rows if not row.is_comment or row.line in tagged], notes


def column_title(header: Row, column: int) -> str:
    return header.cell(column) or f"column {column + 1}"


def too_wide(source: str, header: Row, row: Row) -> PeerfieldError | None:
    if len(row.cells) <= len(header.cells):
        return None
    return PeerfieldError(
        f"{source}, line {row.line}: has {len(row.cells)} cells, but the header has "
        f"{len(header.cells)}. Name every column, and put quotes around a number with a comma."
    )
