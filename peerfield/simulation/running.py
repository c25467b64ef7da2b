"""`run`: a model at one level, over replicates or rows of parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from peerfield.core.foreign import as_simulator, is_simulator
from peerfield.core.result import Result
from peerfield.core.simulator import BaseSimulator
from peerfield.data.networks.population import NetworkLike
from peerfield.model.definition import by_stratum, warn_if_unused
from peerfield.simulation.batches import simulate_all
from peerfield.simulation.setting import Setting
from peerfield.support import limits, seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.workers import Workers

_UNEQUAL_ARRAYS = "parameter arrays must be equally long, with one value for each replicate."


def run(
    model: Any,
    level: str = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    replicates: int = 1,
    until: float | None = None,
    every: float = 1.0,
    times: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    switch_at: int | None = None,
    workers: Workers = None,
) -> Result:
    """Run a model, given as an object, a bundled name or a path; or any Simulator or Level.

    Output comes `every` so often up to `until` (the model's end), or at the given `times`.
    `parameters` holds other values: a number, or an array with one for each replicate.
    A level with no chance in it runs once for each set of values, whatever `replicates` says.
    `tolerance` is the ODE solver's, and `switch_at` the head count at which `zoom` leaves the
    agents.
    """
    options = {"until": until, "every": every, "times": times}
    rows = _parameter_rows(parameters)
    if times is not None and (until is not None or every != 1):
        warn("With `times`, `until` and `every` are not used.")
    if is_simulator(model):
        chosen = {
            "agents": agents,
            "network": network,
            "tolerance": tolerance,
            "switch_at": switch_at,
        }
        warn_already_built(model, level=None if level == "ode" else level, **chosen)
        simulator = as_simulator(model)
        own = simulator.underlying_model
        grid = output_times(
            simulator.start, own.end if until is None and own else until, every, times
        )
        return run_simulator(
            simulator, type(model).__name__, grid, replicates, rows, seed, workers, options
        )
    setting = Setting.of(model, agents, network, seed, tolerance, switch_at, rows)
    grid = output_times(
        setting.model.start, setting.model.end if until is None else until, every, times
    )
    return run_simulator(
        setting.simulator(level),
        level,
        grid,
        replicates,
        rows,
        seed,
        workers,
        setting.options | options,
    )


def warn_already_built(simulator: Any, **options: Any) -> None:
    """Name the options that were given, since they only serve to build a Simulator."""
    if given := [name for name, value in options.items() if value is not None]:
        warn(
            f"{type(simulator).__name__} has its level and its population already, so it does not "
            f"use {listing(given)}. Give that where it is made."
        )


def run_simulator(
    simulator: BaseSimulator,
    level: str,
    times: Floats,
    replicates: int,
    rows: Mapping[str, Floats],
    seed: int,
    workers: Workers,
    options: Mapping[str, Any],
) -> Result:
    model = simulator.underlying_model
    count = limits.whole_number("the number of replicates", replicates)
    longest = max(map(len, rows.values()), default=1)
    if longest > 1 and count not in (1, longest):
        raise PeerfieldError(_UNEQUAL_ARRAYS)
    if longest > 1 or not simulator.random:
        count = longest
    if model:
        rows = by_stratum(model, rows)
        warn_if_unused(model, rows)
    check_output_size(count * len(times) * len(simulator.variables))
    rows = {name: np.broadcast_to(values, count) for name, values in rows.items()}
    for text, met in model.process.satisfied(rows).items() if model else ():
        if not met.all():
            raise PeerfieldError(
                f"parameter row {met.argmin() + 1} breaks the constraint {text}. Leave it out."
            )
    batch = simulate_all(
        simulator, rows, times, seeds.spawn(seed, f"replicates {level}", count), workers, level
    )
    if batch.failures:
        row = min(batch.failures)
        what = f"{model.name} at level {level}" if model else level
        raise PeerfieldError(f"{what}{f', replicate {row}' * (count > 1)}: {batch.failures[row]}")
    switches = [(row, *switch) for row, made in sorted(batch.switches.items()) for switch in made]
    return Result(
        level,
        times,
        batch.values,
        dict(simulator.variables),
        batch.total,
        model,
        {
            "seed": seed,
            "replicates": count,
            "random": simulator.random,
            **options,
            "parameters": rows or None,
        },
        tuple(simulator.notes),
        pd.DataFrame(switches, columns=["replicate", "time", "from", "to"])
        if batch.switches
        else None,
        simulator.time_unit,
        simulator.network,
    )


def _parameter_rows(parameters: Mapping[str, ArrayLike] | None) -> dict[str, Floats]:
    rows = {}
    for name in () if parameters is None else parameters:
        try:
            rows[name] = np.atleast_1d(np.asarray(parameters[name], dtype=float))  # type: ignore[index]
        except (TypeError, ValueError):
            rows[name] = np.empty(0)
        if rows[name].ndim != 1 or not rows[name].size:
            raise PeerfieldError(f"the values of {name} must be a number, or a list of numbers.")
    if len({len(values) for values in rows.values()} - {1}) > 1:
        raise PeerfieldError(_UNEQUAL_ARRAYS)
    return rows


def output_times(
    start: float, until: float | None, every: float, times: ArrayLike | None = None
) -> Floats:
    """From `start` in steps of `every`, and always `until` itself."""
    if times is not None:
        return np.atleast_1d(np.asarray(times, dtype=float))
    if until is None:
        raise PeerfieldError(
            "the model has no `end`. Add one, or say how long to run with --until."
        )
    if not start < until < math.inf:
        raise PeerfieldError(
            f"the run must end after the model's start, {start:g}, not at {until:g}."
        )
    if not 0 < every < math.inf:
        raise PeerfieldError(f"--every must be a positive length of time, not {every:g}.")
    check_output_size((until - start) / every)
    steps = np.arange(max(math.ceil((until - start) / every - 1e-7), 1))
    # Rounded, so that users see 0.3 where the sum gives 0.30000000000000004.
    grid = np.round(start + every * steps, 10 - min(math.floor(math.log10(every)), 0))
    return np.concatenate([[start], grid[1:], [until]])


def check_output_size(values: float) -> None:
    if values > limits.OUTPUT_VALUES:
        raise PeerfieldError(
            f"this would give {values:.3g} values, over the limit of {limits.OUTPUT_VALUES:,}. "
            "Use fewer replicates, a larger --every, or an earlier --until."
        )
