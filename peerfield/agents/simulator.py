"""What the two levels of agents share as Simulators: whole persons, and one run at a time."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from peerfield.agents.head_counts import AGENTS_PER_UNIT, agents_per_unit, initial_counts
from peerfield.agents.records import blank_records, traced_from
from peerfield.agents.tie_kinds import is_layered
from peerfield.core.event_log import Events, too_many_logged
from peerfield.core.features import FEATURES, HOLDS, approximates, check_features
from peerfield.core.model_simulator import BuildContext, ModelSimulator, Runs
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

Recorder = Callable[[int, Floats, Floats], Events | None]
"""recorder(row, times, out): make one row's run, write its records, and return any event log."""

_NO_DECLARED_NOISE = approximates("it leaves it out, and has only the agents' own chance", "sde")


class BaseAgentSimulator(ModelSimulator):
    """A subclass adds `recorder` and `level`."""

    support = dict.fromkeys(FEATURES, HOLDS) | {"noise": _NO_DECLARED_NOISE}
    random = True

    def __init__(self, model: Model, agents: int, network: Network | None = None) -> None:
        super().__init__(model)
        self.persons = agents
        self.network = network
        self.cautions = check_features(self.name, self.support, model, network)
        is_layered(model.process, network)

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        return cls(context.model, context.agents, context.network)

    @abstractmethod
    def recorder(
        self, values: LeafValues, initial: Floats, agents: Floats, seeds: Integers
    ) -> Recorder:
        """For these rows of parameter values, initial sizes, head counts and seeds."""

    def too_few(self, sizes: Floats) -> list[str]:
        agents = int(self.head_counts(sizes[None])[0])
        counts = initial_counts(self.process, sizes, agents)
        rounded_away = np.flatnonzero((sizes > 0) & (counts == 0))
        return [
            f"{self.process.states[state]} starts with none of the {agents:,} agents, though "
            f"its size is {sizes[state]:g}. Use more agents."
            for state in rounded_away
        ]

    def trace(self, runs: Runs) -> None:
        agents = self.head_counts(runs.initial)
        scale = agents_per_unit(runs.initial, agents)
        values = {**runs.values, AGENTS_PER_UNIT: scale}
        record = self.recorder(values, runs.initial, agents, runs.seeds)
        records = blank_records(self.process, len(runs.times))
        failures = {}
        logged = 0
        unmet = self.process.unmet_requirements(runs.values, len(runs.seeds))
        has_sizes = (runs.initial.sum(axis=1) > 0).tolist()
        for row, people in enumerate(agents.tolist()):
            try:
                if row in unmet:
                    raise PeerfieldError(unmet[row])
                if logged > limits.LOGGED_EVENTS:
                    raise PeerfieldError(too_many_logged())
                _check_head_count(has_sizes[row], people)
                if (events := record(row, runs.times, records)) is not None:
                    runs.events[row] = events
                    logged += len(events)
            except PeerfieldError as error:
                failures[row] = str(error)
            runs.out[:, row] = traced_from(self.process, records.T)
        runs.out /= scale[:, None]
        runs.failures = failures


def _check_head_count(has_sizes: bool, agents: float) -> None:
    if agents and not has_sizes:
        raise PeerfieldError("every initial size is zero. Give a state some people.")
    if has_sizes and not agents:
        raise PeerfieldError("there are no agents for these initial sizes. Give some.")
