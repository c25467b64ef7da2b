"""A released policy acts as it did."""

import json

import numpy as np
import pytest

import peerfield as pf

from .cases import POLICIES, STORED

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")]


def episode(name):
    steps = json.loads((STORED / "actions.json").read_text())[name]
    assert steps
    return steps


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_gives_the_released_actions(name):
    policy = pf.load_policy(STORED / "folders" / name)  # Playing needs no torch.
    for step in episode(name):
        np.testing.assert_allclose(policy.act(step["observation"]), step["action"], atol=1e-6)


@pytest.mark.parametrize("name", ["train_schedule", "train_ppo", "train_recurrent"])
def test_the_released_actions_lead_to_the_released_observations(name):
    environment = pf.PolicyEnv(pf.load_results(STORED / "folders" / name).model, "ode")
    observation, _ = environment.reset(seed=0)
    for step in episode(name):
        np.testing.assert_allclose(observation, step["observation"], atol=1e-6)
        observation, *_ = environment.step(np.array(step["action"], np.float32))
