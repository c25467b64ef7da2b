"""The policy head of Vinyals and others (2023) for Stable-Baselines3.

A Dirichlet distribution splits the budget, and tanh-squashed normals set the levels.
"""

import math
from typing import Any, Self

import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from peerfield.policy_rl.network import features
from peerfield.support.arrays import Floats

_EDGE = 1e-6  # Actions are stored in single precision, so they stay this far from -1 and 1.


class BudgetDistribution(Distribution):
    """Over actions from -1 to 1: 2 * share - 1 for each part of the budget, then tanh(normal).

    The concentrations are 1 + precision * softmax, so the density is finite everywhere and its
    mode can put nothing on a lever.
    """

    def __init__(self, parts: int) -> None:
        super().__init__()
        self.parts = parts

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("The policy keeps the layers of its Gaussian default.")

    def proba_distribution(self, outputs: torch.Tensor, log_spreads: torch.Tensor) -> Self:
        self._split = torch.softmax(outputs[:, : self.parts], dim=1)
        precision = torch.exp(-2 * log_spreads[: self.parts].mean())
        self._shares = torch.distributions.Dirichlet(
            1 + precision * self._split, validate_args=False
        )
        self._levels = torch.distributions.Normal(
            outputs[:, self.parts :], log_spreads[self.parts :].exp(), validate_args=False
        )
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        actions = actions.clamp(-1 + _EDGE, 1 - _EDGE)
        shares, levels = (actions[:, : self.parts] + 1) / 2, actions[:, self.parts :]
        of_split = self._shares.log_prob(shares / shares.sum(dim=1, keepdim=True)) - (
            self.parts - 1
        ) * math.log(2)
        of_levels = self._levels.log_prob(torch.atanh(levels)) - torch.log1p(-(levels**2))
        return torch.as_tensor(of_split + of_levels.sum(dim=1))

    def entropy(self) -> None:
        """There is no closed form after squashing; the learner then estimates it."""

    def sample(self) -> torch.Tensor:
        return torch.cat([2 * self._shares.sample() - 1, torch.tanh(self._levels.sample())], dim=1)

    def mode(self) -> torch.Tensor:
        return torch.cat([2 * self._split - 1, torch.tanh(self._levels.mean)], dim=1)

    def actions_from_params(
        self, outputs: torch.Tensor, log_spreads: torch.Tensor, deterministic: bool = False
    ) -> torch.Tensor:
        return self.proba_distribution(outputs, log_spreads).get_actions(deterministic)

    def log_prob_from_params(
        self, outputs: torch.Tensor, log_spreads: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        actions = self.actions_from_params(outputs, log_spreads)
        return actions, self.log_prob(actions)


class Features(BaseFeaturesExtractor):
    def __init__(self, space: Any, centre: Floats, spread: Floats, periods: int) -> None:
        super().__init__(space, space.shape[0] + periods)
        self._given = centre, spread, periods

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.as_tensor(features(observations.numpy(), *self._given), dtype=torch.float32)


class _BudgetHead:
    action_net: Any
    log_std: Any

    def __init__(self, *args: Any, parts: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.parts = parts

    def _get_action_dist_from_latent(self, latent: torch.Tensor) -> Distribution:
        return BudgetDistribution(self.parts).proba_distribution(
            self.action_net(latent), self.log_std
        )


class BudgetPolicy(_BudgetHead, ActorCriticPolicy):
    pass


class RecurrentBudgetPolicy(_BudgetHead, RecurrentActorCriticPolicy):
    pass
