"""The level `zoom`: agents while a state that drives the spread is small, equations otherwise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerfield.coupling.zoom import Switch, Zoom
from peerfield.model.definition import Model
from peerfield.model.expression import Node, leaves
from peerfield.model.features import FEATURES, HOLDS, approximates, check_features
from peerfield.model.level import BaseLevel, Watch
from peerfield.model.process import LOCAL
from peerfield.model.protocols import Batch, Floats, Integers
from peerfield.model.simulator import ModelSimulator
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
        watched = leaves(self.process.rates_among(self.network), "size", "share", *LOCAL)
        drivers = {node.value.states if node.op in LOCAL else node.value for node in watched}
        chosen = [(1,)] if self.model.behaviour else sorted(drivers - {everyone}) or [everyone]
        self._drivers = np.array([np.isin(everyone, driver) for driver in chosen], float)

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

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        return self.traced_runs(values, initial, times, seeds, out).failures

    def traced_runs(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> Batch:
        columns = {node.value: np.broadcast_to(x, len(seeds)) for node, x in values.items()}
        zoom, runs = self._zoom(times[-1]), Batch({})
        for row, seed in enumerate(seeds):
            try:
                zoom.reset(int(seed), {name: column[row] for name, column in columns.items()})
                zoom.travel(times, out[:, row])
                out[:, row] /= zoom.persons_per_unit
                runs.switches[row] = zoom.switches
            except PeerfieldError as error:
                runs.failures[row] = str(error)
        return runs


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
