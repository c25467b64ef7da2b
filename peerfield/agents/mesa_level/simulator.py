"""The Mesa model as a Simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.agents.mesa_level.level import ContagionLevel
from peerfield.agents.mesa_level.model import ContagionModel
from peerfield.agents.simulator import AgentSimulator, Recorder
from peerfield.model.definition import with_values_quietly
from peerfield.model.expression import Node
from peerfield.model.level import BaseLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.support.progress import report_part


class MesaSimulator(AgentSimulator):
    name = "mesa"
    releases_gil = False
    costly = True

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
