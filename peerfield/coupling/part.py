"""A part of a Russian Doll: as the user gives it, and as it lives in the doll."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from peerfield.core.foreign import blueprint_of
from peerfield.core.protocols import People
from peerfield.coupling.member import Member, positive_time
from peerfield.model import openness
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.steps import steps_by


@dataclass(frozen=True)
class Part:
    """A level whose population includes that of its `children`; it runs the rest itself.

    `step` is in the level's own time unit. `openness` is the share of contacts that follow the
    parent's pattern: 1 mixes freely, and 0 keeps all within this part. `influence(doll)` may give
    further inputs before each step, and `after_step(doll)` may capture, release or steer.
    """

    name: str
    level: Any
    step: float
    children: Sequence["Part"] = ()
    openness: float = 1.0
    influence: Callable[[Any], Mapping[str, float]] | None = None
    after_step: Callable[[Any], None] | None = None


def _opened(model: Model) -> Model:
    return model.replace(open=True)


class LivePart:
    def __init__(self, part: Part, parent: "LivePart | None", time_unit: str, start: float) -> None:
        level = blueprint_of(part.level, part.name)().rebuilt(_opened)
        self.member = Member(part.name, level, time_unit, start)
        self.name, self.level, self.parent = part.name, self.member.level, parent
        self.part = replace(part, level=None, children=())
        self.step = positive_time(f"the step of {part.name}", part.step) / self.member.factor
        if not 0 <= part.openness <= 1:
            raise PeerfieldError(
                f"the openness of {part.name} must lie from 0 to 1, not at {part.openness}."
            )
        if parent and (
            abs(parent.step / self.step - round(parent.step / self.step)) > 1e-6
            or self.step > 1.5 * parent.step
        ):
            raise PeerfieldError(
                f"the steps do not nest: one of {parent.name} is {parent.step / self.step:.6g} "
                f"steps of {self.name}. "
                "Make that a whole number."
            )
        self._warn_of_limits()
        self.children = [LivePart(child, self, time_unit, start) for child in part.children]
        self.own_part = 1.0
        """The share of the part's initial population that is in none of its children."""
        self.captives: list[People] = []
        """Those whom the parent holds."""
        self.recent: list[tuple[float, Floats]] = []

    def _warn_of_limits(self) -> None:
        part, level = self.part, self.level
        if (
            self.parent
            and part.openness
            and openness.WEIGHT not in level.parameters
            and not part.influence
        ):
            warn(
                f"The part {self.name} has no input `{openness.WEIGHT}`, so it is closed to the "
                "others whatever its openness. Give it that input, or an `influence`."
            )
        if level.time_step and part.step > level.time_step * (1 + 1e-9):
            warn(
                f"The part {self.name} moves in steps of {level.time_step:g}, but hears of the "
                f"others only every {part.step:g}. For exact mixing, give the part that step."
            )

    def time_to_look(self, begin: float, end: float) -> float:
        """The moment whose outside stands for this stretch. A discrete step acts on its start."""
        if not self.level.time_step:
            return (begin + end) / 2
        origin, step = (
            self.member.system_time(self.level.start),
            self.level.time_step / self.member.factor,
        )
        first, last = (steps_by(origin, step, time) for time in (begin, end))
        return origin + step * (first + max(last - 1, first)) / 2

    def family(self) -> Iterator["LivePart"]:
        yield self
        for child in self.children:
            yield from child.family()
