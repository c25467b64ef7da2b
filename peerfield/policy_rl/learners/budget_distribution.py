"""The action distribution of Vinyals and others (2023), and Stable-Baselines3 policies with it.

A Dirichlet distribution splits the budget, and tanh-squashed normals give the levers' strengths.
"""

import math
from typing import Any, NoReturn, Self

import torch
from gymnasium.spaces import Box
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from peerfield.policy_rl.neural_net import features
from peerfield.support.arrays import Floats

_EDGE = 1e-6  # Actions are stored in single precision, so they stay this far from -1 and 1.


class BudgetDistribution(Distribution):
    """Over actions from -1 to 1: 2 * share - 1 for each share of the budget, then tanh(normal).

    The concentrations are 1 + precision * softmax, so the density is finite everywhere and its
    mode can put nothing on a lever.
    """

    def __init__(self, split_size: int) -> None:
        super().__init__()
        self.split_size = split_size

    def proba_distribution_net(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError("The policy keeps the layers of its Gaussian default.")

    def proba_distribution(self, outputs: torch.Tensor, log_spreads: torch.Tensor) -> Self:
        size = self.split_size
        self._likeliest_shares = torch.softmax(outputs[:, :size], dim=1)
        precision = torch.exp(-2 * log_spreads[:size].mean())
        concentrations = 1 + precision * self._likeliest_shares
        self._shares = torch.distributions.Dirichlet(concentrations, validate_args=False)
        self._unsquashed = torch.distributions.Normal(
            outputs[:, size:], log_spreads[size:].exp(), validate_args=False
        )
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Each density is corrected for its change of variables."""
        actions = actions.clamp(-1 + _EDGE, 1 - _EDGE)
        shares = (actions[:, : self.split_size] + 1) / 2
        strengths = actions[:, self.split_size :]
        of_shares = self._shares.log_prob(shares / shares.sum(dim=1, keepdim=True))
        of_split = of_shares - (self.split_size - 1) * math.log(2)
        of_unsquashed = self._unsquashed.log_prob(torch.atanh(strengths))
        of_strengths = of_unsquashed - torch.log1p(-(strengths**2))
        return torch.as_tensor(of_split + of_strengths.sum(dim=1))

    def entropy(self) -> None:
        """There is no closed form after squashing; the learner then estimates it."""

    def sample(self) -> torch.Tensor:
        return _as_action(self._shares.sample(), self._unsquashed.sample())

    def mode(self) -> torch.Tensor:
        return _as_action(self._likeliest_shares, self._unsquashed.mean)

    def actions_from_params(
        self, outputs: torch.Tensor, log_spreads: torch.Tensor, deterministic: bool = False
    ) -> torch.Tensor:
        return self.proba_distribution(outputs, log_spreads).get_actions(deterministic)

    def log_prob_from_params(
        self, outputs: torch.Tensor, log_spreads: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        actions = self.actions_from_params(outputs, log_spreads)
        return actions, self.log_prob(actions)


def _as_action(shares: torch.Tensor, unsquashed: torch.Tensor) -> torch.Tensor:
    return torch.cat([2 * shares - 1, torch.tanh(unsquashed)], dim=1)


class Features(BaseFeaturesExtractor):
    """The same features as the stored policy computes."""

    def __init__(self, space: Box, centre: Floats, spread: Floats, periods: int) -> None:
        super().__init__(space, space.shape[0] + periods)
        self._centre = centre
        self._spread = spread
        self._periods = periods

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        found = features(observations.numpy(), self._centre, self._spread, self._periods)
        return torch.as_tensor(found, dtype=torch.float32)


class _WithBudgetDistribution:
    """Puts `BudgetDistribution` in the place of a policy's Gaussian."""

    action_net: torch.nn.Module
    log_std: torch.nn.Parameter

    def __init__(self, *args: Any, split_size: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.split_size = split_size

    def _get_action_dist_from_latent(self, latent: torch.Tensor) -> Distribution:
        distribution = BudgetDistribution(self.split_size)
        return distribution.proba_distribution(self.action_net(latent), self.log_std)


class BudgetPolicy(_WithBudgetDistribution, ActorCriticPolicy):
    pass


class RecurrentBudgetPolicy(_WithBudgetDistribution, RecurrentActorCriticPolicy):
    pass
