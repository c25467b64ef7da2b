"""Many planned-behaviour populations, steered together."""

from collections.abc import Mapping

from peerfield.behaviour.populations import Populations
from peerfield.core.budget import Budget
from peerfield.core.observer import Observer
from peerfield.expressions.tree import Node
from peerfield.support.arrays import Floats, Integers

_NOBODY_MOVES = "`copies_at_once` gives a model that moves people single copies."


class PlannedCopies:
    """A compiled planned-behaviour engine, which runs all the copies in one call."""

    def __init__(self, observer: Observer, populations: Populations) -> None:
        self._observer = observer
        self._populations = populations

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        self._populations.reset(seeds, values)
        if budget is not None:
            self._populations.spending.pay_from(budget)
        self._time = self._populations.model.start

    def observe(self) -> dict[str, Floats]:
        return self._observer.now(self._populations.traced(), self._time, self._populations.inputs)

    def persons_per_unit(self) -> Floats:
        return self._populations.per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        raise NotImplementedError(_NOBODY_MOVES)

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        raise NotImplementedError(_NOBODY_MOVES)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._populations.set_inputs(inputs)
        self._populations.advance(until)
        self._time = until
