"""The Mesa model as a Simulator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from peerfield.agents.compiled.simulator import AgentSimulator, Recorder
from peerfield.agents.mesa.level import ContagionLevel
from peerfield.agents.mesa.model import ContagionModel
from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import BuildContext
from peerfield.expressions.tree import Node
from peerfield.model.definition import with_values_quietly
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.progress import report_part


class MesaSimulator(AgentSimulator):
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
        self, values: Mapping[Node, Any], initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        columns = {
            node.value: np.broadcast_to(values[node], len(seeds))
            for node in values
            if node.op == "parameter"
        }

        def record(row: int, times: Floats, out: Floats) -> None:
            model = with_values_quietly(
                self.model, {name: float(column[row]) for name, column in columns.items()}
            )
            world = ContagionModel(
                model, agents=int(agents[row]), network=self.network, seed=int(seeds[row])
            )
            for index, time in enumerate(times):
                world.advance(time)
                out[index] = [
                    *world.counts.values(),
                    *world.moved,
                    *world.running_totals.up_to_now(),
                ]
                report_part((index + 1) / len(times))

        return record
