import importlib.util

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import assert_mean, margin, model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import peerfield as pf
from peerfield.policy_rl.episodes import Episodes
from peerfield.support import checkpoint

needs_rl = pytest.mark.skipif(
    not importlib.util.find_spec("sb3_contrib"), reason="the extra rl is not installed"
)

# Effort now is worth most, but costs its square: the best plan spends in proportion to worth
# squared.
PACING = model(
    {"X": 1, "Y": 0},
    (None, "Y", "effort * (3 - floor(t))"),
    parameters={"effort": 0},
    levers={"push": {"cost": "level^2", "set": {"effort": "level"}}},
    policy={"income": 0, "initial_budget": 1, "objective": "Y"},
    end=3,
)
BEST_PACE = np.sqrt(14)


@pytest.mark.parametrize(
    ("name", "level"), [("water_meters", "agents"), ("cocaine", "ode"), ("cocaine", "agents")]
)
def test_the_checkers_pass(name, level):
    environment = gymnasium.make(
        "peerfield.policy_rl:peerfield/Policy-v0", model=name, level=level
    ).unwrapped
    check_env(environment, skip_render_check=True)
    if importlib.util.find_spec("stable_baselines3"):
        from stable_baselines3.common import env_checker

        env_checker.check_env(environment)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["water_meters", "cocaine"]),
    st.sampled_from([0, 0.3, 10, 500]),
)
def test_spending_never_exceeds_income_and_no_aid_goes_unpaid(seed, name, income):
    definition, rng = pf.load(name), np.random.default_rng(seed)
    definition = definition.replace(policy={**definition.to_dict()["policy"], "income": income})
    episodes = Episodes(pf.PolicyEnv(definition, agents=100).task)
    before, spent = episodes.reset(rng.integers(0, 2**63, 8)), 0
    for period in range(10):
        actions = np.clip(rng.uniform(-0.3, 1.3, (8, len(episodes.task.action_names))), 0, 1)
        after, _, ledger = episodes.step(actions)
        spent += sum(ledger[f"{lever.name}_spent"] for lever in definition.programme.levers)
        received = income * (period // 2 + 1 if name == "water_meters" else period + 1)
        assert (ledger["budget_after"] >= 0).all()
        assert spent + ledger["budget_after"] == pytest.approx(np.full(8, received), abs=1e-9)
        if name == "water_meters":
            assert ledger["train_spent"] == pytest.approx(ledger["train_reached"] * actions[:, 3])
            # Every new adopter was paid, unless the money left could not pay one more.
            unpaid = 100 * (after[:, 2] - before[:, 2]) - ledger["aid_reached"]
            assert (
                (np.abs(unpaid) < 1e-6)
                | ((unpaid > 0) & (ledger["budget_after"] < actions[:, 5]))
                | (actions[:, 5] == 0)
            ).all()
        before = after


def test_the_environment_and_the_parameters_give_the_same_policy():
    environment = pf.PolicyVectorEnv("water_meters", num_envs=1000)
    environment.reset(seed=0)
    steps = [
        environment.step(np.tile([1, -1, -1, 2 * 0.1 - 1 + 1e-15, -1, -1], (1000, 1)))
        for _ in range(10)
    ]
    assert steps[-1][2].all()
    assert_mean(sum(step[1] for step in steps), 0.345, slack=0.005)
    assert environment.step(environment.action_space.sample())[0][:, -1].tolist() == [1] * 1000


@pytest.mark.parametrize("level", ["ode", "agents", "mesa"])
def test_a_lever_moves_as_many_as_its_money_pays_for(level):
    levers = {"cure": {"from": "A", "to": "B", "cost": 4, "success": 0.5}}
    environment = pf.PolicyEnv(
        model({"A": 50, "B": 0}, levers=levers, policy={"income": 81, "objective": "B"}, end=1),
        level,
    )
    cured = []
    for _ in range(60):
        environment.reset()
        *_, info = environment.step([1, -1])
        cured.append(info["objective"])
    assert info["cure_reached"] == (20.25 if level == "ode" else 20)
    assert_mean(cured, info["cure_reached"] / 2)


def test_bad_actions_and_steps():
    environment = pf.PolicyEnv(PACING, "ode")
    with pytest.raises(pf.PeerfieldError, match="Call reset"):
        environment.step([0, 0])
    environment.reset()
    for action in ([np.nan, 0], [0, 0, 0]):
        with pytest.raises(pf.PeerfieldError, match="2 finite numbers from -1 to 1"):
            environment.step(action)
    with pytest.warns(pf.PeerfieldWarning, match="clipped"):
        assert environment.step([5, -5])[4]["spent"] == pytest.approx(1)
    assert [environment.step([1, -1])[1:3] for _ in range(2)] == [(0, False), (0, True)]
    with pytest.raises(pf.PeerfieldError, match="episode is over"):
        environment.step([0, 0])


def test_each_episode_draws_its_parameters():
    decay = model(
        {"A": 1},
        ("A", None, "k"),
        parameters={"k": 0, "u": 0},
        levers={"idle": {"cost": 0, "set": {"u": "level"}}},
        policy={"objective": "A"},
        end=1,
    )
    environment = pf.PolicyVectorEnv(
        decay, "ode", num_envs=50, draws=pd.DataFrame({"k": [1, 2], "noise_sd": 0.1})
    )
    environment.reset(seed=0)
    assert np.unique(environment.step(np.zeros((50, 2)))[4]["objective"]) == pytest.approx(
        np.exp([-2, -1])
    )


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

    from peerfield.policy_rl.learners.head import BudgetDistribution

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
    from peerfield.policy_rl.learners.ppo import Learner, _own_global_state
    from peerfield.policy_rl.network import NetworkPolicy

    task = pf.PolicyEnv("water_meters").task
    learner, rng, memory = (
        Learner(task, 0, 100, True, 0, np.full((10, 6), 0.3)),
        np.random.default_rng(0),
        None,
    )
    with _own_global_state():
        learner._build(imitate=True)
    ours = NetworkPolicy(learner._weights(), 3, 10)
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
    resumed, unbroken = (
        pf.train(PACING, checkpoint=tmp_path, resume=True, **options),
        pf.train(PACING, **options),
    )
    pd.testing.assert_frame_equal(resumed.curve, unbroken.curve, check_exact=True)


def test_a_penalty_on_spending_saves_money():
    # At 3 for each unit of money, the best effort is worth / 6, which costs 14 / 36.
    found = pf.evaluate(
        pf.train(PACING, "ode", method="schedule", episodes=1000, spending_penalty=3), 2
    )
    assert found.table["spent"][0] == pytest.approx(14 / 36, abs=0.03)


def test_the_commands(cli, tmp_path, monkeypatch):
    cli("train", "water_meters", "--method", "schedule", "--episodes", 1500, "--out", "policy")
    cli("evaluate", "policy", "--episodes", 200, "--seed", 1, "--out", "again")
    first, again = (
        pd.read_csv(tmp_path / name / "evaluation.csv").set_index("policy")
        for name in ("policy", "again")
    )
    assert list(again.index) == ["learned", "schedule", "constant", "random", "nothing"]
    assert (
        (first["mean"] - again["mean"]).abs() < margin(5) * np.hypot(first["se"], again["se"])
    ).all()
    assert (
        "buys nothing"
        in cli("evaluate", "policy", "--set", "yearly_budget=0", "--episodes", 10).output
    )
    assert (
        "Train one for this model" in cli("evaluate", "policy", "--model", "cocaine", code=2).stderr
    )
    assert "has no run.json" in cli("evaluate", "nowhere", code=2).stderr
    assert "needs [levers]" in cli("train", "sir", code=2).stderr
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert ".[rl]" in cli("train", "water_meters", code=2).stderr
