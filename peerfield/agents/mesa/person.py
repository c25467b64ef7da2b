"""One person, as a Mesa agent."""

import math
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

from peerfield.agents.mesa.base import BaseContagionModel
from peerfield.agents.mesa.compat import mesa
from peerfield.model.schema import Transition
from peerfield.support.errors import PeerfieldError, unknown


class Group:
    """A household, a school or the like."""

    def __init__(self) -> None:
        self.members: dict[Person, None] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        """By role and state."""

    def __getstate__(self) -> dict[str, object]:
        """The model keeps the members, or copying would recurse from group to group."""
        return {"members": {}, "counts": self.counts}

    def count(self, states: tuple[str, ...], role: str | None) -> float:
        """The members in these states with this role, or with any if it is None."""
        return sum(
            count
            for (held, state), count in self.counts.items()
            if state in states and role in (None, held)
        )


class Membership(NamedTuple):
    group: Group
    role: str


class Person(mesa.Agent):
    """One person of a `ContagionModel`, as a Mesa agent.

    Subclass it to add attributes, or to react in `on_transition`, and name the subclass as the
    model's `person_class`. People join the model as they are made, whether by
    `ContagionModel.add_person`, by `create_agents` or directly.

    Parameters
    ----------
    model : ContagionModel
        The model that the person belongs to.
    state : str
        The state to start in.
    label : hashable, optional
        The node that this person is in the network that was given.

    Attributes
    ----------
    label : hashable
        As given. The first people are numbered from 0 if no network names them.
    attributes : dict of str to float
        The person's value of each of the model's `[attributes]`, and of each centrality that it
        uses, such as "degree()".
    ranks : dict of str to float
        For each drawn attribute, the person's quantile in its distribution.
    seen : dict of str to float
        By state, the number of contacts in the network, or the weight of the ties to them.
    seen_by_layer : dict of str to dict
        The same for each layer, if the network has any.
    groups : dict of str to tuple
        For each kind of group that the person is in: the group, and their role in it.
    factors : dict of int to float
        What `scale_rate` has set, by the transition's position in the model.

    Examples
    --------
    >>> class Diarist(pf.Person):
    ...     def on_transition(self, transition):
    ...         self.last_move = (transition.source, transition.target)
    >>> class Market(pf.ContagionModel):
    ...     person_class = Diarist
    >>> market = Market("bass", agents=20, network="regular:4")
    >>> market.run_model()
    >>> {person.last_move for person in market.people if person.state == "adopted"}
    {('potential', 'adopted')}
    """

    model: BaseContagionModel["Person"]

    def __init__(
        self, model: BaseContagionModel["Person"], state: str, label: Hashable = None
    ) -> None:
        model.check_newcomer(state)
        super().__init__(model)
        self._state = state
        self.label = label
        self.seen = dict.fromkeys(model.counts, 0.0)
        self.seen_by_layer = {layer: dict(self.seen) for layer in model.layers}
        self.factors: dict[int, float] = {}
        self.attributes: dict[str, float] = {}
        self.ranks: dict[str, float] = {}
        self.groups: dict[str, Membership] = {}
        model.endow(self)
        model.person_made(self)

    @property
    def state(self) -> str:
        """The person's state. Assigning one moves the person, and everyone's rates follow."""
        return self._state

    @state.setter
    def state(self, state: str) -> None:
        self.model.check_state(state)
        old = self._state
        self._state = state
        self.model.state_changed(self, old)

    @property
    def neighbours(self) -> list["Person"]:
        """Those whom this person looks to; nobody in particular under homogeneous mixing."""
        if self.model.graph is None:
            return []
        return list(self.model.graph[self])

    def contacts(
        self,
        *states: str,
        group: str | None = None,
        role: str | None = None,
        layer: str | None = None,
    ) -> float:
        """How many of this person's contacts are in some states, as `contacts` in a rate.

        Parameters
        ----------
        *states : str
            The states to count.
        group : str, optional
            A kind of group, such as "household", whose other members are the contacts. By
            default they are the `neighbours`.
        role : str, optional
            With `group`, count only the members who have this role. By default all count.
        layer : str, optional
            In place of `group`: count only along the ties of this layer.

        Returns
        -------
        float
            Their number, or the weight of the ties to them on a weighted network.
        """
        if layer is not None:
            if layer not in self.seen_by_layer:
                raise PeerfieldError(unknown("layer", layer, map(str, self.seen_by_layer)))
            return sum(self.seen_by_layer[layer][state] for state in states)
        if group is None:
            return sum(self.seen[state] for state in states)
        if group not in self.groups:
            return 0.0
        own_group, own_role = self.groups[group]
        count = own_group.count(states, role)
        counts_self = self.state in states and role in (None, own_role)
        return count - 1 if counts_self else count

    def peers(
        self,
        *states: str,
        group: str | None = None,
        role: str | None = None,
        layer: str | None = None,
    ) -> float:
        """The share of this person's contacts who are in some states, as `peers` in a rate.

        Parameters
        ----------
        *states : str
            The states to count.
        group : str, optional
            A kind of group, such as "household", whose other members are the contacts. By
            default they are the `neighbours`, or everyone if there is no network.
        role : str, optional
            With `group`, look only at the members who have this role. By default all count.
        layer : str, optional
            In place of `group`: look only along the ties of this layer.

        Returns
        -------
        float
            From 0 to 1. It is 0 for someone without contacts.
        """
        if self.model.graph is None and group is None:
            return self.model.share(*states)
        everyone = self.contacts(*self.seen, group=group, role=role, layer=layer)
        if not everyone:
            return 0.0
        return self.contacts(*states, group=group, role=role, layer=layer) / everyone

    def scale_rate(self, transition: str | tuple[str, str | None], factor: float) -> None:
        """From now on, multiply this person's rate for a transition.

        Parameters
        ----------
        transition : str or tuple
            Its name, or the pair (from, to), where `to` is None for a departure. All
            transitions that match are scaled.
        factor : float
            Zero or more, and finite. It replaces any earlier factor, so 1 restores the rate. For
            a transition with `after`, the person's time runs so many times as fast.
        """
        if not 0 <= factor < math.inf:
            raise PeerfieldError(f"a rate's factor is zero or more, and finite, not {factor}.")
        moves = self.model.transitions
        matching = [index for index, move in enumerate(moves) if transition in _names_of(move)]
        if not matching:
            names = [move.name or str((move.source, move.target)) for move in moves]
            raise PeerfieldError(unknown("transition", transition, names))
        self.factors.update(dict.fromkeys(matching, factor))
        self.model.rates_scaled(self)

    def on_transition(self, transition: Transition) -> None:
        """Called after this person arrives or moves by a transition, and before they leave by one.

        It does nothing unless a subclass overrides it. Assigning `state` does not call it.

        Parameters
        ----------
        transition : Transition
            The model's transition, with its `source`, `target` and `name`.
        """

    def remove(self) -> None:
        """Leave the population. Former contacts get new ties."""
        self.model.person_left(self)
        super().remove()


PersonModel: TypeAlias = BaseContagionModel[Person]


def _names_of(transition: Transition) -> tuple[object, ...]:
    return transition.name, (transition.source, transition.target)
