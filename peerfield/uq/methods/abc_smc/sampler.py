"""Sampling one generation after another."""

import math

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.progress import ProgressBar
from peerfield.uq.intervals.draws import normal_draws
from peerfield.uq.intervals.wald import Wald, wald_approximation
from peerfield.uq.methods.abc_smc.distances import Distance
from peerfield.uq.methods.abc_smc.particles import (
    Generation,
    ParticlePrior,
    Proposal,
    least_distance,
)
from peerfield.uq.methods.abc_smc.schedule import KEPT_SHARE, Schedule
from peerfield.uq.optimisation.magnitudes import Magnitudes
from peerfield.uq.optimisation.multistart import default_starts, multistart
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Problem

_LARGEST_BATCH = 100_000
_BATCH_GROWTH = 4
_SPARE_ACCEPTANCES = 3  # A batch aims this far beyond what is lacking, to spare another.
_LEAST_RUNS_A_PARTICLE = 3  # Before the acceptance rate is judged.
_BENEFIT_OF_DOUBT = 5  # Acceptances that are added when it is.
_MOST_PROPOSALS_A_PARTICLE = 1e5

_REPLICATES = 16  # Of a random simulator, in the search for the best fit.
_PILOT_RUNS = 20
_INFLATION = 3.0  # Times as wide as the region that particles around the best fit should hold.


class UnreachedError(PeerfieldError):
    """Too few simulations came within a tolerance."""


class Sampler:
    def __init__(
        self,
        problem: Problem,
        prior: ParticlePrior,
        distance: Distance,
        schedule: Schedule,
        particles: int,
        bar: ProgressBar,
    ) -> None:
        self._problem = problem
        self._prior = prior
        self._distance = distance
        self._schedule = schedule
        self._particles = particles
        self._bar = bar
        self._any_ran = False
        self.notes: list[str] = []

    def run(self) -> list[Generation]:
        """All generations. With no given tolerance, it ends at the last one that it can reach."""
        warm_start = self._warm_start()
        history = [] if warm_start is None else [warm_start]
        while (tolerance := self._schedule.next_tolerance(history)) is not None:
            try:
                history.append(self._generation(history, tolerance))
            except UnreachedError:
                if not history and not self._any_ran:
                    raise self._problem.nothing_runs() from None
                if self._schedule.given or not history or history[-1] is warm_start:
                    raise
                break
        return history

    def _generation(self, history: list[Generation], tolerance: float) -> Generation:
        """Propose in batches until enough particles have come within the tolerance."""
        wanted = self._particles
        proposal = Proposal(history[-1], tolerance) if history else self._prior
        positions: list[Floats] = []
        distances = []
        proposed = 0
        simulated = 0  # A proposal that the priors rule out is not run.
        accepted = 0
        while accepted < wanted:
            if self._is_hopeless(proposed, simulated, accepted):
                raise UnreachedError(
                    f"only {accepted} of {simulated:,} simulations came within the tolerance "
                    f"{tolerance:.4g}; the closest so far is {least_distance(history):.4g}. Give a "
                    "larger tolerance, or lower min_acceptance."
                )
            batch = len(positions)
            rng = self._problem.rng("abc", len(history), batch)
            candidates = proposal.sample(self._batch_size(proposed, accepted), rng)
            allowed = np.flatnonzero(self._prior.log_density(candidates) > -np.inf)
            part = f"abc {len(history)} {batch}"
            found = self._distance.recall_or_measure(part, candidates[allowed], rng, self._bar)
            ran = np.isfinite(found)
            if ran.any():
                self._any_ran = True
            close = np.flatnonzero(ran & (found <= tolerance))[: wanted - accepted]
            positions.append(candidates[allowed[close]])
            distances.append(found[close])
            accepted += len(close)
            simulated += len(allowed)
            # For the evidence, only the proposals up to the last accepted one count.
            proposed += allowed[close[-1]] + 1 if accepted == wanted else len(candidates)
            self._bar.set_postfix_str(
                f"generation {len(history)}, tolerance {tolerance:.4g}, {accepted} of {wanted}",
                refresh=False,
            )

        chosen = np.concatenate(positions)
        log_weights = np.zeros(wanted)
        if history:
            log_weights = self._prior.log_density(chosen) - proposal.log_density(chosen)
        log_total = np.logaddexp.reduce(log_weights)
        weights = np.exp(log_weights - log_total)
        return Generation(
            chosen,
            weights,
            np.concatenate(distances),
            tolerance,
            simulated,
            log_evidence=float(log_total - math.log(proposed)),
            evidence_error=math.sqrt(max((weights**2).sum() - 1 / proposed, 0)),
        )

    def _is_hopeless(self, proposed: int, simulated: int, accepted: int) -> bool:
        can_judge = simulated > _LEAST_RUNS_A_PARTICLE * self._particles
        too_rare = accepted + _BENEFIT_OF_DOUBT < self._schedule.min_acceptance * simulated
        return (can_judge and too_rare) or proposed > _MOST_PROPOSALS_A_PARTICLE * self._particles

    def _batch_size(self, proposed: int, accepted: int) -> int:
        """Enough to finish, at the acceptance rate so far."""
        lacking = self._particles - accepted + _SPARE_ACCEPTANCES
        enough = math.ceil(lacking * (proposed + 1) / (accepted + 1))
        return min(enough, _BATCH_GROWTH * max(proposed, self._particles), _LARGEST_BATCH)

    def _warm_start(self) -> Generation | None:
        """Particles around the best fit, if that is too small for the priors' draws to hit.

        They only guide the first proposals: the weights of later generations correct for them.
        """
        problem = self._problem
        trial = problem.with_own_counts()
        response = MeanResponse(trial, _REPLICATES)
        magnitudes = Magnitudes(trial)
        if not magnitudes.small_scale.any():
            return None
        best = multistart(response, default_starts(problem), magnitudes=magnitudes)[0]
        small = magnitudes.is_small(best.point)
        if not small.any():
            return None
        rng = problem.rng("abc cloud")
        wald = wald_approximation(response, best)
        problem.count_runs(trial.simulations, trial.failures)
        pilot = self._distance.measure(self._prior.sample(_PILOT_RUNS, rng), rng, self._bar)
        given = self._schedule.given
        if given and (pilot <= given[-1]).any():
            return None
        generation = self._around(best.point, wald, rng)
        if generation is not None:
            names = listing(np.array(problem.space.names)[small])
            self.notes.append(
                f"Draws of the prior seldom come near the best {names}, so the first generation "
                "was drawn around the best fit instead."
            )
        return generation

    def _around(self, centre: Floats, wald: Wald, rng: np.random.Generator) -> Generation | None:
        """Normal draws; None if they would have to be as wide as the priors."""
        space = self._problem.space
        count = self._particles
        given = self._schedule.given
        inflation = _INFLATION
        while True:
            points = normal_draws(space, centre, wald.covariance, np.full(count, inflation), rng)
            log_noise = self._prior.sample(count, rng)[:, len(space) :]
            positions = np.hstack([points, log_noise])
            distances = np.nan_to_num(self._distance.measure(positions, rng, self._bar), nan=np.inf)
            # They must reach well beyond a given tolerance, or they would cut the region short.
            if not given or np.mean(distances <= given[-1]) < KEPT_SHARE:
                break
            inflation *= _INFLATION
            if (inflation * wald.standard_errors > space.width).all():
                return None
        weights = np.full(count, 1 / count)
        return Generation(
            positions, weights, distances, math.inf, count, log_evidence=0, evidence_error=0
        )
