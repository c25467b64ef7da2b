"""A Simulator on another clock."""

from collections.abc import Mapping

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats, Integers


class Shifted(BaseSimulator):
    """The same runs, begun when `model` begins. All its own clocks are thereby moved alike."""

    def __init__(self, simulator: BaseSimulator, model: Model) -> None:
        self.own = simulator
        self.model = model
        self.start = model.start
        self.parameters = simulator.parameters
        self.variables = simulator.variables
        self.random = simulator.random
        self.time_unit = simulator.time_unit
        self.costly = simulator.costly
        self.releases_gil = simulator.releases_gil
        self.network = simulator.network
        self.notes = simulator.notes

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        return self.own.simulate(rows, self.own.start + (np.asarray(times) - self.start), seeds)
