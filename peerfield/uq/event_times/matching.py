"""The people of a table of adoptions, as the people of a network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peerfield.data.grid.cells import Row, label_key
from peerfield.data.networks.labels import person_label
from peerfield.data.networks.layers import renumbered
from peerfield.data.networks.network import Network
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing, shorten
from peerfield.uq.event_times.table import ABSENT, AdoptionTable

_LABELS_SHOWN = 3


def labels_of(network: Network) -> list[str]:
    labels = range(network.size) if network.labels is None else network.labels
    return [str(label) for label in labels]


def matched(
    table: AdoptionTable, network: Network | None, agents: int | None
) -> tuple[Network, list[Row]]:
    """The network, with those of the people picked whom it lacks, and everyone's row.

    If the table lists only adopters, the rest of the network or of the agents get an empty row.
    """
    people = table.people
    if network is None:
        return _mixed(table, agents)
    if not table.has_labels:
        raise PeerfieldError(
            f"{people.source}: has no column that names the people, so they cannot be found in "
            f"{network.name}. Add one, headed id."
        )
    known = labels_of(network)
    if len(set(known)) < len(known):
        raise PeerfieldError(
            f"{network.name}: two people have one label, so no table can name them."
        )
    # Labels may repeat outside those picked, as when each village numbers its own people.
    row_of = _by_label(table, [row for row in people.rows if row.line in table.picked_lines], known)
    if row_of.keys().isdisjoint(known):
        raise PeerfieldError(
            f"{people.source}: names none of the people of {network.name} "
            f"({listing(known[:_LABELS_SHOWN])}, ...). Use the same labels."
        )
    lacking = [label for label in known if label not in row_of]
    others = [row for row in people.rows if row.line not in table.picked_lines]
    row_of |= _by_label(table, others, lacking, only_known=True)
    in_network = set(known)
    # With strangers in the table, the network is not everyone, or the labels are at fault.
    if table.can_leave_out and row_of.keys() <= in_network:
        row_of |= {label: Row(ABSENT, []) for label in lacking}
    if missing := [label for label in lacking if label not in row_of]:
        raise PeerfieldError(
            f"{people.source}: has no row for {listing(missing)}, of {network.name}. Add one for "
            "everyone, with an empty time for those who did not adopt."
        )
    if strangers := [label for label in row_of if label not in in_network]:
        note = (
            f"{table.name}: {len(strangers):,} people are not in the network, and so have no "
            f"ties, such as {listing(strangers[:_LABELS_SHOWN])}."
        )
        network = replace(_with_isolated(network, strangers), notes=(*network.notes, note))
    return network, [row_of[label] for label in labels_of(network)]


def _mixed(table: AdoptionTable, agents: int | None) -> tuple[Network, list[Row]]:
    rows = [row for row in table.people.rows if row.line in table.picked_lines]
    labels = [f"line {row.line}" for row in rows]
    if table.has_labels:
        labels = list(_by_label(table, rows, []))
    if agents is not None:
        agents = limits.whole_number("the number of agents", agents, most=limits.EXPOSURES)
        absent = agents - len(rows)
        if absent < 0 or (absent and not table.has_only_adopters):
            why = "" if absent < 0 else ", some of whom do not adopt, so the rest are unknown"
            raise PeerfieldError(
                f"{table.people.source}: --agents is {agents:,}, but the table has {len(rows):,} "
                f"people{why}. Give a row for everyone, or only for the adopters, and let --agents "
                "count all who could adopt."
            )
        if absent and len(rows) < len(table.people.rows):
            raise PeerfieldError(
                f"{table.people.source}: lists only adopters, so it cannot say whom --where picks "
                "among the others. Give a row for everyone, or a table of just that group's "
                "adopters with its size as --agents."
            )
        labels += [f"not listed {number + 1}" for number in range(absent)]
        rows += [Row(ABSENT, [])] * absent
    nobody = Network(np.zeros(1, np.int32), np.empty(0, np.int32), name=table.name, mixed=True)
    return _with_isolated(nobody, labels), rows


def _by_label(
    table: AdoptionTable, rows: Sequence[Row], known: Sequence[str], only_known: bool = False
) -> dict[str, Row]:
    """Each row under its label, as `known` spells it if just one of those is like it."""
    exact = set(known)
    keys = [label_key(person_label(label)) for label in known]
    counts = Counter(keys)
    spelling = {key: label for key, label in zip(keys, known, strict=True) if counts[key] == 1}
    written = [row.cell(table.people.label_column) for row in rows]
    taken = set(written)
    row_of: dict[str, Row] = {}
    for row, label in zip(rows, written, strict=True):
        if label not in exact:
            label = person_label(label)
            alike = spelling.get(label_key(label), label)
            label = label if alike in taken else alike
        if only_known and label not in exact:
            continue
        if label in row_of:
            raise PeerfieldError(
                f"{table.people.source}, line {row.line}: '{shorten(label)}' has a row already. "
                "Keep one for each person, and head the column of their labels id."
            )
        row_of[label] = row
    return row_of


def _with_isolated(network: Network, labels: Sequence[str]) -> Network:
    everyone = [*labels_of(network), *labels]
    return renumbered(network, np.arange(network.size), len(everyone), everyone)
