"""The level `agents`: the compiled engine as a Simulator."""

from peerfield.agents.compiled.engine import CompiledSimulator, Run
from peerfield.agents.compiled.level import AgentLevel
from peerfield.agents.personal import of_row
from peerfield.agents.simulator import Recorder
from peerfield.core.event_log import Events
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
        engine = self.engine
        constants = engine.code.constants(values, len(seeds))
        run = Run(engine, engine.new_population(constants.shape[1], int(agents.max(initial=0))))
        subgroups = len(self.process.subgroups)

        def record(row: int, times: Floats, out: Floats) -> Events | None:
            people = int(agents[row])
            if engine.deals_people:
                engine.deal(
                    run.population, initial[row], people, int(seeds[row]), of_row(values, row)
                )
            run.begin(constants[row], initial[row], people, int(seeds[row]))
            if subgroups:
                own = of_row(values, row)
                for index in range(len(times)):
                    run.record(times[: index + 1], out, first=index)
                    out[index, -subgroups:] = engine.subgroup_sizes(run.population, own)
            else:
                run.record(times, out)
            return run.events() if self.logs_events else None

        return record
