"""The learners against known optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from peerfield.data.folder import write_folder
from peerfield.policy_rl.encoding import MIDDLING_EFFORT, Encoding
from peerfield.policy_rl.learners.arena import Arena
from peerfield.policy_rl.learners.scouting import scout
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.report.contents import make_record
from peerfield.support import checkpoint
from peerfield.support.progress import progress_bar
from tests.helpers import margin, model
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


def test_efforts_buy_what_they_say_whatever_is_left():
    encoding = Encoding(*[np.zeros(0)] * 6, np.array([4.0, 1.0]), np.array([10.0]))
    efforts = np.array([[0.5, 2, 0.3], [-1, -1, 5], [1, 1, 0], [1, 0, 0]])
    balance = np.array([[8.0], [8], [2.5], [0]])
    actions = encoding.actions(efforts, balance / 10)
    money = balance * actions[:, :3]
    assert money == pytest.approx(np.array([[1, 1, 6], [0, 0, 8], [2, 0.5, 0], [0, 0, 0]]))
    assert actions[:, 3].tolist() == [0.3, 1, 0, 0]


def scores(policy, source, episodes=4000):
    environment = pf.PolicyVectorEnv(source, num_envs=episodes)
    observations, _ = environment.reset(seed=1)
    for _ in range(policy.task.periods):
        observations, *_, ledger = environment.step(policy.act(observations))
    return ledger["objective"]


@pytest.mark.parametrize(
    ("method", "episodes"), [("direct", 30_000), pytest.param("ppo", 12_000, marks=needs_rl)]
)
def test_it_learns_to_react_and_its_folder_acts_the_same(method, episodes, tmp_path):
    """No fixed schedule gets more than about 0.64 here, and no policy more than 0.782."""
    policy = pf.train("flare_up", method=method, episodes=episodes)
    assert policy.options["winner"] == "feedback"
    found = scores(policy, "flare_up")
    slack = margin(2) * stats.sem(found)
    assert 0.6398 + slack < found.mean() < 0.7812 + slack

    table = pd.DataFrame({"policy": ["learned"]})
    write_folder(
        tmp_path,
        make_record("train", 0, policy.task.model, policy.options),
        {"policy.npz": policy.to_bytes(), "learning_curve.csv": table},
        overwrite=False,
    )
    assert checkpoint.read_arrays(tmp_path / "policy.npz")["format"] == 2
    np.testing.assert_array_equal(scores(pf.load_policy(tmp_path), "flare_up"), found)


def test_the_default_is_never_worse_than_a_baseline():
    """So few episodes leave every search short of what optimal control finds."""
    policy = pf.train(PACING, "ode", episodes=100)
    assert (policy.options["method"], policy.options["winner"]) == ("direct", "optimal-control")
    assert policy.weights is None
    found = pf.evaluate(policy, 2)
    assert found.table["mean"][0] == pytest.approx(BEST_PACE, abs=1e-4)
    assert "optimal" in " ".join(found.findings)


def test_a_schedule_may_save_everything_for_the_end():
    fading = model(
        {"A": 1, "B": 0},
        ("B", "A", 3),
        levers={"move": {"cost": 1, "from": "A", "to": "B"}},
        policy={"income": 0, "initial_budget": 0.5, "objective": "B"},
        end=20,
    )
    policy = pf.train(fading, "ode", method="schedule", episodes=1000)
    assert pf.evaluate(policy, 2).table["mean"][0] == pytest.approx(0.5 * np.exp(-3), rel=1e-5)


@pytest.mark.parametrize("method", ["direct", pytest.param("ppo", marks=needs_rl)])
def test_a_task_of_one_period_is_learned(method):
    policy = pf.train(PACING.replace(end=1), "ode", method=method, episodes=200)
    assert max(policy.options["checking_scores"].values()) == pytest.approx(3)
    assert policy.options["checking_scores"]["feedback"] > 0


def test_a_policy_does_not_depend_on_the_workers():
    short = pf.load("flare_up").replace(end=4)
    one, three = (pf.train(short, episodes=1500, workers=count) for count in (1, 3))
    pd.testing.assert_frame_equal(one.curve, three.curve, check_exact=True)


@needs_rl
@pytest.mark.parametrize("recurrent", [False, True])
def test_ppo_learns_from_scratch_and_its_stored_net_is_the_trained_one(recurrent):
    from peerfield.policy_rl.learners.ppo import NARROW, PpoLearner
    from peerfield.policy_rl.learners.rollouts import EFFORT_PER_ACTION

    task = pf.PolicyEnv(PACING, "ode").task
    scales = scout(task, np.full((3, 2), 0.5), 0, 100)
    learner = PpoLearner(Arena(task, 0), scales, 0, 800, recurrent, False, NARROW)
    with progress_bar("ppo", 800) as bar:
        _, curve = learner.learn(checkpoint.Checkpoint(), bar)
    assert BEST_PACE - max(point.score for point in curve) < (BEST_PACE - curve[0].score) / 3

    ours = NeuralPolicy(learner._weights(), task.split_size, task.periods)
    memory = None
    for period in range(3):
        seen = np.array([[1 - period / 4, 1 - period / 3, period / 3, 1 - period / 3]])
        features = scales.encoding.features(seen)
        action, memory = learner._model.predict(features, memory, deterministic=True)
        theirs = scales.encoding.actions(MIDDLING_EFFORT + EFFORT_PER_ACTION * action, seen)
        assert ours(seen, period) == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("stage", ["constant", "direct", pytest.param("wide ppo", marks=needs_rl)])
def test_interrupted_training_resumes_to_the_same_policy(tmp_path, monkeypatch, stage):
    method = "ppo" if "ppo" in stage else "direct"
    options = {"level": "ode", "episodes": 400, "method": method}
    put, calls = checkpoint.Checkpoint.put, []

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
