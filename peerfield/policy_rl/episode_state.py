"""Where a batch of episodes stands, and the values of the interventions' formulas there.

Every array has one entry for each episode.
"""

from functools import lru_cache

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.observer import leaf_value
from peerfield.expressions.tree import Node, Program
from peerfield.model.interventions import STRENGTH, Lever
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.simulation.copies import LevelCopies
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError


@lru_cache(maxsize=256)
def _program(formula: Node) -> Program:
    return Program([formula])


class EpisodeState:
    """Making one starts a copy of the level for each seed."""

    def __init__(self, task: PolicyTask, copies: Copies, seeds: Integers) -> None:
        self.task = task
        self.seeds = seeds
        self.period = 0
        self.zeros = np.zeros(len(seeds))
        self.ones = np.ones(len(seeds))
        self.budget = Budget.empty(len(seeds))
        self.inputs: dict[str, Floats] = {}
        """The parameters as the levers have set them for this period."""
        drawn = task.values_for(seeds)
        self._parameters = {
            name: self.zeros + drawn.get(name, float(parameter.value or 0))
            for name, parameter in task.model.parameters.items()
        }
        self._copies = copies
        copies.reset(seeds, drawn, self.budget)
        self._observe()
        self.persons_per_unit = copies.persons_per_unit()

    def _observe(self) -> None:
        self.observed = self._copies.observe()
        self._sizes = np.array([self.observed[state] for state in self.task.model.states])
        self._sizes.flags.writeable = False

    @property
    def time(self) -> float:
        time: float = self.task.times[self.period]
        return time

    @property
    def period_length(self) -> float:
        end: float = self.task.times[self.period + 1]
        return end - self.time

    def whole_people(self) -> Flags:
        """Whether each episode now holds only whole persons."""
        if isinstance(self._copies, LevelCopies):
            return self._copies.whole_people()
        return np.full(len(self.seeds), self.task.level.whole_people)

    def sizes(self) -> Floats:
        """By state and episode, in the model's units."""
        return self._sizes

    def move(self, lever: Lever, persons: Floats, reached: Floats) -> None:
        """Move these `persons` among those whom the lever has `reached`."""
        source, target = lever.states
        if lever.score is None:
            self._copies.move(source, target, persons)
        else:
            self._copies.move_targeted(source, target, persons, reached, lever.score)
        self._observe()

    def pass_inputs_on(self) -> None:
        """Give them to the copies now, which otherwise get them as they advance."""
        self._copies.advance(self.time, self.inputs)
        self._observe()

    def advance(self) -> None:
        """Run the copies to the end of the period."""
        self._copies.advance(self.task.times[self.period + 1], self.inputs)
        self._observe()
        self.period += 1

    def value(self, formula: Node, strength: Floats | None = None) -> Floats:
        """A formula's value now. Only a lever's formulas need its `strength`.

        A parameter has the value that a lever gave it. On a Level, an output may be one too.
        A column of strengths gives a row for each, of length 1 if all episodes agree.
        """
        program = _program(formula)
        known = self._parameters | self.observed | self.inputs
        leaves: dict[Node, Numbers] = {}
        for leaf in program.inputs:
            if leaf is not STRENGTH:
                leaves[leaf] = leaf_value(leaf, self._sizes, self.time, known)
            elif strength is not None:
                leaves[leaf] = strength
        result = program.on_arrays(leaves)[0]
        return np.asarray(result + (0.0 if np.ndim(result) > 1 else self.zeros))

    def money(self, what: str, formula: Node, strength: Floats | None = None) -> Floats:
        """The value of a formula that must be an amount of money."""
        amount = self.value(formula, strength)
        if not ((amount >= 0) & (amount < np.inf)).all():
            raise PeerfieldError(
                f"{what} must be zero or more, and finite. For no limit on spending, leave "
                "`income` out."
            )
        return amount

    def unit_cost(self, lever: Lever, strength: Floats) -> Floats:
        """The cost for each unit of the lever's `extent`."""
        return self.money(f"the cost of {lever.name}", lever.cost, strength)

    def extent(self, lever: Lever) -> Floats:
        """The most that the lever can be applied to: a length of time, or a size."""
        if lever.kind == "set":
            return self.zeros + self.period_length
        states = lever.states[:1] or self.task.model.states
        return sum((self.observed[state] for state in states), self.zeros)
