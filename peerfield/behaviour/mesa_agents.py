"""The planned-behaviour model in Mesa: people and an institution, one step at a time."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from peerfield.agents.mesa.compat import let_models_be_freed, mesa
from peerfield.behaviour.contacts import Indices
from peerfield.behaviour.populations import Populations, resampled
from peerfield.behaviour.ranking import Ranking
from peerfield.expressions.tree import Node
from peerfield.model.behaviour import ADOPTED, NORM, THRESHOLD, WAITING, Settings
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers


class Contact(NamedTuple):
    person: "Adopter"
    weight: float


class Adopter(mesa.Agent):
    """Someone who may adopt, such as a farmer."""

    model: "Community"

    def __init__(self, model: "Community", traits: Sequence[float], adopted: bool) -> None:
        super().__init__(model)
        aspects = len(model.behaviour.aspects)
        self.values = list(traits[:aspects])
        """Opinions on the topics, then skills."""
        self.weights = list(traits[aspects : 2 * aspects])
        self.norm_weight = traits[NORM]
        self.threshold = traits[THRESHOLD]
        self.adopted = adopted
        self.contacts: list[Contact] = []

    def __getstate__(self) -> dict[str, Any]:
        """The community keeps the contacts, or copying would recurse along the whole network."""
        return {name: value for name, value in vars(self).items() if name != "contacts"}

    @property
    def traits(self) -> list[float]:
        return [*self.values, *self.weights, self.norm_weight, self.threshold]

    @property
    def state(self) -> int:
        return ADOPTED if self.adopted else WAITING

    def step(self) -> None:
        settings = self.model.settings
        if self.random.random() >= settings.meeting:
            return
        other = self._someone_to_meet()
        if other is None:
            return
        topic = self.random.randrange(len(self.model.behaviour.topics))
        gap = other.values[topic] - self.values[topic]
        if abs(gap) < settings.confidence:
            self.values[topic] += settings.convergence * gap
            other.values[topic] -= settings.convergence * gap
            self.decide()
            other.decide()

    def _someone_to_meet(self) -> "Adopter | None":
        if not self.model.mixed:
            return self.random.choice(self.contacts).person if self.contacts else None
        people = self.model.people
        candidates: list[Adopter] = self.random.sample(people, min(len(people), 2))
        for other in candidates:
            if other is not self:
                return other
        return None

    def social_norm(self) -> float:
        """The share of adopters among those whom this person looks to."""
        model = self.model
        if model.mixed:
            other_adopters = model.adopters - 1 if self.adopted else model.adopters
            return other_adopters / (len(model.people) - 1)
        everyone = sum(contact.weight for contact in self.contacts)
        if not everyone:
            return 0.0
        return sum(contact.weight for contact in self.contacts if contact.person.adopted) / everyone

    def intention(self, support: Sequence[float]) -> float:
        settings = self.model.settings
        norm = self.social_norm()
        norm += settings.outside * (settings.outside_norm - norm)
        total = self.norm_weight * norm
        capped_from = 0 if settings.cap_opinions else len(self.model.behaviour.topics)
        for aspect, weight in enumerate(self.weights):
            value = self.values[aspect] + support[aspect]
            if aspect >= capped_from:
                value = min(value, 1)
            total += weight * value
        return total

    def decide(self) -> None:
        if self.adopted and not self.model.settings.reversible:
            return
        institution = self.model.institution
        supported = not self.adopted and institution.can_pay
        support = institution.support if supported else [0.0] * len(self.values)
        adopts = self.intention(support) > self.threshold
        if adopts and supported:
            institution.pay_adopter()
        if adopts != self.adopted:
            self.model.adopters += 1 if adopts else -1
            self.adopted = adopts


class Institution(mesa.Agent):
    """Buys what the levers' parameters ask for at the start of each period, and pays support."""

    model: "Community"
    support: list[float]
    """What it adds to each aspect of someone who may adopt, while it `can_pay`."""
    can_pay: bool

    def step(self) -> None:
        for lever, reached, level in self.model.populations.purchases():
            for person in self.reach(self.model.people, int(reached[0]), lever.score):
                for aspect in lever.aspects:
                    person.values[aspect] = min(person.values[aspect] + float(level[0]), 1)

    def reach(self, candidates: list[Adopter], count: int, score: Node | None) -> list[Adopter]:
        """Those with the highest scores. Chance picks among equals, and so without a score."""
        if score is None or count == 0:
            return list(self.random.sample(candidates, count))
        people = self.model.people
        populations = self.model.populations
        adopted = np.array([[person.adopted for person in people]])
        values = populations.ranking.scores(score, adopted, populations.leaf_values)[0]
        scores = dict(zip(people, values.tolist(), strict=True))
        lowest = sorted(scores[person] for person in candidates)[-count]
        sure = [person for person in candidates if scores[person] > lowest]
        tied = [person for person in candidates if scores[person] == lowest]
        return [*sure, *self.random.sample(tied, count - len(sure))]

    def pay_adopter(self) -> None:
        self.model.populations.spending.pay_support(1.0)
        self.review_support()

    def review_support(self) -> None:
        spending = self.model.populations.spending
        self.support = spending.support[0].tolist()
        self.can_pay = bool(spending.payable()[0] >= 1)


class Community(mesa.Model):
    """One population. Each `step()` gives everyone a turn to meet someone."""

    settings: Settings

    def __init__(self, populations: Populations, seed: int, adopted_share: float) -> None:
        let_models_be_freed()
        super().__init__(rng=seed)
        size = limits.whole_number(
            "the number of Mesa agents", populations.persons, 1, limits.MESA_AGENTS
        )
        self.populations = populations
        self.behaviour = populations.behaviour
        self.mixed = populations.mixed
        self.adopters = int(np.ceil(adopted_share * size - 0.5))
        if populations.first_adopters is None:
            first_adopters = set(self.random.sample(range(size), self.adopters))
        else:
            first_adopters = set(np.flatnonzero(populations.first_adopters))
        traits = populations.draw_traits(size, self.rng).tolist()
        self.people = [
            Adopter(self, row, index in first_adopters) for index, row in enumerate(traits)
        ]
        self.institution = Institution(self)
        if populations.network is None:
            for person in self.people:
                self.introduce(person, self.behaviour.contacts)
        else:
            arcs = populations.network.matrix().tocoo()
            for source, target, weight in zip(arcs.row, arcs.col, arcs.data.tolist(), strict=True):
                self.people[source].contacts.append(Contact(self.people[target], weight))

    def __getstate__(self) -> tuple[dict[str, Any], list[list[Contact]]]:
        return self.__dict__, [person.contacts for person in self.people]

    def __setstate__(self, state: tuple[dict[str, Any], list[list[Contact]]]) -> None:
        attributes, contacts = state
        self.__dict__.update(attributes)
        for person, own in zip(self.people, contacts, strict=True):
            person.contacts = own

    def introduce(self, person: Adopter, count: int, weight: float = 1.0) -> None:
        """Let this person look to `count` more random others."""
        candidates = self.random.sample(self.people, min(count + 1, len(self.people)))
        others = [other for other in candidates if other is not person]
        person.contacts += [Contact(other, weight) for other in others[:count]]

    def step(self) -> None:
        self.settings = Settings(*self.populations.settings[0].tolist())
        for person in self.people:
            person.step()


class MesaPopulations(Populations):
    """Holds one population, as a `Community`."""

    level_name = "mesa"
    releases_gil = False

    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        (seed,) = seeds
        self.community = Community(self, int(seed), adopted_share[0])
        self.ranking = Ranking(self.model, self.people_given, seeds, self._own_contacts())

    def _own_contacts(self) -> Indices:
        """As a `Ranking` takes them."""
        people = self.community.people
        if self.network is not None:
            return np.empty((1, len(people), 0), np.int32)
        numbers = {person: number for number, person in enumerate(people)}
        rows = [[numbers[contact.person] for contact in person.contacts] for person in people]
        return np.array([rows], np.int32)

    def counts(self) -> Floats:
        community = self.community
        return np.array([[len(community.people) - community.adopters], [community.adopters]], float)

    def _open_period(self) -> None:
        self.community.institution.step()

    def _take_steps(self, count: int) -> None:
        self.community.institution.review_support()
        for _ in range(count):
            self.community.step()

    def _pick(self, state: int, persons: float, score: Node | None = None) -> list[Adopter]:
        members = [person for person in self.community.people if person.state == state]
        return self.community.institution.reach(members, int(persons), score)

    def move(self, state: int, persons: float) -> None:
        self._change_minds(self._pick(state, persons))

    def move_targeted(self, state: int, persons: int, reached: int, score: Node) -> None:
        self._change_minds(self.community.random.sample(self._pick(state, reached, score), persons))

    def _change_minds(self, people: list[Adopter]) -> None:
        for person in people:
            person.adopted = not person.adopted
            self.community.adopters += 1 if person.adopted else -1

    def take(self, state: int, persons: float) -> Floats:
        self.ranking.people_changed()
        community = self.community
        leavers = dict.fromkeys(self._pick(state, persons))  # A set that keeps its order.
        community.people = [person for person in community.people if person not in leavers]
        if state == ADOPTED:
            community.adopters -= len(leavers)
        for person in community.people:
            lost = [contact for contact in person.contacts if contact.person in leavers]
            person.contacts = [kept for kept in person.contacts if kept.person not in leavers]
            for contact in lost:
                community.introduce(person, 1, contact.weight)
        for person in leavers:
            person.remove()
        return np.array([person.traits for person in leavers])

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        self.ranking.people_changed()
        community = self.community
        random = community.random
        count = int(persons)
        if traits is None:
            traits = self.draw_traits(count, community.rng)
        rows = resampled(traits, count, community.rng).tolist()
        newcomers = [Adopter(community, row, state == ADOPTED) for row in rows]

        # Newcomers get their fair share of being looked to.
        fair_share = count / max(len(community.people) + count - 1, 1)
        for person in community.people:
            for index, contact in enumerate(person.contacts):
                if random.random() < fair_share:
                    person.contacts[index] = Contact(random.choice(newcomers), contact.weight)

        community.people += newcomers
        if state == ADOPTED:
            community.adopters += count
        for person in newcomers:
            if self.network:
                degree = int(random.choice(self.network.degrees))
            else:
                degree = self.behaviour.contacts
            community.introduce(person, degree)

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        states: dict[Hashable, str] = {}
        ties: list[tuple[Hashable, Hashable]] = []
        for person in self.community.people:
            states[person] = self.model.states[person.state]
            ties += [(person, contact.person) for contact in person.contacts]
        return states, ties
