"""A network from a grid: telling an edge list, lists of contacts and a matrix apart."""

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.header import ROWS_TO_JUDGE_BY
from peerfield.data.networks import konect, tie_header
from peerfield.data.networks.adjacency_matrix import find_square, is_surely_a_matrix, read_matrix
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.contact_lists import find_list_columns, read_contact_lists
from peerfield.data.networks.edge_list import read_edge_list
from peerfield.data.networks.graph_ties import WEIGHT_NAMES
from peerfield.data.networks.network import Network
from peerfield.data.networks.tie_header import TieHeader, find_tie_header
from peerfield.data.networks.tie_table import TieTable
from peerfield.support.errors import PeerfieldError


def read_tie_table(table: TieTable, choices: Choices) -> Network:
    return _in_its_layout(table, _for_this_layer(table, choices)).with_notes(table.notes())


def _for_this_layer(table: TieTable, choices: Choices) -> Choices:
    """Of several layers, one that lacks the named columns of times is always on."""
    if not (choices.among_layers and choices.timed and choices.contact_time):
        return choices
    names = {plain_name(cell) for row in table.head[:ROWS_TO_JUDGE_BY] for cell in row.cells}
    width = max((len(row.cells) for row in table.head), default=0)
    first = choices.time_columns[0]
    has_it = width >= max(int(first), 3) if first.isdecimal() else plain_name(first) in names
    return choices if has_it else choices._replace(contact_time=None)


def _in_its_layout(table: TieTable, choices: Choices) -> Network:
    if choices.layout == "matrix":
        return _as_a_matrix(table, choices)
    is_open = choices.layout is None and not konect.declaration(table.opening)
    square = find_square(table) if is_open and not choices.names_columns else None
    if square and square.labels_on_both_sides:
        return read_matrix(table, square, choices)

    header = find_tie_header(table, choices)
    if is_open or choices.layout == "lists":
        may_be_matrix = square is not None and not _names_roles(header)
        if square and may_be_matrix and is_surely_a_matrix(table, square):
            return read_matrix(table, square, choices)
        if lists := find_list_columns(table, header, choices):
            return read_contact_lists(table, header, lists, choices)
    return read_edge_list(table, header, choices)


def _names_roles(header: TieHeader) -> bool:
    """Whether the header has words for the parts of a tie, and so is no row of people."""
    roles = (*tie_header.SOURCE_NAMES, *WEIGHT_NAMES[:2], "id", "time")
    stems = {tie_header.stem_of(name) for name in header.names}
    numbers_contacts = len(stems) > 1 and not stems.isdisjoint(tie_header.CONTACT_WORDS)
    has_index = bool(header.names) and not header.names[0]
    timed = [name.lower() for name in header.names[:3]] == ["t", "i", "j"]
    return bool(header.named(roles)) or numbers_contacts or has_index or timed


def _as_a_matrix(table: TieTable, choices: Choices) -> Network:
    if choices.names_columns:
        raise PeerfieldError("a matrix has no column of ends, weights or times. Leave those out.")
    square = find_square(table)
    if square is None:
        raise PeerfieldError(
            f"{table.source}: is no square table of numbers, with the same labels along its top "
            "and its side."
        )
    return read_matrix(table, square, choices)
