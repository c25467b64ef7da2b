"""`abc-smc`: approximate Bayesian computation by sequential Monte Carlo (Toni and others 2009).

The distance is the root mean square over all observed values. The kernel is the multivariate
normal of Filippi and others (2013). Each generation also estimates the *evidence*: the prior
chance of coming within its tolerance.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.problem import Estimate, Problem, summarise

_KEPT_SHARE = 0.3
_MOST_GENERATIONS = 60
_LARGEST_BATCH = 100_000

Tolerances = float | Sequence[float] | None


class Generation(NamedTuple):
    positions: Floats
    """Points, followed by the logs of any noise parameters."""
    weights: Floats
    distances: Floats
    tolerance: float
    simulations: int
    log_evidence: float
    evidence_error: float
    """Relative to the evidence."""


class UnreachedError(PeerfieldError):
    """Too few simulations came within a tolerance."""


def abc_smc(
    problem: Problem,
    *,
    particles: int | None = None,
    tolerances: Tolerances = None,
    min_acceptance: float | None = None,
) -> Estimate:
    """`tolerances` is the last one, or all of them. Without it, they fall until little
    is gained.
    """
    sampler = _Sampler(problem, particles, tolerances, min_acceptance)
    history: list[Generation] = []
    warnings = []
    with progress_bar("abc-smc", None) as bar:
        while (tolerance := sampler.next_tolerance(history)) is not None:
            try:
                history.append(sampler.generation(history, tolerance, bar))
            except UnreachedError:
                if not history and problem.failures == problem.simulations:
                    raise problem.nothing_runs() from None
                if sampler.given or not history:
                    raise
                break
    last = history[-1]
    size = 1 / (last.weights**2).sum()
    if size < 0.1 * len(last.weights):
        warnings.append(
            f"The particles' weights are so uneven that they count for only {size:.0f}. Use more "
            "particles."
        )
    draws = last.positions.copy()
    draws[:, len(problem.space) :] = np.exp(draws[:, len(problem.space) :])
    table = summarise(sampler.names, draws, last.weights)
    marks = (np.arange(len(draws)) + problem.rng("resample").random()) / len(draws)
    generations = pd.DataFrame(
        [
            (index, g.tolerance, g.simulations, 1 / (g.weights**2).sum())
            for index, g in enumerate(history)
        ],
        columns=["generation", "tolerance", "simulations", "effective_size"],
    )
    weighted = pd.DataFrame(
        np.column_stack([draws, last.weights, last.distances]),
        columns=[*sampler.names, "(weight)", "(distance)"],
    )
    return Estimate(
        table,
        draws[np.minimum(np.searchsorted(last.weights.cumsum(), marks), len(draws) - 1)],
        {
            "tolerance": last.tolerance,
            "log_evidence": last.log_evidence,
            "log_evidence_se": last.evidence_error,
        },
        {"generations": generations, "particles": weighted},
        warnings,
    )


class _Sampler:
    def __init__(
        self,
        problem: Problem,
        particles: int | None,
        tolerances: Tolerances,
        min_acceptance: float | None,
    ) -> None:
        self.problem = problem
        self.names = [
            *problem.space.names,
            *(problem.likelihood.noise_names if problem.noise_was_stated else ()),
        ]
        default = 400 if problem.random else 1000
        self.particles = whole_number(
            "particles",
            default if particles is None else particles,
            5 * len(self.names) + 5,
            100_000,
        )
        self.given = (
            [] if tolerances is None else np.atleast_1d(np.asarray(tolerances, float)).tolist()
        )
        if (
            not all(0 <= value < math.inf for value in self.given)
            or (np.diff(self.given) >= 0).any()
        ):
            raise PeerfieldError(
                f"tolerances must fall, and cannot be negative; these are {self.given}."
            )
        self.min_acceptance = (
            (1e-3 if self.given else 0.02) if min_acceptance is None else min_acceptance
        )
        if not 0 < self.min_acceptance < 1:
            raise PeerfieldError(
                f"min_acceptance is a share between 0 and 1, not {min_acceptance}."
            )

    def next_tolerance(self, history: list[Generation]) -> float | None:
        if not history:
            return math.inf
        last = history[-1]
        target = self.given[-1] if self.given else self._natural_tolerance(history)
        if last.tolerance <= (target if self.given else 1.01 * target):
            return None
        if len(history) > _MOST_GENERATIONS:
            return target if self.given else None
        if not self.given and self.particles < 2.5 * self.min_acceptance * last.simulations:
            return None
        # Given tolerances are all visited, with others in between wherever the leap is too long.
        stop = max([target, *(value for value in self.given if value < last.tolerance)])
        closer = last.distances[last.distances < last.tolerance]
        quantile = float(np.quantile(closer, _KEPT_SHARE, method="lower")) if closer.size else stop
        return float(max(quantile, stop))

    def _natural_tolerance(self, history: list[Generation]) -> float:
        """Where the accepted region is as wide as the posterior under gaussian survey noise.

        A model with no noise of its own would otherwise shrink to its single best fit.
        """
        problem, size = self.problem, len(self.problem.space)
        floor = 1e-6 * float(np.abs(problem.likelihood.observed).max())
        if problem.noise_was_stated or problem.spare_cells < 1:
            return floor
        least = min(float(generation.distances.min()) for generation in history)
        return max(least * math.sqrt(1 + (size + 2) / problem.spare_cells), floor)

    def generation(self, history: list[Generation], tolerance: float, bar: Any) -> Generation:
        problem, wanted = self.problem, self.particles
        kernel = _Kernel(history[-1], tolerance) if history else None
        positions, distances = [], []
        proposed = simulated = accepted = batch = 0
        while accepted < wanted:
            if (
                simulated > 3 * wanted and accepted + 5 < self.min_acceptance * simulated
            ) or proposed > 1e5 * wanted:
                closest = min(
                    (float(generation.distances.min()) for generation in history), default=math.inf
                )
                raise UnreachedError(
                    f"only {accepted} of {simulated:,} simulations came within the tolerance "
                    f"{tolerance:.4g}; the closest "
                    f"so far is {closest:.4g}. Give a larger tolerance, or lower min_acceptance."
                )
            rng = problem.rng("abc", len(history), batch)
            count = min(
                math.ceil((wanted - accepted + 3) * (proposed + 1) / (accepted + 1)),
                4 * max(proposed, wanted),
                _LARGEST_BATCH,
            )
            candidates = kernel.propose(count, rng) if kernel else self._from_priors(count, rng)
            allowed = np.flatnonzero(self._log_prior(candidates) > -np.inf)
            # On resuming, the same candidates come again, and only their distances are needed.
            part = f"abc {len(history)} {batch}"
            if (found := problem.recall(part).get("distances")) is None:
                found = self._distances(candidates[allowed], rng)
                problem.keep(part, {"distances": found})
            close = np.flatnonzero((found <= tolerance) & np.isfinite(found))[: wanted - accepted]
            positions.append(candidates[allowed[close]])
            distances.append(found[close])
            accepted, simulated, batch = accepted + len(close), simulated + len(allowed), batch + 1
            proposed += allowed[close[-1]] + 1 if accepted == wanted else count
            bar.set_postfix_str(
                f"generation {len(history)}, tolerance {tolerance:.4g}, {accepted} of {wanted}",
                refresh=False,
            )
            bar.update()
        chosen = np.concatenate(positions)
        log_weights = (
            self._log_prior(chosen) - kernel.log_density(chosen) if kernel else np.zeros(wanted)
        )
        total = np.logaddexp.reduce(log_weights)
        weights = np.exp(log_weights - total)
        error = math.sqrt(max((weights**2).sum() - 1 / proposed, 0))
        return Generation(
            chosen,
            weights,
            np.concatenate(distances),
            tolerance,
            simulated,
            float(total - math.log(proposed)),
            error,
        )

    def _from_priors(self, count: int, rng: np.random.Generator) -> Floats:
        space = self.problem.space
        low, high = np.log(self.problem.likelihood.noise_range)
        noise = rng.uniform(low, high, (count, len(self.names) - len(space)))
        return np.hstack([space.sample(count, rng), noise])

    def _log_prior(self, positions: Floats) -> Floats:
        points, log_noise = np.hsplit(positions, [len(self.problem.space)])
        density = self.problem.space.log_prior(points)
        low, high = np.log(self.problem.likelihood.noise_range)
        for column in log_noise.T:
            density = np.where(
                (low <= column) & (column <= high), density - math.log(high - low), -np.inf
            )
        return density

    def _distances(self, positions: Floats, rng: np.random.Generator) -> Floats:
        problem = self.problem
        points, log_noise = np.hsplit(positions, [len(problem.space)])
        cells = problem.predict(points, rng.integers(0, 2**63, len(points)))
        if problem.noise_was_stated:
            ran = np.isfinite(cells).all(axis=1)
            cells[ran] = problem.likelihood.draw(rng, cells[ran], np.exp(log_noise[ran]))
        cells -= problem.likelihood.observed
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", cells, cells) / cells.shape[1]))


class _Kernel:
    """A normal step from a particle of the last generation that already meets the new tolerance."""

    def __init__(self, last: Generation, tolerance: float) -> None:
        size = last.positions.shape[1]
        enough = np.sort(last.distances)[
            min(max(3 * size, len(last.weights) // 5), len(last.weights) - 1)
        ]
        near = last.distances <= max(tolerance, enough)
        self._centres, self._weights = (
            last.positions[near],
            last.weights[near] / last.weights[near].sum(),
        )
        self._mean = self._weights @ self._centres
        centred = self._centres - self._mean
        covariance = 2 * (centred.T * self._weights) @ centred
        spread = np.sqrt(np.diag(covariance)) + 1e-14 * np.abs(self._mean) + 1e-300
        self._root = spread[:, None] * np.linalg.cholesky(
            covariance / np.outer(spread, spread) + 1e-10 * np.eye(size)
        )

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        centres = self._centres[rng.choice(len(self._weights), count, p=self._weights)]
        return np.asarray(centres + rng.standard_normal(centres.shape) @ self._root.T)

    def log_density(self, positions: Floats) -> Floats:
        whiten = np.linalg.inv(self._root).T
        centres, points = (self._centres - self._mean) @ whiten, (positions - self._mean) @ whiten
        parts = np.array_split(points, math.ceil(len(points) * len(centres) / 2e6))
        sums = np.concatenate(
            [np.exp(-0.5 * cdist(part, centres, "sqeuclidean")) @ self._weights for part in parts]
        )
        return np.asarray(np.log(sums) - np.log(np.diag(self._root) * math.sqrt(2 * math.pi)).sum())
