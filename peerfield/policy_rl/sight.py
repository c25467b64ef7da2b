"""What an institution sees of a level: the keys `observe`, `delay` and `survey`, made definite."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from peerfield.core.level import BaseLevel
from peerfield.expressions.kinds import WORDS, Kind
from peerfield.expressions.tree import Node, Program, leaves, walk
from peerfield.model.definition import Model
from peerfield.model.scope import Moves
from peerfield.policy_rl.cells import Cells
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown, warn

_ROUNDING = 1e-9  # Of one length of time over another.
_OF_PEOPLE = ("share", "size", "persons")
# A sample of its own would be one of everyone, and so too large for a subgroup.
_WITH_SUBGROUPS = ("size", "share", "subgroup", "parameter", "time")


class Seen(NamedTuple):
    """One quantity that the institution sees."""

    name: str
    kind: Kind
    states: tuple[int, ...] = ()
    """The states whose share it is, if it is no more than that."""
    of_sample: Program | None = None
    """Its formula, if states and subgroups decide it, so that a sample of them does."""
    of_window: Program | None = None
    """Its formula, if it counts moves over past periods, which no running level reports."""

    @property
    def of_people(self) -> bool:
        """Whether it is seen as a share, which a survey can ask about."""
        return self.kind in _OF_PEOPLE

    @property
    def label(self) -> str:
        if self.kind in ("size", "persons"):
            return f"share of {self.name}"
        return "value of budget" if self.name == "budget" else self.name


class Sight:
    """Making one refuses what cannot be seen, and warns of what is seen otherwise than asked."""

    def __init__(self, model: Model, level: BaseLevel, periods: int) -> None:
        interventions = model.interventions
        names = model.states if interventions.observe is None else interventions.observe
        self.seen = [_seen(name, model, level) for name in names]
        self.survey = interventions.survey
        self.lag = _lag(model, periods)
        """The delay, in periods."""
        windows = [seen.of_window for seen in self.seen if seen.of_window]
        self.counted: list[Moves] = [
            node.value for program in windows for node in program.inputs if node.op == "moved"
        ]
        self.level = level.rebuilt(partial(_counting, self.counted)) if self.counted else level
        """What episodes run: the task's level, which also reports `counted` and `cells`."""
        sampled = [seen.of_sample for seen in self.seen if seen.of_sample]
        subgroups = [node.value for one in sampled for node in one.inputs if node.op == "subgroup"]
        self.cells = Cells(model, subgroups) if self.survey and subgroups else None
        """None unless a survey asks about subgroups."""
        if self.cells:
            self.level = self.level.rebuilt(self.cells.reporting)
        if not self.seen and (self.survey or self.lag):
            warn("policy.observe is empty, so `delay` and `survey` have nothing to act on.")
        for seen in self.seen:
            if self.survey and not seen.of_people:
                warn(
                    f"policy.survey: {seen.name} is {WORDS[seen.kind]}, so it is seen exactly. "
                    'If it counts people, declare its kind as "share" or "size".'
                )

    @property
    def names(self) -> list[str]:
        labels = [seen.label for seen in self.seen]
        smoothed = [f"smoothed {label}" for label in labels if self.survey]
        return ["budget", *labels, *smoothed, "steps left"]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """Only a share of states is sure to lie within 0 and 1: a person may move many times."""
        bounded = [bool(seen.states) for seen in self.seen] * (2 if self.survey else 1)
        within = np.array([True, *bounded, True])
        return np.where(within, 0.0, -np.inf), np.where(within, 1.0, np.inf)


def total_name(moves: Moves) -> str:
    """The variable of `Sight.level` that counts these moves since the start."""
    return "_".join(["_moved", *map(str, moves.transitions)])


def _seen(name: str, model: Model, level: BaseLevel) -> Seen:
    if name in model.states:
        return Seen(name, "size", (list(model.states).index(name),))
    tree = model.process.observables.get(name)
    if tree is not None and any(node.value.over for node in leaves([tree], "moved")):
        return Seen(name, model.process.kinds[name], of_window=Program([tree]))
    if name not in level.variables:
        problem = unknown("state or observable", name, level.variables)
        raise PeerfieldError(f"{model.name}: policy.observe: {problem}")
    kind = level.variables[name]
    if tree is None:
        return Seen(name, kind)
    program = Program([tree])
    known = _WITH_SUBGROUPS if leaves([tree], "subgroup") else ("size", "share")
    if kind not in _OF_PEOPLE or any(node.op not in known for node in program.inputs):
        return Seen(name, kind)
    return Seen(name, kind, _members(tree, kind), of_sample=program)


def _members(tree: Node, kind: Kind) -> tuple[int, ...]:
    """The states that it adds up, if it does no more, and counts each once."""
    members: dict[Node, tuple[int, ...]] = {}
    for node in walk([tree]):
        if node.op not in ("+", kind):
            return ()
        states = members[node.args[0]] + members[node.args[1]] if node.args else node.value
        if len(set(states)) < len(states):
            return ()
        members[node] = states
    return members[tree]


def _lag(model: Model, periods: int) -> int:
    delay = model.interventions.delay
    period = model.interventions.period
    length = delay / period
    if length > periods - 1 + _ROUNDING:
        warn(
            f"policy.delay: after {delay:g}, no reading arrives in time, so only the start is seen."
        )
        return math.ceil(min(length - _ROUNDING, periods))
    lag = math.ceil(length - _ROUNDING)
    if lag > length + _ROUNDING:
        warn(
            f"policy.delay: {delay:g} is no multiple of the period, {period:g}, and is rounded up "
            f"to {lag * period:g}."
        )
    return lag


def _counting(counted: list[Moves], model: Model) -> Model:
    """The model with an observable for the running total of each of these moves."""
    definition = model.to_dict()
    transitions = definition["transitions"]
    ends = [(entry.get("from"), entry.get("to")) for entry in transitions]
    for moves in counted:
        first = moves.transitions[0]
        alike = tuple(index for index, pair in enumerate(ends) if pair == ends[first])
        by_ends = alike == moves.transitions and all(ends[first])
        which = ", ".join(ends[first]) if by_ends else transitions[first]["name"]
        definition.setdefault("observables", {})[total_name(moves)] = f"moved({which})"
    return Model(**definition)
