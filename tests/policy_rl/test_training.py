"""The schedule search and PPO against known optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from peerfield.support import checkpoint
from tests.helpers import assert_mean
from tests.policy_rl.pacing import BEST_PACE, PACING, needs_rl


@pytest.mark.quick
def test_the_search_finds_a_known_optimum_and_its_folder_reloads(tmp_path):
    found = pf.evaluate(pf.train(PACING, "ode", method="schedule", episodes=1000), 50)
    means = found.table.set_index("policy")["mean"]
    assert BEST_PACE - 0.01 < means["learned"] <= BEST_PACE + 1e-6
    assert means["schedule"] > means["constant"] > means["random"] > means["nothing"] == 0
    assert found.plan["spent"].to_numpy() == pytest.approx(np.array([9, 4, 1]) / 14, abs=0.05)
    pf.save(found, tmp_path)
    pd.testing.assert_frame_equal(pf.evaluate(tmp_path, 50).table, found.table)
    with pytest.raises(pf.PeerfieldError, match="other states, levers or periods than cocaine"):
        pf.evaluate(tmp_path, model="cocaine")


@needs_rl
def test_the_heads_log_probabilities_match_scipy():
    import torch

    from peerfield.policy_rl.learners.budget_distribution import BudgetDistribution

    outputs, spreads = np.array([0.3, -1, 0.5, 0.4, -0.8]), np.array([0.3, 0.3, 0.3, 0.5, 0.9])
    head = BudgetDistribution(3).proba_distribution(
        torch.tensor(outputs).repeat(4000, 1), torch.tensor(spreads).log()
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        actions = head.sample()
    shares, levels = (actions[:, :3].numpy() + 1) / 2, actions[:, 3:].numpy()
    split, normal = (
        stats.dirichlet(1 + np.exp(outputs[:3]) / np.exp(outputs[:3]).sum() / 0.09),
        stats.norm(outputs[3:], spreads[3:]),
    )
    squashed = (
        normal.cdf(np.arctanh(levels + 1e-7)) - normal.cdf(np.arctanh(levels - 1e-7))
    ) / 2e-7
    assert head.log_prob(actions).numpy() == pytest.approx(
        split.logpdf(shares.T) - np.log(4) + np.log(squashed).sum(axis=1), abs=1e-4
    )
    assert_mean(np.c_[shares, np.arctanh(levels)], [*split.mean(), *outputs[3:]])


@needs_rl
@pytest.mark.parametrize("recurrent", [False, True])
def test_ppo_learns_from_scratch_and_plays_in_the_environment(recurrent):
    policy = pf.train(PACING, "ode", episodes=2000, warm_start=False, recurrent=recurrent)
    environment = pf.PolicyEnv(PACING, "ode")
    observation, total = environment.reset()[0], 0
    for _ in range(3):
        observation, reward, *_ = environment.step(policy.act(observation))
        total += reward
    curve = policy.curve.query("stage == 'ppo'")["objective"]
    assert total == pytest.approx(curve.max(), abs=1e-5)
    assert BEST_PACE - total < (BEST_PACE - curve.iloc[0]) / 3


@needs_rl
def test_the_stored_network_is_the_trained_one():
    from peerfield.policy_rl.learners.ppo import PpoLearner, _own_global_state
    from peerfield.policy_rl.neural_net import NeuralPolicy

    task = pf.PolicyEnv("water_meters").task
    learner, rng, memory = (
        PpoLearner(task, 0, 100, True, 0, np.full((10, 6), 0.3)),
        np.random.default_rng(0),
        None,
    )
    with _own_global_state():
        learner._build(imitate=True)
    ours = NeuralPolicy(learner._weights(), 3, 10)
    for period in range(3):
        seen = np.c_[rng.random((1, 3)), 1 - period / 10]
        action, memory = learner._model.predict(seen, memory, deterministic=True)
        assert 2 * ours(seen, period) - 1 == pytest.approx(action, abs=1e-4)


@needs_rl
@pytest.mark.parametrize("stage", ["constant", "ppo"])
def test_interrupted_training_resumes_to_the_same_policy(tmp_path, monkeypatch, stage):
    options, put, calls = {"level": "ode", "episodes": 400}, checkpoint.Checkpoint.put, []

    def interrupt(self, part, state):
        put(self, part, state)
        calls.append(part)
        if calls.count(stage) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "put", interrupt)
        pf.train(PACING, checkpoint=tmp_path, **options)
    with pytest.raises(pf.PeerfieldError, match="the model changed"):
        pf.train(PACING.with_values(X=2), checkpoint=tmp_path, resume=True, **options)

    def count(self, part, state):
        put(self, part, state)
        calls.append(part)

    monkeypatch.setattr(checkpoint.Checkpoint, "put", count)
    resumed = pf.train(PACING, checkpoint=tmp_path, resume=True, **options)
    saves_in_two_parts = calls.copy()
    calls.clear()
    unbroken = pf.train(PACING, checkpoint=tmp_path / "unbroken", **options)
    assert saves_in_two_parts == calls  # Beginning again would give the same policy too.
    pd.testing.assert_frame_equal(resumed.curve, unbroken.curve, check_exact=True)


def test_a_penalty_on_spending_saves_money():
    # At 3 for each unit of money, the best effort is worth / 6, which costs 14 / 36.
    found = pf.evaluate(
        pf.train(PACING, "ode", method="schedule", episodes=1000, spending_penalty=3), 2
    )
    assert found.table["spent"][0] == pytest.approx(14 / 36, abs=0.03)
