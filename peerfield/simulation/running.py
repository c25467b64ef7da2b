"""`run`: a model at one level, over replicates or rows of parameters."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from peerfield.core.foreign import as_simulator, is_simulator
from peerfield.core.protocols import Batch, Level, Simulator
from peerfield.core.result import Result
from peerfield.core.simulator import BaseSimulator
from peerfield.data.networks.contact_clock import cautions_of_run
from peerfield.data.networks.population import NetworkLike
from peerfield.model.definition import Model, by_stratum, warn_if_unused
from peerfield.simulation.batches import simulate_all
from peerfield.simulation.events import event_table, logging_events, source_cautions
from peerfield.simulation.setting import Setting
from peerfield.support import limits, seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.files import PathLike
from peerfield.support.workers import Workers

_NEARLY_A_STEP = 1e-7  # A last step shorter than this share of the others is rounding.
_DECIMALS = 10
_UNEQUAL_ARRAYS = "parameter arrays must be equally long, with one value for each replicate."


def run(
    model: Model | PathLike | Simulator | Level,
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
    events: bool = False,
) -> Result:
    """Run a model at one level.

    Parameters
    ----------
    model : Model, str, path, Simulator or Level
        A model, a bundled model's name or a model file. A Simulator or a Level is run as it is,
        with the level and population that it has.
    level : {"ode", "sde", "pair", "degree", "agents", "mesa", "zoom"}
        The homogeneous mean field, the same with noise, the pair approximation, approximate
        master equations, compiled agents, Mesa agents, or agents that hand over to equations.
    agents : int, optional
        How many persons the initial sizes stand for. By default the network's size; else the
        sizes' total if they are head counts, up to a million; else 10,000.
    network : str, path, graph, Network or mapping, optional
        Who looks to whom: a recipe such as "er:10" (see `generate_network`), a file, a networkx
        graph, a mapping of these by the names of layers, or "mixed" for everyone. By default people
        mix homogeneously, unless the model brings contacts of its own.
    replicates : int
        How many runs. A level with no chance in it runs once for each row of `parameters`,
        whatever this says.
    until : float, optional
        When to stop. By default the model's `end`.
    every : float
        The time between outputs.
    times : array_like, optional
        Rising output times, in place of `until` and `every`.
    parameters : mapping of str to array_like, optional
        Other values: a number, or an array with one for each replicate.
    seed : int
        Decides the runs, and a generated network.
    tolerance : float, optional
        The relative tolerance of the solver of `ode`, `pair` and `degree`. By default 1e-8.
    switch_at : int, optional
        The head count at which `zoom` leaves the agents. By default 1,000.
    workers : int or executor, optional
        How many cores to use, or an executor or Dask client. By default all cores. Results do
        not depend on it.
    events : bool
        Keep each person's changes, and the contact that caused each, as the result's `events`.
        It needs the level `agents` or `mesa`, and changes no run.

    Returns
    -------
    Result
        Every state and observable, by replicate and time.

    Examples
    --------
    >>> decay = pf.Model(states={"A": 100, "B": 0}, transitions=[pf.Transition("A", "B", 0.1)])
    >>> pf.run(decay, until=10, every=5)["A"].round(2)
    array([[100.  ,  60.65,  36.79]])
    >>> pf.run(decay, "agents", replicates=20, until=10).replicates
    20
    """
    options: dict[str, Any] = {"until": until, "every": every, "times": times}
    rows = _parameter_rows(parameters)
    if times is not None and (until is not None or every != 1):
        warn("With `times`, `until` and `every` are not used.")
    if is_simulator(model):
        warn_already_built(
            model,
            level=None if level == "ode" else level,
            agents=agents,
            network=network,
            tolerance=tolerance,
            switch_at=switch_at,
        )
        simulator = as_simulator(model)
        if until is None and simulator.underlying_model:
            until = simulator.underlying_model.end
        grid = output_times(simulator.start, until, every, times)
        name = type(model).__name__  # It feeds the seeds, so a released class keeps its name.
        if events:
            simulator = logging_events(simulator, name)
        return run_simulator(simulator, name, grid, replicates, rows, seed, workers, options)

    definition = cast(Model | PathLike, model)
    setting = Setting.of(definition, agents, network, seed, tolerance, switch_at, rows)
    if until is None:
        until = setting.model.end
    grid = output_times(setting.model.start, until, every, times)
    simulator = setting.simulator(level)
    if events:
        simulator = logging_events(simulator, level)
    options = setting.options | options
    return run_simulator(simulator, level, grid, replicates, rows, seed, workers, options)


def warn_already_built(simulator: object, **options: object) -> None:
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
    """`run`, once the Simulator is built. `options` are to be recorded with the result."""
    model = simulator.underlying_model
    count = _run_count(replicates, rows, simulator.random)
    if model:
        rows = by_stratum(model, rows)
        warn_if_unused(model, rows)
    check_output_size(count * len(times) * len(simulator.variables))
    rows = {name: np.broadcast_to(values, count) for name, values in rows.items()}
    if model:
        _check_constraints(model, rows)

    run_seeds = seeds.spawn(seed, f"replicates {level}", count)
    batch = simulate_all(simulator, rows, times, run_seeds, workers, level)
    if batch.failures:
        row = min(batch.failures)
        place = f"{model.name} at level {level}" if model else level
        if count > 1:
            place += f", replicate {row}"
        raise PeerfieldError(f"{place}: {batch.failures[row]}")

    # A worker in another process warns there.
    beyond = model.process.series.cautions_until(times[-1]) if model else []
    beyond += cautions_of_run(simulator.network, times[-1])
    table = None
    if model and batch.events:
        table = event_table(batch.events, model.process, simulator.network)
        beyond += source_cautions(model.process, simulator.network)
        options = {**options, "events": True}
    warn(*beyond)
    recorded = {
        "seed": seed,
        "replicates": count,
        "random": simulator.random,
        **options,
        "parameters": rows or None,
    }
    return Result(
        level=level,
        times=times,
        values=batch.values,
        scales=dict(simulator.variables),
        total=batch.total,
        model=model,
        options=recorded,
        notes=(*simulator.notes, *beyond),
        switches=_switch_table(batch),
        time_unit=simulator.time_unit,
        network=simulator.network,
        events=table,
    )


def _run_count(replicates: int, rows: Mapping[str, Floats], random: bool) -> int:
    replicates = limits.whole_number("the number of replicates", replicates)
    row_count = max(map(len, rows.values()), default=1)
    if row_count == 1:
        return replicates if random else 1
    if replicates not in (1, row_count):
        raise PeerfieldError(_UNEQUAL_ARRAYS)
    return row_count


def _check_constraints(model: Model, rows: Mapping[str, Floats]) -> None:
    for text, met in model.process.satisfied(rows).items():
        if not met.all():
            raise PeerfieldError(
                f"parameter row {met.argmin() + 1} breaks the constraint {text}. Leave it out."
            )


def _switch_table(batch: Batch) -> pd.DataFrame | None:
    if not batch.switches:
        return None
    rows = [(run, *switch) for run, made in sorted(batch.switches.items()) for switch in made]
    return pd.DataFrame(rows, columns=["replicate", "time", "from", "to"])


def _parameter_rows(parameters: Mapping[str, ArrayLike] | None) -> dict[str, Floats]:
    if parameters is None:
        return {}
    rows = {name: _column(name, parameters[name]) for name in parameters}
    lengths = {len(values) for values in rows.values()}
    if len(lengths - {1}) > 1:
        raise PeerfieldError(_UNEQUAL_ARRAYS)
    return rows


def _column(name: str, values: ArrayLike) -> Floats:
    with suppress(TypeError, ValueError):
        column = np.atleast_1d(np.asarray(values, dtype=float))
        if column.ndim == 1 and column.size:
            return column
    raise PeerfieldError(f"the values of {name} must be a number, or a list of numbers.")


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
    steps = np.arange(max(math.ceil((until - start) / every - _NEARLY_A_STEP), 1))
    # Rounded, so that users see 0.3 where the sum gives 0.30000000000000004.
    leading_zeros = max(-math.floor(math.log10(every)), 0)
    grid = np.round(start + every * steps, _DECIMALS + leading_zeros)
    return np.concatenate([[start], grid[1:], [until]])


def check_output_size(values: float) -> None:
    if values > limits.OUTPUT_VALUES:
        raise PeerfieldError(
            f"this would give {values:.3g} values, over the limit of {limits.OUTPUT_VALUES:,}. "
            "Use fewer replicates, a larger --every, or an earlier --until."
        )
