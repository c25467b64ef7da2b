"""The environments: their interface, their actions and their ledger."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch
from tests.helpers import assert_mean, assert_same_mean, model
from tests.policy_rl.pacing import PACING, needs_rl

CHECKED = pytest.mark.parametrize(
    ("name", "level"), [("water_meters", "agents"), ("cocaine", "ode"), ("cocaine", "agents")]
)


def registered(name, level):
    made = gymnasium.make("peerfield.policy_rl:peerfield/Policy-v0", model=name, level=level)
    return made.unwrapped


@pytest.mark.quick
@CHECKED
def test_the_checkers_pass(name, level):
    check_env(registered(name, level), skip_render_check=True)


@needs_rl
@CHECKED
@pytest.mark.filterwarnings("error::UserWarning:stable_baselines3")  # Most findings are warnings.
def test_the_stable_baselines_checker_passes(name, level):
    from stable_baselines3.common import env_checker

    env_checker.check_env(registered(name, level))


@pytest.mark.bounds
@given(
    st.integers(0, 10**6),
    st.sampled_from(["water_meters", "cocaine"]),
    st.sampled_from([0, 0.3, 10, 500]),
)
def test_spending_never_exceeds_income_and_no_aid_goes_unpaid(seed, name, income):
    definition, rng = pf.load(name), np.random.default_rng(seed)
    definition = definition.replace(policy={**definition.to_dict()["policy"], "income": income})
    episodes = EpisodeBatch(pf.PolicyEnv(definition, agents=100).task)
    before, spent = episodes.reset(rng.integers(0, 2**63, 8)), 0
    for period in range(10):
        actions = np.clip(rng.uniform(-0.3, 1.3, (8, len(episodes.task.action_names))), 0, 1)
        after, _, ledger = episodes.step(actions)
        spent += sum(ledger[f"{lever}_spent"] for lever in definition.to_dict()["levers"])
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


@pytest.mark.quick
@pytest.mark.parametrize("level", ["ode", "agents", "mesa"])
def test_a_lever_moves_as_many_as_its_money_pays_for(level):
    levers = {"cure": {"from": "A", "to": "B", "cost": 4, "success": 0.5}}
    environment = pf.PolicyEnv(
        model({"A": 50, "B": 0}, levers=levers, policy={"income": 81, "objective": "B"}, end=1),
        level,
    )
    cured = []
    for episode in range(60):
        environment.reset(seed=None if episode else 0)
        *_, info = environment.step([1, -1])
        cured.append(info["objective"])
    assert info["cure_reached"] == (20.25 if level == "ode" else 20)
    assert_mean(cured, info["cure_reached"] / 2)


@pytest.mark.quick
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


def test_the_running_objective_sees_a_move_at_once():
    levers = {"cure": {"cost": 1, "from": "I", "to": "S"}}
    env = pf.PolicyEnv(
        model({"S": 1, "I": 1}, levers=levers, policy={"period": 10, "running": "-I"}), "ode"
    )
    env.reset(seed=0)
    assert env.step([1, -1])[1] == pytest.approx(0)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_every_level_spends_from_the_one_ledger():
    meters = pf.load("water_meters")
    given = meters.to_dict()
    levers = {
        "aid": given["levers"]["aid"],
        "waste": {"cost": "1000 * level", "set": {"junk": "level"}},
    }
    meters = meters.replace(parameters={**given["parameters"], "junk": 0}, levers=levers)
    outcomes = []
    for subject in ("agents", "zoom", pf.level(meters, "zoom", agents=100)):
        named = isinstance(subject, str)
        env = pf.PolicyVectorEnv(
            *((meters, subject) if named else (subject,)),
            num_envs=12,
            **({"agents": 100} if named else {}),
        )
        env.reset(seed=0)
        for _ in range(10):
            *_, ledger = env.step(np.tile([1, -1, 1], (12, 1)))
        assert ledger["total_spent"] == pytest.approx(50)
        assert not ledger["aid_spent"].any()
        outcomes.append(ledger["objective"])
    assert_same_mean(outcomes[0], outcomes[1])
    assert_same_mean(outcomes[0], outcomes[2])
