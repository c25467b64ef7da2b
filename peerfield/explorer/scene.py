"""What the explorer shows, and one showing of it as a Mesa model."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from peerfield.agents.mesa.compat import mesa
from peerfield.data.tables.observations import match
from peerfield.data.tables.table import Table
from peerfield.data.tables.timing import line_up
from peerfield.expressions.kinds import share_of
from peerfield.model.definition import Model
from peerfield.simulation.running import output_times, run
from peerfield.simulation.setting import Setting
from peerfield.support.errors import PeerfieldError

SLIDER = "value of "
"""Begins a slider's key, which keeps users' names apart from Mesa's arguments."""


class Range(NamedTuple):
    value: float
    low: float
    high: float


class Scene:
    def __init__(
        self,
        model: Model,
        table: Table | None = None,
        *,
        agents: int | None = None,
        network: Any = None,
        observe: Mapping[str, str] | None = None,
        seed: int = 0,
    ) -> None:
        if table is not None:
            model, table = line_up(model, table, observe)
        self.model = model
        if network is None and not model.dynamics.brings_contacts:
            network = "ws:6:0.1"
        if agents is None and (
            network is None or (isinstance(network, str) and not Path(network).exists())
        ):
            agents = 300
        setting = Setting.of(self.model, agents, network, seed)
        self.agents, self.network, self.seed = setting.agents, setting.network or network, seed
        variables = setting.build("ode").variables
        self.data = None if table is None else match(table, variables, self.model, observe=observe)
        start, end = self.model.start, self.model.end
        length = 1 if end is None else end - start
        self.times = output_times(
            start, end, max(self.model.step or 0, 10 ** math.floor(math.log10(length / 15)))
        )

    @property
    def sliders(self) -> dict[str, Range]:
        """From zero to a few times each value, within the parameter's own bounds."""
        ranges = {}
        for name, parameter in self.model.process.parameters.items():
            value = float(parameter.value or 0)
            reach = 3 * abs(value) or 1
            low = max(
                min(0, value - reach / 3), -math.inf if parameter.min is None else parameter.min
            )
            high = min(
                1 if 1 / 3 < value <= 1 else reach,
                math.inf if parameter.max is None else parameter.max,
            )
            if math.isfinite(value) and low < high:
                ranges[name] = Range(value, low, high)
        return ranges


class Showing(mesa.Model):
    """SolaraViz makes a new one at each reset, from the sliders alone."""

    scene: ClassVar[Scene]

    def __init__(self, **kwargs: Any) -> None:  # Mesa 3.3 insists on this name.
        scene = self.scene
        super().__init__(rng=scene.seed)
        self.problem, self.positions = "", dict[Any, Any]()
        self.shares: list[dict[str, float]] = []
        values = {
            key.removeprefix(SLIDER): value
            for key, value in kwargs.items()
            if key.startswith(SLIDER)
        }
        try:
            self._begin(scene.model.with_values(values))
        except PeerfieldError as error:
            if not values:
                raise
            self._begin(scene.model)
            self.problem = f"These values cannot be run, so the model's own are shown: {error}"

    def _begin(self, model: Model) -> None:
        scene = self.scene
        population: dict[str, Any] = {
            "agents": scene.agents,
            "network": scene.network,
            "seed": scene.seed,
        }
        setting = Setting.of(model, **population)
        self.mean_field = run(setting.build("ode"), times=scene.times)
        self.level: Any = setting.build("mesa").level()
        self.level.reset(scene.seed)
        self._record()

    def _record(self) -> None:
        seen = self.level.observe()
        total = np.array(sum(seen[state] for state in self.scene.model.states))
        scales = self.mean_field.scales
        self.shares.append(
            {
                name: float(share_of(np.array(seen[name]), total))
                if scales[name] == "size"
                else seen[name]
                for name in scales
                if name in seen  # A running level has no flows over a past period.
            }
        )
        self.running = len(self.shares) < len(self.scene.times)

    def step(self) -> None:
        if len(self.shares) < len(self.scene.times):
            try:
                self.level.advance(float(self.scene.times[len(self.shares)]))
            except PeerfieldError as error:
                self.problem, self.running = str(error), False
            else:
                self._record()

    def people(self) -> tuple[dict[Any, str], list[tuple[Any, Any]]]:
        """Everyone's state, and the ties."""
        return self.level.people_and_ties()  # type: ignore[no-any-return]
