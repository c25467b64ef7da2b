"""Many populations of a planned-behaviour model, in step. Each level supplies the people."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping

import numpy as np

from peerfield.behaviour.ranking import Ranking
from peerfield.behaviour.spending import Purchase, Spending
from peerfield.core.features import HOLDS
from peerfield.core.observer import leaf_value
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, Program
from peerfield.model.behaviour import ADOPTED, Behaviour, other_state
from peerfield.model.definition import Model
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError
from peerfield.support.steps import step_time, steps_by
from peerfield.support.workers import Workers, stop_if_abandoned

# A kernel cannot be interrupted, so one call covers about this many steps of one person.
_TURNS_A_CALL = 10**8
_LEAST_STEPS_A_CALL = 10


class Populations(ABC):
    """The base of the engines, with one population for each row of parameter values.

    Inputs take effect on levers when the next period opens, and on meetings at once.
    """

    level_name: str
    targets = HOLDS
    """What it does with levers that have a `target`."""
    whole_people = True
    releases_gil = True
    costly = True
    ranking: Ranking
    """Of an engine that holds targets, once it has people."""

    def __init__(
        self, model: Model, persons: int, network: Network | None, workers: Workers = 1
    ) -> None:
        assert isinstance(model.dynamics, Behaviour) and model.step is not None
        self.model = model
        self.behaviour = model.dynamics
        self.step = model.step
        self.persons = persons
        self.workers = workers
        self.first_adopters: Flags | None = None
        """Who has adopted at the start, if a table of people says so."""
        if network is not None and network.states is not None:
            self.first_adopters = network.states == model.states[ADOPTED]
        self.people_given = network
        """The network or the table of people, for their attributes."""
        self.network = None if network is None or network.mixed else network
        """None unless it has ties."""
        self.mixed = self.network is None and self.behaviour.contacts == 0
        """Whether everyone looks to everyone."""
        if self.network is None and self.whole_people and self.behaviour.contacts >= persons:
            raise PeerfieldError(
                f"{persons} agents are too few for each to look to "
                f"{self.behaviour.contacts} others."
            )

    @classmethod
    def rows_at_once(cls, persons: int) -> int:
        """How many populations of this size it is best to hold together."""
        return 1

    @abstractmethod
    def counts(self) -> Floats:
        """Persons by state and population."""

    @abstractmethod
    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        """Make a population for each seed."""

    @abstractmethod
    def _open_period(self) -> None:
        """Carry out `self.purchases()`."""

    @abstractmethod
    def _take_steps(self, count: int) -> None:
        """Let people meet and decide, and pay their support out of `self.spending`."""

    @abstractmethod
    def move_targeted(self, state: int, persons: int, reached: int, score: Node) -> None:
        """As `move`, among the `reached` of `state` who have the highest scores."""

    @abstractmethod
    def take(self, state: int, persons: float) -> Floats:
        """Remove people from the only population. Returns their traits, or a sample of them."""

    @abstractmethod
    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        """Add people to the only population: with these traits, a sample of them, or new ones."""

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        """Of the only population: see `ModelLevel.people_and_ties`."""
        raise PeerfieldError("only the level mesa can show its people one by one.")

    def reseed(self, seed: int) -> None:  # noqa: B027
        """Renew any chance of the only population that is not held in a generator."""

    def move(self, state: int, persons: float) -> None:
        """Move people of the only population out of `state`, into the other."""
        self.give(other_state(state), persons, self.take(state, persons))

    def reset(self, seeds: Integers, values: Mapping[str, Numbers]) -> None:
        process = self.model.process
        self.rows = len(seeds)
        self.steps = 0
        self.periods = 0
        self.inputs: dict[str, Numbers] = dict(process.own_values)
        self.set_inputs(values)
        sizes = process.initial_sizes(self.leaf_values, self.rows)
        if problems := process.initial_problems(sizes):
            raise PeerfieldError(problems[min(problems)])
        if not sizes.any(axis=1).all():
            raise PeerfieldError("every initial size is zero. Give a state some people.")
        self.per_unit: Floats = self.persons / sizes.sum(axis=1)
        self.spending = Spending(self.model, self.rows)
        self.totals = np.zeros((len(process.integrands), self.rows))
        self._populate(seeds, sizes[:, ADOPTED] / sizes.sum(axis=1))

    def set_inputs(self, values: Mapping[str, Numbers]) -> None:
        self.inputs.update(values)
        self.model.process.check_requirements(self.inputs, self.rows)
        self.leaf_values = self.model.process.leaf_values(self.inputs)
        self.settings = self.behaviour.settings_for(self.leaf_values, self.rows)

    def draw_traits(self, count: int, rng: np.random.Generator) -> Floats:
        """Of new people in the only population."""
        uniforms = rng.random((1, count, len(self.behaviour.drawn)))
        return np.asarray(self.behaviour.traits(uniforms, self.leaf_values)[0])

    def purchases(self) -> list[Purchase]:
        """Open the period's budget, and pay for its levers."""
        persons = self.counts().sum(axis=0)
        return self.spending.open_period(
            self.periods, self.inputs, persons, self.per_unit, self.whole_people
        )

    def advance(self, until: float) -> None:
        start = self.model.start
        period = self.model.interventions.period
        last_step = steps_by(start, self.step, until)
        while self.steps < last_step:
            stop_if_abandoned()
            next_period_step = steps_by(start, self.step, start + self.periods * period)
            if self.steps >= next_period_step:
                self._open_period()
                self.periods += 1
                continue
            if len(self.totals):
                count = 1
                self._accumulate()
            else:
                most = max(_TURNS_A_CALL // (self.rows * self.persons), _LEAST_STEPS_A_CALL)
                count = min(next_period_step - self.steps, last_step - self.steps, most)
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


def resampled(sample: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` rows that stand for the sample: each of its rows as equally often as can be."""
    if len(sample) == count:
        return sample
    return np.asarray(sample[np.resize(rng.permutation(len(sample)), count)])
