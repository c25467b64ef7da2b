"""A planned-behaviour model: who people are, and how they talk (Vinyals and others 2023).

A person is a row of *traits*: for each of the A aspects (the topics, then the constraints) a
value and then a weight, followed by the weight of the social norm and the threshold. An aspect's
weight already includes that of attitude or of control, so intention is one weighted sum.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.tree import ZERO, Node, Program, leaf
from peerfield.model import openness
from peerfield.model.display import formula_text
from peerfield.model.dynamics import Dynamics
from peerfield.model.prior import Prior, names_a_distribution, split_distribution
from peerfield.model.process import Process
from peerfield.model.schema import ModelTable, Transition
from peerfield.model.scope import CONSTANT, at
from peerfield.support.errors import DefinitionError, PeerfieldError

Array = NDArray[np.float64]

NORM, THRESHOLD = -2, -1
SETTINGS = ("meeting", "convergence", "confidence", "reversible", "cap_opinions")
MEETING, CONVERGENCE, CONFIDENCE, REVERSIBLE, CAP_OPINIONS, OUTSIDE, OUTSIDE_NORM = range(7)
"""The last two: the share of the norm that comes from outside this level, and the norm there."""


ADOPTED = 1
"""The index of the adopters' state. The other state is 0."""

_SECONDS_A_PERSON_STEP = {"agents": 2e-9, "mesa": 1e-6}
_SECONDS_A_RUN_OTHERWISE = 0.1


class Trait(NamedTuple):
    name: str
    family: str | None
    """None if everyone has the same value."""
    arguments: Program
    high: float


@dataclass(eq=False)
class Behaviour(Dynamics):
    """The table `[behaviour]`, checked. Its engines are in the package `behaviour`."""

    topics: tuple[str, ...]
    drawn: tuple[Trait, ...]
    """The aspects' values, their weights, the three top weights, and the threshold."""
    settings: Program
    contacts: int = 0
    aspects: tuple[str, ...] = ()

    name = "planned behaviour"
    has_rates = False
    spends_money = True
    brings_contacts = True

    def keys_when_mixed(self, definition: Mapping[str, Any]) -> dict[str, Any]:
        return {"behaviour": {**definition["behaviour"], "contacts": 0}}

    def looks_along_ties(self, rates: Iterable[Node]) -> bool:
        return True

    def drivers(self, rates: Iterable[Node]) -> set[tuple[int, ...]]:
        return {(ADOPTED,)}

    def seconds_a_run(self, level: str, person_steps: float) -> float:
        if level in _SECONDS_A_PERSON_STEP:
            return _SECONDS_A_PERSON_STEP[level] * person_steps
        return _SECONDS_A_RUN_OTHERWISE

    def equations(self, table: ModelTable, transitions: Iterable[Transition]) -> list[str]:
        assert table.behaviour is not None
        waiting, adopted = table.states
        skills = ", ".join(table.behaviour.constraints) or "none"
        threshold = formula_text(table.behaviour.threshold)
        return [
            "intention = attitude_weight * attitude + norm_weight * norm + control_weight "
            "* control",
            f"attitude = the weighted mean of the opinions on {', '.join(self.topics)}",
            f"norm = peers({adopted})",
            f"control = the weighted mean of the skills: {skills}",
            f"{waiting} -> {adopted} once intention > threshold ~ {threshold}",
        ]

    @property
    def trait_names(self) -> list[str]:
        return [
            *self.aspects,
            *(f"{name}_weight" for name in self.aspects),
            "norm_weight",
            "threshold",
        ]

    def traits(self, uniforms: Array, values: Mapping[Node, Any]) -> Array:
        """Traits by population, person and trait, from a uniform number for each of `drawn`."""
        raw = np.empty(uniforms.shape)
        for index, trait in enumerate(self.drawn):
            arguments = tuple(np.reshape(a, (-1, 1)) for a in trait.arguments.on_arrays(values))
            prior = None if trait.family is None else Prior(trait.family, arguments)
            raw[..., index] = (
                arguments[0]
                if prior is None
                else prior.quantile(uniforms[..., index], 0, trait.high)
            )
            sound = prior is None or (prior.cdf(trait.high) - prior.cdf(0) > 1e-12).all()
            if not (sound and ((raw[..., index] >= 0) & (raw[..., index] <= trait.high)).all()):
                raise PeerfieldError(
                    f"{trait.name} cannot be drawn between 0 and {trait.high:g}. Check its "
                    "parameters."
                )
        count, topics = len(self.aspects), len(self.topics)
        top = _normalised(raw[..., -4:-1])
        attitude = top[..., :1] * _normalised(raw[..., count : count + topics])
        control = top[..., 2:] * _normalised(raw[..., count + topics : 2 * count])
        return np.concatenate(
            [raw[..., :count], attitude, control, top[..., 1:2], raw[..., -1:]], axis=-1
        )

    def settings_for(self, values: Mapping[Node, Any], rows: int) -> Array:
        """A row of `SETTINGS` for each population."""
        table = np.column_stack(
            [np.broadcast_to(v, rows) for v in self.settings.on_arrays(values)]
        ).astype(float)
        for column, high in ((MEETING, 1), (CONVERGENCE, 0.5), (CONFIDENCE, math.inf)):
            wrong = ~((table[:, column] >= 0) & (table[:, column] <= high))
            if wrong.any():
                raise PeerfieldError(
                    f"{SETTINGS[column]} must lie from 0 to {high:g}, not at "
                    f"{table[wrong, column][0]:g}."
                )
        return table


def _normalised(weights: Array) -> Array:
    total = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights / np.where(total > 0, total, 1))


def build_behaviour(table: ModelTable, process: Process) -> Behaviour | None:
    given = table.behaviour
    if given is None:
        return None
    if len(table.states) != 2 or table.transitions or table.step is None:
        problem = (
            "this needs a `step`, no transitions, and two states: those who have not adopted, then "
            "those who have."
        )
        raise DefinitionError(("behaviour",), problem)
    for name in given.topics.keys() & given.constraints.keys():
        raise DefinitionError(
            ("behaviour", "constraints", name), "a topic has this name too. Rename it."
        )

    def trait(formula: float | str, high: float, *place: str) -> Trait:
        with at("behaviour", *place):
            drawn = isinstance(formula, str) and names_a_distribution(formula)
            family, texts = (
                split_distribution(str(formula)) if drawn else (None, {"value": formula})
            )
            arguments = [process.scope.expression(text, CONSTANT) for text in texts.values()]
        return Trait(".".join(place), family, Program(arguments), high)

    aspects = [("topics", name, "opinion", entry) for name, entry in given.topics.items()]
    skills = [("constraints", name, "skill", entry) for name, entry in given.constraints.items()]
    both: list[tuple[str, str, str, Any]] = [*aspects, *skills]
    drawn = [
        *(trait(getattr(entry, key), 1, kind, name, key) for kind, name, key, entry in both),
        *(trait(entry.weight, math.inf, kind, name, "weight") for kind, name, _, entry in both),
        trait(given.attitude_weight, math.inf, "attitude_weight"),
        trait(given.norm_weight, math.inf, "norm_weight"),
        trait(given.control_weight if skills else 0.0, math.inf, "control_weight"),
        trait(given.threshold, 1, "threshold"),
    ]
    settings = []
    for key in SETTINGS:
        with at("behaviour", key):
            settings.append(process.scope.expression(getattr(given, key), CONSTANT))
    outside = (openness.WEIGHT, openness.share_name(process.states[1]))
    settings += [leaf("parameter", name) if table.open else ZERO for name in outside]
    behaviour = Behaviour(
        topics=tuple(given.topics),
        drawn=tuple(drawn),
        settings=Program(settings),
        contacts=given.contacts,
        aspects=(*given.topics, *given.constraints),
    )
    with at("behaviour"):
        behaviour.settings_for(process.leaf_values({}), 1)
        behaviour.traits(np.full((1, 1, len(drawn)), 0.5), process.leaf_values({}))
    return behaviour
