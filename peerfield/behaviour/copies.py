"""Many planned-behaviour populations, steered together."""

from collections.abc import Mapping

from peerfield.behaviour.populations import Populations
from peerfield.core.budget import Budget
from peerfield.core.observer import Observer
from peerfield.support.arrays import Floats, Integers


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
        raise NotImplementedError("`copies_at_once` gives a model that moves people single copies.")

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._populations.set_inputs(inputs)
        self._populations.advance(until)
        self._time = until
