"""`compare`: the same model at several levels, and whether the cheap ones are good enough."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from peerfield.core.model_simulator import ModelSimulator
from peerfield.core.result import Result
from peerfield.data.contacts_and_tables import check_lined_up
from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.observations import match
from peerfield.data.tables.table import Table, read_table
from peerfield.data.tables.timing import line_up
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.simulation.comparison import Comparison, mean_gap
from peerfield.simulation.registry import deterministic_levels
from peerfield.simulation.running import output_times, run_simulator
from peerfield.simulation.setting import Setting
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike
from peerfield.support.workers import Workers

_FALSE_ALARMS = 0.05  # The chance of finding a gap where there is none.


def compare(
    model: Model | PathLike,
    levels: Sequence[str] = ("ode", "agents"),
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    replicates: int = 100,
    until: float | None = None,
    every: float = 1.0,
    within: float = 0.01,
    data: PathLike | pd.DataFrame | Table | None = None,
    observe: dict[str, str] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    workers: Workers = None,
) -> Comparison:
    """Run several levels on the same population, and measure each against the agents' mean.

    Parameters
    ----------
    model : Model, str or path
        A model, a bundled model's name, or a model file.
    levels : sequence of str, or str
        Two or more of the levels of `run`. "all" stands for the deterministic ones that can hold
        the model, and `agents`. The reference is `agents`, else `mesa`, else the last.
    agents : int, optional
        How many persons the initial sizes stand for. By default the network's size; else the
        sizes' total if they are head counts, up to a million; else 10,000.
    network : str, path, graph, Network or mapping, optional
        Who looks to whom: a recipe such as "er:10" (see `generate_network`), a file, a networkx
        graph, a mapping of these by the names of layers, or "mixed" for everyone. By default people
        mix homogeneously, unless the model brings contacts of its own.
    replicates : int
        How many runs of each random level.
    until : float, optional
        When to stop. By default the model's `end`.
    every : float
        The time between outputs.
    within : float
        A level is adequate if every state stays within this share of the population.
    data : path, DataFrame or table, optional
        Observations to draw beside the runs. By default the model's own, if it names any.
    observe : dict of str to str, optional
        For a variable, the series of `data` that measures it, where their names differ.
    seed : int
        Decides the runs, and a generated network.
    tolerance : float, optional
        The relative tolerance of the solver of `ode`, `pair` and `degree`. By default 1e-8.
    workers : int or executor, optional
        How many cores to use, or an executor or Dask client. By default all cores. Results do
        not depend on it.

    Returns
    -------
    Comparison
        The runs, the gaps, and a verdict on each level.

    Examples
    --------
    >>> decay = pf.Model(states={"A": 5000, "B": 0}, transitions=[pf.Transition("A", "B", 0.1)])
    >>> pf.compare(decay, until=10).adequate("ode")
    True
    """
    if isinstance(levels, str):
        levels = levels.split(",")
    levels = list(dict.fromkeys(levels))
    optional = []
    if levels == ["all"]:
        levels = [*deterministic_levels(), "agents"]
        optional = deterministic_levels()
    if len(levels) < 2:
        raise PeerfieldError("a comparison needs two or more different levels, such as ode,agents.")
    if not 0 < within < 1:
        raise PeerfieldError(
            f"the tolerated gap is a share between 0 and 1, such as 0.01, not {within}."
        )
    limits.whole_number("the number of replicates in a comparison", replicates, least=2)

    given = load(model)
    model, table = _with_table(given, data, observe)
    setting = Setting.of(model, agents, network, seed, tolerance)
    check_lined_up(setting.network, given, model, table)
    model = setting.model
    simulators, skipped = _build(setting, levels, optional)
    levels = list(simulators)
    observations = None
    if table is not None:
        observations = match(table, simulators[levels[0]].variables, model, observe=observe)

    times = output_times(model.start, model.end if until is None else until, every)
    options = {**setting.options, "until": until, "every": every}
    results = {}
    seconds = {}
    for level, simulator in simulators.items():
        # Compiling is no part of the cost.
        simulator.simulate({}, times[:1], np.zeros(1, np.int64))
        began = time.perf_counter()
        results[level] = run_simulator(
            simulator, level, times, replicates, {}, seed, workers, options
        )
        seconds[level] = time.perf_counter() - began

    reference = next((level for level in ("agents", "mesa") if level in levels), levels[-1])
    gaps = [
        {"level": level, "variable": variable, **_gap(result, results[reference], variable, within)}
        for level, result in results.items()
        if level != reference
        for variable in result.variables
    ]
    return Comparison(
        results, reference, pd.DataFrame(gaps), within, seconds, observations, tuple(skipped)
    )


def _with_table(
    model: Model, data: PathLike | pd.DataFrame | Table | None, observe: dict[str, str] | None
) -> tuple[Model, Table | None]:
    """The model and the table to draw, if any, on one clock."""
    if data is None:
        data = model.data_file
    if data is None:
        if observe:
            warn("There is no table to draw, so --observe is not used.")
        return model, None
    table = data if isinstance(data, Table) else read_table(data)
    return line_up(model, table, observe)


def _build(
    setting: Setting, levels: Sequence[str], optional: Sequence[str]
) -> tuple[dict[str, ModelSimulator], list[str]]:
    """The Simulators, and why each `optional` level was left out that refuses the model."""
    simulators = {}
    skipped = []
    for level in levels:
        try:
            simulators[level] = setting.build(level)
        except PeerfieldError as error:
            if level not in optional:
                raise
            skipped.append(f"Left out, because {error}")
    if len(simulators) < 2:
        raise PeerfieldError(" ".join(["no equations hold this model.", *skipped]))
    return simulators, skipped


def _gap(result: Result, reference: Result, variable: str, within: float) -> dict[str, Any]:
    from scipy.special import stdtrit

    gap, error = mean_gap(result, reference, variable)
    # The largest of many gaps is large by chance alone, so the margin is Bonferroni's.
    tests = len(gap) * len(result.variables)
    replicates = max(result.replicates, reference.replicates, 2)
    margin = stdtrit(replicates - 1, 1 - _FALSE_ALARMS / (2 * tests)) * error
    one_agent = 1 / max(reference.options["agents"], 1)  # No finer gap can be resolved.
    if not result.has_share(variable):
        verdict = "not judged"
    elif (np.abs(gap) - margin > within).any():
        verdict = "too far"
    else:
        # To show that all gaps are small, each need only pass its own test.
        shown = np.abs(gap) + stdtrit(replicates - 1, 1 - _FALSE_ALARMS) * error <= within
        verdict = "close" if shown.all() else "undecided"
    worst = np.abs(gap).argmax()
    return {
        "gap": gap[worst],
        "time": result.times[worst],
        "mc_error": error[worst],
        "beyond_chance": bool((np.abs(gap) > margin + one_agent).any()),
        "verdict": verdict,
    }
