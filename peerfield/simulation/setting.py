"""A model with its population, from which each level is built."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerfield.core.model_simulator import ModelSimulator
from peerfield.data.networks.contact_clock import cautions_from
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike, populate, starting_from
from peerfield.meanfield.ode import TOLERANCE
from peerfield.model.definition import Model, by_stratum, series_cautions, well_mixed
from peerfield.model.file import load
from peerfield.model.head_count import DEFAULT_AGENTS, default_head_counts
from peerfield.simulation import registry
from peerfield.simulation.unused import unused_parts
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import UNKNOWN
from peerfield.support.errors import listing, warn
from peerfield.support.files import PathLike

NOTE_ON_STATES = (
    "The initial sizes are the network's own states, so [states] gives only their total."
)


@dataclass(frozen=True, eq=False)
class Setting:
    """A model with the population that it runs on."""

    model: Model
    agents: int
    network: Network | None
    tolerance: float
    switch_at: int | None
    sizes: Floats
    """The initial sizes of each run, as far as they are known."""
    given: frozenset[str]
    """The options that the user gave."""

    @classmethod
    def of(
        cls,
        model: Model | PathLike,
        agents: int | None = None,
        network: NetworkLike = None,
        seed: int = 0,
        tolerance: float | None = None,
        switch_at: int | None = None,
        rows: Mapping[str, Floats] | None = None,
    ) -> "Setting":
        """`rows` are the parameter values that it will be run with, if not the model's own."""
        model = load(model)
        if isinstance(network, str) and network == "mixed":
            model = well_mixed(model)
        limits.whole_number("the seed", seed, least=0)
        options = {"agents": agents, "tolerance": tolerance, "switch_at": switch_at}
        given = frozenset(name for name, value in options.items() if value is not None)
        sizes = _initial_sizes(model, rows or {})
        first_with_people = sizes[sizes.any(axis=1).argmax()]
        agents, ties = populate(
            model, agents, network, seed, limits.MIXED_AGENTS, first_with_people
        )
        if ties is not None and ties.states is not None:
            model = starting_from(model, ties)
            sizes = model.process.own_sizes[None]
        if tolerance is None:
            tolerance = TOLERANCE
        return cls(model, agents, ties, tolerance, switch_at, sizes, given)

    def build(self, level: str) -> ModelSimulator:
        """The Simulator, with its `cautions` left for the caller to report."""
        simulator = registry.build(level, self)
        by_default = "agents" not in self.given
        simulator.follows_sizes = by_default and self.network is None and simulator.can_follow_sizes
        cautions = [
            *simulator.cautions,
            *unused_parts(self.model, self.network),
            *simulator.too_few(self.sizes[0]),
        ]
        cautions += series_cautions(self.model, self.model.start)
        cautions += cautions_from(self.network, self.model.start)
        if by_default and simulator.random and not simulator.follows_sizes and self._sizes_differ:
            cautions.append(
                f"All runs have {self.agents:,} agents, though their initial sizes count other "
                "numbers of people. Run them one at a time."
            )
        simulator.cautions = cautions
        simulator.notes = [*self._notes(), *self.model.process.series.notes, *cautions]
        return simulator

    def simulator(self, level: str) -> ModelSimulator:
        """`build`, with a warning for each approximation and each option that does nothing."""
        simulator = self.build(level)
        warn(*simulator.cautions)
        if idle := self.given - {"agents", *registry.simulator_class(level).options}:
            warn(f"The level {level} does not use {listing(sorted(idle))}.")
        return simulator

    @property
    def _sizes_differ(self) -> bool:
        return bool(np.ptp(default_head_counts(self.model.process, self.sizes)))

    def _notes(self) -> list[str]:
        if self.network is None:
            return []
        notes = list(self.network.notes)
        if self.network.states is not None:
            notes.append(NOTE_ON_STATES)
        drawn = self.model.process.drawn_attributes(self.network)
        for name in self.model.process.attributes:
            if name not in (*self.network.attributes, *drawn):
                notes.append(f"No column gives {name}, so everyone has the model's own value.")
        return notes

    @property
    def options(self) -> dict[str, Any]:
        """What to record of it."""
        ties: dict[str, Any]
        if self.network is not None:
            ties = {"network": self.network.name, "directed": self.network.directed}
        elif self.model.dynamics.contacts:
            ties = {"network": None}  # The model's own random contacts.
        else:
            ties = {"network": "mixed"}
        return {
            "agents": self.agents,
            **ties,
            "tolerance": self.tolerance,
            "switch_at": self.switch_at,
        }


def as_first_released(
    model: Model | None, options: Mapping[str, Any], network: Network | None
) -> dict[str, Any]:
    """What a checkpoint from before revisions may hold for the same run: see `Checkpoint`."""
    formerly: dict[str, Any] = {}
    if network is None and options.get("level") == "ode":  # Where the head count changes nothing.
        formerly["population"] = [{**options, "agents": DEFAULT_AGENTS}, None]
    if model and model.process.mixing:
        formerly["model"] = UNKNOWN  # Strata were written out in other words.
    return formerly


def _initial_sizes(model: Model, rows: Mapping[str, Floats]) -> Floats:
    """For each row that can be run; the model's own if there is none."""
    process = model.process
    count = max(map(len, rows.values()), default=1)
    sizes = process.initial_sizes(process.leaf_values(by_stratum(model, rows)), count)
    sizes = np.delete(sizes, list(process.initial_problems(sizes)), axis=0)
    return sizes if len(sizes) else process.own_sizes[None]
