"""Gymnasium's conventions, with single environments as the oracle. All inputs are synthetic."""

import copy
import json
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

import peerfield as pf
from peerfield.support import checkpoint
from tests.core.test_conformance import MAKERS, Bare
from tests.helpers import model
from tests.policy_rl.pacing import PACING

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

ID = "peerfield.policy_rl:peerfield/Policy-v0"
SIS = model(
    {"S": 90, "I": 10},
    ("S", "I", "b * peers(I)"),
    ("I", "S", 0.2),
    parameters={"b": 0.7},
    levers={"cure": {"from": "I", "to": "S", "cost": 3, "success": 0.6}},
    policy={"income": 10, "objective": "S"},
    end=4,
)
METERS = pf.load("water_meters").replace(end=2, step=0.25)
STEERING = {
    "levers": {"stop": {"cost": "level", "set": {"r": "r * (1 - level)"}}},
    "policy": {"objective": "S"},
    "until": 3,
}
COPIERS = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))], ids=["copy", "pickle"]
)


def zoom():
    """Its copies leave whole persons behind at different times."""
    levels = {"few": pf.level(SIS, "agents"), "many": pf.level(SIS)}
    return pf.Zoom(levels, [pf.Switch("few", "many", when="I > 14")])


def pair():
    levels = {"a": pf.level(SIS, "agents"), "b": pf.level(SIS)}
    links = [pf.Link("a.I / a.total", "b.b", delay=1), pf.Migration("a.S", "b.S", 0.1)]
    return pf.Collaboration(levels, links, every=1)


TASKS = {
    "equations": lambda: {"model": SIS, "level": "ode", "draws": {"b": np.linspace(0, 1, 50)}},
    "agents": lambda: {"model": SIS},
    "zoom": lambda: {"model": zoom()},
    "planned": lambda: {"model": METERS, "agents": 40},
    "planned, one by one": lambda: {"model": METERS, "level": "mesa", "agents": 20},
    "collaboration": lambda: {
        "model": pair(),
        "levers": {"cure": {"from": "a.I", "to": "a.S", "cost": 1}},
        "policy": {"income": 3, "objective": "b.S"},
        "until": 3,
    },
}


def assert_same_step(ours, theirs):
    for own, other in zip(ours[:4], theirs[:4], strict=True):
        np.testing.assert_allclose(own, other, atol=1e-9)
    for name in ours[4].keys() | theirs[4].keys() - {"budget", "_budget"}:
        np.testing.assert_allclose(ours[4][name], theirs[4][name], atol=1e-9)


@pytest.mark.parametrize("task", TASKS)
def test_a_batch_with_partial_resets_plays_as_single_environments_do(task):
    options = {**TASKS[task](), "spending_penalty": 0.1}
    batch = pf.PolicyVectorEnv(num_envs=4, **options)
    singles = SyncVectorEnv([lambda: pf.PolicyEnv(**options)] * 4)
    rng = np.random.default_rng(0)
    np.testing.assert_equal(batch.reset(seed=[5, 6, 7, 8])[0], singles.reset(seed=5)[0])
    for turn in range(14):
        mask = rng.random(4) < 0.2
        if mask.any():
            seeds = [None, turn, None, 100 + turn]
            ours = batch.reset(seed=seeds, options={"reset_mask": mask})[0]
            theirs = singles.reset(seed=seeds, options={"reset_mask": mask})[0]
            np.testing.assert_allclose(ours, theirs)
        actions = rng.uniform(-1, 1, batch.action_space.shape)
        assert_same_step(batch.step(actions), singles.step(actions))


@COPIERS
@pytest.mark.parametrize("task", TASKS)
def test_a_copy_goes_on_as_its_original_does(task, copied):
    original = pf.PolicyVectorEnv(num_envs=2, **TASKS[task]())
    actions = np.full(original.action_space.shape, 0.5)
    original.reset(seed=1)
    original.step(actions)
    other = copied(original)
    for ours in [other.step(actions) for _ in range(5)]:
        assert_same_step(ours, original.step(actions))


@pytest.mark.parametrize("kind", MAKERS)
def test_no_level_is_shared(kind):
    level = MAKERS[kind]()
    level.reset(0)
    level.advance(1)
    before = level.observe()
    first, second = (pf.PolicyEnv(level, **STEERING) for _ in range(2))
    first.reset(seed=0)
    alone = [first.step([0, 0]) for _ in range(3)]
    assert (level.time, level.observe()) == (1, before)
    first.reset(seed=0)
    for expected in alone:
        second.reset(seed=1)
        second.step([1, -1])
        level.advance(level.time + 1)
        first = pickle.loads(pickle.dumps(first))
        assert_same_step(first.step([0, 0]), expected)


@pytest.mark.quick
def test_a_level_that_cannot_be_copied_is_refused():
    level = Bare()
    level.lock = threading.Lock()
    with pytest.raises(pf.PeerfieldError, match="Bare, which cannot be copied"):
        pf.PolicyEnv(level, **STEERING)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_unseeded_environments_differ(mode):
    def rewards():
        batch = gymnasium.make_vec(ID, 20, mode, render_mode=None, **TASKS["equations"]())
        batch.reset()
        return batch.step(np.zeros((20, 2)))[1]

    first = rewards()
    assert len(set(first)) > 1  # Each fails by chance less than once in 50 ** 19.
    assert (first != rewards()).any()


@pytest.mark.quick
def test_the_vector_wrappers_count_each_row_by_itself():
    batch = wrappers.RecordEpisodeStatistics(gymnasium.make_vec(ID, 2, model=SIS, level="ode"))
    batch = wrappers.DictInfoToList(batch)
    batch.reset(seed=0)
    batch.step(np.zeros((2, 2)))
    batch.reset(options={"reset_mask": np.array([True, False])})
    steps = [batch.step(np.zeros((2, 2))) for _ in range(4)]
    assert [step[2].tolist() for step in steps[2:]] == [[False, True], [True, False]]
    assert steps[2][4][1]["episode"]["l"] == steps[3][4][0]["episode"]["l"] == 4
    assert ["spent" in info for info in steps[3][4]] == [True, False]


@pytest.mark.quick
def test_what_cannot_be_used_is_named():
    batch = pf.PolicyVectorEnv(SIS, "ode", num_envs=2)
    with pytest.raises(pf.PeerfieldError, match="Call reset"):
        batch.step(np.zeros((2, 2)))
    with pytest.raises(pf.PeerfieldError, match="no mask first"):
        batch.reset(options={"reset_mask": [True, False]})
    for mask in ([0, 1], [True], [False, False], None):
        with pytest.raises(pf.PeerfieldError, match="reset_mask must hold"):
            batch.reset(options={"reset_mask": mask})
    for seed in (-1, [1], [1, 0.5], "12"):
        with pytest.raises(pf.PeerfieldError, match="seed"):
            batch.reset(seed=seed)
    for make in (pf.PolicyEnv, pf.PolicyVectorEnv):
        with pytest.raises(pf.PeerfieldError, match="finite"):
            make(SIS, "ode", spending_penalty=np.nan)
        with pytest.warns(pf.PeerfieldWarning, match="draws nothing"):
            environment = make(SIS, "ode", render_mode="rgb_array")
        assert (environment.render_mode, environment.render()) == (None, None)
        with pytest.warns(pf.PeerfieldWarning, match="colour"):
            environment.reset(options={"colour": 1})


def random_policy(kind):
    task = pf.PolicyEnv(SIS).task
    rng = np.random.default_rng(1)
    features = len(task.observation_names) + task.periods
    shapes = {"first": (3, features), "second": (3, 3), "head": (2, 3)}
    shapes |= {f"{name}_bias": shape[:1] for name, shape in shapes.items()}
    if kind == "recurrent":
        shapes |= {"memory_in": (12, features), "memory_loop": (12, 3), "memory_bias": (12,)}
        shapes["first"] = (3, 3)
    weights = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    weights |= {"centre": np.zeros(4), "spread": np.ones(4)}
    schedule = rng.random((task.periods, 2))
    weights = None if kind == "schedule" else weights
    return pf.Policy(task, schedule, schedule, weights, pd.DataFrame(), {"method": kind})


@COPIERS
@pytest.mark.filterwarnings("error::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("kind", ["schedule", "ppo", "recurrent"])
def test_a_mixed_batch_gets_the_actions_of_its_rows(kind, copied):
    policy = random_policy(kind)
    singles = [random_policy(kind) for _ in range(3)]
    batch = pf.PolicyVectorEnv(SIS, num_envs=3)
    observations, _ = batch.reset(seed=0)
    for turn in range(12):
        if turn in (1, 2, 7):
            policy.act(observations)  # The rows that go on are shown twice.
            observations, _ = batch.reset(options={"reset_mask": np.arange(3) == turn % 3})
        policy = copied(policy)
        actions = policy.act(observations)
        alone = [single.act(row) for single, row in zip(singles, observations, strict=True)]
        np.testing.assert_allclose(actions, alone, atol=1e-6)
        observations = batch.step(actions)[0]


@pytest.mark.quick
def test_a_recurrent_policy_notices_a_broken_episode():
    policy = random_policy("recurrent")
    with pytest.raises(pf.PeerfieldError, match="has not seen these episodes begin"):
        policy.act([0, 0.5, 0.5, 0.5])
    policy.act([0, 0.5, 0.5, 1])
    with pytest.warns(pf.PeerfieldWarning, match="out of order"):
        policy.act([0, 0.5, 0.5, 0.5])


@COPIERS
def test_an_evaluation_is_copied_without_its_executor(copied):
    with ThreadPoolExecutor(1) as pool:
        policy = pf.train(PACING, "ode", method="schedule", episodes=100, workers=pool)
        found = pf.evaluate(policy, 2)
    pd.testing.assert_frame_equal(pf.evaluate(copied(found).policy, 2).table, found.table)


@pytest.mark.parametrize("written", ["today", "with the path", "with no revision"])
def test_a_checkpoint_does_not_depend_on_where_the_data_lie(tmp_path, written):
    def train(folder, **more):
        definition = PACING.replace(data={"file": str(tmp_path / folder / "synthetic.csv")})
        options = {"method": "schedule", "episodes": 100, "checkpoint": tmp_path, **more}
        return pf.train(definition, "ode", **options)

    first = train("here")
    if written != "today":
        arrays = checkpoint.read_arrays(tmp_path / checkpoint.CHECKPOINT)
        about = json.loads(str(arrays["about"]))
        about["model"] = checkpoint.fingerprint(first.task.model.to_dict())
        if written == "with no revision":
            del about["revision"]
        np.savez(tmp_path / checkpoint.CHECKPOINT, **{**arrays, "about": json.dumps(about)})
    folder = "there" if written == "today" else "here"
    with pytest.raises(pf.PeerfieldError, match="changed since"):
        train(folder, resume=True, seed=1)
    np.testing.assert_equal(train(folder, resume=True).schedule, first.schedule)
