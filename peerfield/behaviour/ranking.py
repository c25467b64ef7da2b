"""Whom a lever with a `target` reaches among planned-behaviour agents."""

import zlib
from typing import NamedTuple

import numpy as np

from peerfield.behaviour.contacts import Indices
from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Node, Program, leaves
from peerfield.model.behaviour import ADOPTED, WAITING
from peerfield.model.definition import Model
from peerfield.model.interventions import score_among
from peerfield.model.scope import Centrality
from peerfield.support import seeds
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError


class Shortlist(NamedTuple):
    """By population and person. Those who are neither `sure` nor `tied` are not reached."""

    sure: Flags
    tied: Flags
    """Those with the lowest score that is reached, of whom chance picks the rest."""


def shortlist(scores: Floats, reached: Floats) -> Shortlist:
    """For the `reached` highest of each row of scores."""
    size = scores.shape[1]
    last = np.clip(size - reached.astype(int), 0, size - 1)
    lowest = np.take_along_axis(np.sort(scores), last[:, None], axis=1)
    return Shortlist(scores > lowest, scores == lowest)


class Ranking:
    """The scores of the people that some populations started with. It draws nothing of theirs."""

    def __init__(
        self, model: Model, network: Network | None, seeds: Integers, contacts: Indices
    ) -> None:
        """`contacts` are by population, person and contact: the model's own, if it has any."""
        self._model = model
        self._network = network
        self._seeds = seeds
        self._contacts = contacts
        self._known: dict[Node, Floats] = {}
        self._has_first_people = True

    def people_changed(self) -> None:
        self._has_first_people = False

    def scores(self, score: Node, adopted: Flags, values: LeafValues) -> Floats:
        """By population and person, as `adopted` is."""
        tree = score_among(score, self._model.process, self._model.dynamics, self._network)
        if leaves([tree], "attribute", "rank") and not self._has_first_people:
            raise PeerfieldError(
                "a lever's target uses attributes or centralities, which planned behaviour does "
                "not keep once people have joined or left. Target a state, or exchange nobody."
            )
        program = Program([tree])
        inputs = {node: self._leaf(node, adopted, values) for node in program.inputs}
        scores = np.broadcast_to(np.asarray(program.on_arrays(inputs)[0], float), adopted.shape)
        if np.isnan(scores).any():
            raise PeerfieldError(
                "a lever's target is NaN for someone. Guard its division, log or root."
            )
        return scores

    def _leaf(self, node: Node, adopted: Flags, values: LeafValues) -> Numbers:
        if node.op == "parameter":
            return np.reshape(values[node], (-1, 1))
        if node.op == "in_state":
            return np.where(adopted, float(ADOPTED in node.value), float(WAITING in node.value))
        if node not in self._known:
            find = self._ranks if node.op == "rank" else self._attribute
            self._known[node] = find(node.value)
        return self._known[node]

    def _ranks(self, name: str) -> Floats:
        distinct, copies = np.unique(self._seeds, return_inverse=True)
        size = self._contacts.shape[1]
        position = zlib.crc32(name.encode())
        streams = (seeds.generator(int(seed), "ranks", position) for seed in distinct)
        return np.array([stream.random(size) for stream in streams])[copies]

    def _attribute(self, name: str) -> Floats:
        centrality = Centrality.named(name)
        if self._network is not None and not (centrality and self._network.mixed):
            return attribute_values(self._network, name)
        assert centrality is not None
        rows, size, degree = self._contacts.shape
        if centrality.measure == "out_degree":
            return np.full(size, float(degree))
        if centrality.measure in ("in_degree", "degree"):
            # A Network for each population would take longer than its whole episode.
            places = self._contacts + size * np.arange(rows)[:, None, None]
            looked_to = np.bincount(places.ravel(), minlength=rows * size).reshape(rows, size)
            looks_to = degree if centrality.measure == "degree" else 0
            return np.asarray(looked_to + looks_to, float)
        _, originals, copies = np.unique(self._seeds, return_index=True, return_inverse=True)
        sources = np.repeat(np.arange(size), degree)
        networks = (
            Network.from_ties(size, sources, self._contacts[row].ravel(), directed=True)
            for row in originals
        )
        return np.array([attribute_values(network, name) for network in networks])[copies]
