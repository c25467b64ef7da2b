"""`fit`: one entry point for every method and every level."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from peerfield.data.observations import Observations, match
from peerfield.data.table import Table, Where, read_table
from peerfield.model.file import load
from peerfield.model.units import unit_name
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, PeerfieldWarning, unknown
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.fit import Fit
from peerfield.uq.likelihoods import Noise, likelihood_named
from peerfield.uq.methods.abc_smc import abc_smc
from peerfield.uq.methods.bootstrap import bootstrap
from peerfield.uq.methods.mcmc import mcmc
from peerfield.uq.methods.optimum import least_squares, max_likelihood
from peerfield.uq.methods.swarm import swarm
from peerfield.uq.problem import Estimate, Problem
from peerfield.uq.subject import Subject, is_simulator, prepare
from peerfield.uq.trust import goodness_of_fit, warnings_about

METHODS: dict[str, Callable[..., Estimate]] = {
    "least-squares": least_squares,
    "max-likelihood": max_likelihood,
    "mcmc": mcmc,
    "abc-smc": abc_smc,
    "bootstrap": bootstrap,
    "swarm": swarm,
}


def fit(
    model: Any,
    data: Any = None,
    *,
    method: str = "least-squares",
    level: Any = "ode",
    likelihood: str | None = None,
    noise: Noise = None,
    observe: Mapping[str, str] | None = None,
    where: Where | None = None,
    percent: bool = False,
    units: str | None = None,
    sample_size: float | str | None = None,
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    hold_out: int = 0,
    agents: int | None = None,
    network: Any = None,
    seed: int = 0,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: Any,
) -> Fit:
    """Estimate the parameters that have priors, or those named in `estimate`.

    `model` is a model, a Simulator or a function. `level` is a level's name, or a Simulator,
    function or Mesa class that stands in for the model. `data` is anything `read_table` reads or
    returns; by default the model's own. `hold_out` keeps that many last times for a backtest.
    mcmc, abc-smc and bootstrap keep their progress in the folder `checkpoint`, to `resume` from.
    `options` go to the method: see docs/calibration.md.
    """
    _check_options(method, options)
    whole_number("the seed", seed, least=0)
    if not (is_simulator(model) or callable(model)):
        model = load(model)
    table = _table(model, data, where, percent)
    model, notes = aligned(model, table)
    subject = prepare(
        model, level, agents=agents, network=network, priors=priors, estimate=estimate, seed=seed
    )
    kind = likelihood_named(likelihood or "gaussian")
    if kind.name in ("binomial", "multinomial"):
        units = units or "shares"
    scales = subject.simulator.variables
    everything = match(
        table, scales, subject.model, observe=observe, units=units, sample_size=sample_size
    )
    observations, held_out = _split(everything, hold_out)
    problem = Problem(
        subject.simulator,
        subject.space,
        observations,
        kind(observations, noise),
        seed,
        workers,
        noise_was_stated=likelihood is not None or noise is not None,
    )
    about = _depends_on(subject, problem, [method, likelihood, noise, options])
    with Checkpoint(checkpoint, resume, about) as problem.checkpoint:
        found = METHODS[method](problem, **options)
    predicted = problem.replicate(
        found.table["estimate"].to_numpy()[None, : len(subject.space)],
        problem.rng("at the estimate").integers(0, 2**63, 64 if problem.random else 1),
    )[0]
    found = replace(
        found,
        statistics={
            **goodness_of_fit(problem, predicted),
            **found.statistics,
            "simulations": problem.simulations,
        },
        warnings=[*found.warnings, *warnings_about(problem, found, predicted)],
    )
    for warning in found.warnings:
        warnings.warn(warning, PeerfieldWarning, stacklevel=2)
    subject.notes += [*notes, *everything.notes]
    subject.options.update(
        method=method,
        likelihood=likelihood,
        noise=noise,
        hold_out=hold_out,
        data=table.source,
        **options,
    )
    return Fit(method, subject, problem, found, held_out)


def _depends_on(subject: Subject, problem: Problem, choices: list[Any]) -> dict[str, Any]:
    network = getattr(subject.simulator, "network", None)
    priors = {name: str(p) for name, p in subject.simulator.parameters.items()}
    return {
        "model": [
            subject.model and subject.model.to_dict(),
            priors,
            list(problem.space.names),
            problem.space.width,
        ],
        "data": vars(problem.data) | {"notes": None, "source": None},
        "population": [subject.options, network and network.arrays()],
        "seed": problem.seed,
        "choice of options": choices,
    }


def _check_options(method: str, options: Mapping[str, Any]) -> None:
    if method not in METHODS:
        raise PeerfieldError(unknown("method", method, METHODS))
    valid = list(inspect.signature(METHODS[method]).parameters)[1:]
    for name in options:
        if name not in valid:
            raise PeerfieldError(unknown(f"option for {method}", name, valid))


def _table(model: Any, data: Any, where: Where | None, percent: bool) -> Table:
    if isinstance(data, Table):
        if where or percent:
            raise PeerfieldError(
                "this table has been read already. Give `where` and `percent` to read_table."
            )
        return data
    data = getattr(getattr(model, "model", model), "data_file", None) if data is None else data
    if data is None:
        raise PeerfieldError("this model comes with no data. Give a table of observations.")
    return read_table(data, where=where, percent=percent)


def aligned(model: Any, table: Table) -> tuple[Any, list[str]]:
    """A model that counts years from 0 begins with the data, if those are calendar years."""
    first = float(table.rows["time"].min())
    if not hasattr(model, "with_values") or model.start != 0 or first <= max(model.end or 0, 1500):
        return model, []
    if unit_name(model.time_unit) not in (None, "year"):
        if table.rows["date"].notna().all():
            return model, []
        raise PeerfieldError(
            f"{table.source} begins at {first:g}, long after the model's end, and the model "
            "counts in "
            f"{model.time_unit}s from 0. Line them up with --set start={first:g} --set end=..."
        )
    moved = model.replace(start=first, end=None if model.end is None else first + model.end)
    return moved, [f"The model's time 0 is taken to be {first:g}, where the data begin."]


def _split(data: Observations, hold_out: int) -> tuple[Observations, Observations | None]:
    if whole_number("hold_out", hold_out, least=0) == 0:
        return data, None
    early = np.arange(len(data.times)) < len(data.times) - hold_out
    if data.observed[early].sum(axis=0).min() < 3:
        raise PeerfieldError(
            f"holding out {hold_out} of {len(data.times)} times leaves a series with fewer than 3. "
            "Hold out fewer."
        )
    return data.at(early), data.at(~early)
