"""A user's own Mesa model as a Level. Mesa is untyped, so its models and agents are `Any`."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Batch, People
from peerfield.coupling.adapters.mesa_builder import MesaBuilder, MismatchError
from peerfield.coupling.adapters.mesa_reports import as_number
from peerfield.coupling.adapters.mesa_run import ONE_AT_A_TIME, MesaRun
from peerfield.coupling.adapters.mesa_trials import find_side_effects, settle_seed
from peerfield.coupling.time_grid import positive_time, whole_steps
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import checked_parameters
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, warn

_HEAD_COUNT = "agents"  # The variable of a model that reports nothing.


class MesaLevel(BaseLevel):
    """Any `mesa.Model` class, unchanged, as a Level.

    After `reset(seed)` it gives the numbers of the model's own run with that seed. Its variables
    are its DataCollector's model reporters as it collected them, or else its numeric attributes.
    Once it stops `running`, they keep their last values.

    Parameters
    ----------
    model_class : type
        A subclass of `mesa.Model`, whose constructor takes `rng`, `seed` or a `scenario`.
    parameters : dict, optional
        The inputs: for each name a number, a `Parameter`, or a table as in a model file. Those that
        the constructor or its scenario takes, also as `**kwargs`, are passed to it, rounded if they
        must be whole. Any other, and any change during a run, is set on the model and on the
        agents, wherever there is an attribute of that name.
    time_unit : str
        Such as "day" or "year". Coupled levels convert between their units.
    start : float
        The time before the first step.
    step : float
        How much time each call of the model's `step()` takes, or one unit of its simulator's clock.
    states : dict, optional
        For each state's name, the value that its agents have as `attribute`. Without this, the
        level holds no people.
    attribute : str
        The agents' attribute that holds their state.
    create : callable, optional
        `create(model)` makes one agent. Without it, the level cannot take people in.
    fixed : dict, optional
        Further keywords for the constructor, or for its scenario. A `scenario` here gives the
        values to start from, and a `simulator` the class of which each run gets a new one.
        Each run gets its own deep copy of the other values.

    Examples
    --------
    >>> import mesa
    >>> class Savings(mesa.Model):
    ...     def __init__(self, interest=0.1, rng=None):
    ...         super().__init__(rng=rng)
    ...         self.interest = interest
    ...         self.balance = 100
    ...     def step(self):
    ...         self.balance *= 1 + self.interest
    >>> level = pf.MesaLevel(Savings, {"interest": 0.5}, time_unit="year")
    >>> level.advance(2)
    >>> level.observe()["balance"]
    225.0
    """

    whole_people = True
    random = True
    _may_lack_values = True

    def __init__(
        self,
        model_class: type[Any],
        parameters: Mapping[str, object] | None = None,
        *,
        time_unit: str = "time unit",
        start: float = 0.0,
        step: float = 1.0,
        states: Mapping[str, Hashable] | None = None,
        attribute: str = "state",
        create: Callable[[Any], object] | None = None,
        fixed: Mapping[str, object] | None = None,
    ) -> None:
        if not (isinstance(model_class, type) and hasattr(model_class, "step")):
            raise MismatchError(
                "MesaLevel takes a subclass of mesa.Model. Give the class itself, and its "
                "arguments in `parameters` or `fixed`."
            )
        self._step = positive_time("step", step)
        self._states = dict(states or {})
        self._attribute = attribute
        self._create = create
        self.parameters = checked_parameters(parameters or {})
        self.time_unit = time_unit
        self.start = start
        self.time_step = self._step
        self._warned: set[str] = set()
        self._reads_attributes = False
        own_values = {name: float(one.value or 0) for name, one in self.parameters.items()}
        own_values |= {name: n for name, n in (parameters or {}).items() if isinstance(n, int)}
        self._builder = MesaBuilder(model_class, own_values, fixed or {})
        self.reset()
        self._check_parameters()
        settle_seed(self._builder, self.inputs)
        if self._run.reports.has_reporters:
            self._builder.side_effects = find_side_effects(self._builder, self.inputs)
        self.reset()  # With what the trials found.
        self._outputs = self._find_outputs()
        outputs: dict[str, Kind] = dict.fromkeys(self._outputs, "other")
        self.variables = outputs | dict.fromkeys(self._states, "size")

    @property
    def world(self) -> Any:
        """The running `mesa.Model`. Each `reset` builds a new one."""
        return self._run.world

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _check_parameters(self) -> None:
        """A parameter that the model never sees does nothing, and cannot be fitted."""
        for name, parameter in self.parameters.items():
            if name not in self._builder.arguments and not self._run.holders(name):
                if parameter.prior:
                    raise MismatchError(self._builder.lacks(name))
                warn(f"The parameter {name} is not used. {self._builder.lacks(name)}")
            if parameter.prior and self._builder.must_be_whole(name):
                self._warn_of_rounding(name)

    def _warn_of_rounding(self, name: str) -> None:
        self._warn_once(
            f"{self._builder.name} takes {name} as a whole number, so its values are rounded to "
            "the nearest."
        )

    def _find_outputs(self) -> list[str]:
        model = self._builder.name
        if self._run.reports.has_reporters:
            row = self._run.reported()
            outputs = [
                name for name in row if row[name] is None or as_number(row[name]) is not None
            ]
            if others := [name for name in row if name not in outputs]:
                warn(f"What {model} reports as {listing(others)} is no number, and is left out.")
            if outputs:
                return outputs
        self._reads_attributes = True
        self._run.reports.use_attributes()
        row = self._run.reported()
        outputs = [name for name in row if as_number(row[name]) is not None]
        if outputs or self._states:
            return outputs
        warn(
            f"{model} reports no numbers, so its only variable is the number of `{_HEAD_COUNT}`. "
            "Give MesaLevel `states`, or the model a DataCollector."
        )
        return [_HEAD_COUNT]

    def _reset(self, seed: int) -> None:
        self._note_rounding(self.inputs)
        with self._builder.explaining_fractions(self.inputs):
            self._run: MesaRun = self._builder.start(seed, self.inputs)
        if self._reads_attributes:
            self._run.reports.use_attributes()
        self._steps_taken = 0
        self._rng = np.random.default_rng(seed)
        others = [name for name in self.inputs if name not in self._builder.arguments]
        if held := [name for name in others if self._run.holders(name)]:
            with self._run.changed_from_outside():
                for name in held:
                    self._set(name, self.inputs[name])

    def _reseed(self, seed: int) -> None:
        self._run.reseed(seed)

    def _note_rounding(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if self._builder.as_taken(name, value) != value:
                self._warn_of_rounding(name)

    def _set(self, name: str, value: float) -> None:
        for holder in self._run.holders(name) or [self.world]:
            is_count = type(getattr(holder, name, None)) is int and float(value).is_integer()
            setattr(holder, name, int(value) if is_count else value)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self._note_rounding(values)
        self._warn_if_stopped()
        model = self._builder.name
        for name, value in values.items():
            taken = self._builder.as_taken(name, value)
            in_scenario = name in self._builder.fields and hasattr(self.world, "scenario")
            if in_scenario:  # Assigning to it would raise while the model is `running`.
                vars(self.world.scenario)[name] = taken
            if self._run.holders(name) or name not in self._builder.arguments:
                self._set(name, taken)
            elif in_scenario:
                self._warn_once(
                    f"A change of {name} during a run has an effect only if {model} reads it from "
                    "its scenario at each step."
                )
            else:
                self._warn_once(
                    f"A change of {name} during a run has no effect: neither {model} nor its "
                    "agents keep it as an attribute of that name."
                )

    def _warn_if_stopped(self) -> None:
        if not self._run.running:
            self._warn_once(
                f"{self._builder.name} has stopped `running`, so it does not react to new inputs "
                "or people."
            )

    def _advance(self, until: float) -> None:
        steps = whole_steps(self.start, self._step, until)
        if steps > self._steps_taken:
            with self._builder.explaining_fractions(self.inputs):
                self._run.take_steps(steps - self._steps_taken)
            self._steps_taken = steps

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        with ONE_AT_A_TIME:  # Threads may share this level, too.
            return super().simulate(rows, times, seeds)

    def _record_run(
        self, values: Mapping[str, Floats], total: Floats, row: int, times: Floats
    ) -> None:
        with self._run.generators.in_use():  # Swapped in once, not at every step.
            super()._record_run(values, total, row, times)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._steps_taken = whole_steps(self.start, self._step, time)

    def _state_of(self, agent: Any) -> object:
        return getattr(agent, self._attribute, None)

    def counts(self) -> dict[str, float]:
        if not self._states:
            return {}
        found = Counter(map(self._state_of, self.world.agents))
        return {state: float(found[value]) for state, value in self._states.items()}

    def observe(self) -> dict[str, float]:
        row = self._run.reported()
        if self._reads_attributes:
            row = {_HEAD_COUNT: len(self.world.agents), **row}
        numbers = {}
        for name in self._outputs:
            number = as_number(row.get(name))
            numbers[name] = math.nan if number is None else number
            if math.isnan(numbers[name]) and name not in self._states:
                self._warn_once(
                    f"{self._builder.name} has no value for {name} at some times, where it is NaN."
                )
        return numbers | self.counts()

    def _pick(self, state: str, persons: float) -> list[Any]:
        """So many random agents in this state."""
        value = self._states[state]
        in_state = [agent for agent in self.world.agents if self._state_of(agent) == value]
        chosen = self._rng.choice(len(in_state), int(persons), replace=False)
        return [in_state[index] for index in chosen]

    def _move(self, source: str, target: str, persons: float) -> None:
        self._warn_if_stopped()
        with self._run.changed_from_outside():
            for agent in self._pick(source, persons):
                setattr(agent, self._attribute, self._states[target])

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
        with self._run.changed_from_outside():
            for state, persons in counts.items():
                for agent in self._pick(state, persons):
                    people.traits.setdefault(state, []).append(self._traits_of(agent))
                    agent.remove()
        return people

    def _traits_of(self, agent: Any) -> dict[str, int | float | str]:
        """What travels with an agent to another level."""
        return {
            name: value
            for name, value in vars(agent).items()
            if isinstance(value, int | float | str) and name not in ("unique_id", self._attribute)
        }

    def _add(self, people: People) -> None:
        if self._create is None:
            raise PeerfieldError(
                f"{self._builder.name} cannot take people in. Give MesaLevel a `create` function."
            )
        self._warn_if_stopped()
        with self._run.changed_from_outside():
            for state, persons in people.counts.items():
                records = people.traits.get(state, [])
                if len(records) != persons:  # They are only a sample, or there are none.
                    records = [{}] * int(persons)
                for record in records:
                    agent = self._create(self.world)
                    attributes = {**record, self._attribute: self._states[state]}
                    for name, value in attributes.items():
                        setattr(agent, name, value)

    def blueprint(self) -> Callable[[], BaseLevel]:
        # Without the running Mesa model, which need not allow copying.
        settings = {name: value for name, value in vars(self).items() if name != "_run"}
        return partial(_started, type(self), settings)

    def __getstate__(self) -> dict[str, object]:
        try:
            pickled = cloudpickle.dumps(self._run)
        except Exception as error:  # A user's model can fail to pickle in any way.
            pickled = None
            if self._steps_taken:
                warn(
                    f"A running {self._builder.name} cannot be copied ({error}), so the copy "
                    "starts again."
                )
        return {**vars(self), "_run": pickled}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if state["_run"] is None:
            self.reset()
        else:
            self._run = cloudpickle.loads(state["_run"])


def _started(level_class: type[MesaLevel], settings: Mapping[str, object]) -> MesaLevel:
    level = object.__new__(level_class)
    vars(level).update(settings)
    level.reset()
    return level
