"""One person, as a Mesa agent."""

from collections import Counter
from collections.abc import Hashable
from typing import TYPE_CHECKING

from peerfield.agents.mesa.compat import mesa
from peerfield.model.schema import Transition
from peerfield.support.errors import PeerfieldError, unknown

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel


class Group:
    """A household, a school or the like."""

    def __init__(self) -> None:
        self.members: dict[Person, None] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        """By role and state."""

    def count(self, states: tuple[str, ...], role: str | None) -> float:
        return sum(
            count
            for (held, state), count in self.counts.items()
            if state in states and role in (None, held)
        )


class Person(mesa.Agent):
    """Subclass it to add attributes, or to react in `on_transition`."""

    model: "ContagionModel"

    def __init__(self, model: "ContagionModel", state: str, label: Hashable = None) -> None:
        super().__init__(model)
        self._state = state
        self.label = label
        """The node that this person is in the network that was given."""
        self.seen = dict.fromkeys(model.counts, 0.0)
        """The number, or the weight, of this person's contacts in each state."""
        self.factors: dict[int, float] = {}
        self.attributes = dict(model.definition.process.attributes)
        self.groups: dict[str, tuple[Group, str]] = {}
        """For each kind of group: this person's, and their role in it."""

    @property
    def state(self) -> str:
        """Assigning a state moves the person, and everyone's rates follow."""
        return self._state

    @state.setter
    def state(self, state: str) -> None:
        self.model.check_state(state)
        old, self._state = self._state, state
        self.model.state_changed(self, old)

    @property
    def neighbours(self) -> list["Person"]:
        """Those whom this person looks to; nobody in particular under homogeneous mixing."""
        return [] if self.model.graph is None else list(self.model.graph[self])

    def contacts(self, *states: str, group: str | None = None, role: str | None = None) -> float:
        if group is None:
            return sum(self.seen[state] for state in states)
        if group not in self.groups:
            return 0.0
        members, own_role = self.groups[group]
        return members.count(states, role) - (self.state in states and role in (None, own_role))

    def peers(self, *states: str, group: str | None = None, role: str | None = None) -> float:
        if self.model.graph is None and group is None:
            return self.model.share(*states)
        everyone = self.contacts(*self.seen, group=group, role=role)
        return self.contacts(*states, group=group, role=role) / everyone if everyone else 0.0

    def scale_rate(self, transition: str | tuple[str, str | None], factor: float) -> None:
        """From now on, multiply this person's rate for a transition: its name, or (from, to)."""
        if not 0 <= factor < float("inf"):
            raise PeerfieldError(f"a rate's factor is zero or more, and finite, not {factor}.")
        moves = self.model.transitions
        chosen = [
            i
            for i, move in enumerate(moves)
            if transition in (move.name, (move.source, move.target))
        ]
        if not chosen:
            names = [move.name or str((move.source, move.target)) for move in moves]
            raise PeerfieldError(unknown("transition", transition, names))
        self.factors.update(dict.fromkeys(chosen, factor))
        self.model.timeline.reschedule(self)

    def on_transition(self, transition: Transition) -> None:
        """Called after this person arrives or moves, and before they leave."""

    def remove(self) -> None:
        """Leave the population. Former contacts get new ties."""
        self.model.person_left(self)
        super().remove()
