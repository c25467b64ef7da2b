"""Where the chains of a joint fit begin: a rough posterior of each series alone, put together."""

import numpy as np
from scipy import linalg

from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing
from peerfield.uq.filters.importance import Effort, sample_posterior
from peerfield.uq.filters.state_space import Evidence
from peerfield.uq.groups.conditionals import (
    Quadratics,
    covariance_root,
    likelihood_precision,
    matvec,
)
from peerfield.uq.groups.hierarchy import Hierarchy
from peerfield.uq.groups.likelihood import Block
from peerfield.uq.groups.ridges import Ridges
from peerfield.uq.groups.sampler import Chains, Kind, LogLikelihood
from peerfield.uq.problem import Problem
from peerfield.uq.space import ParameterSpace

_EFFORT = Effort(a_round=500, effective=100, most_rounds=60)
_DRAWS = 200
_FEWEST_EFFECTIVE = 20  # With fewer, the weights are of no use, and the best points are taken.
_OVERDISPERSION = 2.0  # Of the shared scores, in standard deviations.
_MOST_TRIES = 40


def pilot(problem: Problem, space: ParameterSpace) -> Floats:
    """Scores by draw and parameter, from this series' data alone."""
    block = Block([problem])

    def evidence(points: Floats, seeds: Integers) -> Evidence:
        found = block.evaluate(points[:, None], seeds[:, None])
        failures = {row: why for (row, _), why in found.failures.items()}
        return Evidence(found.log_likelihoods, failures)

    rng = problem.rng("pilot")
    sample = sample_posterior(space, evidence, rng, _EFFORT)
    if sample.effective_size() >= _FEWEST_EFFECTIVE:
        return sample._replace(points=sample.scores).draws(_DRAWS, rng)
    best = np.argsort(-sample.log_weights(), kind="stable")[:_FEWEST_EFFECTIVE]
    return sample.scores[np.resize(best, _DRAWS)]


def first_chains(
    hierarchy: Hierarchy,
    log_likelihood: LogLikelihood,
    pilots: dict[str, Floats],
    count: int,
    rng: np.random.Generator,
) -> Chains:
    draws = np.stack(list(pilots.values()), axis=1)
    local_draws = draws[..., hierarchy.local_columns]
    quadratics, shared_root = _quadratics(hierarchy, draws)
    offsets = _OVERDISPERSION * rng.standard_normal((count, len(shared_root))) @ shared_root.T
    pooled = local_draws[..., : len(hierarchy.pooled)]
    chosen = pooled[rng.integers(len(draws), size=count)]
    # Series that are all alike have pilots that are all alike.
    spreads = np.hypot(chosen.std(axis=1), pooled.std(axis=0).min(axis=0))
    common = np.hstack([quadratics.shared_origin + offsets, chosen.mean(axis=1), np.log(spreads)])
    errors = np.append(spreads.mean(axis=0), np.ones(spreads.shape[1])) / np.sqrt(len(pilots))

    normals = quadratics.given(hierarchy, common)
    local = normals.means
    found = np.full((count, len(pilots)), -np.inf)
    for _ in range(_MOST_TRIES):
        as_approximated = normals.coloured(rng.standard_normal(local.shape))
        for offered in (as_approximated, local_draws[rng.integers(len(draws), size=count)]):
            of_offered = log_likelihood(hierarchy.whole(common, offered), rng)
            local = np.where((of_offered > found)[..., None], offered, local)
            found = np.maximum(found, of_offered)
        if np.isfinite(found).all():
            break
    taken = np.resize(_that_run(found, list(pilots)), count)
    return Chains(
        common[taken],
        local[taken],
        found[taken],
        quadratics,
        Ridges.fitted(hierarchy, np.zeros((len(draws), common.shape[1])), local_draws),
        common_root=linalg.block_diag(shared_root, np.diag(errors)),
        local_log_steps=np.zeros(len(pilots)),
        common_log_steps=np.zeros(Kind.ONE_POOLED + len(hierarchy.pooled)),
    )


def _quadratics(hierarchy: Hierarchy, draws: Floats) -> tuple[Quadratics, Floats]:
    """From the pilots' moments, with the root of the shared scores' covariance."""
    means = draws.mean(axis=0)
    centred = (draws - means).transpose(1, 2, 0)
    covariances = centred @ centred.mT / len(draws)
    shared = hierarchy.shared_columns
    local = hierarchy.local_columns
    # Each series' say in the shared scores goes by its precision.
    inverses = np.asarray(
        np.linalg.inv(covariance_root(covariances[:, shared][..., shared])), float
    )
    precisions = inverses.mT @ inverses
    covariance = np.asarray(np.linalg.inv(precisions.sum(axis=0)), float)
    agreed = covariance @ matvec(precisions, means[:, shared]).sum(axis=0)
    precision = likelihood_precision(covariances, covariances)[:, local]
    coupling = -precision[..., shared]
    gradient = means[:, local] + matvec(coupling, agreed - means[:, shared])
    quadratics = Quadratics(means[:, local], gradient, precision[..., local], coupling, agreed)
    return quadratics, covariance_root(covariance)


def _that_run(log_likelihoods: Floats, labels: list[str]) -> Integers:
    """The chains in which every series has a chance."""
    runs = np.isfinite(log_likelihoods)
    if runs.all(axis=1).any():
        return np.flatnonzero(runs.all(axis=1))
    counts = runs.sum(axis=0)
    worst = [label for label, count in zip(labels, counts, strict=True) if count == counts.min()]
    raise PeerfieldError(
        "found no common values at which the model runs for every series. Leave out "
        f"{listing(worst)}, or share less."
    )
