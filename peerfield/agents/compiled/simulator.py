"""The level `agents`: the compiled engine as a Simulator."""

from peerfield.agents.compiled.engine import CompiledSimulator, Run
from peerfield.agents.compiled.level import AgentLevel
from peerfield.agents.simulator import Recorder
from peerfield.core.level import BaseLevel
from peerfield.expressions.tree import LeafValues
from peerfield.support.arrays import Floats, Integers


class AgentSimulator(CompiledSimulator):
    name = "agents"

    def level(self) -> BaseLevel:
        return AgentLevel(self)

    def recorder(
        self, values: LeafValues, initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        constants = self.engine.code.constants(values, len(seeds))
        run = Run(self.engine, self.engine.new_population(constants.shape[1]))

        def record(row: int, times: Floats, out: Floats) -> None:
            run.begin(constants[row], initial[row], int(agents[row]), int(seeds[row]))
            run.record(times, out)

        return record
