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

from peerfield.expressions.tree import ZERO, LeafValues, Node, Program, leaf
from peerfield.model import openness
from peerfield.model.display import formula_text
from peerfield.model.dynamics import Dynamics
from peerfield.model.prior import Prior, names_a_distribution, split_distribution
from peerfield.model.process import Process
from peerfield.model.schema import BehaviourTable, ModelTable, Transition
from peerfield.model.scope import CONSTANT, Scope, at
from peerfield.support.arrays import Floats
from peerfield.support.errors import DefinitionError, PeerfieldError

# The two states.
WAITING = 0
ADOPTED = 1

# The last two of a person's traits.
NORM = -2
THRESHOLD = -1


class Settings(NamedTuple):
    """What holds for a whole population: a row of `Behaviour.settings_for`."""

    meeting: float
    """A person's chance of starting a meeting in a step."""
    convergence: float
    """The part of the gap between two opinions by which each moves."""
    confidence: float
    """Opinions this far apart do not move each other."""
    reversible: float
    cap_opinions: float
    outside: float
    """In an open model: the share of the norm that comes from outside this level."""
    outside_norm: float
    """The share of adopters there."""


# The same as columns, for the kernels.
MEETING = Settings._fields.index("meeting")
CONVERGENCE = Settings._fields.index("convergence")
CONFIDENCE = Settings._fields.index("confidence")
REVERSIBLE = Settings._fields.index("reversible")
CAP_OPINIONS = Settings._fields.index("cap_opinions")
OUTSIDE = Settings._fields.index("outside")
OUTSIDE_NORM = Settings._fields.index("outside_norm")

_HIGHEST_SETTINGS = {MEETING: 1, CONVERGENCE: 0.5, CONFIDENCE: math.inf}
_LEAST_MASS = 1e-12  # With less of a distribution in range, its quantiles are rounding errors.
_SECONDS_A_PERSON_STEP = {"agents": 1e-9, "mesa": 1e-6}
_SECONDS_A_RUN_OTHERWISE = 0.1


def other_state(state: int) -> int:
    return WAITING if state == ADOPTED else ADOPTED


class Trait(NamedTuple):
    """How one number is drawn for each person: from a distribution cut off at 0 and `high`."""

    name: str
    family: str | None
    """None if everyone has the same value."""
    arguments: Program
    high: float

    def at_quantiles(self, uniforms: Floats, values: LeafValues) -> Floats:
        """By population and person, or by population alone if everyone has the same value."""
        arguments = [np.reshape(value, (-1, 1)) for value in self.arguments.on_arrays(values)]
        if self.family is None:
            drawn = arguments[0]
            has_mass = True
        else:
            distribution = Prior(self.family, tuple(arguments))
            drawn = distribution.quantile(uniforms, 0, self.high)
            mass = distribution.cdf(self.high) - distribution.cdf(0)
            has_mass = bool((mass > _LEAST_MASS).all())
        in_range = np.broadcast_to((drawn >= 0) & (drawn <= self.high), uniforms.shape)
        if not (has_mass and in_range.all()):
            raise PeerfieldError(
                f"{self.name} cannot be drawn between 0 and {self.high:g}. Check its parameters."
            )
        return drawn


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

    def read_while_running(self) -> set[str]:
        return {node.value for node in self.settings.inputs if node.op == "parameter"}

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

    def traits(self, uniforms: Floats, values: LeafValues) -> Floats:
        """Traits by population, person and trait, from a uniform number for each of `drawn`."""
        raw = np.empty(uniforms.shape)
        for index, trait in enumerate(self.drawn):
            raw[..., index] = trait.at_quantiles(uniforms[..., index], values)
        aspects = len(self.aspects)
        ends = [aspects, aspects + len(self.topics), 2 * aspects, -1]
        own, topic_weights, skill_weights, top_weights, threshold = np.split(raw, ends, axis=-1)
        attitude_weight, norm_weight, control_weight = np.split(_normalised(top_weights), 3, -1)
        attitude = attitude_weight * _normalised(topic_weights)
        control = control_weight * _normalised(skill_weights)
        return np.concatenate([own, attitude, control, norm_weight, threshold], axis=-1)

    def settings_for(self, values: LeafValues, rows: int) -> Floats:
        """A row of `Settings` for each population."""
        columns = [np.broadcast_to(value, rows) for value in self.settings.on_arrays(values)]
        table = np.column_stack(columns).astype(float)
        for column, high in _HIGHEST_SETTINGS.items():
            fits = (table[:, column] >= 0) & (table[:, column] <= high)
            if not fits.all():
                raise PeerfieldError(
                    f"{Settings._fields[column]} must lie from 0 to {high:g}, not at "
                    f"{table[~fits, column][0]:g}."
                )
        return table


def _normalised(weights: Floats) -> Floats:
    total = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights / np.where(total > 0, total, 1))


def build_behaviour(table: ModelTable, process: Process) -> Behaviour | None:
    """None for a model without `[behaviour]`."""
    given = table.behaviour
    if given is None:
        return None
    if len(table.states) != 2 or table.transitions or table.step is None:
        problem = (
            "this needs a `step`, no transitions, and two states: those who have not adopted, then "
            "those who have."
        )
        raise DefinitionError(("behaviour",), problem)
    if twice := [name for name in given.constraints if name in given.topics]:
        place = ("behaviour", "constraints", twice[0])
        raise DefinitionError(place, "a topic has this name too. Rename it.")
    behaviour = Behaviour(
        topics=tuple(given.topics),
        drawn=_drawn_traits(given, process.scope),
        settings=_settings(given, process),
        contacts=given.contacts,
        aspects=(*given.topics, *given.constraints),
    )
    values = process.leaf_values({})
    with at("behaviour"):  # These check the parameters' own values.
        behaviour.settings_for(values, 1)
        behaviour.traits(np.full((1, 1, len(behaviour.drawn)), 0.5), values)
    return behaviour


def _drawn_traits(given: BehaviourTable, scope: Scope) -> tuple[Trait, ...]:
    def trait(formula: float | str, high: float, *place: str) -> Trait:
        with at("behaviour", *place):
            if isinstance(formula, str) and names_a_distribution(formula):
                family, texts = split_distribution(formula)
                arguments = [scope.expression(text, CONSTANT) for text in texts.values()]
            else:
                family = None
                arguments = [scope.expression(formula, CONSTANT)]
        return Trait(".".join(place), family, Program(arguments), high)

    topics = given.topics.items()
    skills = given.constraints.items()
    control_weight = given.control_weight if skills else 0.0
    return (
        *(trait(entry.opinion, 1, "topics", name, "opinion") for name, entry in topics),
        *(trait(entry.skill, 1, "constraints", name, "skill") for name, entry in skills),
        *(trait(entry.weight, math.inf, "topics", name, "weight") for name, entry in topics),
        *(trait(entry.weight, math.inf, "constraints", name, "weight") for name, entry in skills),
        trait(given.attitude_weight, math.inf, "attitude_weight"),
        trait(given.norm_weight, math.inf, "norm_weight"),
        trait(control_weight, math.inf, "control_weight"),
        trait(given.threshold, 1, "threshold"),
    )


def _settings(given: BehaviourTable, process: Process) -> Program:
    def setting(key: str, formula: float | str) -> Node:
        with at("behaviour", key):
            return process.scope.expression(formula, CONSTANT)

    def open_input(name: str) -> Node:
        return leaf("parameter", name) if process.open else ZERO

    in_order = [
        setting("meeting", given.meeting),
        setting("convergence", given.convergence),
        setting("confidence", given.confidence),
        setting("reversible", given.reversible),
        setting("cap_opinions", given.cap_opinions),
        open_input(openness.WEIGHT),
        open_input(openness.share_name(process.states[ADOPTED])),
    ]
    return Program(in_order)
