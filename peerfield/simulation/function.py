"""A user's function as a Simulator."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import checked_parameters
from peerfield.simulation.foreign import ContractError, first_that_runs
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import shorten


class FunctionSimulator:
    """A Simulator made of a function.

    Parameters
    ----------
    function : callable
        `function(parameters, times)` gets a dictionary of numbers and an array. It returns a
        dictionary or a data frame with a value of each variable for each time. With a third
        argument it counts as random, and gets a seed there; or a numpy generator, if that
        argument is named `rng`.
    parameters : mapping
        Each name with a number or a `Parameter`.
    start : float
        The time at which runs begin.

    Examples
    --------
    >>> def line(parameters, times):
    ...     return {"y": parameters["slope"] * times}
    >>> simulator = pf.FunctionSimulator(line, {"slope": 2})
    >>> pf.run(simulator, until=2, parameters={"slope": [1, 3]})["y"]
    array([[0., 1., 2.],
           [0., 3., 6.]])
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
        names = {argument.name for argument in arguments}
        required = [argument for argument in arguments if argument.default is argument.empty]
        self._wants_generator = "rng" in names
        self.random = self._wants_generator or "seed" in names or len(required) > 2

    def _call(self, values: Mapping[str, float], times: Floats, seed: int) -> Any:
        everything = {
            name: values.get(name, parameter.value) for name, parameter in self.parameters.items()
        }
        if self._wants_generator:
            return self._function(everything, times.copy(), np.random.default_rng(seed))
        if self.random:
            return self._function(everything, times.copy(), seed)
        return self._function(everything, times.copy())

    def _run(self, values: Mapping[str, float], times: Floats, seed: int) -> dict[str, Floats]:
        output = self._call(values, times, seed)
        if not hasattr(output, "keys"):
            raise ContractError(
                f'the function must return a dictionary such as {{"I": values}}, not '
                f"{shorten(repr(output))}."
            )
        try:
            return {str(name): np.asarray(output[name], dtype=float) for name in output}
        except (TypeError, ValueError) as error:
            raise ContractError(f"the function must return numbers: {error}") from None

    @cached_property
    def variables(self) -> Mapping[str, Kind]:
        """What the function returns, each a plain number. Two trial calls find that out."""
        times = self.start + np.arange(3.0)
        seeds = itertools.count()

        def twice(values: Mapping[str, float]) -> list[dict[str, Floats]]:
            seed = next(seeds)
            return [self._run(values, times, seed) for _ in range(2)]

        first, again = first_that_runs(twice, self.parameters)
        if not all(np.array_equal(first[name], again[name], equal_nan=True) for name in first):
            raise ContractError(
                "two identical calls of the function gave different results. "
                "Give it a third argument, `seed`, and draw all its random numbers from that."
            )
        return dict.fromkeys(first, "other")

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """Call the function once for each seed.

        Parameters
        ----------
        rows : mapping of str to array
            An array as long as `seeds` for each parameter that is not at its own value.
        times : array
            The rising times at which to report.
        seeds : array of int
            One for each run.

        Returns
        -------
        Batch
            Every variable, by run and time.
        """
        batch = Batch({name: np.full((len(seeds), len(times)), np.nan) for name in self.variables})
        for row, seed in enumerate(seeds):
            given = {name: float(values[row]) for name, values in rows.items()}
            output = self._run(given, times, int(seed))
            for name, values in batch.values.items():
                if np.shape(output.get(name, ())) != times.shape:
                    raise ContractError(
                        f"the function must return one value of {name} for each of the "
                        f"{len(times)} times."
                    )
                values[row] = output[name]
                if not np.isfinite(values[row]).all():
                    batch.failures[row] = f"the function gave a value of {name} that is not finite."
        return batch
