"""`abc-smc`: approximate Bayesian computation by sequential Monte Carlo (Toni and others 2009).

Each generation also estimates the *evidence*: the prior chance of coming within its tolerance.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import fingerprint
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.curvature import curvature
from peerfield.uq.draws import normal_draws
from peerfield.uq.ends import rise_at
from peerfield.uq.optimiser import search
from peerfield.uq.particles import Generation, Kernel
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.scales import Scales
from peerfield.uq.surface import Surface

_KEPT_SHARE = 0.3
_MOST_GENERATIONS = 60
_LARGEST_BATCH = 100_000
_DISTANCES = ("rms", "likelihood")
_NOISE_DECADES = 10  # The span of the noise parameters' prior, at most.
_FINEST_TOLERANCE = 1e-13  # Of the largest value.
_NEAR_ENOUGH = 1.02  # Times the width of 95 % intervals.
_TOO_NARROW = 0.9  # Times that width, intervals cover about 92 %.
_TOO_WIDE = 1.2  # And these about 98 %.
_CONFINED = 0.2  # An sd, in widths of the prior. The prior's own is from 0.25 to 0.3.
_SCOUTS = 20
_CLOUD = 3.0  # Times as wide as the region that a cloud of first particles should hold.
_REPLICATES = 16
_SPOT_CHECKS = 8
_LARGEST_EXPONENT = 200.0
_BY_LIKELIHOOD = (
    "ABC's distance and tolerance are not root mean squares here, but come from the stated "
    "likelihood: one over the geometric mean of the observations' densities."
)

Tolerances = float | Sequence[float] | None


class UnreachedError(PeerfieldError):
    """Too few simulations came within a tolerance."""


def abc_smc(
    problem: Problem,
    *,
    particles: int | None = None,
    tolerances: Tolerances = None,
    min_acceptance: float | None = None,
    distance: str | None = None,
) -> Estimate:
    """Weighted particles whose simulations come within a tolerance of the data.

    Parameters
    ----------
    problem
        What to fit.
    particles
        How many in each generation.
    tolerances
        The last one, or all of them. Without it, they fall until the intervals are 95 %.
    min_acceptance
        The share of accepted runs below which to give up.
    distance
        "rms" is the root mean square difference, with any stated survey noise added to each run.
        "likelihood" is one over the geometric mean of the observations' densities. That is the
        default if the noise is stated, no tolerance is, and the simulator is not random.
    """
    sampler = _Sampler(problem, particles, tolerances, min_acceptance, distance)
    history: list[Generation] = []
    with progress_bar("abc-smc", None) as bar:
        if (cloud := sampler.cloud(bar)) is not None:
            history.append(cloud)
        while (tolerance := sampler.next_tolerance(history)) is not None:
            try:
                history.append(sampler.generation(history, tolerance, bar))
            except UnreachedError:
                if not history and sampler.nothing_ran:
                    raise problem.nothing_runs() from None
                if sampler.given or not history or history[-1] is cloud:
                    raise
                break
    warnings, notes = sampler.remarks(history)
    last = history[-1]
    size = 1 / (last.weights**2).sum()
    if size < 0.1 * len(last.weights):
        warnings.append(
            f"The particles' weights are so uneven that they count for only {size:.0f}. Use more "
            "particles."
        )
    draws = last.positions.copy()
    draws[:, len(problem.space) :] = np.exp(draws[:, len(problem.space) :])
    names = sampler.names
    if sampler.by_likelihood:
        names = [*names, *problem.likelihood.noise_names]
        draws = np.hstack([draws, sampler.noise_draws(last)])
    table = summarise(names, draws, last.weights)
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
        columns=[*names, "(weight)", "(distance)"],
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
        notes,
    )


class _Sampler:
    def __init__(
        self,
        problem: Problem,
        particles: int | None,
        tolerances: Tolerances,
        min_acceptance: float | None,
        distance: str | None,
    ) -> None:
        self.problem = problem
        if distance is None:
            exact = problem.noise_was_stated and tolerances is None and not problem.random
            distance = "likelihood" if exact else "rms"
        if distance not in _DISTANCES:
            raise PeerfieldError(unknown("distance", distance, _DISTANCES))
        self.by_likelihood = distance == "likelihood"
        if self.by_likelihood and problem.random:
            raise PeerfieldError(
                'one run of a random simulator gives no likelihood. Use the distance "rms".'
            )
        self.adds_noise = problem.noise_was_stated and not self.by_likelihood
        self.names = [
            *problem.space.names,
            *(problem.likelihood.noise_names if self.adds_noise else ()),
        ]
        low, high = problem.likelihood.noise_range
        self._log_noise_range = np.log([max(low, high / 10**_NOISE_DECADES), high])
        self._notes = [_BY_LIKELIHOOD] if self.by_likelihood else []
        self.nothing_ran = True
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
        target = self.given[-1] if self.given else self._tolerance_for(history, 1)
        if last.tolerance <= (target if self.given else self._tolerance_for(history, _NEAR_ENOUGH)):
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

    def _tolerance_for(self, history: list[Generation], width: float) -> float:
        """Where intervals are `width` times as wide as 95 % ones.

        A model with no noise of its own would otherwise shrink to its single best fit. Its
        particles fill an ellipsoid evenly, and 95 % of those lie well short of its ends.
        """
        problem = self.problem
        likelihood = problem.likelihood
        floor = 0 if self.by_likelihood else _FINEST_TOLERANCE * np.abs(likelihood.observed).max()
        estimated = bool(likelihood.noise_names)
        if self.adds_noise or (estimated and problem.spare_cells < 1):
            return float(floor)
        freedom = problem.spare_cells if estimated else math.inf
        # One coordinate of a point in the unit ball has a square that follows a beta law.
        held = math.sqrt(special.betaincinv(0.5, (self._determined(history[-1]) + 1) / 2, 0.95))
        radius = width * special.stdtrit(freedom, 0.975) / held
        rise = float(rise_at(problem, radius, np.array(freedom)))
        return float(max(_least(history) * math.exp(rise / (2 * len(likelihood.observed))), floor))

    def _determined(self, last: Generation) -> int:
        """In how many directions the tolerance confines the particles, and not the priors."""
        points = last.positions / self.problem.space.width
        covariance = np.atleast_2d(np.cov(points.T, aweights=last.weights, ddof=0))
        return max(int((np.linalg.eigvalsh(covariance) < _CONFINED**2).sum()), 1)

    def remarks(self, history: list[Generation]) -> tuple[list[str], list[str]]:
        """Warnings and notes, above all on whether the intervals are 95 %."""
        problem = self.problem
        tolerance = history[-1].tolerance
        if problem.random or self.adds_noise or problem.spare_cells < 1:
            note = (
                f"ABC's intervals depend on its tolerance, here {tolerance:.4g}, and are not "
                "calibrated to cover 95 %. For that, use "
                f"{'least-squares or mcmc' if problem.random else 'max-likelihood or mcmc'}."
            )
            return [], [*self._notes, note]
        advice = f"A tolerance of about {self._tolerance_for(history, 1):.4g} would give 95 %."
        if not self.given:
            advice = "Lower min_acceptance to go further."
        opening = f"At the tolerance {tolerance:.4g}, ABC's intervals are"
        if tolerance < self._tolerance_for(history, _TOO_NARROW):
            return [f"{opening} too narrow to cover 95 %. {advice}"], self._notes
        if tolerance > self._tolerance_for(history, _TOO_WIDE):
            return [f"{opening} wider than 95 % ones. {advice}"], self._notes
        return [], self._notes

    def noise_draws(self, last: Generation) -> Floats:
        """A row for each particle, from the misses of the closest."""
        problem = self.problem
        predicted = problem.predict(last.positions[last.distances.argmin(), None])[0]
        return problem.likelihood.noise_draws(
            problem.rng("noise draws"), predicted, len(problem.space), len(last.weights)
        )

    def cloud(self, bar: Any) -> Generation | None:
        """Particles around the best fit, if it lies in a corner that the priors' draws never hit.

        They only guide the first proposals: the weights of later generations correct for them.
        """
        problem = self.problem
        surface = Surface(problem.apart(), _REPLICATES)
        scales = Scales(surface.problem)
        if not scales.cornered.any():
            return None
        best = search(surface, 2 if problem.random or problem.costly else 8, scales=scales)[0]
        if not (cornered := scales.in_corner(best.point)).any():
            return None
        rng = problem.rng("abc cloud")
        shape = curvature(surface, best)
        problem.count(surface.problem.simulations, surface.problem.failures, "")
        scouts = self._distances(self._from_priors(_SCOUTS, rng), rng, bar)
        if self.given and (scouts <= self.given[-1]).any():
            return None
        spread = _CLOUD
        while True:
            points = normal_draws(
                problem.space, best.point, shape.covariance, np.full(self.particles, spread), rng
            )
            noise = self._from_priors(self.particles, rng)[:, len(problem.space) :]
            positions = np.hstack([points, noise])
            distances = np.nan_to_num(self._distances(positions, rng, bar), nan=np.inf)
            # The cloud must reach well beyond a given tolerance, or it would cut the region short.
            if not self.given or np.mean(distances <= self.given[-1]) < _KEPT_SHARE:
                break
            spread *= _CLOUD
            if (spread * shape.errors > problem.space.width).all():
                return None
        names = listing(np.array(problem.space.names)[cornered])
        self._notes.append(
            f"Draws of the prior seldom come near the best {names}, so the first generation was "
            "drawn around the best fit instead."
        )
        weights = np.full(self.particles, 1 / self.particles)
        return Generation(positions, weights, distances, math.inf, self.particles, 0, 0)

    def generation(self, history: list[Generation], tolerance: float, bar: Any) -> Generation:
        problem, wanted = self.problem, self.particles
        kernel = Kernel(history[-1], tolerance) if history else None
        positions, distances = [], []
        proposed = simulated = accepted = batch = 0
        while accepted < wanted:
            if (
                simulated > 3 * wanted and accepted + 5 < self.min_acceptance * simulated
            ) or proposed > 1e5 * wanted:
                raise UnreachedError(
                    f"only {accepted} of {simulated:,} simulations came within the tolerance "
                    f"{tolerance:.4g}; the closest so far is {_least(history):.4g}. Give a larger "
                    "tolerance, or lower min_acceptance."
                )
            rng = problem.rng("abc", len(history), batch)
            count = min(
                math.ceil((wanted - accepted + 3) * (proposed + 1) / (accepted + 1)),
                4 * max(proposed, wanted),
                _LARGEST_BATCH,
            )
            candidates = kernel.propose(count, rng) if kernel else self._from_priors(count, rng)
            allowed = np.flatnonzero(self._log_prior(candidates) > -np.inf)
            found = self._recalled(f"abc {len(history)} {batch}", candidates[allowed], rng, bar)
            self.nothing_ran &= not np.isfinite(found).any()
            close = np.flatnonzero((found <= tolerance) & np.isfinite(found))[: wanted - accepted]
            positions.append(candidates[allowed[close]])
            distances.append(found[close])
            accepted, simulated, batch = accepted + len(close), simulated + len(allowed), batch + 1
            proposed += allowed[close[-1]] + 1 if accepted == wanted else count
            bar.set_postfix_str(
                f"generation {len(history)}, tolerance {tolerance:.4g}, {accepted} of {wanted}",
                refresh=False,
            )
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
        low, high = self._log_noise_range
        noise = rng.uniform(low, high, (count, len(self.names) - len(space)))
        return np.hstack([space.sample(count, rng), noise])

    def _log_prior(self, positions: Floats) -> Floats:
        points, log_noise = np.hsplit(positions, [len(self.problem.space)])
        density = self.problem.space.log_prior(points)
        low, high = self._log_noise_range
        for column in log_noise.T:
            density = np.where(
                (low <= column) & (column <= high), density - math.log(high - low), -np.inf
            )
        return density

    def _recalled(self, part: str, positions: Floats, rng: np.random.Generator, bar: Any) -> Floats:
        """The distances from the checkpoint, if they are these candidates' own; else new ones.

        On resuming, the same candidates should come again, so only a digest of them is stored.
        """
        problem = self.problem
        digest = fingerprint([positions, rng.bit_generator.state, self.by_likelihood])
        stored = problem.checkpoint.get(part)
        if stored.get("candidates") == digest or self._passes_spot_check(stored, positions, rng):
            return np.asarray(problem.recall(part)["distances"])
        note = "Some of the checkpoint's runs may be of other candidates, and were made again."
        if stored and note not in self._notes:
            self._notes.append(note)
        found = self._distances(positions, rng, bar)
        problem.keep(part, {"distances": found, "candidates": digest})
        return found

    def _passes_spot_check(
        self, stored: dict[str, Any], positions: Floats, rng: np.random.Generator
    ) -> bool:
        """Earlier releases stored no digest, so a few of their distances are computed again."""
        if "candidates" in stored or np.shape(stored.get("distances", 0)) != (len(positions),):
            return False
        if self.problem.noise_was_stated or self.by_likelihood:
            return False
        # Equal distances, as on a plateau, could agree by chance. Many different ones cannot.
        values, rows = np.unique(stored["distances"], return_index=True)
        rows = rows[np.isfinite(values)][:_SPOT_CHECKS]
        if len(rows) < _SPOT_CHECKS:
            return False
        run_seeds = copy.deepcopy(rng).integers(0, 2**63, len(positions))
        again = self._rms(self.problem.apart().predict(positions[rows], run_seeds[rows]))
        return bool(np.allclose(again, values[:_SPOT_CHECKS], rtol=1e-9, atol=0))

    def _distances(self, positions: Floats, rng: np.random.Generator, bar: Any) -> Floats:
        problem = self.problem
        likelihood = problem.likelihood
        points, log_noise = np.hsplit(positions, [len(problem.space)])
        cells = problem.predict(points, rng.integers(0, 2**63, len(points)), bar)
        if self.by_likelihood:
            with np.errstate(over="ignore", invalid="ignore"):
                density = likelihood.log_density(cells, likelihood.best_noise(cells))
                # The far ones are squeezed in order, since their exponential would overflow.
                level = -density / cells.shape[1]
                excess = np.maximum(level - _LARGEST_EXPONENT, 0)
                return np.asarray(np.exp(np.minimum(level, _LARGEST_EXPONENT)) * (1 + excess))
        if self.adds_noise:
            ran = np.isfinite(cells).all(axis=1)
            cells[ran] = likelihood.draw(rng, cells[ran], np.exp(log_noise[ran]))
        return self._rms(cells)

    def _rms(self, cells: Floats) -> Floats:
        misses = cells - self.problem.likelihood.observed
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", misses, misses) / misses.shape[1]))


def _least(history: list[Generation]) -> float:
    return min((float(generation.distances.min()) for generation in history), default=math.inf)
