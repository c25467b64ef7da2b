"""What every level of a model file does around its engine: checks, observables and failures."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from peerfield.core.event_log import Events
from peerfield.core.features import Support, check_feature, check_features, only
from peerfield.core.level import BaseLevel
from peerfield.core.observer import Observer
from peerfield.core.protocols import Batch, Switches
from peerfield.core.simulator import BaseSimulator
from peerfield.data.networks.contact_clock import cautions_until
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues
from peerfield.model.definition import Model, by_stratum, series_cautions
from peerfield.model.head_count import default_head_counts
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, unknown


class BuildContext(Protocol):
    """What a level is built from: a model, its population, and the user's options."""

    @property
    def model(self) -> Model: ...

    @property
    def agents(self) -> int: ...

    @property
    def network(self) -> Network | None: ...

    @property
    def tolerance(self) -> float: ...

    @property
    def switch_at(self) -> int | None: ...

    def build(self, level: str) -> "ModelSimulator":
        """The same at another level, for a level that is made of others."""


@dataclass(eq=False)
class Runs:
    """The runs that an engine is asked for, and the places for what it finds."""

    values: LeafValues
    """Of each parameter."""
    initial: Floats
    """The initial sizes, by run and state."""
    times: Floats
    seeds: Integers
    out: Floats
    """To fill: by state or running total, then run, then time. In the model's units."""
    failures: dict[int, str] = field(default_factory=dict)
    """To fill: why a run could not be made."""
    switches: dict[int, Switches] = field(default_factory=dict)
    """To fill, by a Zoom: see `Batch`."""
    events: dict[int, Events] = field(default_factory=dict)
    """To fill, by a level that `logs_events`."""

    def parameter_columns(self) -> dict[str, Floats]:
        """Each parameter's value in each run, by name."""
        count = len(self.seeds)
        return {node.value: np.broadcast_to(value, count) for node, value in self.values.items()}


class ModelSimulator(BaseSimulator):
    """A Simulator for a `Model`. A level adds `level`, and for speed `trace`."""

    name: ClassVar[str]
    """The level's name in the registry."""
    support: ClassVar[Mapping[str, Support]] = only("mixing")
    """What it does with each of `FEATURES`."""
    options: ClassVar[tuple[str, ...]] = ()
    """Those of `tolerance` and `switch_at` that it uses."""
    model: Model
    runs_user_code = False
    can_follow_sizes = True
    """Whether the runs of one batch may have different numbers of people."""
    releases_gil = True
    persons: int = 1
    """How many people the initial sizes stand for."""
    follows_sizes = False
    """Whether that number was not given, and so goes by each run's own initial sizes."""
    logs_events = False

    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = model.process
        extras = ("spent",) if model.dynamics.spends_money else ()
        self.observer = Observer(model.process, model.start, extras)
        self.parameters = model.process.parameters
        self.variables = self.observer.variables
        self.start = model.start
        self.time_unit = model.time_unit

    @classmethod
    def build(cls, context: BuildContext) -> "ModelSimulator":
        """The level for a model and its population, unless `support` refuses them."""
        simulator = cls(context.model)
        simulator.network = context.network
        simulator.persons = context.agents
        simulator.cautions = check_features(cls.name, cls.support, context.model, context.network)
        return simulator

    def head_counts(self, initial: Floats) -> Floats:
        """The persons that each row of initial sizes stands for."""
        if self.follows_sizes:
            return default_head_counts(self.process, initial)
        return np.full(len(initial), float(self.persons))

    def too_few(self, sizes: Floats) -> list[str]:
        """Warnings for initial sizes that stand for too few persons."""
        return []

    def with_model(self, model: Model) -> Self:
        """The same level and population, for another model."""
        other = object.__new__(type(self))
        other.__setstate__({**self.__getstate__(), "model": model})
        if outdated := series_cautions(self.model, self.start):
            other.notes = [note for note in self.notes if note not in outdated]
            other.notes += series_cautions(model, model.start)
        return other

    def logging_events(self) -> Self:
        """The same, but its batches have `events`. The runs stay what they were."""
        check_feature(self.name, self.support, "events")
        other = self.with_model(self.model)
        other.logs_events = True
        return other

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        return self.with_model(change(self.model))

    def trace(self, runs: Runs) -> None:
        """Make the runs: fill `runs.out`, and say in `runs.failures` why any failed.

        This goes through the Level, one run at a time. A quicker engine overrides it.
        """
        level = self.level()
        columns = runs.parameter_columns()
        for row, seed in enumerate(runs.seeds):
            try:
                level.reset(int(seed), {name: column[row] for name, column in columns.items()})
                for index, time in enumerate(runs.times):
                    level.advance(time)
                    runs.out[:, row, index] = level.traced() / level.persons_per_unit
            except PeerfieldError as error:
                runs.failures[row] = str(error)

    @abstractmethod
    def level(self) -> BaseLevel:
        """The same as a Level, which `reset` starts."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        process = self.process
        count = len(seeds)
        rows = by_stratum(self.model, rows)
        for name in rows:
            if name in self.model.series:
                raise PeerfieldError(
                    f"{name} is a series. Make it a parameter first, by with_values({name}=...)."
                )
            if name not in process.parameters:
                raise PeerfieldError(unknown("parameter", name, process.parameters))
        times = self._checked_times(times)
        self.observer.warn_once(cautions_until(self.network, times[-1]))
        values = process.leaf_values({name: np.asarray(rows[name], float) for name in rows})
        initial = process.initial_sizes(values, count)
        failures = process.initial_problems(initial) | process.unmet_requirements(values, count)
        initial[list(failures)] = 0
        needed = self.observer.times_needed(times)
        traces = np.empty((self.observer.traced, count, len(needed)))
        runs = Runs(values, initial, needed, seeds, traces)
        self.trace(runs)
        batch = self.observer.batch(traces, needed, times, values, runs.failures | failures)
        batch.switches = runs.switches
        batch.events = runs.events
        return batch

    def _checked_times(self, times: Floats) -> Floats:
        times = np.ascontiguousarray(times, dtype=float)
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise PeerfieldError("times must be a list of finite numbers.")
        if (times[1:] <= times[:-1]).any():
            raise PeerfieldError("times must rise, with none twice.")
        if times[0] < self.model.start:
            raise PeerfieldError(
                f"time {times[0]:g} lies before the model's start, {self.model.start:g}. "
                "Leave it out, or start the model earlier."
            )
        step = self.process.step
        if step and (times[-1] - self.model.start) / step > limits.STEPS:
            raise PeerfieldError(
                f"this run needs more than {limits.STEPS:,} steps. Use a larger step or end sooner."
            )
        return times

    def __getstate__(self) -> dict[str, Any]:
        """Machine code does not travel: a worker rebuilds the `engine` on first use."""
        return {key: value for key, value in vars(self).items() if key not in _REBUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ModelSimulator.__init__(self, state["model"])
        vars(self).update(state)


_FROM_THE_MODEL = ("process", "observer", "parameters", "variables", "start", "time_unit")
_REBUILT = (*_FROM_THE_MODEL, "engine", "steered_engine")
