"""Synthetic people: their ties, attributes, groups and first states."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

import peerfield as pf

UNEVEN = "uneven"
"""A random network in which a few people have many more ties than the rest."""


@dataclass(frozen=True)
class Population:
    size: int
    seed: int
    ties: str | None = None
    directed: bool = False
    weights: tuple = ()
    """Each tie takes one of these."""
    zeal: tuple = ()
    """Each person takes one of these as their attribute."""
    group_size: int = 0
    states: tuple = ()
    """Dealt out in turn."""

    @property
    def has_table(self):
        return bool(self.zeal or self.group_size or self.states)

    @property
    def is_recipe(self):
        """Whether --network can say all there is to it."""
        return not (self.has_table or self.directed or self.weights or self.ties == UNEVEN)

    @cached_property
    def graph(self):
        if self.ties is None:
            return None
        rng = np.random.default_rng([self.seed, 0])
        if self.ties == UNEVEN:
            degrees = [6 if person % 4 == 0 else 2 for person in range(self.size)]
            pairs = nx.configuration_model(degrees, seed=self.seed).edges()
        else:
            matrix = pf.generate_network(self.ties, self.size, seed=self.seed).matrix()
            pairs = zip(*(ends.tolist() for ends in matrix.nonzero()), strict=True)
        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(self.labels)
        for pair in sorted({tuple(sorted(pair)) for pair in pairs if pair[0] != pair[1]}):
            first, second = (self.labels[person] for person in pair)
            arcs = [(first, second)]
            if self.directed:
                arcs = [arcs, [(second, first)], [*arcs, (second, first)]][rng.integers(3)]
            for arc in arcs:
                weight = {"weight": float(rng.choice(self.weights))} if self.weights else {}
                graph.add_edge(*arc, **weight)
        return graph

    @cached_property
    def labels(self):
        return [f"p{person}" for person in range(self.size)]

    @cached_property
    def people(self):
        table = pd.DataFrame({"id": self.labels})
        if self.zeal:
            table["zeal"] = np.random.default_rng([self.seed, 1]).choice(self.zeal, self.size)
        if self.states:
            table["state"] = np.resize(self.states, self.size)
        return table

    @cached_property
    def groups(self):
        if not self.group_size:
            return None
        places = np.random.default_rng([self.seed, 2]).permutation(self.size)
        return pd.DataFrame(
            {
                "person": self.labels,
                "kind": "home",
                "group": places // self.group_size,
                "role": np.where(places % 2, "elder", "junior"),
            }
        )

    @cached_property
    def network(self):
        if self.ties is None and not self.has_table:
            return None
        if self.is_recipe:
            return pf.generate_network(self.ties, self.size, seed=self.seed)
        nodes = self.people if self.has_table else None
        return pf.read_network(self.graph, nodes=nodes, groups=self.groups)
