"""What the explorer was asked to show, and one run of it as a Mesa model."""

import math
from collections.abc import Hashable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from peerfield.agents.mesa.compat import mesa
from peerfield.core.model_level import ModelLevel
from peerfield.data.contacts_and_tables import check_lined_up
from peerfield.data.networks.population import NetworkLike, has_own_people
from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table
from peerfield.data.tables.timing import line_up
from peerfield.expressions.kinds import share_of
from peerfield.model.definition import Model
from peerfield.model.schema import Parameter
from peerfield.simulation.running import output_times, run
from peerfield.simulation.setting import Setting
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

SLIDER = "value of "
"""Begins a slider's key, which keeps users' names apart from Mesa's arguments."""

# A population that is small and clustered enough to follow by eye.
_DEFAULT_NETWORK = "ws:6:0.1"
_DEFAULT_AGENTS = 300

_FEWEST_FRAMES = 15
_SLIDER_REACH = 3  # As a multiple of the parameter's value.


class Range(NamedTuple):
    value: float
    low: float
    high: float


class ExplorerSetup:
    """The model, population, data and times, which stay the same at each reset."""

    def __init__(
        self,
        model: Model,
        table: Table | None = None,
        *,
        agents: int | None = None,
        network: NetworkLike = None,
        observe: Mapping[str, str] | None = None,
        seed: int = 0,
    ) -> None:
        given = model
        if table is not None:
            model, table = line_up(model, table, observe)
        if network is None and not model.dynamics.brings_contacts:
            network = _DEFAULT_NETWORK
        if agents is None and not has_own_people(network):
            agents = _DEFAULT_AGENTS
        setting = Setting.of(model, agents, network, seed)
        check_lined_up(setting.network, given, model, table)
        variables = setting.build("ode").variables

        self.model = model
        self.agents = setting.agents
        self.network = setting.network or network
        self.seed = seed
        self.data: Observations | None = None
        if table is not None:
            self.data = match(table, variables, model, observe=observe)
        self.times = _frame_times(model)

    @property
    def sliders(self) -> dict[str, Range]:
        """The range of each parameter that has room to move."""
        sliders = {}
        for name, parameter in self.model.process.parameters.items():
            slider = _slider_range(parameter)
            if math.isfinite(slider.value) and slider.low < slider.high:
                sliders[name] = slider
        return sliders


def _frame_times(model: Model) -> Floats:
    """A power of ten apart, or the model's own step if that is longer."""
    duration = 1 if model.end is None else model.end - model.start
    round_step = 10 ** math.floor(math.log10(duration / _FEWEST_FRAMES))
    return output_times(model.start, model.end, max(model.step or 0, round_step))


def _slider_range(parameter: Parameter) -> Range:
    """From zero or below to a few times the value, within the parameter's own bounds."""
    value = float(parameter.value or 0)
    reach = _SLIDER_REACH * abs(value) if value else 1
    low = min(0, value - reach / _SLIDER_REACH)
    # A value that may be a probability is not taken past 1.
    high = 1 if 1 / _SLIDER_REACH < value <= 1 else reach
    if parameter.min is not None:
        low = max(low, parameter.min)
    if parameter.max is not None:
        high = min(high, parameter.max)
    return Range(value, low, high)


class ExplorerModel(mesa.Model):
    """One run of the agents, with its mean field.

    SolaraViz makes a new one at each reset from the sliders alone, so all else is in `setup`.
    """

    setup: ClassVar[ExplorerSetup]

    def __init__(self, **kwargs: float) -> None:  # Mesa 3.3 insists on this name.
        super().__init__(rng=self.setup.seed)
        self.problem = ""
        """What went wrong, for the page to say."""
        self.positions: dict[Hashable, Floats] = {}
        """Where each person is drawn."""
        self.shares: list[dict[str, float]] = []
        """Each variable's value, with sizes as shares, at each of the setup's times so far."""
        values = {
            key.removeprefix(SLIDER): value
            for key, value in kwargs.items()
            if key.startswith(SLIDER)
        }
        try:
            self._begin(self.setup.model.with_values(values))
        except PeerfieldError as error:
            if not values:
                raise
            self._begin(self.setup.model)
            self.problem = f"These values cannot be run, so the model's own are shown: {error}"

    def _begin(self, model: Model) -> None:
        setup = self.setup
        setting = Setting.of(model, setup.agents, setup.network, setup.seed)
        self.mean_field = run(setting.build("ode"), times=setup.times)
        level = setting.build("mesa").level()
        assert isinstance(level, ModelLevel)
        self.level = level
        self.level.reset(setup.seed)
        self._record()

    def _record(self) -> None:
        seen = self.level.observe()
        total = np.array(sum(seen[state] for state in self.setup.model.states))
        shares = {}
        for name, kind in self.mean_field.scales.items():
            if name not in seen:  # A running level has no flows over a past period.
                continue
            if kind == "size":
                shares[name] = float(share_of(np.array(seen[name]), total))
            else:
                shares[name] = seen[name]
        self.shares.append(shares)
        self.running = len(self.shares) < len(self.setup.times)

    def step(self) -> None:
        frame = len(self.shares)
        if frame >= len(self.setup.times):
            return
        try:
            self.level.advance(float(self.setup.times[frame]))
        except PeerfieldError as error:
            self.problem = str(error)
            self.running = False
        else:
            self._record()
