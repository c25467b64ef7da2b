"""Users' own simulators: surviving what their code raises, and checking what it returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator, SimulatorWrapper
from peerfield.coupling.adapters import MesaLevel
from peerfield.coupling.adapters.mesa_builder import MismatchError
from peerfield.model.definition import checked_parameters
from peerfield.model.prior import parse_prior
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, shorten
from peerfield.support.workers import stop_if_abandoned

Outcome = TypeVar("Outcome")

_MOST_TRIALS = 200
_TRIAL_DECADES = 12
_LONGEST_REASON = 300


class ContractError(PeerfieldError):
    """A simulator gave back the wrong kind of thing. No other parameter values would mend that."""


def _raise_if_fatal(error: Exception) -> None:
    """Raise again what is no fault of the run itself."""
    stop_if_abandoned()
    if isinstance(error, ContractError | MismatchError | MemoryError):
        raise error


def _reason(error: Exception) -> str:
    """Why a run failed."""
    if isinstance(error, PeerfieldError):
        return str(error)
    return shorten(f"{type(error).__name__}: {error}", _LONGEST_REASON)


def why_failed(error: Exception, runs_user_code: bool) -> str:
    """Of one run. It raises again what is no fault of that run."""
    _raise_if_fatal(error)
    if not (runs_user_code or isinstance(error, PeerfieldError)):
        raise error
    return _reason(error)


def _trial_values(parameters: Mapping[str, Parameter]) -> Iterator[dict[str, float]]:
    """The parameters' own values, and then fixed draws from their priors, tiny ones among them."""
    yield {}
    rng = np.random.default_rng(0)
    uncertain = {name: parameter for name, parameter in parameters.items() if parameter.prior}
    if not uncertain:
        return
    for trial in range(_MOST_TRIALS):
        values = {}
        for name, parameter in uncertain.items():
            low = -np.inf if parameter.min is None else parameter.min
            high = np.inf if parameter.max is None else parameter.max
            tiny = trial % 2 == 1
            share = 10 ** -rng.uniform(0, _TRIAL_DECADES) if tiny else rng.random()
            values[name] = float(parse_prior(str(parameter.prior)).quantile(share, low, high))
        yield values


def first_that_runs(
    attempt: Callable[[dict[str, float]], Outcome], parameters: Mapping[str, Parameter]
) -> Outcome:
    """Try a user's code at the parameters' own values, and if it raises, at others.

    Parameters
    ----------
    attempt
        Gets the values that stand in for the parameters' own.
    parameters
        Those with a prior may take other values.

    Returns
    -------
    object
        What the first attempt to succeed returned.
    """
    first: Exception | None = None
    for values in _trial_values(parameters):
        try:
            return attempt(values)
        except Exception as error:
            _raise_if_fatal(error)
            first = first or error
    assert first is not None
    if isinstance(first, PeerfieldError) or not any(p.prior for p in parameters.values()):
        raise first
    raise PeerfieldError(
        f"the model could not be run for any of the parameter values tried: {_reason(first)}"
    ) from first


def mesa_level(model_class: type, parameters: Mapping[str, Parameter], **options: Any) -> MesaLevel:
    """A `MesaLevel` to fit. If the class cannot be built at its own values, it takes others."""

    def build(values: Mapping[str, float]) -> MesaLevel:
        tried = {name: replace(p, value=values.get(name, p.value)) for name, p in checked.items()}
        return MesaLevel(model_class, tried, **options)

    checked = checked_parameters(parameters)
    return first_that_runs(build, checked)


def guarded(simulator: BaseSimulator) -> BaseSimulator:
    """The same simulator, except that a run which raises an exception is a failed row."""
    return _Guard(simulator) if simulator.runs_user_code else simulator


class _Guard(SimulatorWrapper):
    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        shape = (len(seeds), len(times))
        try:
            batch = self.own.simulate(rows, times, seeds)
        except Exception as error:
            _raise_if_fatal(error)
            reason = _reason(error)
        else:
            return self._checked(batch, shape)
        values = {name: np.full(shape, np.nan) for name in self.own.variables}
        total = np.full(shape, np.nan)
        whole = Batch(values, total)
        if len(seeds) == 1:
            return replace(whole, failures={0: reason})
        # A row depends on no other, so halving the batch finds those at fault.
        for part in (slice(0, len(seeds) // 2), slice(len(seeds) // 2, None)):
            half = self.simulate({name: rows[name][part] for name in rows}, times, seeds[part])
            for name in values:
                values[name][part] = half.values[name]
            total[part] = half.total
            whole.failures.update({part.start + row: why for row, why in half.failures.items()})
        return whole

    def _checked(self, batch: object, shape: tuple[int, int]) -> Batch:
        if not isinstance(batch, Batch):
            raise ContractError(f"simulate must return a Batch, not {shorten(repr(batch))}.")
        for name in self.own.variables:
            if np.shape(batch.values.get(name, ())) != shape:
                raise ContractError(
                    f"simulate must return {name} with a row for each seed and a column for each "
                    f"time: the shape {shape}, not {np.shape(batch.values.get(name, ()))}."
                )
        # Chunks are joined later, so all must have the same parts, whether or not they ran.
        values = {name: batch.values[name] for name in self.own.variables}
        total = np.ones(shape) if batch.total is None else batch.total
        return replace(batch, values=values, total=total)
