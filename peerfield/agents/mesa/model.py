"""A model file as a `mesa.Model`."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

from peerfield.agents.head_counts import agents_per_unit
from peerfield.agents.mesa.attributes import PersonalAttributes
from peerfield.agents.mesa.base import BaseContagionModel
from peerfield.agents.mesa.compat import (
    let_models_be_freed,
    mesa,
    next_agent_id,
    number_agents_from,
)
from peerfield.agents.mesa.layers import LayeredTies
from peerfield.agents.mesa.person import Group, Person
from peerfield.agents.mesa.places import Place, Places, join_groups
from peerfield.agents.mesa.rates import TransitionRates
from peerfield.agents.mesa.seeding import RngLike, chosen_seed
from peerfield.agents.mesa.ties import Ties
from peerfield.agents.mesa.timeline import DiscreteTimeline, ExactTimeline, Timeline
from peerfield.agents.mesa.totals import RunningTotals
from peerfield.agents.tie_kinds import NO_TURNOVER, is_layered
from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike, populate, starting_from
from peerfield.model.definition import Model, series_cautions
from peerfield.model.file import load
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.files import PathLike

_ROUNDING = 1e-9  # Of `every`: by how much a sum of steps may fall short of the end.


class ContagionModel(BaseContagionModel[Person]):
    """A model as a `mesa.Model`, with one `Person` for each person.

    To extend it, set `person_class`, or override `step` and use `person.state = ...`,
    `add_person`, `person.remove()` and `set_parameters`. The process stays exact through all of
    these.

    Parameters
    ----------
    model : Model, str or path
        A model, a model file, or the name of a model in the library.
    agents : int, optional
        The number of people at the start. By default it is the size of the network, or else
        goes by the model's initial sizes.
    network : str, path, networkx graph, Network or mapping, optional
        A recipe such as "er:6", a file, a graph, or a mapping of these by the names of layers. By
        default everyone mixes with everyone.
    seed : int, optional
        For the run, and for a network that is made from a recipe. By default a fresh one is drawn,
        as in any Mesa model.
    rng : int, Generator or SeedSequence, optional
        Mesa's other name for the seed.
    every : float, default 1.0
        The time by which each `step` moves the clock on.
    **values : float or str
        Values for the model's parameters, as in `Model.with_values`, for `batch_run` to vary.

    Attributes
    ----------
    person_class : type
        `Person`, or the subclass of it that people are made from.
    seed : int
        The seed that repeats this run.
    definition : Model
        The model that is run.
    transitions : sequence of Transition
        Its transitions.
    parameters : dict
        The value now of each parameter, or its formula. Change them with `set_parameters`.
    now : float
        The time, in the model's units.
    people : dict
        Its keys are everyone, in order of arrival. Unlike `agents`, it holds no other agents.
    counts : dict of str to int
        The persons in each state.
    moved : list of int
        How often each transition has happened.
    agents_per_unit : float
        How many persons stand for one unit of the model's `[states]`.
    graph : networkx graph or None
        The ties between people, to read but not to change. None if there is no network.
    layers : dict of str to networkx graph
        The same for each layer, if the network has any.
    datacollector : mesa.DataCollector
        Collects `time` and the persons in each state, at the start and after each `step`.

    Examples
    --------
    >>> market = pf.ContagionModel("bass", agents=50, network="regular:4", seed=1)
    >>> market.step()
    >>> market.now
    1.0
    >>> newcomer = market.add_person("adopted")
    >>> len(market.people), len(newcomer.neighbours)
    (51, 4)
    """

    person_class: type[Person] = Person
    timeline: Timeline

    def __init__(
        self,
        model: Model | PathLike,
        *,
        agents: int | None = None,
        network: NetworkLike = None,
        seed: int | None = None,
        rng: RngLike = None,
        every: float = 1.0,
        **values: float | str,
    ) -> None:
        let_models_be_freed()
        seed = chosen_seed(seed, rng)
        super().__init__(rng=seed)
        self.seed = seed
        if not 0 < every < math.inf:
            raise PeerfieldError(f"every must be a positive length of time, not {every}.")
        self.every = every
        definition = load(model).with_values(values) if values else load(model)
        agents, network = populate(definition, agents, network, seed, limits.MESA_AGENTS)
        definition = starting_from(definition, network)
        warn(*series_cautions(definition, definition.start))
        self._adopt_definition(
            definition, float(agents_per_unit(definition.process.own_sizes, agents))
        )

        self.personal = PersonalAttributes(self, Usage.of(definition, network))
        self.rate_book = TransitionRates(definition.process, network)
        self.running_totals = RunningTotals(self)
        if step := definition.step:
            self.timeline = DiscreteTimeline(self, self.rate_book, self.running_totals, step)
        else:
            self.timeline = ExactTimeline(self, self.rate_book)
        self._is_layered = is_layered(definition.process, network)
        self._ties: Ties | LayeredTies | None = None
        self._founders_places: Places | None = None
        self._adding = False
        founders = self._add_founders(agents, network)
        if network is not None:
            self._place_founders(founders, network)

        reporters = {state: partial(_count, state) for state in self.counts}
        self.datacollector = mesa.DataCollector({"time": "now", **reporters})
        self.datacollector.collect(self)

    def step(self) -> None:
        """Move the clock on by `every`, and collect data. At the model's end, stop `running`."""
        self.advance(self.now + self.every)
        self.datacollector.collect(self)
        end = self.definition.end
        if end is not None and self.now >= end - _ROUNDING * self.every:
            self.running = False

    def advance(self, until: float) -> None:
        """Run the process on, without collecting data.

        Parameters
        ----------
        until : float
            The time to stop at, no earlier than `now`.
        """
        if not self.now <= until < math.inf:
            raise PeerfieldError(f"cannot advance to {until:g}: the time is already {self.now:g}.")
        warn(*self.definition.process.series.cautions_until(until))
        self.timeline.advance(until)
        self.now = float(until)

    def set_parameters(self, /, **values: float) -> None:
        """Change parameters from now on.

        Parameters
        ----------
        **values : float
            The new values, by name.
        """
        for name in values:
            if name not in self.parameters:
                raise PeerfieldError(unknown("parameter", name, self.parameters))
        numbers = {name: float(value) for name, value in values.items()}
        self.definition.process.check_requirements(self.parameters | numbers)
        self.running_totals.up_to_now()
        self.timeline.waits.first()  # Those who entered before now draw by the old values.
        self.parameters.update(numbers)
        self.personal.parameters_changed(numbers)
        self.timeline.waits.rescale(self.people)
        self.timeline.reset()

    def add_person(self, state: str, label: Hashable = None) -> Person:
        """Add a newcomer, tied into the network if there is one.

        They take over the number of ties, the attributes and the groups of a random leaver. If
        no place is vacant, they get the number of ties and the attributes of a random founder.
        Attributes that have a distribution are drawn afresh.

        Parameters
        ----------
        state : str
            The state that they arrive in.
        label : hashable, optional
            Their name. A leaver who is back under their label gets their own place if it is vacant.

        Returns
        -------
        Person
            The newcomer, of `person_class`.
        """
        self._adding = True
        try:
            person = self.person_class(self, state, label)
        finally:
            self._adding = False
        self._admit(person, label)
        return person

    # The rest keeps the books. People, ties and the timeline call it.

    def check_newcomer(self, state: str) -> None:
        """Raise a `PeerfieldError` unless one more person can join in this state.

        Parameters
        ----------
        state : str
            The state that they would arrive in.
        """
        super().check_newcomer(state)
        if isinstance(self._ties, LayeredTies):
            raise PeerfieldError(NO_TURNOVER)

    def endow(self, person: Person) -> None:
        """Give someone the model's own attributes. `Person.__init__` calls this.

        Parameters
        ----------
        person : Person
            Who has none yet.
        """
        self.personal.endow(person)

    def rates_scaled(self, person: Person) -> None:
        """Bring a person's rates and waits up to date. `person.scale_rate` calls this.

        Parameters
        ----------
        person : Person
            Whose `factors` have changed.
        """
        self.timeline.waits.rescale([person])
        self.timeline.reschedule(person)

    def person_made(self, person: Person) -> None:
        """Count someone whom `add_person` did not make. `Person.__init__` calls this.

        Parameters
        ----------
        person : Person
            Whose subclass may still be setting them up.
        """
        if not self._adding:
            self._admit(person, person.label)
            self.timeline.reset()  # So that their rates are read once they are complete.

    def _admit(self, person: Person, label: Hashable) -> None:
        self.running_totals.up_to_now()
        self.people[person] = None
        self.counts[person.state] += 1
        if self._founders_places is not None:
            place = self._founders_places.take(label, self.random)
            self.personal.inherit(person, place.attributes)
            person.groups = dict(place.groups)
            self._count_in_groups(person)
            if isinstance(self._ties, Ties):
                self._ties.arrive(person, place.half_edges)
        self.timeline.waits.restart(person)
        self.timeline.reschedule(person)

    def apply(self, move: int, person: Person | None) -> None:
        """Make a transition happen, and call the person's `on_transition`.

        Parameters
        ----------
        move : int
            Its position in `transitions`.
        person : Person or None
            Who takes it. None for an arrival.
        """
        transition = self.transitions[move]
        self.moved[move] += 1
        if person is None:
            person = self.add_person(str(transition.target))
        elif transition.target is not None:
            person.state = transition.target
        person.on_transition(transition)
        if transition.target is None:
            person.remove()

    def state_changed(self, person: Person, old: str) -> None:
        """Bring counts and rates up to date. Assigning `person.state` calls this.

        Parameters
        ----------
        person : Person
            Who is already in their new state.
        old : str
            The state that they were in.
        """
        if person not in self.people:  # A subclass sets it in `__init__`.
            return
        self.running_totals.up_to_now()
        self.counts[old] -= 1
        self.counts[person.state] += 1
        for group, role in person.groups.values():
            group.counts[role, old] -= 1
        self._count_in_groups(person)
        self.timeline.reschedule(person)
        self.timeline.waits.state_changed(person, old)
        if self._ties is not None:
            self._ties.state_changed(person, old)

    def contact_changed(self, viewer: Person, state: str, weight: float) -> None:
        """Bring a person's `seen` and rates up to date, when a contact or a tie has changed.

        Parameters
        ----------
        viewer : Person
            Who looks to the contact.
        state : str
            The contact's state.
        weight : float
            The weight of the tie, negative if the tie is cut.
        """
        viewer.seen[state] += weight
        if viewer.state in self.rate_book.looks_at_contacts:
            self.timeline.reschedule(viewer)

    def person_left(self, person: Person) -> None:
        """Take a person out of the counts, ties and groups. `person.remove()` calls this.

        Parameters
        ----------
        person : Person
            Who is leaving. Nothing happens if they have left already.
        """
        if person not in self.people:
            return
        if isinstance(self._ties, LayeredTies):
            raise PeerfieldError(NO_TURNOVER)
        if self._founders_places is not None:
            half_edges = [] if self._ties is None else self._ties.leave(person)
            for group, role in person.groups.values():
                group.counts[role, person.state] -= 1
                del group.members[person]
                self._reschedule_members(group)
            self._founders_places.vacate(
                Place(person.label, half_edges, person.attributes, person.groups)
            )
        self.running_totals.up_to_now()
        del self.people[person]
        self.counts[person.state] -= 1
        self.timeline.cancel(person)
        self.timeline.waits.cancel(person)

    def _count_in_groups(self, person: Person) -> None:
        for group, role in person.groups.values():
            group.counts[role, person.state] += 1
            group.members[person] = None
            self._reschedule_members(group)

    def _reschedule_members(self, group: Group) -> None:
        affected = self.rate_book.looks_at_contacts
        self.timeline.reschedule_all(member for member in group.members if member.state in affected)

    def _add_founders(self, agents: int, network: Network | None) -> list[Person]:
        states = self.personal.founders_states(agents)
        labels = range(agents) if network is None or network.labels is None else network.labels
        return [self.add_person(state, label) for state, label in zip(states, labels, strict=True)]

    def _place_founders(self, founders: list[Person], network: Network) -> None:
        """Give them the attributes, groups and ties that the network has for them."""
        self.personal.give_out(founders)
        join_groups(founders, network)
        for person in founders:
            self._count_in_groups(person)
        if self._is_layered:
            self._ties = self.timeline.layered_ties = LayeredTies(self, network, founders)
        elif not network.mixed:
            self._ties = Ties.of(self, network, founders)
        self.graph = None if self._ties is None else self._ties.graph
        founding = []
        for person in founders:
            half_edges = self._ties.half_edges_of(person) if isinstance(self._ties, Ties) else []
            founding.append(Place(None, half_edges, person.attributes, groups={}))
        self._founders_places = Places(founding)

    def __getstate__(self) -> dict[str, Any]:
        groups = (group for person in self.people for group, _ in person.groups.values())
        members = {group: group.members for group in groups}
        return {**vars(self), "_members": members, "_next_id": next_agent_id(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        number_agents_from(self, self.__dict__.pop("_next_id"))
        for group, members in self.__dict__.pop("_members").items():
            group.members = members


def _count(state: str, model: ContagionModel) -> int:
    return model.counts[state]
