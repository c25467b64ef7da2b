"""Russian Doll: levels inside levels, all alive, under one schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Level, People
from peerfield.coupling.doll_mixing import outside_inputs
from peerfield.coupling.rounding import share_out
from peerfield.coupling.running_part import RunningPart
from peerfield.coupling.submodel import (
    LevelOrMaker,
    Submodel,
    in_one_state,
    notes_of,
    warn_of_own_budgets,
)
from peerfield.coupling.time_grid import intervals
from peerfield.model import openness
from peerfield.model.definition import Model
from peerfield.model.schema import Parameter
from peerfield.support import seeds
from peerfield.support.errors import PeerfieldError, listing, unknown, warn

ORDERS = ("top-down", "bottom-up")

_LARGEST_MISS = 0.005  # The share of a part's people that the others may misjudge with no warning.
_HISTORY_STEPS = 1.001  # A part remembers its counts for one step of the root, ends included.
_POPULATION_ROUNDING = 1 + 1e-12
_LEAST_OWN_SHARE = 1e-12  # An open model divides by it.


@dataclass(frozen=True)
class Part:
    """One level of a `RussianDoll`, with the parts inside it.

    Parameters
    ----------
    name : str
        It prefixes the part's variables and inputs, as in "town.I".
    level : Level or callable
        A Level, or a function that makes one. Its population includes that of the `children`, and
        it runs the rest itself.
    step : float
        How often it hears of the other parts, in the level's own time unit. The parent's step must
        be a whole number of these.
    children : sequence of Part
        The parts inside this one.
    openness : float
        The share of its people's contacts that follow the parent's pattern: 1 mixes freely, and 0
        keeps all within this part.
    influence : callable, optional
        `influence(doll)` returns further inputs for this level, before each of its steps.
    after_step : callable, optional
        `after_step(doll)` is called after each of its steps, and may capture, release or steer.

    Examples
    --------
    >>> school = pf.Part("school", pf.level("sir", agents=100), step=0.5, openness=0.3)
    >>> town = pf.Part("town", pf.level("sir", agents=1000), step=1, children=[school])
    >>> round(pf.RussianDoll(town)["town"].population)
    900
    """

    name: str
    level: LevelOrMaker
    step: float
    children: Sequence["Part"] = ()
    openness: float = 1.0
    influence: Callable[["RussianDoll"], Mapping[str, float]] | None = None
    after_step: Callable[["RussianDoll"], object] | None = None


def _opened(model: Model) -> Model:
    return model.replace(open=True)


class RussianDoll(BaseLevel):
    """Levels inside levels, such as schools in a town in a nation, which all run together.

    All parts have the same states. The variables are persons: `I` in the whole, and `town.I` and
    `town.total` in a part with its children. The input `beta` goes to every part that has it, and
    `town.beta` to one. `doll["town"]` is that part's running level.

    Parameters
    ----------
    root : Part
        The outermost part, which gives the doll its clock.
    order : {"top-down", "bottom-up"}
        Whether a parent takes each step before its children do, or after them.

    Examples
    --------
    >>> school = pf.Part("school", pf.level("sir", agents=100), step=0.25, openness=0.3)
    >>> doll = pf.RussianDoll(pf.Part("town", pf.level("sir", agents=1000), 0.5, [school]))
    >>> doll.advance(5)
    >>> round(doll.observe()["I"]), round(doll.observe()["school.I"])
    (49, 5)
    """

    def __init__(self, root: Part, *, order: str = "top-down") -> None:
        if order not in ORDERS:
            raise PeerfieldError(unknown("order", order, ORDERS))
        outermost = blueprint_of(root.level, root.name)()
        self.time_unit = outermost.time_unit
        self.start = outermost.start
        self._top_down = order == "top-down"
        self._influences: dict[str, Callable[[RussianDoll], Mapping[str, float]]] = {}
        self._after_steps: dict[str, Callable[[RussianDoll], object]] = {}
        self._root = self._build(root, None)
        parts = list(self._root.subtree())
        self._parts = {part.name: part for part in parts}
        if len(self._parts) < len(parts):
            raise PeerfieldError("two parts have the same name. Rename one.")
        levels = [part.level for part in parts]
        for level in levels:
            level.reset(0)
        self._states = list(self._root.level.counts())
        self._check_same_states()
        self._openness_inputs = openness.inputs(self._states)
        self.parameters = self._all_parameters()
        of_parts = [f"{name}.{size}" for name in self._parts for size in (*self._states, "total")]
        self.variables = dict.fromkeys([*self._states, *of_parts], "size")
        if len({level.time_step for level in levels}) == 1 and levels[0].time_step:
            self.time_step = levels[0].time_step
        self.notes = notes_of(levels)
        self.has_budget = any(level.has_budget for level in levels)
        self.whole_people = all(level.whole_people for level in levels)
        self.random = any(level.random for level in levels)
        self._mixes = any(part.meets_outsiders for part in parts)
        self._warned_of_steps = False
        self.reset()

    def _build(self, given: Part, parent: RunningPart | None) -> RunningPart:
        level = blueprint_of(given.level, given.name)().rebuilt(_opened)
        submodel = Submodel(given.name, level, self.time_unit, self.start)
        part = RunningPart(submodel, given.step, given.openness, parent)
        part.warn_of_limits(has_influence=bool(given.influence))
        if given.influence:
            self._influences[given.name] = given.influence
        if given.after_step:
            self._after_steps[given.name] = given.after_step
        part.children = [self._build(child, part) for child in given.children]
        return part

    def _check_same_states(self) -> None:
        for part in reversed(self._parts.values()):
            states = part.level.counts()
            if set(states) != set(self._states):
                raise PeerfieldError(
                    f"{part.name} has the states {listing(states)}, but {self._root.name} has "
                    f"{listing(self._states)}. Use the same."
                )

    def _all_parameters(self) -> dict[str, Parameter]:
        """A name with no prefix has the value and the prior of the first part that has it."""
        parameters = {}
        for part in reversed(self._parts.values()):
            for name, parameter in part.level.parameters.items():
                if name not in self._openness_inputs:
                    parameters[name] = parameter
                    parameters[f"{part.name}.{name}"] = replace(parameter, prior=None)
        for name, value in self._openness_inputs.items():
            parameters[name] = Parameter(value)
        return parameters

    def __getitem__(self, name: str) -> Level:
        """The running level of this part."""
        level: Level = as_given(self._part(name).level)
        return level

    def _part(self, name: str) -> RunningPart:
        if name not in self._parts:
            raise PeerfieldError(unknown("part", name, self._parts))
        return self._parts[name]

    def _route_inputs(self, part: RunningPart, values: Mapping[str, float]) -> dict[str, float]:
        """Those of the values that go to this part. They are noted under its prefix too."""
        own = {}
        for name in part.level.parameters:
            prefixed = f"{part.name}.{name}"
            value = values.get(prefixed, values.get(name))
            if value is not None and name not in self._openness_inputs:
                own[name] = value
                self.inputs[prefixed] = value
        return own

    def _reset(self, seed: int) -> None:
        self._rng = seeds.generator(seed, "doll")
        parts = self._parts.values()
        for part, own_seed in zip(parts, seeds.spawn(seed, "parts", len(parts)), strict=True):
            with part.submodel.naming_errors(self.start) as level:
                level.reset(int(own_seed), self._route_inputs(part, self.given))
        populations = {part: sum(part.level.counts().values()) for part in parts}
        for part in parts:
            in_children = sum(populations[child] for child in part.children)
            self._make_room(part, populations[part], in_children)
            part.captives = []
        self._restart_histories()

    def _make_room(self, part: RunningPart, population: float, in_children: float) -> None:
        """Take as many people out of a part's own level as its children run."""
        if in_children > population * _POPULATION_ROUNDING:
            raise PeerfieldError(
                f"the children of {part.name} hold {in_children:,.0f} people, more than its own "
                f"{population:,.0f}. Give it more agents."
            )
        counts = part.level.counts()
        whole = [part.level.whole_people] * len(counts)
        taken = share_out(in_children, list(counts.values()), whole, self._rng)
        with part.submodel.naming_errors(self.start) as level:
            level.remove(dict(zip(counts, taken.tolist(), strict=True)))
        part.own_share = max(1 - in_children / (population or 1), _LEAST_OWN_SHARE)

    def _restart_histories(self) -> None:
        for part in self._parts.values():
            part.restart_history(self._states)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for part in self._parts.values():
            part.level.set_inputs(self._route_inputs(part, values))

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        for part in self._parts.values():
            part.submodel.skip_to(time)
        self._restart_histories()

    def pay_from(self, budget: Budget) -> None:
        warn_of_own_budgets(part.submodel for part in self._parts.values())

    def _advance(self, until: float) -> None:
        self._run([self._root], self.time, until)

    def _run(self, parts: Sequence[RunningPart], since: float, until: float) -> None:
        """Advance these parts in turn, each with all those inside it."""
        for part in parts:
            for begin, end, ends_on_grid in intervals(since, until, self.start, part.step):
                if self._top_down:
                    self._step(part, begin, end)
                    self._run(part.children, begin, end)
                else:
                    self._run(part.children, begin, end)
                    self._step(part, begin, end)
                self.time = end
                if ends_on_grid and part.name in self._after_steps:
                    self._after_steps[part.name](self)

    def _step(self, part: RunningPart, begin: float, end: float) -> None:
        """Advance the part's own level."""
        self.time = begin
        influence = self._influences.get(part.name)
        further_inputs = influence(self) if influence else {}
        look_at = part.time_to_look(begin, end)
        outside = outside_inputs(part, self._root, self._states, look_at, self.inputs)
        part.submodel.advance(begin, end, {**outside, **further_inputs})
        self._check_estimate(part, end)
        part.record(self._states, end, keep_for=_HISTORY_STEPS * self._root.step)

    def _check_estimate(self, part: RunningPart, time: float) -> None:
        """The others went by a line through its counts. Warn once if equations stray from it."""
        smooth = not (part.level.random or part.level.time_step)
        if self._warned_of_steps or not (self._mixes and smooth and part.has_trend):
            return
        counts = part.own_counts(self._states)
        miss = np.abs(part.estimated_counts(time) - counts).max() / (counts.sum() or 1)
        if miss > _LARGEST_MISS:
            self._warned_of_steps = True
            warn(
                f"The doll's steps are too long for how fast {part.name} changes: the other parts "
                f"misjudge it by more than {_LARGEST_MISS:.1%} of its people. Use shorter steps."
            )

    def capture(self, child: str, counts: Mapping[str, float]) -> People:
        """Let a parent take people out of its child, and hold them unchanged until `release`.

        Parameters
        ----------
        child : str
            The part that they leave. Meanwhile they count with its parent.
        counts : dict of float
            How many random persons to take from each state.

        Returns
        -------
        People
            Those taken, to name to `release`.
        """
        part = self._part(child)
        if part.parent is None:
            raise PeerfieldError(f"{child} has no parent to capture its people.")
        with part.submodel.naming_errors(self.time) as level:
            people = level.remove(counts)
        part.captives.append(people)
        self._restart_histories()
        return people

    def release(
        self, child: str, people: People | None = None, *, state: str | None = None
    ) -> None:
        """Return captured people to their part, with their attributes.

        Parameters
        ----------
        child : str
            The part that they were taken from.
        people : People, optional
            What one `capture` returned. By default, all who are held from this part.
        state : str, optional
            The state that they return in. By default, the ones that they left in.
        """
        part = self._part(child)
        freed = [held for held in part.captives if people is None or held is people]
        if people is not None and not freed:
            raise PeerfieldError(f"these people are not being held from {child}.")
        if state is not None and state not in self._states:
            raise PeerfieldError(unknown("state", state, self._states))
        for held in freed:
            with part.submodel.naming_errors(self.time) as level:
                level.add(held if state is None else in_one_state(held, state))
            part.captives = [other for other in part.captives if other is not held]
        self._restart_histories()

    def counts(self) -> dict[str, float]:
        own = [part.own_counts(self._states) for part in self._parts.values()]
        return dict(zip(self._states, np.sum(own, axis=0).tolist(), strict=True))

    def observe(self) -> dict[str, float]:
        own = {part: part.own_counts(self._states) for part in self._parts.values()}
        values = self.counts()
        for name, part in self._parts.items():
            counts = np.sum([own[inner] for inner in part.subtree()], axis=0)
            for state, count in zip(self._states, counts, strict=True):
                values[f"{name}.{state}"] = float(count)
            values[f"{name}.total"] = float(counts.sum())
        return values

    def _by_level(self, state: str, persons: float) -> list[tuple[BaseLevel, float]]:
        """So many persons, shared out between the levels by how many each has in this state."""
        levels = [part.level for part in self._parts.values()]
        holdings = [level.counts()[state] for level in levels]
        whole = [level.whole_people for level in levels]
        amounts = share_out(persons, holdings, whole, self._rng)
        return list(zip(levels, amounts.tolist(), strict=True))

    def _add(self, people: People) -> None:
        """Newcomers join the outermost part that can hold them."""
        whole = all(math.isclose(persons, round(persons)) for persons in people.counts.values())
        levels = (part.level for part in self._parts.values())
        host = next(level for level in levels if whole or not level.whole_people)
        host.add(people)
        self._restart_histories()

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict.fromkeys(counts, 0.0))
        for state, persons in counts.items():
            people.traits[state] = []
            for level, amount in self._by_level(state, persons):
                taken = level.remove({state: amount})
                people.counts[state] += amount
                people.traits[state] += taken.traits.get(state, [])
            self._restart_histories()
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        for level, amount in self._by_level(source, persons):
            level.move(source, target, amount)
        self._restart_histories()
