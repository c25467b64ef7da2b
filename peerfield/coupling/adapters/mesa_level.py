"""A user's own Mesa model as a Level. Mesa is untyped, so its models and agents are `Any`."""

import inspect
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, get_args

import cloudpickle
import numpy as np

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.coupling.time_grid import positive_time, whole_steps
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import checked_parameters
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.seeds import borrowed_global_generators

_SEED_ARGUMENTS = ("rng", "seed", "scenario", "kwargs")  # In order of preference.
_SEED_BOUND = 2**32  # What NumPy's legacy generators accept.
_MESA_BOOKKEEPING = ("steps", "time", "running")


class MesaLevel(BaseLevel):
    """Any `mesa.Model` class, unchanged, as a Level.

    Its variables are its DataCollector's model reporters, or else its numeric attributes. An input
    is set on the model and on the agents, wherever there is an attribute of that name.

    Parameters
    ----------
    model_class : type
        A subclass of `mesa.Model`, whose constructor takes `rng`, `seed` or a `scenario`.
    parameters : dict, optional
        The inputs: for each name a number, a `Parameter`, or a table as in a model file. Those that
        the constructor names are passed to it.
    time_unit : str
        Such as "day" or "year". Coupled levels convert between their units.
    start : float
        The time before the first step.
    step : float
        How much time each call of the model's `step()` takes.
    states : dict, optional
        For each state's name, the value that its agents have as `attribute`. Without this, the
        level holds no people.
    attribute : str
        The agents' attribute that holds their state.
    create : callable, optional
        `create(model)` makes one agent. Without it, the level cannot take people in.
    fixed : dict, optional
        Further keywords for the constructor, or for its scenario.

    Attributes
    ----------
    world : mesa.Model
        The running model. Each `reset` builds a new one.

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
        self._class = model_class
        self._fixed = dict(fixed or {})
        self._step = positive_time("step", step)
        self._states = dict(states or {})
        self._attribute = attribute
        self._create = create
        self.parameters = checked_parameters(parameters or {})
        self.time_unit = time_unit
        self.start = start
        self.time_step = self._step
        self.reset()
        outputs: dict[str, Kind] = dict.fromkeys(self.observe(), "other")
        self.variables = outputs | dict.fromkeys(self._states, "size")
        self._check_priors_are_used()

    def _check_priors_are_used(self) -> None:
        """A parameter that the model never sees cannot be fitted."""
        arguments = list(inspect.signature(self._class).parameters)
        for name, parameter in self.parameters.items():
            if parameter.prior and name not in arguments and not self._holders(name):
                advice = unknown("argument", name, arguments).removeprefix("unknown ")
                raise PeerfieldError(f"{self._class.__name__} has no {advice}")

    def _reset(self, seed: int) -> None:
        from peerfield.agents.mesa.compat import let_models_be_freed

        let_models_be_freed()
        keywords = self._constructor_keywords(seed % _SEED_BOUND)
        with borrowed_global_generators(seed):  # Many models draw their network from those.
            self.world = self._class(**keywords)
        self._steps_taken = 0
        self._rng = np.random.default_rng(seed)
        not_passed = [name for name in self.inputs if name not in keywords and self._holders(name)]
        self._inputs_changed({name: self.inputs[name] for name in not_passed})

    def _constructor_keywords(self, seed: int) -> dict[str, object]:
        arguments = inspect.signature(self._class).parameters
        seed_argument = next((name for name in _SEED_ARGUMENTS if name in arguments), None)
        if seed_argument is None:
            raise PeerfieldError(
                f"{self._class.__name__} takes no `rng` or `seed`. Add one, and pass it to "
                "mesa.Model."
            )
        keywords: dict[str, object] = {}
        for name, value in self.inputs.items():
            if name in arguments:
                # A whole default says that the model counts with it, as in range(n).
                is_count = isinstance(arguments[name].default, int) and value.is_integer()
                keywords[name] = int(value) if is_count else value
        if seed_argument == "scenario":  # From Mesa 3.5 on, a model may take all in one object.
            annotation = arguments["scenario"].annotation
            choices = (annotation, *get_args(annotation))
            scenario_class = next(choice for choice in choices if isinstance(choice, type))
            return {**keywords, "scenario": scenario_class(**self._fixed, rng=seed)}
        seed_keyword = "rng" if seed_argument == "kwargs" else seed_argument
        return {**keywords, **self._fixed, seed_keyword: seed}

    def _holders(self, name: str) -> list[Any]:
        """Of the model and its agents, those that have this attribute."""
        return [holder for holder in (self.world, *self.world.agents) if hasattr(holder, name)]

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            for holder in self._holders(name) or [self.world]:
                setattr(holder, name, value)

    def _advance(self, until: float) -> None:
        while self._steps_taken < whole_steps(self.start, self._step, until):
            self.world.step()
            self._steps_taken += 1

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
        numbers = {
            name: float(value)
            for name, value in _reported(self.world).items()
            if isinstance(value, int | float | np.number)
        }
        return numbers | self.counts()

    def _pick(self, state: str, persons: float) -> list[Any]:
        """So many random agents in this state."""
        value = self._states[state]
        in_state = [agent for agent in self.world.agents if self._state_of(agent) == value]
        chosen = self._rng.choice(len(in_state), int(persons), replace=False)
        return [in_state[index] for index in chosen]

    def _move(self, source: str, target: str, persons: float) -> None:
        for agent in self._pick(source, persons):
            setattr(agent, self._attribute, self._states[target])

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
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
                f"{self._class.__name__} cannot take people in. Give MesaLevel a `create` function."
            )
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
        settings = {name: value for name, value in vars(self).items() if name != "world"}
        return partial(_started, type(self), settings)

    def __getstate__(self) -> dict[str, object]:
        try:
            pickled = cloudpickle.dumps(self.world)
        except Exception as error:  # A user's model can fail to pickle in any way.
            pickled = None
            if self._steps_taken:
                warn(
                    f"A running {self._class.__name__} cannot be copied ({error}), so the copy "
                    "starts again."
                )
        return {**vars(self), "world": pickled}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if state["world"] is None:
            self.reset()
        else:
            self.world = cloudpickle.loads(state["world"])


def _reported(model: Any) -> dict[str, object]:
    """What a Mesa model's reporters give now, or else its public attributes."""
    collector = getattr(model, "datacollector", None)
    if collector is not None and collector.model_reporters:
        collector.collect(model)
        # Taken out again, so that the model's own record is as it left it.
        return {name: series.pop() for name, series in collector.model_vars.items()}
    names = {**vars(model), **vars(type(model))}
    public = [name for name in names if not name.startswith("_") and name not in _MESA_BOOKKEEPING]
    return {name: getattr(model, name) for name in public}


def _started(level_class: type[MesaLevel], settings: Mapping[str, object]) -> MesaLevel:
    level = object.__new__(level_class)
    vars(level).update(settings)
    level.reset()
    return level
