"""What the institution sees: `observe`, `delay` and `survey`. All models are synthetic."""

import pickle

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch, play, schedule_player
from peerfield.policy_rl.policy_task import make_task
from peerfield.policy_rl.survey import surveyed
from peerfield.support.seeds import spawn
from tests.helpers import assert_frequencies, assert_mean

OBSERVABLES = {
    "ever": "I + R",
    "active": "I / (I + R)",
    "new": "moved(S, I, over = 2)",
    "sales": {"value": "7 * I", "kind": "number"},
}
CRAZE = pf.load("flare_up").replace(
    end=5, states={"S": 70, "I": 20, "R": 10}, observables=OBSERVABLES
)


def seeing(model=CRAZE, **keys):
    return model.replace(policy=model.to_dict()["policy"] | keys)


def played(model, level="ode", seeds=(1, 2), column="observations", **options):
    """By period and episode, with no effort."""
    task = make_task(model, level, **options)
    idle = schedule_player(task.idle_action[None])
    return np.array([row[column] for row in play(EpisodeBatch(task), idle, np.array(seeds))])


def test_observables_are_those_of_a_run():
    model = seeing(observe=["I", *OBSERVABLES])
    run = pf.run(model, times=range(5))
    expected = [run["I"] / 100, run["ever"] / 100, run["active"], run["new"] / 100, run["sales"]]
    seen = played(model)[:, 0]
    np.testing.assert_allclose(seen[:, 1:-1].T, np.vstack(expected), rtol=1e-4)
    environment = pf.PolicyEnv(model, "ode")
    assert environment.observation_names[1:4] == ["share of I", "share of ever", "active"]
    assert all(row.astype(np.float32) in environment.observation_space for row in seen)
    assert played(seeing(observe=[])).shape == (5, 2, 2)


@pytest.mark.parametrize("level", ["ode", "agents", "mesa", "zoom"])
def test_seeing_changes_no_outcome_and_a_delay_only_shifts_it(level):
    prompt = seeing(observe=["I", "new"], survey=30)
    late = seeing(prompt, delay=2)
    shifted = played(prompt, level)[[0, 0, 0, 1, 2], :, 1:-1]
    np.testing.assert_array_equal(played(late, level)[..., 1:-1], shifted)
    objectives = [played(model, level, column="objective") for model in (CRAZE, late)]
    np.testing.assert_array_equal(*objectives)


@pytest.mark.parametrize(("whole", "sample"), [(True, 1), (True, 90), (False, 20), (False, 5000)])
def test_samples_have_the_right_distribution(whole, sample):
    count = 20_000
    shares = np.array([0.7, 0, 0.2, 0.1, 0.35])
    population = np.full(count, 100.0), np.full(count, whole)
    found = surveyed(np.tile(shares, (count, 1)).T, 4, *population, sample, np.arange(count))
    np.testing.assert_allclose(found[:4].sum(axis=0), 1)
    assert not found[1].any()
    for row in (0, 2, 3, 4):
        finite = stats.hypergeom(100, round(100 * shares[row]), sample)
        law = finite if whole else stats.binom(sample, shares[row])
        assert_frequencies(found[row] * sample, law.pmf(np.arange(sample + 1)))


@pytest.mark.parametrize("whole", [True, False])
def test_with_one_key_more_members_never_give_a_smaller_count(whole):
    share = np.arange(201) / 200
    population = np.full(201, 200.0), np.full(201, whole)
    for key in range(50):
        found = surveyed(np.array([share, 1 - share]), 2, *population, 40, np.full(201, key))[0]
        assert (np.diff(found) >= 0).all()
        assert (found[0], found[-1]) == (0, 1)


def test_surveys_are_unbiased_fresh_smoothed_and_decided_by_the_seed():
    exact = seeing(observe=["S", "ever", "new"])
    model = seeing(exact, survey=25)
    seeds = spawn(0, "test", 1000)
    seen = played(model, seeds=seeds)
    errors = seen[..., 1:4] - played(exact)[:, :1, 1:4]
    assert_mean(errors.swapaxes(0, 1), 0)
    assert_mean(errors[0, :, 0] ** 2, 0.7 * 0.3 / 25)
    assert_mean(errors[0, :, 0] * errors[1, :, 0], 0)
    np.testing.assert_allclose(seen[..., 1] + seen[..., 2], 1)
    np.testing.assert_allclose(seen[1:, :, 4:7], (seen[1:, :, 1:4] + seen[:-1, :, 4:7]) / 2)
    np.testing.assert_array_equal(played(model, seeds=seeds[[7, 3]]), seen[:, [7, 3]])


def test_asking_everyone_is_exact():
    exact = seeing(observe=["I", "active", "new"])
    with pytest.warns(pf.PeerfieldWarning, match="everyone is asked"):
        seen = played(seeing(exact, survey=500), "agents")
    np.testing.assert_allclose(seen[..., 1:4], played(exact, "agents")[..., 1:4])


def test_identical_strata_are_seen_as_the_whole():
    keys = {"observe": ["I", "new"], "delay": 1}
    definition = seeing(**keys).to_dict()
    strata = {"names": ["a", "b"], "shares": [0.5, 0.5]}
    split = pf.Model(**definition, strata=strata)
    np.testing.assert_allclose(played(split), played(seeing(**keys)), rtol=1e-4)
    assert played(seeing(split, observe=["I.a"], survey=10)).shape == (5, 2, 4)


def test_planned_behaviour_is_surveyed():
    meters = pf.load("water_meters").replace(end=1)
    census = played(seeing(meters, survey=50), "agents", agents=50)
    np.testing.assert_allclose(census[..., :3], played(meters, "agents", agents=50)[..., :3])


class Shop(pf.BaseLevel):
    parameters = {"pace": pf.Parameter(1.0)}  # noqa: RUF012
    variables = {"away": "size", "inside": "size", "takings": "other"}  # noqa: RUF012

    def counts(self):
        return {"away": 10 - self.inside, "inside": self.inside}

    def observe(self):
        return {**self.counts(), "takings": 5 * self.inside}

    def _reset(self, seed):
        self.inside = 0.0

    def _advance(self, until):
        self.inside += self.inputs["pace"] * (until - self.time)

    def _inputs_changed(self, values):
        pass


def test_a_users_level_shows_its_outputs():
    levers = {"sale": {"cost": "level", "set": {"pace": "pace + level"}}}
    policy = {"objective": "takings", "observe": ["takings", "inside"], "delay": 1}
    seen = played(Shop(), "agents", levers=levers, policy=policy, until=4)
    np.testing.assert_allclose(seen[:, 0, 1:-1], [[0, 0], [0, 0], [5, 0.1], [10, 0.2]])


def test_readings_survive_pickling_and_a_reset_of_other_rows():
    model = seeing(observe=["I", "new"], delay=1, survey=20)
    batch = pf.PolicyVectorEnv(model, "ode", num_envs=2)
    batch.reset(seed=0)
    actions = np.zeros((2, 2))
    batch.step(actions)
    twin = pickle.loads(pickle.dumps(batch))
    twin.reset(options={"reset_mask": np.array([False, True])})
    for _ in range(3):
        np.testing.assert_array_equal(twin.step(actions)[0][0], batch.step(actions)[0][0])


def test_a_saved_policy_keeps_what_it_sees(tmp_path):
    model = seeing(observe=["new"], delay=1, survey=20)
    policy = pf.train(model, "ode", method="schedule", episodes=200)
    pf.save(pf.evaluate(policy, 4), tmp_path / "policy")
    task = pf.load_policy(tmp_path / "policy").task
    assert task.random
    np.testing.assert_array_equal(played(task.model), played(model))


def test_optimal_control_looks_at_nothing():
    model = CRAZE.replace(end=2)
    assert (
        pf.optimal_control(seeing(model, survey=5)).objective == pf.optimal_control(model).objective
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observe": ["evr"]}, "ever"),
        ({"observe": ["beta"]}, "state or observable"),
        ({"observe": "I"}, "expected a list"),
        ({"observe": ["I", "I"]}, "twice"),
        ({"observe": ["new"], "period": 0.75}, "whole number of periods"),
        ({"delay": -1}, "length of time"),
        ({"survey": 0}, "sample size"),
        ({"survey": 2.5}, "sample size"),
    ],
)
def test_mistakes_are_refused(keys, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.PolicyEnv(seeing(**keys), "ode")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delay": 1.5}, "rounded up to 2"),
        ({"delay": 5}, "only the start"),
        ({"observe": ["sales"], "survey": 5}, "seen exactly"),
        ({"observe": [], "survey": 5}, "nothing to act on"),
    ],
)
def test_what_is_seen_otherwise_than_asked_warns(keys, message):
    with pytest.warns(pf.PeerfieldWarning, match=message):
        pf.PolicyEnv(seeing(**keys), "ode")
