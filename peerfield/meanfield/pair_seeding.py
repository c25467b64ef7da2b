"""`[seeding]` at the level `pair`: each person's chance of starting in each state."""

import numpy as np

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Program, leaves
from peerfield.meanfield.cohort_ranking import share_taken
from peerfield.meanfield.network_statistics import expected_counts
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class Seeded:
    """Equal scores are split at random, and for different people independently."""

    def __init__(self, process: Process, network: Network) -> None:
        self._network = network
        self._process = process
        self._seeding = process.seeding_among(network)
        scores = process.personal([seeding.score for seeding in self._seeding], network)
        if leaves(scores, "rank"):
            raise PeerfieldError(
                "the level pair holds `[seeding]` by centralities and a table of people, but not "
                "by a drawn attribute. Use agents."
            )
        self._scores = scores
        self._parameters = leaves(scores, "parameter")

    def counts(self, sizes: Floats, values: LeafValues) -> tuple[Floats, Floats]:
        """For each row of initial sizes and values, the expected people and pairs, in persons."""
        count = sizes.shape[1]
        columns = [np.broadcast_to(values[node], len(sizes)) for node in self._parameters]
        distinct, which = np.unique(np.column_stack([sizes, *columns]), axis=0, return_inverse=True)
        found = []
        for row in distinct:
            own = dict(zip(self._parameters, row[count:], strict=True))
            found.append(expected_counts(self._network, self._chances(row[:count], own)))
        people, pairs = (np.array(part)[which.ravel()] for part in zip(*found, strict=True))
        return people, pairs

    def _chances(self, sizes: Floats, values: LeafValues) -> Floats:
        """By person and state."""
        network = self._network
        attributes = leaves(self._scores, "attribute")
        known = {**values, **{node: attribute_values(network, node.value) for node in attributes}}
        persons = sizes * network.size / (sizes.sum() or 1)
        chances = np.zeros((network.size, len(sizes)))
        left = np.ones(network.size)
        for seeding, score in zip(
            self._seeding, Program(self._scores).on_arrays(known), strict=True
        ):
            states = list(seeding.states)
            if np.isnan(score).any():
                raise PeerfieldError(
                    f"the seeding score of {self._process.states[states[0]]} is not a number for "
                    "someone. Guard its division, log or root."
                )
            wanted = persons[states].sum()
            chosen = left * share_taken(left, np.broadcast_to(score, network.size), wanted)
            chances[:, states] = np.outer(chosen, persons[states] / (wanted or 1))
            left = left - chosen
            persons[states] = 0
        return chances + np.outer(left, persons / (persons.sum() or 1))
