"""The level `zoom`: agents while a state that drives the spread is small, equations otherwise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from peerfield.core.features import FEATURES, HOLDS, approximates, check_features
from peerfield.core.level import BaseLevel, Watch
from peerfield.core.model_simulator import BuildContext, ModelSimulator, Runs
from peerfield.coupling.zoom import Switch, Zoom
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number

SWITCH_AT = 1000
_LOOKS = 200  # How often in a run the equations are looked at.
_NAMES = ("agents", "equations")
_DEALT_ANEW = "at a switch, it forgets which people are in which state"


class ZoomSimulator(ModelSimulator):
    """Equations take over once every driver holds `switch_at` persons, until one has half that."""

    name = "zoom"
    support = dict.fromkeys(FEATURES, HOLDS) | {
        "network": approximates("its equations know only pairs, and agents get their states anew"),
        "directed": approximates("its equations take each contact's state to be independent"),
        "weighted": approximates("its equations give every tie the mean weight"),
        "isolated": approximates(_DEALT_ANEW),
        "attributes": approximates(_DEALT_ANEW),
        "groups": approximates(_DEALT_ANEW),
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
        self._levels = (agents, equations)
        self.network = agents.network
        self.persons = agents.persons
        self.can_follow_sizes = agents.can_follow_sizes
        self.cautions = [
            *check_features(self.name, self.support, self.model, self.network),
            *cautions,
        ]
        self._switch_at = whole_number(
            "the head count to switch at", SWITCH_AT if switch_at is None else switch_at, 2
        )
        # Without a network a run is so short that Python's part in it keeps other threads out.
        self.releases_gil = self.network is not None
        everyone = tuple(range(len(self.model.states)))
        drivers = self.model.dynamics.drivers(self.process.rates_among(self.network))
        chosen = sorted(drivers - {everyone}) or [everyone]
        self._drivers = np.array([np.isin(everyone, driver) for driver in chosen], float)

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        """On a network it hands over to `pair`, where that can hold the model."""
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
        return self._levels[0].too_few(sizes)

    def with_model(self, model: Model) -> "ZoomSimulator":
        other = super().with_model(model)
        other._levels = (self._levels[0].with_model(model), self._levels[1].with_model(model))
        return other

    def level(self) -> BaseLevel:
        return self._zoom(self.start + _LOOKS)

    def _zoom(self, horizon: float) -> Zoom:
        """`horizon` stands in for the end of a model that has none."""
        rules = [_Smallest(self._drivers, self._switch_at, rising) for rising in (True, False)]
        switches = [Switch(*_NAMES, when=rules[0]), Switch(*_NAMES[::-1], when=rules[1])]
        span = (horizon if self.model.end is None else self.model.end) - self.start
        levels = {name: level.level for name, level in zip(_NAMES, self._levels, strict=True)}
        zoom = Zoom(levels, switches, every=(span or 1) / _LOOKS)
        zoom.notes, zoom.cautions = self.notes, self.cautions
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
class _Smallest(Watch):
    drivers: Floats
    """By driver and state: 1 where the driver counts that state."""
    switch_at: int
    rising: bool

    @property
    def events(self) -> int:
        return self.switch_at

    def due(self, counts: Floats) -> Any:
        smallest = (self.drivers @ counts).min(axis=0)
        return smallest >= self.switch_at if self.rising else smallest < self.switch_at / 2
