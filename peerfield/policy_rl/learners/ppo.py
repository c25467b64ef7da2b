"""Proximal policy optimisation on batches of episodes, with Stable-Baselines3."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from peerfield.policy_rl.environment import spaces
from peerfield.policy_rl.episodes import Episodes, play
from peerfield.policy_rl.learners.head import BudgetPolicy, Features, RecurrentBudgetPolicy
from peerfield.policy_rl.network import NetworkPolicy
from peerfield.policy_rl.task import Task
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint

_GROUP = 8  # Episodes that share a population.
_ROUNDS = 200
_CHECK_EVERY = 10
_LEARNING_RATE = 3e-3


class _Rollouts(VecEnv):
    """Each reward is taken less the mean of the others on the same population.

    Their actions are independent of this one's, so the gradient stays unbiased, while the luck
    of the population, which is most of the variance, cancels.
    """

    def __init__(self, task: Task, count: int, penalty: float) -> None:
        self.episodes, self._penalty, self.scale = Episodes(task), penalty, 1.0
        self.populations: Integers = np.zeros(count, np.int64)
        super().__init__(count, *spaces(task))

    def reset(self) -> Any:
        return self.episodes.reset(self.populations).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        self._actions = np.clip((actions.astype(float) + 1) / 2, 0, 1)

    def step_wait(self) -> Any:
        observations, rewards, ledger = self.episodes.step(self._actions)
        groups = (rewards - self._penalty * ledger["spent"]).reshape(-1, _GROUP)
        relative = (groups - groups.mean(axis=1, keepdims=True)).ravel() * _GROUP / (_GROUP - 1)
        done = np.full(self.num_envs, self.episodes.done)
        return observations.astype(np.float32), relative / self.scale, done, [{} for _ in done]

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [None] * self.num_envs  # Asked only for the render mode.

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs


@contextmanager
def _own_global_state() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators; give them back as they were."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Quicker for so small a network, and the same on every machine.
    try:
        with seeds.borrowed_global_generators(0), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)


class Learner:
    def __init__(
        self,
        task: Task,
        seed: int,
        episodes: int,
        recurrent: bool,
        penalty: float,
        guide: Floats | None,
    ) -> None:
        """`guide` is a schedule to start from."""
        self._task, self._seed, self._penalty, self._guide = task, seed, penalty, guide
        self._count = _GROUP * max(
            min(episodes // (_ROUNDS * _GROUP), task.most_at_once // _GROUP), 2
        )
        self._rounds, self._episodes = max(episodes // self._count, 1), episodes
        self._rollouts, self._recurrent = _Rollouts(task, self._count, penalty), recurrent

    def learn(
        self, checkpoint: Checkpoint, bar: Any
    ) -> tuple[dict[str, Floats], list[tuple[int, float]]]:
        """The weights that did best on populations kept for checking, and the learning curve."""
        with _own_global_state():
            state = checkpoint.get("ppo")
            self._build(imitate=not state)
            curve = [(int(played), score) for played, score in state.get("curve", [])]
            best = {name[5:]: array for name, array in state.items() if name.startswith("best.")}
            if state:
                self._restore(state)
            done = int(state.get("rounds", 0))
            bar.update(self._episodes * done / self._rounds)
            for round_ in range(done, self._rounds + 1):
                if round_:
                    self._round(round_)
                    bar.update(self._episodes / self._rounds)
                if round_ % _CHECK_EVERY == 0 or round_ == self._rounds:
                    weights = self._weights()
                    curve.append((round_ * self._count, self._check(weights)))
                    best = weights if curve[-1][1] >= max(score for _, score in curve) else best
                    bar.set_postfix_str(f"objective {curve[-1][1]:.4g}", refresh=False)
                kept = {f"best.{name}": array for name, array in best.items()}
                checkpoint.put(
                    "ppo", {"rounds": round_ + 1, "curve": curve, **kept, **self._snapshot()}
                )
        return best, curve

    def _build(self, imitate: bool) -> None:
        task, rng = self._task, seeds.generator(self._seed, "exploration")
        width = len(task.action_names)

        def wander(_: Floats, period: int) -> Floats:
            noise = rng.random((self._count, width))
            return (
                noise
                if self._guide is None
                else np.asarray(self._guide[period] + 0.1 * (noise - self._guide[period]))
            )

        ledgers = play(self._rollouts.episodes, wander, self._populations("exploration", 0))
        seen = np.array([ledger["observations"] for ledger in ledgers])
        scores = (ledgers[-1]["objective"] - self._penalty * ledgers[-1]["total_spent"]).reshape(
            -1, _GROUP
        )
        self._rollouts.scale = float(scores.std(axis=1).mean()) or 1.0
        self._centre, self._spread = seen.mean(axis=(0, 1)), seen.std(axis=(0, 1)) + 1e-4
        design = {
            "parts": task.parts,
            "features_extractor_class": Features,
            "features_extractor_kwargs": {
                "centre": self._centre,
                "spread": self._spread,
                "periods": task.periods,
            },
            **({"lstm_hidden_size": 32} if self._recurrent else {}),
        }
        kind: Any
        kind, policy = (
            (RecurrentPPO, RecurrentBudgetPolicy) if self._recurrent else (PPO, BudgetPolicy)
        )
        self._model: Any = kind(
            policy,
            self._rollouts,
            n_steps=task.periods,
            batch_size=self._count * task.periods // 4,
            n_epochs=4,
            gamma=1.0,
            gae_lambda=1.0,
            policy_kwargs=design,
            seed=int(seeds.spawn(self._seed, "network", 1)[0] % 2**32),
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        with torch.no_grad():
            self._model.policy.log_std[: task.parts] = math.log(
                0.3 if self._guide is None else 0.15
            )
            self._model.policy.log_std[task.parts :] = math.log(
                0.7 if self._guide is None else 0.35
            )
        if self._guide is not None and imitate:
            self._imitate(seen[:, :128], self._guide)

    def _imitate(self, seen: Floats, guide: Floats) -> None:
        """Fit the likeliest action to the schedule, in states near those that it visits."""
        policy, parts, (periods, count, _) = self._model.policy, self._task.parts, seen.shape
        split = guide[:, :parts] + 1e-9 * np.eye(parts)[-1]
        target = np.hstack([split / split.sum(axis=1, keepdims=True), guide[:, parts:]])
        wanted = torch.as_tensor(np.tile(target, (count, 1)), dtype=torch.float32)
        observations = torch.as_tensor(
            seen.transpose(1, 0, 2).reshape(count * periods, -1), dtype=torch.float32
        )
        memory = (
            ((torch.zeros(1, count, 32),) * 2, torch.zeros(count * periods))
            if self._recurrent
            else ()
        )
        optimiser = torch.optim.Adam(policy.parameters(), 1e-2)
        for step in range(400):
            optimiser.param_groups[0]["lr"] = 1e-2 * (1 - step / 400)
            found = policy.get_distribution(observations, *memory)
            action = ((found[0] if self._recurrent else found).mode() + 1) / 2
            # Roots, because a level of 0.05 is far from one of 0.1.
            loss = (((action + 1e-3).sqrt() - (wanted + 1e-3).sqrt()) ** 2).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()

    def _populations(self, purpose: str, round_: int) -> Integers:
        return np.repeat(seeds.spawn(self._seed, purpose, self._count // _GROUP, round_), _GROUP)

    def _round(self, round_: int) -> None:
        model = self._model
        model.set_random_seed(int(seeds.spawn(self._seed, "round", 1, round_)[0] % 2**32))
        model.lr_schedule = lambda _: _LEARNING_RATE * (1 - 0.95 * round_ / self._rounds)
        self._rollouts.populations = self._populations("training", round_)
        model.learn(self._count * self._task.periods, log_interval=None)

    def _check(self, weights: dict[str, Floats]) -> float:
        populations = seeds.spawn(self._seed, "checking", self._count if self._task.random else 1)
        last = play(
            self._rollouts.episodes,
            NetworkPolicy(weights, self._task.parts, self._task.periods),
            populations,
        )[-1]
        return float(np.mean(last["objective"] - self._penalty * last["total_spent"]))

    def _weights(self) -> dict[str, Floats]:
        policy = self._model.policy
        first, _, second, _ = policy.mlp_extractor.policy_net
        tensors: dict[str, Any] = {}
        for name, layer in (("first", first), ("second", second), ("head", policy.action_net)):
            tensors |= {name: layer.weight, f"{name}_bias": layer.bias}
        if self._recurrent:
            memory = policy.lstm_actor
            tensors |= {
                "memory_in": memory.weight_ih_l0,
                "memory_loop": memory.weight_hh_l0,
                "memory_bias": memory.bias_ih_l0 + memory.bias_hh_l0,
            }
        arrays = {name: tensor.detach().numpy().astype(float) for name, tensor in tensors.items()}
        return {"centre": self._centre, "spread": self._spread, **arrays}

    def _snapshot(self) -> dict[str, Any]:
        policy = self._model.policy
        arrays: dict[str, Any] = {}
        for name, tensor in policy.named_parameters():
            parts = {"value": tensor, **policy.optimizer.state.get(tensor, {})}
            arrays |= {
                f"{part}:{name}": value.detach().numpy().copy() for part, value in parts.items()
            }
        return arrays

    def _restore(self, state: dict[str, Any]) -> None:
        policy = self._model.policy
        for name, tensor in policy.named_parameters():
            parts = {
                key.split(":")[0]: torch.tensor(value, dtype=torch.float32)
                for key, value in state.items()
                if key.endswith(f":{name}")
            }
            tensor.data = parts.pop("value")
            policy.optimizer.state[tensor] = parts
