"""The level `agents`: the compiled engine as a Simulator."""

from peerfield.agents.compiled.engine import CompiledSimulator, Run
from peerfield.agents.compiled.level import AgentLevel
from peerfield.agents.simulator import Recorder
from peerfield.core.event_log import Events
from peerfield.core.level import BaseLevel
from peerfield.expressions.tree import LeafValues, of_rows
from peerfield.support.arrays import Floats, Integers


class AgentSimulator(CompiledSimulator):
    name = "agents"

    def level(self) -> BaseLevel:
        return AgentLevel(self)

    def recorder(
        self, values: LeafValues, initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        engine = self.engine
        constants = engine.code.constants(values, len(seeds))
        run = Run(engine, engine.new_population(constants.shape[1], int(agents.max(initial=0))))
        needs_values = engine.deals_people or bool(self.process.subgroups)

        def record(row: int, times: Floats, out: Floats) -> Events | None:
            people = int(agents[row])
            seed = int(seeds[row])
            own = of_rows(values, row) if needs_values else {}
            if engine.deals_people:
                engine.deal(run.population, initial[row], people, seed, own)
            run.begin(constants[row], initial[row], people, seed)
            run.record_with_subgroups(times, out, own)
            return run.events() if self.logs_events else None

        return record
