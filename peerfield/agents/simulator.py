"""The level `agents`: the compiled engine as a Simulator."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from peerfield.agents.engine import Engine, Run
from peerfield.agents.level import AgentLevel
from peerfield.agents.population import agents_per_unit, initial_counts
from peerfield.agents.rules import AGENTS_PER_UNIT
from peerfield.data.network import Network
from peerfield.model.definition import Model
from peerfield.model.expression import Node
from peerfield.model.level import BaseLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.model.simulator import ModelSimulator
from peerfield.support.errors import PeerfieldError

Recorder = Callable[[int, Floats, Floats], None]


class AgentSimulator(ModelSimulator):
    random = True

    def __init__(self, model: Model, agents: int, network: Network | None = None) -> None:
        super().__init__(model)
        self.agents = agents
        self.network = network
        self.process.rates_among(network)  # Refuses what the population lacks.

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model, self.network)

    @cached_property
    def steered_engine(self) -> Engine:
        return Engine(self.model, self.network, steered=True)

    @property
    def notes(self) -> list[str]:
        sizes = self.process.own_sizes
        lost = np.flatnonzero((sizes > 0) & (initial_counts(sizes, self.agents) == 0))
        return super().notes + [
            f"{self.process.states[state]} starts with none of the {self.agents:,} agents, though "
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
        state_count, failures = len(self.process.states), {}
        scale = agents_per_unit(initial, self.agents)
        record = self.recorder({**values, AGENTS_PER_UNIT: scale}, initial, seeds)
        counts = np.zeros((len(times), state_count + len(self.process.moves)))
        for row in range(len(seeds)):
            try:
                if self.agents and not initial[row].any():
                    raise PeerfieldError("every initial size is zero. Give a state some people.")
                record(row, times, counts)
            except PeerfieldError as error:
                failures[row] = str(error)
            out[:state_count, row] = counts[:, :state_count].T
            for index, counter in enumerate(self.process.counters, state_count):
                out[index, row] = counts[:, state_count:][:, counter].sum(axis=1)
        out /= scale[:, None]
        return failures

    def level(self) -> BaseLevel:
        return AgentLevel(self)

    def recorder(self, values: Mapping[Node, Any], initial: Floats, seeds: Integers) -> Recorder:
        """A function that runs one row, and writes its counts and moves at each time."""
        constants = self.engine.code.constants(values, len(seeds))
        run = Run(self.engine, constants.shape[1])

        def record(row: int, times: Floats, out: Floats) -> None:
            run.begin(constants[row], initial[row], self.agents, int(seeds[row]))
            run.record(times, out)

        return record
