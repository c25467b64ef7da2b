"""Which filter a fit needs, if any."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from peerfield.core.model_level import ModelLevel
from peerfield.core.simulator import BaseSimulator
from peerfield.data.tables.observations import Observations
from peerfield.expressions.tree import leaves
from peerfield.meanfield.simulator import EquationSimulator
from peerfield.meanfield.staged import StagedSimulator
from peerfield.model.interventions import Interventions
from peerfield.model.schema import Parameter
from peerfield.support.errors import PeerfieldError, listing, unknown, warn
from peerfield.support.workers import Workers
from peerfield.uq.filters.drift import Drift
from peerfield.uq.filters.gaussian import GaussianFilter
from peerfield.uq.filters.particle import ParticleFilter
from peerfield.uq.filters.source import CopyError, Source
from peerfield.uq.filters.state_space import Filter, StateSpace
from peerfield.uq.likelihoods.base import Likelihood

FILTERS = ("gaussian", "particle")

_MOST_GAUSSIAN_STATES = 60  # Its work grows with their cube.


class FilterChoice(NamedTuple):
    """What the user asked for."""

    name: str | None = None
    process_noise: bool | float = False
    priors: Mapping[str, str] = {}
    """Of the parameters that are not the model's."""

    def is_needed(self, parameters: Mapping[str, Parameter]) -> bool:
        return bool(self.name or self.process_noise or any(p.drift for p in parameters.values()))


def make_filter(
    simulator: BaseSimulator,
    parameters: Mapping[str, Parameter],
    data: Observations,
    likelihood: Likelihood,
    choice: FilterChoice,
    workers: Workers,
) -> Filter:
    if choice.name not in (None, *FILTERS):
        raise PeerfieldError(unknown("filter", choice.name, FILTERS))
    if not 0 <= choice.process_noise < math.inf:
        raise PeerfieldError(f"the process noise must be 0 or more, not {choice.process_noise}.")
    if data.times[0] < simulator.start:
        raise PeerfieldError(
            f"time {data.times[0]:g} lies before the model's start, {simulator.start:g}. "
            "Leave it out, or start the model earlier."
        )
    _check_drifts(simulator, parameters)
    state_space = StateSpace(
        simulator, parameters, data, likelihood, choice.process_noise, choice.priors
    )
    if choice.process_noise:
        _warn_of_late_noise(simulator, data)
    equations = _plain_equations(simulator)
    if isinstance(simulator, StagedSimulator):
        equations = _plain_stages(simulator, parameters, choice)
    if choice.name == "gaussian" and equations is None:
        raise PeerfieldError(
            "the gaussian filter is for the level ode, with no cohorts and at most "
            f"{_MOST_GAUSSIAN_STATES} states and stages. Use the particle filter."
        )
    if choice.name == "gaussian" and not likelihood.nearly_normal:
        warn(
            f"The gaussian filter takes {likelihood.name} noise to be normal, which with these "
            "data it is not. The particle filter holds it."
        )
    suits = choice.name is None and likelihood.nearly_normal
    if equations is not None and (suits or choice.name == "gaussian"):
        return GaussianFilter(state_space, equations, workers)
    try:
        source = Source.of(simulator, parameters, state_space.timeline.observed)
    except CopyError as error:
        raise CopyError(
            f"the particle filter must copy the simulator as it runs, but {error}. Give a model "
            "file or a Level that can be copied, or use abc-smc or least-squares with no drift."
        ) from None
    level = source.level
    if choice.process_noise and isinstance(level, ModelLevel) and level.simulator.name == "degree":
        raise PeerfieldError(
            "the level degree cannot move people by process noise. Use pair, or let a parameter "
            "drift."
        )
    model = simulator.underlying_model
    if choice.process_noise and source.observer is None and model and model.process.counters:
        raise PeerfieldError(
            "this Level counts moved(...) by itself, and would miss those that process noise "
            "moves. Name a level of the model file, or let a parameter drift instead."
        )
    return ParticleFilter(state_space, source, workers)


def _warn_of_late_noise(simulator: BaseSimulator, data: Observations) -> None:
    model = simulator.underlying_model
    observables = model.process.observables if model else {}
    totals = [name for name, tree in observables.items() if leaves([tree], "accumulated")]
    if observed := [name for name in totals if name in data.variables]:
        warn(
            f"{listing(observed)} accumulates, and feels process noise only from the end of each "
            "step between surveys, so its likelihood is rough. A drifting rate has no such delay."
        )


def _plain_equations(simulator: BaseSimulator) -> EquationSimulator | None:
    """The simulator, if its only unknowns are a few sizes and running totals."""
    if not isinstance(simulator, EquationSimulator) or simulator.random:
        return None
    if not simulator.model.dynamics.has_rates:
        return None
    unknowns = simulator.unknowns(simulator.process.own_sizes[None]).shape[1]
    return simulator if unknowns == simulator.observer.traced <= _MOST_GAUSSIAN_STATES else None


def _plain_stages(
    simulator: StagedSimulator, parameters: Mapping[str, Parameter], choice: FilterChoice
) -> EquationSimulator | None:
    """The same for the stages of a model with `after`, if they are the same at every point."""
    if choice.process_noise or any(parameters[name].prior for name in simulator.plan.shaping):
        if choice.name == "gaussian":
            raise PeerfieldError(
                "with `after`, the gaussian filter holds no process noise, and cannot estimate a "
                "shape or a number of steps. Use the particle filter."
            )
        return None
    needs = simulator.needs(simulator.process.leaf_values({}), 1)
    return _plain_equations(simulator.inner(needs.for_all()))


def _read_by_levers(interventions: Interventions) -> set[str]:
    """The parameters that say what is bought in each period, and at what price."""
    levers = interventions.levers
    formulas = [interventions.income, *(lever.cost for lever in levers)]
    in_formulas = leaves([formula for formula in formulas if formula is not None], "parameter")
    settings = {lever.name + ending for lever in levers for ending in ("", "_share", "_level")}
    return settings | {node.value for node in in_formulas}


def _check_drifts(simulator: BaseSimulator, parameters: Mapping[str, Parameter]) -> None:
    drifting = {name: one for name, one in parameters.items() if one.drift}
    for name, one in drifting.items():
        drift = Drift.of(name, one)
        if not one.prior and one.value in (drift.low, drift.high):
            raise PeerfieldError(
                f"{name} starts at {one.value:g}, an end of its range, from which it cannot drift. "
                "Start it inside, or estimate it."
            )
    if isinstance(simulator, StagedSimulator):
        for name in drifting.keys() & simulator.plan.shaping:
            raise PeerfieldError(simulator.plan.cannot_change(name))
    model = simulator.underlying_model
    if model is None:
        return
    process = model.process
    written = [
        test for text, test in process.constraints.items() if text not in process.requirements
    ]
    constrained = {node.value for node in leaves(written, "parameter")}
    if unbound := [name for name in drifting if name in constrained]:
        warn(
            f"The constraints hold only at the start, and {listing(unbound)} may drift past them. "
            "A `min` or `max` holds at all times."
        )
    waits = [part for wait in process.waits.values() for part in (wait.shape, wait.scale)]
    formulas = [
        *process.ordinary_rates(simulator.network),
        *process.personal(waits, simulator.network),
        *process.tie_rates,
        *process.observables.values(),
        *process.integrands,
        *process.noise.states,
        *process.noise.rates,
    ]
    used = {node.value for node in leaves(formulas, "parameter")}
    used |= model.dynamics.read_while_running()
    if model.dynamics.spends_money:
        used |= _read_by_levers(model.interventions)
    if idle := [name for name in drifting if name not in used]:
        raise PeerfieldError(
            f"no rate or observable uses {listing(idle)}, so its drift could change nothing. Let "
            "another parameter drift."
        )
