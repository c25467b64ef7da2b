"""A person's rates, and ceilings on them, in plain Python."""

import math
from collections.abc import Mapping, Sequence

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.window import watched_sizes, window_length, window_ranges
from peerfield.data.networks.network import Network
from peerfield.expressions.bounds import bound, magnitude
from peerfield.expressions.tree import Node, Program, leaf, leaves
from peerfield.model.process import LOCAL, Process
from peerfield.support.errors import PeerfieldError


class TransitionRates:
    """The rates out of each state. The state None, and the person None, stand for arrivals."""

    def __init__(self, process: Process, network: Network | None) -> None:
        self.process = process
        arrivals = [index for index, move in enumerate(process.moves) if move.source is None]
        self.moves: dict[str | None, list[int]] = dict(
            zip(process.states, process.leaving, strict=True)
        )
        self.moves[None] = arrivals

        rates = list(process.rates_among(network))
        for move in arrivals:
            rates[move] = rates[move] * AGENTS_PER_UNIT
        self.depend_on_time = bool(leaves(rates, "time"))
        watched = watched_sizes(rates, process)
        self.watched = watched if leaves(rates, "size", "share") else []
        window = [leaf("window", index) for index in range(window_length(len(watched)))]
        ranges = window_ranges(rates, process, window)

        self._exact: dict[str | None, Program] = {}
        self._ceilings: dict[str | None, Program] = {}
        self.looks_at_contacts: set[str | None] = set()
        """The states whose rates change when a contact does."""
        for state, moves in self.moves.items():
            own = [rates[move] for move in moves]
            self._exact[state] = Program(own)
            self._ceilings[state] = Program([magnitude(span) for span in bound(own, ranges)])
            if leaves(own, *LOCAL):
                self.looks_at_contacts.add(state)

    def rates(self, model: PersonModel, person: Person | None) -> dict[int, float]:
        """The rate now of each transition open to the person, by its number."""
        rates = self._evaluate(self._exact, model, person, window=())
        for move, rate in rates.items():
            if not 0 <= rate < math.inf:
                raise PeerfieldError(self.process.bad_rate(move, rate, model.now))
        return rates

    def ceilings(
        self, model: PersonModel, person: Person | None, window: Sequence[float]
    ) -> dict[int, float]:
        """Bounds on those rates while time and the watched sizes stay in the window."""
        return self._evaluate(self._ceilings, model, person, window)

    def _evaluate(
        self,
        programs: Mapping[str | None, Program],
        model: PersonModel,
        person: Person | None,
        window: Sequence[float],
    ) -> dict[int, float]:
        state = None if person is None else person.state
        factors = {} if person is None else person.factors
        program = programs[state]
        inputs = [self._read(node, model, person, window) for node in program.inputs]
        values = zip(self.moves[state], program.on_floats(inputs), strict=True)
        return {move: value * factors.get(move, 1) for move, value in values}

    def _read(
        self, node: Node, model: PersonModel, person: Person | None, window: Sequence[float]
    ) -> float:
        """The value of a leaf."""
        if node.op == "parameter":
            return float(model.parameters[node.value])
        if node.op == "window":
            return float(window[node.value])
        if node.op == "time":
            return model.now
        if node is AGENTS_PER_UNIT:
            return model.agents_per_unit
        if node.op == "share":
            return model.share(*self._names(node.value))
        if node.op == "size":
            return model.size(*self._names(node.value))
        assert person is not None  # An arrival's rate has no personal leaves.
        if node.op == "attribute":
            return float(person.attributes[node.value])
        circle = node.value
        count = person.peers if node.op == "peers" else person.contacts
        return float(count(*self._names(circle.states), group=circle.group, role=circle.role))

    def _names(self, states: Sequence[int]) -> list[str]:
        return [self.process.states[state] for state in states]
