"""Zoom: one level lives at a time, and hands its people to the next."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel, Units, Watch
from peerfield.core.protocols import People
from peerfield.coupling.member import Member, formula_of, positive_time
from peerfield.coupling.rounding import round_fairly
from peerfield.expressions.kinds import convert
from peerfield.expressions.tree import leaves
from peerfield.model.definition import Model, by_stratum
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown, warn

_FORGETS = (
    "A Zoom approximates networks and attributes: at a switch it can forget which people are in "
    "which state. The level agents holds this."
)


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


def _carries_over(variable: str, levels: Iterable[BaseLevel]) -> bool:
    """Whether each level can take up the running totals in this variable from any other."""
    meanings = set()
    for level in levels:
        model = level.underlying_model
        tree = model.process.observables.get(variable) if model else None
        meaning: set[Hashable] = set()
        if model and tree:
            process = model.process
            meaning |= {process.named(node.value.transitions) for node in leaves([tree], "moved")}
            units = model.time_unit, float(f"{process.own_sizes.sum():.9g}")
            meaning |= {
                (process.named(node.value), units) for node in leaves([tree], "accumulated")
            }
        meanings.add(frozenset(meaning))
    return len(meanings) == 1


class Zoom(BaseLevel):
    """Starts with the first of `levels`, and takes its clock, units and population from that.

    Conditions are looked at `every` so often. For hysteresis, give the way back a condition
    that is well apart, such as "I > 1000" and "I < 500". `switches` lists what happened.
    """

    _budget: Budget | None

    def __init__(
        self, levels: Mapping[str, Any], switches: Sequence[Switch], *, every: float = 1.0
    ) -> None:
        if len(levels) < 2:
            raise PeerfieldError("a Zoom needs two or more levels.")
        self._every = positive_time("every", every)
        self._rules = list(switches)
        self._blueprints = {name: blueprint_of(level, name) for name, level in levels.items()}
        samples = {name: make() for name, make in self._blueprints.items()}
        first = next(iter(samples.values()))
        self.time_unit = first.time_unit
        self.time_step = first.time_step
        self.start = first.start
        for name, level in samples.items():
            Member(name, level, self.time_unit, self.start).level.reset(0)
        if all(level.underlying_model == first.underlying_model for level in samples.values()):
            self.model = first.underlying_model
        self.network = first.network
        self.notes = list(dict.fromkeys(note for level in samples.values() for note in level.notes))
        # The level `zoom` watches head counts, and declares its own approximations.
        by_hand = not all(isinstance(rule.when, Watch) for rule in self._rules)
        if by_hand and any(level.network and level.whole_people for level in samples.values()):
            self.notes = [*self.notes, _FORGETS]
            warn(_FORGETS)
        self.has_budget = any(level.has_budget for level in samples.values())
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
        if lost := [name for name in shared if not _carries_over(name, samples.values())]:
            warn(
                f"The levels define the running total {listing(lost)} differently, or in other "
                "units, so the Zoom does not report it."
            )
            shared = {name: kind for name, kind in shared.items() if name not in lost}
        self.variables = {**dict.fromkeys(self._states, "size"), **shared}
        self.random = any(level.random for level in samples.values())
        self._conditions = [self._condition(rule, samples) for rule in self._rules]
        self._member = Member(next(iter(samples)), first, self.time_unit, self.start)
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
        if rule.when is None or isinstance(rule.when, Watch):
            return rule.when
        return formula_of(rule.when, [*samples[rule.source].variables, "total"])

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        levels = {name: make().rebuilt(change) for name, make in self._blueprints.items()}
        other = type(self)(levels, self._rules, every=self._every)
        other.notes, other.cautions = self.notes, self.cautions
        return other

    def switches_made(self) -> list[tuple[float, str, str]]:
        return list(self.switches)

    def pay_from(self, budget: Budget) -> None:
        self._budget = budget
        self._member.level.pay_from(budget)

    @property
    def active(self) -> Any:
        """The level that lives now."""
        return as_given(self._member.level)

    @property
    def whole_people(self) -> bool:  # type: ignore[override]
        return self._member.level.whole_people

    @property
    def persons_per_unit(self) -> float:
        return self._scale

    def _made(self, name: str) -> Member:
        return Member(name, self._blueprints[name](), self.time_unit, self.start)

    def _begin(self, member: Member, seed: int) -> None:
        with member.blamed(self.time) as level:
            level.reset(seed, {k: v for k, v in self.given.items() if k in level.parameters})

    def _start_first(self, seed: int) -> None:
        self.switches: list[tuple[float, str, str]] = []
        if self._member.name != (first := next(iter(self._blueprints))):
            self._member = self._made(first)
        self._begin(self._member, seed)

    def _reset(self, seed: int) -> None:
        """Until it switches, a Zoom is the very run that its first level makes with this seed."""
        self._rng = seeds.generator(seed, "zoom")
        self._rest = 0.0
        self._budget = None
        self._start_first(seed)
        level = self._member.level
        self._scale = float(level.persons_per_unit)
        self._units = Units(level.population, level.population / self._scale)
        self._switch_if_due()

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.given.update(values)
        self._member.level.set_inputs(
            {name: value for name, value in values.items() if name in self._member.level.parameters}
        )

    def _advance(self, until: float) -> None:
        self.travel(np.array([until]), None)

    def travel(self, times: Floats, out: Floats | None) -> None:
        """Go through these times, switching on the way. `out` gets `traced` at each."""
        looks = self._looks_until(times[-1])
        grid = np.union1d(times, looks)
        marked = np.isin(grid, looks)
        path = None if out is None else np.empty((len(out), len(grid)))
        done = 0
        while done < len(grid):
            member, watch = self._member, self._watch()
            with member.blamed(self.time) as level:
                ahead = None if path is None else path[:, done:]
                passed = level.trace_until(
                    member.own_time(grid[done:]), marked[done:], watch, ahead
                )
            done += passed
            on_grid = passed > 0 and level.time == member.own_time(grid[done - 1])
            self.time = float(grid[done - 1]) if on_grid else member.time_now()
            if done < len(grid) or marked[-1]:
                self._switch_if_due()
        if out is not None and path is not None:
            out[:] = path[:, np.searchsorted(grid, times)]

    def _looks_until(self, until: float) -> Floats:
        """The times from now on at which a switch may be due."""
        first, last = (
            math.floor((t - self.start) / self._every + 1e-7) for t in (self.time, until)
        )
        regular = np.minimum(self.start + self._every * np.arange(first + 1, last + 1), until)
        regular[regular > until - 1e-7 * self._every] = until
        timed = [r.at for r in self._rules if r.at is not None and self.time < r.at <= until]
        return np.union1d(regular, timed)

    def _watch(self) -> Watch | None:
        """The only way out of the living level, if an engine can watch for it."""
        rules = [rule for rule in self._rules if rule.source == self._member.name]
        return rules[0].when if len(rules) == 1 and isinstance(rules[0].when, Watch) else None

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
            if rule.source != self._member.name:
                continue
            if rule.at is not None:
                due = may_be_timed and math.isclose(rule.at, self.time, rel_tol=1e-12)
            elif isinstance(condition, Watch):
                due = condition.due(np.array(list(self._member.level.counts().values())))
            else:
                due = condition({**self._member.in_persons(), "t": self.time})
            if due:
                return rule
        return None

    def _switch(self, rule: Switch) -> None:
        old, new = self._member, self._made(rule.target)
        self._begin(new, int(self._rng.integers(2**63)))
        with old.blamed(self.time):
            people = self.hand_over()
            arriving = rule.convert(people) if rule.convert else people
        if not math.isclose(arriving.total, people.total, rel_tol=1e-9, abs_tol=1e-6):
            raise PeerfieldError(
                f"`convert` from {old.name} turns {people.total:g} people into {arriving.total:g}. "
                "It must keep them all."
            )
        self._seat(new, arriving, old.level.memory())
        self.switches.append((self.time, old.name, new.name))

    def _seat(self, member: Member, people: People, memory: Mapping[str, Any]) -> None:
        """Let this member live from now on, with these people."""
        with member.blamed(self.time) as level:
            counts = np.array(list(people.counts.values()), float)
            held = round_fairly(counts, self._rng) if level.whole_people else counts
            level.take_over(
                member.own_time(self.time),
                People(dict(zip(people.counts, held.tolist(), strict=True)), people.traits),
                {**memory, "units": self._units},
            )
            if self._budget is not None:
                level.pay_from(self._budget)
        rest = float(counts.sum() - held.sum())
        self._rest = rest if abs(rest) > 1e-7 else 0.0
        self._member = member

    def memory(self) -> dict[str, Any]:
        return self._member.level.memory()

    def hand_over(self) -> People:
        people = self._member.level.hand_over()
        return People(self._with_rest(people.counts), people.traits)

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        """With its first level, which may then be due to switch."""
        self._start_first(int(self._rng.integers(2**63)))
        self.time = time
        self._units = memory.get("units", self._units)
        self._seat(self._member, people, memory)
        self._scale = float(self._member.level.persons_per_unit)
        timed = sorted(
            (rule for rule in self._rules if rule.at is not None), key=lambda r: r.at or 0
        )
        for rule in timed:
            if rule.source == self._member.name and self.start <= (rule.at or 0) < time:
                self._switch(rule)
        self._switch_if_due()

    def _with_rest(self, counts: Mapping[str, float]) -> dict[str, float]:
        """The fraction of a person that agents cannot hold is kept with the largest state."""
        largest = max(counts, key=counts.__getitem__)
        return {**counts, largest: max(counts[largest] + self._rest, 0)}

    def counts(self) -> dict[str, float]:
        return dict.fromkeys(self._states, 0.0) | self._with_rest(self._member.level.counts())

    def observe(self) -> dict[str, float]:
        level = self._member.level
        if math.isclose(level.persons_per_unit, self._scale):
            values = level.observe()
        else:
            values = self._member.in_persons()
            for name in self.variables.keys() & values.keys():
                if self.variables[name] in ("size", "scaled"):
                    values[name] = self._in_own_units(name, values[name])
        values |= {name: self._in_own_units(name, count) for name, count in self.counts().items()}
        return {name: values[name] for name in self.variables}

    def _in_own_units(self, name: str, persons: float) -> float:
        return float(convert(persons, "persons", "size", name=name, persons_per_unit=self._scale))

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        """Amounts are rounded fairly while agents live, since a caller cannot know when they do."""
        if self.whole_people and all(0 <= persons < math.inf for persons in counts.values()):
            counts = dict(
                zip(counts, round_fairly(list(counts.values()), self._rng).tolist(), strict=True)
            )
        return dict(self._member.level._checked_counts(counts, taking))

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        return super()._checked(by_stratum(self.model, values) if self.model else values)

    def _add(self, people: People) -> None:
        self._member.level.add(people)

    def _remove(self, counts: Mapping[str, float]) -> People:
        return self._member.level.remove(counts)

    def _move(self, source: str, target: str, persons: float) -> None:
        self._member.level.move(source, target, persons)
