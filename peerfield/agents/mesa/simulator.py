"""The Mesa model as a Simulator."""

from typing import Self

import numpy as np

from peerfield.agents.mesa.event_log import EventLog
from peerfield.agents.mesa.level import ContagionLevel
from peerfield.agents.mesa.model import ContagionModel
from peerfield.agents.simulator import BaseAgentSimulator, Recorder
from peerfield.core.event_log import Events
from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import BuildContext
from peerfield.expressions.tree import LeafValues
from peerfield.model.definition import with_values_quietly
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.progress import report_part


class MesaSimulator(BaseAgentSimulator):
    name = "mesa"
    releases_gil = False
    costly = True

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        limits.whole_number("the number of Mesa agents", context.agents, 0, limits.MESA_AGENTS)
        return super().build(context)

    def level(self) -> BaseLevel:
        return ContagionLevel(self)

    def recorder(
        self, values: LeafValues, initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        columns = {
            node.value: np.broadcast_to(value, len(seeds))
            for node, value in values.items()
            if node.op == "parameter"
        }

        def record(row: int, times: Floats, out: Floats) -> Events | None:
            parameters = {name: float(column[row]) for name, column in columns.items()}
            definition = with_values_quietly(self.model, parameters)
            model = ContagionModel(
                definition, agents=int(agents[row]), network=self.network, seed=int(seeds[row])
            )
            if self.logs_events:
                model.timeline.log = EventLog(model, self.network, int(seeds[row]))
            for index, time in enumerate(times):
                model.advance(time)
                out[index] = [*model.running_totals.record(), *model.personal.subgroup_sizes()]
                report_part((index + 1) / len(times))
            return None if model.timeline.log is None else model.timeline.log.events()

        return record
