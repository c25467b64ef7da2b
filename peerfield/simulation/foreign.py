"""A user's own function as a Simulator."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from peerfield.model.definition import checked_parameters
from peerfield.model.protocols import Batch, Floats, Integers, Scale
from peerfield.support.errors import PeerfieldError, shorten


class FunctionSimulator:
    """A Simulator from `function(parameters, times)`, or `function(parameters, times, seed)`.

    The function gets a dictionary of numbers, and returns a dictionary or a data frame with a
    value of each variable for each time. With a `seed` argument, it counts as random.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, Any],
        *,
        start: float = 0,
    ) -> None:
        self.parameters = checked_parameters(parameters)
        self.start = start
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
