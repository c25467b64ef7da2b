"""The features that a run can have, and how a level says what it does with each.

A level holds a feature, approximates it or refuses it. The manual's table of features by level
is generated from these declarations.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from peerfield.data.networks.network import Network
from peerfield.expressions.tree import ZERO, Node, leaves
from peerfield.model.behaviour import Behaviour
from peerfield.model.definition import Model
from peerfield.model.process import LOCAL
from peerfield.support.errors import PeerfieldError, unknown


@dataclass(frozen=True)
class Usage:
    """A model on its population: what there is to tell which features are in use."""

    model: Model
    network: Network | None
    rates: list[Node]
    personal: list[Node]
    """The rates, and the other expressions that may use a person's attributes."""

    @classmethod
    def of(cls, model: Model, network: Network | None) -> "Usage":
        """Raises if the population lacks something that the model uses."""
        process = model.process
        rates = process.ordinary_rates(network)
        return cls(model, network, rates, [*rates, *process.beside_rates(network)])

    @property
    def has_ties(self) -> bool:
        """Whether there is a network, and anyone looks along it."""
        if self.network is None or self.network.mixed:
            return False
        return self.model.dynamics.looks_along_ties(self.rates)

    @property
    def ties(self) -> Network:
        """The network, of a run that `has_ties`."""
        assert self.network is not None
        return self.network

    @property
    def has_attributes(self) -> bool:
        """Whether they make a difference to how people move."""
        return self._moves_use("attribute")

    @property
    def has_drawn_attributes(self) -> bool:
        return bool(self.model.process.attributes) and self._moves_use("rank")

    def _moves_use(self, kind: str) -> bool:
        process = self.model.process
        waits = [part for wait in process.waits.values() for part in (wait.shape, wait.scale)]
        return bool(leaves([*self.rates, *process.personal(waits, self.network)], kind))

    @property
    def has_layers(self) -> bool:
        """Whether there are several, and the run does more than look along them all alike."""
        if not self.has_ties or len(self.ties.layers) < 2:
            return False
        process = self.model.process
        is_named = any(node.value.layer for node in leaves(self.rates, *LOCAL))
        return is_named or process.has_turnover or bool(process.tie_rules)

    @property
    def has_groups(self) -> bool:
        return any(node.value.group for node in leaves(self.rates, *LOCAL))

    @property
    def has_noise(self) -> bool:
        noise = self.model.process.noise
        return any(term is not ZERO for term in (*noise.states, *noise.rates))


class Feature(NamedTuple):
    title: str
    in_use: Callable[[Usage], bool]


FEATURES = {
    "discrete": Feature("discrete time", lambda use: use.model.step is not None),
    "turnover": Feature("births and deaths", lambda use: use.model.process.has_turnover),
    "mixing": Feature("homogeneous mixing", lambda use: use.network is None or use.network.mixed),
    "network": Feature("a network", lambda use: use.has_ties),
    "directed": Feature("a directed network", lambda use: use.has_ties and use.ties.directed),
    "weighted": Feature("weighted ties", lambda use: use.has_ties and use.ties.weights is not None),
    "isolated": Feature(
        "people with no contacts", lambda use: use.has_ties and not use.ties.degrees.all()
    ),
    "given_states": Feature(
        "initial states from a table of people",
        lambda use: use.network is not None and use.network.states is not None,
    ),
    "attributes": Feature("personal attributes", lambda use: use.has_attributes),
    "drawn": Feature("drawn attributes", lambda use: use.has_drawn_attributes),
    "seeding": Feature(
        "`[seeding]`", lambda use: bool(use.model.process.seeding_among(use.network))
    ),
    "subgroups": Feature(
        "observables of a subgroup", lambda use: bool(use.model.process.subgroups)
    ),
    "after": Feature("`after`", lambda use: bool(use.model.process.waits)),
    "layers": Feature("layers of ties", lambda use: use.has_layers),
    "timed": Feature("timed contacts", lambda use: use.has_ties and use.ties.timed),
    "ties": Feature("`[[ties]]`", lambda use: bool(use.model.process.tie_rules)),
    "groups": Feature("groups and roles", lambda use: use.has_groups),
    "totals": Feature("`moved` and `accumulated`", lambda use: bool(use.model.process.totals)),
    "noise": Feature("declared noise", lambda use: use.has_noise),
    "behaviour": Feature(
        "planned behaviour", lambda use: use.model.dynamics.name == Behaviour.name
    ),
    # These two are asked for apart from the model and its population: see `check_feature`.
    "events": Feature("an event log", lambda use: False),
    "targets": Feature("levers with a `target`", lambda use: False),
}


class Support(NamedTuple):
    """What a level does with one feature."""

    verdict: Literal["holds", "approximates", "refuses"]
    reason: str = ""
    instead: str = "agents"
    """A level that holds the feature."""
    matters: Callable[[Usage], bool] = lambda use: True
    """Whether the approximation can change this run's answer. If it cannot, nothing is said."""


HOLDS = Support("holds")


def approximates(
    reason: str, instead: str = "agents", matters: Callable[[Usage], bool] = lambda use: True
) -> Support:
    return Support("approximates", reason, instead, matters)


def refuses(reason: str, instead: str = "agents") -> Support:
    return Support("refuses", reason, instead)


def only(*held: str) -> dict[str, Support]:
    """The declaration of a level that holds these features, and refuses the rest."""
    reason = "it was not made for that"
    support = dict.fromkeys(FEATURES, refuses(reason)) | {"noise": refuses(reason, "sde")}
    for name in held:
        if name not in FEATURES:
            raise PeerfieldError(unknown("feature", name, FEATURES))
        support[name] = HOLDS
    return support


def check_features(
    level: str, support: Mapping[str, Support], model: Model, network: Network | None
) -> list[str]:
    """Refuse what the level cannot hold, and return a warning for each approximation."""
    usage = Usage.of(model, network)
    cautions = []
    for name, feature in FEATURES.items():
        if support[name] is not HOLDS and feature.in_use(usage) and support[name].matters(usage):
            cautions += check_feature(level, support, name)
    return cautions


def check_feature(level: str, support: Mapping[str, Support], name: str) -> list[str]:
    """The same for one feature, which is in use."""
    verdict, reason, instead, _ = support[name]
    title = FEATURES[name].title
    if verdict == "refuses":
        raise PeerfieldError(f"the level {level} cannot hold {title}: {reason}. Use {instead}.")
    if verdict == "holds":
        return []
    return [f"The level {level} approximates {title}: {reason}. The level {instead} holds this."]
