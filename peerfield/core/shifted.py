"""A Simulator on another clock."""

from collections.abc import Mapping

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator, SimulatorWrapper
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats, Integers


class Shifted(SimulatorWrapper):
    """The same runs, begun when `model` begins. All its own clocks are thereby moved alike."""

    def __init__(self, simulator: BaseSimulator, model: Model) -> None:
        super().__init__(simulator)
        self.model = model
        self.start = model.start

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        return self.own.simulate(rows, self.own.start + (np.asarray(times) - self.start), seeds)
