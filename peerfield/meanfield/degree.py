"""The level `degree`: approximate master equations (Gleeson 2011), for any model file.

It follows people by state, degree class and the number of their contacts in each state. A state
from which no rate that looks at contacts can be reached needs none of that, only its size. With
`after`, people are followed by their own stage, and their contacts by state.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from peerfield.core.features import Support
from peerfield.core.model_simulator import Runs
from peerfield.data.networks.network import Network
from peerfield.meanfield import features
from peerfield.meanfield.master_equations import MasterEquations
from peerfield.meanfield.master_solver import MasterSolver
from peerfield.meanfield.neighbourhood import neighbourhood_count
from peerfield.meanfield.network_statistics import degree_classes
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.stages.expansion import shown_states, states_of_stages
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_COARSER = 100  # Times the level's tolerance, since each step has so many unknowns.


class DegreeSimulator(OdeSimulator):
    name = "degree"
    seconds_a_row = 1.0
    support: ClassVar[Mapping[str, Support]] = features.DEGREE
    network: Network
    releases_gil = False
    costly = True

    def _divide_population(self) -> None:
        count = max(shown_states(self.process)) + 1
        self.classes = degree_classes(self.network)
        self.followed = self._states_to_follow()
        size = len(self.followed) * neighbourhood_count(self.classes, count)
        if size > limits.DEGREE_EQUATIONS:
            raise PeerfieldError(
                f"the level degree would need {size:,} equations for {count} states and degrees "
                f"up to {self.classes.values.max()}, over the limit of "
                f"{limits.DEGREE_EQUATIONS:,}. Use pair or agents."
            )

    def _states_to_follow(self) -> list[int]:
        """Those whose people's neighbourhoods can come to matter."""
        process = self.process
        states = range(len(process.states))
        rates = process.rates_among(self.network)
        has_move_lever = any(lever.kind == "move" for lever in self.model.interventions.levers)
        if process.has_turnover or has_move_lever:
            return list(states)
        # The ties of each stage say how fast contacts leave its state.
        return sorted(features.looking_states(process, rates, states_of_stages(process)))

    @cached_property
    def engine(self) -> MasterSolver:
        equations = MasterEquations(self.process, self.classes, self.followed, self.observer.traced)
        return MasterSolver(self.process, self.network, equations, _COARSER * self.tolerance)

    def unknowns(self, sizes: Floats) -> Floats:
        people = [self.engine.equations.randomly_mixed(row) for row in sizes]
        vacant = np.zeros((len(sizes), len(self.classes.values)))
        return np.hstack([super().unknowns(sizes), np.array(people), vacant])

    def trace(self, runs: Runs) -> None:
        """One row at a time, since each has so many unknowns."""
        constants = self.engine.constants(runs.values, len(runs.initial))
        start = self.model.start
        runs.failures = {}
        for row in range(len(runs.initial)):
            one = slice(row, row + 1)
            unknowns = self.unknowns(runs.initial[one])
            out = runs.out[:, one]
            if failures := self.engine.solve(constants[one], unknowns, start, runs.times, out):
                runs.failures[row] = failures[0]

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        if source is None or target is None or not {source, target} <= set(self.followed):
            raise PeerfieldError(
                "the level degree can move people only by a lever of the model, and cannot add or "
                "remove any. Use pair."
            )
        self.engine.equations.shift(vector, source, target, amount)
        super().shift(vector, source, target, amount)
