"""PPO's warm start: behaviour cloning of a fixed schedule."""

import numpy as np
import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

from peerfield.support.arrays import Floats

_MOST_EPISODES = 128
_STEPS = 400
_LEARNING_RATE = 1e-2  # At first. It falls to zero along a line.
_ROOT_OFFSET = 1e-3  # Keeps the slope of a root finite at zero.
_LEAST_KEPT = 1e-9  # So that a split with no weight anywhere keeps all the money.


def imitate_schedule(
    policy: ActorCriticPolicy, observations: Floats, schedule: Floats, split_size: int
) -> None:
    """Fit the likeliest action to the schedule, at observations by period and episode."""
    observations = observations[:, :_MOST_EPISODES]
    periods, episodes, _ = observations.shape
    by_episode = observations.transpose(1, 0, 2).reshape(episodes * periods, -1)
    inputs = torch.as_tensor(by_episode, dtype=torch.float32)

    split = schedule[:, :split_size] + _LEAST_KEPT * np.eye(split_size)[-1]
    target = np.hstack([split / split.sum(axis=1, keepdims=True), schedule[:, split_size:]])
    wanted = torch.as_tensor(np.tile(target, (episodes, 1)), dtype=torch.float32)

    optimiser = torch.optim.Adam(policy.parameters(), _LEARNING_RATE)
    for step in range(_STEPS):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - step / _STEPS)
        actions = (_likeliest_actions(policy, inputs, episodes) + 1) / 2
        # Roots, because a strength of 0.05 is far from one of 0.1.
        errors = (actions + _ROOT_OFFSET).sqrt() - (wanted + _ROOT_OFFSET).sqrt()
        loss = (errors**2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


def _likeliest_actions(
    policy: ActorCriticPolicy, inputs: torch.Tensor, episodes: int
) -> torch.Tensor:
    if not isinstance(policy, RecurrentActorCriticPolicy):
        return policy.get_distribution(inputs).mode()
    blank = torch.zeros(1, episodes, policy.lstm_actor.hidden_size)
    no_restarts = torch.zeros(len(inputs))
    distribution, _ = policy.get_distribution(inputs, (blank, blank), no_restarts)
    return distribution.mode()
