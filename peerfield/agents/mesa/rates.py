"""A person's rates, and ceilings on them, in plain Python."""

import math
from collections.abc import Mapping, Sequence

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.window import watched_sizes, window_length, window_ranges
from peerfield.data.networks.network import Network
from peerfield.expressions.bounds import bound, magnitude
from peerfield.expressions.tree import Node, Program, apply, leaf, leaves
from peerfield.model.process import LOCAL, Process
from peerfield.model.waits import is_valid
from peerfield.support.errors import PeerfieldError


class TransitionRates:
    """The rates out of each state.

    The state None, and the person None, stand for what is nobody's doing: arrivals, and the rules
    of ties, which are numbered after the transitions.
    """

    def __init__(self, process: Process, network: Network | None) -> None:
        self.process = process
        arrivals = [index for index, move in enumerate(process.moves) if move.source is None]
        self.moves: dict[str | None, list[int]] = dict(
            zip(process.states, process.leaving, strict=True)
        )
        self.moves[None] = arrivals

        rates = process.ordinary_rates(network, by_rank=False)
        for move in arrivals:
            rates[move] = rates[move] * AGENTS_PER_UNIT
        for rule, rate in enumerate(process.tie_rates):
            count = leaf("ties", rule)
            self.moves[None] = [*self.moves[None], len(rates)]
            rates.append(apply("if", count, rate * count, 0))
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

        self.timed_moves: dict[str, list[int]] = {}
        """For each state that has any, the transitions with `after`."""
        self._waits: dict[int, Program] = {}
        for state, moves in zip(process.states, process.leaving, strict=True):
            for move in filter(process.waits.__contains__, moves):
                wait = process.waits[move]
                self.timed_moves.setdefault(state, []).append(move)
                parts = [wait.shape, wait.scale, is_valid(wait)]
                self._waits[move] = Program(process.personal(parts, network, by_rank=False))

    def wait(self, model: PersonModel, person: Person, move: int) -> tuple[float, float]:
        """The shape and the scale of the person's time for a transition with `after`."""
        program = self._waits[move]
        inputs = [self._read(node, model, person, ()) for node in program.inputs]
        shape, scale, valid = program.on_floats(inputs)
        if not valid:
            raise PeerfieldError(self.process.bad_wait(move, model.now))
        factor = person.factors.get(move, 1)
        return shape, scale / factor if factor else math.inf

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
        if node.op == "ties":
            return float(model.ties_by_rule[node.value])
        if node is AGENTS_PER_UNIT:
            return model.agents_per_unit
        if node.op == "share":
            return model.share(*self._names(node.value))
        if node.op == "size":
            return model.size(*self._names(node.value))
        assert person is not None  # An arrival's rate has no personal leaves.
        if node.op == "attribute":
            return float(person.attributes[node.value])
        states, group, role, layer = node.value
        count = person.peers if node.op == "peers" else person.contacts
        return float(count(*self._names(states), group=group, role=role, layer=layer))

    def _names(self, states: Sequence[int]) -> list[str]:
        return [self.process.states[state] for state in states]
