"""Many populations of a planned-behaviour model, in step. Each level supplies the people."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from peerfield.behaviour.spending import Spending
from peerfield.core.observer import leaf_value
from peerfield.expressions.tree import Program
from peerfield.model.behaviour import Behaviour
from peerfield.model.definition import Model
from peerfield.model.interventions import Lever
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.steps import step_time, steps_by
from peerfield.support.workers import Workers, stop_if_abandoned


class Populations(ABC):
    """Inputs take effect on levers when the next period opens, and on meetings at once."""

    whole_people = True
    releases_gil = True

    def __init__(self, model: Model, persons: int, network: Any, workers: Workers = 1) -> None:
        assert isinstance(model.dynamics, Behaviour) and model.step is not None
        self.model, self.behaviour, self.step = model, model.dynamics, model.step
        self.first_adopters = (
            None if network is None or network.states is None else network.states == model.states[1]
        )
        network = None if network is None or network.mixed else network
        self.persons, self.network, self.workers = persons, network, workers
        if network is None and self.whole_people and self.behaviour.contacts >= persons:
            raise PeerfieldError(
                f"{persons} agents are too few for each to look to "
                f"{self.behaviour.contacts} others."
            )

    @abstractmethod
    def counts(self) -> Floats:
        """Persons by state and population."""

    @abstractmethod
    def _populate(self, seeds: Integers, adopted_share: Floats) -> None: ...

    @abstractmethod
    def _open_period(self) -> None:
        """Carry out `self.purchases()`."""

    @abstractmethod
    def _take_steps(self, count: int) -> None:
        """Let people meet and decide, and pay their support out of `self.spending`."""

    @abstractmethod
    def take(self, state: int, persons: float) -> Floats:
        """Remove people from the only population. Returns their traits, or a sample of them."""

    @abstractmethod
    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        """Add people to the only population: with these traits, a sample of them, or new ones."""

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        """Of the only population: see `ModelLevel.people_and_ties`."""
        raise PeerfieldError("only the level mesa can show its people one by one.")

    def move(self, state: int, persons: float) -> None:
        """Move people of the only population out of `state`, into the other."""
        self.give(1 - state, persons, self.take(state, persons))

    def reset(self, seeds: Integers, values: Mapping[str, Any]) -> None:
        process = self.model.process
        self.rows, self.steps, self.periods = len(seeds), 0, 0
        self.inputs: dict[str, Any] = {name: p.value for name, p in process.parameters.items()}
        self.set_inputs(values)
        sizes = process.initial_sizes(self.leaf_values, self.rows)
        for problem in process.initial_problems(sizes).values():
            raise PeerfieldError(problem)
        if not sizes.any(axis=1).all():
            raise PeerfieldError("every initial size is zero. Give a state some people.")
        self.per_unit: Floats = self.persons / sizes.sum(axis=1)
        self.spending = Spending(self.model, self.rows)
        self.totals = np.zeros((len(process.integrands), self.rows))
        self._populate(seeds, sizes[:, 1] / sizes.sum(axis=1))

    def set_inputs(self, values: Mapping[str, Any]) -> None:
        self.inputs.update(values)
        self.leaf_values = self.model.process.leaf_values(self.inputs)
        self.settings = self.behaviour.settings_for(self.leaf_values, self.rows)

    def purchases(self) -> list[tuple[Lever, Floats, Floats]]:
        persons = self.counts().sum(axis=0)
        return list(
            self.spending.open_period(
                self.periods, self.inputs, persons, self.per_unit, self.whole_people
            )
        )

    def advance(self, until: float) -> None:
        start, period = self.model.start, self.model.interventions.period
        last = steps_by(start, self.step, until)
        while self.steps < last:
            stop_if_abandoned()
            opening = steps_by(start, self.step, start + self.periods * period)
            if self.steps >= opening:
                self._open_period()
                self.periods += 1
            else:
                count = (
                    min(opening, last, self.steps + max(10**8 // (self.rows * self.persons), 10))
                    - self.steps
                )
                if len(self.totals):
                    count = 1
                    self._accumulate()
                self._take_steps(count)
                self.steps += count

    def _accumulate(self) -> None:
        """Add the coming step to the running totals."""
        program = Program(self.model.process.integrands)
        sizes = self.counts() / self.per_unit
        time = step_time(self.model.start, self.step, self.steps)
        values = {node: leaf_value(node, sizes, time, self.inputs) for node in program.inputs}
        for total, integrand in zip(self.totals, program.on_arrays(values), strict=True):
            total += self.step * integrand

    def traced(self) -> Floats:
        """By population: the two states in the model's units, the totals, and the money spent."""
        return np.vstack([self.counts() / self.per_unit, self.totals, self.spending.budget.spent])


def traits_for(count: int, sample: Floats, rng: np.random.Generator) -> Floats:
    """`count` rows that stand for the sample: each of its rows as equally often as can be."""
    if len(sample) == count:
        return sample
    return np.asarray(sample[np.resize(rng.permutation(len(sample)), count)])
