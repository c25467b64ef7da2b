"""Adding to a network what tables say of its people, and of the groups that they belong to."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from peerfield.data.grid.cells import label_key, plain_name
from peerfield.data.grid.header import INDEX_NAMES, describe_columns
from peerfield.data.grid.numbers import is_missing
from peerfield.data.grid.reading import TableLike
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.networks.choices import naming_the_networks_option
from peerfield.data.networks.first_adopters import LISTED, UNLISTED
from peerfield.data.networks.grouping import NO_GROUP, Grouping
from peerfield.data.networks.labels import near_duplicates, person_label
from peerfield.data.networks.layers import renumbered
from peerfield.data.networks.network import Network
from peerfield.data.person_table import PersonTable, read_person_table
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, shorten, warn


@dataclass(frozen=True, eq=False)
class Tables:
    """Of people and of groups, with how to read them. `sheet` is that of `nodes`."""

    nodes: TableLike | None
    groups: TableLike | None
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None

    def name_everyone(self, size: int | None, usual_state: str | None) -> bool:
        """Whether they say who there is, beside recipes alone, and not only who starts."""
        if self.nodes is None or self.groups is not None:
            return True
        table = self._people(())
        if _has_attributes(table) or not all(label.isdecimal() for label in table.labels):
            return True
        if size is not None:
            return size <= len(table.rows)
        if usual_state is None:
            raise PeerfieldError(
                f"{table.source}: could list everyone, or only the first adopters. Say how many "
                f"people there are, as in size={len(table.rows)}."
            )
        column = _state_column(table)
        return column is not None and usual_state in table.column(column)

    def added_to(self, network: Network | None) -> Network:
        """The network with what the tables say. People whom it lacks join it, isolated."""
        known = dict.fromkeys(_labels_of(network))
        people = None
        memberships = None
        if self.nodes is not None:
            people = _spelt_as(self._people(known), known)
            if network is not None:
                _check_first_adopters(network, people, known)
            known |= dict.fromkeys(people.labels)
        if self.groups is not None:
            table = read_person_table(self.groups, self.encoding, known=known)
            memberships = _spelt_as(table, known)
        tables = [table for table in (people, memberships) if table is not None]
        network, number_of = _with_everyone(network, tables)
        if people is not None:
            with naming_the_networks_option():
                network = _with_states_and_attributes(network, people, number_of)
        if memberships is not None:
            network = _with_groups(network, memberships, number_of)
        has_own_states = people is None or _state_column(people) is None
        if has_own_states and network.states is not None and "" in network.states:
            stateless = np.array(list(number_of))[network.states == ""]
            raise PeerfieldError(
                f"{network.name} gives initial states, but none for {listing(stateless)}. Give "
                "everyone's in a column `state` of the table of people."
            )
        notes = [note for table in tables for note in table.notes]
        return replace(network, notes=(*network.notes, *notes))

    def _people(self, known: Collection[str]) -> PersonTable:
        assert self.nodes is not None
        return read_person_table(
            self.nodes, self.encoding, sheet=self.sheet, decimal=self.decimal, known=known
        )


def _state_column(table: PersonTable) -> int | None:
    return table.find("state", "initial state")


def _has_attributes(table: PersonTable) -> bool:
    """An index that pandas or R added is none."""
    others = set(range(len(table.header))) - {table.label_column, _state_column(table)}
    if plain_name(table.header[0]) in INDEX_NAMES:
        others.discard(0)
    return any(any(table.column(column)) for column in others)


def _check_first_adopters(network: Network, table: PersonTable, known: Collection[str]) -> None:
    """A slip in such a table would seed a new person, whom nobody looks to."""
    strangers = [label for label in table.labels if label not in known]
    if not strangers or _has_attributes(table) or set(table.labels).issuperset(known):
        return
    if network.labels is None:
        raise PeerfieldError(
            f"{table.source}: names {listing(strangers)}, but the people of {network.name} are "
            f"numbered 0 to {network.size - 1}. Use those numbers."
        )
    if len(strangers) < len(table.rows):
        warn(f"{table.source}: the first adopter(s) {listing(strangers)} are not in the network.")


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

    own_labels = range(network.size) if network.labels is None else network.labels
    labels = [*own_labels, *everyone[len(known) :]]
    if added or network.layers:
        network = renumbered(network, np.arange(network.size), len(labels), labels)
    network = replace(network, labels=labels)
    return network, {label: number for number, label in enumerate(everyone)}


def _with_states_and_attributes(
    network: Network, table: PersonTable, number_of: dict[str, int]
) -> Network:
    """Beside the network's own, but in place of any of the same name."""
    row_of = _row_of_each_label(table)
    state_column = _state_column(table)
    missing = [label for label in number_of if label not in row_of]
    # Labels alone that name most people are a roster with gaps, and no first adopters.
    if missing and (
        _has_attributes(table) or (state_column is None and len(missing) < len(row_of))
    ):
        raise PeerfieldError(
            f"{table.source}: has no row for {listing(missing)}. Add one for everyone; or to list "
            "only the first adopters, give just the columns id and state."
        )
    order = np.array([row_of.get(label, -1) for label in number_of])
    attributes: dict[str, Floats] = {}
    used = []
    unused = []
    for column, name in enumerate(table.header):
        if column in (table.label_column, state_column):
            continue
        numbers = partial(table.numbers, column)
        found = {} if missing else attributes_from(name, table.column(column), numbers)
        if twice := found.keys() & attributes.keys():
            raise PeerfieldError(f"{table.source}: two columns give {listing(twice)}. Rename one.")
        attributes |= {attribute: values[order] for attribute, values in found.items()}
        if len(found) > 1 and (blanks := sum(map(is_missing, table.column(column)))):
            warn(
                f"{table.source}: {blanks:,} people have no {name}, so {listing(found)} are all 0 "
                "for them."
            )
        if found:
            used.append(name)
        elif name or any(table.column(column)):
            unused.append(table.name_of(column))

    roles = {"the people": [table.name_of(table.label_column)], "attributes": used}
    replaced = [name for name in attributes if name in network.attributes]
    states = network.states
    gives_states = state_column is not None or bool(missing)
    if gives_states:
        cells = [LISTED] * len(row_of)
        if state_column is not None:
            roles["their initial states"] = [table.name_of(state_column)]
            cells = table.column(state_column)
        if states is not None:
            replaced.append("state")
        states = np.array([*cells, UNLISTED] if missing else cells)[order]
    notes = [describe_columns(table.source, roles, unused)]
    if replaced:
        notes.append(f"{table.source}: its {listing(replaced)} replace those of {network.name}.")
    return replace(
        network,
        attributes={**network.attributes, **attributes},
        states=states,
        tentative_states=network.tentative_states and not gives_states,
        generated=tuple(name for name in network.generated if name not in attributes),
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
