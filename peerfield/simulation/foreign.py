"""A user's own function or Mesa model as a Simulator."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from peerfield.model.definition import Model
from peerfield.model.protocols import Batch, Floats, Integers, Scale
from peerfield.model.schema import Parameter
from peerfield.support.errors import PeerfieldError, listing, shorten


class FunctionSimulator:
    """A Simulator from `function(parameters, times)`, or `function(parameters, times, seed)`.

    The function gets a dictionary of numbers, and returns a dictionary or a data frame with a
    value of each variable for each time. With a `seed` argument, it counts as random.
    A `mesa.Model` class can stand for the function. It is built with the parameters that it
    names, and each `step()` moves its time on from `start` by `step`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, Any],
        *,
        start: float = 0,
        step: float = 1,
    ) -> None:
        # A throwaway model, so that parameters are written and checked in one way.
        self.parameters: Mapping[str, Parameter] = Model(
            states={"_": 1}, parameters=parameters
        ).parameters
        self.start = start
        if inspect.isclass(function) and hasattr(function, "step"):
            function = _SteppedModel(function, self.parameters, start, step)
        self._function = function
        arguments = inspect.signature(function).parameters.values()
        self.random = (
            any(a.name in ("seed", "rng") for a in arguments)
            or sum(a.default is a.empty for a in arguments) > 2
        )
        self._wants_generator = any(argument.name == "rng" for argument in arguments)

    def _run(self, values: Mapping[str, float], times: Floats, seed: int) -> dict[str, Floats]:
        chance = (
            [np.random.default_rng(seed) if self._wants_generator else seed] if self.random else []
        )
        everything = {
            name: values.get(name, parameter.value) for name, parameter in self.parameters.items()
        }
        output = self._function(everything, times.copy(), *chance)
        if not hasattr(output, "keys"):
            raise PeerfieldError(
                f'the function must return a dictionary such as {{"I": values}}, not '
                f"{shorten(repr(output))}."
            )
        return {str(name): np.asarray(output[name], dtype=float) for name in output}

    @cached_property
    def variables(self) -> Mapping[str, Scale]:
        times = self.start + np.arange(3.0)
        first, again = self._run({}, times, 0), self._run({}, times, 0)
        if not all(np.array_equal(first[name], again[name], equal_nan=True) for name in first):
            raise PeerfieldError(
                "two identical calls of the function gave different results. "
                "Give it a third argument, `seed`, and draw all its random numbers from that."
            )
        return dict.fromkeys(first, "other")

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        batch = Batch({name: np.full((len(seeds), len(times)), np.nan) for name in self.variables})
        for row, seed in enumerate(seeds):
            output = self._run(
                {name: float(values[row]) for name, values in rows.items()}, times, int(seed)
            )
            for name, values in batch.values.items():
                if np.shape(output.get(name, ())) != times.shape:
                    raise PeerfieldError(
                        f"the function must return one value of {name} for each of the "
                        f"{len(times)} times."
                    )
                values[row] = output[name]
                if not np.isfinite(values[row]).all():
                    batch.failures[row] = f"the function gave a value of {name} that is not finite."
        return batch


def build_mesa_model(kind: type, values: Mapping[str, Any], seed: int) -> Any:
    """An instance, given those of `values` that its constructor names, and the seed."""
    from peerfield.agents.mesa_level.compat import let_models_be_freed

    let_models_be_freed()
    accepted = inspect.signature(kind).parameters
    open_ended = any(argument.kind is argument.VAR_KEYWORD for argument in accepted.values())
    seed_name = next(
        (name for name in ("rng", "seed") if name in accepted), "rng" if open_ended else None
    )
    if seed_name is None:
        raise PeerfieldError(
            f"{kind.__name__} takes no `rng` or `seed`. Add one, and pass it to mesa.Model."
        )
    return kind(
        **{name: value for name, value in values.items() if name in accepted},
        **{seed_name: seed % 2**32},
    )


def read_mesa_model(world: Any) -> dict[str, float]:
    """The numbers that its DataCollector reports now; with none, its own numeric attributes."""
    collector = getattr(world, "datacollector", None)
    if collector is not None and collector.model_reporters:
        collector.collect(world)
        values = {name: series.pop() for name, series in collector.model_vars.items()}
    else:
        names = [name for name in {**vars(world), **vars(type(world))} if not name.startswith("_")]
        values = {
            name: getattr(world, name) for name in names if name not in ("steps", "time", "running")
        }
    return {
        name: float(value)
        for name, value in values.items()
        if isinstance(value, int | float | np.number)
    }


class _SteppedModel:
    def __init__(
        self, kind: type, parameters: Mapping[str, Parameter], start: float, step: float
    ) -> None:
        self._kind, self._start, self._step = kind, start, step
        accepted = inspect.signature(kind).parameters
        if missing := [
            name
            for name, parameter in parameters.items()
            if parameter.prior and name not in accepted
        ]:
            raise PeerfieldError(
                f"{kind.__name__} has no argument named {listing(missing)}, so that cannot be "
                "estimated."
            )

    def __call__(
        self, values: Mapping[str, float], times: Sequence[float], seed: int
    ) -> dict[str, list[float]]:
        world, taken, readings = build_mesa_model(self._kind, values, seed), 0, []
        for time in times:
            if time < self._start:
                raise PeerfieldError(
                    f"time {time:g} lies before the Mesa model's start, {self._start:g}."
                )
            while taken < math.floor((time - self._start) / self._step + 1e-7):
                world.step()
                taken += 1
            readings.append(read_mesa_model(world))
        return {name: [reading[name] for reading in readings] for name in readings[0]}
