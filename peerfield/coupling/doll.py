"""Russian Doll: levels inside levels, all alive, under one schedule."""

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.coupling.member import stretches, warn_of_own_budgets
from peerfield.coupling.part import LivePart, Part
from peerfield.coupling.rounding import share_out
from peerfield.expressions.kinds import Kind
from peerfield.model import openness
from peerfield.model.schema import Parameter
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown, warn

ORDERS = ("top-down", "bottom-up")
_LARGEST_MISS = 0.005


class RussianDoll(BaseLevel):
    """Variables are persons: `I` in the whole, and `town.I` and `town.total` in each part.

    The input `beta` goes to every part that has it, and `town.beta` to one.
    """

    def __init__(self, root: Part, *, order: str = "top-down") -> None:
        if order not in ORDERS:
            raise PeerfieldError(unknown("order", order, ORDERS))
        outermost = blueprint_of(root.level, root.name)()
        self.time_unit = outermost.time_unit
        self.start = outermost.start
        self._root, self._top_down = (
            LivePart(root, None, self.time_unit, self.start),
            order == ORDERS[0],
        )
        self._nodes = {node.name: node for node in self._root.family()}
        if len(self._nodes) < len(list(self._root.family())):
            raise PeerfieldError("two parts have the same name. Rename one.")
        for node in self._nodes.values():
            node.level.reset(0)
        self._states = list(self._root.level.counts())
        variables: dict[str, Kind] = dict.fromkeys(self._states, "size")
        automatic = openness.inputs(self._states)
        parameters: dict[str, Any] = {}
        for name, node in reversed(self._nodes.items()):
            if set(node.level.counts()) != set(self._states):
                raise PeerfieldError(
                    f"{name} has the states {listing(node.level.counts())}, but {root.name} has "
                    f"{listing(self._states)}. Use the same."
                )
            for key, parameter in node.level.parameters.items():
                if key not in automatic:
                    parameters |= {key: parameter, f"{name}.{key}": replace(parameter, prior=None)}
        variables |= {
            f"{name}.{state}": "size" for name in self._nodes for state in (*self._states, "total")
        }
        self.parameters = parameters | {name: Parameter(value) for name, value in automatic.items()}
        self.variables = variables
        levels = [node.level for node in self._nodes.values()]
        if len({level.time_step for level in levels}) == 1 and levels[0].time_step:
            self.time_step = levels[0].time_step
        self.notes = list(dict.fromkeys(note for level in levels for note in level.notes))
        self.has_budget = any(level.has_budget for level in levels)
        self._automatic = set(automatic)
        self._mixes = any(node.parent and node.part.openness for node in self._nodes.values())
        self._warned = False
        self.whole_people = all(node.level.whole_people for node in self._nodes.values())
        self.random = any(level.random for level in levels)
        self.reset()

    def __getitem__(self, name: str) -> Any:
        """The level of this part."""
        return as_given(self._node(name).level)

    def _node(self, name: str) -> LivePart:
        if name not in self._nodes:
            raise PeerfieldError(unknown("part", name, self._nodes))
        return self._nodes[name]

    def _inputs_for(self, node: LivePart, values: Mapping[str, float]) -> dict[str, float]:
        own = {
            key: values[name]
            for key in node.level.parameters
            for name in (key, f"{node.name}.{key}")
            if name in values and key not in self._automatic
        }
        self.inputs.update({f"{node.name}.{key}": value for key, value in own.items()})
        return own

    def _reset(self, seed: int) -> None:
        self._rng = seeds.generator(seed, "doll")
        for node, own_seed in zip(
            self._nodes.values(), seeds.spawn(seed, "parts", len(self._nodes)), strict=True
        ):
            with node.member.blamed(self.start) as level:
                level.reset(int(own_seed), self._inputs_for(node, self.given))
        declared = {name: sum(node.level.counts().values()) for name, node in self._nodes.items()}
        for name, node in self._nodes.items():
            inside, counts = (
                sum(declared[child.name] for child in node.children),
                node.level.counts(),
            )
            if inside > declared[name] * (1 + 1e-12):
                raise PeerfieldError(
                    f"the children of {name} hold {inside:,.0f} people, more than its own "
                    f"{declared[name]:,.0f}. Give it more agents."
                )
            taken = share_out(
                inside, list(counts.values()), [node.level.whole_people] * len(counts), self._rng
            )
            with node.member.blamed(self.start) as level:
                level.remove(dict(zip(counts, taken.tolist(), strict=True)))
            node.own_part = max(1 - inside / (declared[name] or 1), 1e-12)
            node.captives = []
        self._look_afresh()

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for node in self._nodes.values():
            node.level.set_inputs(self._inputs_for(node, values))

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        for node in self._nodes.values():
            node.member.skip_to(time)
        self._look_afresh()

    def pay_from(self, budget: Budget) -> None:
        warn_of_own_budgets([node.member for node in self._nodes.values()])

    def _own_counts(self, node: LivePart) -> Floats:
        held = [
            node.level.counts(),
            *(people.counts for child in node.children for people in child.captives),
        ]
        return np.array([sum(counts.get(state, 0) for counts in held) for state in self._states])

    def _look_afresh(self) -> None:
        for node in self._nodes.values():
            node.recent = [(node.member.time_now(), self._own_counts(node))]

    def _counts_at(self, node: LivePart, time: float) -> Floats:
        """On a line through its recent counts, so that it matters little who went first."""
        later = bisect.bisect_left(node.recent, time, key=lambda sample: sample[0])
        ahead = later == len(node.recent)
        (before, old), (after, new) = (
            (node.recent[0], node.recent[-1])
            if ahead
            else (node.recent[max(later - 1, 0)], node.recent[later])
        )
        if after == before:
            return new
        change = min((time - after) / (after - before), 2) * (new - old)
        # Where a handful of agents could send the line below zero, it is noise: stay put.
        return np.asarray(
            new if ahead and (np.abs(change) > np.minimum(old, new)).any() else new + change
        )

    def _outside(self, node: LivePart, time: float) -> dict[str, float]:
        counts = {other: self._counts_at(other, time) for other in self._nodes.values()}
        met, weight, left, circle = np.zeros(len(self._states)), 0.0, 1.0, node
        while left > 0:
            if circle.parent is None:  # This doll may itself be a part, with an outside of its own.
                beyond = left * self.inputs[openness.WEIGHT]
                shares = [self.inputs[openness.share_name(state)] for state in self._states]
                met, weight, left = met + beyond * np.array(shares), weight + beyond, left - beyond
            here = left * (1 - circle.part.openness) if circle.parent else left
            everyone = sum((counts[other] for other in circle.family()), np.zeros(len(met)))
            others = np.maximum(everyone - counts[node], 0) / (everyone.sum() or 1)
            met, weight, left, circle = (
                met + here * others,
                weight + here * others.sum(),
                left - here,
                circle.parent or circle,
            )
        inputs = {
            openness.WEIGHT: min(weight, 1),
            openness.PART: node.own_part * self.inputs[openness.PART],
            **dict(zip(map(openness.share_name, self._states), met / (weight or 1), strict=True)),
        }
        return {name: value for name, value in inputs.items() if name in node.level.parameters}

    def _advance(self, until: float) -> None:
        self._run(self._root, self.time, until)

    def _run(self, node: LivePart, since: float, until: float) -> None:
        for begin, end, complete in stretches(since, until, self.start, node.step):
            for child in () if self._top_down else node.children:
                self._run(child, begin, end)
            self.time = begin
            extra = node.part.influence(self) if node.part.influence else {}
            node.member.advance(
                begin, end, {**self._outside(node, node.time_to_look(begin, end)), **extra}
            )
            self._check_forecast(node, end)
            node.recent = [
                *(s for s in node.recent if s[0] > end - 1.001 * self._root.step),
                (end, self._own_counts(node)),
            ]
            for child in node.children if self._top_down else ():
                self._run(child, begin, end)
            self.time = end
            if complete and node.part.after_step:
                node.part.after_step(self)

    def _check_forecast(self, node: LivePart, time: float) -> None:
        """The others went by a line through its counts. Warn once if equations stray from it."""
        level = node.level
        if (
            level.random
            or level.time_step
            or len(node.recent) < 2
            or self._warned
            or not self._mixes
        ):
            return
        counts = self._own_counts(node)
        miss = np.abs(self._counts_at(node, time) - counts).max() / (counts.sum() or 1)
        if miss > _LARGEST_MISS:
            self._warned = True
            warn(
                f"The doll's steps are too long for how fast {node.name} changes: the other parts "
                f"misjudge it by more than {_LARGEST_MISS:.1%} of its people. Use shorter steps."
            )

    def capture(self, child: str, counts: Mapping[str, float]) -> People:
        """The parent takes these people out of `child`, and holds them as they are until
        `release`.
        """
        node = self._node(child)
        if node.parent is None:
            raise PeerfieldError(f"{child} has no parent to capture its people.")
        with node.member.blamed(self.time) as level:
            node.captives.append(level.remove(counts))
        self._look_afresh()
        return node.captives[-1]

    def release(
        self, child: str, people: People | None = None, *, state: str | None = None
    ) -> None:
        """Return those of one capture, or all, with their attributes; in another `state`
        if given.
        """
        node = self._node(child)
        freed = [held for held in node.captives if people is None or held is people]
        if people is not None and not freed:
            raise PeerfieldError(f"these people are not being held from {child}.")
        if state is not None and state not in self._states:
            raise PeerfieldError(unknown("state", state, self._states))
        for held in freed:
            records = [record for own in held.traits.values() for record in own]
            with node.member.blamed(self.time) as level:
                level.add(held if state is None else People({state: held.total}, {state: records}))
            node.captives = [other for other in node.captives if other is not held]
        self._look_afresh()

    def counts(self) -> dict[str, float]:
        return dict(
            zip(
                self._states,
                np.sum([self._own_counts(node) for node in self._nodes.values()], axis=0).tolist(),
                strict=True,
            )
        )

    def observe(self) -> dict[str, float]:
        own, values = {node: self._own_counts(node) for node in self._nodes.values()}, self.counts()
        for name, node in self._nodes.items():
            counts = np.sum([own[other] for other in node.family()], axis=0)
            values |= {
                f"{name}.{state}": float(count)
                for state, count in zip(
                    (*self._states, "total"), (*counts, counts.sum()), strict=True
                )
            }
        return values

    def _spread(self, state: str, persons: float) -> Iterator[tuple[Any, float]]:
        levels = [node.level for node in self._nodes.values()]
        parts = share_out(
            persons,
            [level.counts()[state] for level in levels],
            [level.whole_people for level in levels],
            self._rng,
        )
        yield from zip(levels, parts.tolist(), strict=True)
        self._look_afresh()

    def _add(self, people: People) -> None:
        """Newcomers join the outermost part that can hold them."""
        fractions = any(
            not math.isclose(persons, round(persons)) for persons in people.counts.values()
        )
        next(
            node.level
            for node in self._nodes.values()
            if not (fractions and node.level.whole_people)
        ).add(people)
        self._look_afresh()

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict.fromkeys(counts, 0.0))
        for state, persons in counts.items():
            for level, part in self._spread(state, persons):
                people.counts[state] += part
                people.traits.setdefault(state, []).extend(
                    level.remove({state: part}).traits.get(state, [])
                )
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        for level, part in self._spread(source, persons):
            level.move(source, target, part)
