"""What a fitting method is given, and what it gives back. Neither mentions a level."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator
from peerfield.data.tables.observations import Observations
from peerfield.expressions.kinds import convert
from peerfield.simulation.batches import Batcher
from peerfield.simulation.foreign import guarded
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint, State
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import Workers
from peerfield.uq.likelihoods import Likelihood
from peerfield.uq.space import Space

_COUNTS = ("simulations", "failures", "first_failure")


class Problem:
    def __init__(
        self,
        simulator: BaseSimulator,
        space: Space,
        data: Observations,
        likelihood: Likelihood,
        seed: int,
        workers: Workers,
        *,
        noise_was_stated: bool = False,
    ) -> None:
        self.simulator, self.space, self.data, self.likelihood = simulator, space, data, likelihood
        self.seed, self.noise_was_stated = seed, noise_was_stated
        self.batcher = Batcher(guarded(simulator), workers)
        self.simulations = self.failures = 0
        self.first_failure = ""
        self.checkpoint = Checkpoint()

    @property
    def random(self) -> bool:
        return self.simulator.random

    @property
    def costly(self) -> bool:
        """Whether the simulator asks to be run sparingly."""
        return self.simulator.costly

    @property
    def spare_cells(self) -> int:
        """The degrees of freedom that a fit leaves."""
        return self.likelihood.independent_cells - len(self.space)

    def rng(self, purpose: str, *position: int) -> np.random.Generator:
        return seeds.generator(self.seed, purpose, *position)

    def keep(self, part: str, state: State) -> None:
        """Put a method's state in the checkpoint, with the counts of what has been run."""
        self.checkpoint.put(part, {**state, **{name: getattr(self, name) for name in _COUNTS}})

    def recall(self, part: str) -> dict[str, Any]:
        """What `keep` was given before the interruption; empty if nothing."""
        state = self.checkpoint.get(part)
        for name in _COUNTS if state else ():
            setattr(self, name, state.pop(name))
        return state

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "checkpoint": Checkpoint()}

    def apart(self) -> "Problem":
        """A copy that counts its own runs, for a task that may be done elsewhere."""
        other = copy.copy(self)
        other.simulations = other.failures = 0
        return other

    def count(self, simulations: int, failures: int, first_failure: str) -> None:
        self.simulations += simulations
        self.failures += failures
        self.first_failure = self.first_failure or first_failure

    def predict(self, points: Floats, run_seeds: Integers | None = None, bar: Any = None) -> Floats:
        """The model's value for each cell, at each point. A point that cannot be run has NaN."""
        run_seeds = np.zeros(len(points), np.int64) if run_seeds is None else run_seeds
        if not len(points):
            return np.empty((0, len(self.likelihood.observed)))
        batch = self.batcher.simulate(self.space.columns(points), self.data.times, run_seeds, bar)
        measured = measure(self.simulator, batch, self.data.variables, self.data.as_shares)
        cells: Floats = measured[self.likelihood.columns, :, self.likelihood.rows].T
        failed = np.asarray(~np.isfinite(cells).all(axis=1))
        failed[list(batch.failures)] = True
        reason = ""
        if failed.any():
            cells[failed] = np.nan
            reason = batch.failures.get(int(failed.argmax()), "an observed value is not finite.")
        self.count(len(points), int(failed.sum()), reason)
        return np.ascontiguousarray(cells)

    def replicate(self, points: Floats, run_seeds: Integers) -> Floats:
        """Cells by point and run. `run_seeds` has a row for each point, or one row for all."""
        runs = run_seeds.shape[-1]
        all_seeds = np.broadcast_to(run_seeds, (len(points), runs)).ravel()
        return self.predict(np.repeat(points, runs, axis=0), all_seeds).reshape(
            len(points), runs, len(self.likelihood.observed)
        )

    def nothing_runs(self) -> PeerfieldError:
        return PeerfieldError(
            "the model could not be run for any of the parameter values tried: "
            f"{self.first_failure}"
        )

    def require_no_chance(self, method: str, reason: str) -> None:
        if self.random:
            raise PeerfieldError(
                f"{method} is unsound for a random simulator, since {reason}. "
                "Use abc-smc or least-squares, which allow for its noise."
            )


def measure(
    simulator: BaseSimulator, batch: Batch, variables: Sequence[str], as_shares: Sequence[bool]
) -> Floats:
    """Values by variable, row and time, with sizes turned into shares where asked."""
    measured = []
    for name, share in zip(variables, as_shares, strict=True):
        values = batch.values[name]
        # Reading a multiple of a size as a share has been warned of already.
        if share and simulator.variables[name] in ("size", "scaled") and batch.total is not None:
            values = convert(values, "size", "share", name=name, total=batch.total)
        measured.append(values)
    return np.array(measured)


@dataclass
class Estimate:
    table: pd.DataFrame
    """parameter, estimate, lower, upper and more; the model's parameters, then the noise's."""
    draws: Floats
    """Equally likely points that carry the uncertainty, with the noise parameters after them."""
    statistics: dict[str, Any] = field(default_factory=dict)
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the intervals were made, where that is not the usual way or they are not 95 %."""


def summarise(names: Sequence[str], draws: Floats, weights: Floats | None = None) -> pd.DataFrame:
    """The median, the central 95 % and the standard deviation of each column."""
    method: Any = "linear" if weights is None else "inverted_cdf"
    middle, lower, upper = np.quantile(
        draws, [0.5, 0.025, 0.975], axis=0, weights=weights, method=method
    )
    centred = draws - np.average(draws, axis=0, weights=weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return pd.DataFrame(
        {"parameter": names, "estimate": middle, "lower": lower, "upper": upper, "se": spread}
    )
