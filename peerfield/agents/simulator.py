"""The level `agents`: the compiled engine as a Simulator."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from peerfield.agents.engine import Engine, Run, blank_record, traced_from
from peerfield.agents.level import AgentLevel
from peerfield.agents.population import agents_per_unit, initial_counts
from peerfield.agents.rules import AGENTS_PER_UNIT
from peerfield.data.network import Network
from peerfield.model.definition import Model
from peerfield.model.expression import Node
from peerfield.model.features import FEATURES, HOLDS, approximates, check_features
from peerfield.model.level import BaseLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.model.simulator import ModelSimulator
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

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        failures, agents = {}, self.head_counts(initial)
        scale = agents_per_unit(initial, agents)
        record = self.recorder({**values, AGENTS_PER_UNIT: scale}, initial, agents, seeds)
        counts = blank_record(self.process, len(times))
        for row in range(len(seeds)):
            try:
                if agents[row] and not initial[row].any():
                    raise PeerfieldError("every initial size is zero. Give a state some people.")
                if initial[row].any() and not agents[row]:
                    raise PeerfieldError("there are no agents for these initial sizes. Give some.")
                record(row, times, counts)
            except PeerfieldError as error:
                failures[row] = str(error)
            out[:, row] = traced_from(self.process, counts.T)
        out /= scale[:, None]
        return failures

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
