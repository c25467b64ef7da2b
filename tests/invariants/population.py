"""Synthetic people: their ties, attributes, groups and first states."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

import peerfield as pf

UNEVEN = "uneven"
"""A random network in which a few people have many more ties than the rest."""

# Ways to give the same ties as layers. Any other `layers` is the recipe of a second one.
ONE_LAYER = "one"
SPLIT = "split"
RELAY = "relay"
"""Each tie is on in one layer at first, and in the other from then on."""

# Timetables. All but the first leave every tie on throughout the run.
SPELLS = "spells"
ALWAYS = "always"
MEETING = "meeting"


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
    layers: str | None = None
    timetable: str | None = None
    """That of the last layer."""
    origin: float = 0
    pace: float = 1
    """The timetable counts from `origin`, in units that last `pace` on the model's clock."""
    shuffled: bool = False
    """The same people and ties, listed in another order."""

    @property
    def has_table(self):
        return bool(self.zeal or self.group_size or self.states)

    @property
    def is_recipe(self):
        """Whether --network can say all there is to it."""
        is_plain = not (self.directed or self.weights or self.layers or self.timetable)
        return is_plain and not (self.has_table or self.shuffled or self.ties == UNEVEN)

    @cached_property
    def graphs(self):
        """By layer. A network without layers is one, which has no name."""
        graph = self._graph(self.ties, self.seed)
        if self.layers in (None, ONE_LAYER):
            return {self.layers and "home": graph}
        if self.layers == RELAY:
            return {"home": graph, "work": graph}
        if self.layers != SPLIT:
            return {"home": graph, "work": self._graph(self.layers, self.seed + 1)}
        home, work = graph.copy(), graph.copy()
        rng = np.random.default_rng([self.seed, 3])
        for tie in graph.edges:
            (home if rng.random() < 0.4 else work).remove_edge(*tie)
        return {"home": home, "work": work}

    def is_timed(self, layer):
        return self.layers == RELAY or bool(self.timetable and layer == list(self.graphs)[-1])

    def spells(self, layer):
        """A table of when the ties of a layer are on."""
        graph, rng = self.graphs[layer], np.random.default_rng([self.seed, 4])
        ties = sorted((*(tie if self.directed else sorted(tie)),) for tie in graph.edges)
        rows = [
            {"source": tie[0], "target": tie[1], "start": start, "end": end, **graph.edges[tie]}
            for tie in ties
            for start, end in self.origin + self.pace * self._spells_of_a_tie(layer, rng)
        ]
        return pd.DataFrame(rows[::-1] if self.shuffled else rows)

    def _spells_of_a_tie(self, layer, rng):
        # Quarters are exact in binary, and make many spells begin and end together.
        cuts = np.sort(rng.choice(np.arange(-1, 9, 0.25), 2 * rng.integers(1, 4), replace=False))
        if self.timetable == SPELLS:
            return cuts.reshape(-1, 2)
        if self.layers == RELAY:
            return np.array([[-2, cuts[0]] if layer == "home" else [cuts[0], 10]])
        if self.timetable == ALWAYS:
            return np.array([[rng.choice([-2, 0]), rng.choice([8, 10, np.inf])]])
        return np.column_stack([[-2, *cuts], [*cuts, 10]])

    def _graph(self, ties, seed):
        rng = np.random.default_rng([seed, 0])
        if ties == UNEVEN:
            degrees = [6 if person % 4 == 0 else 2 for person in range(self.size)]
            pairs = nx.configuration_model(degrees, seed=seed).edges()
        else:
            matrix = pf.generate_network(ties, self.size, seed=seed).matrix()
            pairs = zip(*(ends.tolist() for ends in matrix.nonzero()), strict=True)
        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(self.people["id"])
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
        return table.sample(frac=1, random_state=self.seed) if self.shuffled else table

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
        if self.ties is None:
            return pf.read_network(nodes=self.people, groups=self.groups)
        return self.read(self.as_object)

    def as_object(self, layer):
        if not self.is_timed(layer):
            return self.graphs[layer]
        spells = self.spells(layer).replace(np.inf, np.nan)
        return pf.read_network(spells, timed=True, directed=self.directed, nodes=self.people)

    def read(self, source_of):
        """The network, given a function from a layer's name to its source."""
        sources = {layer: source_of(layer) for layer in self.graphs}
        nodes = self.people if self.has_table else None
        return pf.read_network(sources.get(None, sources), nodes=nodes, groups=self.groups)
