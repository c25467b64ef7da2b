"""A model that may be wrong, as every filter sees it.

Between two stops of the timeline, each drifting parameter takes a step of its random walk, the
model runs with those values, and process noise moves people between the states that a transition
joins. A *point* holds the model's estimated parameters, then the likelihood's, each drift's pace,
and the strength of the process noise.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator
from peerfield.data.tables.observations import Observations
from peerfield.model.definition import Model
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.uq.filters.drift import Drift
from peerfield.uq.filters.timeline import Timeline
from peerfield.uq.likelihoods.base import Likelihood
from peerfield.uq.space import ParameterSpace

PROCESS_NOISE = "process_noise"

# The priors' medians, as what each adds up to over the span of the data, and their sds of the log.
_USUAL_DRIFT = 0.5
_USUAL_PROCESS_NOISE = 0.05
_SDLOG = 1.0


def pace_name(parameter: str) -> str:
    return f"drift_{parameter}"


def is_noise_name(name: str) -> bool:
    """Whether it is spelt like a parameter that a fit adds to the model's."""
    return name.startswith(("noise_", pace_name(""))) or name == PROCESS_NOISE


class Point(NamedTuple):
    """Many points, taken apart. The last axis goes over them, except in `noise`."""

    parameters: dict[str, Floats]
    """The model's estimated ones, at the start."""
    noise: Floats
    """As the likelihood takes it."""
    paces: Floats
    """By drift: the sd of its offset after one unit of time."""
    process_noise: Floats


class Survey(NamedTuple):
    """What was observed at one time."""

    time: float
    likelihood: Likelihood
    """Its `columns` say which of the data's variables each value is of."""


class StateSpace:
    """`priors` replaces those of the parameters that are not the model's.

    `reversion` is the rate at which the drifts fade, as in Ornstein and Uhlenbeck's process.
    """

    def __init__(
        self,
        simulator: BaseSimulator,
        parameters: Mapping[str, Parameter],
        data: Observations,
        likelihood: Likelihood,
        process_noise: bool | float = False,
        priors: Mapping[str, str] | None = None,
        reversion: float = 0.0,
    ) -> None:
        self.reversion = reversion
        self.simulator = simulator
        self.data = data
        self.likelihood = likelihood
        times = np.unique(data.times)
        self.timeline = Timeline(simulator.start, times)
        self.surveys = [
            Survey(time, likelihood.for_design(data.at(data.times == time))) for time in times
        ]
        self.drifts = [Drift.of(name, one) for name, one in parameters.items() if one.drift]
        self.channels = _channels(simulator) if process_noise else np.empty((0, 2), np.int64)
        """The pairs of states, by number, between which process noise moves people."""
        self.effects = _effects(simulator, self.channels)
        """By channel: what one person's move along it adds to each state and running total."""
        self.wanders = bool(self.drifts or process_noise)
        """Whether it has chance beyond the simulator's own."""
        self._known_process_noise = None if process_noise is True else float(process_noise)
        self._own = {name: float(one.value or 0) for name, one in parameters.items()}
        self._estimated = [name for name, one in parameters.items() if one.prior]

        extras = with_given_priors(self._default_priors(), priors or {}, parameters)
        self.space = whole_space(parameters, extras, simulator.underlying_model)
        """Of whole points."""

    def _default_priors(self) -> dict[str, str]:
        likelihood = self.likelihood
        root = math.sqrt(self.timeline.span)
        priors = {}
        for group, name in enumerate(likelihood.noise_names):
            # With no chance of its own added, a fit keeps the prior that it has without a filter.
            plain = Likelihood.noise_prior(likelihood, group)
            priors[name] = likelihood.noise_prior(group) if self.wanders else plain
        for drift in self.drifts:
            priors[pace_name(drift.name)] = lognormal(_USUAL_DRIFT / root, _SDLOG)
        if self._known_process_noise is None:
            priors[PROCESS_NOISE] = lognormal(_USUAL_PROCESS_NOISE / root, _SDLOG)
        return priors

    def split(self, points: Floats) -> Point:
        ends = np.cumsum([len(self._estimated), len(self.likelihood.noise_names), len(self.drifts)])
        of_model, noise, paces, rest = np.hsplit(points, ends)
        known = self._known_process_noise
        process_noise = rest[:, 0] if known is None else np.full(len(points), known)
        parameters = dict(zip(self._estimated, of_model.T, strict=True))
        return Point(parameters, noise, paces.T, process_noise)

    def drifted(self, parameters: Mapping[str, Floats], offsets: Floats) -> dict[str, Floats]:
        """The drifting parameters' values, from the offsets by drift."""
        return {
            drift.name: drift.value(parameters.get(drift.name, self._own[drift.name]), offset)
            for drift, offset in zip(self.drifts, offsets, strict=True)
        }

    def stepped(self, offsets: Floats, paces: Floats, duration: float, normals: Floats) -> Floats:
        """The offsets by drift after one step, from standard normal draws."""
        kept, variance = self.drift_step(duration)
        return np.asarray(kept * offsets + paces * math.sqrt(variance) * normals)

    def drift_step(self, duration: float) -> tuple[float, float]:
        """What one step leaves of an offset, and the variance that it adds at a pace of 1."""
        fading = self.reversion * duration
        return math.exp(-fading), duration * float(special.exprel(-2 * fading))

    def process_variances(self, sizes: Floats, strength: Floats, duration: Numbers) -> Floats:
        """By channel, of how many move along it. It is that of Wright and Fisher's diffusion."""
        first, second = self.channels.T
        return np.asarray(strength**2 * duration * sizes[first] * sizes[second])


def with_given_priors(
    defaults: Mapping[str, str], given: Mapping[str, str], parameters: Mapping[str, Parameter]
) -> dict[str, str]:
    """The priors of what a fit estimates beside the model's `parameters`."""
    if taken := [name for name in defaults if name in parameters]:
        raise PeerfieldError(f"the fit needs the name {taken[0]}. Rename that parameter.")
    for name in given:
        if name not in defaults:
            raise PeerfieldError(unknown("parameter", name, [*parameters, *defaults]))
    return {**defaults, **given}


def whole_space(
    parameters: Mapping[str, Parameter], noise_priors: Mapping[str, str], model: Model | None
) -> ParameterSpace:
    """Of the model's parameters and then the noise's, which are all positive."""
    positive = {name: Parameter(prior=prior, min=0.0) for name, prior in noise_priors.items()}
    return ParameterSpace({**parameters, **positive}, model.process if model else None)


def lognormal(median: float, sdlog: float) -> str:
    return f"lognormal({math.log(median)!r}, {sdlog!r})"


def joined_states(model: Model) -> list[tuple[int, int]]:
    """The pairs of states, by number, that a transition joins."""
    ends = [(move.source, move.target) for move in model.process.moves]
    return sorted({(min(a, b), max(a, b)) for a, b in ends if a is not None and b is not None})


def _channels(simulator: BaseSimulator) -> Integers:
    model = simulator.underlying_model
    pairs = joined_states(model) if model else []
    if not pairs:
        raise PeerfieldError(
            "process noise moves people between the states that a model file's transitions join, "
            "and there are none. Leave it out, and let a parameter drift."
        )
    return np.array(pairs)


def _effects(simulator: BaseSimulator, channels: Integers) -> Floats:
    """The transitions between two states share their chance moves, so that `moved` adds up."""
    model = simulator.underlying_model
    if model is None:
        return np.empty((0, 0))
    process = model.process
    states = len(process.states)
    effects = np.zeros((len(channels), states + len(process.totals)))
    for effect, (first, second) in zip(effects, channels.tolist(), strict=True):
        effect[[first, second]] = -1, 1
        directions = {(first, second): 1, (second, first): -1}
        signs = np.array([directions.get((move.source, move.target), 0) for move in process.moves])
        for index, transitions in enumerate(process.counters):
            effect[states + index] = signs[list(transitions)].sum() / np.abs(signs).sum()
    return effects


class Evidence(NamedTuple):
    """What the data say of many points."""

    increments: Floats
    """By point and survey: its log-likelihood given the earlier ones. -inf from a failure on."""
    failures: dict[int, str]


class Filter(ABC):
    """A point's result depends on its own values and seed alone, not on the other points."""

    name: str
    noisy: bool
    """Whether its likelihood is an estimate, which is unbiased but depends on the seed."""
    is_optional = False
    """Whether nothing asked for it, so that a method may do without."""

    def __init__(self, state_space: StateSpace) -> None:
        self.state_space = state_space
        self.space = state_space.space

    @property
    def notes(self) -> list[str]:
        """What a reader of its results should know."""
        notes = [
            f"The {self.name} filter follows the model's state, and forecasts go on from there."
        ]
        if drifts := [drift.name for drift in self.state_space.drifts]:
            notes.append(
                f"Estimates and draws of {listing(drifts)} are the values at the start. The "
                "forecast has their course over time, which `run` and `train` do not follow."
            )
        return notes

    @abstractmethod
    def evidence(self, points: Floats, seeds: Integers) -> Evidence:
        """The points must be ones that the space allows."""

    @abstractmethod
    def paths(
        self, points: Floats, times: Floats, rng: np.random.Generator, surveys: int | None = None
    ) -> Batch:
        """For each point, one history of every variable, given the first so many surveys.

        By default all are given. The batch holds each drifting parameter too. Where points repeat,
        their histories may share the work of filtering.
        """
