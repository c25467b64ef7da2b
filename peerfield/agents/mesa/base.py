"""What the parts of the Mesa model share: the state of a run, and the calls that change it.

People, rates, ties, the timeline and the running totals are written against this base class.
`ContagionModel` puts them together.
"""

from abc import abstractmethod
from typing import Any, Generic, Protocol, TypeVar

import networkx as nx

from peerfield.agents.guards import too_many_people
from peerfield.agents.mesa.compat import mesa
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown

Agent = TypeVar("Agent")
Scheduled = TypeVar("Scheduled", contravariant=True)


class Scheduler(Protocol[Scheduled]):
    """What a person needs of the timeline."""

    def reschedule(self, person: Scheduled | None) -> None:
        """The person's rates have changed. None is for those of arrivals and of ties."""


class BaseContagionModel(mesa.Model, Generic[Agent]):
    """A population of `Agent`s by state. `ContagionModel` describes the attributes."""

    timeline: Scheduler[Agent]

    def _adopt_definition(self, definition: Model, agents_per_unit: float) -> None:
        """At the model's start, with nobody in it yet."""
        self.definition = definition
        self.transitions = definition.transitions
        self.parameters: dict[str, Any] = {
            name: parameter.value for name, parameter in definition.parameters.items()
        }
        self.agents_per_unit = agents_per_unit
        self.now = definition.start
        self.counts = dict.fromkeys(definition.states, 0)
        self.moved = [0] * len(self.transitions)
        self.people: dict[Agent, None] = {}
        self.graph: nx.Graph[Agent] | None = None
        self.layers: dict[str | None, nx.Graph[Agent]] = {}
        self.ties_by_rule = [0] * len(definition.process.tie_rules)

    def size(self, *states: str) -> float:
        """The size of some states, in the units of the model's `[states]`.

        Parameters
        ----------
        *states : str
            The states to add up.

        Returns
        -------
        float
            Their persons, divided by `agents_per_unit`.
        """
        return sum(self.counts[state] for state in states) / self.agents_per_unit

    def share(self, *states: str) -> float:
        """The share of the population that is in some states.

        Parameters
        ----------
        *states : str
            The states to add up.

        Returns
        -------
        float
            From 0 to 1. It is 0 if there is nobody at all.
        """
        return sum(self.counts[state] for state in states) / max(len(self.people), 1)

    def check_state(self, state: str) -> None:
        """Raise a `PeerfieldError` unless the model has this state.

        Parameters
        ----------
        state : str
            The name to check.
        """
        if state not in self.counts:
            raise PeerfieldError(unknown("state", state, self.counts))

    def check_newcomer(self, state: str) -> None:
        """Raise a `PeerfieldError` unless one more person can join in this state.

        Parameters
        ----------
        state : str
            The state that they would arrive in.
        """
        self.check_state(state)
        if len(self.people) >= limits.MESA_AGENTS:
            raise PeerfieldError(too_many_people(limits.MESA_AGENTS, self.now))

    @abstractmethod
    def endow(self, person: Agent) -> None:
        """A person is being constructed, and needs their attributes."""

    @abstractmethod
    def rates_scaled(self, person: Agent) -> None:
        """A person's `factors` have changed."""

    @abstractmethod
    def person_made(self, person: Agent) -> None:
        """A person has been constructed."""

    @abstractmethod
    def apply(self, move: int, person: Agent | None) -> None:
        """The timeline has chosen a transition."""

    @abstractmethod
    def state_changed(self, person: Agent, old: str) -> None:
        """A person has been given another state."""

    @abstractmethod
    def contact_changed(self, viewer: Agent, state: str, weight: float) -> None:
        """A person has gained or lost a contact."""

    @abstractmethod
    def person_left(self, person: Agent) -> None:
        """A person is being removed."""
