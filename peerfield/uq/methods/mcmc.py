"""`mcmc`: adaptive Metropolis (Haario, Saksman and Tamminen 2001), several chains in one batch.

A *position* is a point followed by the logs of the noise parameters. The proposal adapts only
during the warm-up. For a random simulator, the likelihood is averaged over fresh runs and kept
until the chain moves, which leaves the posterior exact (Andrieu and Roberts 2009).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import listing
from peerfield.support.progress import progress_bar
from peerfield.uq.chains import effective_size, r_hat
from peerfield.uq.curvature import curvature
from peerfield.uq.draws import normal_draws
from peerfield.uq.optimiser import search
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.surface import Surface

_BLOCK = 100
_GOOD_R_HAT, _GOOD_SIZE = 1.01, 400
_MOST_EXTENSIONS = 10
_SAME_DENSITY = 1e-2  # In the logarithm, which leaves room for a solver's error.
_LOST = 10  # Chains this far below the best log density, and one more a parameter, have missed it.

State = dict[str, Any]


def mcmc(
    problem: Problem,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    replicates: int = 16,
) -> Estimate:
    """Without `draws`, the chains run on until they have mixed, up to ten times the
    usual length.
    """
    chains = limits.whole_number("chains", chains, 2, 1000)
    names = [*problem.space.names, *problem.likelihood.noise_names]
    usual = 1000 * min(len(names), 1 if problem.random else 5)
    wanted = limits.whole_number(
        "draws",
        usual if draws is None else draws,
        10,
        limits.OUTPUT_VALUES // (chains * len(names)),
    )
    warm_blocks = math.ceil(
        limits.whole_number("warmup", usual if warmup is None else warmup, 0, 10**7) / _BLOCK
    )
    runs = limits.whole_number("replicates", replicates, most=100_000) if problem.random else 1
    state = problem.recall("mcmc")
    notes = []
    if state and not _still_holds(problem.apart(), state):
        notes.append("The checkpoint's chains were not of this posterior, so they began again.")
        state = {}
    state = state or _begin(problem, chains, runs)
    state["blocks"] = list(state["blocks"])
    most = wanted * (_MOST_EXTENSIONS if draws is None and not problem.random else 1)
    with progress_bar("mcmc", warm_blocks + math.ceil(wanted / _BLOCK)) as bar:
        for length in range(wanted, most + 1, wanted):
            bar.total = blocks = warm_blocks + math.ceil(length / _BLOCK)
            while len(state["blocks"]) < blocks:
                _run_block(problem, state, runs, adapt=len(state["blocks"]) < warm_blocks)
                problem.keep("mcmc", state)
                bar.update(len(state["blocks"]) - bar.n)
            kept = np.concatenate(state["blocks"][warm_blocks:], axis=1)[:, :length]
            mixing = np.array(
                [(r_hat(values), effective_size(values)) for values in np.moveaxis(kept, 2, 0)]
            )
            if mixing[:, 0].max() < _GOOD_R_HAT and mixing[:, 1].min() > _GOOD_SIZE:
                break
    kept[..., len(problem.space) :] = np.exp(kept[..., len(problem.space) :])
    return replace(_summary(names, kept, mixing), notes=notes)


def _still_holds(problem: Problem, state: State) -> bool:
    """Whether stored chains may go on: an upgrade can correct a model, or find a far better fit."""
    if problem.random:
        return True
    density = _log_posterior(problem, state["positions"], problem.rng("check"), 1)
    if not np.allclose(density, state["density"], rtol=0, atol=_SAME_DENSITY):
        return False
    if state.get("all_scales"):
        return True
    fresh = _begin(problem, len(density), 1)["density"]
    return bool(density.max() > fresh.max() - _LOST - state["positions"].shape[1])


def _log_posterior(
    problem: Problem, positions: Floats, rng: np.random.Generator, runs: int
) -> Floats:
    points, log_noise = np.hsplit(positions, [len(problem.space)])
    low, high = np.log(problem.likelihood.noise_range)
    density = np.where(
        ((low <= log_noise) & (log_noise <= high)).all(axis=1),
        problem.space.log_prior(points),
        -np.inf,
    )
    live = density > -np.inf
    predicted = problem.replicate(points[live], rng.integers(0, 2**63, (len(points), runs))[live])
    each = problem.likelihood.log_density(predicted, np.exp(log_noise[live, None]))
    density[live] += np.logaddexp.reduce(
        np.where(np.isnan(each), -np.inf, each), axis=1
    ) - math.log(runs)
    return density


def _begin(problem: Problem, chains: int, runs: int) -> State:
    """Chains start widely around every optimum worth the name, so that R-hat can see a
    second one.
    """
    space = problem.space
    rng = problem.rng("chain starts")
    surface = Surface(problem, runs)
    starts = 2 if problem.random else 8
    with progress_bar("searching", starts) as bar:
        optima = search(surface, starts, bar)
    best, modes = optima[0], [optima[0]]
    # The priors' width caps the spread where the data say little.
    local = curvature(surface, best).covariance / np.outer(space.width, space.width)
    local = np.linalg.solve(np.eye(len(space)) + 12 * local, local) * np.outer(
        space.width, space.width
    )
    local = (local + local.T) / 2 + np.diag(np.spacing(best.point) ** 2 + 1e-300)
    for optimum in optima:
        apart = all(
            (np.abs(optimum.point - mode.point) > 3 * np.sqrt(np.diag(local))).any()
            for mode in modes
        )
        if apart and best.log_likelihood - optimum.log_likelihood < 5 and not problem.random:
            modes.append(optimum)
    homes = np.empty((chains, len(space) + len(best.noise)))
    positions = np.empty_like(homes)
    for index, mode in enumerate(modes[:chains]):
        group = slice(index, None, len(modes))
        homes[group] = [*mode.point, *np.log(mode.noise)]
        spreads = np.full(len(homes[group]), 2.0)
        positions[group, : len(space)] = normal_draws(space, mode.point, local, spreads, rng)
    log_noise = homes[:, len(space) :] + 0.3 * rng.standard_normal((chains, len(best.noise)))
    positions[:, len(space) :] = np.clip(log_noise, *np.log(problem.likelihood.noise_range))
    covariance = np.eye(positions.shape[1]) / len(best.predicted)
    covariance[: len(space), : len(space)] = local
    density = _log_posterior(problem, positions, rng, runs)
    if (failed := density == -np.inf).any():  # A chain might never find its way out from there.
        positions[failed, : len(space)] = homes[failed, : len(space)]
        density[failed] = _log_posterior(problem, positions[failed], rng, runs)
    return {
        "positions": positions,
        "density": density,
        "covariance": covariance,
        "log_scale": 0.0,
        "blocks": [],
        "all_scales": True,  # Earlier releases searched only among draws of the priors.
    }


def _run_block(problem: Problem, state: State, runs: int, adapt: bool) -> None:
    rng = problem.rng("chain block", len(state["blocks"]))
    positions, density = state["positions"].copy(), state["density"].copy()
    chains, size = positions.shape
    spread = np.sqrt(np.diag(state["covariance"]))
    root = spread[:, None] * np.linalg.cholesky(
        state["covariance"] / np.outer(spread, spread) + 1e-10 * np.eye(size)
    )
    block = np.empty((chains, _BLOCK, size))
    for step in range(_BLOCK):
        reach = math.exp(state["log_scale"]) * 2.38 / math.sqrt(size)
        proposed = positions + reach * rng.standard_normal((chains, size)) @ root.T
        proposed_density = _log_posterior(problem, proposed, rng, runs)
        accepted = proposed_density > density - rng.standard_exponential(chains)
        positions[accepted], density[accepted] = proposed[accepted], proposed_density[accepted]
        block[:, step] = positions
        if adapt:
            # A noisy likelihood rejects at any step size, so then the steps must not shrink much.
            change = (
                (accepted.mean() - (0.234 + 0.2 / size)) * 0.2 / math.sqrt(len(state["blocks"]) + 1)
            )
            state["log_scale"] = max(state["log_scale"] + change, -0.7 if problem.random else -30)
    state.update(positions=positions, density=density)
    state["blocks"].append(block)
    if adapt:
        recent = np.concatenate(state["blocks"][len(state["blocks"]) // 2 :], axis=1)
        moves = np.count_nonzero(np.diff(recent[..., 0]))
        centred = (recent - recent.mean(axis=1, keepdims=True)).reshape(-1, size)
        trust = moves / (moves + 10 * size**2)
        state["covariance"] = (
            trust * centred.T @ centred / len(centred) + (1 - trust) * state["covariance"]
        )


def _summary(names: list[str], kept: Floats, mixing: Floats) -> Estimate:
    flat = kept.reshape(-1, len(names))
    estimate = Estimate(summarise(names, flat).assign(r_hat=mixing[:, 0], ess=mixing[:, 1]), flat)
    acceptance = float(np.mean(np.diff(kept[..., 0]) != 0))
    estimate.statistics = {"chains": len(kept), "draws": kept.shape[1], "acceptance": acceptance}
    table: pd.DataFrame = estimate.table
    if len(apart := table["parameter"][table["r_hat"] > 1.05]):
        estimate.warnings.append(
            f"The chains disagree about {listing(apart)} (R-hat up to {mixing[:, 0].max():.2f}), "
            "so these results "
            "cannot be trusted. Use more draws, look for two separate solutions, or try abc-smc."
        )
    elif mixing[:, 0].max() >= _GOOD_R_HAT or mixing[:, 1].min() <= _GOOD_SIZE:
        estimate.warnings.append(
            f"The chains have mixed only roughly (R-hat up to {mixing[:, 0].max():.3f}, effective "
            "sample size "
            f"down to {mixing[:, 1].min():.0f}), so the intervals' ends are uncertain. Use "
            "more draws."
        )
    return estimate
