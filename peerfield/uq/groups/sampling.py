"""Running the sampler of a joint fit: its warm-up, its rounds, and a search for the peak."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from peerfield.support import limits, seeds
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.groups.hierarchy import Hierarchy
from peerfield.uq.groups.sampler import Chains, LogLikelihood, Sampler
from peerfield.uq.methods.convergence import effective_size, r_hat
from peerfield.uq.problem import Problem, RunCounts

GOOD_SIZE = 400  # Vehtari and others (2021).
GOOD_R_HAT = 1.05  # With 16 chains, 1.04 goes with that size even if all is well.

_PART = "joint"  # Of the checkpoint.
_BLOCK = 25  # Sweeps between checkpoints, and between changes of the proposals.
_DRAWS = 400  # That each chain keeps of a round.
_MOST_THINNING = 12
_SPARE = 1.3  # By which a round is longer than the last one suggests.
_GROWTH = (2, 4)  # The least and the most, from one round to the next.

_COOLING = 3.0  # Each stage raises the likelihood to this many times the power.
_STAGES = 10  # The last draws lie within a two-hundredth of a standard error of the peak.
_SWEEPS_A_STAGE = 16


class Length(NamedTuple):
    """The options of a joint fit."""

    chains: int = 16
    draws: int | None = None
    warmup: int = 200

    @classmethod
    def of(cls, options: dict[str, object], scores: int) -> "Length":
        """`scores` is how many the chains move."""
        for name in options.keys() - set(cls._fields):
            raise PeerfieldError(unknown("option with --shared or --pooled", name, cls._fields))
        given = cls()._asdict() | {name: one for name, one in options.items() if one is not None}
        chains = whole_number("chains", given["chains"], least=2, most=1000)
        draws = given["draws"]
        if draws is not None:
            most = limits.OUTPUT_VALUES // (chains * scores)
            draws = whole_number("draws", draws, least=10, most=most)
        return cls(chains, draws, whole_number("warmup", given["warmup"], least=0, most=10**5))


class Posterior(NamedTuple):
    """The draws go by chain and step. The checks are of the common scores, and then the local."""

    common: Floats
    local: Floats
    r_hats: Floats
    sizes: Floats
    chains: Chains
    sweeps: int


@dataclass
class _Round:
    """What the checkpoint holds besides the chains."""

    sweeps: int = 0
    """Of all rounds so far."""
    thinning: int = 0
    """0 in the warm-up."""
    common: list[Floats] = field(default_factory=list)
    local: list[Floats] = field(default_factory=list)

    def begin(self, thinning: int) -> None:
        self.thinning = thinning
        self.common = []
        self.local = []


def sample(
    hierarchy: Hierarchy,
    log_likelihood: LogLikelihood,
    start: Callable[[], Chains],
    length: Length,
    problems: Sequence[Problem],
    checkpoint: Checkpoint,
) -> Posterior:
    """Unless `draws` is given, a round that has not mixed is warm-up for a longer one."""
    chains, round_ = _recalled(checkpoint, problems) or (start(), _Round())
    sampler = Sampler(hierarchy, log_likelihood, chains)
    draws = length.draws or _DRAWS
    with progress_bar("mcmc", round_.sweeps + 1) as bar:
        while True:
            wanted = draws if round_.thinning else length.warmup
            left = (wanted - len(round_.common)) * (round_.thinning or 1)
            bar.total = round_.sweeps + left + (0 if round_.thinning else draws)
            if left:
                _run_block(sampler, round_, wanted, problems[0].seed)
                _keep(checkpoint, chains, round_, problems)
                bar.update(round_.sweeps - bar.n)
            elif not round_.thinning:
                round_.begin(1)
            else:
                found = _checked(round_, chains)
                mixed = found.r_hats.max() < GOOD_R_HAT and found.sizes.min() > GOOD_SIZE
                if mixed or length.draws or round_.thinning == _MOST_THINNING:
                    return found
                sampler.learn(np.array(round_.common), np.array(round_.local))
                growth = np.clip(_SPARE * GOOD_SIZE / found.sizes.min(), *_GROWTH)
                round_.begin(min(math.ceil(round_.thinning * growth), _MOST_THINNING))


def _run_block(sampler: Sampler, round_: _Round, wanted: int, seed: int) -> None:
    rng = seeds.generator(seed, "joint block", round_.sweeps)
    warming = not round_.thinning
    thinning = round_.thinning or 1
    for _ in range(min(math.ceil(_BLOCK / thinning), wanted - len(round_.common))):
        for _ in range(thinning):
            sampler.sweep(rng, tune=warming)
        round_.sweeps += thinning
        round_.common.append(sampler.chains.common)
        round_.local.append(sampler.chains.local)
    if warming and len(round_.common) >= _BLOCK:
        half = len(round_.common) // 2
        sampler.learn(np.array(round_.common[half:]), np.array(round_.local[half:]))
        if 2 * len(round_.common) <= wanted:
            sampler.recall_lost(rng)


def _keep(
    checkpoint: Checkpoint, chains: Chains, round_: _Round, problems: Sequence[Problem]
) -> None:
    state = chains.to_state() | {f"round_{name}": value for name, value in vars(round_).items()}
    for index, name in enumerate(RunCounts._fields):
        state[name] = np.array([problem.run_counts[index] for problem in problems])
    checkpoint.put(_PART, state)


def _recalled(checkpoint: Checkpoint, problems: Sequence[Problem]) -> tuple[Chains, _Round] | None:
    if not (state := checkpoint.get(_PART)):
        return None
    for index, problem in enumerate(problems):
        problem.count_runs(*(state[name][index].item() for name in RunCounts._fields))
    round_ = _Round(
        state["round_sweeps"],
        state["round_thinning"],
        list(state["round_common"]),
        list(state["round_local"]),
    )
    return Chains.from_state(state), round_


def _checked(round_: _Round, chains: Chains) -> Posterior:
    common = np.stack(round_.common, axis=1)
    local = np.stack(round_.local, axis=1)
    flat = np.concatenate([common, local.reshape(*common.shape[:2], -1)], axis=2)
    by_score = np.moveaxis(flat, 2, 0)
    r_hats = np.array([r_hat(values) for values in by_score])
    sizes = np.array([effective_size(values) for values in by_score])
    return Posterior(common, local, r_hats, sizes, chains, round_.sweeps)


def highest_point(
    hierarchy: Hierarchy, log_likelihood: LogLikelihood, chains: Chains, of_model: int, seed: int
) -> Floats:
    """Scores by series and parameter, by annealing the chains, as in data cloning.

    The priors of the first `of_model` parameters fade away. Those of the noise do not, since a
    short series can make the likelihood as high as it likes by having none.
    """
    rng = seeds.generator(seed, "joint search")
    series = chains.local.shape[1]
    counted = np.array([1 / series if name in hierarchy.shared else 1 for name in hierarchy.names])
    counted[:of_model] = 0
    power = 1.0

    def sharpened(scores: Floats, rng: np.random.Generator) -> Floats:
        of_noise = -(scores**2 @ counted) / 2
        return np.asarray(power * log_likelihood(scores, rng) + (power - 1) * of_noise)

    sampler = Sampler(hierarchy, sharpened, replace(chains))
    chains = sampler.chains
    with progress_bar("searching", _STAGES) as bar:
        for _ in range(_STAGES):
            power *= _COOLING
            chains.log_likelihoods = sharpened(hierarchy.whole(chains.common, chains.local), rng)
            visited = []
            for _ in range(_SWEEPS_A_STAGE):
                sampler.sweep(rng, tune=True)
                visited.append((chains.common, chains.local))
            common, local = zip(*visited[_SWEEPS_A_STAGE // 4 :], strict=True)
            sampler.learn(np.array(common), np.array(local))
            sampler.recall_lost(rng)
            bar.update()
    best = int(chains.log_likelihoods.sum(axis=1).argmax())
    return hierarchy.whole(chains.common[best], chains.local[best])
