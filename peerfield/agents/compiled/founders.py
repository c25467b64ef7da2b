"""What tables of people and of groups say about the *founders*, with whom a run starts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.compiled.half_edges import Indices
from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.model.process import Process
from peerfield.model.scope import ContactSet
from peerfield.support.arrays import Floats, Integers

_NO_GROUP = -1


class Founders(NamedTuple):
    """The fields of a `Population` that never change. It says what each holds."""

    given_state: NDArray[np.int16]
    given_attributes: Floats
    group: Indices
    group_start: Indices
    members: Indices
    group_tallies: Integers


def founders_of(
    process: Process, network: Network | None, tallies: Sequence[ContactSet], given: Sequence[str]
) -> Founders:
    if network is None:
        return Founders(
            given_state=np.empty(0, np.int16),
            given_attributes=np.empty((0, 0)),
            group=np.empty((0, 0), np.int32),
            group_start=np.zeros(1, np.int32),
            members=np.empty(0, np.int32),
            group_tallies=np.empty((0, 0), np.int64),
        )
    kinds = list(dict.fromkeys(tally.group for tally in tallies if tally.group))
    group = _group_numbers(network, kinds)
    belongs = group != _NO_GROUP
    people, _ = np.nonzero(belongs)
    group_sizes = np.bincount(group[belongs])
    return Founders(
        given_state=_state_numbers(process, network),
        given_attributes=_attributes(network, given),
        group=group,
        group_start=np.concatenate([[0], group_sizes.cumsum()]).astype(np.int32),
        members=people[group[belongs].argsort(kind="stable")].astype(np.int32),
        group_tallies=_group_tallies(network, kinds, tallies),
    )


def _state_numbers(process: Process, network: Network) -> NDArray[np.int16]:
    if network.states is None:
        return np.empty(0, np.int16)
    is_in_state = network.states[:, None] == np.array(process.states)
    return np.asarray(is_in_state.argmax(axis=1), np.int16)


def _attributes(network: Network, names: Sequence[str]) -> Floats:
    attributes = np.empty((network.size, len(names)))
    for column, name in enumerate(names):
        attributes[:, column] = attribute_values(network, name)
    return attributes


def _group_numbers(network: Network, kinds: Sequence[str]) -> Indices:
    """By person and kind. The groups of all kinds are numbered in one series."""
    group = np.empty((network.size, len(kinds)), np.int32)
    first = 0
    for column, kind in enumerate(kinds):
        number = network.grouping(kind).number
        group[:, column] = np.where(number >= 0, first + number, _NO_GROUP)
        first += int(number.max()) + 1
    return group


def _group_tallies(
    network: Network, kinds: Sequence[str], tallies: Sequence[ContactSet]
) -> Integers:
    counted_in = np.zeros((network.size, len(kinds)), np.int64)
    for bit, tally in enumerate(tallies):
        if tally.group:
            holders = network.grouping(tally.group).holders(tally.role)
            counted_in[holders, kinds.index(tally.group)] |= 1 << bit
    return counted_in
