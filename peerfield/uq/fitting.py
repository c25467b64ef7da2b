"""`fit`: one entry point for every method and every level."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from peerfield.core.foreign import as_simulator, is_simulator
from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table, Where, read_table
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.simulation.setting import as_first_released
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.diagnostics import goodness_of_fit, warnings_about
from peerfield.uq.fit import Fit
from peerfield.uq.likelihoods import Noise, likelihood_named
from peerfield.uq.methods.abc_smc import abc_smc
from peerfield.uq.methods.bootstrap import bootstrap
from peerfield.uq.methods.mcmc import mcmc
from peerfield.uq.methods.optimum import least_squares, max_likelihood
from peerfield.uq.methods.swarm import swarm
from peerfield.uq.problem import Estimate, Problem
from peerfield.uq.subject import Subject, lined_up, prepare, stand_in_for

METHODS: dict[str, Callable[..., Estimate]] = {
    "least-squares": least_squares,
    "max-likelihood": max_likelihood,
    "mcmc": mcmc,
    "abc-smc": abc_smc,
    "bootstrap": bootstrap,
    "swarm": swarm,
}
_NEW_RUNS = (
    "Forecast bands are for a new run of the random model. For the run that was observed, they can "
    "cover more than 95 %."
)
_DATA = ("times", "variables", "values", "as_shares", "sample_sizes")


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
    date_marks: str | None = None,
    **options: Any,
) -> Fit:
    """Estimate the parameters that have priors, or those named in `estimate`.

    `model` is a model, a Simulator or a function. `level` is a level's name, or a Simulator,
    function or Mesa class that stands in for the model. `data` is anything `read_table` reads or
    returns; by default the model's own. `hold_out` keeps that many last times for a backtest.
    mcmc, abc-smc and bootstrap keep their progress in the folder `checkpoint`, to `resume` from.
    `date_marks` says whether the time of a count of new cases is the `start` or the `end` of its
    period. `options` go to the method: see docs/calibration.md.
    """
    _check_options(method, options)
    whole_number("the seed", seed, least=0)
    if not (is_simulator(model) or callable(model)):
        model = load(model)
    table = _table(model, data, where, percent)
    moved, table = lined_up(model, table, observe, date_marks, priors)
    if isinstance(model, Model):
        level = stand_in_for(level, model, moved)
    subject = prepare(
        moved, level, agents=agents, network=network, priors=priors, estimate=estimate, seed=seed
    )
    kind = likelihood_named(likelihood or "gaussian")
    if kind.name in ("binomial", "multinomial"):
        units = units or "shares"
    kinds = subject.simulator.variables
    everything = match(
        table,
        kinds,
        subject.model,
        observe=observe,
        units=units,
        sample_size=sample_size,
        total=subject.initial_total,
    )
    warn(*everything.warnings)  # Before the long work, which the user may want to stop.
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
    formerly = as_first_released(subject.model, subject.options, subject.simulator.network)
    formerly.setdefault("model", about["model"])
    if subject.model:  # Where its data file lies changes with an upgrade, and is of no account.
        about["model"] = [subject.model.replace(data=None).to_dict(), *about["model"][1:]]
    with Checkpoint(checkpoint, resume, about, formerly) as problem.checkpoint:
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
    warn(*found.warnings)
    found.warnings[:0] = everything.warnings
    subject.notes += everything.notes
    if problem.random:
        subject.notes.append(_NEW_RUNS)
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
    network = subject.simulator.network
    priors = {name: str(p) for name, p in subject.simulator.parameters.items()}
    return {
        "model": [
            subject.model and subject.model.to_dict(),
            priors,
            list(problem.space.names),
            problem.space.width,
        ],
        "data": {name: vars(problem.data)[name] for name in _DATA}
        | {"notes": None, "source": None},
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
    own = as_simulator(model).underlying_model if is_simulator(model) else model
    if data is None and isinstance(own, Model):
        data = own.data_file
    if data is None:
        raise PeerfieldError("this model comes with no data. Give a table of observations.")
    return read_table(data, where=where, percent=percent)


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
