"""`mcmc`: adaptive Metropolis (Haario, Saksman and Tamminen 2001), several chains in one batch.

A *position* is a point followed by the logs of the noise parameters. The proposal adapts only
during the warm-up. For a random simulator, the likelihood is a particle filter's (Andrieu, Doucet
and Holenstein 2010), or else a mean over fresh runs. Either is kept until the chain moves, which
leaves the posterior exact (Andrieu and Roberts 2009).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import State
from peerfield.support.errors import listing
from peerfield.support.limits import whole_number
from peerfield.support.progress import ProgressBar, progress_bar
from peerfield.uq.filters.particle import ParticleFilter
from peerfield.uq.intervals.draws import normal_draws
from peerfield.uq.intervals.wald import wald_approximation
from peerfield.uq.methods.convergence import effective_size, r_hat
from peerfield.uq.methods.filtered import posterior_sample
from peerfield.uq.methods.particles import (
    add_check,
    leave_out_filter_if_due,
    noisy_filter,
    pilot,
    softened,
)
from peerfield.uq.numerics import TINY, UNIFORM_PRECISION, cholesky_factor, draw_seeds
from peerfield.uq.optimisation.levenberg_marquardt import Optimum
from peerfield.uq.optimisation.multistart import FEW_STARTS, STARTS, multistart
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Estimate, Method, Problem, summarise

REPLICATES = 16
"""Runs for each proposal, of a random simulator with no filter."""

_PART = "mcmc"  # Of the checkpoint.
_BLOCK = 100  # Steps between checkpoints, and between updates of the proposal's covariance.
_STEPS_A_PARAMETER = 1000
_MOST_PARAMETERS_COUNTED = 5
_MOST_EXTENSIONS = 10

_GOOD_R_HAT = 1.01  # This and the next are from Vehtari and others (2021).
_GOOD_SIZE = 400
_BAD_R_HAT = 1.05

_OPTIMAL_SCALE = 2.38  # This and the next are from Roberts, Gelman and Gilks (1997).
_OPTIMAL_ACCEPTANCE = 0.234
_EXTRA_ACCEPTANCE = 0.2  # Over the dimension: in one dimension the best rate is near 0.44.
_ADAPTATION_RATE = 0.2
_LEAST_LOG_SCALE = -30
_LEAST_RANDOM_LOG_SCALE = -0.7  # A noisy likelihood rejects at any step size.
_MOVES_AN_ENTRY = 10  # With so many, a new covariance weighs as much as the old one.

_MODE_DISTANCE = 3  # In standard errors: optima further apart are separate modes.
_MODE_DEPTH = 5  # In log-likelihood: a mode further below the best gets no chain.
_OVERDISPERSION = 2.0  # Of the chains' starts, in standard errors.
_LOG_NOISE_SD = 0.3  # Of the chains' starts.
_PILOT_DRAWS = 2000  # With a filter, for the starts and the first proposal.

_SAME_DENSITY = 1e-2  # In the logarithm, which leaves room for a solver's error.
_LOST = 10  # Chains this far below the best log density, and one more a parameter, have missed it.


@dataclass
class _Chains:
    """The sampler's state. Its fields are the keys of the checkpoint."""

    positions: Floats
    density: Floats
    """The log posterior at each chain's position."""
    covariance: Floats
    log_scale: float
    blocks: list[Floats]
    """The positions so far, each block by chain, step and parameter."""
    all_scales: bool
    """Whether the search for starts covered all magnitudes. An earlier release's did not."""
    particles: int = 0
    """Of the particle filter that gave the densities, if any."""

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(
            state["positions"],
            state["density"],
            state["covariance"],
            state["log_scale"],
            list(state["blocks"]),
            state.get("all_scales", False),
            state.get("particles", 0),
        )


def mcmc(
    problem: Problem,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    replicates: int | None = None,
    particles: int | None = None,
) -> Estimate:
    chains = whole_number("chains", chains, least=2, most=1000)
    stored = problem.recall(_PART)
    notes = leave_out_filter_if_due(problem, stored, replicates, particles)
    noisy = noisy_filter(problem, particles)
    is_random = _is_random(problem)
    names = [*problem.space.names, *problem.likelihood.noise_names]
    if problem.filter:
        names = problem.filter.space.names
    usual_length = _STEPS_A_PARAMETER
    if not is_random:
        usual_length *= min(len(names), _MOST_PARAMETERS_COUNTED)
    until_mixed = draws is None and not is_random
    if draws is None:
        draws = usual_length
    if warmup is None:
        warmup = usual_length
    most_draws = limits.OUTPUT_VALUES // (chains * len(names))
    draws = whole_number("draws", draws, least=10, most=most_draws)
    warmup_blocks = math.ceil(whole_number("warmup", warmup, least=0, most=10**7) / _BLOCK)
    runs = 1
    if problem.random and not problem.filter:
        runs = REPLICATES if replicates is None else replicates
        runs = whole_number("replicates", runs, most=100_000)

    state = _Chains.from_state(stored) if stored else None
    if state and not _may_go_on(problem.with_own_counts(), state):
        notes.append("The checkpoint's chains were not of this posterior, so they began again.")
        state = None
    state = state or _start(problem, chains, runs, particles)
    if noisy:
        noisy.particles = state.particles
    longest = draws * _MOST_EXTENSIONS if until_mixed else draws
    with progress_bar("mcmc", warmup_blocks + math.ceil(draws / _BLOCK)) as bar:
        for length in range(draws, longest + 1, draws):
            blocks = warmup_blocks + math.ceil(length / _BLOCK)
            bar.total = blocks
            while len(state.blocks) < blocks:
                bar.update(len(state.blocks) - bar.n)
                _run_block(problem, state, runs, bar, adapt=len(state.blocks) < warmup_blocks)
                problem.keep(_PART, vars(state))
            kept = np.concatenate(state.blocks[warmup_blocks:], axis=1)[:, :length]
            by_parameter = np.moveaxis(kept, 2, 0)
            r_hats = np.array([r_hat(values) for values in by_parameter])
            sizes = np.array([effective_size(values) for values in by_parameter])
            if r_hats.max() < _GOOD_R_HAT and sizes.min() > _GOOD_SIZE:
                break

    kept[..., len(problem.space) :] = np.exp(kept[..., len(problem.space) :])
    pooled = kept.reshape(-1, len(names))
    acceptance = float(np.mean(np.diff(kept[..., 0]) != 0))
    estimate = Estimate(
        summarise(names, pooled).assign(r_hat=r_hats, ess=sizes),
        pooled,
        statistics={"chains": len(kept), "draws": kept.shape[1], "acceptance": acceptance},
        warnings=_mixing_warnings(names, r_hats, sizes),
        notes=notes,
    )
    if noisy:
        add_check(problem, noisy, estimate)
    return estimate


METHOD = Method(
    "mcmc",
    mcmc,
    "Estimates are posterior medians, and intervals hold 95 % of the posterior.",
    samples_posterior=True,
    has_chains=True,
    uses_filter=True,
)


def _log_posterior(
    problem: Problem, positions: Floats, rng: np.random.Generator, runs: int
) -> Floats:
    points, log_noise = np.hsplit(positions, [len(problem.space)])
    if problem.filter:
        whole = np.hstack([points, np.exp(log_noise)])
        density: Floats = problem.filter.space.log_prior(whole) + log_noise.sum(axis=1)
        allowed = density > -np.inf
        evidence = problem.evidence(whole[allowed], draw_seeds(rng, len(points))[allowed])
        density[allowed] += evidence.increments.sum(axis=1)
        return density
    low, high = np.log(problem.likelihood.noise_range)
    noise_allowed = ((low <= log_noise) & (log_noise <= high)).all(axis=1)
    density = np.where(noise_allowed, problem.space.log_prior(points), -np.inf)
    allowed = density > -np.inf
    run_seeds = draw_seeds(rng, (len(points), runs))
    predicted = problem.replicate(points[allowed], run_seeds[allowed])
    by_run = problem.likelihood.log_density(predicted, np.exp(log_noise[allowed, None]))
    by_run = np.where(np.isnan(by_run), -np.inf, by_run)
    density[allowed] += np.logaddexp.reduce(by_run, axis=1) - math.log(runs)
    return density


def _is_random(problem: Problem) -> bool:
    """Whether a point's density depends on the seed."""
    return problem.filter.noisy if problem.filter else problem.random


def _may_go_on(problem: Problem, stored: _Chains) -> bool:
    """An upgrade can correct a model, or find a far better fit, since the chains were stored."""
    if _is_random(problem):
        return True
    density = _log_posterior(problem, stored.positions, problem.rng("check"), 1)
    if not np.allclose(density, stored.density, rtol=0, atol=_SAME_DENSITY):
        return False
    if stored.all_scales:
        return True
    fresh = _start(problem, len(density), 1)
    return bool(density.max() > fresh.density.max() - _LOST - stored.positions.shape[1])


def _start(problem: Problem, chains: int, runs: int, particles: int | None = None) -> _Chains:
    """Chains start widely around every good optimum, so that R-hat can see a second mode."""
    space = problem.space
    size = len(space)
    rng = problem.rng("chain starts")
    if problem.filter:
        filter_ = problem.filter
        if isinstance(filter_, ParticleFilter) and filter_.noisy:
            sample = pilot(problem, filter_, particles).sample
            particles = filter_.particles
            weights = special.softmax(softened(sample))
            draws = rng.choice(sample.points, max(chains, _PILOT_DRAWS), p=weights)
        else:
            particles = 0
            draws = posterior_sample(problem, filter_).draws(max(chains, _PILOT_DRAWS), rng)
        draws[:, size:] = np.log(draws[:, size:])
        covariance = np.atleast_2d(np.cov(draws.T)) + np.diag(np.spacing(draws[0]) ** 2 + TINY)
        density = _log_posterior(problem, draws[:chains], rng, runs)
        return _Chains(
            draws[:chains],
            density,
            covariance,
            0.0,
            blocks=[],
            all_scales=True,
            particles=particles,
        )
    response = MeanResponse(problem, runs)
    starts = FEW_STARTS if problem.random else STARTS
    with progress_bar("searching", starts) as bar:
        optima = multistart(response, starts, bar)
    best = optima[0]
    local = _local_covariance(response, best)
    modes = [best] if problem.random else _modes(optima, np.sqrt(np.diag(local)))

    centres = np.empty((chains, size + len(best.noise)))
    positions = np.empty_like(centres)
    for index, mode in enumerate(modes[:chains]):
        group = slice(index, None, len(modes))
        centres[group] = [*mode.point, *np.log(mode.noise)]
        inflations = np.full(len(centres[group]), _OVERDISPERSION)
        positions[group, :size] = normal_draws(space, mode.point, local, inflations, rng)
    log_noise = centres[:, size:] + _LOG_NOISE_SD * rng.standard_normal((chains, len(best.noise)))
    positions[:, size:] = np.clip(log_noise, *np.log(problem.likelihood.noise_range))
    density = _log_posterior(problem, positions, rng, runs)
    failed = density == -np.inf
    if failed.any():  # A chain might never find its way out from there.
        positions[failed, :size] = centres[failed, :size]
        density[failed] = _log_posterior(problem, positions[failed], rng, runs)

    covariance = np.eye(positions.shape[1]) / len(best.predicted)
    covariance[:size, :size] = local
    return _Chains(positions, density, covariance, log_scale=0.0, blocks=[], all_scales=True)


def _local_covariance(response: MeanResponse, best: Optimum) -> Floats:
    """Wald's, capped by the priors' widths where the data say little."""
    widths = np.outer(response.space.width, response.space.width)
    relative = wald_approximation(response, best).covariance / widths
    capped = np.linalg.solve(np.eye(len(widths)) + UNIFORM_PRECISION * relative, relative) * widths
    rounding = np.diag(np.spacing(best.point) ** 2 + TINY)
    return np.asarray((capped + capped.T) / 2 + rounding)


def _modes(optima: list[Optimum], errors: Floats) -> list[Optimum]:
    """The optima that fit nearly as well as the first, and lie apart from each other."""
    best = optima[0]
    modes = [best]
    for optimum in optima:
        gaps = [np.abs(optimum.point - mode.point) for mode in modes]
        apart = all((gap > _MODE_DISTANCE * errors).any() for gap in gaps)
        if apart and best.log_likelihood - optimum.log_likelihood < _MODE_DEPTH:
            modes.append(optimum)
    return modes


def _run_block(problem: Problem, state: _Chains, runs: int, bar: ProgressBar, adapt: bool) -> None:
    rng = problem.rng("chain block", len(state.blocks))
    # The checkpoint still holds the old arrays.
    positions = state.positions.copy()
    density = state.density.copy()
    chains, size = positions.shape
    root = cholesky_factor(state.covariance, np.sqrt(np.diag(state.covariance)))
    target_acceptance = _OPTIMAL_ACCEPTANCE + _EXTRA_ACCEPTANCE / size
    least_log_scale = _LEAST_RANDOM_LOG_SCALE if _is_random(problem) else _LEAST_LOG_SCALE
    block = np.empty((chains, _BLOCK, size))
    for step in range(_BLOCK):
        scale = math.exp(state.log_scale) * _OPTIMAL_SCALE / math.sqrt(size)
        proposed = positions + scale * rng.standard_normal((chains, size)) @ root.T
        proposed_density = _log_posterior(problem, proposed, rng, runs)
        accepted = proposed_density > density - rng.standard_exponential(chains)
        positions[accepted] = proposed[accepted]
        density[accepted] = proposed_density[accepted]
        block[:, step] = positions
        bar.update(1 / _BLOCK)
        if adapt:
            excess = accepted.mean() - target_acceptance
            change = excess * _ADAPTATION_RATE / math.sqrt(len(state.blocks) + 1)
            state.log_scale = max(state.log_scale + change, least_log_scale)
    state.positions = positions
    state.density = density
    state.blocks.append(block)
    if adapt:
        state.covariance = _adapted_covariance(state)


def _adapted_covariance(state: _Chains) -> Floats:
    """That within the chains' later half, weighed against the old one by how often they moved."""
    size = len(state.covariance)
    recent = np.concatenate(state.blocks[len(state.blocks) // 2 :], axis=1)
    moves = np.count_nonzero(np.diff(recent[..., 0]))
    centred = (recent - recent.mean(axis=1, keepdims=True)).reshape(-1, size)
    weight = moves / (moves + _MOVES_AN_ENTRY * size**2)
    return np.asarray(weight * centred.T @ centred / len(centred) + (1 - weight) * state.covariance)


def _mixing_warnings(names: list[str], r_hats: Floats, sizes: Floats) -> list[str]:
    disputed = np.array(names)[r_hats > _BAD_R_HAT]
    if disputed.size:
        return [
            f"The chains disagree about {listing(disputed)} (R-hat up to {r_hats.max():.2f}), so "
            "these results cannot be trusted. Use more draws, look for two separate solutions, or "
            "try abc-smc."
        ]
    if r_hats.max() >= _GOOD_R_HAT or sizes.min() <= _GOOD_SIZE:
        return [
            f"The chains have mixed only roughly (R-hat up to {r_hats.max():.3f}, effective sample "
            f"size down to {sizes.min():.0f}), so the intervals' ends are uncertain. Use more "
            "draws."
        ]
    return []
