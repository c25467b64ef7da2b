"""The Mesa model's event log. `agents/sources.py` says how a source is drawn."""

from collections.abc import Iterator

import numpy as np

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.sources import (
    CONTACT,
    EVERYONE,
    NO_SOURCE,
    SEED_OFFSET,
    Question,
    can_have_source,
    draw_source,
    source_rates,
)
from peerfield.core.event_log import EVENT, Events, too_many_logged
from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import Compiled, slot
from peerfield.expressions.tree import leaves
from peerfield.model.network_facts import has_ties
from peerfield.model.scope import Channel
from peerfield.support import limits
from peerfield.support.draws import fresh_streams
from peerfield.support.errors import PeerfieldError

_Contact = tuple[Person, float, Channel]
"""Someone, the weight of the tie, and its layer or kind of group."""


class EventLog:
    """For a run in which nothing but transitions happens, from its start."""

    def __init__(self, model: PersonModel, network: Network | None, seed: int) -> None:
        self._model = model
        process = model.definition.process
        rates = process.ordinary_rates(network, by_rank=False)
        self._mixed = not has_ties(network)
        self._has_source = [
            can_have_source(move, rate, self._mixed)
            for move, rate in zip(process.moves, rates, strict=True)
        ]
        self._attributes = leaves(rates, "attribute")
        columns = {node: slot("c", column) for column, node in enumerate(self._attributes)}
        self._rates = source_rates(process, rates, columns)
        self._code = Compiled(self._rates.routines)
        values = {**process.leaf_values(model.parameters), AGENTS_PER_UNIT: model.agents_per_unit}
        self._constants = self._code.constants(values, 1)[0]
        self._channel_bits = np.array(
            [EVERYONE, *(1 << i for i in range(len(self._rates.channels)))]
        )
        self._stream = fresh_streams(seed ^ SEED_OFFSET, 1)[0]
        self._rng = np.random.default_rng(self._stream)
        self._state_number = {state: index for index, state in enumerate(process.states)}
        self._everyone = list(model.people)  # To draw from. Emptied when someone arrives.
        self._first_id = self._everyone[0].unique_id if self._everyone else 1
        self._next_number = len(self._everyone)
        self._events: list[tuple[float, int, int, int]] = []

    def add(self, move: int, person: Person | None, time: float) -> None:
        """Call this before the move is made. The person of an arrival is None."""
        if len(self._events) >= limits.LOGGED_EVENTS:
            raise PeerfieldError(too_many_logged())
        if person is None:
            self._events.append((time, self._next_number, move, NO_SOURCE))
            self._next_number += 1
            self._everyone = []
            return
        source = self._source(move, person) if self._has_source[move] else None
        source_number = NO_SOURCE if source is None else source.unique_id - self._first_id
        self._events.append((time, person.unique_id - self._first_id, move, source_number))

    def events(self) -> Events:
        return np.array(self._events, EVENT)

    def _source(self, move: int, person: Person) -> Person | None:
        model = self._model
        bits = self._channels_by_contact(person)
        contacts = np.zeros(len(bits) + len(model.counts), CONTACT)
        contacts[: len(bits)] = [
            (0, self._state_number[contact.state], channels, weight, 1, 0, 0)
            for (contact, weight, _), channels in bits.items()
        ]
        attributes = np.array([person.attributes[node.value] for node in self._attributes], float)
        question = Question(
            self._code.addresses[move],
            float(model.now),
            self._constants,
            attributes,
            np.empty(self._rates.seen_length),
            self._channel_bits,
        )
        counts = np.array(list(model.counts.values()), float)
        own = self._state_number[person.state]
        stand_ins = self._rates.stand_ins
        index = draw_source(
            question, stand_ins, own, counts, self._mixed, contacts, len(bits), self._stream
        )
        if index == NO_SOURCE:
            return None
        if index < len(bits):
            return list(bits)[index][0]
        return self._anyone_in(model.definition.states[index - len(bits)], but=person)

    def _channels_by_contact(self, person: Person) -> dict[_Contact, int]:
        bits: dict[_Contact, int] = {}
        for index, channel in enumerate(self._rates.channels):
            for contact in self._contacts(person, channel):
                bits[contact] = bits.get(contact, 0) | 1 << index
        return bits

    def _contacts(self, person: Person, channel: Channel) -> Iterator[_Contact]:
        if channel.group is None:
            for layer, graph in (self._model.layers or {None: self._model.graph}).items():
                if graph is not None and channel.layer in (None, layer):
                    for contact, tie in graph[person].items():
                        yield contact, tie["weight"], Channel(layer=layer)
        elif channel.group in person.groups:
            for member in person.groups[channel.group].group.members:
                if member is not person and channel.role in (
                    None,
                    member.groups[channel.group].role,
                ):
                    yield member, 1.0, Channel(channel.group)

    def _anyone_in(self, state: str, but: Person) -> Person:
        people = self._model.people
        self._everyone = self._everyone or list(people)
        while True:
            person = self._everyone[self._rng.integers(len(self._everyone))]
            if person.state == state and person is not but and person in people:
                return person
