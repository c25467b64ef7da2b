"""A part of a Russian Doll as it runs: its level, its place in the tree, and its recent counts."""

import bisect
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peerfield.core.protocols import People
from peerfield.coupling.submodel import Submodel
from peerfield.coupling.time_grid import positive_time
from peerfield.model.openness import WEIGHT
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.steps import steps_by

_NESTING_ROUNDING = 1e-6  # How far from whole the number of steps in the parent's may be.
_STEP_ROUNDING = 1 + 1e-9
_MOST_EXTRAPOLATION = 2  # In lengths of the stretch that the recent counts cover.


class _Sample(NamedTuple):
    time: float
    counts: Floats


class RunningPart:
    """Its `level` runs those of the part's people who are in none of its children."""

    def __init__(
        self, submodel: Submodel, step: float, openness: float, parent: "RunningPart | None"
    ) -> None:
        """`step` is in the level's own time unit."""
        self.submodel = submodel
        self.name = submodel.name
        self.level = submodel.level
        self.openness = openness
        self.parent = parent
        self.children: list[RunningPart] = []
        self._own_step = positive_time(f"the step of {self.name}", step)
        self.step = self._own_step / submodel.time_factor
        """On the doll's clock."""
        self.own_share = 1.0
        """The share of the part's initial population that is in none of its children."""
        self.captives: list[People] = []
        """Those of its people whom the parent holds."""
        self._recent: list[_Sample] = []
        if not 0 <= openness <= 1:
            raise PeerfieldError(
                f"the openness of {self.name} must lie from 0 to 1, not at {openness}."
            )
        if parent:
            self._check_steps_nest(parent)

    def _check_steps_nest(self, parent: "RunningPart") -> None:
        steps = parent.step / self.step
        if abs(steps - round(steps)) > _NESTING_ROUNDING or round(steps) == 0:
            raise PeerfieldError(
                f"the steps do not nest: one of {parent.name} is {steps:.6g} steps of {self.name}. "
                "Make that a whole number."
            )

    @property
    def meets_outsiders(self) -> bool:
        return self.parent is not None and self.openness > 0

    def warn_of_limits(self, has_influence: bool) -> None:
        if self.meets_outsiders and WEIGHT not in self.level.parameters and not has_influence:
            warn(
                f"The part {self.name} has no input `{WEIGHT}`, so it is closed to the "
                "others whatever its openness. Give it that input, or an `influence`."
            )
        model_step = self.level.time_step
        if model_step and self._own_step > model_step * _STEP_ROUNDING:
            warn(
                f"The part {self.name} moves in steps of {model_step:g}, but hears of the "
                f"others only every {self._own_step:g}. For exact mixing, give the part that step."
            )

    def subtree(self) -> Iterator["RunningPart"]:
        """This part and all those inside it, parents first."""
        yield self
        for child in self.children:
            yield from child.subtree()

    def own_counts(self, states: Sequence[str]) -> Floats:
        """The persons in its own level, and those whom it has captured from its children."""
        held = [self.level.counts()]
        for child in self.children:
            held += [people.counts for people in child.captives]
        return np.array([sum(counts.get(state, 0) for counts in held) for state in states])

    def restart_history(self, states: Sequence[str]) -> None:
        """After a jump in its counts, which no line should pass through."""
        self._recent = [_Sample(self.submodel.time_now(), self.own_counts(states))]

    def record(self, states: Sequence[str], time: float, keep_for: float) -> None:
        """Add its present counts to the history, and forget those older than `keep_for`."""
        self._recent = [sample for sample in self._recent if sample.time > time - keep_for]
        self._recent.append(_Sample(time, self.own_counts(states)))

    @property
    def has_trend(self) -> bool:
        return len(self._recent) >= 2

    def estimated_counts(self, time: float) -> Floats:
        """On a line through its recent counts, so that it matters little which part went first."""
        recent = self._recent
        later = bisect.bisect_left(recent, time, key=lambda sample: sample.time)
        extrapolating = later == len(recent)
        if extrapolating:
            old = recent[0]
            new = recent[-1]
        else:
            old = recent[max(later - 1, 0)]
            new = recent[later]
        if new.time == old.time:
            return new.counts
        reach = min((time - new.time) / (new.time - old.time), _MOST_EXTRAPOLATION)
        change = reach * (new.counts - old.counts)
        # Where a handful of agents could send the line below zero, it is noise: stay put.
        if extrapolating and (np.abs(change) > np.minimum(old.counts, new.counts)).any():
            return new.counts
        return np.asarray(new.counts + change)

    def time_to_look(self, begin: float, end: float) -> float:
        """The moment whose outside stands for this interval. A discrete step acts on its start."""
        if not self.level.time_step:
            return (begin + end) / 2
        origin = self.submodel.system_time(self.level.start)
        step = self.level.time_step / self.submodel.time_factor
        first = steps_by(origin, step, begin)
        last = max(steps_by(origin, step, end) - 1, first)
        return origin + step * (first + last) / 2
