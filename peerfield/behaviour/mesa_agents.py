"""The planned-behaviour model in Mesa: people and an institution, one day at a time."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from peerfield.agents.mesa.compat import let_models_be_freed, mesa
from peerfield.behaviour.populations import Populations, traits_for
from peerfield.model.behaviour import NORM, THRESHOLD
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers


class Adopter(mesa.Agent):
    """Someone who may adopt, such as a farmer."""

    model: "Community"

    def __init__(self, model: "Community", traits: Sequence[float], adopted: bool) -> None:
        super().__init__(model)
        count = len(model.behaviour.aspects)
        self.values = list(traits[:count])
        """Opinions on the topics, then skills."""
        self.weights = list(traits[count : 2 * count])
        self.norm_weight, self.threshold = traits[NORM], traits[THRESHOLD]
        self.adopted = adopted
        self.contacts: list[tuple[Adopter, float]] = []

    @property
    def traits(self) -> list[float]:
        return [*self.values, *self.weights, self.norm_weight, self.threshold]

    def step(self) -> None:
        model = self.model
        if self.random.random() >= model.meeting or (other := self._someone_to_meet()) is None:
            return
        topic = self.random.randrange(len(model.behaviour.topics))
        gap = other.values[topic] - self.values[topic]
        if abs(gap) < model.confidence:
            self.values[topic] += model.convergence * gap
            other.values[topic] -= model.convergence * gap
            self.decide()
            other.decide()

    def _someone_to_meet(self) -> "Adopter | None":
        people = self.model.people
        if not self.model.mixed:
            return self.random.choice(self.contacts)[0] if self.contacts else None
        return next(
            (
                other
                for other in self.random.sample(people, min(len(people), 2))
                if other is not self
            ),
            None,
        )

    def social_norm(self) -> float:
        if self.model.mixed:
            return (self.model.adopters - self.adopted) / (len(self.model.people) - 1)
        everyone = sum(weight for _, weight in self.contacts)
        return (
            sum(weight for other, weight in self.contacts if other.adopted) / everyone
            if everyone
            else 0.0
        )

    def intention(self, support: Sequence[float]) -> float:
        capped_from = 0 if self.model.cap_opinions else len(self.model.behaviour.topics)
        norm = self.social_norm()
        total: float = self.norm_weight * (
            norm + self.model.outside * (self.model.outside_norm - norm)
        )
        for aspect, (value, weight, extra) in enumerate(
            zip(self.values, self.weights, support, strict=True)
        ):
            total += weight * (min(value + extra, 1) if aspect >= capped_from else value + extra)
        return total

    def decide(self) -> None:
        if self.adopted and not self.model.reversible:
            return
        institution = self.model.institution
        helped = not self.adopted and institution.can_pay
        wants = (
            self.intention(institution.support if helped else [0.0] * len(self.values))
            > self.threshold
        )
        if wants and helped:
            institution.pay_adopter()
        self.model.adopters += wants - self.adopted
        self.adopted = wants


class Institution(mesa.Agent):
    """Buys what the levers' parameters ask for at the start of each period, and pays support."""

    model: "Community"

    def step(self) -> None:
        populations = self.model.populations
        for lever, reached, level in populations.purchases():
            for person in self.random.sample(self.model.people, int(reached[0])):
                for aspect in lever.aspects:
                    person.values[aspect] = min(person.values[aspect] + float(level[0]), 1)

    def pay_adopter(self) -> None:
        spending = self.model.populations.spending
        spending.budget.pay(spending.price)
        self.count_money()

    def count_money(self) -> None:
        spending = self.model.populations.spending
        self.support, self.can_pay = spending.support[0].tolist(), bool(spending.payable()[0] >= 1)


class Community(mesa.Model):
    """One population. Each `step()` gives everyone a turn to meet someone."""

    def __init__(self, populations: "MesaPopulations", seed: int, adopted_share: float) -> None:
        let_models_be_freed()
        super().__init__(rng=seed)
        self.populations, self.behaviour = populations, populations.behaviour
        size, network = (
            limits.whole_number(
                "the number of Mesa agents", populations.persons, 1, limits.MESA_AGENTS
            ),
            populations.network,
        )
        self.mixed = network is None and self.behaviour.contacts == 0
        self.adopters = int(np.ceil(adopted_share * size - 0.5))
        first = set(
            self.random.sample(range(size), self.adopters)
            if populations.first_adopters is None
            else np.flatnonzero(populations.first_adopters)
        )
        self.people = [
            Adopter(self, row, index in first)
            for index, row in enumerate(self.new_traits(size).tolist())
        ]
        self.institution = Institution(self)
        if network is None:
            for person in self.people:
                self.introduce(person, self.behaviour.contacts)
        else:
            arcs = network.matrix().tocoo()
            for u, v, weight in zip(arcs.row, arcs.col, arcs.data.tolist(), strict=True):
                self.people[u].contacts.append((self.people[v], weight))

    def new_traits(self, count: int) -> Floats:
        uniforms = self.rng.random((1, count, len(self.behaviour.drawn)))
        return np.asarray(self.behaviour.traits(uniforms, self.populations.leaf_values)[0])

    def introduce(self, person: Adopter, count: int, weight: float = 1.0) -> None:
        others = self.random.sample(self.people, min(count + 1, len(self.people)))
        person.contacts += [(other, weight) for other in others if other is not person][:count]

    def step(self) -> None:
        settings = self.populations.settings[0].tolist()
        self.meeting, self.convergence, self.confidence, self.reversible = settings[:4]
        self.cap_opinions, self.outside, self.outside_norm = settings[4:]
        for person in self.people:
            person.step()


class MesaPopulations(Populations):
    """Holds one population."""

    releases_gil = False

    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        (seed,) = seeds
        self.community = Community(self, int(seed), adopted_share[0])

    def counts(self) -> Floats:
        community = self.community
        return np.array([[len(community.people) - community.adopters], [community.adopters]], float)

    def _open_period(self) -> None:
        self.community.institution.step()

    def _take_steps(self, count: int) -> None:
        self.community.institution.count_money()
        for _ in range(count):
            self.community.step()

    def _pick(self, state: int, persons: float) -> list[Any]:
        members = [person for person in self.community.people if person.adopted == state]
        return list(self.community.random.sample(members, int(persons)))

    def move(self, state: int, persons: float) -> None:
        for person in self._pick(state, persons):
            person.adopted = not state
        self.community.adopters += int(persons) * (-1 if state else 1)

    def take(self, state: int, persons: float) -> Floats:
        community, leavers = self.community, dict.fromkeys(self._pick(state, persons))
        community.people = [person for person in community.people if person not in leavers]
        community.adopters -= state * len(leavers)
        for person in community.people:
            lost = [weight for other, weight in person.contacts if other in leavers]
            person.contacts = [tie for tie in person.contacts if tie[0] not in leavers]
            for weight in lost:
                community.introduce(person, 1, weight)
        for person in leavers:
            person.remove()
        return np.array([person.traits for person in leavers])

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        community, count, random = self.community, int(persons), self.community.random
        rows = (
            community.new_traits(count)
            if traits is None
            else traits_for(count, traits, community.rng)
        )
        newcomers = [Adopter(community, row, bool(state)) for row in rows.tolist()]
        chance = count / max(len(community.people) + count - 1, 1)
        for person in community.people:
            person.contacts = [
                (random.choice(newcomers) if random.random() < chance else other, weight)
                for other, weight in person.contacts
            ]
        community.people += newcomers
        community.adopters += state * count
        for person in newcomers:
            community.introduce(
                person,
                int(random.choice(self.network.degrees))
                if self.network
                else self.behaviour.contacts,
            )

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        everyone = self.community.people
        states: dict[Hashable, str] = {
            person: self.model.states[person.adopted] for person in everyone
        }
        return states, [(person, other) for person in everyone for other, _ in person.contacts]
