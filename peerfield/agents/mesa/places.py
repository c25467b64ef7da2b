"""What a newcomer takes over in a population that has a network, groups or a table of people."""

from collections.abc import Hashable
from random import Random
from typing import NamedTuple

import numpy as np

from peerfield.agents.mesa.person import Group, Membership, Person
from peerfield.agents.mesa.ties import HalfEdge, pop_at
from peerfield.data.networks.network import Network


class Place(NamedTuple):
    label: Hashable
    """Of the person who left it."""
    half_edges: list[HalfEdge]
    attributes: dict[str, float]
    groups: dict[str, Membership]


class Places:
    def __init__(self, founding: list[Place]) -> None:
        """`founding` has the pattern for a new place from each of the first people."""
        self._founding = founding
        self._vacant: list[Place] = []

    def vacate(self, place: Place) -> None:
        self._vacant.append(place)

    def take(self, label: Hashable, random: Random) -> Place:
        """Their own if they are back, or else a random leaver's, or else one like a founder's."""
        if not self._vacant:
            return self._founding[random.randrange(len(self._founding))]
        if label is not None:
            for index, place in enumerate(self._vacant):
                if place.label == label:
                    return pop_at(self._vacant, index)
        return pop_at(self._vacant, random.randrange(len(self._vacant)))


def join_groups(founders: list[Person], network: Network) -> None:
    """Give the first people the memberships that the network has for them."""
    for kind, (numbers, roles) in network.groups.items():
        groups = [Group() for _ in range(numbers.max() + 1)]
        for index in np.flatnonzero(numbers >= 0):
            founders[index].groups[kind] = Membership(groups[numbers[index]], str(roles[index]))
