"""What a fitting method is given, gives back, and declares. None of it mentions a level."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator
from peerfield.data.tables.observations import Observations
from peerfield.simulation.batches import Batcher
from peerfield.simulation.foreign import guarded
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint, State
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import ProgressBar, listening
from peerfield.support.workers import Workers
from peerfield.uq.filters.state_space import Evidence, Filter
from peerfield.uq.likelihoods.base import Likelihood
from peerfield.uq.measuring import measure
from peerfield.uq.numerics import MEDIAN_AND_LIMITS
from peerfield.uq.space import ParameterSpace


class RunCounts(NamedTuple):
    simulations: int
    failures: int
    first_failure: str


class Problem:
    """A simulator, its uncertain parameters, the data and their likelihood. It counts its runs."""

    def __init__(
        self,
        simulator: BaseSimulator,
        space: ParameterSpace,
        data: Observations,
        likelihood: Likelihood,
        seed: int,
        workers: Workers,
        *,
        noise_was_stated: bool = False,
    ) -> None:
        self.simulator = simulator
        self.space = space
        self.data = data
        # Surveys at one time see the same run.
        self._times, self._time_of_row = np.unique(data.times, return_inverse=True)
        self.likelihood = likelihood
        self.seed = seed
        self.noise_was_stated = noise_was_stated
        """Whether the user chose the likelihood or its noise, and did not just take the default."""
        self.filter: Filter | None = None
        """What gives the likelihood and the forecasts, if single runs of the model do not."""
        self.batcher = Batcher(guarded(simulator), workers)
        self.checkpoint = Checkpoint()
        self.simulations = 0
        self.failures = 0
        self.first_failure = ""

    @property
    def random(self) -> bool:
        return self.simulator.random

    @property
    def costly(self) -> bool:
        """Whether the simulator asks to be run sparingly."""
        return self.simulator.costly

    @property
    def residual_freedom(self) -> int:
        """The degrees of freedom that a fit leaves."""
        return self.likelihood.independent_observations - len(self.space)

    def information_criteria(self, log_likelihood: float, estimated: int) -> dict[str, float]:
        deviance = -2 * log_likelihood
        return {
            "log_likelihood": log_likelihood,
            "aic": deviance + 2 * estimated,
            "bic": deviance + estimated * float(np.log(self.likelihood.independent_observations)),
        }

    def covariance_at(self, best: Floats, by_fisher: Floats) -> Floats:
        """Of the estimates. A likelihood that is cheap and exact can do better than Fisher's."""
        return by_fisher

    def rng(self, purpose: str, *position: int) -> np.random.Generator:
        """A stream of random numbers that depends only on the seed and on these arguments."""
        return seeds.generator(self.seed, purpose, *position)

    def predict(
        self, points: Floats, run_seeds: Integers | None = None, bar: ProgressBar | None = None
    ) -> Floats:
        """The model's values by point and observation. A point that cannot be run has NaN."""
        if not len(points):
            return np.empty((0, len(self.likelihood.observed)))
        if run_seeds is None:
            run_seeds = np.zeros(len(points), np.int64)
        batch = self.batcher.simulate(self.space.columns(points), self._times, run_seeds, bar)
        return self._at_observations(batch, len(points))

    def histories(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Like `predict`, but the filter's, for whole points and given all the data."""
        assert self.filter is not None
        return self._at_observations(self.filter.paths(points, self._times, rng), len(points))

    def _at_observations(self, batch: Batch, runs: int) -> Floats:
        measured = measure(self.simulator, batch, self.data.variables, self.data.as_shares)
        at = self._time_of_row[self.likelihood.rows]
        predicted: Floats = measured[self.likelihood.columns, :, at].T
        failed = np.asarray(~np.isfinite(predicted).all(axis=1))
        failed[list(batch.failures)] = True
        reason = ""
        if failed.any():
            predicted[failed] = np.nan
            reason = batch.failures.get(int(failed.argmax()), "an observed value is not finite.")
        self.count_runs(runs, int(failed.sum()), reason)
        return np.ascontiguousarray(predicted)

    def replicate(self, points: Floats, run_seeds: Integers) -> Floats:
        """By point, run and observation. `run_seeds` has a row for each point, or one for all."""
        runs = run_seeds.shape[-1]
        all_seeds = np.broadcast_to(run_seeds, (len(points), runs)).ravel()
        predicted = self.predict(np.repeat(points, runs, axis=0), all_seeds)
        return predicted.reshape(len(points), runs, len(self.likelihood.observed))

    def evidence(
        self, points: Floats, run_seeds: Integers, bar: ProgressBar | None = None
    ) -> Evidence:
        """The filter's, for points that have the noise's parameters too."""
        assert self.filter is not None
        with listening(bar, len(points)):
            found = self.filter.evidence(points, run_seeds)
        self.count_runs(len(points), len(found.failures), next(iter(found.failures.values()), ""))
        return found

    @property
    def run_counts(self) -> RunCounts:
        return RunCounts(self.simulations, self.failures, self.first_failure)

    def count_runs(self, simulations: int, failures: int = 0, first_failure: str = "") -> None:
        self.simulations += simulations
        self.failures += failures
        self.first_failure = self.first_failure or first_failure

    def with_own_counts(self) -> Self:
        """A copy whose runs are not counted here, for a trial or for a task done elsewhere."""
        other = copy.copy(self)
        other.simulations = 0
        other.failures = 0
        return other

    def keep(self, part: str, state: State) -> None:
        """Put a method's state in the checkpoint, with the counts of what has been run."""
        self.checkpoint.put(part, {**state, **self.run_counts._asdict()})

    def recall(self, part: str) -> dict[str, Any]:
        """What `keep` was given before the interruption; empty if nothing."""
        state = self.checkpoint.get(part)
        if state:
            self.simulations = state.pop("simulations")
            self.failures = state.pop("failures")
            self.first_failure = state.pop("first_failure")
        return state

    def __getstate__(self) -> dict[str, object]:
        """A copy, such as one sent to a worker, must not write to the checkpoint."""
        return {**vars(self), "checkpoint": Checkpoint()}

    def nothing_runs(self) -> PeerfieldError:
        return PeerfieldError(
            "the model could not be run for any of the parameter values tried: "
            f"{self.first_failure}"
        )

    def require_deterministic(self, what: str, reason: str) -> None:
        if self.random:
            raise PeerfieldError(
                f"{what} is unsound for a random simulator, since {reason}. "
                "Use abc-smc or least-squares, which allow for its noise."
            )


@dataclass
class Estimate:
    """What a fitting method found."""

    table: pd.DataFrame
    """parameter, estimate, lower, upper, se and more; the model's parameters, then the noise's."""
    draws: Floats
    """Equally likely points that carry the uncertainty, with any noise parameters after them."""
    statistics: dict[str, float] = field(default_factory=dict)
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The method's own tables. Each is saved as a file."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the intervals were made, where that is not the usual way or they are not 95 %."""
    intervals_from_sample: bool = True
    """Whether the intervals are quantiles of a sample, and not from the likelihood's shape."""


@dataclass(frozen=True)
class Method:
    """A fitting method, with all that other code needs to know of it."""

    name: str
    estimate: Callable[..., Estimate]
    """Takes a Problem. Its other arguments are the options that `fit` accepts for it."""
    description: str
    """What its estimates and intervals are, for a report."""
    samples_posterior: bool = False
    """Whether its draws are from the posterior, as the Savage-Dickey ratio needs."""
    has_chains: bool = False
    """Whether its draws are `statistics["chains"]` Markov chains of one length, end to end."""
    uses_filter: bool = False
    """Whether it takes the likelihood from `Problem.filter`, where there is one."""


def summarise(names: Sequence[str], draws: Floats, weights: Floats | None = None) -> pd.DataFrame:
    """An Estimate's table: the median, central 95 % and standard deviation of each column."""
    if weights is None:
        quantiles = np.quantile(draws, MEDIAN_AND_LIMITS, axis=0)
    else:
        quantiles = np.quantile(
            draws, MEDIAN_AND_LIMITS, axis=0, weights=weights, method="inverted_cdf"
        )
    median, lower, upper = quantiles
    centred = draws - np.average(draws, axis=0, weights=weights)
    sds = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return pd.DataFrame(
        {"parameter": names, "estimate": median, "lower": lower, "upper": upper, "se": sds}
    )
