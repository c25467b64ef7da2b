"""Adding to a network what tables say of its people, and of the groups that they belong to."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from peerfield.data.grid.reading import TableLike
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.networks.network import NO_GROUP, Grouping, Network
from peerfield.data.person_table import PersonTable, read_person_table
from peerfield.support.errors import PeerfieldError, listing, shorten


def with_tables(
    network: Network | None,
    nodes: TableLike | None,
    groups: TableLike | None,
    encoding: str | None = None,
) -> Network:
    """The network with what these tables say. People whom it lacks join it, isolated."""
    people = None if nodes is None else read_person_table(nodes, encoding)
    memberships = None if groups is None else read_person_table(groups, encoding)
    tables = [table for table in (people, memberships) if table is not None]
    network, number_of = _with_everyone(network, tables)
    if people is not None:
        network = _with_states_and_attributes(network, people, number_of)
    if memberships is not None:
        network = replace(network, groups=_groups(memberships, number_of))
    return network


def _with_everyone(
    network: Network | None, tables: list[PersonTable]
) -> tuple[Network, dict[str, int]]:
    """The network with all whom the tables name, and each person's number by their label."""
    source = tables[0].source
    own_labels: Sequence[Hashable] = []
    if network is not None:
        own_labels = range(network.size) if network.labels is None else network.labels
    known = [str(label) for label in own_labels]
    named = [label for table in tables for label in table.labels]
    everyone = list(dict.fromkeys(known + named))
    added = len(everyone) - len(known)
    if network is None:
        network = Network(np.zeros(1, np.int32), np.empty(0, np.int32), name=source, mixed=True)
    elif added == len(set(named)):
        raise PeerfieldError(
            f"{source}: names none of the people of {network.name} ({listing(known[:3])}, ...). "
            "Use the same labels."
        )
    elif added:
        note = f"{source}: added {added:,} isolated people, who have no ties."
        network = network.with_notes([note])
    network = replace(
        network,
        offsets=np.pad(network.offsets, (0, added), "edge"),
        labels=[*own_labels, *everyone[len(known) :]],
    )
    return network, {label: number for number, label in enumerate(everyone)}


def _with_states_and_attributes(
    network: Network, table: PersonTable, number_of: dict[str, int]
) -> Network:
    row_of = _row_of_each_label(table)
    if missing := [label for label in number_of if label not in row_of]:
        raise PeerfieldError(
            f"{table.source}: has no row for {listing(missing)}. Add one for everyone."
        )
    order = np.array([row_of[label] for label in number_of])
    state_column = table.find("state", "initial state")
    attributes = {}
    for column in range(len(table.header)):
        if column not in (table.label_column, state_column):
            for name, values in attributes_from(
                table.header[column], table.column(column), partial(table.numbers, column)
            ).items():
                attributes[name] = values[order]
    states = None if state_column is None else np.array(table.column(state_column))[order]
    return replace(network, attributes=attributes, states=states)


def _row_of_each_label(table: PersonTable) -> dict[str, int]:
    row_of: dict[str, int] = {}
    for index, label in enumerate(table.labels):
        if label in row_of:
            raise PeerfieldError(
                f"{table.source}, line {table.rows[index].line}: '{shorten(label)}' has a row "
                "already. Keep one."
            )
        row_of[label] = index
    return row_of


def _groups(table: PersonTable, number_of: dict[str, int]) -> dict[str, Grouping]:
    groups = {}
    for kind, rows in _memberships(table, number_of).groupby("kind", sort=False):
        roles = rows["role"].to_numpy(str)
        grouping = Grouping(
            number=np.full(len(number_of), NO_GROUP, np.int32),
            role=np.zeros(len(number_of), roles.dtype),
        )
        grouping.number[rows["person"]] = pd.factorize(rows["group"])[0]
        grouping.role[rows["person"]] = roles
        groups[str(kind)] = grouping
    return groups


def _memberships(table: PersonTable, number_of: dict[str, int]) -> pd.DataFrame:
    kind = table.find("kind", "type")
    group = table.find("group")
    role = table.find("role")
    if kind is None or group is None:
        raise PeerfieldError(
            f"{table.source}: needs the columns person, kind and group, and may have role."
        )
    frame = pd.DataFrame(
        {
            "line": [row.line for row in table.rows],
            "person": [number_of[label] for label in table.labels],
            "kind": table.column(kind),
            "group": table.column(group),
            "role": "" if role is None else table.column(role),
        }
    )
    faulty = frame.duplicated(["person", "kind"]) | (frame["kind"] == "") | (frame["group"] == "")
    if faulty.any():
        raise PeerfieldError(
            f"{table.source}, line {frame['line'][faulty].iloc[0]}: a row needs a kind and a "
            "group, and a person is in one group of each kind. Give a second one a kind of its own."
        )
    return frame
