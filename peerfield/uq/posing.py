"""From a model, a table and the user's options to the `Problem` that a method is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from peerfield.core.foreign import as_simulator, is_simulator
from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.filters.choosing import FilterChoice, make_filter
from peerfield.uq.filters.source import CopyError
from peerfield.uq.filters.state_space import is_noise_name
from peerfield.uq.forward_model import (
    ForwardModel,
    Runnable,
    check_contacts,
    forward_model,
    level_on_clock,
    on_one_clock,
)
from peerfield.uq.likelihoods.base import Noise
from peerfield.uq.likelihoods.registry import likelihood_named
from peerfield.uq.methods.registry import METHODS, method_named
from peerfield.uq.problem import Method, Problem

_LEAST_TIMES = 3  # Of each series, for the straight line of a backtest to have an error.
_FILTER_OPTIONS = ("process_noise", "filter", "priors")


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that say what is fitted to what."""

    level: str | Runnable = "ode"
    likelihood: str | None = None
    noise: Noise = None
    observe: Mapping[str, str] | None = None
    units: str | None = None
    sample_size: float | str | None = None
    priors: Mapping[str, str] | None = None
    estimate: Sequence[str] | None = None
    hold_out: int = 0
    agents: int | None = None
    network: NetworkLike = None
    seed: int = 0
    date_marks: str | None = None
    drift: Sequence[str] | None = None
    process_noise: bool | float = False
    filter: str | None = None
    noise_takes_priors: bool = False
    """Whether it does even without a filter, as in a joint fit of many series."""

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that users can give, less the network and the seed, which a folder keeps apart."""
        apart = ("network", "seed", "noise_takes_priors")
        return {name: value for name, value in vars(self).items() if name not in apart}


class Posed(NamedTuple):
    forward: ForwardModel
    problem: Problem
    method: Method
    held_out: Observations | None
    recorded: dict[str, Any]
    """The options for run.json. The model's own priors and drifts are in its definition."""

    @property
    def filter_options(self) -> dict[str, Any]:
        return {name: self.recorded[name] for name in _FILTER_OPTIONS if name in self.recorded}


def pose(
    model: Model | Runnable, table: Table, request: Request, method: str, workers: Workers
) -> Posed:
    whole_number("the seed", request.seed, least=0)
    priors, noise_priors = priors_apart(model, request.priors or {})
    moved, table = on_one_clock(model, table, request.observe, request.date_marks, priors)
    level = request.level
    if isinstance(model, Model) and isinstance(moved, Model):
        level = level_on_clock(level, model, moved)
    forward = _forward_model(moved, level, request, priors)
    check_contacts(forward, model, level, table)

    family = likelihood_named(request.likelihood or "gaussian")
    all_data = match(
        table,
        forward.simulator.variables,
        forward.model,
        observe=request.observe,
        units=request.units or family.default_units,
        sample_size=request.sample_size,
        total=forward.initial_total,
    )
    warn(*all_data.warnings)  # Before the long work, which the user may want to stop.
    observations, held_out = _hold_out(all_data, request.hold_out)
    problem = Problem(
        forward.simulator,
        forward.space,
        observations,
        family(observations, request.noise),
        request.seed,
        workers,
        noise_was_stated=request.likelihood is not None or request.noise is not None,
    )
    choice = FilterChoice(request.filter, request.process_noise, noise_priors)
    if choice.priors and not (
        request.noise_takes_priors or choice.is_needed(forward.space.parameters)
    ):
        raise PeerfieldError(
            f"{listing(choice.priors)} is no parameter of the model, and the noise takes a "
            "prior only with drift or process noise, or with --shared or --pooled."
        )
    chosen = _with_filter(problem, method_named(method), choice, workers)

    asked = zip(_FILTER_OPTIONS, (choice.process_noise, choice.name, noise_priors), strict=True)
    recorded = {
        "method": method,
        "likelihood": request.likelihood,
        "noise": request.noise,
        "hold_out": request.hold_out,
        "data": table.source,
        **{name: value for name, value in asked if value},
    }
    return Posed(forward, problem, chosen, held_out, recorded)


def unmoved_forward_model(model: Model | Runnable, request: Request) -> ForwardModel:
    """On the model's own clock, as before any table is lined up with it."""
    priors, _ = priors_apart(model, request.priors or {})
    return _forward_model(model, request.level, request, priors)


def _forward_model(
    model: Model | Runnable, level: str | Runnable, request: Request, priors: Mapping[str, str]
) -> ForwardModel:
    return forward_model(
        model,
        level,
        agents=request.agents,
        network=request.network,
        priors=priors,
        estimate=request.estimate,
        drift=request.drift,
        seed=request.seed,
    )


def priors_apart(
    model: Model | Runnable, priors: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Those of the model's parameters, and those of the noise's."""
    if isinstance(model, Model):
        own = [*model.parameters, *model.states]
    else:
        own = list(as_simulator(model).parameters if is_simulator(model) else priors)
    of_noise = {name: priors[name] for name in priors if is_noise_name(name) and name not in own}
    return {name: priors[name] for name in priors if name not in of_noise}, of_noise


def _with_filter(
    problem: Problem, method: Method, choice: FilterChoice, workers: Workers
) -> Method:
    """Give the problem the filter that it needs, if any. Returns the method that then applies."""
    parameters = problem.space.parameters
    if not choice.is_needed(parameters):
        if problem.random and method.uses_filter:
            _try_particles(problem, method, workers)
        return method
    if method.name == "least-squares":  # The default, which is maximum likelihood without a filter.
        method = METHODS["max-likelihood"]
    if not method.uses_filter:
        suitable = " or ".join(name for name, one in METHODS.items() if one.uses_filter)
        raise PeerfieldError(
            f"{method.name} cannot hold drift or process noise, which need a filter. Use "
            f"{suitable}, or hold the parameters still with --drift none."
        )
    problem.filter = make_filter(
        problem.simulator, parameters, problem.data, problem.likelihood, choice, workers
    )
    return method


def _try_particles(problem: Problem, method: Method, workers: Workers) -> None:
    """A random simulator gets the particle filter if it can be copied."""
    try:
        problem.filter = make_filter(
            problem.simulator,
            problem.space.parameters,
            problem.data,
            problem.likelihood,
            FilterChoice(),
            workers,
        )
    except CopyError as error:
        if not method.samples_posterior:  # One that does can average whole runs instead.
            raise CopyError(
                f"{method.name} is unsound for a random simulator with no filter: {error}"
            ) from None
    else:
        problem.filter.is_optional = True


def _hold_out(data: Observations, times: int) -> tuple[Observations, Observations | None]:
    """The data to fit, and the last so many times."""
    if whole_number("hold_out", times, least=0) == 0:
        return data, None
    distinct, position = np.unique(data.times, return_inverse=True)
    early = position < len(distinct) - times
    if min(len(set(position[early & seen])) for seen in data.observed.T) < _LEAST_TIMES:
        raise PeerfieldError(
            f"holding out {times} of {len(distinct)} times leaves a series with fewer than "
            f"{_LEAST_TIMES}. Hold out fewer."
        )
    return data.at(early), data.at(~early)
