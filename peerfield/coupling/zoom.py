"""Zoom: one level runs at a time, and hands its people to the next."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel, Units, Watch
from peerfield.core.protocols import Level, People
from peerfield.coupling.rounding import round_fairly
from peerfield.coupling.submodel import LevelOrMaker, Submodel, notes_of
from peerfield.coupling.switch import Switch, checked_condition, shared_variables
from peerfield.coupling.time_grid import STEP_ROUNDING, positive_time, whole_steps
from peerfield.expressions.kinds import convert
from peerfield.model.definition import Model, by_stratum
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn

_FORGETS = (
    "A Zoom approximates networks and attributes: at a switch it can forget which people are in "
    "which state, and since when. The level agents holds this."
)
_SEED_BOUND = 2**63
_LEAST_REMAINDER = 1e-7  # Of a person. Less is rounding error.


class Zoom(BaseLevel):
    """Several levels for the same people, of which one runs at a time.

    It reports the states of all its levels, and the other variables that they share.

    Parameters
    ----------
    levels : dict of Level
        Two or more, by name. Each may also be a function that makes a Level. It starts with the
        first, and takes its clock, units and population from that.
    switches : sequence of Switch
        When to go from which level to which. For hysteresis, give the way back a condition that
        is well apart, such as "I > 1000" and "I < 500".
    every : float
        The time between looks at the conditions.

    Attributes
    ----------
    switches : list of tuple
        For each switch since `reset`: the time, the level left and the level entered.

    Examples
    --------
    >>> levels = {"many": pf.level("sir", agents=1000), "few": pf.level("sir", "agents")}
    >>> zoom = pf.Zoom(levels, [pf.Switch("many", "few", when="I < 10")])
    >>> zoom.advance(60)
    >>> zoom.switches
    [(50.0, 'many', 'few')]
    """

    _budget: Budget | None

    def __init__(
        self, levels: Mapping[str, LevelOrMaker], switches: Sequence[Switch], *, every: float = 1.0
    ) -> None:
        if len(levels) < 2:
            raise PeerfieldError("a Zoom needs two or more levels.")
        self._every = positive_time("every", every)
        self._rules = list(switches)
        self._blueprints = {name: blueprint_of(level, name) for name, level in levels.items()}
        made = {name: make() for name, make in self._blueprints.items()}
        self._first_name, first = next(iter(made.items()))
        self.time_unit = first.time_unit
        self.time_step = first.time_step
        self.start = first.start
        for name, level in made.items():
            Submodel(name, level, self.time_unit, self.start)  # Checks its name and its clock.
            level.reset(0)
        self._describe(list(made.values()))
        self._conditions = [checked_condition(rule, made) for rule in self._rules]
        self._active = Submodel(self._first_name, first, self.time_unit, self.start)
        self.reset()

    def _describe(self, levels: Sequence[BaseLevel]) -> None:
        """Set what a Level declares of itself, from these levels. The first one prevails."""
        first = levels[0]
        if all(level.underlying_model == first.underlying_model for level in levels):
            self.model = first.underlying_model
        self.network = first.network
        self.notes = notes_of(levels)
        # The level `zoom` watches head counts, and declares its own approximations.
        by_hand = not all(isinstance(rule.when, Watch) for rule in self._rules)
        if by_hand and any(map(_knows_who_is_who, levels)):
            self.notes = [*self.notes, _FORGETS]
            warn(_FORGETS)
        self.has_budget = any(level.has_budget for level in levels)
        self.random = any(level.random for level in levels)
        self.parameters = {
            name: parameter
            for level in reversed(levels)
            for name, parameter in level.parameters.items()
        }
        self._states = list(dict.fromkeys(state for level in levels for state in level.counts()))
        self.variables = {**dict.fromkeys(self._states, "size"), **shared_variables(levels)}

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        levels = {name: make().rebuilt(change) for name, make in self._blueprints.items()}
        other = type(self)(levels, self._rules, every=self._every)
        other.notes = self.notes
        other.cautions = self.cautions
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copies share the makers of levels, and so the machine code that those hold."""
        for shared in (self._blueprints, self._rules, self._conditions, self.parameters):
            memo[id(shared)] = shared
        other = object.__new__(type(self))
        memo[id(self)] = other
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def traced(self) -> Floats:
        level = self._active.level
        totals = level.traced()[len(level.counts()) :]
        return np.concatenate([list(self.counts().values()), totals])

    def switches_made(self) -> list[tuple[float, str, str]]:
        return list(self.switches)

    def pay_from(self, budget: Budget) -> None:
        self._budget = budget
        self._active.level.pay_from(budget)

    @property
    def active(self) -> Level:
        """The level that runs now."""
        level: Level = as_given(self._active.level)
        return level

    @property
    def whole_people(self) -> bool:  # type: ignore[override]
        """Whether the level that runs now holds only whole persons."""
        return self._active.level.whole_people

    @property
    def persons_per_unit(self) -> float:
        return self._persons_per_unit

    def _new_submodel(self, name: str) -> Submodel:
        return Submodel(name, self._blueprints[name](), self.time_unit, self.start)

    def _start(self, submodel: Submodel, seed: int) -> None:
        with submodel.naming_errors(self.time) as level:
            level.reset(seed, _inputs_of(level, self.given))

    def _start_first(self, seed: int) -> None:
        self.switches: list[tuple[float, str, str]] = []
        if self._active.name != self._first_name:
            self._active = self._new_submodel(self._first_name)
        self._start(self._active, seed)

    def _reset(self, seed: int) -> None:
        """Until it switches, a Zoom is the very run that its first level makes with this seed."""
        self._rng = seeds.generator(seed, "zoom")
        self._remainder = 0.0
        self._budget = None
        self._start_first(seed)
        level = self._active.level
        self._persons_per_unit = float(level.persons_per_unit)
        self._units = Units(level.population, level.population / self._persons_per_unit)
        self._switch_if_due()

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.given.update(values)  # For the levels that take over later.
        self._active.level.set_inputs(_inputs_of(self._active.level, values))

    def _advance(self, until: float) -> None:
        self.travel(np.array([until]), None)

    def travel(self, times: Floats, out: Floats | None) -> None:
        """Advance through many times in one call, switching on the way.

        Parameters
        ----------
        times : numpy.ndarray
            Rising times, from now on.
        out : numpy.ndarray or None
            Gets a column for each time: the persons in each state, and then any running totals.
        """
        looks = self._looks_until(times[-1])
        grid = np.union1d(times, looks)
        is_look = np.isin(grid, looks)
        path = None if out is None else np.empty((len(out), len(grid)))
        done = 0
        while done < len(grid):
            active = self._active
            own_times = active.own_time(grid[done:])
            path_ahead = None if path is None else path[:, done:]
            with active.naming_errors(self.time) as level:
                passed = level.trace_until(own_times, is_look[done:], self._watch(), path_ahead)
            done += passed
            on_grid = passed > 0 and level.time == own_times[passed - 1]
            self.time = float(grid[done - 1]) if on_grid else active.time_now()
            if done < len(grid) or is_look[-1]:
                self._switch_if_due()
        if out is not None and path is not None:
            out[:] = path[:, np.searchsorted(grid, times)]

    def _looks_until(self, until: float) -> Floats:
        """The times from now on at which a switch may be due."""
        first = whole_steps(self.start, self._every, self.time) + 1
        last = whole_steps(self.start, self._every, until)
        regular = np.minimum(self.start + self._every * np.arange(first, last + 1), until)
        regular[regular > until - STEP_ROUNDING * self._every] = until
        timed = [rule.at for rule in self._rules if rule.at is not None]
        return np.union1d(regular, [time for time in timed if self.time < time <= until])

    def _watch(self) -> Watch | None:
        """The only way out of the active level, if an engine can watch for it."""
        ways_out = [rule.when for rule in self._rules if rule.source == self._active.name]
        if len(ways_out) == 1 and isinstance(ways_out[0], Watch):
            return ways_out[0]
        return None

    def _switch_if_due(self) -> None:
        visited = [self._active.name]
        while rule := self._due_rule(may_be_timed=len(visited) == 1):
            if rule.target in visited:
                circle = " -> ".join([*visited, rule.target])
                raise PeerfieldError(
                    f"at time {self.time:g} the switches go round in a circle ({circle}). "
                    "Set their conditions further apart."
                )
            self._switch(rule)
            visited.append(rule.target)

    def _due_rule(self, may_be_timed: bool) -> Switch | None:
        for rule, condition in zip(self._rules, self._conditions, strict=True):
            if rule.source != self._active.name:
                continue
            if isinstance(condition, Watch):
                counts = np.array(list(self._active.level.counts().values()))
                due = bool(condition.due(counts))
            elif condition is not None:
                due = bool(condition({**self._active.in_persons(), "t": self.time}))
            else:
                assert rule.at is not None
                due = may_be_timed and math.isclose(rule.at, self.time, rel_tol=1e-12)
            if due:
                return rule
        return None

    def _switch(self, rule: Switch) -> None:
        old = self._active
        new = self._new_submodel(rule.target)
        self._start(new, int(self._rng.integers(_SEED_BOUND)))
        with old.naming_errors(self.time):
            leaving = self.hand_over()
            arriving = rule.convert(leaving) if rule.convert else leaving
        if not math.isclose(arriving.total, leaving.total, rel_tol=1e-9, abs_tol=1e-6):
            raise PeerfieldError(
                f"`convert` from {old.name} turns {leaving.total:g} people into "
                f"{arriving.total:g}. It must keep them all."
            )
        self._activate(new, arriving, old.level.memory())
        self.switches.append((self.time, old.name, new.name))

    def _activate(self, submodel: Submodel, people: People, memory: Mapping[str, Any]) -> None:
        """Let this level run from now on, with these people."""
        with submodel.naming_errors(self.time) as level:
            counts = np.array(list(people.counts.values()), float)
            held = round_fairly(counts, self._rng) if level.whole_people else counts
            arriving = People(dict(zip(people.counts, held.tolist(), strict=True)), people.traits)
            own_time = submodel.own_time(self.time)
            level.take_over(own_time, arriving, {**memory, "units": self._units})
            if self._budget is not None:
                level.pay_from(self._budget)
        remainder = float(counts.sum() - held.sum())
        self._remainder = remainder if abs(remainder) > _LEAST_REMAINDER else 0.0
        self._active = submodel

    def memory(self) -> dict[str, Any]:
        return self._active.level.memory()

    def hand_over(self) -> People:
        people = self._active.level.hand_over()
        return People(self._with_remainder(people.counts), people.traits)

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        # With its first level. It then makes the timed switches that it missed, and any now due.
        self._start_first(int(self._rng.integers(_SEED_BOUND)))
        self.time = time
        self._units = memory.get("units", self._units)
        self._activate(self._active, people, memory)
        self._persons_per_unit = float(self._active.level.persons_per_unit)
        timed = [(rule.at, rule) for rule in self._rules if rule.at is not None]
        for at, rule in sorted(timed, key=lambda pair: pair[0]):
            if rule.source == self._active.name and self.start <= at < time:
                self._switch(rule)
        self._switch_if_due()

    def _with_remainder(self, counts: Mapping[str, float]) -> dict[str, float]:
        """The fraction of a person that agents cannot hold is kept with the largest state."""
        largest = max(counts, key=counts.__getitem__)
        return {**counts, largest: max(counts[largest] + self._remainder, 0)}

    def counts(self) -> dict[str, float]:
        return dict.fromkeys(self._states, 0.0) | self._with_remainder(self._active.level.counts())

    def observe(self) -> dict[str, float]:
        level = self._active.level
        if math.isclose(level.persons_per_unit, self._persons_per_unit):
            values = level.observe()
        else:
            values = self._active.in_persons()
            for name, kind in self.variables.items():
                if name in values and kind in ("size", "scaled"):
                    values[name] = self._in_own_units(name, values[name])
        values |= {name: self._in_own_units(name, count) for name, count in self.counts().items()}
        return {name: values[name] for name in self.variables}

    def _in_own_units(self, name: str, persons: float) -> float:
        scale = self._persons_per_unit
        return float(convert(persons, "persons", "size", name=name, persons_per_unit=scale))

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        """Amounts are rounded fairly while agents run, since a caller cannot know when they do."""
        if self.whole_people and all(0 <= persons < math.inf for persons in counts.values()):
            rounded = round_fairly(list(counts.values()), self._rng)
            counts = dict(zip(counts, rounded.tolist(), strict=True))
        return dict(self._active.level._checked_counts(counts, taking))

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        model = self.underlying_model
        return super()._checked(by_stratum(model, values) if model else values)

    def _add(self, people: People) -> None:
        self._active.level.add(people)

    def _remove(self, counts: Mapping[str, float]) -> People:
        return self._active.level.remove(counts)

    def _move(self, source: str, target: str, persons: float) -> None:
        self._active.level.move(source, target, persons)


def _knows_who_is_who(level: BaseLevel) -> bool:
    """Whether its agents differ in more than their states."""
    model = level.underlying_model
    differ = level.network or (
        model and (model.process.drawn_attributes(None) or model.process.waits)
    )
    return bool(differ and level.whole_people)


def _inputs_of(level: BaseLevel, values: Mapping[str, float]) -> dict[str, float]:
    """Those of the values that this level takes."""
    return {name: value for name, value in values.items() if name in level.parameters}
