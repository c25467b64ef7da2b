"""Adding to a network what tables say of its people, and of the groups that they belong to."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peerfield.data.grid.cells import label_key
from peerfield.data.grid.header import describe_columns
from peerfield.data.grid.reading import TableLike
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.networks.labels import near_duplicates, person_label
from peerfield.data.networks.network import NO_GROUP, Grouping, Network
from peerfield.data.person_table import PersonTable, read_person_table
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, shorten


def with_tables(
    network: Network | None,
    nodes: TableLike | None,
    groups: TableLike | None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Network:
    """The network with what these tables say. People whom it lacks join it, isolated.

    `sheet` is that of `nodes`.
    """
    known = dict.fromkeys(_labels_of(network))
    people = None
    memberships = None
    if nodes is not None:
        people = _spelt_as(
            read_person_table(nodes, encoding, sheet=sheet, decimal=decimal, known=known), known
        )
        known |= dict.fromkeys(people.labels)
    if groups is not None:
        memberships = _spelt_as(read_person_table(groups, encoding, known=known), known)
    tables = [table for table in (people, memberships) if table is not None]
    network, number_of = _with_everyone(network, tables)
    if people is not None:
        network = _with_states_and_attributes(network, people, number_of)
    if memberships is not None:
        network = _with_groups(network, memberships, number_of)
    if network.states is not None and len(network.states) < network.size:
        stateless = list(number_of)[len(network.states) :]
        raise PeerfieldError(
            f"{network.name} gives initial states, but none for {listing(stateless)}. Give "
            "everyone's in a column `state` of the table of people."
        )
    notes = [note for table in tables for note in table.notes]
    return replace(network, notes=(*network.notes, *notes))


def _labels_of(network: Network | None) -> list[str]:
    if network is None:
        return []
    labels = range(network.size) if network.labels is None else network.labels
    return [str(label) for label in labels]


def _spelt_as(table: PersonTable, known: Collection[str]) -> PersonTable:
    """With the known spelling for each label that differs from just one of those in its form."""
    labels = [label if label in known else person_label(label) for label in table.labels]
    strangers = [label for label in dict.fromkeys(labels) if label not in known]
    respelt = {}
    if strangers:
        alike = defaultdict(list)
        for label in set(known) - set(labels):
            alike[label_key(person_label(label))].append(label)
        for label in strangers:
            if len(matches := alike[label_key(label)]) == 1:
                respelt[label] = matches[0]
    for row, label in zip(table.rows, labels, strict=True):
        row.cells[table.label_column] = respelt.get(label, label)
    notes = [*table.notes, *near_duplicates(table.source, list(dict.fromkeys(table.labels)))]
    if respelt:
        written, meant = map(shorten, next(iter(respelt.items())))
        notes.append(
            f"{table.source}: took {len(respelt):,} label(s) for people who are written a little "
            f"otherwise elsewhere, such as '{written}' for '{meant}'."
        )
    return table._replace(notes=tuple(notes))


def _with_everyone(
    network: Network | None, tables: list[PersonTable]
) -> tuple[Network, dict[str, int]]:
    """The network with all whom the tables name, and each person's number by their label."""
    source = tables[0].source
    known = _labels_of(network)
    named = [label for table in tables for label in table.labels]
    everyone = list(dict.fromkeys(known + named))
    added = len(everyone) - len(known)
    if network is None:
        network = Network(np.zeros(1, np.int32), np.empty(0, np.int32), name=source, mixed=True)
    elif len(set(known)) < len(known):
        raise PeerfieldError(
            f"{network.name}: two people have one label, so no table can name them."
        )
    elif added == len(set(named)):
        raise PeerfieldError(
            f"{source}: names none of the people of {network.name} ({listing(known[:3])}, ...). "
            "Use the same labels."
        )
    elif added:
        note = f"{source}: added {added:,} isolated people, who have no ties."
        network = replace(network, notes=(*network.notes, note))

    def padded(values: NDArray[Any], gap: object) -> NDArray[Any]:
        return np.concatenate([values, np.full(added, gap, values.dtype)])

    own_labels = range(network.size) if network.labels is None else network.labels
    network = replace(
        network,
        offsets=np.pad(network.offsets, (0, added), "edge"),
        labels=[*own_labels, *everyone[len(known) :]],
        attributes={name: padded(values, np.nan) for name, values in network.attributes.items()},
        groups={
            kind: Grouping(padded(numbers, NO_GROUP), padded(roles, ""))
            for kind, (numbers, roles) in network.groups.items()
        },
    )
    return network, {label: number for number, label in enumerate(everyone)}


def _with_states_and_attributes(
    network: Network, table: PersonTable, number_of: dict[str, int]
) -> Network:
    """Beside the network's own, but in place of any of the same name."""
    row_of = _row_of_each_label(table)
    if missing := [label for label in number_of if label not in row_of]:
        raise PeerfieldError(
            f"{table.source}: has no row for {listing(missing)}. Add one for everyone."
        )
    order = np.array([row_of[label] for label in number_of])
    state_column = table.find("state", "initial state")
    attributes: dict[str, Floats] = {}
    used = []
    unused = []
    for column, name in enumerate(table.header):
        if column in (table.label_column, state_column):
            continue
        found = attributes_from(name, table.column(column), partial(table.numbers, column))
        if twice := found.keys() & attributes.keys():
            raise PeerfieldError(f"{table.source}: two columns give {listing(twice)}. Rename one.")
        attributes |= {attribute: values[order] for attribute, values in found.items()}
        if found:
            used.append(name)
        elif name or any(table.column(column)):
            unused.append(table.name_of(column))

    roles = {"the people": [table.name_of(table.label_column)], "attributes": used}
    replaced = [name for name in attributes if name in network.attributes]
    states = network.states
    if state_column is not None:
        roles["their initial states"] = [table.name_of(state_column)]
        if states is not None:
            replaced.append("state")
        states = np.array(table.column(state_column))[order]
    notes = [describe_columns(table.source, roles, unused)]
    if replaced:
        notes.append(f"{table.source}: its {listing(replaced)} replace those of {network.name}.")
    return replace(
        network,
        attributes={**network.attributes, **attributes},
        states=states,
        tentative_states=network.tentative_states and state_column is None,
        notes=(*network.notes, *notes),
    )


def _with_groups(network: Network, table: PersonTable, number_of: dict[str, int]) -> Network:
    groups = _groups(table, number_of)
    columns = {
        "the people": table.label_column,
        "the kinds of group": table.find("kind", "type"),
        "the groups": table.find("group"),
        "the roles": table.find("role"),
    }
    roles = {role: [table.name_of(at)] for role, at in columns.items() if at is not None}
    unused = [name for at, name in enumerate(table.header) if name and at not in columns.values()]
    note = describe_columns(table.source, roles, unused)
    return replace(network, groups={**network.groups, **groups}, notes=(*network.notes, note))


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
