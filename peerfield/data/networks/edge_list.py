"""Edge lists: a row for each tie, or for each contact in time."""

import re
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row
from peerfield.data.grid.columns import Columns
from peerfield.data.grid.header import is_aside, is_summary
from peerfield.data.grid.numbers import NumberReader, is_missing, is_number
from peerfield.data.networks import konect
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.contact_times import read_contact_times
from peerfield.data.networks.graph_ties import NO_WEIGHTS
from peerfield.data.networks.labels import near_duplicates, with_person_labels
from peerfield.data.networks.network import Network
from peerfield.data.networks.spell_columns import find_spell_columns
from peerfield.data.networks.spells import timed_network
from peerfield.data.networks.tie_columns import TieColumns, find_tie_columns
from peerfield.data.networks.tie_header import TieHeader
from peerfield.data.networks.tie_table import TieTable
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, listing, shorten

_MOST_ASIDES = 20  # Rows of totals and footnotes.
_LABELS_TO_JUDGE_BY = 1000


class _Ties(NamedTuple):
    ends: Columns
    kept: Flags
    """Which of the table's rows they are."""
    notes: list[str]


def read_edge_list(table: TieTable, header: TieHeader, choices: Choices) -> Network:
    source = table.source
    declared = konect.declaration(table.opening)
    if declared:
        choices = declared.settle(choices, header.width)
    choices, on_direction = _with_direction(table, header, choices)
    find_columns = find_spell_columns if choices.timed else find_tie_columns
    columns = find_columns(source, header, choices)
    timed = choices.timed and columns.time is not None
    ends, kept, notes = _read_ends(table, header, columns, choices)
    weights = None
    if choices.decimal != "," and _are_plain_weights(ends.numbers, table.separator):
        weights = ends.numbers
    elif columns.weight is not None:
        cells = table.columns(header.sample[0].line, [columns.weight]).only(kept)
        reader = NumberReader(cells.spellings, table.separator, choices.decimal)
        weights = _read_weights(source, cells, reader)
    if columns.time is not None and not timed and choices.weight != NO_WEIGHTS:
        rule = "their number" if weights is None else "the sum of their weights"
        notes.append(
            f"{source}: summed {len(ends.codes):,} contacts over time, so a tie weighs {rule}. "
            "With --weight none, every tie weighs 1."
        )
        weights = np.ones(len(ends.codes)) if weights is None else weights
    if declared:
        ends = declared.everyone(source, ends)
        notes += declared.notes(source)

    if timed:
        times = read_contact_times(table, header, columns, kept, choices)
        network = timed_network(source, ends, times, weights, bool(choices.directed))
    else:
        network = Network.from_ties(
            len(ends.spellings),
            ends.codes[:, 0],
            ends.codes[:, 1],
            weights,
            directed=bool(choices.directed),
            labels=ends.spellings,
            name=source,
        )
    doubts = near_duplicates(source, ends.spellings)
    return network.with_notes(
        [columns.note(source, header), *header.notes, *on_direction, *notes, *doubts]
    )


def _with_direction(
    table: TieTable, header: TieHeader, choices: Choices
) -> tuple[Choices, list[str]]:
    """Gephi gives each tie's direction in a column. SNAP's comment is not always true."""
    if choices.directed is not None:
        return choices, []
    for column in header.named(("type",)):
        if header.sample[0].cell(column).casefold() in ("directed", "undirected", "mutual"):
            cells = table.columns(header.sample[0].line, [column]).spellings
            kinds = {cell.casefold() for cell in cells} - {"", "type"}
            if kinds == {"directed"}:
                note = f"{table.source}: is directed, as its column {header.name_of(column)} says."
                return choices._replace(directed=True), [note]
            if "directed" in kinds:
                raise PeerfieldError(
                    f"{table.source}: has both directed and undirected ties. Say which all are "
                    "with --directed or --undirected."
                )
    if re.search(r"^[#%].*\bdirected\b", table.opening, re.IGNORECASE | re.MULTILINE):
        note = "read as undirected, though a comment says directed. For that, give --directed."
        return choices, [f"{table.source}: {note}"]
    return choices, []


def _is_a_total(ends: Columns) -> bool:
    """Whether the last row is a word such as Total, that names nobody else, and a number."""
    word, number = ends.cells(-1)
    return is_summary(word) and is_number(number) and ends.holds(word).sum() == 1


def _check_one_person_a_cell(source: str, ends: Columns) -> None:
    first_labels = ends.spellings[:_LABELS_TO_JUDGE_BY]
    people = set(first_labels)
    for label in first_labels:
        parts = re.split(r" ?[,;|] ?", label)
        if len(parts) > 1 and people.issuperset(parts):
            line = ends.lines[ends.holds(label).any(axis=1).argmax()]
            raise PeerfieldError(
                f"{source}, line {line}: '{shorten(label)}' names several people. Give each a "
                "column of their own, such as friend1 and friend2."
            )


def _read_ends(table: TieTable, header: TieHeader, columns: TieColumns, choices: Choices) -> _Ties:
    source = table.source
    wanted = [columns.source, columns.target]
    ends = table.columns(header.sample[0].line, wanted, columns.weight)
    kept = np.ones(len(ends.codes), bool)
    if header.names:  # Files that were joined have it again.
        again = [ends.holds(header.name_of(column))[:, at] for at, column in enumerate(wanted)]
        kept &= ~(again[0] & again[1])
    notes = []
    incomplete = np.flatnonzero(ends.holds("").any(axis=1))
    if incomplete.size:
        kept[incomplete] = False
        notes = _notes_on_asides(table, ends.lines[incomplete[: _MOST_ASIDES + 1]].tolist())
    if kept[-1] and _is_a_total(ends):
        kept[-1] = False
        notes.append(f"{source}, line {ends.lines[-1]}: skipped the row '{ends.cells(-1)[0]}'.")
    ends = with_person_labels(ends.only(kept))
    if not len(ends.codes):
        raise PeerfieldError(f"{source}: holds no ties. Give one on each line, as two labels.")

    too_wide = ends.widths > (len(header.names) or header.width)
    if too_wide.any():
        raise PeerfieldError(
            f"{source}, line {ends.lines[too_wide.argmax()]}: has more cells than the first line. "
            "Name every column in a header, and put quotes around a cell with a separator in it."
        )
    _check_one_person_a_cell(source, ends)
    notes += _words_among_numbers(source, ends)
    if not header.names and not choices.ends:
        _check_first_row(source, ends, columns)
    return _Ties(ends, kept, notes)


def _notes_on_asides(table: TieTable, lines: list[int]) -> list[str]:
    """A row that lacks an end must be a total or a footnote."""
    notes: list[str] = []
    for row in table.rows_from(lines[0]):
        if row.line not in lines:
            continue
        if not is_aside(row) or len(notes) == _MOST_ASIDES:
            raise _lacks_a_label(table.source, row)
        first = next(filter(None, row.cells))
        notes.append(f"{table.source}, line {row.line}: skipped the row '{shorten(first)}'.")
        if row.line == lines[-1]:
            break
    return notes


def _lacks_a_label(source: str, row: Row) -> PeerfieldError:
    return PeerfieldError(
        f"{source}, line {row.line}: a tie needs two labels, not '{shorten(' '.join(row.cells))}'. "
        "If a row may name a person with no contacts, give --layout lists."
    )


def _words_among_numbers(source: str, ends: Columns) -> list[str]:
    """Among numbered people, NA or a spreadsheet's #REF! is a gap, and any other word doubtful."""
    first_labels = ends.spellings[:_LABELS_TO_JUDGE_BY]
    if 2 * sum(map(is_number, first_labels)) <= len(first_labels):
        return []
    if "".join(ends.spellings).isdecimal():
        return []
    words = [label for label in ends.spellings if not label.isdecimal() and not is_number(label)]
    for word in words:
        if is_missing(word) or word.startswith("#"):
            line = ends.lines[ends.holds(word).any(axis=1).argmax()]
            raise PeerfieldError(
                f"{source}, line {line}: '{shorten(word)}' is no person's number. Fill it in, "
                "or remove the line."
            )
    if not words:
        return []
    return [f"{source}: most people have numbers, but {listing(words)} count as people too."]


def _check_first_row(source: str, ends: Columns, columns: TieColumns) -> None:
    """Two words that occur nowhere else, above people who do, may be a header or a lone pair."""
    first = ends.cells(0)
    if any(map(is_number, first)) or columns.weight is not None or len(ends.codes) < 3:
        return
    rows_of = np.bincount(ends.codes.ravel())
    lone = (rows_of[ends.codes] == 1).all(axis=1)
    shapes = {_shape(label) for label in ends.spellings[2:_LABELS_TO_JUDGE_BY]}
    like_the_others = all(_shape(label) in shapes for label in first)
    if lone[0] and 2 * lone.sum() <= len(lone) and not like_the_others:
        raise PeerfieldError(
            f"{source}, line {ends.lines[0]}: '{shorten(first[0])}' and '{shorten(first[1])}' "
            f'occur nowhere else. If they are a header, give --ends "{shorten(",".join(first))}". '
            f"If they are a tie, give --ends {columns.source + 1},{columns.target + 1}."
        )


def _shape(label: str) -> str:
    """The same for p7 and p12, and for any two single letters."""
    return "a" if len(label) == 1 else re.sub(r"\d+", "0", label)


def _are_plain_weights(numbers: Floats | None, separator: str) -> bool:
    """Whether the number reader would find nothing to refuse, nor to doubt, as 1.234 among ;."""
    if numbers is None or separator == ";":
        return False
    return bool(np.isfinite(numbers).all() and (numbers >= 0).all())


def _read_weights(source: str, cells: Columns, reader: NumberReader) -> Floats:
    values = np.array([_weight(source, cells, cell, reader) for cell in cells.spellings])
    return values[cells.codes[:, 0]]


def _weight(source: str, cells: Columns, cell: str, reader: NumberReader) -> float:
    try:
        weight = reader.read(cell)
        if weight is None or weight < 0:
            raise PeerfieldError(f"the weight '{cell}' must be a number, zero or more.")
    except PeerfieldError as error:
        line = cells.lines[cells.holds(cell).argmax()]
        raise PeerfieldError(
            f"{source}, line {line}: {error}\nTo leave the weights out, give --weight none."
        ) from None
    return weight
