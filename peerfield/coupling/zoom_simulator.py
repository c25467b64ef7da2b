"""The level `zoom`: agents while a state that drives the spread is small, equations otherwise.

A *driver* is a set of states whose size a rate or an arrival depends on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from peerfield.core.features import FEATURES, HOLDS, approximates, check_features, refuses
from peerfield.core.level import BaseLevel, Watch
from peerfield.core.model_simulator import BuildContext, ModelSimulator, Runs
from peerfield.coupling.switch import Switch
from peerfield.coupling.zoom import Zoom
from peerfield.model.definition import Model
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number

SWITCH_AT = 1000
_LOOKS = 200  # How often in a run the equations are looked at.
_FORGETS_STATES = "at a switch, it forgets which people are in which state"


class ZoomSimulator(ModelSimulator):
    """Equations take over once every driver holds `switch_at` persons, until one has half that."""

    name = "zoom"
    support = dict.fromkeys(FEATURES, HOLDS) | {
        "network": approximates("its equations know only pairs, and agents get their states anew"),
        "directed": approximates("its equations take each contact's state to be independent"),
        "weighted": approximates("its equations give every tie the mean weight"),
        "isolated": approximates(_FORGETS_STATES),
        "attributes": approximates(_FORGETS_STATES),
        "drawn": approximates(_FORGETS_STATES),
        "seeding": approximates(_FORGETS_STATES),
        "subgroups": refuses(_FORGETS_STATES),
        "after": refuses("at a switch, it would forget how long people have been in their states"),
        "layers": approximates("its equations take each contact's state to be independent"),
        "timed": refuses("its equations know ties only by their numbers"),
        "ties": refuses("at a switch, it would forget how the ties have changed", "pair or agents"),
        "events": refuses("its equations have no individuals"),
        "targets": refuses(_FORGETS_STATES),
        "groups": approximates(_FORGETS_STATES),
        "noise": approximates("it leaves it out, and has only the agents' own chance", "sde"),
        "behaviour": approximates("at a switch, it forgets who looks to whom"),
    }
    options = ("tolerance", "switch_at")
    random = True

    def __init__(
        self,
        agents: ModelSimulator,
        equations: ModelSimulator,
        switch_at: int | None,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(agents.model)
        self._agents = agents
        self._equations = equations
        self.network = agents.network
        self.persons = agents.persons
        self.can_follow_sizes = agents.can_follow_sizes
        own_cautions = check_features(self.name, self.support, self.model, self.network)
        self.cautions = [*own_cautions, *cautions]
        if switch_at is None:
            switch_at = SWITCH_AT
        self._switch_at = whole_number("the head count to switch at", switch_at, 2)
        # Without a network a run is so short that Python's part in it keeps other threads out.
        self.releases_gil = self.network is not None
        self._drivers = self._driver_matrix()

    def _driver_matrix(self) -> Floats:
        """See `_SmallestDriver.drivers`. The whole population counts only if there is no other."""
        everyone = tuple(range(len(self.model.states)))
        drivers = self.model.dynamics.drivers(self.process.rates_among(self.network))
        chosen = sorted(drivers - {everyone}) or [everyone]
        return np.array([np.isin(everyone, driver) for driver in chosen], float)

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        """On a network it hands over to `pair`, where that can hold the model."""
        check_features(cls.name, cls.support, context.model, context.network)  # Its own refusals.
        equations = None
        cautions = []
        if context.network and not context.network.mixed and context.model.dynamics.has_rates:
            try:
                equations = context.build("pair")
            except PeerfieldError as error:
                cautions.append(
                    f"Zoom hands over to ode, which forgets who is next to whom, because {error}"
                )
        agents = context.build("agents")
        return cls(agents, equations or context.build("ode"), context.switch_at, cautions)

    def too_few(self, sizes: Floats) -> list[str]:
        return self._agents.too_few(sizes)

    def with_model(self, model: Model) -> Self:
        other = super().with_model(model)
        other._agents = self._agents.with_model(model)
        other._equations = self._equations.with_model(model)
        return other

    def level(self) -> BaseLevel:
        return self._zoom(self.start + _LOOKS)  # With no end, a look in each unit of time.

    def _zoom(self, horizon: float) -> Zoom:
        """`horizon` stands in for the end of a model that has none."""
        large = _SmallestDriver(self._drivers, self._switch_at, rising=True)
        small = _SmallestDriver(self._drivers, self._switch_at, rising=False)
        switches = [Switch("agents", "equations", large), Switch("equations", "agents", small)]
        end = horizon if self.model.end is None else self.model.end
        duration = (end - self.start) or 1
        levels = {"agents": self._agents.level, "equations": self._equations.level}
        zoom = Zoom(levels, switches, every=duration / _LOOKS)
        zoom.notes = self.notes
        zoom.cautions = self.cautions
        return zoom

    def trace(self, runs: Runs) -> None:
        columns = runs.parameter_columns()
        zoom = self._zoom(runs.times[-1])
        for row, seed in enumerate(runs.seeds):
            try:
                zoom.reset(int(seed), {name: column[row] for name, column in columns.items()})
                zoom.travel(runs.times, runs.out[:, row])
                runs.out[:, row] /= zoom.persons_per_unit
                runs.switches[row] = zoom.switches
            except PeerfieldError as error:
                runs.failures[row] = str(error)


@dataclass(frozen=True, eq=False)
class _SmallestDriver(Watch):
    """Due when the smallest driver has risen to `switch_at`, or has fallen below half of that."""

    drivers: Floats
    """By driver and state: 1 where the driver counts that state."""
    switch_at: int
    rising: bool

    @property
    def events(self) -> int:
        return self.switch_at

    def due(self, counts: Floats) -> Flags:
        smallest: Floats = (self.drivers @ counts).min(axis=0)
        if self.rising:
            return smallest >= self.switch_at
        return smallest < self.switch_at / 2
