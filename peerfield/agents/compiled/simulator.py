"""The level `agents`: the compiled engine as a Simulator."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from peerfield.agents.compiled.engine import Engine, Run, blank_record, traced_from
from peerfield.agents.compiled.level import AgentLevel
from peerfield.agents.compiled.rules import AGENTS_PER_UNIT
from peerfield.agents.head_counts import agents_per_unit, initial_counts
from peerfield.core.features import FEATURES, HOLDS, approximates, check_features
from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import BuildContext, ModelSimulator, Runs
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

NO_DECLARED_NOISE = approximates("it leaves it out, and has only the agents' own chance", "sde")
Recorder = Callable[[int, Floats, Floats], None]


class AgentSimulator(ModelSimulator):
    name: ClassVar[str] = "agents"
    support = dict.fromkeys(FEATURES, HOLDS) | {"noise": NO_DECLARED_NOISE}
    random = True

    def __init__(self, model: Model, agents: int, network: Network | None = None) -> None:
        super().__init__(model)
        self.persons = agents
        self.network = network
        self.cautions = check_features(self.name, self.support, model, network)

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        return cls(context.model, context.agents, context.network)

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model, self.network)

    @cached_property
    def steered_engine(self) -> Engine:
        return Engine(self.model, self.network, steered=True)

    def too_few(self, sizes: Floats) -> list[str]:
        agents = int(self.head_counts(sizes[None])[0])
        lost = np.flatnonzero((sizes > 0) & (initial_counts(self.process, sizes, agents) == 0))
        return [
            f"{self.process.states[state]} starts with none of the {agents:,} agents, though "
            f"its size is {sizes[state]:g}. Use more agents."
            for state in lost
        ]

    def trace(self, runs: Runs) -> None:
        failures, agents = {}, self.head_counts(runs.initial)
        scale = agents_per_unit(runs.initial, agents)
        record = self.recorder(
            {**runs.values, AGENTS_PER_UNIT: scale}, runs.initial, agents, runs.seeds
        )
        counts = blank_record(self.process, len(runs.times))
        for row in range(len(runs.seeds)):
            try:
                if agents[row] and not runs.initial[row].any():
                    raise PeerfieldError("every initial size is zero. Give a state some people.")
                if runs.initial[row].any() and not agents[row]:
                    raise PeerfieldError("there are no agents for these initial sizes. Give some.")
                record(row, runs.times, counts)
            except PeerfieldError as error:
                failures[row] = str(error)
            runs.out[:, row] = traced_from(self.process, counts.T)
        runs.out /= scale[:, None]
        runs.failures = failures

    def level(self) -> BaseLevel:
        return AgentLevel(self)

    def recorder(
        self, values: Mapping[Node, Any], initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        """A function that runs one row, and writes its counts and moves at each time."""
        constants = self.engine.code.constants(values, len(seeds))
        run = Run(self.engine, constants.shape[1])

        def record(row: int, times: Floats, out: Floats) -> None:
            run.begin(constants[row], initial[row], int(agents[row]), int(seeds[row]))
            run.record(times, out)

        return record
