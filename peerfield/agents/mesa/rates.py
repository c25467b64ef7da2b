"""A person's rates, and ceilings on them, in plain Python."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from peerfield.agents.compiled.rules import AGENTS_PER_UNIT, watched_sizes, window_ranges
from peerfield.data.networks.network import Network
from peerfield.expressions.bounds import bound, magnitude
from peerfield.expressions.tree import Node, Program, leaf, leaves
from peerfield.model.process import LOCAL, Process
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel
    from peerfield.agents.mesa.person import Person


class RateBook:
    """The rates out of each state. Those of the state None are the arrivals."""

    def __init__(self, process: Process, network: Network | None) -> None:
        self.process = process
        rates = process.rates_among(network)
        rates = [
            r * AGENTS_PER_UNIT if m.source is None else r
            for m, r in zip(process.moves, rates, strict=True)
        ]
        self.timed = bool(leaves(rates, "time"))
        self.watched = watched_sizes(rates, process) if leaves(rates, "size", "share") else []
        window = [leaf("window", index) for index in range(3 + 2 * len(self.watched))]
        ranges = window_ranges(rates, process, window)
        self.moves: dict[str | None, list[int]] = dict(
            zip(process.states, process.leaving, strict=True)
        )
        self.moves[None] = [
            index for index, move in enumerate(process.moves) if move.source is None
        ]
        own = {state: [rates[index] for index in moves] for state, moves in self.moves.items()}
        self._exact = {state: Program(own[state]) for state in own}
        self._ceilings = {
            state: Program([magnitude(span) for span in bound(own[state], ranges)]) for state in own
        }
        self.looks_at_contacts = {state for state in own if leaves(own[state], *LOCAL)}

    def rates(self, world: "ContagionModel", person: "Person | None") -> dict[int, float]:
        """The rate now of each transition open to the person, by its number."""
        rates = self._evaluate(self._exact, world, person)
        for move, rate in rates.items():
            if not 0 <= rate < math.inf:
                raise PeerfieldError(self.process.bad_rate(move, rate, world.now))
        return rates

    def ceilings(self, world: "ContagionModel", person: "Person | None") -> dict[int, float]:
        """Bounds on those rates while the world stays in its window."""
        return self._evaluate(self._ceilings, world, person)

    def _evaluate(
        self,
        programs: Mapping[str | None, Program],
        world: "ContagionModel",
        person: "Person | None",
    ) -> dict[int, float]:
        state, factors = (None, {}) if person is None else (person.state, person.factors)
        program = programs[state]
        values = program.on_floats([self._read(node, world, person) for node in program.inputs])
        return {
            move: value * factors.get(move, 1)
            for move, value in zip(self.moves[state], values, strict=True)
        }

    def _read(self, node: Node, world: "ContagionModel", person: "Person | None") -> float:
        if node.op == "parameter":
            return float(world.parameters[node.value])
        if node.op == "window":
            return float(world.timeline.window[node.value])
        if node.op == "time":
            return world.now
        if node is AGENTS_PER_UNIT:
            return world.agents_per_unit
        if node.op == "attribute" and person is not None:
            return person.attributes[node.value]
        local = node.op in LOCAL
        states = [
            self.process.states[state] for state in (node.value.states if local else node.value)
        ]
        if local:
            return float(
                getattr(person, node.op)(*states, group=node.value.group, role=node.value.role)
            )
        return world.share(*states) if node.op == "share" else world.size(*states)
