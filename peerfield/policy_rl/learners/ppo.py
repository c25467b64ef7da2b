"""Proximal policy optimisation (Schulman and others, 2017), with Stable-Baselines3.

Each round plays one batch of whole episodes and updates the policy. Every few rounds the likeliest
actions are scored on validation episodes, and the weights that did best there are the result.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from peerfield.policy_rl.encoding import MIDDLING_EFFORT
from peerfield.policy_rl.learners.arena import Arena
from peerfield.policy_rl.learners.curve import CurvePoint
from peerfield.policy_rl.learners.rollouts import EFFORT_PER_ACTION, Rollouts
from peerfield.policy_rl.learners.scouting import Scales
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.policy_rl.policy import arrays_under
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.progress import ProgressBar


class Exploration(NamedTuple):
    """The spread of PPO's actions. It shrinks at a set pace: left to PPO, it does so too soon."""

    name: str
    """Also that of its part of a checkpoint."""
    first: float
    last: float


NARROW = Exploration("narrow ppo", 1.0, 0.2)
"""Finds efforts between all and nothing."""
WIDE = Exploration("wide ppo", 8.0, 0.5)
"""Tries nearly only all or nothing, for tasks in which half a purchase is worse than either."""

_USUAL_ROUNDS = 300
_FEWEST_ROUNDS = 30
_SMALLEST_ROUND = 16  # Episodes.
_EFFICIENT_ROUND = 256  # With fewer, most of a round's time is Python's.
_VALIDATE_EVERY = 20
_VALIDATION_ROUNDS = 16  # As many episodes as so many rounds have.
_EPOCHS = 4
_MINIBATCHES = 4
_LEARNING_RATE = 6e-3
_LEARNING_RATE_FALL = 0.95  # The share of it that is gone by the last round.
# Of generalised advantage estimation (Schulman and others, 2016). It is low, since most of what
# follows an action is luck.
_GAE_LAMBDA = 0.4
_LAYER_SIZES = [32, 32]
_LSTM_SIZE = 32
_NEVER = sys.maxsize  # As an interval between log entries.

_LAYERS = {
    "first": "mlp_extractor.policy_net.0",
    "second": "mlp_extractor.policy_net.2",
    "head": "action_net",
}
"""From the names in a stored policy to those in Stable-Baselines3."""


@contextmanager
def _own_global_state() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators; give them back as they were."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Quicker for so small a neural net, and the same on every machine.
    try:
        with seeds.borrowed_global_generators(0), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)


def _round_size(episodes: int, most: int) -> int:
    wanted = max(episodes // _USUAL_ROUNDS, min(_EFFICIENT_ROUND, episodes // _FEWEST_ROUNDS))
    size = max(min(wanted, most), _SMALLEST_ROUND)
    return size - size % _MINIBATCHES


class PpoLearner:
    """PPO for about so many episodes. With `warm_start`, it explores around the schedule."""

    def __init__(
        self,
        arena: Arena,
        scales: Scales,
        seed: int,
        episodes: int,
        recurrent: bool,
        warm_start: bool,
        exploration: Exploration,
    ) -> None:
        task = arena.task
        self._arena = arena
        self._task = task
        self._encoding = scales.encoding
        self._seed = seed
        self._episodes = episodes
        self._recurrent = recurrent
        self._exploration = exploration
        self._round_size = _round_size(episodes, task.batch_size)
        self._rounds = max(episodes // self._round_size, 1)
        self._period_bias = scales.schedule_efforts
        if not warm_start:
            self._period_bias = np.full_like(self._period_bias, MIDDLING_EFFORT)
        self._rollouts = Rollouts(
            task, self._round_size, scales, self._period_bias, arena.spending_penalty
        )

    def learn(
        self, checkpoint: Checkpoint, bar: ProgressBar
    ) -> tuple[dict[str, Floats], list[CurvePoint]]:
        """The weights that did best in validation, and the learning curve."""
        with _own_global_state():
            saved = checkpoint.get(self._exploration.name)
            self._build()
            if saved:
                self._restore(saved)
            curve = [CurvePoint(int(played), score) for played, score in saved.get("curve", [])]
            best = arrays_under("best.", saved)
            first_round = int(saved.get("rounds", 0))
            bar.update(self._episodes * first_round / self._rounds)
            for round_ in range(first_round, self._rounds + 1):
                if round_ > 0:  # Round 0 only scores the starting point.
                    self._train_round(round_)
                    bar.update(self._episodes / self._rounds)
                if round_ % _VALIDATE_EVERY == 0 or round_ == self._rounds:
                    weights = self._weights()
                    score = self._validate(weights)
                    curve.append(CurvePoint(round_ * self._round_size, score))
                    if score >= max(point.score for point in curve):
                        best = weights
                    bar.set_postfix_str(f"objective {score:.4g}", refresh=False)
                kept = {f"best.{name}": array for name, array in best.items()}
                state = {"rounds": round_ + 1, "curve": curve, **kept, **self._snapshot()}
                checkpoint.put(self._exploration.name, state)
        return best, curve

    def _build(self) -> None:
        design: dict[str, object] = {"net_arch": _LAYER_SIZES}
        if self._recurrent:
            design["lstm_hidden_size"] = _LSTM_SIZE
        algorithm: Callable[..., PPO | RecurrentPPO] = RecurrentPPO if self._recurrent else PPO
        self._model = algorithm(
            "MlpLstmPolicy" if self._recurrent else "MlpPolicy",
            self._rollouts,
            n_steps=self._task.periods,
            batch_size=self._round_size // _MINIBATCHES * self._task.periods,
            n_epochs=_EPOCHS,
            gamma=1.0,  # The rewards add up to the objective, with no discount.
            gae_lambda=_GAE_LAMBDA,
            policy_kwargs=design,
            seed=int(seeds.spawn(self._seed, "network", 1)[0] % 2**32),
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))

    def _train_round(self, round_: int) -> None:
        learning_rate = _LEARNING_RATE * (1 - _LEARNING_RATE_FALL * round_ / self._rounds)
        self._model.set_random_seed(int(seeds.spawn(self._seed, "round", 1, round_)[0] % 2**32))
        self._model.lr_schedule = lambda _: learning_rate
        self._rollouts.episode_seeds = seeds.spawn(self._seed, "training", self._round_size, round_)
        _, first, last = self._exploration
        spread = first * (last / first) ** (round_ / self._rounds)
        with torch.no_grad():
            self._model.policy.log_std.fill_(math.log(spread))
        self._model.learn(self._round_size * self._task.periods, log_interval=_NEVER)

    def _validate(self, weights: dict[str, Floats]) -> float:
        """The mean score of the likeliest actions, on the same episodes every time."""
        count = _VALIDATION_ROUNDS * self._round_size if self._task.random else 1
        player = NeuralPolicy(weights, self._task.split_size, self._task.periods)
        return float(
            self._arena.scores(player, seeds.spawn(self._seed, "validation", count)).mean()
        )

    def _weights(self) -> dict[str, Floats]:
        """The actor, as the arrays that `NeuralPolicy` takes."""
        own = dict(self._model.policy.named_parameters())
        tensors: dict[str, torch.Tensor] = {}
        for name, layer in _LAYERS.items():
            tensors[name] = own[f"{layer}.weight"]
            tensors[f"{name}_bias"] = own[f"{layer}.bias"]
        if self._recurrent:
            tensors["memory_in"] = own["lstm_actor.weight_ih_l0"]
            tensors["memory_loop"] = own["lstm_actor.weight_hh_l0"]
            tensors["memory_bias"] = own["lstm_actor.bias_ih_l0"] + own["lstm_actor.bias_hh_l0"]
        arrays = {name: tensor.detach().numpy().astype(float) for name, tensor in tensors.items()}
        arrays["head"] *= EFFORT_PER_ACTION
        arrays["head_bias"] *= EFFORT_PER_ACTION
        return {**self._encoding._asdict(), **arrays, "period_bias": self._period_bias}

    def _snapshot(self) -> dict[str, Floats]:
        """Each tensor as `value:NAME`, and the optimiser's state for it as `exp_avg:NAME` etc."""
        policy = self._model.policy
        arrays = {}
        for name, tensor in policy.named_parameters():
            entries = {"value": tensor, **policy.optimizer.state.get(tensor, {})}
            for entry, value in entries.items():
                arrays[f"{entry}:{name}"] = value.detach().numpy().copy()
        return arrays

    def _restore(self, snapshot: Mapping[str, Floats]) -> None:
        policy = self._model.policy
        for name, tensor in policy.named_parameters():
            entries = {}
            for key, value in snapshot.items():
                entry, _, owner = key.partition(":")
                if owner == name:
                    entries[entry] = torch.tensor(value, dtype=torch.float32)
            tensor.data = entries.pop("value")
            policy.optimizer.state[tensor] = entries
