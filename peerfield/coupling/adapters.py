"""A user's own equations or Mesa model as a Level."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from peerfield.core.foreign import checked_kinds
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.coupling.member import positive_time
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import checked_parameters
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown, warn
from peerfield.support.seeds import borrowed_global_generators


class FunctionLevel(BaseLevel):
    """Equations from `slopes(t, y, p)`, which gets and returns dictionaries.

    `kinds` says of any variable that it is a "share" or a plain "number". The others are persons.
    Without `kinds`, a Collaboration counts them as people only where its links show that they are.
    """

    def __init__(
        self,
        slopes: Callable[[float, dict[str, float], dict[str, float]], Mapping[str, float]],
        initial: Mapping[str, float],
        parameters: Mapping[str, Any] | None = None,
        *,
        time_unit: str,
        start: float = 0.0,
        kinds: Mapping[str, str] | None = None,
    ) -> None:
        self._slopes, self._initial = slopes, {name: float(size) for name, size in initial.items()}
        for name in (kinds or {}).keys() - initial.keys():
            raise PeerfieldError(unknown("variable", name, initial))
        self.parameters = checked_parameters(parameters or {})
        self.variables = checked_kinds({**dict.fromkeys(initial, "size"), **(kinds or {})})
        self.surely_people = kinds is not None
        self.time_unit, self.start = time_unit, start
        self.reset()

    def counts(self) -> dict[str, float]:
        return {name: size for name, size in self._sizes.items() if self.variables[name] == "size"}

    def observe(self) -> dict[str, float]:
        return dict(self._sizes)

    def _reset(self, seed: int) -> None:
        self._sizes = dict(self._initial)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        """The function reads them afresh at every call."""

    def _advance(self, until: float) -> None:
        from scipy.integrate import solve_ivp

        def slopes(t: float, y: Floats) -> list[float]:
            found = self._slopes(t, dict(zip(self._sizes, y.tolist(), strict=True)), self.inputs)
            if not hasattr(found, "keys") or set(found) != set(self._sizes):
                raise PeerfieldError(
                    "the function must return a dictionary with a slope for each of "
                    f"{listing(self._sizes)}."
                )
            if not all(map(math.isfinite, found.values())):
                raise PeerfieldError(f"the function gave a slope that is not finite at time {t:g}.")
            return [found[name] for name in self._sizes]

        start = list(self._sizes.values())
        solution = solve_ivp(
            slopes,
            (self.time, until),
            start,
            "LSODA",
            rtol=1e-9,
            atol=1e-12 * (max(map(abs, start)) or 1),
        )
        if not solution.success:
            raise PeerfieldError(
                f"the equations cannot be solved beyond time {solution.t[-1]:g}: {solution.message}"
            )
        self._sizes = dict(zip(self._sizes, solution.y[:, -1].tolist(), strict=True))

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            self._sizes[state] += persons

    def _remove(self, counts: Mapping[str, float]) -> People:
        self._add(People({state: -persons for state, persons in counts.items()}))
        return People(dict(counts))


class MesaLevel(BaseLevel):
    """Any `mesa.Model` class, unchanged. Each of its `step()`s takes `step` units of time.

    It is built with the `parameters` that its constructor names, the `fixed` keywords, and a seed.
    Its variables are its DataCollector's model reporters, or else its numeric attributes. An
    input is set on the model, and on every agent that has an attribute of that name.

    For it to hold people, give `states`: for each state's name, the value of the agents'
    `attribute`. To take people in, it needs `create(model)`, which makes one agent.
    """

    whole_people = random = True

    def __init__(
        self,
        model_class: Any,
        parameters: Mapping[str, Any] | None = None,
        *,
        time_unit: str = "time unit",
        start: float = 0.0,
        step: float = 1.0,
        states: Mapping[str, Any] | None = None,
        attribute: str = "state",
        create: Callable[[Any], Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        self._class, self._fixed, self._step = (
            model_class,
            dict(fixed or {}),
            positive_time("step", step),
        )
        self._states, self._attribute, self._create = dict(states or {}), attribute, create
        self.parameters, self.time_unit, self.start = (
            checked_parameters(parameters or {}),
            time_unit,
            start,
        )
        self.time_step = self._step
        self._arguments = list(inspect.signature(model_class).parameters)
        self.reset()
        scales: dict[str, Kind] = dict.fromkeys(self.observe(), "other")
        self.variables = scales | dict.fromkeys(self._states, "size")
        for name, parameter in self.parameters.items():
            if parameter.prior and name not in self._arguments and not self._holders(name):
                raise PeerfieldError(
                    f"{model_class.__name__} has no "
                    f"{unknown('argument', name, self._arguments)[8:]}"
                )

    def _reset(self, seed: int) -> None:
        from peerfield.agents.mesa.compat import let_models_be_freed

        let_models_be_freed()
        seed_name = next(
            (name for name in ("rng", "seed", "scenario", "kwargs") if name in self._arguments),
            None,
        )
        if seed_name is None:
            raise PeerfieldError(
                f"{self._class.__name__} takes no `rng` or `seed`. Add one, and pass it to "
                "mesa.Model."
            )
        # A whole default says that the model counts with it, as in range(n).
        defaults = {
            name: argument.default
            for name, argument in inspect.signature(self._class).parameters.items()
        }
        given: dict[str, Any] = {
            name: int(value) if isinstance(defaults[name], int) and value.is_integer() else value
            for name, value in self.inputs.items()
            if name in defaults
        }
        chance: dict[str, Any] = {"rng" if seed_name == "kwargs" else seed_name: seed % 2**32}
        if seed_name == "scenario":  # From Mesa 3.5 on, a model may take everything in one object.
            kind = inspect.signature(self._class).parameters["scenario"].annotation
            kind = next(k for k in (kind, *getattr(kind, "__args__", ())) if isinstance(k, type))
            given["scenario"] = kind(**self._fixed, rng=seed % 2**32)
        else:
            given |= {**self._fixed, **chance}
        with borrowed_global_generators(seed):  # Many models draw their network from those.
            self.world = self._class(**given)
        self._taken, self._rng = 0, np.random.default_rng(seed)
        self._inputs_changed(
            {
                name: value
                for name, value in self.inputs.items()
                if name not in given and self._holders(name)
            }
        )

    def _holders(self, name: str) -> list[Any]:
        return [holder for holder in (self.world, *self.world.agents) if hasattr(holder, name)]

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            for holder in self._holders(name) or [self.world]:
                setattr(holder, name, value)

    def _steps_by(self, time: float) -> int:
        return math.floor((time - self.start) / self._step + 1e-7)

    def _advance(self, until: float) -> None:
        while self._taken < self._steps_by(until):
            self.world.step()
            self._taken += 1

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._taken = self._steps_by(time)

    def counts(self) -> dict[str, float]:
        found = (
            Counter(getattr(agent, self._attribute, None) for agent in self.world.agents)
            if self._states
            else Counter()
        )
        return {state: float(found[value]) for state, value in self._states.items()}

    def observe(self) -> dict[str, float]:
        world, collector = self.world, getattr(self.world, "datacollector", None)
        if collector is not None and collector.model_reporters:
            collector.collect(world)
            values = {name: series.pop() for name, series in collector.model_vars.items()}
        else:
            names = [
                name for name in {**vars(world), **vars(type(world))} if not name.startswith("_")
            ]
            values = {
                name: getattr(world, name)
                for name in names
                if name not in ("steps", "time", "running")
            }
        numbers = {
            name: float(value)
            for name, value in values.items()
            if isinstance(value, int | float | np.number)
        }
        return numbers | self.counts()

    def _pick(self, state: str, persons: float) -> list[Any]:
        members = [
            agent
            for agent in self.world.agents
            if getattr(agent, self._attribute, None) == self._states[state]
        ]
        return [
            members[index] for index in self._rng.choice(len(members), int(persons), replace=False)
        ]

    def _move(self, source: str, target: str, persons: float) -> None:
        for agent in self._pick(source, persons):
            setattr(agent, self._attribute, self._states[target])

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
        for state, persons in counts.items():
            for agent in self._pick(state, persons):
                own = {
                    k: v
                    for k, v in vars(agent).items()
                    if isinstance(v, int | float | str) and k not in ("unique_id", self._attribute)
                }
                people.traits.setdefault(state, []).append(own)
                agent.remove()
        return people

    def _add(self, people: People) -> None:
        if self._create is None:
            raise PeerfieldError(
                f"{self._class.__name__} cannot take people in. Give MesaLevel a `create` function."
            )
        for state, persons in people.counts.items():
            records = people.traits.get(state, [])
            for index in range(int(persons)):
                agent = self._create(self.world)
                for name, value in {
                    **(records[index] if len(records) == persons else {}),
                    self._attribute: self._states[state],
                }.items():
                    setattr(agent, name, value)

    def blueprint(self) -> Callable[[], BaseLevel]:
        """Without the running Mesa model, which need not allow copying."""
        return partial(_started, type(self), {k: v for k, v in vars(self).items() if k != "world"})

    def __getstate__(self) -> dict[str, Any]:
        try:
            world = cloudpickle.dumps(self.world)
        except Exception as error:  # A user's model can fail to pickle in any way.
            world = None
            if self._taken:
                warn(
                    f"A running {self._class.__name__} cannot be copied ({error}), so the copy "
                    "starts again."
                )
        return {**vars(self), "world": world}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.world is None:
            self.reset()
        else:
            self.world = cloudpickle.loads(self.world)


def _started(kind: type[MesaLevel], state: Mapping[str, Any]) -> MesaLevel:
    level = object.__new__(kind)
    vars(level).update(state)
    level.reset()
    return level
