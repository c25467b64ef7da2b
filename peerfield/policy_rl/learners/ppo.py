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

from peerfield.policy_rl.episode_batch import play, training_scores
from peerfield.policy_rl.learners.budget_distribution import (
    BudgetPolicy,
    Features,
    RecurrentBudgetPolicy,
)
from peerfield.policy_rl.learners.curve import CurvePoint
from peerfield.policy_rl.learners.imitation import imitate_schedule
from peerfield.policy_rl.learners.rollouts import GROUP_SIZE, Rollouts
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.policy_rl.policy import arrays_under
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.progress import ProgressBar

_USUAL_ROUNDS = 200
_FEWEST_GROUPS = 2  # In a round.
_VALIDATE_EVERY = 10
_EPOCHS = 4
_MINIBATCHES = 4
_LEARNING_RATE = 3e-3
_LEARNING_RATE_FALL = 0.95  # The share of it that is gone by the last round.
_LSTM_SIZE = 32
_NEVER = sys.maxsize  # As an interval between log entries.
_EXPLORATION_NOISE = 0.1  # How far from the schedule, towards a random action.
_LEAST_OBSERVATION_SPREAD = 1e-4  # For an observation that never varies.


class _ActionSpreads(NamedTuple):
    split: float
    strengths: float


_SPREADS_FROM_SCRATCH = _ActionSpreads(split=0.3, strengths=0.7)
_SPREADS_AFTER_WARM_START = _ActionSpreads(split=0.15, strengths=0.35)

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


class PpoLearner:
    """PPO for about so many episodes, from scratch or from the schedule `warm_start`."""

    def __init__(
        self,
        task: PolicyTask,
        seed: int,
        episodes: int,
        recurrent: bool,
        spending_penalty: float,
        warm_start: Floats | None,
    ) -> None:
        self._task = task
        self._seed = seed
        self._episodes = episodes
        self._recurrent = recurrent
        self._spending_penalty = spending_penalty
        self._warm_start = warm_start
        groups = min(episodes // (_USUAL_ROUNDS * GROUP_SIZE), task.batch_size // GROUP_SIZE)
        self._round_size = GROUP_SIZE * max(groups, _FEWEST_GROUPS)
        self._rounds = max(episodes // self._round_size, 1)
        self._rollouts = Rollouts(task, self._round_size, spending_penalty)

    def learn(
        self, checkpoint: Checkpoint, bar: ProgressBar
    ) -> tuple[dict[str, Floats], list[CurvePoint]]:
        """The weights that did best in validation, and the learning curve."""
        with _own_global_state():
            saved = checkpoint.get("ppo")
            self._build(imitate=not saved)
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
                checkpoint.put("ppo", state)
        return best, curve

    def _build(self, imitate: bool) -> None:
        """Make the model. One that is about to be restored need not `imitate` the warm start."""
        observations = self._explore()
        self._model = self._new_model()
        self._model.set_logger(Logger(None, []))
        policy = self._model.policy
        split_size = self._task.split_size
        spreads = _SPREADS_FROM_SCRATCH if self._warm_start is None else _SPREADS_AFTER_WARM_START
        with torch.no_grad():
            policy.log_std[:split_size] = math.log(spreads.split)
            policy.log_std[split_size:] = math.log(spreads.strengths)
        if self._warm_start is not None and imitate:
            imitate_schedule(policy, observations, self._warm_start, split_size)

    def _explore(self) -> Floats:
        """Play noisy episodes, to find the scales of observations and rewards.

        Returns the observations, by period and episode.
        """
        rng = seeds.generator(self._seed, "exploration")

        def noisy_player(_: Floats, period: int | Integers) -> Floats:
            noise = rng.random((self._round_size, self._task.action_size))
            if self._warm_start is None:
                return noise
            planned = self._warm_start[period]
            return np.asarray(planned + _EXPLORATION_NOISE * (noise - planned))

        ledgers = play(self._rollouts.episodes, noisy_player, self._grouped_seeds("exploration", 0))
        scores = training_scores(ledgers[-1], self._spending_penalty).reshape(-1, GROUP_SIZE)
        self._rollouts.reward_scale = float(scores.std(axis=1).mean()) or 1.0
        observations = np.array([ledger["observations"] for ledger in ledgers])
        self._centre = observations.mean(axis=(0, 1))
        self._spread = observations.std(axis=(0, 1)) + _LEAST_OBSERVATION_SPREAD
        return observations

    def _new_model(self) -> PPO | RecurrentPPO:
        periods = self._task.periods
        design: dict[str, object] = {
            "split_size": self._task.split_size,
            "features_extractor_class": Features,
            "features_extractor_kwargs": {
                "centre": self._centre,
                "spread": self._spread,
                "periods": periods,
            },
        }
        if self._recurrent:
            design["lstm_hidden_size"] = _LSTM_SIZE
        algorithm: Callable[..., PPO | RecurrentPPO] = RecurrentPPO if self._recurrent else PPO
        return algorithm(
            RecurrentBudgetPolicy if self._recurrent else BudgetPolicy,
            self._rollouts,
            n_steps=periods,
            batch_size=self._round_size * periods // _MINIBATCHES,
            n_epochs=_EPOCHS,
            gamma=1.0,  # The rewards add up to the objective, with no discount.
            gae_lambda=1.0,
            policy_kwargs=design,
            seed=int(seeds.spawn(self._seed, "network", 1)[0] % 2**32),
            device="cpu",
        )

    def _grouped_seeds(self, purpose: str, round_: int) -> Integers:
        groups = self._round_size // GROUP_SIZE
        return np.repeat(seeds.spawn(self._seed, purpose, groups, round_), GROUP_SIZE)

    def _train_round(self, round_: int) -> None:
        learning_rate = _LEARNING_RATE * (1 - _LEARNING_RATE_FALL * round_ / self._rounds)
        self._model.set_random_seed(int(seeds.spawn(self._seed, "round", 1, round_)[0] % 2**32))
        self._model.lr_schedule = lambda _: learning_rate
        self._rollouts.episode_seeds = self._grouped_seeds("training", round_)
        self._model.learn(self._round_size * self._task.periods, log_interval=_NEVER)

    def _validate(self, weights: dict[str, Floats]) -> float:
        """The mean score of the likeliest actions, on the same episodes every time."""
        count = self._round_size if self._task.random else 1
        player = NeuralPolicy(weights, self._task.split_size, self._task.periods)
        ledgers = play(self._rollouts.episodes, player, seeds.spawn(self._seed, "checking", count))
        return float(np.mean(training_scores(ledgers[-1], self._spending_penalty)))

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
        return {"centre": self._centre, "spread": self._spread, **arrays}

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
