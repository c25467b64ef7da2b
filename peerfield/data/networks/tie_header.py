"""The header of a table of ties, if it has one, and the words that such headers use."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from peerfield.data.grid.cells import Row, plain_name
from peerfield.data.grid.header import (
    Candidate,
    column_named,
    find_header,
    is_units_row,
    with_row_names,
    words_above_numbers,
)
from peerfield.data.grid.numbers import is_number
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.graph_ties import NO_WEIGHTS, WEIGHT_NAMES
from peerfield.data.networks.tie_table import TieTable
from peerfield.support.errors import PeerfieldError

SOURCE_NAMES = (
    "source", "from", "src", "ego", "sender", "origin", "tail", "fromnodeid", "origen", "nominator",
    "follower", "respondent",
)  # fmt: skip
TARGET_NAMES = (
    "target", "to", "dst", "dest", "alter", "receiver", "destination", "head", "tonodeid",
    "destino", "tgt", "recipient", "nominee", "followee", "followed",
)  # fmt: skip
AMOUNT_NAMES = ("count", "counts", "n", "freq", "frequency", "duration", "intensity")
"""These too are weights, where nothing is called so."""
TIME_NAMES = ("t", "time", "timestamp", "time stamp", "datetime", "date")
PAIRS_OF_NAMES = (("u", "v"), ("i", "j"))
PERSON_WORDS = (
    "id", "node", "person", "actor", "user", "vertex", "name", "agent", "individual", "student",
    "pupil", "member", "participant", "employee", "author", "player", "doctor", "household",
)  # fmt: skip
CONTACT_WORDS = (
    "friend", "alter", "nomination", "nom", "nominee", "contact", "advice", "advisor", "peer",
    "partner", "neighbour", "neighbor", "colleague", "choice", "best friend",
)  # fmt: skip

_FAMILIAR = (SOURCE_NAMES, TARGET_NAMES, WEIGHT_NAMES)


class TieHeader(NamedTuple):
    names: list[str]
    """Empty if the table has no header."""
    sample: list[Row]
    """The first rows of data."""
    notes: list[str]

    @property
    def width(self) -> int:
        return max(len(self.names), *(len(row.cells) for row in self.sample))

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.sample]

    def name_of(self, column: int) -> str:
        """What notes call a column."""
        named = column < len(self.names) and self.names[column]
        return self.names[column] if named else f"column {column + 1}"

    def choice_for(self, column: int) -> str:
        """How the user can name a column."""
        named = column < len(self.names) and self.names[column]
        return self.names[column] if named else str(column + 1)

    def named(self, words: Sequence[str]) -> list[int]:
        """The columns with these names, those with the earlier ones first."""
        plain = [bare_name(name) for name in self.names]
        return [column for word in words for column, name in enumerate(plain) if name == word]

    def chosen(self, source: str, choice: str) -> int:
        """The column that the user named or numbered."""
        if choice in self.names or not choice.isdecimal():
            if not self.names:
                raise PeerfieldError(
                    f"{source}: has no header with '{choice}'. Give the column's number, from 1."
                )
            return column_named(source, self.names, choice)
        if len(choice) > 9 or not 1 <= int(choice) <= self.width:
            raise PeerfieldError(f"{source}: has columns 1 to {self.width}, and no {choice}.")
        return int(choice) - 1


def bare_name(header: str) -> str:
    """Without a word that only says that it is a label: `source_id` is `source`."""
    return re.sub(r"(?<=\w)[ .](id|node|name|label)$", "", plain_name(header))


def stem_of(header: str) -> str:
    """Without the number or letter that tells like columns apart: `friend_2` is `friend`."""
    return re.sub(r"[ .]?\d+$|[ .][abij]$", "", plain_name(header))


def find_tie_header(table: TieTable, choices: Choices) -> TieHeader:
    given = [*(choices.ends or ()), choices.weight, *choices.time_columns]
    wanted = {plain_name(name) for name in given if name and name != NO_WEIGHTS}
    wanted = {name for name in wanted if not name.isdecimal()}

    def is_named_by_user(top: Candidate) -> bool:
        names = {*map(plain_name, top.row.cells), *map(stem_of, top.row.cells)}
        return bool(wanted) and wanted <= names

    rows = table.head
    if rows and _is_pandas_numbering(rows[0], rows[1:]):
        names = [cell and f"column {number}" for number, cell in enumerate(rows[0].cells, 1)]
        return TieHeader(
            names, rows[1:], [f"{table.source}: took line {rows[0].line} as a header."]
        )
    header = find_header(rows, is_named_by_user) or find_header(rows, _names_both_ends)
    first = find_header(rows, lambda top: _is_no_title(top, rows))
    if header is None and first is not None and _is_header(first):
        header = first
    if header is None and table.surely_has_header:
        header = first
    if header is None:
        if not rows:
            raise _no_ties(table.source)
        return TieHeader([], rows, [])

    header = with_row_names(header, table.separator)
    sample = header.below
    notes = []
    if sample and is_units_row(sample[0], sample[1:]) and not _recurs(sample[0], sample[1:]):
        notes.append(f"{table.source}, line {sample[0].line}: skipped a row of units.")
        sample = sample[1:]
    if not sample:
        raise _no_ties(table.source)
    return TieHeader(header.row.cells, sample, notes)


def _is_pandas_numbering(row: Row, below: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1 and so on. An index, or names below, show that."""
    has_index = not row.cells[0]
    numbers = row.cells[1:] if has_index else row.cells
    if not below or len(numbers) < 2 or numbers != [str(number) for number in range(len(numbers))]:
        return False
    return has_index or not any(is_number(cell) for other in below for cell in other.cells[:2])


def _no_ties(source: str) -> PeerfieldError:
    return PeerfieldError(f"{source}: holds no ties. Give one on each line, as two labels.")


def _is_no_title(top: Candidate, rows: list[Row]) -> bool:
    """A line of several words may be a title, if it is not as wide as the rows are."""
    lacks_row_names = top.row is rows[0] and len(top.row.cells) + 1 == len(rows[-1].cells)
    return top.is_full or lacks_row_names


def _names_both_ends(top: Candidate) -> bool:
    names = set(map(bare_name, top.row.cells))
    named = not names.isdisjoint(SOURCE_NAMES) and not names.isdisjoint(TARGET_NAMES)
    return named and not _recurs(top.row, top.below)


def _is_header(top: Candidate) -> bool:
    cells = [cell for cell in top.row.cells if cell]
    if any(map(is_number, cells)) or _recurs(top.row, top.below):
        return False
    names = [bare_name(cell) for cell in cells]
    familiar = sum(not set(words).isdisjoint(names) for words in _FAMILIAR)
    if familiar > 1 or any(set(pair) <= set(names) for pair in PAIRS_OF_NAMES):
        return True
    if words_above_numbers(top, range(len(top.row.cells))):
        return True
    # "user1,user2" heads a list of names, but is a tie among user3 and user4.
    words = (*PERSON_WORDS, *CONTACT_WORDS, *SOURCE_NAMES, *TARGET_NAMES)
    stems = {stem_of(cell) for cell in cells[:2]}
    stems_below = {stem_of(cell) for row in top.below for cell in row.cells}
    return stems <= set(words) and stems.isdisjoint(stems_below)


def _recurs(row: Row, below: list[Row]) -> bool:
    """Whether one of its first two cells is someone's label further down."""
    labels = {cell for other in below if other.cells != row.cells for cell in other.cells}
    return any(cell and cell in labels for cell in row.cells[:2])
