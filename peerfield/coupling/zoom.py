"""Zoom: one level lives at a time, and hands its people to the next."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerfield.coupling.member import Member, formula_of, positive_time, stretches
from peerfield.coupling.rounding import round_fairly
from peerfield.model.level import BaseLevel, blueprint_of
from peerfield.model.protocols import People
from peerfield.support.errors import PeerfieldError, listing, unknown


@dataclass(frozen=True)
class Switch:
    """Go from the level `source` to `target`, `at` a time or `when` a condition holds.

    `when` is an expression of the variables, in persons, or a function of a dictionary of them.
    `convert` maps the `People` who leave to those who arrive; by default states go by name.
    """

    source: str
    target: str
    when: Any = None
    at: float | None = None
    convert: Callable[[People], People] | None = None


def hand_over(
    old: BaseLevel, new: BaseLevel, time: float, rng: np.random.Generator, people: People
) -> float:
    """Start `new` with these people. Returns the fraction of a person that it could not hold."""
    counts = np.array(list(people.counts.values()), float)
    held = round_fairly(counts, rng) if new.whole_people else counts
    new.take_over(
        time,
        People(dict(zip(people.counts, held.tolist(), strict=True)), people.traits),
        old.memory(),
    )
    rest = float(counts.sum() - held.sum())
    return rest if abs(rest) > 1e-7 else 0.0


class Zoom(BaseLevel):
    """Starts with the first of `levels`, and takes its clock, units and population from that.

    Conditions are looked at `every` so often. For hysteresis, give the way back a condition
    that is well apart, such as "I > 1000" and "I < 500". `switches` lists what happened.
    """

    def __init__(
        self, levels: Mapping[str, Any], switches: Sequence[Switch], *, every: float = 1.0
    ) -> None:
        self._blueprints = {name: blueprint_of(level) for name, level in levels.items()}
        self._every, self._rules = positive_time("every", every), list(switches)
        samples = {name: make() for name, make in self._blueprints.items()}
        if len(samples) < 2 or not all(isinstance(level, BaseLevel) for level in samples.values()):
            raise PeerfieldError(
                "a Zoom needs two or more levels, each made by Peerfield or a subclass of "
                "BaseLevel."
            )
        first = next(iter(samples.values()))
        self.time_unit, self.start = first.time_unit, first.start
        for name, level in samples.items():
            Member(name, level, self.time_unit, self.start).level.reset(0)
        self.parameters = {
            name: p for level in reversed(samples.values()) for name, p in level.parameters.items()
        }
        self._states = list(
            dict.fromkeys(state for level in samples.values() for state in level.counts())
        )
        shared = {
            name: scale
            for name, scale in first.variables.items()
            if all(name in s.variables for s in samples.values())
        }
        self.variables = {**dict.fromkeys(self._states, "size"), **shared}
        self.random = any(level.random for level in samples.values())
        self._conditions = [self._condition(rule, samples) for rule in self._rules]
        self.reset()

    def _condition(self, rule: Switch, samples: Mapping[str, Any]) -> Any:
        for name in (rule.source, rule.target):
            if name not in samples:
                raise PeerfieldError(unknown("level", name, samples))
        if (rule.when is None) == (rule.at is None) or rule.source == rule.target:
            raise PeerfieldError(
                "a Switch joins two different levels, and has either `when` or `at`."
            )
        if rule.convert is None and (
            lost := samples[rule.source].counts().keys() - samples[rule.target].counts().keys()
        ):
            raise PeerfieldError(
                f"{rule.target} has no state {listing(sorted(lost))}. Give the Switch from "
                f"{rule.source} a `convert`."
            )
        return (
            None
            if rule.when is None
            else formula_of(rule.when, [*samples[rule.source].variables, "total"])
        )

    @property
    def active(self) -> Any:
        """The level that lives now."""
        return self._member.level

    @property
    def whole_people(self) -> bool:  # type: ignore[override]
        return bool(self.active.whole_people)

    @property
    def persons_per_unit(self) -> float:
        return self._scale

    def _made(self, name: str) -> Member:
        member = Member(name, self._blueprints[name](), self.time_unit, self.start)
        with member.blamed(self.time) as level:
            level.reset(
                int(self._rng.integers(2**63)),
                {k: v for k, v in self.given.items() if k in level.parameters},
            )
        return member

    def _reset(self, seed: int) -> None:
        self._rng, self._rest = np.random.default_rng(seed), 0.0
        self.switches: list[tuple[float, str, str]] = []
        self._member = self._made(next(iter(self._blueprints)))
        self._scale = float(self.active.persons_per_unit)
        self._switch_if_due()

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.given.update(values)
        self.active.set_inputs(
            {name: value for name, value in values.items() if name in self.active.parameters}
        )

    def _advance(self, until: float) -> None:
        timed = sorted(
            {
                rule.at
                for rule in self._rules
                if rule.at is not None and self.time < rule.at <= until
            }
        )
        for stop in [*timed, until]:
            for since, reached, on_grid in stretches(self.time, stop, self.start, self._every):
                self._member.advance(since, reached, {})
                self.time = reached
                if on_grid or reached in timed:
                    self._switch_if_due()

    def _switch_if_due(self) -> None:
        visited = [self._member.name]
        while rule := self._due(may_be_timed=len(visited) == 1):
            if rule.target in visited:
                raise PeerfieldError(
                    f"at time {self.time:g} the switches go round in a circle "
                    f"({' -> '.join([*visited, rule.target])}). "
                    "Set their conditions further apart."
                )
            self._switch(rule)
            visited.append(rule.target)

    def _due(self, may_be_timed: bool) -> Switch | None:
        for rule, condition in zip(self._rules, self._conditions, strict=True):
            if rule.source == self._member.name:
                on_time = (
                    may_be_timed
                    and rule.at is not None
                    and math.isclose(rule.at, self.time, rel_tol=1e-12)
                )
                if on_time or (
                    condition and condition({**self._member.in_persons(), "t": self.time})
                ):
                    return rule
        return None

    def _switch(self, rule: Switch) -> None:
        old, new = self._member, self._made(rule.target)
        with old.blamed(self.time):
            people = old.level.hand_over()
            people.counts = self._with_rest(people.counts)
            arriving = rule.convert(people) if rule.convert else people
        if not math.isclose(arriving.total, people.total, rel_tol=1e-9, abs_tol=1e-6):
            raise PeerfieldError(
                f"`convert` from {old.name} turns {people.total:g} people into {arriving.total:g}. "
                "It must keep them all."
            )
        with new.blamed(self.time):
            self._rest = hand_over(
                old.level, new.level, new.own_time(self.time), self._rng, arriving
            )
        self._member = new
        self.switches.append((self.time, old.name, new.name))

    def _with_rest(self, counts: Mapping[str, float]) -> dict[str, float]:
        """The fraction of a person that agents cannot hold is kept with the largest state."""
        largest = max(counts, key=counts.__getitem__)
        return {**counts, largest: max(counts[largest] + self._rest, 0)}

    def counts(self) -> dict[str, float]:
        return dict.fromkeys(self._states, 0.0) | self._with_rest(self.active.counts())

    def observe(self) -> dict[str, float]:
        values = self._member.in_persons() | self.counts()
        return {
            name: values[name] / (self._scale if scale == "size" else 1)
            for name, scale in self.variables.items()
        }

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        """Amounts are rounded fairly while agents live, since a caller cannot know when they do."""
        if self.whole_people and all(0 <= persons < math.inf for persons in counts.values()):
            counts = dict(
                zip(counts, round_fairly(list(counts.values()), self._rng).tolist(), strict=True)
            )
        return dict(self.active._checked_counts(counts, taking))

    def _add(self, people: People) -> None:
        self.active.add(people)

    def _remove(self, counts: Mapping[str, float]) -> People:
        people: People = self.active.remove(counts)
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        self.active.move(source, target, persons)
