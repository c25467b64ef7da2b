"""People's attributes in the Mesa model: drawing them, and reading them as columns."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from peerfield.agents.head_counts import initial_counts
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.personal import LEAST_RANK, Attributes
from peerfield.core.features import Usage
from peerfield.data.networks.centralities import attribute_values
from peerfield.expressions.tree import LeafValues, Node, Program, leaf, leaves
from peerfield.support.arrays import Floats, Integers


class PersonalAttributes:
    """A person has a rank in each drawn attribute, and the value that the parameters give it."""

    def __init__(self, model: PersonModel, usage: Usage) -> None:
        self._model = model
        self._network = usage.network
        self._process = usage.model.process
        self.attributes = Attributes(usage, with_targets=True)
        self._own = {
            name: formula
            for name, formula in self._process.attributes.items()
            if name not in self.attributes.given
        }
        self._programs = {name: Program([formula]) for name, formula in self._own.items()}
        self._waiting_ranks: list[list[float]] = []  # Of founders yet to be made, the next last.

    @property
    def _values(self) -> LeafValues:
        return self._process.leaf_values(self._model.parameters)

    def _given_columns(self) -> dict[Node, Floats]:
        """Those that come with the network, for the founders."""
        if self._network is None:
            return {}
        given = self.attributes.given
        return {leaf("attribute", name): attribute_values(self._network, name) for name in given}

    def founders_states(self, agents: int) -> list[str]:
        """Also draws their ranks, which `endow` hands out in the same order."""
        model = self._model
        names = self._process.states
        counts = initial_counts(self._process, self._process.own_sizes, agents)
        states = [
            name for name, count in zip(names, counts, strict=True) for _ in range(int(count))
        ]
        model.random.shuffle(states)
        ranks = self.attributes.fresh_ranks(agents, model.rng)
        self._waiting_ranks = ranks[::-1].tolist() if ranks.size else []
        if self._network is not None and self._network.states is not None:
            return list(self._network.states.tolist())
        if not self.attributes.seeding:
            return states
        columns = self._given_columns()
        columns |= zip((leaf("rank", name) for name in self.attributes.drawn), ranks.T, strict=True)
        seeded = self.attributes.seeded_states(counts, columns, self._values, model.rng)
        return [names[state] for state in seeded]

    def give_out(self, founders: Collection[Person]) -> None:
        """The attributes that come with the network."""
        for attribute, values in self._given_columns().items():
            for person, value in zip(founders, values.tolist(), strict=True):
                person.attributes[attribute.value] = value

    def endow(self, person: Person) -> None:
        """Give a new person their ranks, and the model's own attributes."""
        if not self._own:
            return
        drawn = self.attributes.drawn
        if self._waiting_ranks:
            ranks = self._waiting_ranks.pop()
        else:
            ranks = [max(self._model.random.random(), LEAST_RANK) for _ in drawn]
        person.ranks = dict(zip(drawn, ranks, strict=True))
        self.work_out(person, self._own)

    def work_out(self, person: Person, names: Iterable[str]) -> None:
        """These of the model's own attributes, from the parameters and the person's ranks."""
        parameters = self._model.parameters
        for name in names:
            program = self._programs[name]
            inputs = [
                person.ranks[node.value] if node.op == "rank" else parameters[node.value]
                for node in program.inputs
            ]
            person.attributes[name] = float(program.on_floats(inputs)[0])

    def parameters_changed(self, names: Collection[str]) -> None:
        affected = [
            name
            for name, formula in self._own.items()
            if any(node.value in names for node in leaves([formula], "parameter"))
        ]
        for person in self._model.people if affected else ():
            self.work_out(person, affected)

    def inherit(self, person: Person, attributes: Mapping[str, float]) -> None:
        """Take over those of a leaver or a founder, except what is drawn or follows parameters."""
        fresh = {name for name, formula in self._own.items() if formula.op != "number"}
        person.attributes |= {
            name: value for name, value in attributes.items() if name not in fresh
        }

    def _columns(self, people: Collection[Person]) -> dict[Node, Floats]:
        return {
            leaf("attribute", name): np.array([person.attributes[name] for person in people], float)
            for name in (*self.attributes.given, *self.attributes.drawn)
        }

    def _states(self) -> Integers:
        number = {state: index for index, state in enumerate(self._process.states)}
        return np.array([number[person.state] for person in self._model.people], np.int64)

    def subgroup_sizes(self) -> list[float]:
        if not self._process.subgroups:
            return []
        counts = np.array(list(self._model.counts.values()), float)
        columns = self._columns(self._model.people)
        return self.attributes.subgroup_sizes(self._states(), counts, columns, self._values)

    def targeted(self, source: str, head_counts: tuple[int, int], score: Node) -> list[Person]:
        """Those whom a lever moves: see `Attributes.targeted`."""
        people = list(self._model.people)
        state = self._process.states.index(source)
        members = np.flatnonzero(self._states() == state)
        columns = self._columns(people)
        chosen = self.attributes.targeted(
            score, state, members, head_counts, columns, self._values, self._model.rng
        )
        return [people[index] for index in chosen]
