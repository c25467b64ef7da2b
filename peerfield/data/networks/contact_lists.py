"""A row for each person, with whom they name: nomination surveys, and adjacency lists."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

from peerfield.data.grid.cells import Row, plain_name
from peerfield.data.grid.header import describe_columns, is_aside
from peerfield.data.grid.numbers import is_missing
from peerfield.data.networks import tie_header
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.graph_ties import WEIGHT_NAMES
from peerfield.data.networks.labels import near_duplicates, person_label
from peerfield.data.networks.network import Network
from peerfield.data.networks.tie_columns import is_index
from peerfield.data.networks.tie_header import TieHeader
from peerfield.data.networks.tie_table import TieTable
from peerfield.support.errors import PeerfieldError, listing, shorten

# Codes that surveys use in place of a blank.
_NO_ANSWER = re.compile(r"0|-\d+|9{2,}|9+[78]|7{4,}|8{4,}")


class ListColumns(NamedTuple):
    person: int
    contacts: list[int] | None
    """None for all that follow."""


def find_list_columns(table: TieTable, header: TieHeader, choices: Choices) -> ListColumns | None:
    """None if the table is no list of contacts."""
    source = table.source
    series = _numbered_series(header)
    if choices.ends:
        person, *named = choices.ends
        chosen = [_columns_or_series(source, header, series, name) for name in named]
        contacts = [column for columns in chosen for column in columns]
        if len(contacts) > 1 or choices.layout == "lists":
            return ListColumns(header.chosen(source, person), contacts)
        return None
    if not header.names:
        is_list = choices.layout == "lists" or (
            not choices.names_columns and _lists_everyone(table, header)
        )
        return ListColumns(0, None) if is_list else None

    person_column = _person_column(header, series)
    nominations = {
        stem: columns
        for stem, columns in series.items()
        if stem in tie_header.CONTACT_WORDS or _names_respondents(header, person_column, columns)
    }
    names_both_ends = header.named(tie_header.SOURCE_NAMES) and header.named(
        tie_header.TARGET_NAMES
    )
    if person_column is None or not nominations or (names_both_ends and choices.layout is None):
        return ListColumns(person_column or 0, None) if choices.layout == "lists" else None
    if len(nominations) > 1:
        example = ",".join([header.name_of(person_column), *nominations])
        raise PeerfieldError(
            f"{source}: has several sets of nominations ({listing(nominations)}). Name one or "
            f'more, as in --ends "{example}".'
        )
    return ListColumns(person_column, *nominations.values())


def _numbered_series(header: TieHeader) -> dict[str, list[int]]:
    """By stem, the columns such as friend1 and friend2, mf1aid, or best_friend and next_friend."""
    series = defaultdict(list)
    for column, name in enumerate(map(plain_name, header.names)):
        last_word = name.rpartition(" ")[2]
        if numbered := re.match(r"(\D*[^\W\d])[ .]?\d", name):
            series[numbered[1]].append(column)
        elif last_word in tie_header.CONTACT_WORDS:
            series[last_word].append(column)
    return {stem: columns for stem, columns in series.items() if len(columns) > 1}


def _columns_or_series(
    source: str, header: TieHeader, series: dict[str, list[int]], name: str
) -> list[int]:
    is_a_column = plain_name(name) in map(plain_name, header.names)
    if plain_name(name) in series and not is_a_column:
        return series[plain_name(name)]
    return [header.chosen(source, name)]


def _person_column(header: TieHeader, series: dict[str, list[int]]) -> int | None:
    in_series = {column for columns in series.values() for column in columns}
    others = [column for column in range(len(header.names)) if column not in in_series]
    named = header.named((*tie_header.SOURCE_NAMES, *tie_header.PERSON_WORDS))
    no_people = header.named((*tie_header.TIME_NAMES, *WEIGHT_NAMES))
    first = [column for column in others[:2] if column < min(in_series, default=len(header.names))]
    first = [column for column in first if not is_index(header, column) and column not in no_people]
    return next((column for column in named + first if column in others), None)


def _names_respondents(header: TieHeader, person: int | None, columns: list[int]) -> bool:
    """Two such columns may as well be a tie's ends, beside the tie's own number."""
    if person is None or len(columns) < 3:
        return False
    named = {cell for column in columns for cell in header.cells(column) if not is_missing(cell)}
    return not named.isdisjoint(header.cells(person))


def _lists_everyone(table: TieTable, header: TieHeader) -> bool:
    """As networkx's adjacency lists do: rows of unlike lengths, and one for everyone named."""
    if len(set(header.cells(0))) < len(header.sample):
        return False
    is_whole = len(table.head) < table.HEAD_ROWS
    if len({len(row.cells) for row in header.sample}) == 1 and (is_whole or header.width < 4):
        return False
    rows = list(table.rows())
    people = {row.cells[0] for row in rows}
    named = {cell for row in rows for cell in row.cells[1:]}
    return (
        len(people) == len(rows) and named <= people and len({len(row.cells) for row in rows}) > 1
    )


def read_contact_lists(
    table: TieTable, header: TieHeader, columns: ListColumns, choices: Choices
) -> Network:
    """A survey is directed, and a bare adjacency list is not, unless the user says otherwise."""
    source = table.source
    if choices._replace(ends=None).names_columns:
        raise PeerfieldError(f"{source}: lists of contacts have no weights and no times.")
    rows, notes = _respondents(table, header, columns.person)
    people = [person_label(row.cell(columns.person)) for row in rows]
    number_of = {label: number for number, label in enumerate(dict.fromkeys(people))}
    respondents = len(number_of)
    if respondents < len(people) and choices.layout is None:
        twice = Counter(people).most_common(1)[0][0]
        raise PeerfieldError(
            f"{source}: '{shorten(twice)}' has several rows. If they are waves, keep one, or pool "
            "them with --layout lists. If numbers start again in each school or village, make "
            "them unique."
        )
    sources = []
    targets = []
    codes: dict[str, None] = {}
    for person, row in zip(people, rows, strict=True):
        for column in columns.contacts or range(columns.person + 1, len(row.cells)):
            label = person_label(row.cell(column))
            if label not in number_of and is_missing(label):
                continue
            if header.names and label not in number_of and _NO_ANSWER.fullmatch(label):
                codes[label] = None
                continue
            sources.append(number_of[person])
            targets.append(number_of.setdefault(label, len(number_of)))

    labels = list(number_of)
    directed = bool(header.names) if choices.directed is None else choices.directed
    notes = [_note(source, header, columns, directed), *header.notes, *notes]
    if codes:
        notes.append(f"{source}: took {listing(codes)} for no answer, as no row has such a person.")
    if others := labels[respondents:]:
        notes.append(
            f"{source}: kept {len(others):,} who are named but have no row: {listing(others)}."
        )
    network = Network.from_ties(
        len(labels), sources, targets, directed=directed, labels=labels, name=source
    )
    return network.with_notes([*notes, *near_duplicates(source, labels)])


def _respondents(table: TieTable, header: TieHeader, person: int) -> tuple[list[Row], list[str]]:
    rows = [row for row in table.rows_from(header.sample[0].line) if row.cells != header.names]
    notes = []
    while header.names and len(rows) > 1 and is_aside(rows[-1]):
        row = rows.pop()
        first = next(filter(None, row.cells))
        notes.append(f"{table.source}, line {row.line}: skipped the row '{shorten(first)}'.")
    for row in rows:
        if not row.cell(person):
            raise PeerfieldError(f"{table.source}, line {row.line}: needs a person's label.")
    return rows, notes


def _note(source: str, header: TieHeader, columns: ListColumns, directed: bool) -> str:
    if columns.contacts is None:
        contacts = ["the columns after it"]
        unused = list(range(columns.person))
    else:
        contacts = [header.name_of(column) for column in columns.contacts]
        used = (columns.person, *columns.contacts)
        unused = [column for column in range(header.width) if column not in used]
    role = "those whom they look to" if directed else "their contacts"
    roles = {"the person": [header.name_of(columns.person)], role: contacts}
    return describe_columns(source, roles, [header.name_of(column) for column in unused])
